"""Size a covariance and its noise so that the 95% intervals cover 95% of the held-out folds."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.fitting.families.mix.folds import Folds
from sensorplace.fitting.families.mix.learning import Numbers
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.models.prediction import Z95

# For each share of the trial sensors, the coverage to reach. Half of them comes first, and matters most.
_AIMS = {0.5: 0.95, 0.125: 0.93, 1.0: 0.93}
# The default noise as a share of the median fold's squared error: for a simulation, and for noisy records.
_USUAL_NOISE_SHARE = 0.03
_LARGER_NOISE_SHARES = (0.3, 0.6, 0.85)
# The local terms may be cut to a tenth this often, for a field of low rank that is measured to 0.1%.
_WEAKENINGS = 3
# The floor on the default noise, relative to the field's variance, for a field of exactly low rank.
_LEAST_NOISE = 1e-8
# Beyond these factors, the covariance would no longer say how much the field varies.
_LEAST_FACTOR = 0.04
_MOST_FACTOR = 25.0
# The gain in the log interval score that a departure from the usual must bring. Less is chance.
_CLEAR = 0.02
# The interval score charges 1 / 0.05 half-widths for each unit by which a 95% interval misses.
_MISS_PRICE = 20
# Factors from e⁻⁵ to e⁵ are counted in bins of 1%, which is far quicker than a sort.
_BINS = 1000
_REACH = 5.0


@dataclass(frozen=True)
class Calibration:
    """A way to size the covariance, and how it fares on the folds.

    Attributes:
        numbers: the kernel's.
        factors: (f,) on each field's covariance.
        noise: (f,) each field's default noise, relative to its variance.
        score: the mean log interval score.
        error: the mean log root mean square error.
    """

    numbers: Numbers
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


def calibrate(folds: Folds, numbers: Numbers, given: Tensor | None) -> Calibration:
    """Find the factor, and the default noise. `given` is the user's relative noise at the panel's sites.

    One factor cannot suit both few and many sensors on a field of nearly low rank, whose error drops
    sharply at that rank. So more noise, and then weaker local terms, are taken for as long as they
    clearly lower the interval score: an interval's width, plus 40 times the distance by which it misses.
    """
    ones = torch.ones_like(folds.panel.fields[0])
    share = _USUAL_NOISE_SHARE
    best = _sized(folds, Calibration(numbers, ones, NOISE_FLOOR * ones), share, given)
    if given is None:
        for larger in _LARGER_NOISE_SHARES:
            trial = _sized(folds, best, larger, given)
            if not trial.beats(best):
                break
            best = trial
            share = larger

    a1, b1, a2, b2, c = numbers.weights
    if b1 + b2 + c >= a1 + a2:
        # Learning chose the local terms, so the field is not of low rank.
        return best
    for _ in range(_WEAKENINGS):
        trial = _sized(folds, replace(best, numbers=_weakened(best.numbers)), share, given)
        if not trial.beats(best):
            break
        best = trial
    return best


def _weakened(numbers: Numbers) -> Numbers:
    a1, b1, a2, b2, c = numbers.weights
    # Where the local terms do not matter, learning leaves the balance of the two bands to chance.
    even = (a1 + a2) / 2
    return numbers._replace(weights=torch.stack([even, b1 / 10, even, b2 / 10, c / 10]))


@dataclass(frozen=True)
class _Rebuilt:
    """The folds, as rebuilt from the first few trial sensors. float32 does for these sums.

    Attributes:
        misses: (folds, m, τ) the squared errors.
        variance: (folds, m, 1) the kriging variance, before any factor.
        shares: (folds, m, τ) each value's weight: 0 at the sensors, and where it was not read.
        fields: (m, f) as the panel's.
    """

    misses: Tensor
    variance: Tensor
    shares: Tensor
    fields: Tensor

    def totals(self, values: Tensor) -> Tensor:
        """(folds, f) the weighted sums of (folds, m, τ) values."""
        return (self.shares * values).sum(2).double() @ self.fields

    def typical_miss(self) -> Tensor:
        """(f,) the median fold's mean, since one may be a start-up. NaN for a field with no site left to rebuild."""
        weight = self.shares.sum(2).double() @ self.fields
        return (self.totals(self.misses) / weight).nanquantile(0.5, 0)

    def interval_score(self, factors: Tensor, noise: Tensor) -> Tensor:
        """(folds, f) for (f,) factors and (m, 1) noise."""
        reach = Z95 * (self.variance * (self.fields @ factors).float()[:, None] + noise).sqrt()
        beyond = self.misses.sqrt().sub_(reach).clamp_min_(0)
        return self.totals(reach.add(beyond, alpha=_MISS_PRICE))

    def covering_factors(self, noise: Tensor, deviation: Tensor, aim: float) -> Tensor:
        """(f,) the least with which each field's intervals cover that share of its values.

        It is the larger of those by weight and by weight × variance, so that a wide, quiet region cannot hide
        misses in a plume.
        """
        width = 2 * _REACH / _BINS
        needed = (self.misses / Z95**2).sub_(noise).div_(self.variance)
        bins = needed.clamp_min_(1e-30).log_().add_(_REACH).div_(width).clamp_(0, _BINS - 1).long()
        bins += _BINS * self.fields.argmax(1, keepdim=True)

        counts = self.fields.new_zeros(2, self.fields.shape[1] * _BINS)
        shares = self.shares.double()
        counts[0].scatter_add_(0, bins.flatten(), shares.flatten())
        counts[1].scatter_add_(0, bins.flatten(), shares.mul_(deviation[:, None] ** 2).flatten())
        counts = counts.view(2, -1, _BINS)
        # Each bin counts for the part of it that lies below the quantile, and an empty one for all or nothing.
        before = counts.cumsum(2) - counts
        below = (aim * counts.sum(2, keepdim=True) - before) / counts.clamp_min(1e-300)
        return (below.clamp(0, 1).sum(2).amax(0) * width - _REACH).exp()


