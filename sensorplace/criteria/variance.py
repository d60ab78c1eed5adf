"""The mean kriging variance, of the field or of some goals."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from sensorplace.core.sampling import draw, weighted_mean
from sensorplace.core.support.checks import ArrayLike, as_count
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.bounds import variance as variance_bounds
from sensorplace.criteria.bounds.ceilings import Relaxation
from sensorplace.criteria.goals import Goals, as_goals, fingerprint, has_quick_products
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.variance_tracker import Reduction
from sensorplace.errors import SensorPlaceError
from sensorplace.models.covariance import overlap
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.model import Model
from sensorplace.notes import Note

# A pool up to this size has its exact overlap summed in one pass, however many sites there are.
_FEW = 256
# How many targets stand for a large mesh: enough for each sensor's own neighbourhood, within a block of 512 MB.
_FEWEST_TARGETS = 2048
_TARGETS_PER_SENSOR = 64
_MOST_TARGETS = 8192
# Up to this many candidates × targets nothing is sampled: a mesh of 5,800 points, in 256 MB.
_EXACT_ENTRIES = 2**25
# Up to this many sites × rank, a low-rank covariance is searched exactly, at one pass over its root for each sensor.
_THIN_ENTRIES = 2**23
# The share of a shortlist that is drawn evenly, so that constraints can be met where the field is quiet.
_ANYWHERE = 0.1
# A score from a shared overlap is a difference of large sums. It is used only if it keeps this many digits.
_DIGITS = 9


@dataclass(frozen=True, kw_only=True)
class Variance(Measure):
    """Σ wᵢ Var(fᵢ | y_A) / Σ wᵢ, the weighted mean kriging variance of the noise-free field. Lower is better.

    A site's gain is Σᵢ wᵢ R²ᵢⱼ / (Rⱼⱼ + noiseⱼ), for the conditional covariance R, the drift's uncertainty
    included. The score is infinite until the sensors determine the drift.
    Source: Romary, Malherbe and de Fouquet (2014), equations 3 and 9.

    A large problem is searched on a shortlist of candidates, and on targets i drawn in proportion to
    weight × variance. A design's value and gains are exact, unless goals cover more sites than there are targets.

    Args:
        goals: (q, n) linear quantities of the field, such as a region's mean. The score is then the mean over the
            rows g of Var(g · f | y_A), so scale each row by how much it matters.
        exact: search every candidate on every target, at any size. By default, only where that is quick.
        max_targets: how many targets to draw. By default 2,048, or 64 for each sensor if that is more.
        max_candidates: how many candidates to shortlist. By default as many as there are targets.
    """

    goals: ArrayLike | None = field(default=None, compare=False, repr=False)
    exact: bool = False
    max_targets: int | None = None
    max_candidates: int | None = None
    _fingerprint: str | None = field(default=None, init=False, repr=False)

    name = "variance"
    label = "mean kriging variance"
    is_variance = True
    lower_is_better = True

    def __post_init__(self) -> None:
        for name in "max_targets", "max_candidates":
            if getattr(self, name) is not None:
                as_count(getattr(self, name), name, 1)
        if self.goals is not None:
            goals = as_goals(self.goals)
            object.__setattr__(self, "goals", goals)
            object.__setattr__(self, "_fingerprint", fingerprint(goals))
            object.__setattr__(self, "has_goals", True)
            object.__setattr__(self, "label", "mean variance of the goals")

    def score(self, model: Model, sensors: Tensor) -> float:
        goals = self._goals(model)
        if goals is not None:
            left = goals.variances_given(model, sensors)
            return math.inf if left is None else float(left.mean())
        left = model.variance_given(sensors)
        return math.inf if left is None else float(weighted_mean(model.sites, left))

    def track(self, model: Model, scope: Scope) -> Tracker:
        pool = model.sites.join(scope.pool)
        goals = self._goals(model)
        if goals is None:
            return _tracker(model, pool, self._overlap(model, pool, scope))
        scope.notes.extend(goals.notes)
        rough = bool(goals.notes) and len(pool) > max(_FEW, scope.count)
        return _tracker(model, pool, goals.overlap(model, pool, rough))

    def serial_part(self, model: Model) -> None:
        return None

    def shortlist_of(self, model: Model, scope: Scope) -> Tensor:
        sites = model.sites
        wanted = self.max_candidates or self._targets(scope)
        size = sites.count_of(scope.pool)
        if size <= wanted or self._is_exact(model, size, scope):
            return scope.pool
        rows = sites.local_rows(scope.pool)
        importance = torch.zeros_like(model.prior_variance)
        for share, part in self._promise(model, rows):
            importance[rows] += share * part / sites.total(part.sum()).clamp_min(1e-300)
        text = f"The search ran on a shortlist of {wanted:,} of the {size:,} candidates."
        scope.notes.append(Note(text, "approximation"))
        drawn, _ = draw(sites, importance, wanted, scope.seed + 1)
        return sites.shard.own(drawn)

    def among(self, sites: Tensor) -> Measure:
        if self.goals is not None:
            return self
        return SharedPass(self, sites)

    def relaxation(self, model: Model, pool: Tensor, good: Tensor) -> Relaxation | None:
        goals = self._goals(model)
        if goals is not None:
            return variance_bounds.relax_goals(model, pool, goals)
        return variance_bounds.relax(model, pool, good)

    def goals_under(self, model: Model) -> Goals:
        """The goals under one model, worked out once."""
        goals = self.goals
        assert goals is not None
        most = self.max_targets
        if self.exact:
            most = None
        elif not most and not has_quick_products(model.covariance) and model.sites.count**2 > _EXACT_ENTRIES:
            most = _FEWEST_TARGETS
        return model.cached(("goals", self._fingerprint, most), lambda: Goals.of(model, goals, most))

    def _goals(self, model: Model) -> Goals | None:
        """The same, refused if one of them is certain; None for the whole field."""
        if self._fingerprint is None:
            return None
        goals = self.goals_under(model)
        if not goals.varies.all():
            raise SensorPlaceError(
                f"Goal {int((~goals.varies).nonzero()[0])} never varies under this model, so no sensor can tell of it: "
                "its weights are all 0, or lie where the field is constant, or cancel. Leave it out."
            )
        return goals

    def _promise(self, model: Model, rows: Tensor) -> list[tuple[float, Tensor]]:
        """Reasons to shortlist each of some rows, and the share of the places that goes by each."""
        sites = model.sites
        varying = (sites.weights * model.prior_variance)[rows]
        if not sites.total(varying.sum()):
            # The candidates measure another field than the one that is to be rebuilt.
            varying = model.prior_variance[rows]
        anywhere = _ANYWHERE, torch.ones_like(varying)
        goals = self._goals(model)
        if goals is None:
            return [(1 - _ANYWHERE, varying), anywhere]
        # The best sensor for a goal is mostly in it, but may be wherever the field that reaches it is strong.
        terms = goals.weights.abs() * sites.take(model.prior_variance, goals.support).sqrt()[:, None]
        parts = (terms / terms.sum(0).clamp_min(1e-300)).sum(1)
        within = torch.zeros_like(model.prior_variance)
        within[sites.local_rows(goals.support)] = parts[torch.isin(goals.support, sites.numbers)]
        half = (1 - _ANYWHERE) / 2
        return [(half, within[rows]), (half, varying), anywhere]

    def _targets(self, scope: Scope) -> int:
        return self.max_targets or min(max(_FEWEST_TARGETS, _TARGETS_PER_SENSOR * scope.count), _MOST_TARGETS)

    def _is_exact(self, model: Model, size: int, scope: Scope) -> bool:
        """Whether to search every one of so many candidates, on every target."""
        if self.exact or self.max_targets or self.max_candidates:
            return self.exact
        if isinstance(model.covariance, Dense) or self._is_thin(model):
            return True
        goals = self._goals(model)
        if goals is None:
            entries = size * model.sites.count
        else:
            entries = size * len(goals.support)
            # Each sensor's row of the covariance costs a pass over the candidates, however few the targets.
            if size * model.covariance.width > _THIN_ENTRIES:
                return False
        # Sampling is not worth its error unless it saves three quarters of the work.
        return entries <= max(4 * self._targets(scope) ** 2, _EXACT_ENTRIES)

    def _is_thin(self, model: Model) -> bool:
        """Whether the covariance's rank is so low that exact work in its dimensions is quick."""
        n = model.sites.count
        rank = model.covariance.width
        if not isinstance(model.covariance, LowRank) or 4 * rank > n:
            return False
        return self.exact or n * rank <= _THIN_ENTRIES

    def _overlap(self, model: Model, pool: Tensor, scope: Scope) -> overlap.Overlap:
        covariance = model.covariance
        sites = model.sites
        drift = model.drift_basis
        weights = _shares(model)
        if len(pool) <= max(_FEW, scope.count):
            return overlap.over_all_sites(covariance, pool, weights, drift)
        if not self._is_exact(model, len(pool), scope) and sites.count > self._targets(scope):
            return self._sampled_overlap(model, pool, scope)
        if isinstance(covariance, Dense):
            rows = covariance.rows(pool) if len(pool) < sites.count else covariance.matrix
            return overlap.Overlap(rows, drift.T, weights)
        if isinstance(covariance, LowRank) and self._is_thin(model):
            return overlap.in_low_rank(covariance, pool, weights, drift)
        everything = torch.arange(sites.count, device=model.device)
        return overlap.over_targets(covariance, pool, everything, sites.join(weights), drift)

    def _sampled_overlap(self, model: Model, pool: Tensor, scope: Scope) -> overlap.Overlap:
        sites = model.sites
        weights = _shares(model)
        variance = model.prior_variance
        if model.drift is not None:
            # Where the drift is unknown, a site that never varies about it is uncertain all the same.
            variance = variance + weighted_mean(sites, variance)
        targets, chances = draw(sites, weights * variance, self._targets(scope), scope.seed)
        text = (
            f"The search ranked candidates on {len(targets):,} of the {sites.count:,} sites, drawn in proportion "
            "to weight × variance. The value and the gains are exact."
        )
        scope.notes.append(Note(text, "approximation"))
        raised = sites.take(weights, targets) / chances
        return overlap.over_targets(model.covariance, pool, targets, raised, model.drift_basis, rough=True)


