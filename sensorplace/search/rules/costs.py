"""What gauges cost."""

import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.probes import Probes
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, per_site


@dataclass(frozen=True, eq=False)
class Costs:
    """The cost of a station's first gauge, and of each further one; numbers or (n,).

    A station with an existing sensor is already open. Where a station's rows differ, its first gauge
    is whichever makes the total greatest, so that one more gauge never lowers it.
    Source: Zidek, Sun and Le (2000), section 3.
    """

    first: ArrayLike
    further: ArrayLike


class Bill:
    """Costs at given sites: each gauge pays its further cost, and each new station one surcharge.

    Under several processes, `gauges` are the same in all of them, and `candidates` are this one's.
    """

    def __init__(self, costs: Costs | ArrayLike, sites: Sites, existing: Tensor) -> None:
        first, further = (costs.first, costs.further) if isinstance(costs, Costs) else (costs, costs)
        first, self.further = (per_site(cost, len(sites), "A cost", existing.device) for cost in (first, further))
        self.shard, self.surcharge = sites.shard, first - self.further
        # (n,) the least that each gauge could add to the bill.
        self.least = self.further
        # (n,) each row's station, or None if no station pays a surcharge.
        self.stations: Tensor | None = None
        if self.shard.total(self.surcharge.any()):
            self.shard.require_whole("A cost that differs between a station's first gauge and its further ones")
            self.stations = stations = sites.stations
            self.surcharge[torch.isin(stations, stations[existing])] = 0
            alone = torch.bincount(stations)[stations] == 1
            self.least = self.further + torch.where(alone, self.surcharge, self.surcharge.clamp_max(0))

    def of_probes(self, probes: Probes) -> "Bill":
        """The bill in which each lead row costs what its whole probe does."""
        bill, leads = copy.copy(self), probes.lead_of
        surcharge = torch.zeros_like(self.surcharge).scatter_reduce_(
            0, leads, self.surcharge, "amax", include_self=False
        )
        bill.further = bill.least = surcharge.index_add_(0, leads, self.further)
        bill.surcharge, bill.stations = torch.zeros_like(surcharge), None
        return bill

    def total(self, gauges: Tensor) -> float:
        """The cost of a set of new gauges."""
        return float(self.totals(gauges, torch.ones_like(gauges, dtype=torch.bool)[:, None]))

    def totals(self, gauges: Tensor, kept: Tensor) -> Tensor:
        """(c,) the cost of each subset of k gauges, given as the columns of a (k, c) mask."""
        further = self.shard.take(self.further, gauges) @ kept.double()
        if self.stations is None:
            return further
        stations, station = self.stations[gauges].unique(return_inverse=True)
        offered = torch.where(kept, self.surcharge[gauges, None], -torch.inf)
        paid = offered.new_full((len(stations), kept.shape[1]), -torch.inf)
        paid.scatter_reduce_(0, station[:, None].expand_as(offered), offered, "amax")
        return further + paid.nan_to_num(neginf=0).sum(0)

    def openings(self, candidates: Tensor) -> Tensor:
        """(c,) what each candidate costs as the only new gauge."""
        rows = self.shard.local(candidates)
        return self.further[rows] + self.surcharge[rows]

    def floors(self, candidates: Tensor) -> Tensor:
        """(c,) the least that each candidate could add to any bill."""
        return self.least[self.shard.local(candidates)]

    def prices(self, gauges: Tensor, kept: Tensor, candidates: Tensor) -> Tensor:
        """(c,) what each candidate adds to the cost of the gauges that a (k, 1) or (k, c) mask keeps."""
        if self.stations is None or not len(gauges):
            return self.openings(candidates)
        further, surcharge = self.further[candidates], self.surcharge[candidates]
        beside = kept & (self.stations[gauges, None] == self.stations[candidates])
        paid = torch.where(beside, self.surcharge[gauges, None], -torch.inf).amax(0)
        return further + torch.where(paid.isinf(), surcharge, (surcharge - paid).clamp_min(0))
