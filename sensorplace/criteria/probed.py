"""Any criterion on probes: a lead row stands for all the rows of its station."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.probes import Probes
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.bounds.ceilings import Ceiling, Plane, Relaxation
from sensorplace.criteria.measure import Measure, Wrapper

# A block's gain is solved for afresh, where a row's is a running sum: about this much dearer for each row.
_BLOCK_EFFORT = 50


@dataclass(frozen=True)
class Probed(Wrapper):
    """The criterion's score of the probes' rows."""

    probes: Probes

    def score(self, model: Any, sensors: Tensor) -> float:
        return self.criterion.score(model, self.probes.rows(sensors))

    def shortlist_of(self, model: Any, scope: Scope) -> Tensor:
        rows = self.criterion.shortlist_of(model, replace(scope, pool=self._rows(scope.pool)))
        return self.probes.lead_of[rows].unique()

    def track(self, model: Any, scope: Scope) -> Tracker:
        rows = replace(scope, pool=self._rows(scope.pool), count=scope.count * self.probes.width)
        return Grouped(self.criterion.track(model, rows), self.probes)

    def require_count(self, count: int) -> None:
        self.criterion.require_count(count * self.probes.width)

    def stand_ins(self, model: Any) -> list[Measure]:
        return [Probed(stand_in, self.probes) for stand_in in self.criterion.stand_ins(model)]

    def among(self, sites: Tensor) -> Measure:
        return Probed(self.criterion.among(self.probes.rows(sites)), self.probes)

    def relaxation(self, model: Any, pool: Tensor, good: Tensor) -> Relaxation | None:
        probes = self.probes
        relaxation = self.criterion.relaxation(model, self._rows(pool), probes.rows(good))
        if relaxation is None:
            return None

        def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
            found = relaxation(probes.rows(fixed), probes.rows(free), most * probes.width)
            return [_by_probe(ceiling, probes.owners(free)) for ceiling in found]

        return ceilings

    def _rows(self, leads: Tensor) -> Tensor:
        return self.probes.rows(leads).sort().values


class Grouped(Tracker):
    """A tracker of rows, asked about whole probes."""

    def __init__(self, tracker: Tracker, probes: Probes) -> None:
        self.tracker = tracker
        self.probes = probes
        self.submodular = tracker.submodular
        self.effort = probes.width * max(tracker.effort, _BLOCK_EFFORT)

    def gains(self, candidates: Tensor) -> Tensor:
        sizes = self.probes.sizes(candidates)
        gains = torch.empty_like(candidates, dtype=torch.float64)
        for size in sizes.unique().tolist():
            rows = self.probes.rows(candidates[sizes == size])
            gains[sizes == size] = self.tracker.block_gains(rows.view(-1, size))
        return gains

    def add(self, site: int) -> None:
        for row in self._rows(site):
            self.tracker.add(row)

    def remove(self, site: int) -> None:
        for row in self._rows(site):
            self.tracker.remove(row)

    def _rows(self, site: int) -> list[int]:
        return self.probes.rows(self.probes.leads.new_tensor([site])).tolist()


def _by_probe(ceiling: Ceiling, owners: Tensor) -> Ceiling:
    def plane(shares: Tensor) -> Plane:
        height, slopes = ceiling.plane(shares[owners])
        return height, torch.zeros_like(shares).index_add_(0, owners, slopes)

    return Ceiling(plane, ceiling.work)
