"""Ceilings on ½ log det S_AA, which serve entropy and mutual information."""

import math

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.memory import joined, spans
from sensorplace.criteria.bounds.ceilings import Ceiling, Plane, Relaxation
from sensorplace.models.covariance.base import Covariance, cholesky
from sensorplace.models.model import Model

# The most numbers that a large problem's factor may hold: 64 MB.
_FACTOR_SIZE = 2**23
# The most columns worth their cost, since each plane takes their eigenvalues.
_FACTOR_WIDTH = 384
# Beside a good design's sites, the factor conditions on as many again and on this many more.
_SPARE_LANDMARKS = 32


def among_few(matrix: Tensor, pool: Tensor, constant: float = 0.0) -> Relaxation:
    """For S given whole on a small pool, plus a constant for each sensor."""
    scale = Scale()

    def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        order = torch.searchsorted(pool, torch.cat([fixed, free]))
        count = len(fixed)
        factor = cholesky(matrix[order][:, order])
        height = factor.diagonal()[:count].log().sum() + count * constant
        # S at the free sites, given the fixed.
        root = factor[count:, count:]
        given = root @ root.T
        slopes = 0.5 * given.diagonal().log() + constant
        return [
            Ceiling.flat(height, slopes),
            _clustered(height, slopes, given, most),
            _linx(height, given, constant, scale),
            _factorisation(height, root, root.new_zeros(len(root)), constant),
        ]

    return ceilings


