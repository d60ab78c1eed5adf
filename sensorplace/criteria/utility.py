"""Entropy and utility together."""

from dataclasses import KW_ONLY, dataclass, field

import torch
from torch import Tensor

from sensorplace.core.support.checks import ArrayLike, add_up, per_site
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.entropy import UNIT_ENTROPY, Entropy
from sensorplace.criteria.measure import Measure, adapted
from sensorplace.criteria.predictive import PredictiveEntropy
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior


@dataclass(frozen=True, eq=False)
class EntropyUtility(Measure):
    """H · U: the readings' entropy above that of their noise alone, in nats, times the sum of their sites' utilities.

    The paper prefers design 1 if (H₁ − H₂) / (H₁ + H₂) > (U₂ − U₁) / (U₁ + U₂). For positive H and U that is
    H₁U₁ > H₂U₂. Measured above the noise, H is positive and the same in any units.
    Source: Fuentes, Chaudhuri and Holland, section 4.

    Args:
        utility: (n,) what a sensor at each site is worth, such as `network.exceedance` gives.
        entropy: `PredictiveEntropy`, or `Entropy` for the mean of an `Ensemble`'s members, which is much quicker.
    """

    utility: ArrayLike
    _: KW_ONLY
    entropy: Entropy | PredictiveEntropy = field(default_factory=PredictiveEntropy)

    name = "entropy-utility"
    label = "entropy and utility"
    takes_ensembles = True

    def __post_init__(self) -> None:
        if not isinstance(self.entropy, Entropy | PredictiveEntropy):
            raise SensorPlaceError(f"entropy must be Entropy() or PredictiveEntropy(), not {self.entropy!r}.")

    def score(self, model: Prior, sensors: Tensor) -> float:
        entropy = suited(adapted(self.entropy), model).score(model, sensors) - _floors(model)[sensors].sum()
        return float(entropy * self._utility(model)[sensors].sum())

    def shortlist_of(self, model: Prior, scope: Scope) -> Tensor:
        kept = adapted(self.entropy).shortlist_of(model, scope)
        if len(kept) == len(scope.pool):
            return kept
        # The entropy's shortlist knows nothing of utility, so a few rivals for each sensor join it by that.
        useful = self._utility(model)[scope.pool].topk(min(4 * scope.count, len(scope.pool))).indices
        return torch.cat([kept, scope.pool[useful]]).unique()

    def track(self, model: Prior, scope: Scope) -> Tracker:
        entropy = suited(adapted(self.entropy), model).track(model, scope)
        return Product(entropy, _floors(model), self._utility(model))

    def serial_part(self, model: Prior) -> str:
        return "A utility"

    def score_error(self, model: Prior, sensors: Tensor) -> float:
        error = adapted(self.entropy).score_error(model, sensors)
        return error * float(self._utility(model)[sensors].sum())

    def _utility(self, model: Prior) -> Tensor:
        utility = per_site(self.utility, len(model.sites), "The utility", model.device)
        if not utility.any():
            raise SensorPlaceError("The utility is 0 at every site, so all designs tie. Lower the limit, or widen it.")
        return utility


class Product(Tracker):
    """Tracks H · U, from a tracker of the entropy."""

    def __init__(self, tracker: Tracker, floors: Tensor, utilities: Tensor) -> None:
        self.tracker = tracker
        self.floors = floors
        self.utilities = utilities
        self.effort = tracker.effort
        # H and U of the sensors so far.
        self.entropy = floors.new_zeros(1)
        self.utility = floors.new_zeros(1)

    def gains(self, candidates: Tensor) -> Tensor:
        return self._change(self._above_noise(candidates), self.utilities[candidates])

    def block_gains(self, rows: Tensor) -> Tensor:
        return self._change(self.tracker.block_gains(rows) - self.floors[rows].sum(1), self.utilities[rows].sum(1))

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        entropy = self.tracker.swaps(leaving, entering) - self.floors[entering] + self.floors[leaving]
        return self._change(entropy, self.utilities[entering] - self.utilities[leaving])

    def add(self, site: int) -> None:
        self._count(site, 1)
        self.tracker.add(site)

    def remove(self, site: int) -> None:
        self.tracker.remove(site)
        self._count(site, -1)

    def _count(self, site: int, sign: int) -> None:
        self.entropy += sign * self._above_noise(torch.tensor([site], device=self.floors.device))
        self.utility += sign * self.utilities[site]

    def _above_noise(self, candidates: Tensor) -> Tensor:
        return self.tracker.gains(candidates) - self.floors[candidates]

    def _change(self, entropy: Tensor, utility: Tensor) -> Tensor:
        return entropy * (self.utility + utility) + self.entropy * utility


def _floors(model: Prior) -> Tensor:
    """(n,) the entropy of each reading's noise."""
    return add_up(0.5 * weight * member.stable_noise.log() for weight, member in model.members) + UNIT_ENTROPY