class SharedPass(Measure):
    """The field's variance for the subsets of a few sites, all from one pass over the field.

    Readings at A remove tr(S̃⁻¹ M_AA) of the prior's variance, for the overlap M of the few sites.
    """

    name = Variance.name
    is_variance = True
    lower_is_better = True

    def __init__(self, variance: Variance, sites: Tensor) -> None:
        self.variance = variance
        self.sites = sites.unique()
        self._passes: dict[Model, tuple[overlap.Overlap, Tensor]] = {}

    def score(self, model: Model, sensors: Tensor) -> float:
        whole, noisy = self._pass(model)
        rows = torch.searchsorted(self.sites, sensors)
        kriging = Kriging(noisy[rows][:, rows], model.sites.take(model.drift_basis, sensors))
        if not kriging.determined:
            return math.inf
        units = torch.cat([whole.drift, whole.vectors[rows]])
        terms = kriging.solve(units) * whole.weighed(units)
        prior = weighted_mean(model.sites, model.prior_variance)
        left = prior - terms.sum()
        if 1e-15 * (prior + terms.abs().sum()) > 10**-_DIGITS * left:
            return self.variance.score(model, sensors)
        return float(left)

    def track(self, model: Model, scope: Scope) -> Tracker:
        pool = model.sites.join(scope.pool)
        whole, _ = self._pass(model)
        vectors = whole.vectors[torch.searchsorted(self.sites, pool)]
        return _tracker(model, pool, overlap.Overlap(vectors, whole.drift, whole.metric))

    def _pass(self, model: Model) -> tuple[overlap.Overlap, Tensor]:
        """The few sites' overlap, and their noisy covariance."""
        if model not in self._passes:
            whole = overlap.over_all_sites(model.covariance, self.sites, _shares(model), model.drift_basis)
            self._passes[model] = whole, model.sensor_system(self.sites)[0]
        return self._passes[model]


def _shares(model: Model) -> Tensor:
    """(n,) the sites' weights, with a sum of 1."""
    weights = model.sites.weights
    return weights / model.sites.total(weights.sum())


def _tracker(model: Model, pool: Tensor, overlaps: overlap.Overlap) -> Reduction:
    is_everything = model.sites.is_whole and len(pool) == model.sites.count
    within = None if is_everything else pool
    ridge = 0.0 if model.drift is None else model.drift_ridge
    return Reduction(model.covariance, model.stable_noise, within, model.drift_basis, ridge, overlaps)
