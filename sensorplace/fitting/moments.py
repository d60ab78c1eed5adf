"""Each site's own mean and variance over a series."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.borrowing import borrow
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.text import counted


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
    for span, block in snapshots.blocks():
        mean[span], squares[span], counts[span] = _block_moments(block)
    variance = squares / (counts - 1).clamp_min(1)
    if sparse := int(sites.total((counts < 2).sum())):
        sites.require_whole("Borrowing from neighbours, for sites with fewer than two readings,")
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
