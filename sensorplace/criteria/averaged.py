"""Any criterion on an `Ensemble`: the weighted mean over its members."""

from dataclasses import dataclass

from torch import Tensor

from sensorplace.arrays import add_up
from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.ensemble import Ensemble


@dataclass(frozen=True)
class Averaged(Criterion):
    """Σ wₘ score(model m). Source: Romary, Malherbe and de Fouquet (2014), equations 10 and 11."""

    criterion: Criterion

    takes_ensembles = True

    @property
    def name(self) -> str:
        return self.criterion.name

    @property
    def lower_is_better(self) -> bool:  # type: ignore[override]
        return self.criterion.lower_is_better

    def score(self, model: Ensemble, sensors: Tensor) -> float:
        return sum(weight * self.criterion.score(member, sensors) for weight, member in model._members)

    def shortlist(self, model: Ensemble, scope: Scope) -> Tensor:
        return self.criterion.shortlist(max(model._members, key=lambda pair: pair[0])[1], scope)

    def remarks(self, gains: Tensor, priced: bool) -> list[str]:
        return self.criterion.remarks(gains, priced)

    def track(self, model: Ensemble, scope: Scope) -> Tracker:
        return Weighted([(weight, self.criterion.track(member, scope)) for weight, member in model._members])


class Weighted(Tracker):
    """A sum of trackers, with positive weights."""

    def __init__(self, parts: list[tuple[float, Tracker]]) -> None:
        self.parts = parts
        self.submodular = all(part.submodular for _, part in parts)
        self.effort = sum(part.effort for _, part in parts)

    def gains(self, candidates: Tensor) -> Tensor:
        return add_up(weight * part.gains(candidates) for weight, part in self.parts)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        return add_up(weight * part.swaps(leaving, entering) for weight, part in self.parts)

    def add(self, site: int) -> None:
        for _, part in self.parts:
            part.add(site)

    def remove(self, site: int) -> None:
        for _, part in self.parts:
            part.remove(site)
