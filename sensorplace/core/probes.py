"""Probes: the candidate rows of one station, placed as one."""

import torch
from torch import Tensor

from sensorplace.core.sites import Sites


class Probes:
    """The stations of a pool of rows. A search knows each probe by its first row, its lead.

    Attributes:
        leads: (c,) in increasing order.
        width: q, the most rows in a probe.
        lead_of: (n,) the lead of each row's probe. A row outside the pool stands for itself.
    """

    def __init__(self, sites: Sites, pool: Tensor) -> None:
        sites.require_whole("Placement of probes")
        stations, self.lead_of = sites.stations[pool], sites.numbers
        first = torch.full_like(self.lead_of, len(sites)).scatter_reduce_(0, stations, pool, "amin")
        self.lead_of[pool] = first[stations]
        self.leads = pool[self.lead_of[pool] == pool]
        self._rows = self.lead_of.argsort(stable=True)
        self._sizes = torch.bincount(self.lead_of, minlength=len(sites))
        self._starts, self.width = self._sizes.cumsum(0) - self._sizes, int(self._sizes.max())

    def sizes(self, leads: Tensor) -> Tensor:
        return self._sizes[leads]

    def owners(self, leads: Tensor) -> Tensor:
        """For each of `rows(leads)`, the position of its probe among the leads."""
        return torch.repeat_interleave(self._sizes[leads])

    def rows(self, leads: Tensor) -> Tensor:
        """All the rows of those probes, probe by probe."""
        sizes, owners = self._sizes[leads], self.owners(leads)
        shifts = self._starts[leads] - (sizes.cumsum(0) - sizes)
        return self._rows[shifts[owners] + torch.arange(len(owners), device=leads.device)]
