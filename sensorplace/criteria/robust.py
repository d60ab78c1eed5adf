"""Any criterion, after the loss of whichever sensors would hurt most."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.support.checks import as_count
from sensorplace.core.support.text import counted
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Criterion, Scope, Tracker, merit_of, signed
from sensorplace.criteria.batched import Batched, losses, swap_table
from sensorplace.criteria.bounds.ceilings import Relaxation
from sensorplace.criteria.measure import Measure, Wrapper
from sensorplace.criteria.names import as_measure
from sensorplace.errors import SensorPlaceError

# More ways to fail than this would make one pick take minutes: three of 40 sensors, or two of 140.
_MOST_CASES = 10**4
# Where gains are reported, those that only rank the first picks are shrunk to round-off, which keeps their order.
_ONLY_TO_RANK = 1e-14


@dataclass(frozen=True, init=False)
class Robust(Wrapper):
    """The worst score that is left after the loss of any so many sensors, existing ones included.

    A gauge fails alone, even in a probe. Until there are more sensors than failures nothing is gained, and picks are
    ranked by the criterion itself. For one failure, a pick costs about as much as a sweep of exchange, O(nk²), and
    each further failure multiplies that by k.

    Args:
        criterion: a name or an object. On an `Ensemble`, the loss is the one that hurts its mean most.
        failures: how many may be lost.
    """

    failures: int

    def __init__(self, criterion: str | Criterion = "variance", failures: int = 1) -> None:
        object.__setattr__(self, "criterion", as_measure(criterion))
        object.__setattr__(self, "failures", as_count(failures, "failures"))

    @property
    def name(self) -> str:
        return f"robust-{self.criterion.name}"

    @property
    def label(self) -> str:
        return f"{self.criterion.label} after the worst loss of {counted(self.failures, 'sensor')}"

    @property
    def is_rugged(self) -> bool:  # type: ignore[override]
        return self.failures > 0 or self.criterion.is_rugged

    def score(self, model: Any, sensors: Tensor) -> float:
        self._require_few_cases(len(sensors))
        criterion = suited(self.criterion.among(sensors), model)
        survivors = combinations(sensors.tolist(), max(len(sensors) - self.failures, 0))
        return signed(self, min(merit_of(criterion, model, sensors.new_tensor(sites)) for sites in survivors))

    def track(self, model: Any, scope: Scope) -> Tracker:
        tracker = suited(self.criterion, model).track(model, scope)
        needed = max(model.drift_terms, 1) if self.is_variance else 1
        is_final = len(scope.pool) <= scope.count
        for failures in range(self.failures):
            tracker = AfterOneLoss(tracker, needed + failures, scope.count, _ONLY_TO_RANK if is_final else 1.0)
        return tracker

    def require_count(self, count: int) -> None:
        if self.failures and count <= self.failures:
            raise SensorPlaceError(
                f"A design of {counted(count, 'sensor')} cannot survive {counted(self.failures, 'failure')}: "
                f"none would be left. Place at least {self.failures + 1}, or allow for fewer failures."
            )
        self._require_few_cases(count)
        self.criterion.require_count(count - self.failures)

    def shortlist_of(self, model: Any, scope: Scope) -> Tensor:
        return suited(self.criterion, model).shortlist_of(model, scope)

    def stand_ins(self, model: Any) -> list[Measure]:
        return [suited(self.criterion, model)]

    def relaxation(self, model: Any, pool: Tensor, good: Tensor) -> Relaxation | None:
        """A loss never lowers a variance or hastens an alarm, so limits for no loss hold. It may raise an entropy."""
        if self.needs_covariance and not self.is_variance:
            return None
        return suited(self.criterion, model).relaxation(model, pool, good)

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        return []

    def _require_few_cases(self, count: int) -> None:
        cases = math.comb(count, self.failures)
        if cases > _MOST_CASES:
            raise SensorPlaceError(
                f"{self.failures} of {count} sensors can fail in {cases:,} ways, and at most {_MOST_CASES:,} "
                "can be tried. Allow for fewer failures."
            )


class AfterOneLoss(Tracker):
    """Tracks the least of another tracker's merit m over the loss of each sensor. For more losses, wrap it again.

    With j added to A, losing j leaves m(A), and losing i leaves m(A) plus the gain of swapping i for j. So all is
    measured from m(A), and no sensor need be moved.

    Args:
        needed: how many must survive for the other tracker's gains to be differences of its scores.
        count: about how many sensors there will be.
        ranking_scale: until enough can survive, gains are the other tracker's times this.
    """

    def __init__(self, tracker: Tracker, needed: int, count: int, ranking_scale: float) -> None:
        self.tracker = tracker
        self.needed = needed
        self.ranking_scale = ranking_scale
        self.sensors: list[int] = []
        # A table of swaps from matrix products costs far less than a pass for each sensor.
        passes = count / 4 if isinstance(tracker, Batched) else count
        self.effort = tracker.effort * max(passes, 1)

    def gains(self, candidates: Tensor) -> Tensor:
        if len(self.sensors) < self.needed:
            return self.ranking_scale * self.tracker.gains(candidates)
        sensors = candidates.new_tensor(self.sensors)
        now = -losses(self.tracker, sensors).max()
        after = self._after(sensors, candidates)
        if now.isfinite():
            return after - now
        # Some loss leaves the score infinite. Any site that mends that comes first.
        return after if after.isfinite().any() else self.ranking_scale * self.tracker.gains(candidates)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        if len(self.sensors) <= self.needed:
            return self.ranking_scale * self.tracker.swaps(leaving, entering)
        change = torch.empty_like(entering, dtype=torch.float64)
        for site in leaving.unique().tolist():
            theirs = (leaving == site).expand(len(entering))
            self.remove(site)
            offers = torch.cat([entering[theirs], entering.new_tensor([site])])
            after = self._after(entering.new_tensor(self.sensors), offers)
            self.add(site)
            change[theirs] = after[:-1] - after[-1]
        return change

    def block_gains(self, rows: Tensor) -> Tensor:
        width = rows.shape[1]
        if width == 1:
            return self.gains(rows[:, 0])
        if len(self.sensors) < self.needed - 1:
            return self.ranking_scale * self.tracker.block_gains(rows)
        # Lose each of the new rows, and then each of the present sensors.
        cases = [self.tracker.block_gains(torch.cat([rows[:, :i], rows[:, i + 1 :]], 1)) for i in range(width)]
        lost = []
        for site in self.sensors:
            self.tracker.remove(site)
            lost.append(self.tracker.gains(rows.new_tensor([site])))
            cases.append(self.tracker.block_gains(rows) - lost[-1])
            self.tracker.add(site)
        after = torch.stack(cases).amin(0)
        return after + torch.cat(lost).max() if lost else after

    def add(self, site: int) -> None:
        self.tracker.add(site)
        self.sensors.append(site)

    def remove(self, site: int) -> None:
        self.tracker.remove(site)
        self.sensors.remove(site)

    def _after(self, sensors: Tensor, candidates: Tensor) -> Tensor:
        """(c,) the worst merit with each candidate added, less m(A)."""
        table = swap_table(self.tracker, sensors, candidates)
        return table.nan_to_num(nan=-math.inf, posinf=math.inf, neginf=-math.inf).amin(0).clamp_max(0)
