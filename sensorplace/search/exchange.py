"""Greedy search, then swaps until none helps."""

from dataclasses import dataclass
from itertools import count

from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.core.support.text import counted
from sensorplace.notes import Note
from sensorplace.search.base import Search
from sensorplace.search.greedy import Greedy, rankings
from sensorplace.search.problem import Problem

# A change must gain this share of a typical sensor's worth. Less is round-off, and could go in circles.
_WORTHWHILE = 1e-7
# A guard against such circles. Real searches end within a few dozen sweeps.
_MOST_SWEEPS = 500


@dataclass(frozen=True)
class Exchange(Search):
    """Start from greedy, and replace one sensor at a time until no replacement gains anything.

    With no k, a sensor may also be dropped, or give way to several cheaper ones. A sweep over
    all swaps costs O(nk²). Source: Fedorov (1972).
    """

    name = "exchange"
    distributes = True

    def run(self, problem: Problem) -> None:
        Greedy().run(problem)
        self.improve(problem)

    def improve(self, problem: Problem) -> None:
        """Take the chosen sites to a local optimum, and record it."""
        if not problem.complete(problem.chosen):
            return
        swaps = 0
        for sweep in progress(count(), "Exchanging sensors"):
            made = _sweep(problem)
            swaps += made
            if not made and (problem.k is not None or not _resize(problem)):
                ending = f"Exchange stopped after {counted(swaps, 'swap')}, when no single swap helped."
                problem.notes.append(Note(ending, "routine"))
                break
            if sweep == _MOST_SWEEPS:
                problem.notes.append(f"Exchange stopped at its limit of {_MOST_SWEEPS} sweeps.")
                break
        problem.record()


def _sweep(problem: Problem) -> int:
    """Find each sensor's best replacement, then make those that still help, the greatest first.

    Looking before moving lets the criterion update its sums over all the sites once, not once a swap.
    """
    offers = {site: _best_swap(problem, site, problem.open(site)) for site in problem.chosen}
    sizes = sorted(abs(gain) for gain, entering in offers.values() if entering >= 0 and abs(gain) < float("inf"))
    least, made = _WORTHWHILE * (sizes[-1] if sizes else 0), 0
    for site, (gain, entering) in sorted(offers.items(), key=lambda offer: -offer[1][0]):
        if gain > least and made:
            own = problem.shard.own(problem.tensor([entering]))
            gain, _ = _best_swap(problem, site, own[problem.allows(own, problem.tensor([site]))])
        if gain > least:
            problem.remove(site)
            problem.add(entering)
            made += 1
    return made


def _best_swap(problem: Problem, site: int, candidates: Tensor) -> tuple[float, int]:
    return problem.best(problem.swaps(problem.tensor([site]), candidates), candidates)


def _resize(problem: Problem) -> bool:
    """Try each design that comes from dropping one sensor, or none, and filling up greedily. Keep the first gain."""
    start, everyone = list(problem.chosen), problem.candidates
    merit = problem.net_merit(start)
    for dropped in [None, *start]:
        for ranking in rankings(problem):
            problem.reset([site for site in start if site != dropped])
            problem.candidates = everyone[everyone != (-1 if dropped is None else dropped)]
            Greedy().extend(problem, ranking)
            problem.candidates = everyone
            changed = set(problem.chosen) != set(start) and problem.complete(problem.chosen)
            if changed and problem.net_merit(problem.chosen) - merit > 1e-12 * abs(merit):
                return True
    problem.reset(start)
    return False
