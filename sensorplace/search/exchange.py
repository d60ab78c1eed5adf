"""Greedy search, then swaps until none helps."""

import math
from dataclasses import dataclass

from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.core.support.text import counted
from sensorplace.criteria.batched import Batched
from sensorplace.notes import Note
from sensorplace.search.base import Search
from sensorplace.search.greedy import Greedy, rankings
from sensorplace.search.problem import Problem

# A change must gain this share of a typical sensor's worth. Less is round-off, and could go in circles.
_WORTHWHILE = 1e-7
# A guard against such circles. Real searches end within a few dozen sweeps.
_MOST_SWEEPS = 500
# Each swap also costs a row of the covariance, which weighs about as much as so many sensors do.
_ROW_WORK = 100
# Up to this many swaps are judged in one table, whose temporaries then take some tens of megabytes.
_TABLE_SIZE = 2**20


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
        descent = descend(problem)
        if descent.sweeps < _MOST_SWEEPS:
            ending = f"Exchange stopped after {counted(descent.swaps, 'swap')}, when no single swap helped."
            problem.notes.append(Note(ending, "routine"))
        else:
            problem.notes.append(Note(f"Exchange stopped at its limit of {_MOST_SWEEPS} sweeps.", "approximation"))
        problem.record()


@dataclass
class Descent:
    """What it took to reach a local optimum, and the net merit that it gained."""

    sweeps: int = 0
    swaps: int = 0
    gain: float = 0.0


def sweep_work(problem: Problem) -> float:
    """About how many operations one sweep takes."""
    k = problem.count
    return problem.sites.count_of(problem.candidates) * k * (k + _ROW_WORK) * problem.tracker.effort


def descend(problem: Problem) -> Descent:
    """Change the chosen sites, which must be a complete design, until no swap helps."""
    descent = Descent()
    # An iterator has no length, so the bar counts the sweeps and promises no end.
    for _ in progress(iter(range(_MOST_SWEEPS)), "Exchanging sensors"):
        gains = _sweep(problem)
        descent.sweeps += 1
        descent.swaps += len(gains)
        descent.gain += sum(gains)
        if gains:
            continue
        gain = _resize(problem) if problem.k is None else 0.0
        if not gain:
            break
        descent.gain += gain
    return descent


def _sweep(problem: Problem) -> list[float]:
    """Find each sensor's best replacement, then make those that still help, the greatest first. Gives their gains.

    Looking before moving lets the criterion update its sums over all the sites once, not once a swap.
    """
    offers = _offers(problem)
    sizes = [abs(gain) for _, gain, _ in offers if math.isfinite(gain)]
    least = _WORTHWHILE * max(sizes, default=0.0)
    made: list[float] = []
    for site, gain, entering in sorted(offers, key=lambda offer: -offer[1]):
        if gain > least and made:
            # The design has changed since this offer.
            own = problem.held_here(problem.tensor([entering]))
            gain, _ = _best_swap(problem, site, own[problem.allows(own, problem.tensor([site]))])
        if gain > least:
            problem.remove(site)
            problem.add(entering)
            made.append(gain)
    return made


def _offers(problem: Problem) -> list[tuple[int, float, int]]:
    """Each chosen site, the net gain of its best replacement, and that replacement."""
    chosen = problem.chosen
    tracker = problem.tracker
    size = len(chosen) * problem.sites.count_of(problem.candidates)
    if problem.rules or problem.cost_weight or not isinstance(tracker, Batched) or not 0 < size <= _TABLE_SIZE:
        return [(site, *_best_swap(problem, site, problem.open(site))) for site in chosen]
    candidates = problem.open()
    table = tracker.swap_table(problem.tensor(chosen), candidates)
    table = table.nan_to_num(nan=-math.inf, posinf=math.inf, neginf=-math.inf)
    return [(site, *problem.best(gains, candidates)) for site, gains in zip(chosen, table, strict=True)]


def _best_swap(problem: Problem, site: int, candidates: Tensor) -> tuple[float, int]:
    return problem.best(problem.swaps(problem.tensor([site]), candidates), candidates)


def _resize(problem: Problem) -> float:
    """Try each design that comes from dropping one sensor, or none, and filling up greedily. Keep the first gain."""
    start = list(problem.chosen)
    everyone = problem.candidates
    merit = problem.net_merit(start)
    for dropped in [-1, *start]:
        for ranking in rankings(problem):
            problem.reset([site for site in start if site != dropped])
            problem.candidates = everyone[everyone != dropped]
            Greedy().extend(problem, ranking)
            problem.candidates = everyone
            if set(problem.chosen) == set(start) or not problem.complete(problem.chosen):
                continue
            gain = problem.net_merit(problem.chosen) - merit
            if gain > 1e-12 * abs(merit):
                return gain
    problem.reset(start)
    return 0.0
