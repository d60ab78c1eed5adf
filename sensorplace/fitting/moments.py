"""Each site's own mean and variance over a series."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.borrowing import borrow
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.text import counted
from sensorplace.notes import Note


@dataclass(frozen=True)
class Moments:
    """(n,) each. A site with no readings borrows its mean, and one with fewer than two its variance."""

    mean: Tensor
    variance: Tensor
    counts: Tensor

    @property
    def length(self) -> Tensor:
        """(n,) the root of each site's sum of squares about its mean."""
        return (self.variance * (self.counts - 1).clamp_min(1)).sqrt()


def moments(snapshots: Snapshots, notes: list[str]) -> Moments:
    """One pass over the snapshots, with NaN skipped."""
    sites = snapshots.sites
    mean = torch.empty_like(sites.weights)
    squares = torch.empty_like(mean)
    counts = torch.empty_like(mean)
    for span, block in snapshots.blocks():
        mean[span], squares[span], counts[span] = _block_moments(block)
    variance = squares / (counts - 1).clamp_min(1)
    if borrowers := int(sites.total((counts < 2).sum())):
        mean = borrow(mean, counts >= 1, sites)
        variance = borrow(variance, counts >= 2, sites)
        text = f"With under two readings, {counted(borrowers, 'site')} had to borrow from neighbours."
        notes.append(Note(text, "approximation"))
    return Moments(mean, variance, counts)


def _block_moments(block: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The mean, the sum of squares about it, and the count of each column of a (t, b) block."""
    # Differences from one of a site's own values are exactly zero where it never varies.
    origin = block[0]
    counts = block.new_full((), len(block))
    shifted = block - origin
    offset = shifted.mean(0)
    if offset.isnan().any():
        missing = block.isnan()
        origin = block.nan_to_num(-torch.inf).amax(0)
        counts = len(block) - missing.sum(0)
        shifted = block - origin
        offset = shifted.nansum(0) / counts.clamp_min(1)
        shifted = offset.where(missing, shifted)
    anomalies = shifted.sub_(offset)
    # Squares of tiny or huge values would leave float32's range.
    unit = torch.maximum(anomalies.amax(0), offset.abs()).clamp_min(torch.finfo(block.dtype).tiny)
    squares = anomalies.div_(unit).square_().sum(0) * unit.double() ** 2
    return origin.double() + offset, squares, counts
