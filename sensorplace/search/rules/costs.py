"""What gauges cost."""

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


class Tariff:
    """Costs at given sites: each gauge pays its further cost, and each new station one surcharge.

    Under several processes, `gauges` are the same in all of them, and `candidates` are this one's.
    """

    def __init__(self, costs: Costs | ArrayLike, sites: Sites, existing: Tensor) -> None:
        if not isinstance(costs, Costs):
            costs = Costs(costs, costs)
        first = per_site(costs.first, len(sites), "A cost", existing.device)
        self.sites = sites
        self.further = per_site(costs.further, len(sites), "A cost", existing.device)
        self.surcharge = first - self.further
        self.has_surcharges = bool(sites.total(self.surcharge.any()))
        # (n,) the least that each gauge could add to the total.
        self.least = self.further
        if self.has_surcharges:
            stations = sites.stations
            is_open = torch.isin(stations, sites.take(stations, existing))
            self.surcharge[is_open] = 0
            self._shares_a_station = torch.bincount(stations)[stations] > 1
            self.least = self.further + torch.where(self._shares_a_station, self.surcharge.clamp_max(0), self.surcharge)

    @property
    def serial_part(self) -> str | None:
        """What needs every site in one process, if anything: a station's rows may be in several."""
        if self.has_surcharges:
            return "A cost that differs between a station's first gauge and its further ones"
        return None

    @property
    def is_additive(self) -> bool:
        """Whether each gauge costs the same whichever others are chosen."""
        return not self.has_surcharges or not self.surcharge[self._shares_a_station].any()

    def of_probes(self, probes: Probes) -> "Tariff":
        """The tariff in which each lead row costs what its whole probe does."""
        whole = torch.zeros_like(self.surcharge)
        whole.scatter_reduce_(0, probes.lead_of, self.surcharge, "amax", include_self=False)
        whole.index_add_(0, probes.lead_of, self.further)
        return Tariff(whole.clamp_min(0), self.sites, probes.leads[:0])

    def total(self, gauges: Tensor) -> float:
        """The cost of a set of new gauges."""
        return float(self.totals(gauges, torch.ones_like(gauges, dtype=torch.bool)[:, None]))

    def totals(self, gauges: Tensor, kept: Tensor) -> Tensor:
        """(c,) the cost of each subset of k gauges, given as the columns of a (k, c) mask."""
        further = self.sites.take(self.further, gauges) @ kept.double()
        if not self.has_surcharges:
            return further
        stations, station = self.sites.stations[gauges].unique(return_inverse=True)
        offered = torch.where(kept, self.surcharge[gauges, None], -torch.inf)
        paid = offered.new_full((len(stations), kept.shape[1]), -torch.inf)
        paid.scatter_reduce_(0, station[:, None].expand_as(offered), offered, "amax")
        return further + paid.nan_to_num(neginf=0).sum(0)

    def openings(self, candidates: Tensor) -> Tensor:
        """(c,) what each candidate costs as the only new gauge."""
        rows = self.sites.local_rows(candidates)
        return self.further[rows] + self.surcharge[rows]

    def floors(self, candidates: Tensor) -> Tensor:
        """(c,) the least that each candidate could add to any total."""
        return self.least[self.sites.local_rows(candidates)]

    def prices(self, gauges: Tensor, kept: Tensor, candidates: Tensor) -> Tensor:
        """(c,) what each candidate adds to the cost of the gauges that a (k, 1) or (k, c) mask keeps."""
        if not self.has_surcharges or not len(gauges):
            return self.openings(candidates)
        further = self.further[candidates]
        surcharge = self.surcharge[candidates]
        beside = kept & (self.sites.stations[gauges, None] == self.sites.stations[candidates])
        paid = torch.where(beside, self.surcharge[gauges, None], -torch.inf).amax(0)
        return further + torch.where(paid.isinf(), surcharge, (surcharge - paid).clamp_min(0))
