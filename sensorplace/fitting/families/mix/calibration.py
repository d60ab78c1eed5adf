"""Size a covariance and its noise so that the 95% intervals cover 95% of the held-out folds."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.fitting.families.mix.folds import Folds
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.models.prediction import Z95

# For each share of the trial sensors, the coverage to reach. Half of them is the case that matters most.
_AIMS = {0.5: 0.95, 0.125: 0.93, 1.0: 0.93}
# The default noise as a share of the median fold's squared error: the usual one, and those for noisy records.
_NOISE_SHARES = (0.03, 0.3, 0.6, 0.85)
# How often the local terms may be cut to a tenth.
_WEAKENINGS = 3
# The floor on the default noise, relative to the field's variance.
_LEAST_NOISE = 1e-8
# Beyond these factors, the covariance would no longer say how much the field varies.
_LEAST_FACTOR, _MOST_FACTOR = 0.04, 25.0
# The gain in the log interval score that a departure from the usual must bring.
_CLEAR = 0.02
# Factors are counted in bins of their logarithm, which is far quicker than a sort.
_BINS, _REACH = 1000, 5.0


@dataclass(frozen=True)
class Calibration:
    """A way to size the covariance, and how it fares on the folds.

    Attributes:
        weights: (5,) the kernel's.
        factors: (f,) on each field's covariance.
        noise: (f,) each field's default noise, relative to its variance.
        score: the mean log interval score.
        error: the mean log root mean square error.
    """

    weights: Tensor
    factors: Tensor
    noise: Tensor
    score: float = math.inf
    error: float = math.inf

    @property
    def at_limit(self) -> bool:
        """Whether some field's intervals would need a greater factor than is allowed."""
        return bool(self.factors.max() >= _MOST_FACTOR)

    def beats(self, other: "Calibration") -> bool:
        """Whether its intervals are clearly better, and its error not clearly worse."""
        return self.score < other.score - _CLEAR and self.error < other.error + _CLEAR


def calibrate(folds: Folds, weights: Tensor, lengths: Tensor, given: Tensor | None) -> Calibration:
    """Find the factor, and the default noise. `given` is the user's relative noise at the panel's sites.

    One factor cannot suit both few and many sensors on a field of nearly low rank, whose error drops
    sharply at that rank. So more noise, and then weaker local terms, are taken for as long as they
    clearly lower the interval score: an interval's width, plus 40 times the distance by which it misses.
    """
    ones, share = torch.ones_like(folds.panel.fields[0]), _NOISE_SHARES[0]
    best = _sized(folds, Calibration(weights, ones, NOISE_FLOOR * ones), lengths, share, given)
    for larger in _NOISE_SHARES[1:] if given is None else ():
        trial = _sized(folds, best, lengths, larger, given)
        if not trial.beats(best):
            break
        best, share = trial, larger
    local = weights.new_tensor([0, 1, 0, 1, 1])
    # Where learning chose the local terms, the field is not of low rank.
    for _ in range(_WEAKENINGS if weights @ local < weights @ (1 - local) else 0):
        weaker = best.weights * 0.1**local
        # Where the local terms do not matter, learning leaves the balance of the two bands to chance.
        weaker[0] = weaker[2] = (weaker[0] + weaker[2]) / 2
        trial = _sized(folds, replace(best, weights=weaker), lengths, share, given)
        if not trial.beats(best):
            break
        best = trial
    return best


def _sized(folds: Folds, start: Calibration, lengths: Tensor, share: float, given: Tensor | None) -> Calibration:
    """The factors and the noise for fixed weights. The errors depend a little on their ratio, hence the rounds."""
    panel, factors, default = folds.panel, start.factors, start.noise
    prior = folds.own.mixed(start.weights, lengths) * panel.deviation**2

    def at_sites(default: Tensor) -> Tensor:
        # The snapshots need not hold the noise of the user's sensors, so a large one must not shrink the field.
        return panel.fields @ default if given is None else given.clamp_min(1e-12).minimum(panel.fields @ default)

    for _ in range(2):
        factor, innovations = folds.whiten(start.weights, lengths, at_sites(default) / (panel.fields @ factors))
        cases = []
        for part in _AIMS:
            count = max(int(part * len(folds.sensors)), 1)
            variance = (prior - factor[:, :count].square().sum(1)).clamp_min(1e-10 * prior + 1e-30)[..., None]
            shares = (folds.scored * panel.weights[:, None]).index_fill_(1, folds.sensors[:count], 0)
            cases.append((folds.misses(factor, innovations, count), variance, shares))
        misses, _, shares = cases[0]
        # The median, since one fold may be a start-up. It is NaN for a field with no site left to rebuild.
        typical = ((shares * misses).sum(2) @ panel.fields / (shares.sum(2) @ panel.fields)).nanquantile(0.5, 0)
        default = (share * typical).clamp_min(_LEAST_NOISE).nan_to_num(NOISE_FLOOR)
        noise = at_sites(default)[:, None]
        needed = [
            _covering(folds, (misses / Z95**2 - noise) / variance, shares, aim)
            for (misses, variance, shares), aim in zip(cases, _AIMS.values(), strict=True)
        ]
        factors = torch.stack(needed).amax(0).clamp(_LEAST_FACTOR, _MOST_FACTOR).masked_fill(typical.isnan(), 1)
    scores, errors = [], []
    for misses, variance, shares in cases:
        reach = Z95 * (variance * (panel.fields @ factors)[:, None] + noise).sqrt()
        scores.append(((reach + 20 * (misses.sqrt() - reach).clamp_min(0)) * shares).sum(2) @ panel.fields)
        errors.append(((misses * shares).sum(2) @ panel.fields).sqrt())
    score, error = (float(torch.stack(parts).clamp_min(1e-30).log().mean()) for parts in (scores, errors))
    return Calibration(start.weights, factors, default, score, error)


def _covering(folds: Folds, needed: Tensor, shares: Tensor, aim: float) -> Tensor:
    """(f,) each field's quantile of the factors that its (folds, m, τ) values need.

    It is the larger of those by weight and by weight × variance, so that a wide, quiet region cannot hide
    misses in a plume.
    """
    fields, width = folds.panel.fields, 2 * _REACH / _BINS
    bins = ((needed.clamp_min(1e-30).log() + _REACH) / width).long().clamp(0, _BINS - 1)
    bins = (bins + _BINS * fields.argmax(1, keepdim=True)).flatten()
    counts = needed.new_zeros(2, fields.shape[1] * _BINS)
    counts[0].scatter_add_(0, bins, shares.flatten())
    counts[1].scatter_add_(0, bins, (shares * folds.panel.deviation[:, None] ** 2).flatten())
    counts = counts.view(2, -1, _BINS)
    # Each bin counts for the part of it that lies below the quantile, and an empty one for all or nothing.
    below = (aim * counts.sum(2, keepdim=True) - counts.cumsum(2) + counts) / counts.clamp_min(1e-300)
    return (below.clamp(0, 1).sum(2).amax(0) * width - _REACH).exp()
