"""The best search that is quick at the problem's size."""

from sensorplace.search.base import Search
from sensorplace.search.exchange import Exchange
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.problem import Problem

# The most operations that one sweep of exchange may take: a few tenths of a second on two cores.
_SWEEP = 3e8
# From this cost of a gain, skipping most of them outweighs lazy search's bookkeeping.
_COSTLY = 100


def choose(problem: Problem) -> Search:
    """Exchange where a sweep is quick; otherwise lazy where gains are costly and only fall; otherwise greedy."""
    tracker, k = problem.tracker, problem.count
    # Each swap also costs a row of the covariance, which weighs about as much as 100 sensors do.
    if problem.shard.size(problem.candidates) * k * (k + 100) * tracker.effort <= _SWEEP:
        return Exchange()
    return Lazy() if tracker.submodular and tracker.effort >= _COSTLY else Greedy()
