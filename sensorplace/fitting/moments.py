"""Each site's own mean and variance over a series, and its history about that mean."""

from dataclasses import dataclass

import torch
from scipy.spatial import KDTree
from torch import Tensor

from sensorplace.arrays import to_numpy
from sensorplace.covariance.base import Rows, Table
from sensorplace.errors import SensorPlaceError
from sensorplace.memory import require
from sensorplace.sites import Sites
from sensorplace.snapshots import Snapshots

# How many near sites lend their moments to one that has too few readings.
_LENDERS = 4


@dataclass(frozen=True)
class Moments:
    """(n,) each. A site with no readings borrows its mean, and one with fewer than two its variance."""

    mean: Tensor
    variance: Tensor
    counts: Tensor


def moments(snapshots: Snapshots, notes: list[str]) -> Moments:
    """One pass over the snapshots, with NaN skipped."""
    sites = snapshots.sites
    mean, squares, counts = (torch.empty_like(sites.weights) for _ in range(3))
    for span, block in snapshots._blocks():
        mean[span], squares[span], counts[span] = _block_moments(block)
    variance = squares / (counts - 1).clamp_min(1)
    if sparse := int(sites._shard.total((counts < 2).sum())):
        sites._shard.require_whole("Borrowing from neighbours, for sites with fewer than two readings,")
        mean, variance = borrow(mean, counts >= 1, sites), borrow(variance, counts >= 2, sites)
        notes.append(f"{sparse:,} sites have fewer than two readings, and borrow what they lack from their neighbours.")
    return Moments(mean, variance, counts)


def _block_moments(block: Tensor) -> tuple[Tensor, Tensor, Tensor | int]:
    # Differences from one of a site's own values are exactly zero where it never varies.
    first, counts = block[0], len(block)
    shifted = block - first
    offset = shifted.mean(0)
    if offset.isnan().any():
        present = ~block.isnan()
        first, counts = block.nan_to_num(-torch.inf).amax(0), present.sum(0)
        offset = (block - first).nansum(0) / counts.clamp_min(1)
        shifted = torch.where(present, block - first, offset)
    # Squares of tiny or huge values would leave float32's range.
    unit = torch.maximum(shifted.sub_(offset).amax(0), offset.abs()).clamp_min(torch.finfo(block.dtype).tiny)
    return first.double() + offset, shifted.div_(unit).square_().sum(0) * unit.double() ** 2, counts  # type: ignore[return-value]


def borrow(values: Tensor, known: Tensor, sites: Sites) -> Tensor:
    """Fill the unknown entries from the nearest known sites of the same field, by inverse square distance."""
    values, points = values.clone(), to_numpy(sites.points)
    for number, name in enumerate(sites._field_names or ("",)):
        ours = sites._field_numbers == number
        lenders, borrowers = (ours & known).nonzero()[:, 0], (ours & ~known).nonzero()[:, 0]
        if not len(lenders):
            raise SensorPlaceError(
                f"The field{name and f' {name!r}'} has no readings, or no site with two. Leave it out."
            )
        asked = list(range(1, min(_LENDERS, len(lenders)) + 1))
        found = KDTree(points[to_numpy(lenders)]).query(points[to_numpy(borrowers)], asked)
        distance, nearest = (torch.as_tensor(array, device=values.device) for array in found)
        shares = (distance[:, :1].clamp_min(1e-150) / distance.clamp_min(1e-150)) ** 2
        values[borrowers] = (shares * values[lenders[nearest]]).sum(1) / shares.sum(1)
    return values


class History:
    """The (n, t) table of (value − mean) × factor, with 0 for a gap. Its rows are worked out on request."""

    def __init__(self, snapshots: Snapshots, mean: Tensor, factor: Tensor) -> None:
        self.snapshots, self.mean, self.factor = snapshots, mean, factor
        self.shape = (len(mean), len(snapshots))

    def __getitem__(self, rows: Rows) -> Tensor:
        flat = rows if isinstance(rows, slice) else rows.flatten()
        table = self._centred(self.snapshots._values[:, flat], flat).T
        return table if isinstance(rows, slice) else table.reshape(*rows.shape, -1 if rows.numel() else self.shape[1])

    def held(self) -> Table:
        """The table in memory, in the snapshots' precision, so that changing them later changes no model."""
        values = self.snapshots._values
        size = self.shape[0] * self.shape[1] * values.dtype.itemsize
        require(
            size, self.mean.device, "The model", "Take fewer snapshots or sites, or stream them under a memory limit."
        )
        table = self.mean.new_empty(self.shape, dtype=values.dtype)
        for span, block in self.snapshots._blocks():
            table[span] = self._centred(block, span).T
        return table

    def _centred(self, block: Tensor, rows: Rows) -> Tensor:
        return (block - self.mean[rows].to(block)).mul_(self.factor[rows].to(block)).nan_to_num_(0, 0, 0)
