"""Run a search, and keep it away from the sites that provably cannot be worth a sensor.

Mutual information on a large mesh needs a linear system for each site near a candidate. But a quiet site, whose
variance is little above the noise, can never gain much, and most sites of a plume are quiet.
"""

import math

import torch
from torch import Tensor

from sensorplace.criteria.batched import losses
from sensorplace.notes import Note
from sensorplace.search.auto import choose
from sensorplace.search.base import Search
from sensorplace.search.exchange import Exchange
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.problem import Problem

# How many of the most promising sites are tried first: for 20 sensors on a plume, about as many as can compete.
_FIRST_PER_SENSOR = 64
# Trying more than this share of the candidates would save too little to risk a second search.
_MOST_SHARE = 0.25
# Sites whose limits are above this share of the greatest are not worth telling apart, as under a stationary kernel.
_ALIKE = 0.9


def solve(problem: Problem, search: Search | None) -> Search:
    """Run the search, or else the one that suits the problem, and say which it was."""
    problem.shortlist()
    limits = _gain_limits(problem, search)
    if limits is None:
        return _run(problem, search)
    everyone = problem.candidates
    notes = list(problem.notes)
    count = _FIRST_PER_SENSOR * problem.count
    while count <= _MOST_SHARE * len(everyone):
        tried = limits.topk(count).indices.sort().values
        problem.candidates = everyone[tried]
        used = _run(problem, search)
        contenders = limits > _least_worth(problem)
        if not contenders.index_fill(0, tried, False).any():
            text = f"Only {count:,} of the {len(everyone):,} candidates were tried: no other could gain as much."
            problem.notes.append(Note(text, "routine"))
            return used
        # A poor design overrates the others' chances, so widen by steps.
        count = min(int(contenders.sum()), 4 * count)
        problem.release_tracker()
        problem.recorded.clear()
        problem.notes[:] = notes
    problem.candidates = everyone
    return _run(problem, search)


def _run(problem: Problem, search: Search | None) -> Search:
    search = search or choose(problem)
    search.run(problem)
    return search


def _gain_limits(problem: Problem, search: Search | None) -> Tensor | None:
    """(c,) the most that each candidate could gain, where only its gain decides whether the search takes it."""
    by_gains_alone = search is None or type(search) in (Greedy, Lazy, Exchange)
    if not by_gains_alone or not problem.k or problem.tariff or problem.is_short([]):
        return None
    limits = problem.criterion.gain_limits(problem.model)
    if limits is None:
        return None
    limits = limits[problem.candidates]
    alike = int((limits > _ALIKE * limits.max()).sum())
    return limits if alike <= _MOST_SHARE * len(limits) else None


def _least_worth(problem: Problem) -> float:
    """The least that any sensor of a recorded design adds to the others. No site that gains less could displace it."""
    least = [math.inf]
    for sites in problem.recorded:
        if not problem.complete(sites):
            return -math.inf
        problem.reset(sites)
        least.append(float(torch.min(losses(problem.tracker, problem.tensor(sites)))))
    return min(least)
