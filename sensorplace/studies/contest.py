"""Layouts of sensors, each rebuilt and scored in the same way on the same held-out snapshots."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError, quiet, warn
from sensorplace.estimation import Estimator, Training, fit_estimator, kriging_estimator
from sensorplace.estimation.bounds import BoundsOption
from sensorplace.models.evaluation import evaluate
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior
from sensorplace.studies import baselines
from sensorplace.studies.miniature import SAMPLE, Miniature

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
        relative_error: kriging's, on the held-out snapshots.
        coverage: of kriging's 95% intervals, there.
        estimator_error, estimator_coverage: the same for the layout's own estimator.
        information: their mutual information in nats, always under the first kernel, so that rows compare.
        seconds: the time to choose them, with the fit that this needed.
    """

    layout: str
    kernel: str
    sensors: Tensor
    relative_error: float
    coverage: float
    estimator_error: float = math.nan
    estimator_coverage: float = math.nan
    information: float = math.nan
    seconds: float = math.nan
    # Whether it is one of the layouts that people use without a model.
    is_plain: bool = False

    @property
    def count(self) -> int:
        return len(self.sensors)


@dataclass(frozen=True, eq=False)
class Contest:
    """One model, with the snapshots that it learned from and those held out, both after its transform.

    Attributes:
        kernel: the model's name in a table.
        history, bounds, seed: as for `fit_estimator`.
        may_sample: whether, on a large mesh, the plain layouts may be scored on a sample of the sites.
    """

    model: Prior
    train: Snapshots | None
    test: Snapshots | None
    kernel: str = ""
    history: int | str = "auto"
    bounds: BoundsOption = "auto"
    seed: int = 0
    may_sample: bool = False

    def estimator(self, sensors: Design | Tensor) -> Estimator:
        """The best estimator for some sensors. With no snapshots to learn from, that is kriging."""
        if self.training is None:
            return kriging_estimator(self.model, sensors, bounds=None if self.bounds == "auto" else self.bounds)
        return fit_estimator(self.model, sensors, self.training, history=self.history, bounds=self.bounds)

    def entry(self, layout: str, sensors: Tensor, seconds: float = math.nan) -> Entry:
        return self.estimated(self.kriged(layout, sensors, seconds))

    def plain_layouts(self, design: Design) -> Iterator[Entry]:
        """Layouts that need no model, as large as the design's, and within its candidates and minimum distance.

        Where there are several of one kind, as of random ones, the median by kriging's error stands for them.
        """
        kinds = self._plain_sensors(design)
        judge, renumbered = self._judge([sensors for layouts in kinds.values() for sensors, _ in layouts])
        for name, layouts in kinds.items():
            try:
                entries = [(judge.kriged(name, renumbered(sensors), seconds), sensors) for sensors, seconds in layouts]
                entry, sensors = sorted(entries, key=lambda pair: pair[0].relative_error)[len(entries) // 2]
                yield replace(judge.estimated(entry), sensors=sensors, is_plain=True)
            except SensorPlaceError as error:
                warn(f"The baseline {name!r} is left out: {error}")

    @property
    def samples_sites(self) -> bool:
        """Whether the plain layouts are scored on a sample of the sites. Under a few times its size, none is drawn."""
        return self.may_sample and isinstance(self.model, Model) and self.model.sites.count > 4 * SAMPLE

    def _plain_sensors(self, design: Design) -> dict[str, list[tuple[Tensor, float]]]:
        """The layouts of each kind, with the seconds that each took to choose."""
        model, _ = self._standardised
        k = len(design)
        rules = {name: design.rules.get(name) for name in ("candidates", "min_distance")}
        rules["existing"] = design.existing
        kinds: dict[str, list[Callable[..., Tensor]]] = {
            "random": [partial(baselines.at_random, model, k, seed) for seed in self._random_seeds],
            "evenly spread": [partial(baselines.evenly_spread, model, k, self.seed)],
        }
        if self.train is not None and len(self.train) > 1:
            kinds["QR pivots"] = [partial(baselines.qr_pivots, self.model.units.standardised(self.train), k)]
        # Programs may take the rows of a comparison by their place, so a new baseline goes last.
        kinds["spread where it varies"] = [partial(baselines.spread_where_it_varies, model, k, self.seed)]
        found = {}
        for name, choosers in kinds.items():
            try:
                found[name] = [timed(choose, **rules) for choose in choosers]
            except SensorPlaceError as error:
                warn(f"The baseline {name!r} is left out: {error}")
        return found

    def _judge(self, layouts: list[Tensor]) -> tuple["Contest", Callable[[Tensor], Tensor]]:
        """The contest that scores some layouts, and what it calls their sites."""
        if not (layouts and self.samples_sites):
            return self, lambda sensors: sensors
        assert isinstance(self.model, Model) and self.test is not None
        small = Miniature.of(self.model, self.train, self.test, torch.cat(layouts), self.seed)
        # Bounds are in the user's units, which the miniature of a transformed model does not know.
        bounds = self.bounds if self.model.units.transform is None else None
        return replace(self, model=small.model, train=small.train, test=small.test, bounds=bounds), small.rows

    @cached_property
    def training(self) -> Training | None:
        """The work that every layout's estimator shares."""
        return None if self.train is None else Training(self.model, self.train, seed=self.seed)

    @cached_property
    def _standardised(self) -> tuple[Prior, Snapshots]:
        assert self.test is not None
        units = self.model.units
        return units.standardised(self.model), units.standardised(self.test)

    @property
    def _random_seeds(self) -> range:
        model, test = self._standardised
        is_large = len(test) * model.sites.count > _LARGE_TEST
        return range(self.seed, self.seed + (_FEWER_DRAWS if is_large else _RANDOM_DRAWS))

    def kriged(self, layout: str, sensors: Tensor, seconds: float) -> Entry:
        model, test = self._standardised
        found = evaluate(model, sensors, test)
        figures = {"relative_error": found.relative_error, "coverage": found.coverage}
        return Entry(layout=layout, kernel=self.kernel, sensors=sensors, seconds=seconds, is_plain=False, **figures)

    def estimated(self, entry: Entry) -> Entry:
        assert self.test is not None
        # What a rival's estimator makes of its readings is no news of the user's sensors.
        with quiet():
            score = self.estimator(entry.sensors).evaluate(self.test)
        return replace(entry, estimator_error=score.relative_error, estimator_coverage=score.coverage)


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """The result of a call, and its seconds."""
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start
