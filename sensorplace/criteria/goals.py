"""Goals: linear quantities g · f of the field, whose variance is to be small in place of the field's own."""

import hashlib
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.support.checks import ArrayLike, as_finite, to_numpy
from sensorplace.core.support.memory import spans
from sensorplace.errors import SensorPlaceError
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.covariance.overlap import Overlap
from sensorplace.models.model import Model
from sensorplace.notes import Note

# A goal whose variance is below this share of what it would be if its terms never cancelled is round-off.
_CONSTANT = 1e-13


def as_goals(goals: ArrayLike) -> Tensor:
    """(q, n) checked goals, from one or several."""
    rows = torch.atleast_2d(as_finite(goals, "goals"))
    if rows.ndim != 2 or not rows.numel():
        raise SensorPlaceError(f"goals must have the shape (q, n), a row for each, not {tuple(rows.shape)}.")
    return rows


def fingerprint(goals: Tensor) -> str:
    """What tells one table of goals from another, in comparisons and caches."""
    digest = hashlib.sha1(to_numpy(goals.contiguous()).data, usedforsecurity=False)
    return f"{len(goals)}:{digest.hexdigest()}"


@dataclass(frozen=True)
class Goals:
    """q goals under one model, as weights on the s sites that they cover, or on a sample of those.

    Attributes:
        support: (s,) those sites, the same in every process.
        weights: (s, q).
        variances: (q,) g K gᵀ, before any reading and without the drift's.
        drift: (p, q) what each term of the drift adds to each goal.
        varies: (q,) whether each goal is uncertain at all.
        notes: that the support is a sample, if it is.
    """

    support: Tensor
    weights: Tensor
    variances: Tensor
    drift: Tensor
    varies: Tensor
    notes: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, goals: Tensor, most: int | None) -> "Goals":
        """Goals that cover over `most` sites are summed over so many, drawn in proportion to |g| × deviation.

        Costs O(s²) entries of the covariance, or O(sr) for a low rank.
        """
        sites = model.sites
        goals = _for_sites(goals, model)
        deviation = model.prior_variance.clamp_min(0).sqrt()
        terms = goals.abs() * deviation
        greatest = sites.total(terms.sum(1))
        importance = (terms / greatest.clamp_min(1e-300)[:, None]).sum(0)
        covered = sites.count_of(importance.nonzero())
        count = covered if most is None else min(covered, most)
        support, chances = draw(sites, importance, count, 0)
        weights = sites.take(goals.T, support) / chances[:, None]
        variances = _variances(model.covariance, support, weights)
        drift = sites.total(goals @ model.drift_basis).T
        trending = drift.square().sum(0) > _CONSTANT * sites.total(goals.abs().sum(1)) ** 2
        notes = []
        if count < covered:
            text = (
                f"The goals cover {covered:,} sites, and were summed over {count:,} of them, drawn in proportion to "
                "their part in each. So the value and the gains are estimates."
            )
            notes.append(Note(text, "approximation"))
        return cls(support, weights, variances, drift, trending | (variances > _CONSTANT * greatest**2), tuple(notes))

    def variances_given(self, model: Model, sensors: Tensor) -> Tensor | None:
        """(q,) Var(g · f | y); None if the sensors do not determine the drift."""
        kriging = Kriging(*model.sensor_system(sensors))
        if not kriging.determined:
            return None
        cross = torch.cat([self.drift, self.covariances(model, sensors)])
        return (self.variances - kriging.explained(cross)).clamp_min(0)

    def overlap(self, model: Model, pool: Tensor, rough: bool = False) -> Overlap:
        """The overlap whose targets are the goals, each of the same weight."""
        shares = torch.full_like(self.variances, 1 / len(self.variances))
        return Overlap(self.covariances(model, pool, rough), self.drift, shares)

    def covariances(self, model: Model, sites: Tensor, rough: bool = False) -> Tensor:
        """(c, q) K Gᵀ at some sites. With `rough`, to seven digits."""
        return _times(model.covariance, sites, self.support, self.weights, rough)


def has_quick_products(covariance: Covariance) -> bool:
    """Whether K Gᵀ costs no more than a few passes over what the covariance holds, however wide the goals are."""
    return isinstance(covariance, Dense | LowRank)


def _for_sites(goals: Tensor, model: Model) -> Tensor:
    """The goals on the model's device, with no part in any sites that were added after those they were made for."""
    goals = goals.to(model.device)
    missing = len(model.sites) - goals.shape[1]
    if missing < 0 or (model.sites.ids[goals.shape[1] :] >= 0).any():
        raise SensorPlaceError(
            f"Each goal must have a weight for each of the {len(model.sites):,} sites, not {goals.shape[1]:,}."
        )
    return torch.nn.functional.pad(goals, (0, missing))


def _variances(covariance: Covariance, support: Tensor, weights: Tensor) -> Tensor:
    """(q,) the diagonal of WᵀKW. K is symmetric, so only the blocks on and above its diagonal are worked out."""
    if has_quick_products(covariance):
        return (weights * _times(covariance, support, support, weights)).sum(0)
    features = covariance.gather(support)
    variances = weights.new_zeros(weights.shape[1])
    for span in spans(len(support), len(support), support.device):
        onwards = slice(span.start, None)
        with torch.no_grad():
            block = covariance.between(_rows(features, span), _rows(features, onwards))
        size = len(block)
        block[:, size:] *= 2
        variances += (weights[span] * (block @ weights[onwards])).sum(0)
    return variances


@torch.no_grad()
def _times(covariance: Covariance, sites: Tensor, support: Tensor, weights: Tensor, rough: bool = False) -> Tensor:
    """(c, q) K[sites, support] @ weights, block by block."""
    product = weights.new_zeros(len(sites), weights.shape[1])
    if not len(support):
        return product
    if isinstance(covariance, LowRank):
        return _low_rank_times(covariance, sites, support, weights)
    between = covariance.roughly if rough else covariance.between
    right = covariance.gather(support)
    for span in spans(len(sites), len(support) + covariance.width, sites.device):
        product[span] = between(covariance.gather(sites[span]), right) @ weights
    return product


def _low_rank_times(covariance: LowRank, sites: Tensor, support: Tensor, weights: Tensor) -> Tensor:
    """Φ (ΦᵀW) + DW."""
    loadings = weights.new_zeros(covariance.width, weights.shape[1])
    for span in spans(len(support), covariance.width, sites.device):
        root = covariance.gather(support[span])[0]
        loadings += root.T @ weights[span]
    product = weights.new_empty(len(sites), weights.shape[1])
    for span in spans(len(sites), covariance.width, sites.device):
        root, residual, numbers = covariance.gather(sites[span])
        places = torch.searchsorted(support, numbers).clamp_max(len(support) - 1)
        own = residual * (support[places] == numbers)
        product[span] = root @ loadings + own[:, None] * weights[places]
    return product


def _rows(features: tuple[Tensor, ...], span: slice) -> tuple[Tensor, ...]:
    return tuple(part[span] for part in features)
