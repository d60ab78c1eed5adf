"""Take the best site, again and again."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import torch
from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.search.base import Search
from sensorplace.search.problem import Problem
from sensorplace.search.rules.base import Budget

# Turns the candidates' net gains into the values by which they are ranked. It must rise with the gain.
Ranking = Callable[[Problem, Tensor, Tensor], Tensor]


def by_gain(problem: Problem, gains: Tensor, candidates: Tensor) -> Tensor:
    return gains


def by_gain_per_cost(problem: Problem, gains: Tensor, candidates: Tensor) -> Tensor:
    # A free gauge that gains anything comes first. A loss is not made smaller by a high price.
    return torch.where(gains > 0, gains / problem.prices(candidates).clamp_min(1e-200), gains)


def by_cost(problem: Problem, gains: Tensor, candidates: Tensor) -> Tensor:
    return -problem.prices(candidates)


@dataclass(frozen=True)
class Greedy(Search):
    """Add the site with the greatest net gain, k times. All candidates are ranked at once.

    Under a budget it also runs by gain for each unit of cost, and keeps the better design.
    Source: Löwenstein (2019), algorithm 1; Zidek, Sun and Le (2000), section 3.
    """

    name = "greedy"
    distributes = True

    def run(self, problem: Problem) -> None:
        for ranking in rankings(problem):
            problem.reset()
            self.extend(problem, ranking)
            problem.record()
        # Gains alone can spend the money or the room that the rest of the design needs.
        starts: list[tuple[Ranking, Ranking]] = []
        if problem.wanted(problem.existing[:0], chosen=[]) is not None and len(problem.rules) > 1:
            starts = [
                (first, then) for first in (by_gain, by_cost)[: 1 + bool(problem.bill)] for then in rankings(problem)
            ]
        for first, then in starts:
            self._restart(problem, first, then)
        if problem.bill and not problem.complete(problem.winner()):
            self._restart(problem, by_cost, by_cost)
        problem.reset(problem.winner())

    def extend(self, problem: Problem, ranking: Ranking = by_gain) -> None:
        """Add to the chosen sites until there are k, or none is open, or with no k, none pays and no quota is short."""
        pick = self._picker(problem, ranking)
        rounds = count() if problem.k is None else range(problem.k - len(problem.chosen))
        for _ in progress(rounds, "Placing sensors"):
            value, site = pick(problem.open())
            if site >= 0 and (problem.k is not None or value > 0):
                problem.add(site)
            elif not self._serve_quota(problem, pick):
                return

    def _restart(self, problem: Problem, first: Ranking, then: Ranking) -> None:
        """Meet the quotas by one ranking, go on by another, and record the design."""
        problem.reset()
        pick = self._picker(problem, first)
        while not problem.full and self._serve_quota(problem, pick):
            pass
        self.extend(problem, then)
        problem.record()

    def _serve_quota(self, problem: Problem, pick: Callable[[Tensor], tuple[float, int]]) -> bool:
        """Add the best site among those that a quota still wants, if there is one."""
        if (wanted := problem.wanted(problem.candidates)) is None:
            return False
        site = pick(problem.candidates[wanted & problem.allows(problem.candidates)])[1]
        if site >= 0:
            problem.add(site)
        return site >= 0

    def _picker(self, problem: Problem, ranking: Ranking) -> Callable[[Tensor], tuple[float, int]]:
        return lambda candidates: problem.best(ranking(problem, problem.gains(candidates), candidates), candidates)


def rankings(problem: Problem) -> list[Ranking]:
    """The rankings worth a greedy run."""
    return [by_gain, by_gain_per_cost] if any(isinstance(rule, Budget) for rule in problem.rules) else [by_gain]
