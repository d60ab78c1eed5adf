"""Fill the gaps in each site's history from its neighbours' histories."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.borrowing import neighbours
from sensorplace.core.fields import field_means, field_totals
from sensorplace.core.masks import swept
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.fitting.moments import Moments

# Two rings of stations around a site, of which enough still report when a third are silent.
_NEIGHBOURS = 16
# A site with fewer readings than this cannot support a regression.
_FEWEST = 5
# Neighbours have gaps too, so each round improves the inputs of the next.
_ROUNDS = 4
# The ridge of the regression, whose inputs have unit length. It keeps a short record from fitting its own noise.
_RIDGE = 0.1
# The entries in one block's neighbouring histories. They should stay in the cache, however long the record.
_BLOCK = 2**20


@dataclass(frozen=True)
class _Block:
    """Some sites with gaps, of which this process holds b.

    Attributes:
        near: the neighbours of all of them, since every process takes part in fetching those.
        held: which of them are held here.
        rows: (b,) their rows in this process.
        shares: (b, m) of their neighbours, by inverse square distance.
        missing: (b, t) their gaps.
    """

    sites: Sites
    near: Tensor
    held: slice
    rows: Tensor
    shares: Tensor
    missing: Tensor

    def of_neighbours(self, values: Tensor) -> Tensor:
        """(b, m, ...) a copy of the neighbours' rows of (n, ...) values, whichever processes hold them."""
        return self.sites.take(values, self.near.flatten()).unflatten(0, self.near.shape)[self.held]


class _Series:
    """Each site's values, mean + length × history, as its gaps are filled. `lost` is a filled value's variance."""

    def __init__(self, moments: Moments, history: Tensor) -> None:
        self.history = history
        self.mean = moments.mean.clone()
        self.length = moments.length
        self.lost = torch.zeros_like(self.mean)

    def regress(self, blocks: list[_Block]) -> None:
        """One round of regressions. They are stored at its end, so that the order of the sites changes nothing."""
        guesses = []
        for block in blocks:
            theirs = block.of_neighbours(self.history)
            guess, residual = _regression(self.history[block.rows], ~block.missing, theirs, block.shares > 0)
            self.lost[block.rows] = residual * self.length[block.rows] ** 2
            guesses.append(guess[block.missing])
        for block, guess in zip(blocks, guesses, strict=True):
            filled = self.history[block.rows].masked_scatter_(block.missing, guess)
            self._store(block.rows, filled * self.length[block.rows, None])

    def average(self, block: _Block) -> None:
        """Fill with the neighbours' mean."""
        rows = block.rows
        shares = block.shares[..., None]
        offsets = block.of_neighbours(self.mean) - self.mean[rows, None]
        theirs = block.of_neighbours(self.history) * block.of_neighbours(self.length)[..., None] + offsets[..., None]
        average = (shares * theirs).sum(1)
        self.lost[rows] = (shares * (theirs - average[:, None]).square()).sum(1).mean(1)
        self._store(rows, average.where(block.missing, self.history[rows] * self.length[rows, None]))

    def _store(self, rows: Tensor, anomalies: Tensor) -> None:
        shift = anomalies.mean(1)
        length = torch.linalg.vector_norm(anomalies.sub_(shift[:, None]), dim=1)
        self.mean[rows] += shift
        self.length[rows] = length
        self.history[rows] = anomalies.div_(length.clamp_min(1e-300)[:, None]).to(self.history)


def fill_gaps(snapshots: Snapshots, moments: Moments, history: Tensor) -> tuple[Moments, Tensor]:
    """Complete, in place, the (n, t) histories of unit length, in which a gap is 0. Costs O(t) for each site with gaps.

    A site is regressed on its nearest neighbours. One with too few readings takes their mean, by inverse
    square distance. Gives the completed series' moments, and the (n,) variance that filling leaves out of them.
    """
    counts = moments.counts
    steps = len(snapshots)
    usable = counts >= _FEWEST
    # In a field where no site has that many readings, those with two must do.
    usable |= (field_totals(snapshots.sites, usable.double()) == 0) & (counts >= 2)
    gappy = counts < steps

    series = _Series(moments, history)
    regressed = _blocks(snapshots, gappy & usable, usable)
    for _ in range(_ROUNDS):
        series.regress(regressed)
    for block in _blocks(snapshots, gappy & ~usable, usable):
        series.average(block)
    filled = Moments(series.mean, series.length**2 / (steps - 1), counts)
    # A body hides a site for just the times that are unlike those seen, so a good fit to those proves nothing.
    typical = field_means(snapshots.sites, filled.variance)
    lost = torch.where(swept(snapshots.sites), series.lost.maximum(typical), series.lost)
    return filled, lost * (1 - counts / steps)


def _blocks(snapshots: Snapshots, wanted: Tensor, usable: Tensor) -> list[_Block]:
    """The sites of the (n,) mask `wanted`, with their neighbours among the `usable`."""
    sites = snapshots.sites
    rows = wanted.nonzero()[:, 0]
    numbers = sites.join(sites.numbers[rows])
    if not len(numbers):
        return []
    near, shares = neighbours(sites.joined(), numbers, sites.join(usable), _NEIGHBOURS)
    missing = snapshots.values.isnan().T[rows]
    # This process's own sites come after those of the processes before it.
    first = int((numbers < sites.numbers[0]).sum())
    size = max(_BLOCK // (_NEIGHBOURS * len(snapshots)), 1)
    blocks = []
    for start in range(0, len(numbers), size):
        span = slice(start, start + size)
        held = slice(max(first - start, 0), max(first + len(rows) - start, 0))
        own = slice(max(start - first, 0), max(start + size - first, 0))
        blocks.append(_Block(sites, near[span], held, rows[own], shares[span][held], missing[own]))
    return blocks


def _regression(own: Tensor, seen: Tensor, theirs: Tensor, real: Tensor) -> tuple[Tensor, Tensor]:
    """Ridge regression of (b, t) histories, where seen, on those of (b, m, t) that are real, which are overwritten.

    Gives the (b, t) fitted values and the (b,) variance of the residuals.
    """
    present = seen.to(own)
    count = present.sum(1, keepdim=True)
    level = (own * present).sum(1, keepdim=True) / count
    inputs = theirs.sub_((theirs @ present[..., None]) / count[..., None])
    # Scaling the small matrices, and not the inputs, saves a pass over them.
    scale = real / torch.linalg.vector_norm(inputs, dim=2).clamp_min(1e-6)
    observed = inputs * present[:, None]
    gram = (observed @ observed.mT) * scale[:, :, None] * scale[:, None]
    gram.diagonal(dim1=1, dim2=2).add_(_RIDGE)
    inverse = torch.linalg.inv(gram)
    pull = ((own - level)[:, None] @ observed.mT) * scale[:, None]
    guess = level + (((pull @ inverse) * scale[:, None]) @ inputs)[:, 0]

    fitted_terms = (1 - _RIDGE * inverse.diagonal(dim1=1, dim2=2)).sum(1)
    freedom = (count[:, 0] - 1 - fitted_terms).clamp_min(1)
    return guess, (((own - guess) * present).square().sum(1) / freedom).double()
