"""Floors under the mean kriging variance, as ceilings on its negative.

A field with a smaller covariance is never harder to rebuild. So an unknown drift may be replaced by
one with a proper prior, and a large covariance by a low-rank part of it.
"""

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.support.memory import spans
from sensorplace.criteria.bounds.ceilings import DENSE_POOL, Ceiling, Plane, Relaxation
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.covariance.overlap import over_all_sites
from sensorplace.models.model import Model

# The operations that the one pass over the sites may take.
_WORK = 6e9


def relax(model: Model, pool: Tensor, good: Tensor) -> Relaxation | None:
    """The tightest relaxation that is cheap at this size, if any."""
    n, weights = len(model.sites), model.sites.weights / model.sites.weights.sum()
    drift = model.drift_basis * (0.01 / model.drift_ridge).sqrt() if model.drift is not None else model.drift_basis
    if len(pool) <= DENSE_POOL and n * len(pool) ** 2 <= 2 * _WORK:
        return _among_few(model, pool, weights, drift)
    return _among_many(model, pool, good, weights, drift)


def _among_few(model: Model, pool: Tensor, weights: Tensor, drift: Tensor) -> Relaxation:
    """Readings at A remove tr(Σ_AA⁻¹ M_AA), for M = KWK summed over all the sites."""
    gram = over_all_sites(model.covariance, pool, weights, drift).metric
    mixing = torch.cat([drift[pool].T, torch.ones_like(pool).to(gram).diag()])
    overlap, noisy = mixing.T @ gram @ mixing, model.sensor_system(pool)[0] + drift[pool] @ drift[pool].T
    total = weights @ (model.prior_variance + drift.square().sum(1))
    # An allowance for the round-off in M, which Σ⁻¹ magnifies.
    total = total - 1e-15 * overlap.diagonal() @ torch.cholesky_inverse(cholesky(noisy)).diagonal()

    def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        order, count = torch.searchsorted(pool, torch.cat([fixed, free])), len(fixed)
        factor = cholesky(noisy[order][:, order])
        whitened = _whitened(factor, overlap[order][:, order])
        height, root, left = whitened.diagonal()[:count].sum() - total, factor[count:, count:], whitened[count:, count:]
        matrix, reach = root @ root.T, root @ left @ root.T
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
    own = 0.99 * unit**2 / torch.linalg.eigvalsh(unit[:, None] * precision * unit)[-1]
    shared, identity = matrix - own.diag(), torch.ones_like(own).diag()

    def plane(shares: Tensor) -> Plane:
        # Near a share of 0 the slope is so steep that the tangent is of no use.
        shares = shares.clamp_min(1e-4)
        residual = torch.linalg.inv(identity + shared * (shares / own))
        pulled = residual @ reach
        slopes = (pulled * residual).sum(1) / own
        return height + pulled.diagonal() @ (shares / own) - slopes @ shares, slopes

    return Ceiling(plane, 5 * len(own) ** 3)


def _among_many(model: Model, pool: Tensor, good: Tensor, weights: Tensor, drift: Tensor) -> Relaxation | None:
    """For K ⪰ GGᵀ, k readings leave at least the sum of all but the k greatest eigenvalues of GᵀWG."""
    covariance, terms = model.covariance, drift.shape[1]
    width = min(int((_WORK / len(weights)) ** 0.5), 1024)
    if isinstance(covariance, LowRank) and covariance.width <= 2 * width:
        gram, own = covariance.gram(weights, drift), weights * covariance.residual

        def factor_at(sites: Tensor) -> Tensor:
            return torch.cat([drift[sites], covariance.root[sites].double()], 1)
    else:
        landmarks = draw(model.sites, weights * model.prior_variance, width, 0)[0]
        if len(landmarks) <= len(good):
            return None
        among, strip, own = covariance.among(landmarks), covariance.strip(landmarks), 0 * weights
        jitter = max(1e-7, 100 * covariance.roundoff) * among.diagonal()
        factor = torch.block_diag(drift.new_ones(terms).diag(), cholesky(among + jitter.diag()))
        gram, roots = torch.zeros_like(factor), weights.sqrt()
        for span in spans(len(weights), len(landmarks) // 2, weights.device):
            block = torch.cat([drift[span].T, strip(span)]).mul_(roots[span])
            gram.addmm_(block, block.T)
        gram = _whitened(factor, gram)

        def factor_at(sites: Tensor) -> Tensor:
            cross = torch.cat([drift[sites].T, strip(sites)])
            return torch.linalg.solve_triangular(factor, cross, upper=False).T

    def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        left = gram
        if len(fixed):
            # Each direction that the fixed sensors see keeps 1 / (1 + its signal-to-noise ratio) of its variance.
            _, seen, axes = torch.linalg.svd(
                factor_at(fixed) * model.stable_noise[fixed, None].rsqrt(), full_matrices=False
            )
            kept = gram.new_ones(len(gram)).diag() - axes.T * (1 - (1 + seen**2).rsqrt()) @ axes
            left = kept @ gram @ kept
        values = torch.linalg.eigvalsh(left).flip(0).clamp_min(0)
        ratios = (model.prior_variance + drift.square().sum(1))[free] / model.stable_noise[free].clamp_min(1e-300)
        floor = values[most:].sum() + _water_filled(values[:most], ratios.topk(min(most, len(free))).values.sum())
        # The diagonal part is independent of the rest, and a sensor can remove it at its own site only.
        floor = floor + own.sum() - own[fixed].sum() - own[free].topk(min(most, len(free))).values.sum()
        return [Ceiling.flat((1e-9 * gram.trace() - floor).clamp_max(0), weights.new_zeros(len(free)))]

    return ceilings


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
