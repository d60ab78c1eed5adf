"""The best search that is quick at the problem's size."""

from sensorplace.search.base import Search
from sensorplace.search.exchange import Exchange, sweep_work
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.problem import Problem
from sensorplace.search.random.restarts import Restarts

# The most operations that one sweep of exchange may take: a few tenths of a second on two cores.
_SWEEP = 3e8
# From this cost of a gain, skipping most of them outweighs lazy search's bookkeeping.
_COSTLY = 100


def choose(problem: Problem) -> Search:
    """Exchange where a sweep is quick; otherwise lazy where gains are costly and only fall; otherwise greedy.

    A criterion that has many poor local optima gets restarts instead.
    """
    tracker = problem.tracker
    is_quick = sweep_work(problem) <= _SWEEP
    if problem.criterion.is_rugged:
        return Restarts(exchanges=is_quick)
    if is_quick:
        return Exchange()
    if tracker.submodular and tracker.effort >= _COSTLY:
        return Lazy()
    return Greedy()
