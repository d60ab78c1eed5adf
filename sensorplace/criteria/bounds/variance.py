"""Floors under the mean kriging variance, as ceilings on its negative.

A field with a smaller covariance is never harder to rebuild. So an unknown drift may be replaced by
one with a proper prior, a large covariance by a low-rank part of it, and a mesh by some of its sites.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.support.memory import spans
from sensorplace.criteria.bounds.ceilings import DENSE_POOL, Ceiling, Plane, Relaxation
from sensorplace.criteria.goals import Goals
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.covariance.overlap import over_all_sites
from sensorplace.models.model import Model

# The operations that the one pass over the sites may take: a few tenths of a second.
_WORK = 6e9
# Beyond this many landmarks, their own eigenvalues cost more than the pass.
_MOST_LANDMARKS = 1024
# The pass goes over the heaviest sites that hold this share of the variance. On a plume that is a sixth of them, and
# lowers the floor by under 2%. The time saved buys up to so many landmarks, which raise it by more.
_SUMMED_SHARE = 0.98
_AMPLE_LANDMARKS = 256
# The drift's proper prior has this share of the variance of the vague one that ranks picks, which keeps Σ well posed.
_DRIFT_SHARE = 0.01


def relax(model: Model, pool: Tensor, good: Tensor) -> Relaxation | None:
    """The tightest relaxation that is cheap at this size, if any."""
    weights = model.sites.weights / model.sites.weights.sum()
    drift = model.drift_basis * _drift_deviation(model)
    if len(pool) > DENSE_POOL or len(weights) * len(pool) ** 2 > 2 * _WORK:
        return _among_many(model, pool, good, weights, drift)
    gram = over_all_sites(model.covariance, pool, weights, drift).metric
    mixing = torch.cat([drift[pool].T, torch.ones_like(pool).to(gram).diag()])
    total = weights @ (model.prior_variance + drift.square().sum(1))
    return _among_few(model, pool, drift[pool], mixing.T @ gram @ mixing, total)


def relax_goals(model: Model, pool: Tensor, goals: Goals) -> Relaxation | None:
    """The same for goals. Among many candidates there is none: k sensors might tell all of a few goals."""
    if len(pool) > DENSE_POOL:
        return None
    deviation = _drift_deviation(model)
    drift = model.drift_basis[pool] * deviation
    trends = goals.drift * deviation
    cross = goals.covariances(model, pool) + drift @ trends
    total = (goals.variances + trends.square().sum(0)).mean()
    return _among_few(model, pool, drift, cross @ cross.T / cross.shape[1], total)


def _drift_deviation(model: Model) -> Tensor | float:
    return 1.0 if model.drift is None else (_DRIFT_SHARE / model.drift_ridge).sqrt()


def _among_few(model: Model, pool: Tensor, drift: Tensor, overlap: Tensor, total: Tensor) -> Relaxation:
    """Readings at A remove tr(Σ_AA⁻¹ M_AA) of the total variance, for the pool's (c, c) overlap M."""
    noisy = model.sensor_system(pool)[0] + drift @ drift.T
    # An allowance for the round-off in M, which Σ⁻¹ magnifies.
    total = total - 1e-15 * overlap.diagonal() @ torch.cholesky_inverse(cholesky(noisy)).diagonal()

    def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        order = torch.searchsorted(pool, torch.cat([fixed, free]))
        count = len(fixed)
        factor = cholesky(noisy[order][:, order])
        whitened = _whitened(factor, overlap[order][:, order])
        height = whitened.diagonal()[:count].sum() - total
        # The free sites' covariance and overlap, given the fixed sensors.
        root = factor[count:, count:]
        left = whitened[count:, count:]
        matrix = root @ root.T
        reach = root @ left @ root.T
        if most == 1:
            single = Ceiling.flat(height, reach.diagonal() / matrix.diagonal())
            return [single, single]
        spectral = Ceiling.flat(height + torch.linalg.eigvalsh(left)[-most:].sum(), root.new_zeros(len(free)))
        return [spectral, _fractional(height, matrix, root, reach)]

    return ceilings


def _fractional(height: Tensor, matrix: Tensor, root: Tensor, reach: Tensor) -> Ceiling:
    """Split Σ = E + D, with D diagonal and E ⪰ 0. Then tr(M (E + D / x)⁻¹) is concave in the shares x."""
    precision = torch.cholesky_inverse(root)
    unit = precision.diagonal().rsqrt()
    # Just short of the greatest D, so that round-off leaves E positive.
    own = 0.99 * unit**2 / torch.linalg.eigvalsh(unit[:, None] * precision * unit)[-1]
    shared = matrix - own.diag()
    identity = torch.ones_like(own).diag()

    def plane(shares: Tensor) -> Plane:
        # Near a share of 0 the slope is so steep that the tangent is of no use.
        shares = shares.clamp_min(1e-4)
        residual = torch.linalg.inv(identity + shared * (shares / own))
        pulled = residual @ reach
        slopes = (pulled * residual).sum(1) / own
        return height + pulled.diagonal() @ (shares / own) - slopes @ shares, slopes

    return Ceiling(plane, 5 * len(own) ** 3)


