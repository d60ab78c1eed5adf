"""Criteria, covariances and plain layouts side by side, on held-out snapshots."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike
from sensorplace.core.support.progress import progress
from sensorplace.core.support.table import Table
from sensorplace.core.support.text import figure, percent
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.fitting import fit
from sensorplace.models.evaluation import evaluate
from sensorplace.models.prior import Prior
from sensorplace.search.place import place, score
from sensorplace.studies import baselines

T = TypeVar("T")

# The random baseline is the median of this many layouts; of the fewer, where the test has over so many values.
_RANDOM_DRAWS = 7
_FEWER_DRAWS = 3
_LARGE_TEST = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One row of a comparison.

    Attributes:
        layout: the criterion that chose the sensors, or the name of a baseline or of the user's layout.
        kernel: the covariance that rebuilt the field from them.
        sensors: their indices, existing ones first.
        relative_error: on the held-out snapshots.
        coverage: of the 95% intervals, there.
        information: their mutual information in nats, always under the first kernel, so that rows compare.
        seconds: the time to choose them, with the fit that this needed.
    """

    layout: str
    kernel: str
    sensors: Tensor
    relative_error: float
    coverage: float
    information: float = math.nan
    seconds: float = math.nan
    # Whether it is one of the layouts that people use without a model.
    is_plain: bool = False

    @property
    def count(self) -> int:
        return len(self.sensors)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. It prints as a table.

    Attributes:
        entries: the rows: kernels and criteria, then the baselines, then the user's layouts. Each has a `layout`,
            `kernel`, `sensors`, `relative_error`, `coverage`, `information` (by the first kernel) and `seconds`.
        model: the first kernel's model.
        design: its design by the first criterion.
    """

    entries: tuple[Entry, ...]
    model: Prior
    design: Design

    def __repr__(self) -> str:
        return str(comparison_table(self.entries))

    def _repr_html_(self) -> str:
        return comparison_table(self.entries).html()


class Column(NamedTuple):
    """One column of a comparison: the attribute of `Entry`, which is also its name in a file, and how people see it."""

    name: str
    heading: str
    written: Callable[[Any], str]


COLUMNS = (
    Column("layout", "Sensors by", str),
    Column("kernel", "Covariance", str),
    Column("count", "Count", str),
    Column("relative_error", "Error", percent),
    Column("coverage", "Coverage", percent),
    Column("information", "MI (nats)", partial(figure, digits=3)),
    Column("seconds", "Seconds", partial(figure, digits=2)),
)


def comparison_table(entries: Sequence[Entry]) -> Table:
    columns = {heading: [written(getattr(entry, name)) for entry in entries] for name, heading, written in COLUMNS}
    return Table(columns, words=("Sensors by", "Covariance"))


def compare(
    train: Snapshots,
    test: Snapshots,
    k: int,
    *,
    kernels: Sequence[Any] | None = None,
    criteria: Sequence[Any] | None = None,
    layouts: Mapping[str, ArrayLike] | None = None,
    search: Any = "auto",
    noise: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    min_distance: float | None = None,
    device: Any = None,
    seed: int = 0,
) -> Comparison:
    """Place k sensors by each kernel and criterion, and score them beside three baselines and your own layouts.

    The baselines are random sites, evenly spread sites and QR pivots on POD modes. They obey the same
    constraints, and they and your layouts are rebuilt by the first kernel's model. The random row is the
    median of seven layouts, or of three on a test of over two million values.

    Args:
        kernels: as for `fit`. By default "auto", "sample", and for one field "scaled" and "matern32".
        criteria: as for `place`. By default "variance", "mi" and "entropy".
        layouts: your own sets of sensors, by name. Each is scored as it is, without `existing`.
        search, noise, candidates, existing, min_distance, device, seed: as for `fit` and `place`.
    """
    if kernels is None:
        kernels = ["auto", "sample", *([] if train.sites.fields else ["scaled", "matern32"])]
    if criteria is None:
        criteria = ["variance", "mi", "entropy"]
    kernels, criteria = ([given] if isinstance(given, str) else list(given) for given in (kernels, criteria))
    if not kernels or not criteria:
        raise SensorPlaceError("compare needs at least one kernel and one criterion.")
    train = train if device is None else train.to(device)
    constraints = {"candidates": candidates, "existing": existing, "min_distance": min_distance}
    entries: list[Entry] = []
    for kernel in progress(kernels, "Comparing"):
        model, fitting = _timed(fit, train, kernel=kernel, noise=noise, seed=seed)
        for criterion in criteria:
            design, placing = _timed(place, model, k, criterion=criterion, search=search, seed=seed, **constraints)
            if not entries:
                first = Comparison((), model, design)
            entries.append(_entry(design.criterion, _name(kernel), model, design.sensors, test, fitting + placing))
    model = first.model
    name = _name(kernels[0])
    entries += plain_layouts(model, first.design, test, kernel=name, train=train, seed=seed)
    entries += [
        _entry(label, name, model, model.as_sensors(own, label), test) for label, own in (layouts or {}).items()
    ]
    informed = (replace(entry, information=score(model, entry.sensors, criterion="mi")) for entry in entries)
    return replace(first, entries=tuple(informed))


def plain_layouts(
    model: Prior,
    design: Design,
    test: Snapshots,
    *,
    kernel: str = "",
    train: Snapshots | None = None,
    seed: int = 0,
) -> Iterator[Entry]:
    """Layouts as large as the design's: random, evenly spread, and, given the training snapshots, QR pivots."""
    k = len(design)
    constraints = {name: design.rules.get(name) for name in ("candidates", "min_distance")}
    constraints["existing"] = design.existing

    def scored(label: str, choose: Callable[..., Tensor], *arguments: Any) -> Entry:
        sensors, seconds = _timed(choose, *arguments, **constraints)
        return replace(_entry(label, kernel, model, sensors, test, seconds), is_plain=True)

    def median_of_random() -> Entry:
        count = _FEWER_DRAWS if len(test) * test.sites.count > _LARGE_TEST else _RANDOM_DRAWS
        draws = [scored("random", baselines.at_random, model, k, seed + draw) for draw in range(count)]
        return sorted(draws, key=lambda entry: entry.relative_error)[len(draws) // 2]

    makers = [median_of_random, lambda: scored("evenly spread", baselines.evenly_spread, model, k, seed)]
    if train is not None and len(train) > 1:
        makers.append(lambda: scored("QR pivots", baselines.qr_pivots, train, k))
    for make in makers:
        try:
            yield make()
        except SensorPlaceError as error:
            warn(f"A baseline is left out: {error}")


def _entry(
    layout: str, kernel: str, model: Prior, sensors: Tensor, test: Snapshots, seconds: float = math.nan
) -> Entry:
    result = evaluate(model, sensors, test)
    return Entry(
        layout=layout,
        kernel=kernel,
        sensors=sensors,
        relative_error=result.relative_error,
        coverage=result.coverage,
        seconds=seconds,
    )


def _timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def _name(kernel: Any) -> str:
    return kernel if isinstance(kernel, str) else type(kernel).__name__
