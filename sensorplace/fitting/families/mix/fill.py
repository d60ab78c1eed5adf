"""Fill the gaps in each site's history from its neighbours' histories."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from sensorplace.core.borrowing import neighbours
from sensorplace.core.fields import field_totals
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.memory import spans
from sensorplace.fitting.moments import Moments

_NEIGHBOURS = 16
# A site with fewer readings than this cannot support a regression.
_FEWEST = 5
# Neighbours have gaps too, so each round improves the inputs of the next.
_ROUNDS = 4
# The ridge of the regression, whose inputs have unit length.
_RIDGE = 0.1


def fill_gaps(snapshots: Snapshots, moments: Moments, history: Tensor) -> tuple[Moments, Tensor]:
    """Complete, in place, the (n, t) histories of unit length, in which a gap is 0. Costs O(t) for each site with gaps.

    A site is regressed on its nearest neighbours. One with too few readings takes their mean, by inverse
    square distance. Gives the completed series' moments, and the (n,) variance that filling leaves out of them.
    """
    sites, counts, steps = snapshots.sites, moments.counts, len(snapshots)
    usable = counts >= _FEWEST
    usable |= (field_totals(sites, usable.double()) == 0) & (counts >= 2)
    gappy = (counts < steps).nonzero()[:, 0]
    near, shares = neighbours(sites, gappy, usable, _NEIGHBOURS)
    mean, length = moments.mean.clone(), (moments.variance * (counts - 1).clamp_min(1)).sqrt()
    lost, blocks = torch.zeros_like(mean), list(spans(len(gappy), 4 * steps, mean.device))

    def gaps(rows: Tensor) -> Tensor:
        return snapshots.table[:, rows].T.isnan()

    def store(rows: Tensor, anomalies: Tensor) -> None:
        shift = anomalies.mean(1)
        mean[rows], length[rows] = mean[rows] + shift, torch.linalg.vector_norm(anomalies - shift[:, None], dim=1)
        history[rows] = normalize(anomalies - shift[:, None], eps=1e-300).to(history)

    rich = [
        (gappy[span][kept], near[span][kept], shares[span][kept])
        for span in blocks
        if (kept := usable[gappy[span]]).any()
    ]
    for _ in range(_ROUNDS):
        # Guesses are stored after the round, so that the order of the sites changes nothing.
        guesses = []
        for rows, others, share in rich:
            missing = gaps(rows)
            guess, lost[rows] = _regress(history[rows], ~missing, history[others], share > 0)
            guesses.append(guess[missing])
        for (rows, _, _), guess in zip(rich, guesses, strict=True):
            lost[rows] *= length[rows] ** 2
            store(rows, history[rows].masked_scatter_(gaps(rows), guess) * length[rows, None])
    for span in blocks:
        poor = ~usable[gappy[span]]
        rows, others, share = gappy[span][poor], near[span][poor], shares[span][poor, :, None]
        theirs = history[others] * length[others, None] + (mean[others] - mean[rows, None])[..., None]
        average = (share * theirs).sum(1)
        lost[rows] = (share * (theirs - average[:, None]).square()).sum(1).mean(1)
        store(rows, average.where(gaps(rows), history[rows] * length[rows, None]))
    return Moments(mean, length**2 / (steps - 1), counts), lost * (1 - counts / steps)


def _regress(own: Tensor, seen: Tensor, theirs: Tensor, real: Tensor) -> tuple[Tensor, Tensor]:
    """Ridge regression of (b, t) histories, where seen, on those of (b, m, t) that are real.

    Gives the (b, t) fitted values and the (b,) variance of the residuals.
    """
    present, count = seen.to(own), seen.sum(1, keepdim=True)
    level = (own * present).sum(1, keepdim=True) / count
    inputs = theirs.sub_(theirs @ (present / count)[..., None])
    inputs.mul_(real[..., None] / torch.linalg.vector_norm(inputs, dim=2, keepdim=True).clamp_min(1e-6))
    observed = inputs * present[:, None]
    gram = observed @ observed.mT
    gram.diagonal(dim1=1, dim2=2).add_(_RIDGE)
    inverse = torch.linalg.inv(gram)
    guess = level + (((own - level)[:, None] @ observed.mT) @ inverse @ inputs)[:, 0]
    fitted = (1 - _RIDGE * inverse.diagonal(dim1=1, dim2=2)).sum(1)
    residual = ((own - guess) * present).square().sum(1) / (count[:, 0] - 1 - fitted).clamp_min(1)
    return guess, residual.double()