class _Part(NamedTuple):
    """A part GGᵀ + D of the covariance.

    Attributes:
        gram: (m, m) GᵀWG, or less.
        own: (n,) WD.
        factor_at: gives some sites' rows of G.
    """

    gram: Tensor
    own: Tensor
    factor_at: Callable[[Tensor], Tensor]


def _among_many(model: Model, pool: Tensor, good: Tensor, weights: Tensor, drift: Tensor) -> Relaxation | None:
    """For K ⪰ GGᵀ, k readings leave at least the sum of all but the k greatest eigenvalues of GᵀWG."""
    covariance = model.covariance
    width = min(int((_WORK / len(weights)) ** 0.5), _MOST_LANDMARKS)
    if isinstance(covariance, LowRank) and covariance.width <= 2 * width:
        gram, own, factor_at = _low_rank_part(covariance, weights, drift)
    else:
        variance = weights * (model.prior_variance + drift.square().sum(1))
        summed = _heaviest(variance) if width < _AMPLE_LANDMARKS else model.sites.numbers
        width = max(width, min(int((_WORK / len(summed)) ** 0.5), _AMPLE_LANDMARKS))
        landmarks, _ = draw(model.sites, weights * model.prior_variance, width, 0)
        if len(landmarks) <= len(good):
            return None
        gram, own, factor_at = _landmarks_part(model, landmarks, summed, weights, drift)
    signal_to_noise = (model.prior_variance + drift.square().sum(1)) / model.stable_noise.clamp_min(1e-300)

    def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        left = gram
        if len(fixed):
            # Each direction that the fixed sensors see keeps 1 / (1 + its signal-to-noise ratio) of its variance.
            signals = factor_at(fixed) * model.stable_noise[fixed, None].rsqrt()
            _, seen, axes = torch.linalg.svd(signals, full_matrices=False)
            kept = gram.new_ones(len(gram)).diag() - axes.T * (1 - (1 + seen**2).rsqrt()) @ axes
            left = kept @ gram @ kept
        values = torch.linalg.eigvalsh(left).flip(0).clamp_min(0)
        count = min(most, len(free))
        power = signal_to_noise[free].topk(count).values.sum()
        floor = values[most:].sum() + _water_filled(values[:most], power)
        # The diagonal part is independent of the rest, and a sensor can remove it at its own site only.
        floor = floor + own.sum() - own[fixed].sum() - own[free].topk(count).values.sum()
        round_off = 1e-9 * gram.trace()
        return [Ceiling.flat((round_off - floor).clamp_max(0), weights.new_zeros(len(free)))]

    return ceilings


def _low_rank_part(covariance: LowRank, weights: Tensor, drift: Tensor) -> _Part:
    def factor_at(sites: Tensor) -> Tensor:
        return torch.cat([drift[sites], covariance.root[sites].double()], 1)

    return _Part(covariance.gram(weights, drift), weights * covariance.residual, factor_at)


def _heaviest(values: Tensor) -> Tensor:
    """The fewest sites that hold nearly all of a sum, in increasing order."""
    ordered, order = values.sort(descending=True)
    count = int((ordered.cumsum(0) < _SUMMED_SHARE * ordered.sum()).sum()) + 1
    return order[:count].sort().values


def _landmarks_part(model: Model, landmarks: Tensor, summed: Tensor, weights: Tensor, drift: Tensor) -> _Part:
    """What nearly exact readings at the landmarks would explain, at the sites that are summed over."""
    covariance = model.covariance
    among = covariance.among(landmarks)
    strip = covariance.strip(landmarks)
    jitter = max(1e-7, 100 * covariance.roundoff) * among.diagonal()
    factor = torch.block_diag(drift.new_ones(drift.shape[1]).diag(), cholesky(among + jitter.diag()))
    gram = torch.zeros_like(factor)
    for span in spans(len(summed), len(landmarks) + covariance.width, weights.device):
        rows = summed[span]
        block = torch.cat([drift[rows].T, strip(rows)]).mul_(weights[rows].sqrt())
        gram.addmm_(block, block.T)

    def factor_at(sites: Tensor) -> Tensor:
        cross = torch.cat([drift[sites].T, strip(sites)])
        return torch.linalg.solve_triangular(factor, cross, upper=False).T

    return _Part(_whitened(factor, gram), torch.zeros_like(weights), factor_at)


def _water_filled(values: Tensor, power: Tensor) -> Tensor:
    """The least Σ λ / (1 + p) over p ≥ 0 with Σ p ≤ power, for falling λ: what the noise must leave."""
    if not len(values):
        return values.sum()
    roots = values.sqrt()
    level = (roots.cumsum(0) / (power + torch.ones_like(roots).cumsum(0))).max()
    return (roots * roots.clamp_max(level)).sum()


def _whitened(factor: Tensor, matrix: Tensor) -> Tensor:
    """L⁻¹ M L⁻ᵀ."""
    half = torch.linalg.solve_triangular(factor, matrix, upper=False)
    return torch.linalg.solve_triangular(factor, half.T, upper=False)
