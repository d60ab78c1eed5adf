"""M = K W K, the weighted overlap of two sites' covariances with all the others, which the kriging variance needs."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sensorplace.core.support.memory import allocate, joined, require, spans
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.low_rank import LowRank


@dataclass(frozen=True)
class Overlap:
    """M = V G Vᵀ + diag(extra) on a pool of c sites, with p drift columns beside them.

    Attributes:
        vectors: (c, m) V.
        drift: (p, m) the rows of V that stand for the drift.
        metric: G, as (m, m) or as its (m,) diagonal.
        extra: (c,).
    """

    vectors: Tensor
    drift: Tensor
    metric: Tensor
    extra: Tensor | None = None

    def weighed(self, vectors: Tensor) -> Tensor:
        """Rows of V, times G."""
        return vectors * self.metric if self.metric.ndim == 1 else vectors @ self.metric

    @cached_property
    def diagonal(self) -> Tensor:
        blocks = (self.vectors[span] for span in spans(len(self.vectors), self.vectors.shape[1], self.vectors.device))
        diagonal = joined(((self.weighed(block) * block).sum(1) for block in blocks), len(self.vectors))
        return diagonal if self.extra is None else diagonal + self.extra


def over_all_sites(covariance: Covariance, pool: Tensor, weights: Tensor, drift: Tensor) -> Overlap:
    """For a small pool: M itself, summed in one pass. Costs O(nc²), and a bounded amount of memory."""
    strip = covariance.kept_strip(pool)
    terms = drift.shape[1]
    gram = weights.new_zeros(())
    for span in spans(covariance.n, len(pool) + covariance.width, covariance.device):
        block = torch.cat([drift[span].T, strip(span)])
        gram = gram + (block * weights[span]) @ block.T
    units = torch.eye(terms + len(pool), dtype=weights.dtype, device=weights.device)
    return Overlap(units[terms:], units[:terms], covariance.shard.total(gram))


@torch.no_grad()
def over_targets(
    covariance: Covariance, pool: Tensor, targets: Tensor, weights: Tensor, drift: Tensor, *, rough: bool = False
) -> Overlap:
    """V is the (c, m) covariance from the pool to the targets, and G the targets' (m,) weights."""
    what = f"The kriging variance of {len(pool):,} candidates on {len(targets):,} targets"
    require(8 * len(pool) * len(targets), weights.device, what, "Give Variance max_targets or max_candidates.")
    left = covariance.gather(pool)
    right = covariance.gather(targets)
    vectors = allocate((len(pool), len(targets)), weights.dtype, weights.device)
    between = covariance.roughly if rough else covariance.between
    is_symmetric = torch.equal(pool, targets)
    for span in spans(len(pool), len(targets) // 2, weights.device):
        columns = slice(span.start if is_symmetric else 0, None)
        block = between(tuple(part[span] for part in left), tuple(part[columns] for part in right))
        vectors[span, columns] = block
        if is_symmetric:
            vectors[columns, span] = block.T
    return Overlap(vectors, covariance.shard.take(drift, targets).T, weights)


def in_low_rank(covariance: LowRank, pool: Tensor, weights: Tensor, drift: Tensor) -> Overlap:
    """For K = ΦΦᵀ + D, with e = DW: M = Φ (ΦᵀWΦ) Φᵀ + eΦΦᵀ + ΦΦᵀe + eD. Works in 2r dimensions."""
    take = covariance.shard.take
    terms = drift.shape[1]
    root, residual, _ = covariance.gather(pool)
    gram = covariance.gram(weights, drift)
    own = residual * take(weights, pool)
    units = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    metric = torch.cat([torch.cat([gram, units], 1), torch.cat([units, 0 * units], 1)])
    vectors = torch.cat(
        [root.new_zeros(len(pool), terms), root, own[:, None] * take(drift, pool), own[:, None] * root], 1
    )
    return Overlap(vectors, torch.cat([units, 0 * units], 1)[:terms], metric, own * residual)
