"""Any criterion on an `Ensemble`: the weighted mean over its members."""

from dataclasses import dataclass

from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.criteria.base import Criterion, Scope, Tracker, Wrapper
from sensorplace.criteria.bounds.ceilings import Relaxation, summed
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.prior import Prior

# The most members × sites for which a bound is still cheap.
_BOUND_SIZE = 2**21


@dataclass(frozen=True)
class Averaged(Wrapper):
    """Σ wₘ score(model m). Source: Romary, Malherbe and de Fouquet (2014), equations 10 and 11."""

    def score(self, model: Ensemble, sensors: Tensor) -> float:
        return sum(weight * self.criterion.score(member, sensors) for weight, member in model.members)

    def shortlist_of(self, model: Ensemble, scope: Scope) -> Tensor:
        return self.criterion.shortlist_of(max(model.members, key=lambda pair: pair[0])[1], scope)

    def track(self, model: Ensemble, scope: Scope) -> Tracker:
        return Weighted([(weight, self.criterion.track(member, scope)) for weight, member in model.members])

    def relaxation(self, model: Ensemble, pool: Tensor, good: Tensor) -> Relaxation | None:
        if len(model.members) * len(model.sites) > _BOUND_SIZE:
            return None
        parts = []
        for weight, member in model.members:
            if (part := self.criterion.relaxation(member, pool, good)) is None:
                return None
            parts.append((weight, part))
        return summed(parts)


def suited(criterion: Criterion, model: Prior) -> Criterion:
    """The criterion in the form that takes this model."""
    return Averaged(criterion) if isinstance(model, Ensemble) and not criterion.takes_ensembles else criterion


class Weighted(Tracker):
    """A sum of trackers, with positive weights."""

    def __init__(self, parts: list[tuple[float, Tracker]]) -> None:
        self.parts = parts
        self.submodular = all(part.submodular for _, part in parts)
        self.effort = sum(part.effort for _, part in parts)

    def gains(self, candidates: Tensor) -> Tensor:
        return add_up(weight * part.gains(candidates) for weight, part in self.parts)

    def block_gains(self, rows: Tensor) -> Tensor:
        return add_up(weight * part.block_gains(rows) for weight, part in self.parts)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        return add_up(weight * part.swaps(leaving, entering) for weight, part in self.parts)

    def add(self, site: int) -> None:
        for _, part in self.parts:
            part.add(site)

    def remove(self, site: int) -> None:
        for _, part in self.parts:
            part.remove(site)
