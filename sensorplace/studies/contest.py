"""Layouts of sensors, each rebuilt and scored in the same way on the same held-out snapshots."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError, quiet, warn
from sensorplace.estimation import Estimator, Training, fit_estimator, kriging_estimator
from sensorplace.estimation.bounds import BoundsOption
from sensorplace.models.evaluation import evaluate
from sensorplace.models.prior import Prior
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
    """

    model: Prior
    train: Snapshots | None
    test: Snapshots | None
    kernel: str = ""
    history: int | str = "auto"
    bounds: BoundsOption = "auto"
    seed: int = 0

    def estimator(self, sensors: Design | Tensor) -> Estimator:
        """The best estimator for some sensors. With no snapshots to learn from, that is kriging."""
        if self.training is None:
            return kriging_estimator(self.model, sensors, bounds=None if self.bounds == "auto" else self.bounds)
        return fit_estimator(self.model, sensors, self.training, history=self.history, bounds=self.bounds)

    def entry(self, layout: str, sensors: Tensor, seconds: float = math.nan) -> Entry:
        return self._estimated(self._kriged(layout, sensors, seconds))

    def plain_layouts(self, design: Design) -> Iterator[Entry]:
        """Layouts that need no model, as large as the design's, and within its candidates and minimum distance."""
        model, _ = self._standardised
        k = len(design)
        rules = {name: design.rules.get(name) for name in ("candidates", "min_distance")}
        rules["existing"] = design.existing

        def made(layout: str, choose: Callable[..., Tensor], *arguments: Any) -> Entry:
            return self._kriged(layout, *timed(choose, *arguments, **rules))

        def median_of_random() -> Entry:
            draws = [made("random", baselines.at_random, model, k, seed) for seed in self._random_seeds]
            return sorted(draws, key=lambda entry: entry.relative_error)[len(draws) // 2]

        makers: list[Callable[[], Entry]] = [
            median_of_random,
            partial(made, "evenly spread", baselines.evenly_spread, model, k, self.seed),
            partial(made, "spread where it varies", baselines.spread_where_it_varies, model, k, self.seed),
        ]
        if self.train is not None and len(self.train) > 1:
            makers.append(partial(made, "QR pivots", baselines.qr_pivots, self.model.units.standardised(self.train), k))
        for make in makers:
            try:
                yield replace(self._estimated(make()), is_plain=True)
            except SensorPlaceError as error:
                warn(f"A baseline is left out: {error}")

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

    def _kriged(self, layout: str, sensors: Tensor, seconds: float) -> Entry:
        model, test = self._standardised
        found = evaluate(model, sensors, test)
        figures = {"relative_error": found.relative_error, "coverage": found.coverage}
        return Entry(layout=layout, kernel=self.kernel, sensors=sensors, seconds=seconds, is_plain=False, **figures)

    def _estimated(self, entry: Entry) -> Entry:
        assert self.test is not None
        # What a rival's estimator makes of its readings is no news of the user's sensors.
        with quiet():
            score = self.estimator(entry.sensors).evaluate(self.test)
        return replace(entry, estimator_error=score.relative_error, estimator_coverage=score.coverage)


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[T, float]:
    """The result of a call, and its seconds."""
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start
