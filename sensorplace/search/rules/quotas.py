"""A least and a greatest number of sensors in named regions, which may overlap in any way."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.probes import Probes
from sensorplace.core.sampling import draw
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_count, to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.search.rules.base import Offer, Rule

# A shortlist keeps so many sites of each cell, and so many more for each sensor, so that any quota leaves a choice.
_KEPT_IN_A_CELL = 128
_KEPT_PER_SENSOR = 4
# How many counts that cannot be completed are remembered. Checking more would cost as much as solving again.
_DEAD_ENDS = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Quota:
    """From `least` to `most` sensors among the sites of a mask, or of a list of indices.

    Existing sensors count. Where probes are placed, stations are counted: those with any row in the mask.
    """

    name: str
    mask: ArrayLike
    _: KW_ONLY
    least: int = 0
    most: int | None = None

    def __post_init__(self) -> None:
        as_count(self.least, f"The least of the quota {self.name!r}")
        if self.most is not None and as_count(self.most, f"The most of the quota {self.name!r}") < self.least:
            raise SensorPlaceError(f"The quota {self.name!r} asks for at least {self.least} but at most {self.most}.")

    def __repr__(self) -> str:
        return f"Quota({self.name!r}, least={self.least}, most={self.most})"

    def __str__(self) -> str:
        if self.most is None:
            return f"at least {self.least} in {self.name!r}"
        if not self.least:
            return f"at most {self.most} in {self.name!r}"
        return f"{self.least} to {self.most} in {self.name!r}"


class Quotas(Rule):
    """A candidate may come in only if the design can then still be completed within every quota.

    The regions cut the sites into cells, whose sites all count alike. So whether a design can be completed
    is a small integer programme in the cells' counts, and most are settled by an earlier one's answer.

    Attributes:
        cells: (n,) each site's cell.
        counted: (q + 1, cells) whether each quota counts each cell. The last row is for k, and counts them all.
        capacity: (cells,) how many candidates each has.
        low, high: (q + 1,) the limits on each row's count of new sensors.
    """

    def __init__(
        self,
        quotas: Sequence[Quota],
        sites: Sites,
        pool: Tensor,
        existing: Tensor,
        k: int | None,
        probes: Probes | None = None,
    ) -> None:
        self.quotas = quotas
        self.sites = sites
        self.k = k
        inside = torch.stack([_mask(quota, sites, by_station=probes is not None) for quota in quotas])
        if probes is not None:
            # A station with a sensor is counted already, and only once.
            stations = sites.stations
            held = np.array([len(stations[existing[row[existing]]].unique()) for row in inside])
            inside = inside & ~torch.isin(stations, stations[existing])
        else:
            held = to_numpy(sites.take(inside.T, existing).sum(0))
        self.cells, self.counted = _cut(inside, sites)
        size = self.counted.shape[1]
        self.capacity = to_numpy(sites.total(torch.bincount(self._own_cells(pool), minlength=size)))
        most = np.array([np.inf if quota.most is None else quota.most for quota in quotas])
        self.low = np.append([quota.least for quota in quotas] - held, k or 0)
        self.high = np.append(most - held, np.inf if k is None else k)
        self._dead_ends = np.zeros((0, size), dtype=np.int64)
        completion = self._solve(0 * self.capacity, list(range(len(self.low))))
        if completion is None:
            raise SensorPlaceError(self._conflict(held))
        self._completion = completion

    def allows(self, offer: Offer) -> Tensor:
        new = self.sites.take(self.cells, offer.sensors[offer.existing :])
        size = len(self.capacity)
        # The cell that loses a sensor, counted from 1, or 0 if none does.
        losing = (~offer.kept[offer.existing :] * (new[:, None] + 1)).sum(0)
        # Many candidates make the same move from one cell to another, so each move is judged once.
        moves, move = (losing * size + self._own_cells(offer.candidates)).unique(return_inverse=True)
        lost, gained = np.divmod(to_numpy(moves), size)
        cells = np.arange(size)
        before = np.bincount(to_numpy(new), minlength=size)
        after = before + (gained[:, None] == cells) - (lost[:, None] - 1 == cells)
        totals = after @ self.counted.T
        allowed = (totals <= self.high).all(1)
        met = (totals >= self.low).all(1)
        if self.k is None:
            # With no count to fill, nothing would make up for a swap that leaves a region short.
            allowed &= (totals >= np.minimum(self.low, self.counted @ before)).all(1)
        for number in np.flatnonzero(allowed & ~met):
            allowed[number] = totals[number, -1] != self.k and self._can_complete(after[number])
        return torch.as_tensor(allowed, device=move.device)[move]

    def wants(self, chosen: Tensor, candidates: Tensor) -> Tensor | None:
        totals = self.counted[:, to_numpy(self.sites.take(self.cells, chosen))].sum(1)
        short = self.counted[:-1][(totals < self.low)[:-1]]
        if not len(short):
            return None
        return torch.as_tensor(short.any(0), device=chosen.device)[self._own_cells(candidates)]

    def inequalities(self, pool: Tensor, chosen: Tensor) -> Any:
        from scipy.optimize import LinearConstraint

        return LinearConstraint(self.counted[:, to_numpy(self._own_cells(pool))], self.low, self.high)

    def essential(self, pool: Tensor, count: int) -> Tensor:
        count = _KEPT_IN_A_CELL + _KEPT_PER_SENSOR * max(count, int(self.low.max()))
        rows = self.sites.local_rows(pool)
        kept = []
        for cell in np.flatnonzero(self.capacity):
            importance = torch.zeros_like(self.sites.weights).index_fill_(0, rows[self.cells[rows] == cell], 1)
            kept.append(draw(self.sites, importance, count, 0)[0])
        return self.sites.shard.own(torch.cat(kept))

    def __str__(self) -> str:
        return f"quotas of {', '.join(map(str, self.quotas))}"

    def _own_cells(self, candidates: Tensor) -> Tensor:
        return self.cells[self.sites.local_rows(candidates)]

    def _can_complete(self, counts: np.ndarray) -> bool:
        if (counts > self.capacity).any() or (counts >= self._dead_ends).all(1).any():
            return False
        # Try the last completion, raised to these counts, as it is and with one spare sensor taken out.
        raised = np.maximum(self._completion, counts)
        trials = np.vstack([raised, raised - np.eye(len(counts), dtype=np.int64)[raised > counts]])
        totals = trials @ self.counted.T
        if ((totals >= self.low) & (totals <= self.high)).all(1).any():
            return True
        completion = self._solve(counts, list(range(len(self.low))))
        if completion is None:
            self._dead_ends = np.vstack([self._dead_ends[-_DEAD_ENDS:], counts])
            return False
        self._completion = completion
        return True

    def _solve(self, counts: np.ndarray, rows: list[int]) -> np.ndarray | None:
        """Counts for the cells, no less than those given, that meet some of the quotas; None if there are none."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        limits = LinearConstraint(self.counted[rows], self.low[rows], self.high[rows])
        ones = np.ones(len(counts))
        found = milp(ones, integrality=ones, bounds=Bounds(counts, self.capacity), constraints=limits).x
        return None if found is None else found.round().astype(np.int64)

    def _conflict(self, held: np.ndarray) -> str:
        """Name a set of quotas that cannot be met together, from which none can be left out."""
        rows = list(range(len(self.low)))
        for row in rows[::-1]:
            rest = [other for other in rows if other != row]
            if rest and self._solve(0 * self.capacity, rest) is None:
                rows = rest
        room = self.counted @ self.capacity
        parts = []
        for row in rows:
            if row < len(self.quotas):
                parts.append(f"{self.quotas[row]} ({held[row]} existing, {room[row]:,} free candidates)")
            else:
                parts.append(f"{self.k} new sensors in all")
        return f"The quotas conflict: no design has {' and '.join(parts)}. Relax one of these."


