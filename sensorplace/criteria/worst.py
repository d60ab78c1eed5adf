"""Any criterion on an `Ensemble`, for whichever member it serves worst."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.criteria.averaged import Averaged
from sensorplace.criteria.base import Criterion, Scope, Tracker, merit_of, signed
from sensorplace.criteria.batched import Batched, losses, swap_table
from sensorplace.criteria.bounds.ceilings import DENSE_POOL, Ceiling, Relaxation
from sensorplace.criteria.measure import Measure, Wrapper
from sensorplace.criteria.names import as_measure
from sensorplace.errors import SensorPlaceError
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior
from sensorplace.notes import Note


@dataclass(frozen=True, init=False)
class Worst(Wrapper):
    """The worst score among an `Ensemble`'s members, in place of their mean. Only a weight of 0 leaves one out.

    A pick costs as much as for the mean.

    Args:
        criterion: a name or an object.
    """

    is_rugged = True

    def __init__(self, criterion: str | Criterion = "variance") -> None:
        measure = as_measure(criterion)
        if not measure.needs_covariance:
            raise SensorPlaceError(
                f"Worst compares the models of an Ensemble, and the criterion {measure.name} uses none. "
                "Give the runs that matter most a greater weight."
            )
        object.__setattr__(self, "criterion", measure)

    @property
    def name(self) -> str:
        return f"worst-{self.criterion.name}"

    @property
    def label(self) -> str:
        return f"{self.criterion.label} in the worst scenario"

    def score(self, model: Prior, sensors: Tensor) -> float:
        return signed(self, min(merit_of(self.criterion, member, sensors) for _, member in model.members))

    def track(self, model: Prior, scope: Scope) -> Tracker:
        members = [member for _, member in model.members]

        def merits(sensors: list[int]) -> Tensor:
            sites = scope.pool.new_tensor(sensors)
            return model.mean.new_tensor([merit_of(self.criterion, member, sites) for member in members])

        trackers = [self.criterion.track(member, scope) for member in members]
        # Gains that only rank the first picks do not add up to the score.
        adds_up = not self.criterion.is_rugged
        return Least(trackers, merits, adds_up)

    def shortlist_of(self, model: Prior, scope: Scope) -> Tensor:
        """An equal part of each member's own shortlist, since any of them may turn out the worst."""
        lists = [self.criterion.shortlist_of(member, replace(scope, notes=[])) for _, member in model.members]
        if any(len(sites) == len(scope.pool) for sites in lists):
            return scope.pool
        # Twice one shortlist's size in all, which keeps the search's memory in proportion to the members.
        stride = math.ceil(len(lists) / 2)
        everything = torch.cat(lists).unique()
        if len(everything) > 2 * max(map(len, lists)):
            everything = torch.cat([sites[number % stride :: stride] for number, sites in enumerate(lists)]).unique()
        text = f"The search ran on a shortlist of {len(everything):,} of the {len(scope.pool):,} candidates."
        scope.notes.append(Note(text, "approximation"))
        return everything

    def stand_ins(self, model: Prior) -> list[Measure]:
        return [Averaged(self.criterion)]

    def relaxation(self, model: Prior, pool: Tensor, good: Tensor) -> Relaxation | None:
        """The worst is no better than any one member. That which a good design serves worst is the one to ask."""

        def merit(member: Model) -> float:
            return merit_of(self.criterion, member, good)

        hardest = min((member for _, member in model.members), key=merit)
        options = [self.criterion.relaxation(hardest, pool, good)]
        if len(model.members) > 1 and len(pool) <= DENSE_POOL:
            options.append(Averaged(self.criterion).relaxation(model, pool, good))
        relaxations = [relaxation for relaxation in options if relaxation is not None]
        if not relaxations:
            return None

        def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
            return [ceiling for relaxation in relaxations for ceiling in relaxation(fixed, free, most)]

        return ceilings


class Least(Batched):
    """Tracks the least of several trackers' merits. Each one's level is kept as the sum of its gains.

    Args:
        merits: gives their (M,) exact merits for some sensors.
        adds_up: false if the gains may not sum to the merit. Levels are then scored afresh after each change, as
            they are when the merit of no sensors is infinite.
    """

    def __init__(self, parts: list[Tracker], merits: Callable[[list[int]], Tensor], adds_up: bool) -> None:
        self.parts = parts
        self.merits = merits
        self.sensors: list[int] = []
        self.effort = sum(part.effort for part in parts)
        start = merits([])
        self.device = start.device
        self.adds_up = adds_up and bool(start.isfinite().all())
        self._levels: Tensor | None = start

    def gains(self, candidates: Tensor) -> Tensor:
        return self._change([part.gains(candidates) for part in self.parts])

    def block_gains(self, rows: Tensor) -> Tensor:
        return self._change([part.block_gains(rows) for part in self.parts])

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        return self._change([part.swaps(leaving, entering) for part in self.parts])

    def losses(self, sensors: Tensor) -> Tensor:
        return -self._change([-losses(part, sensors) for part in self.parts])

    def swap_table(self, sensors: Tensor, entering: Tensor) -> Tensor:
        return self._change([swap_table(part, sensors, entering) for part in self.parts])

    def add(self, site: int) -> None:
        self._shift(site, 1)
        for part in self.parts:
            part.add(site)
        self.sensors.append(site)

    def remove(self, site: int) -> None:
        for part in self.parts:
            part.remove(site)
        self.sensors.remove(site)
        self._shift(site, -1)

    def _shift(self, site: int, sign: int) -> None:
        """Move the levels by the gains of a site that is not among the sensors."""
        if not self.adds_up or self._levels is None:
            self._levels = None
            return
        sites = torch.tensor([site], device=self.device)
        self._levels = self._levels + sign * torch.cat([part.gains(sites) for part in self.parts])

    def _change(self, changes: list[Tensor]) -> Tensor:
        """What the least level changes by, from what each does."""
        if self._levels is None:
            self._levels = self.merits(self.sensors)
        stacked = torch.stack(changes, -1)
        infinite = ~self._levels.isfinite()
        if infinite.any():
            # Those whose score is still infinite are the worst, and rank the picks together.
            return stacked[..., infinite].mean(-1)
        return (stacked + (self._levels - self._levels.min())).amin(-1)
