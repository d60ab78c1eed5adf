"""Criteria, covariances and plain layouts side by side, on held-out snapshots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike
from sensorplace.core.support.progress import progress
from sensorplace.core.support.table import Table
from sensorplace.core.support.text import figure, percent
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting import fit
from sensorplace.models.prior import Prior
from sensorplace.search.place import place, score
from sensorplace.studies.contest import Contest, timed
from sensorplace.studies.contest import Entry as Entry

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. It prints as a table.

    Attributes:
        entries: the rows: kernels and criteria, then the baselines, then the user's layouts. Each has a `layout`,
            `kernel` and `sensors`; `estimator_error` and `estimator_coverage`; kriging's `relative_error` and
            `coverage`; `information` (by the first kernel); and `seconds`.
        model: the first kernel's model.
        design: its design by the first criterion.
    """

    entries: tuple[Entry, ...]
    model: Prior
    design: Design

    def __repr__(self) -> str:
        return str(comparison_table(self.entries))

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each entry, with the columns of comparison.csv."""
        import pandas as pd

        return pd.DataFrame({name: [getattr(entry, name) for entry in self.entries] for name, _, _ in COLUMNS})

    def _repr_html_(self) -> str:
        return comparison_table(self.entries).html()


class Column(NamedTuple):
    """One column of a comparison: the attribute of `Entry`, which is also its name in a file, and how people see it.

    One with no heading is for files alone.
    """

    name: str
    heading: str
    written: Callable[[Any], str]


COLUMNS = (
    Column("layout", "Sensors by", str),
    Column("kernel", "Covariance", str),
    Column("count", "Count", str),
    Column("estimator_error", "Error", percent),
    Column("estimator_coverage", "Coverage", percent),
    Column("relative_error", "By kriging", percent),
    Column("coverage", "", percent),
    Column("information", "MI (nats)", partial(figure, digits=3)),
    Column("seconds", "Seconds", partial(figure, digits=2)),
)


def comparison_table(entries: Sequence[Entry]) -> Table:
    columns = {
        heading: [written(getattr(entry, name)) for entry in entries] for name, heading, written in COLUMNS if heading
    }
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
    """Place k sensors by each kernel and criterion, and score them beside four baselines and your own layouts.

    The baselines are random sites, evenly spread sites, sites spread over where the field varies, and QR pivots on
    the POD modes of up to 1,024 evenly spread snapshots.
    They obey the same constraints, and they and your layouts are rebuilt by the first kernel's model.
    Each row gets an estimator of its own. The random row is the median of seven layouts, or of three on a test of
    over two million values.

    Args:
        kernels: as for `fit`. By default "auto", "sample", and for one field "scaled" and "matern32".
        criteria: as for `place`. By default "variance", "mi" and "entropy".
        layouts: your own sets of sensors, by name. Each is scored as it is, without `existing`.
        search, noise, candidates, existing, min_distance, device, seed: as for `fit` and `place`.

    Example:
        >>> x = np.linspace(0, 1, 30)
        >>> wave = sp.Snapshots(np.sin(6 * x - 0.3 * np.arange(60)[:, None]), x[:, None])
        >>> found = sp.compare(*wave.split(0.3), 2, kernels=["sample"], criteria=["variance"], layouts={"mine": [0, 1]})
        >>> found.entries[-1].layout
        'mine'
    """
    if kernels is None:
        kernels = ["auto", "sample", *([] if train.sites.fields else ["scaled", "matern32"])]
    if criteria is None:
        criteria = ["variance", "mi", "entropy"]
    kernels = [kernels] if isinstance(kernels, str) else list(kernels)
    criteria = [criteria] if isinstance(criteria, str) else list(criteria)
    if not kernels or not criteria:
        raise SensorPlaceError("compare needs at least one kernel and one criterion.")
    train = train if device is None else train.to(device)
    rules = {"candidates": candidates, "existing": existing, "min_distance": min_distance}

    entries: list[Entry] = []
    for kernel in progress(kernels, "Comparing"):
        model, fitting = timed(fit, train, kernel=kernel, noise=noise, seed=seed)
        contest = Contest(model, train, test, kernel=_name(kernel), seed=seed)
        for criterion in criteria:
            design, placing = timed(place, model, k, criterion=criterion, search=search, seed=seed, **rules)
            if not entries:
                first_contest = contest
                first_design = design
            entries.append(contest.entry(design.criterion, design.sensors, fitting + placing))

    model = first_contest.model
    entries += first_contest.plain_layouts(first_design)
    entries += [first_contest.entry(name, model.as_sensors(own, name)) for name, own in (layouts or {}).items()]
    informed = [replace(entry, information=score(model, entry.sensors, criterion="mi")) for entry in entries]
    return Comparison(tuple(informed), model, first_design)


def _name(kernel: Any) -> str:
    return kernel if isinstance(kernel, str) else type(kernel).__name__
