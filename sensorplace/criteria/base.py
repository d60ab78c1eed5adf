"""What a criterion is, and the little of it that a search sees."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from sensorplace.criteria.bounds.ceilings import Relaxation
from sensorplace.errors import SensorPlaceError

# Up to this many sites, a tracker works on a copy of their features instead of on all the sites.
_SMALL_POOL = 8192


class Tracker(ABC):
    """A criterion's state for a changing set of sensors. Gains are signed so that more is better.

    Attributes:
        submodular: whether a site's gain can only fall as sensors are added, which is what makes lazy search exact.
        effort: the cost of one gain, where 1 is a rank-one formula. `search="auto"` goes by it.
    """

    submodular = False
    effort = 1.0

    @abstractmethod
    def gains(self, candidates: Tensor) -> Tensor:
        """(c,) what adding each candidate, alone, would gain."""

    @abstractmethod
    def add(self, site: int) -> None:
        """Place a sensor at the site."""

    @abstractmethod
    def remove(self, site: int) -> None:
        """Take a sensor away again."""

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        """(c,) what replacing a sensor by each entering site would gain. `leaving` is (1,) or (c,)."""
        change = torch.empty(len(entering), dtype=torch.float64, device=entering.device)
        for site in leaving.unique().tolist():
            theirs = (leaving == site).expand(len(entering))
            self.remove(site)
            gains = self.gains(torch.cat([entering[theirs], entering.new_tensor([site])]))
            self.add(site)
            change[theirs] = gains[:-1] - gains[-1]
        return change

    def block_gains(self, rows: Tensor) -> Tensor:
        """(c,) what adding all q sites in each row of a (c, q) table would gain. By default, by trying each."""
        if rows.shape[1] == 1:
            return self.gains(rows[:, 0])
        gains = self.gains(rows[:, 0]).clone()
        for number, site in enumerate(rows[:, 0].tolist()):
            self.add(site)
            gains[number] += self.block_gains(rows[number : number + 1, 1:])[0]
            self.remove(site)
        return gains


@dataclass(frozen=True)
class Scope:
    """What a tracker will be asked about.

    Attributes:
        pool: every site that may be named, existing sensors included, in increasing order. Under
            several processes, this one's part.
        count: about how many sensors there will be in the end.
        seed: for any random choice.
        notes: a list to which the criterion adds each approximation that it makes.
    """

    pool: Tensor
    count: int
    seed: int = 0
    notes: list[str] = field(default_factory=list)

    def small_pool(self, model: Any) -> Tensor | None:
        """The whole pool if it is a small part of the model's sites, so that it pays to ignore the rest."""
        shard = model.sites.shard
        return shard.join(self.pool) if shard.size(self.pool) <= min(_SMALL_POOL, shard.count // 2) else None


class Criterion(ABC):
    """A measure of how good a set of sensors is.

    Your own needs only `score`, and then works with every search, constraint and `Ensemble`. To make
    it quick, also return a `Tracker` from `track`.

    Attributes:
        lower_is_better: whether the score is to be minimised.
        submodular: whether a site's gain can only fall as sensors are added. The default tracker goes by it.
        takes_ensembles: if true, `model` is the `Ensemble` itself. If not, it is each member in turn, and the
            results are averaged.
        label: what the score is, in words, for the terminal, the report and the plots. By default the name.
        unit: the score's unit, such as "nats", if it has one of its own.
    """

    lower_is_better = False
    submodular = False
    takes_ensembles = False
    unit = ""
    # Whether the score is a variance: never negative, and infinite until the sensors determine the drift.
    is_variance = False

    @property
    def name(self) -> str:
        """What designs and summaries call it."""
        return type(self).__name__

    @property
    def label(self) -> str:
        return self.name

    @abstractmethod
    def score(self, model: Any, sensors: Tensor) -> float:
        """The criterion's value for a (k,) set of sites, which may be empty."""

    def track(self, model: Any, scope: Scope) -> Tracker:
        """A tracker with no sensors in it. This default scores every set afresh."""
        model.sites.require_whole(f"The criterion {self.name}")
        return Rescoring(self, model)

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        """What a reader should know about a finished design with these gains, chosen with costs or without."""
        return []

    def shortlist_of(self, model: Any, scope: Scope) -> Tensor:
        """The candidates, out of `scope.pool`, that a search should consider. By default all."""
        return scope.pool

    def signed_score(self, model: Any, sensors: Tensor) -> float:
        """The score, signed so that more is better."""
        score = self.score(model, sensors)
        try:
            return -float(score) if self.lower_is_better else float(score)
        except (TypeError, ValueError, RuntimeError) as error:
            raise SensorPlaceError(f"{self.name}.score must return one number: {error}") from error

    def score_error(self, model: Any, sensors: Tensor) -> float:
        """The standard error of the score, where that is estimated from random draws."""
        return 0.0

    def relaxation(self, model: Any, pool: Tensor, good: Tensor) -> Relaxation | None:
        """Proven limits on the merit of sets within a sorted pool, if there are any. `good` is one good set."""
        return None


@dataclass(frozen=True)
class Wrapper(Criterion):
    """Another criterion, under its own name, made to work on something more than it was written for."""

    criterion: Criterion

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

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        return self.criterion.design_notes(gains, priced)


class Rescoring(Tracker):
    """The tracker of a criterion that has only a score: one call of it for each gain."""

    effort = 1e4

    def __init__(self, criterion: Criterion, model: Any) -> None:
        self.criterion, self.model, self.submodular = criterion, model, criterion.submodular
        self.sensors: list[int] = []

    def gains(self, candidates: Tensor) -> Tensor:
        return self.block_gains(candidates[:, None])

    def block_gains(self, rows: Tensor) -> Tensor:
        sets = [self.sensors, *([*self.sensors, *sites] for sites in rows.tolist())]
        scores = [self.criterion.signed_score(self.model, rows.new_tensor(sites)) for sites in sets]
        merits = torch.tensor(scores, dtype=torch.float64, device=rows.device)
        if merits.isnan().any():
            raise SensorPlaceError(f"{self.criterion.name} scores the sites {sets[int(merits.argmax())]} as NaN.")
        # While the set's own score is infinite, rank by the new scores; if all of those are too, they tie.
        if not merits[0].isfinite():
            return merits[1:] if merits[1:].isfinite().any() else torch.zeros_like(merits[1:])
        return merits[1:] - merits[0]

    def add(self, site: int) -> None:
        self.sensors.append(site)

    def remove(self, site: int) -> None:
        self.sensors.remove(site)
