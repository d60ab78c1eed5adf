"""Any criterion on an `Ensemble`: the weighted mean over its members."""

from dataclasses import dataclass

from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.batched import Batched, losses, swap_table
from sensorplace.criteria.bounds.ceilings import Relaxation, summed
from sensorplace.criteria.measure import Measure, Wrapper
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.prior import Prior

# The most members × sites for which a bound takes only seconds: twenty winds over a mesh of 100,000 points.
_BOUND_SIZE = 2**21


@dataclass(frozen=True)
class Averaged(Wrapper):
    """Σ wₘ score(model m). Source: Romary, Malherbe and de Fouquet (2014), equations 10 and 11."""

    def score(self, model: Prior, sensors: Tensor) -> float:
        return sum(weight * self.criterion.score(member, sensors) for weight, member in model.members)

    def track(self, model: Prior, scope: Scope) -> Tracker:
        return Weighted([(weight, self.criterion.track(member, scope)) for weight, member in model.members])

    def serial_part(self, model: Prior) -> str | None:
        parts = (self.criterion.serial_part(member) for _, member in model.members)
        return next(filter(None, parts), None)

    def shortlist_of(self, model: Prior, scope: Scope) -> Tensor:
        _, likeliest = max(model.members, key=lambda pair: pair[0])
        return self.criterion.shortlist_of(likeliest, scope)

    def gain_limits(self, model: Prior) -> Tensor | None:
        parts = []
        for weight, member in model.members:
            limits = self.criterion.gain_limits(member)
            if limits is None:
                return None
            parts.append(weight * limits)
        return add_up(parts)

    def stand_ins(self, model: Prior) -> list[Measure]:
        _, first = model.members[0]
        return [Averaged(stand_in) for stand_in in self.criterion.stand_ins(first)]

    def relaxation(self, model: Prior, pool: Tensor, good: Tensor) -> Relaxation | None:
        if len(model.members) * len(model.sites) > _BOUND_SIZE:
            return None
        parts = []
        for weight, member in model.members:
            part = self.criterion.relaxation(member, pool, good)
            if part is None:
                return None
            parts.append((weight, part))
        return summed(parts)


def suited(criterion: Measure, model: Prior) -> Measure:
    """The criterion in the form that takes this model."""
    if isinstance(model, Ensemble) and not criterion.takes_ensembles:
        return Averaged(criterion)
    return criterion


class Weighted(Batched):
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

    def losses(self, sensors: Tensor) -> Tensor:
        return add_up(weight * losses(part, sensors) for weight, part in self.parts)

    def swap_table(self, sensors: Tensor, entering: Tensor) -> Tensor:
        return add_up(weight * swap_table(part, sensors, entering) for weight, part in self.parts)

    def add(self, site: int) -> None:
        for _, part in self.parts:
            part.add(site)

    def remove(self, site: int) -> None:
        for _, part in self.parts:
            part.remove(site)
