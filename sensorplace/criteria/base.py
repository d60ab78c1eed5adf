"""What a criterion is, and the little of it that a search sees.

Users subclass these, and may give their own members any name. So nothing is ever added to `Criterion` or `Tracker`:
what else the package asks of its own is in `Measure` and `Batched`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from sensorplace.errors import SensorPlaceError

# The effort of a gain that takes a fresh score: a call from Python, against one entry of a tensor operation.
RESCORING_EFFORT = 1e4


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


class Criterion(ABC):
    """A measure of how good a set of sensors is.

    Your own needs only `score`, and then works with every search, constraint and `Ensemble`. To make
    it quick, also return a `Tracker` from `track`. If it has a string `label`, and a string `unit` such as "nats",
    the terminal, the report and the plots describe the score by those.

    Attributes:
        lower_is_better: whether the score is to be minimised.
        submodular: whether a site's gain can only fall as sensors are added. The default tracker goes by it.
        takes_ensembles: if true, `model` is the `Ensemble` itself. If not, it is each member in turn, and the
            results are averaged.
    """

    lower_is_better = False
    submodular = False
    takes_ensembles = False

    @property
    def name(self) -> str:
        """What designs and summaries call it."""
        return type(self).__name__

    @abstractmethod
    def score(self, model: Any, sensors: Tensor) -> float:
        """The criterion's value for a (k,) set of sites, which may be empty."""

    def track(self, model: Any, scope: Scope) -> Tracker:
        """A tracker with no sensors in it. This default scores every set afresh."""
        model.sites.require_whole(f"The criterion {self.name}")
        return Rescoring(self, model)


def merit_of(criterion: Criterion, model: Any, sensors: Tensor) -> float:
    """The score, signed so that more is better."""
    score = criterion.score(model, sensors)
    try:
        score = float(score)
    except (TypeError, ValueError, RuntimeError) as error:
        raise SensorPlaceError(f"{criterion.name}.score must return one number: {error}") from error
    return signed(criterion, score)


def signed(criterion: Criterion, value: float) -> float:
    """A score as a merit, or a merit as a score."""
    return -value if criterion.lower_is_better else value


class Rescoring(Tracker):
    """The tracker of a criterion that has only a score: one call of it for each gain."""

    effort = RESCORING_EFFORT

    def __init__(self, criterion: Criterion, model: Any) -> None:
        self.criterion = criterion
        self.model = model
        self.submodular = criterion.submodular
        self.sensors: list[int] = []

    def gains(self, candidates: Tensor) -> Tensor:
        return self.block_gains(candidates[:, None])

    def block_gains(self, rows: Tensor) -> Tensor:
        sets = [self.sensors] + [self.sensors + sites for sites in rows.tolist()]
        scores = [merit_of(self.criterion, self.model, rows.new_tensor(sites)) for sites in sets]
        merits = torch.tensor(scores, dtype=torch.float64, device=rows.device)
        if merits.isnan().any():
            raise SensorPlaceError(f"{self.criterion.name} scores the sites {sets[int(merits.argmax())]} as NaN.")
        now = merits[0]
        after = merits[1:]
        if now.isfinite():
            return after - now
        # While the set's own score is infinite, rank by the new scores; if all of those are too, they tie.
        if after.isfinite().any():
            return after
        return torch.zeros_like(after)

    def add(self, site: int) -> None:
        self.sensors.append(site)

    def remove(self, site: int) -> None:
        self.sensors.remove(site)
