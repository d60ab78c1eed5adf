"""The mean kriging variance."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sampling import draw, weighted_mean
from sensorplace.core.support.checks import as_count
from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.criteria.bounds import variance as variance_bounds
from sensorplace.criteria.bounds.ceilings import Relaxation
from sensorplace.criteria.variance_tracker import Reduction
from sensorplace.models.covariance import overlap
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.model import Model

# A pool up to this size has its exact overlap summed in one pass, however many sites there are.
_FEW = 256


@dataclass(frozen=True, kw_only=True)
class Variance(Criterion):
    """Σ wᵢ Var(fᵢ | y_A) / Σ wᵢ, the weighted mean kriging variance of the noise-free field. Lower is better.

    A site's gain is Σᵢ wᵢ R²ᵢⱼ / (Rⱼⱼ + noiseⱼ), for the conditional covariance R, the drift's uncertainty
    included. The score is infinite until the sensors determine the drift.
    Source: Romary, Malherbe and de Fouquet (2014), equations 3 and 9.

    A large problem is searched on a shortlist of candidates, and on targets i drawn in proportion to
    weight × variance. A design's value and gains are always exact.

    Args:
        exact: search every candidate on every target, at any size. By default, only where that is quick.
        max_targets: how many targets to draw. By default 2,048, or 64 for each sensor if that is more.
        max_candidates: how many candidates to shortlist. By default as many as there are targets.
    """

    exact: bool = False
    max_targets: int | None = None
    max_candidates: int | None = None

    name = "variance"
    label = "mean kriging variance"
    is_variance = True
    lower_is_better = True

    def __post_init__(self) -> None:
        for name in "max_targets", "max_candidates":
            if getattr(self, name) is not None:
                as_count(getattr(self, name), name, 1)

    def score(self, model: Model, sensors: Tensor) -> float:
        left = model.variance_given(sensors)
        if left is None:
            return math.inf
        return float(weighted_mean(model.sites, left))

    def shortlist_of(self, model: Model, scope: Scope) -> Tensor:
        shard, wanted = model.sites.shard, self.max_candidates or self._targets(scope)
        size = shard.size(scope.pool)
        if size <= wanted or self._is_exact(model, size, scope):
            return scope.pool
        # Most places go where the variance is. The rest go anywhere, so that constraints can still be met.
        rows, importance = shard.local(scope.pool), torch.zeros_like(model.prior_variance)
        varying = (model.sites.weights * model.prior_variance)[rows]
        if not shard.total(varying.sum()):
            # The candidates measure another field than the one that is to be rebuilt.
            varying = model.prior_variance[rows]
        for share, part in (0.9, varying), (0.1, torch.ones_like(varying)):
            importance[rows] += share * part / shard.total(part.sum()).clamp_min(1e-300)
        scope.notes.append(f"The search ran on a shortlist of {wanted:,} of the {size:,} candidates.")
        return shard.own(draw(model.sites, importance, wanted, scope.seed + 1)[0])

    def track(self, model: Model, scope: Scope) -> Tracker:
        shard = model.sites.shard
        pool = shard.join(scope.pool)
        within = None if shard.whole and len(pool) == shard.count else pool
        ridge = model.drift_ridge if model.drift is not None else 0.0
        return Reduction(
            model.covariance, model.stable_noise, within, model.drift_basis, ridge, self._overlap(model, pool, scope)
        )

    def relaxation(self, model: Model, pool: Tensor, good: Tensor) -> Relaxation | None:
        return variance_bounds.relax(model, pool, good)

    def _targets(self, scope: Scope) -> int:
        return self.max_targets or min(max(2048, 64 * scope.count), 8192)

    def _is_exact(self, model: Model, size: int, scope: Scope) -> bool:
        """Whether to work on every target, for a pool of that size."""
        if self.exact or self.max_targets or self.max_candidates:
            return self.exact
        if isinstance(model.covariance, Dense) or self._is_thin(model):
            return True
        return size * model.sites.count <= max(4 * self._targets(scope) ** 2, 2**25)

    def _is_thin(self, model: Model) -> bool:
        """Whether the covariance's rank is so low that exact work in its dimensions is quick."""
        n, rank = model.sites.count, model.covariance.width
        return isinstance(model.covariance, LowRank) and 4 * rank <= n and (self.exact or n * rank <= 2**23)

    def _overlap(self, model: Model, pool: Tensor, scope: Scope) -> overlap.Overlap:
        covariance, shard, drift = model.covariance, model.sites.shard, model.drift_basis
        weights = model.sites.weights / shard.total(model.sites.weights.sum())
        if len(pool) <= max(_FEW, scope.count):
            return overlap.over_all_sites(covariance, pool, weights, drift)
        if self._is_exact(model, len(pool), scope) or shard.count <= self._targets(scope):
            if isinstance(covariance, Dense):
                return overlap.Overlap(
                    covariance.rows(pool) if len(pool) < shard.count else covariance.matrix, drift.T, weights
                )
            if isinstance(covariance, LowRank) and self._is_thin(model):
                return overlap.in_low_rank(covariance, pool, weights, drift)
            everything = torch.arange(shard.count, device=model.device)
            return overlap.over_targets(covariance, pool, everything, shard.join(weights), drift)
        # Where the drift is unknown, a site that never varies about it is uncertain all the same.
        floor = weighted_mean(model.sites, model.prior_variance) if drift.shape[1] else 0.0
        targets, chances = draw(model.sites, weights * (model.prior_variance + floor), self._targets(scope), scope.seed)
        scope.notes.append(
            f"The search ranked candidates on {len(targets):,} of the {shard.count:,} sites, drawn in proportion "
            "to weight × variance. The value and the gains are exact."
        )
        return overlap.over_targets(
            covariance, pool, targets, shard.take(weights, targets) / chances, drift, rough=True
        )