def among_many(model: Model, fixed: Tensor, free: Tensor, good: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """½ log det Σ of the fixed sensors, and Σ given them at the free sites, as GGᵀ + a covariance with the diagonal r.

    G, (c, m), comes from conditioning on m more sites: those of a good design, and some drawn by variance.
    """
    good = good[torch.isin(good, free)]
    width = min(_FACTOR_SIZE // len(free), _FACTOR_WIDTH, 2 * len(good) + _SPARE_LANDMARKS)
    importance = torch.zeros_like(model.mean).index_copy_(0, free, model.prior_variance[free]).index_fill_(0, good, 0)
    others, _ = draw(model.sites, importance, max(width - len(good), 0), 0)
    landmarks = torch.cat([fixed, good[:width], others])
    half, root, left = conditioned(model.covariance, model.sensor_system(landmarks)[0], landmarks, free, len(fixed))
    return half, root, left.clamp_min(0) + model.stable_noise[free]


def conditioned(
    covariance: Covariance, system: Tensor, landmarks: Tensor, free: Tensor, fixed: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The first landmarks' ½ log det, the others' columns of the Cholesky factor, and the variance left by all."""
    factor = cholesky(system)
    left = covariance.diagonal()[free]
    root = left.new_empty(len(free), len(landmarks) - fixed)
    if len(landmarks):
        strip = covariance.strip(landmarks)
        # A precision has no columns here. A sparse one gives whole rows only, so it is asked once.
        blocks = spans(len(free), len(landmarks) + covariance.width, free.device) if root.numel() else [slice(None)]
        for span in blocks:
            solved = torch.linalg.solve_triangular(factor, strip(free[span]), upper=False)
            root[span] = solved[fixed:].T
            left[span] -= solved.square().sum(0)
    return factor.diagonal()[:fixed].log().sum(), root, left


def worths(*matrices: Tensor) -> Tensor:
    """(k,) what each site of a design adds to the others' Σ ½ log det, given each matrix among them."""
    losses = [-0.5 * torch.cholesky_inverse(cholesky(matrix)).diagonal().log() for matrix in matrices]
    return torch.stack(losses).sum(0)


def of_factor(height: Tensor, root: Tensor, rest: Tensor, constant: float = 0.0) -> list[Ceiling]:
    """The ceilings that need only G and r."""
    variance = torch.linalg.vector_norm(root, dim=1) ** 2 + rest
    return [Ceiling.flat(height, 0.5 * variance.log() + constant), _factorisation(height, root, rest, constant)]


def _clustered(height: Tensor, slopes: Tensor, matrix: Tensor, most: int) -> Ceiling:
    """The diagonal's bound, less what neighbours must cost each other. It decides where sites are nearly independent.

    Conditioning each site on one other lowers that bound by −½ log(1 − ρ²) for each edge of any tree on T. Merge the
    sites by complete linkage: wherever T is on both sides of a merge, an edge has at least that merge's correlation.
    So T is worth at most the |T| greatest slopes, once each merge has charged the lesser of its two sides' best.
    """
    if most < 2 or len(slopes) < 2:
        return Ceiling.flat(height, slopes)
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    unit = matrix.diagonal().rsqrt()
    apart = to_numpy((1 - (unit[:, None] * matrix * unit) ** 2).clamp_min(1e-12))
    bests = slopes.tolist()
    charged = []
    for left, right, distance, _ in linkage(squareform(apart, checks=False), "complete").tolist():
        lesser, greater = sorted([bests[int(left)], bests[int(right)]])
        bests.append(greater)
        charged.append(lesser + 0.5 * math.log(distance))
    top = sorted([*charged, bests[-1]], reverse=True)[:most]
    return Ceiling.flat(height + sum(top) - len(top) * top[-1], slopes.clamp_max(top[-1]))


def _factorisation(height: Tensor, root: Tensor, rest: Tensor, constant: float) -> Ceiling:
    """With S = ΦΦᵀ and any Θ ⪯ I / δ: log det S_TT ≤ −log det δΘ + Σ_{j ∈ T} (φⱼᵀΘφⱼ + log δ − 1).

    Θ inverts Σ xⱼ gⱼ gⱼᵀ, with its eigenvalues raised to δ, and is I / δ outside the span of G.
    Source: the dual of Nikolov's (2015) relaxation.
    """
    count, width = root.shape

    def plane(shares: Tensor) -> Plane:
        used = shares > 0
        values, vectors = torch.linalg.eigh(root[used].T * shares[used] @ root[used])
        # δ spreads all but the greatest eigenvalues evenly over the sensors that those leave.
        tails = torch.cat([values.new_zeros(1), values.clamp_min(0)]).cumsum(0).flip(0) + shares @ rest
        places = shares.sum().clamp_min(1) - torch.arange(len(tails), device=root.device)
        level = torch.where(places > 1e-6, tails / places, torch.inf).min()
        level = level.clamp_min(1e-12 * tails[0] + 1e-300)
        raised = values.clamp_min(level)
        whitening = vectors * raised.rsqrt()
        lengths = ((root[span] @ whitening).square_().sum(1) for span in spans(count, width, root.device))
        slopes = 0.5 * (joined(lengths, count) + rest / level + level.log() - 1) + constant
        return height + 0.5 * (raised / level).log().sum(), slopes

    # The product, the eigenvalues, and the passes over the sites that a step makes.
    return Ceiling(plane, 2 * count * width**2 + 12 * width**3 + 8000 * count)


class Scale:
    """The free parameter u of the linx bound, carried from one plane to the next."""

    value: Tensor | None = None


def _linx(height: Tensor, matrix: Tensor, constant: float, scale: Scale) -> Ceiling:
    """log det S_TT = ½ log det(S X S + u (I − X)) − ½ tr(I − X) log u at X = diag(1_T), which is concave in X.

    It holds for any u > 0. Each call takes one Newton step towards the best. Source: Anstreicher (2020).
    """
    squares = matrix.square().sum(1)

    def plane(shares: Tensor) -> Plane:
        if scale.value is None:
            rank = int(shares.sum().clamp(1, len(shares)))
            scale.value = torch.linalg.eigvalsh(matrix)[-rank] ** 2 * shares.mean().clamp_min(1e-3)
        # Squaring S squares its condition number. These limits keep that within float64's reach.
        shares = shares.clamp_max(0.995)
        level = scale.value.clamp_min(1e-7 * squares)
        spare = level * (1 - shares)
        factor = cholesky(torch.addmm(spare.diag(), matrix * shares, matrix))
        inverse = torch.cholesky_inverse(factor)
        slopes = 0.25 * ((inverse @ matrix * matrix).sum(0) - level * inverse.diagonal() + level.log())
        value = 0.5 * factor.diagonal().log().sum() - 0.25 * (1 - shares) @ level.log()
        trace = spare @ inverse.diagonal()
        step = (trace - (1 - shares).sum()) / (trace - spare @ inverse.square() @ spare).clamp_min(1e-3)
        scale.value = (scale.value * (-step.clamp(-1, 1)).exp()).clamp_min(1e-7 * squares.min())
        return height + value - slopes @ shares, slopes + constant

    return Ceiling(plane, 6 * len(matrix) ** 3)
