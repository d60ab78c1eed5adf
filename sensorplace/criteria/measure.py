"""All that the package asks of a criterion, beyond the score and the tracker that a user's own has."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from torch import Tensor

from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.criteria.bounds.ceilings import Relaxation

if TYPE_CHECKING:
    from sensorplace.criteria.programme import Programme


class Measure(Criterion):
    """One of the package's criteria. Every member here has a default that is right, if slow.

    Attributes:
        label: what the score is, in words, for the terminal, the report and the plots.
        unit: the score's unit, such as "nats", if it has one of its own.
        is_variance: whether the score is a variance: never negative, and infinite until the drift is determined.
        needs_covariance: if false, it looks only at the model's sites, and `place` takes bare sites too.
        is_rugged: whether exchange often stops well short of the best design, so that `auto` should restart it.
        has_goals: whether it scores given quantities, which are in the user's units however the fields are scaled.
    """

    unit = ""
    is_variance = False
    needs_covariance = True
    is_rugged = False
    has_goals = False

    @property
    def label(self) -> str:
        return self.name

    def serial_part(self, model: Any) -> str | None:
        """What of its work needs every site in one process, in words; None if it can be spread over several."""
        return f"The criterion {self.name}"

    def require_count(self, count: int) -> None:
        """Refuse to design for so few sensors, existing ones included, that all designs would tie."""

    def shortlist_of(self, model: Any, scope: Scope) -> Tensor:
        """The candidates, out of `scope.pool`, that a search should consider."""
        return scope.pool

    def gain_limits(self, model: Any) -> Tensor | None:
        """(n,) the most that each site could gain beside any sensors, if that is far cheaper to know than its gain."""
        return None

    def stand_ins(self, model: Any) -> "list[Measure]":
        """Smoother criteria, whose best designs are good starts for this one."""
        return []

    def among(self, sites: Tensor) -> "Measure":
        """The same criterion, to be asked only about subsets of a few sites, so that they can share their work."""
        return self

    def relaxation(self, model: Any, pool: Tensor, good: Tensor) -> Relaxation | None:
        """Proven limits on the merit of sets within a sorted pool, if there are any. `good` is one good set."""
        return None

    def programme(self, model: Any, pool: Tensor, existing: Tensor) -> "Programme | None":
        """The merit as a linear programme in which sites of the pool are chosen, if it is one."""
        return None

    def score_error(self, model: Any, sensors: Tensor) -> float:
        """The standard error of the score, where that is estimated from random draws."""
        return 0.0

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        """What a reader should know about a finished design with these gains, chosen with costs or without."""
        return []


@dataclass(frozen=True)
class Wrapper(Measure):
    """Another criterion, by default under its own name, made to work on something more than it was written for."""

    criterion: Measure

    takes_ensembles = True

    @property
    def name(self) -> str:
        return self.criterion.name

    @property
    def label(self) -> str:
        return self.criterion.label

    @property
    def unit(self) -> str:  # type: ignore[override]
        return self.criterion.unit

    @property
    def is_variance(self) -> bool:  # type: ignore[override]
        return self.criterion.is_variance

    @property
    def lower_is_better(self) -> bool:  # type: ignore[override]
        return self.criterion.lower_is_better

    @property
    def needs_covariance(self) -> bool:  # type: ignore[override]
        return self.criterion.needs_covariance

    @property
    def is_rugged(self) -> bool:  # type: ignore[override]
        return self.criterion.is_rugged

    @property
    def has_goals(self) -> bool:  # type: ignore[override]
        return self.criterion.has_goals

    def require_count(self, count: int) -> None:
        self.criterion.require_count(count)

    def among(self, sites: Tensor) -> Measure:
        return replace(self, criterion=self.criterion.among(sites))

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        return self.criterion.design_notes(gains, priced)


class Custom(Measure):
    """A user's criterion, asked only for what `Criterion` documents, so that its other members may have any name.

    A subclass of one of ours keeps the shortlist, bounds and notes of that one.
    """

    def __init__(self, criterion: Criterion) -> None:
        self.criterion: Any = criterion
        self.lower_is_better = criterion.lower_is_better
        self.submodular = criterion.submodular
        self.takes_ensembles = criterion.takes_ensembles
        self.unit = self._text("unit")
        ours = (kind for kind in type(criterion).__mro__ if _is_ours(kind))
        self._parent: type[Measure] = next(ours, Measure)
        self.is_variance = self._parent.is_variance is True

    def __repr__(self) -> str:
        return repr(self.criterion)

    @property
    def name(self) -> str:
        return self.criterion.name

    @property
    def label(self) -> str:
        return self._text("label") or self.name

    def score(self, model: Any, sensors: Tensor) -> float:
        return self.criterion.score(model, sensors)

    def track(self, model: Any, scope: Scope) -> Tracker:
        return self.criterion.track(model, scope)

    def serial_part(self, model: Any) -> str | None:
        if self._parent is Measure:
            # Its own tracker may serve several processes. The default one refuses them itself.
            return None
        return self._parent.serial_part(self.criterion, model)

    def shortlist_of(self, model: Any, scope: Scope) -> Tensor:
        return self._parent.shortlist_of(self.criterion, model, scope)

    def relaxation(self, model: Any, pool: Tensor, good: Tensor) -> Relaxation | None:
        return self._parent.relaxation(self.criterion, model, pool, good)

    def score_error(self, model: Any, sensors: Tensor) -> float:
        return self._parent.score_error(self.criterion, model, sensors)

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        return self._parent.design_notes(self.criterion, gains, priced)

    def _text(self, member: str) -> str:
        value = getattr(self.criterion, member, None)
        return value if isinstance(value, str) else ""


def adapted(criterion: Criterion) -> Measure:
    """One of the package's criteria as it is, and any other as `Custom`."""
    if isinstance(criterion, Measure) and _is_ours(type(criterion)):
        return criterion
    return Custom(criterion)


def _is_ours(kind: type) -> bool:
    return issubclass(kind, Measure) and kind.__module__.startswith("sensorplace.")