def as_quotas(quotas: Quota | Sequence[Quota] | None) -> list[Quota]:
    if quotas is None:
        return []
    listed: list[Any] = list(quotas) if isinstance(quotas, list | tuple) else [quotas]
    if not all(isinstance(quota, Quota) for quota in listed):
        raise SensorPlaceError("quotas must be a list of Quota(name, mask, least=..., most=...).")
    return listed


def _cut(inside: Tensor, sites: Sites) -> tuple[Tensor, np.ndarray]:
    """From (q, n) masks, each site's cell, and the (q + 1, cells) table of the cells that each quota counts.

    The table's last row counts every cell.
    """
    cells = torch.zeros_like(inside[0], dtype=torch.long)
    counted = np.ones((1, 1), dtype=np.int64)
    for mask in inside:
        halves = 2 * cells + mask
        found = sites.join(halves.unique()).unique()
        parents, within = np.divmod(to_numpy(found), 2)
        cells = torch.searchsorted(found, halves)
        counted = np.insert(counted[:, parents], -1, within, axis=0)
    return cells, counted


def _mask(quota: Quota, sites: Sites, by_station: bool) -> Tensor:
    rows = sites.local_rows(sites.own_rows(quota.mask, f"The quota {quota.name!r}"))
    if by_station:
        return torch.isin(sites.stations, sites.stations[rows])
    return torch.zeros_like(sites.ids, dtype=torch.bool).index_fill_(0, rows, True)
