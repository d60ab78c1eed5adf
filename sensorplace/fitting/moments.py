"""Each site's own mean and variance over a series, and its history about that mean."""

from dataclasses import dataclass

import torch
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn.functional import normalize

from sensorplace.arrays import to_numpy
from sensorplace.covariance.base import Rows, Table
from sensorplace.errors import SensorPlaceError
from sensorplace.memory import require
from sensorplace.sampling import lottery, radius
from sensorplace.sites import Sites
from sensorplace.snapshots import Snapshots
from sensorplace.words import counted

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
        notes.append(f"With under two readings, {counted(sparse, 'site')} had to borrow from neighbours.")
    return Moments(mean, variance, counts)


def _block_moments(block: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    # Differences from one of a site's own values are exactly zero where it never varies.
    first, counts = block[0], block.new_full((), len(block))
    shifted = block - first
    offset = shifted.mean(0)
    if offset.isnan().any():
        present = ~block.isnan()
        first, counts = block.nan_to_num(-torch.inf).amax(0), present.sum(0)
        offset = (block - first).nansum(0) / counts.clamp_min(1)
        shifted = torch.where(present, block - first, offset)
    # Squares of tiny or huge values would leave float32's range.
    unit = torch.maximum(shifted.sub_(offset).amax(0), offset.abs()).clamp_min(torch.finfo(block.dtype).tiny)
    return first.double() + offset, shifted.div_(unit).square_().sum(0) * unit.double() ** 2, counts


def borrow(values: Tensor, known: Tensor, sites: Sites) -> Tensor:
    """Fill the unknown entries from the nearest known sites of the same field, by inverse square distance."""
    near, shares = neighbours(sites, (~known).nonzero()[:, 0], known, _LENDERS)
    return values.masked_scatter(~known, (shares * values[near]).sum(1))


def neighbours(sites: Sites, rows: Tensor, known: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """(b, count) the other known sites of the same field that are nearest to each row, and a share for each.

    Shares go by inverse square distance, and sum to 1. Where there are too few sites, the rest have none.
    """
    centred = (sites.points - sites.points.mean(0)) / radius(sites)
    # A grid is full of equal distances, between which the order of the sites must not decide.
    points = to_numpy(centred + 1e-7 * torch.stack([lottery(sites, axis) for axis in range(centred.shape[1])], 1))
    near, distance = rows.new_empty(len(rows), count + 1), sites.weights.new_empty(len(rows), count + 1)
    for number, name in enumerate(sites._field_names or ("",)):
        ours = sites._field_numbers == number
        lenders, asking = (ours & known).nonzero()[:, 0], ours[rows]
        if not len(lenders):
            raise SensorPlaceError(f"The field{name and f' {name!r}'} has no readings, or no site with two.")
        found = KDTree(points[to_numpy(lenders)]).query(points[to_numpy(rows[asking])], count + 1)
        distance[asking], places = (torch.as_tensor(array, device=rows.device) for array in found)
        near[asking] = lenders[places.clamp_max(len(lenders) - 1)]
    distance, kept = distance.masked_fill_(near == rows[:, None], torch.inf).topk(count, largest=False)
    return near.gather(1, kept), normalize(distance.clamp_min(1e-6) ** -2, p=1, eps=1e-300)


def field_totals(sites: Sites, values: Tensor) -> Tensor:
    """(n,) the sum of the values over all sites of each row's own field."""
    if len(sites._field_names) < 2:
        return sites._shard.total(values.sum()).expand(len(values))
    totals = values.new_zeros(len(sites._field_names)).index_add_(0, sites._field_numbers, values)
    return sites._shard.total(totals)[sites._field_numbers]


def field_shares(sites: Sites) -> Tensor:
    """(n,) the weights, scaled to sum to 1 in each field. A field that has none is weighted evenly."""
    weights = sites.weights + (field_totals(sites, sites.weights) == 0)
    return weights / field_totals(sites, weights)


def field_means(sites: Sites, values: Tensor) -> Tensor:
    """(n,) the weighted mean of the values over each row's own field."""
    return field_totals(sites, field_shares(sites) * values)


class History:
    """The (n, t) table of (value − mean) × factor, with 0 for a gap. Its rows are worked out on request.

    Args:
        snapshots: the values.
        mean: (n,).
        factor: (n,).
        before: (n, c) columns to put in front.
    """

    def __init__(self, snapshots: Snapshots, mean: Tensor, factor: Tensor, before: Tensor | None = None) -> None:
        self.snapshots, self.mean, self.factor = snapshots, mean, factor
        self.before = mean.new_empty(len(mean), 0) if before is None else before
        self.shape = (len(mean), self.before.shape[1] + len(snapshots))

    def __getitem__(self, rows: Rows) -> Tensor:
        flat = rows if isinstance(rows, slice) else rows.flatten()
        history = self._centred(self.snapshots._values[:, flat], flat)
        table = torch.cat([self.before[flat].to(history), history], 1)
        return table if isinstance(rows, slice) else table.reshape(*rows.shape, self.shape[1])

    def held(self) -> Table:
        """The table in memory, in the snapshots' precision, so that changing them later changes no model.

        Where the snapshots are streamed, the table stays as it is.
        """
        values, front = self.snapshots._values, self.before.shape[1]
        if not isinstance(values, Tensor):
            return self
        size = self.shape[0] * self.shape[1] * values.dtype.itemsize
        require(
            size, self.mean.device, "The model", "Take fewer snapshots or sites, or stream them under a memory limit."
        )
        table = self.mean.new_empty(self.shape, dtype=values.dtype)
        for span, block in self.snapshots._blocks():
            table[span, :front], table[span, front:] = self.before[span], self._centred(block, span)
        return table

    def _centred(self, block: Tensor, rows: Rows) -> Tensor:
        return (block - self.mean[rows].to(block)).mul_(self.factor[rows].to(block)).nan_to_num_(0, 0, 0).T