def _sized(folds: Folds, start: Calibration, share: float, given: Tensor | None) -> Calibration:
    """The factors and the noise for fixed numbers. The errors depend a little on their ratio, hence two rounds."""
    panel = folds.panel
    rows = folds.across.mixed(*start.numbers) * folds.scale
    prior = folds.own.mixed(*start.numbers) * panel.deviation**2

    def at_sites(default: Tensor) -> Tensor:
        if given is None:
            return panel.fields @ default
        # The snapshots need not hold the noise of the user's sensors, so a large one must not shrink the field.
        return given.clamp_min(1e-12).minimum(panel.fields @ default)

    factors = start.factors
    default = start.noise
    for _ in range(2):
        cases = _rebuild(folds, rows, prior, at_sites(default) / (panel.fields @ factors))
        typical = cases[0].typical_miss()
        default = (share * typical).clamp_min(_LEAST_NOISE).nan_to_num(NOISE_FLOOR)
        noise = at_sites(default).float()[:, None]
        needed = [
            case.covering_factors(noise, panel.deviation, aim) for case, aim in zip(cases, _AIMS.values(), strict=True)
        ]
        factors = torch.stack(needed).amax(0).clamp(_LEAST_FACTOR, _MOST_FACTOR).masked_fill(typical.isnan(), 1)

    score = _mean_log([case.interval_score(factors, noise) for case in cases])
    error = _mean_log([case.totals(case.misses).sqrt() for case in cases])
    return Calibration(start.numbers, factors, default, score, error)


def _rebuild(folds: Folds, rows: Tensor, prior: Tensor, noise: Tensor) -> list[_Rebuilt]:
    """Krige the folds from each share of the sensors, with (folds, k, m) covariances and (folds, m) variances."""
    whitener = folds.whitener(rows, noise)
    factor = whitener @ rows
    innovations = whitener @ folds.held[:, folds.sensors]
    cases = []
    for part in _AIMS:
        count = max(int(part * len(folds.sensors)), 1)
        residuals = torch.baddbmm(folds.held, factor[:, :count].mT, innovations[:, :count], alpha=-1)
        variance = (prior - factor[:, :count].square().sum(1)).clamp_min(1e-10 * prior + 1e-30)
        weights = folds.panel.weights.index_fill(0, folds.sensors[:count], 0)
        shares = folds.scored * weights.float()[:, None]
        cases.append(_Rebuilt(residuals.float().square_(), variance.float()[..., None], shares, folds.panel.fields))
    return cases


def _mean_log(parts: list[Tensor]) -> float:
    return float(torch.stack(parts).clamp_min(1e-30).log().mean())
