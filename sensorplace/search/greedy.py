"""Take the best site, again and again."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, product

import torch
from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.search.base import Search
from sensorplace.search.problem import Problem

# Turns the candidates' net gains into the values by which they are ranked. It must rise with the gain.
Ranking = Callable[[Problem, Tensor, Tensor], Tensor]
# Gives the best of some candidates, after its value.
Picker = Callable[[Tensor], tuple[float, int]]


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
        if problem.is_short([]) and len(problem.rules) > 1:
            firsts = [by_gain, by_cost] if problem.tariff else [by_gain]
            for first, then in product(firsts, rankings(problem)):
                self._restart(problem, first, then)
        if problem.tariff and not any(map(problem.complete, problem.recorded)):
            self._restart(problem, by_cost, by_cost)
        problem.reset(problem.winner())

    def extend(self, problem: Problem, ranking: Ranking = by_gain) -> None:
        """Add to the chosen sites until there are k or none is open; with no k, until none pays and none is wanted."""
        pick = self._picker(problem, ranking)
        rounds = count() if problem.k is None else range(problem.k - len(problem.chosen))
        for _ in progress(rounds, "Placing sensors"):
            value, site = pick(problem.open())
            if site >= 0 and (problem.k is not None or value > 0):
                problem.add(site)
            elif not self._serve_rules(problem, pick):
                return

    def _restart(self, problem: Problem, first: Ranking, then: Ranking) -> None:
        """Add what the rules want by one ranking, go on by another, and record the design."""
        problem.reset()
        pick = self._picker(problem, first)
        while not problem.full and self._serve_rules(problem, pick):
            pass
        self.extend(problem, then)
        problem.record()

    def _serve_rules(self, problem: Problem, pick: Picker) -> bool:
        """Add the best site among those that a rule still wants, if there is one."""
        wanted = problem.wanted(problem.candidates)
        if wanted is None:
            return False
        _, site = pick(problem.candidates[wanted & problem.allows(problem.candidates)])
        if site >= 0:
            problem.add(site)
        return site >= 0

    def _picker(self, problem: Problem, ranking: Ranking) -> Picker:
        def pick(candidates: Tensor) -> tuple[float, int]:
            return problem.best(ranking(problem, problem.gains(candidates), candidates), candidates)

        return pick


def rankings(problem: Problem) -> list[Ranking]:
    """The rankings worth a greedy run."""
    if problem.budget is None:
        return [by_gain]
    return [by_gain, by_gain_per_cost]
