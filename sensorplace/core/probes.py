"""Probes: the candidate rows of one station, placed as one."""

import torch
from torch import Tensor

from sensorplace.core.groups import Groups
from sensorplace.core.sites import Sites


class Probes:
    """The stations of a pool of rows. A search knows each probe by its first row, its lead.

    Attributes:
        leads: (c,) in increasing order.
        width: q, the most rows in a probe.
        lead_of: (n,) the lead of each row's probe. A row outside the pool stands for itself.
    """

    # A station's rows may lie in several processes.
    serial_part = "Placement of probes"

    def __init__(self, sites: Sites, pool: Tensor) -> None:
        stations = sites.stations[pool]
        self.lead_of = sites.numbers
        first = torch.full_like(self.lead_of, len(sites)).scatter_reduce_(0, stations, pool, "amin")
        self.lead_of[pool] = first[stations]
        self.leads = pool[self.lead_of[pool] == pool]
        self._rows = Groups(self.lead_of, len(sites))
        self.width = int(self._rows.sizes.max())

    def sizes(self, leads: Tensor) -> Tensor:
        return self._rows.sizes[leads]

    def owners(self, leads: Tensor) -> Tensor:
        """For each of `rows(leads)`, the position of its probe among the leads."""
        return torch.repeat_interleave(self.sizes(leads))

    def rows(self, leads: Tensor) -> Tensor:
        """All the rows of those probes, probe by probe."""
        return self._rows.members(leads)[1]
