"""The entropy of the readings when the covariance itself is uncertain."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.support.checks import as_count
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.entropy import Entropy, note_unused_drift
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.predictive_tracker import Draws, Mixture
from sensorplace.models.prior import Prior
from sensorplace.notes import Note

# Up to this many sites, each draw is of the whole field, and so is the same for every design.
_WHOLE_FIELD = 1024
# Each member has at least this many draws, so that its spread can be measured.
_LEAST_SHARE = 8


@dataclass(frozen=True, kw_only=True)
class PredictiveEntropy(Measure):
    """H(y_A) in nats, for the mixture g = Σ wₘ pₘ of an `Ensemble`'s members. It depends on the field's units.

        H = Σ wₘ H(pₘ) + Σ wₘ E_{y ~ pₘ} log(pₘ(y) / g(y))

    The first sum is exact. The second, what the readings tell of the member, lies between 0 and log M, and is
    estimated from a fixed share of the draws for each member. A lone `Model` gives its entropy.
    A pick costs O(M · draws · n). Source: Fuentes, Chaudhuri and Holland, section 3.2.

    Args:
        draws: how many in all.
        seed: which draws. The same seed compares designs on the same random numbers.
    """

    draws: int = 2048
    seed: int = 0

    name = "predictive-entropy"
    label = "predictive entropy"
    unit = "nats"
    takes_ensembles = True

    def __post_init__(self) -> None:
        as_count(self.draws, "draws", 2)
        as_count(self.seed, "seed")

    def score(self, model: Prior, sensors: Tensor) -> float:
        exact = suited(Entropy(), model).score(model, sensors)
        if len(model.members) == 1 or not len(sensors):
            return exact
        draws = self._draws(model, sensors)
        return exact + float(draws.weights @ draws.surprises(sensors))

    def shortlist_of(self, model: Prior, scope: Scope) -> Tensor:
        wanted = max(_WHOLE_FIELD, 4 * scope.count)
        if len(model.members) == 1 or len(scope.pool) <= wanted:
            return scope.pool
        text = f"The search ran on a shortlist of {wanted:,} of the {len(scope.pool):,} candidates."
        scope.notes.append(Note(text, "approximation"))
        variance = (model.prior_variance + model.noise)[scope.pool]
        # A tenth of the places go anywhere, so that constraints can be met where the field is quiet.
        importance = torch.zeros_like(model.mean).index_copy_(0, scope.pool, variance + 0.1 * variance.mean())
        return draw(model.sites, importance, wanted, scope.seed + 1)[0]

    def serial_part(self, model: Prior) -> str | None:
        return "Predictive entropy" if len(model.members) > 1 else None

    def track(self, model: Prior, scope: Scope) -> Tracker:
        if len(model.members) == 1:
            return suited(Entropy(), model).track(model, scope)
        note_unused_drift(model.members[0][1], scope)
        if len(model.sites) > _WHOLE_FIELD:
            text = (
                f"On over {_WHOLE_FIELD:,} sites the gains and the value come from separate draws, "
                "so they agree only within the Monte Carlo error."
            )
            scope.notes.append(Note(text, "approximation"))
        return Mixture(self._draws(model, scope.pool), scope.pool)

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        return Entropy().design_notes(gains, priced)

    def score_error(self, model: Prior, sensors: Tensor) -> float:
        if len(model.members) == 1 or not len(sensors):
            return 0.0
        draws = self._draws(model, sensors)
        parts = zip(model.members, draws.surprises(sensors).split(draws.shares), strict=True)
        return math.sqrt(sum(weight**2 * float(part.var()) / len(part) for (weight, _), part in parts))

    def _draws(self, model: Prior, sites: Tensor) -> Draws:
        shares = [max(math.ceil(weight * self.draws), _LEAST_SHARE) for weight, _ in model.members]
        if len(model.sites) > _WHOLE_FIELD:
            return Draws.of(model, sites.sort().values, shares, self.seed)
        return Draws.of(model, model.sites.numbers, shares, self.seed, keep=True)
