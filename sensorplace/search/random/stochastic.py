"""What annealing and particles share: their options, their start, their limits and their report."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sampling import Remoteness
from sensorplace.core.support.checks import ArrayLike, as_amount, as_count
from sensorplace.criteria.base import RESCORING_EFFORT
from sensorplace.errors import SensorPlaceError
from sensorplace.search.base import Search
from sensorplace.search.greedy import Greedy
from sensorplace.search.problem import Problem
from sensorplace.search.random.chain import Chain, Clock, Visit
from sensorplace.search.random.proposals import Proposals

# By default, so many moves for each sensor: within a second for a few sensors, and some seconds for hundreds.
_MOVES_PER_SENSOR = 400
_FEWEST_MOVES = 6000
_MOST_MOVES = 60_000
# Where each move takes a fresh score, it makes this many times fewer.
_RESCORING_DIVISOR = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Stochastic(Search):
    """A search by random moves. It also enters greedy's design, so it never returns a worse one."""

    steps: int | None = None
    seconds: float | None = None
    start: str = "greedy"
    covariates: Sequence[str] | ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            as_count(self.steps, "steps", 1)
        if self.seconds is not None:
            as_amount(self.seconds, "seconds")
        if self.start not in ("greedy", "spread"):
            raise SensorPlaceError(f"start must be 'greedy' or 'spread', not {self.start!r}.")

    def run(self, problem: Problem) -> None:
        began = time.monotonic()
        proposals = Proposals(problem, self.covariates)
        Greedy().run(problem)
        if problem.k == 0 or not len(problem.candidates):
            problem.inclusion = inclusion(problem, [()])
            return
        visits: list[Visit] = []
        chain = Chain(problem, proposals, Clock(self._steps(problem), None))
        try:
            if self.start == "spread":
                _spread(problem, proposals)
            left = None if self.seconds is None else self.seconds - (time.monotonic() - began)
            chain = Chain(problem, proposals, Clock(self._steps(problem), left))
            self._explore(chain, visits)
            reason = "at its limit on moves" if chain.clock.moves == chain.clock.steps else "at its limit on time"
        except KeyboardInterrupt:
            # The tracker may be half updated, so nothing after this asks it anything.
            reason = "when it was interrupted, and gave its best design so far"
        moves = chain.clock.moves
        problem.notes.append(f"The search {self.name!r} stopped after {moves:,} moves, {reason}.")
        problem.details.update(moves=moves, accepted=chain.accepted, acceptance=chain.accepted / max(moves, 1))
        good = [chain.best, *sorted(visits, reverse=True)[: len(visits) // 2]]
        self._finish(problem, [visit.sites for visit in good if visit.standing == chain.best.standing])

    @abstractmethod
    def _explore(self, chain: Chain, visits: list[Visit]) -> None:
        """Walk until the clock runs out. Add designs to `visits` at even intervals."""

    def _finish(self, problem: Problem, designs: list[tuple[int, ...]]) -> None:
        """Record the answer, and set the problem's `inclusion`, from the good designs. The best is first."""
        problem.record(designs[0])
        problem.inclusion = inclusion(problem, [problem.winner(), *designs[1:]])

    def _steps(self, problem: Problem) -> int | None:
        if self.steps is not None or self.seconds is not None:
            return self.steps
        steps = min(max(_MOVES_PER_SENSOR * len(problem.chosen), _FEWEST_MOVES), _MOST_MOVES)
        if problem.tracker.effort >= RESCORING_EFFORT:
            return steps // _RESCORING_DIVISOR
        return steps


def inclusion(problem: Problem, designs: Sequence[Sequence[int]], weights: Tensor | None = None) -> Tensor:
    """(n,) the share of those designs, by weight, that use each site. It is 1 at the existing sensors."""
    shares = torch.zeros_like(problem.model.mean)
    weights = shares.new_ones(len(designs)) if weights is None else weights
    for sites, weight in zip(designs, weights / weights.sum(), strict=True):
        shares[problem.tensor(sites)] += weight
    return shares.index_fill_(0, problem.existing, 1.0).clamp_max_(1)


def _spread(problem: Problem, proposals: Proposals) -> None:
    """Replace the chosen sites by as many that fill the space: each the farthest from the sensors before it."""
    greedy = list(problem.chosen)
    points = problem.sites.points
    if not problem.model.has_places:
        problem.notes.append("The model has no coordinates to spread sensors over, so the start was drawn at random.")
        points = proposals.uniform(len(points), 1)
    problem.reset()
    remoteness = Remoteness(points, centre=points[problem.candidates].mean(0))
    for site in problem.existing.tolist():
        remoteness.take(points[site])
    while len(problem.chosen) < len(greedy) and len(offered := problem.open()):
        _, site = problem.best(remoteness.distances[offered], offered)
        problem.add(site)
        remoteness.take(points[site])
    if not problem.complete(problem.chosen):
        problem.notes.append("An evenly spread start did not meet the constraints, so the search began at greedy's.")
        problem.reset(greedy)
