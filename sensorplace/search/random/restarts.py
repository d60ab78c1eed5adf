"""Exchange from several starts, for criteria on which one run of it often ends far from the best."""

import math
from dataclasses import dataclass

import torch

from sensorplace.core.support.progress import progress
from sensorplace.core.support.text import counted
from sensorplace.criteria.measure import Measure
from sensorplace.notes import Note
from sensorplace.search.base import Search
from sensorplace.search.exchange import Exchange, descend, sweep_work
from sensorplace.search.greedy import Greedy
from sensorplace.search.integer import solve_core
from sensorplace.search.problem import Problem

# The operations that the kicks may take in all: a few seconds. One loss among 20 sensors on a mesh gets none.
_WORK = 1.5e9
# What the calls from Python cost for each sensor of a sweep, in operations. On a few dozen sites that is all its cost.
_CALL_WORK = 5e5
# Stop after so many kicks in a row have failed, for each sensor. By then a small problem's optimum has been found.
_PATIENCE = 6
# Most kicks fail, so a budget for fewer than this many, at about so many sweeps each, is not worth spending.
_FEWEST_KICKS = 10
_SWEEPS_PER_KICK = 3
# A kick moves from two sensors, since exchange undoes a single move, up to this many.
_MOST_MOVED = 4


@dataclass(frozen=True, kw_only=True)
class Restarts(Search):
    """Exchange from the best of greedy's design and those of smoother criteria; then kick the best, and exchange again.

    A kick moves one sensor at random, and a few more to their best other places. Kicks go on until a fixed amount of
    work is done, so a run repeats exactly. This is iterated local search. A criterion that is an integer programme
    is solved exactly on its most promising candidates first.

    Args:
        exchanges: if false, where a sweep would take too long, there are no swaps and no kicks.
    """

    exchanges: bool = True

    name = "restarts"

    def run(self, problem: Problem) -> None:
        Greedy().run(problem)
        for stand_in in problem.criterion.stand_ins(problem.model):
            problem.record(_design_by(stand_in, problem))
        start = problem.winner()
        if not problem.complete(start):
            return
        problem.reset(start)
        sweeps = descend(problem).sweeps if self.exchanges else 0
        problem.record()
        core = solve_core(problem, problem.chosen)
        if core:
            text = f"An integer programme chose among the {core:,} most promising candidates."
            problem.notes.append(Note(text, "routine"))
        if not self.exchanges:
            problem.notes.append(Note("The search made no swaps, which would take too long here.", "approximation"))
            return
        if core:
            problem.reset(problem.winner())
            sweeps = descend(problem).sweeps
            problem.record()
            # The programme knows the rules, but the choice of its candidates did not.
            if not problem.rules and not problem.cost_weight:
                return
        kicks = _kick_about(problem, sweeps)
        problem.record()
        problem.details["restarts"] = kicks
        problem.notes.append(Note(f"Exchange was run again from {counted(kicks, 'random start')}.", "routine"))


def _design_by(stand_in: Measure, problem: Problem) -> list[int]:
    """The design that another criterion prefers, under the same rules."""
    other = problem.variant(stand_in, problem.candidates)
    search = Exchange() if sweep_work(other) <= _WORK else Greedy()
    search.run(other)
    return other.chosen


def _kick_about(problem: Problem, first_sweeps: int) -> int:
    """Leave the best design that kicks lead to as the chosen one, and say how many there were."""
    best = list(problem.chosen)
    sweep = sweep_work(problem) + _CALL_WORK * len(best) * math.sqrt(problem.tracker.effort)
    sweeps_left = _WORK / max(sweep, 1) - first_sweeps
    if not best or len(best) == len(problem.candidates) or sweeps_left < _FEWEST_KICKS * _SWEEPS_PER_KICK:
        return 0
    # One sweep looks at about k × c designs, which may be a good part of all that there are.
    designs = math.comb(len(problem.candidates), len(best))
    patience = min(_PATIENCE * len(best), designs // len(best) // len(problem.candidates) + 2)
    kicks = 0
    failures = 0
    for _ in progress(iter(range(int(sweeps_left))), "Restarting"):
        gain = _kick(problem)
        kicks += 1
        sweeps_left -= 1
        if problem.complete(problem.chosen):
            descent = descend(problem)
            sweeps_left -= descent.sweeps
            # A gain that is the round-off of the way down and back up is none.
            is_better = gain + descent.gain > 1e-9 * abs(gain)
        else:
            is_better = False
        if is_better and set(problem.chosen) != set(best):
            best = list(problem.chosen)
            failures = 0
        else:
            problem.reset(best)
            failures += 1
        if sweeps_left <= 0 or failures >= patience:
            break
    return kicks


def _kick(problem: Problem) -> float:
    """Move a few sensors, the first at random and the rest to their best other places. Gives the net gain."""
    count = min(2 + _below(problem, _MOST_MOVED - 1), len(problem.chosen))
    order = torch.randperm(len(problem.chosen), generator=problem.generator, device=problem.model.device)
    moved = [problem.chosen[slot] for slot in order[:count].tolist()]
    change = 0.0
    for number, site in enumerate(moved):
        offered = problem.open(site)
        offered = offered[~torch.isin(offered, problem.tensor(moved))]
        if not len(offered):
            continue
        if number == 0:
            offered = offered[_below(problem, len(offered))][None]
        gain, entering = problem.best(problem.swaps(problem.tensor([site]), offered), offered)
        if math.isfinite(gain):
            problem.remove(site)
            problem.add(entering)
            change += gain
    return change


def _below(problem: Problem, limit: int) -> int:
    """A random whole number from 0 up to the limit."""
    return int(torch.randint(limit, (), generator=problem.generator, device=problem.model.device))
