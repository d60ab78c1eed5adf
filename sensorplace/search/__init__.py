"""Searches: how the best set of sensors is looked for. Give one to `place`, by name or as an object."""

from collections.abc import Callable

from sensorplace.search.base import Search
from sensorplace.search.branch_and_bound import BranchAndBound
from sensorplace.search.exchange import Exchange
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.problem import Problem
from sensorplace.search.random.anneal import Anneal
from sensorplace.search.random.particles import Particles

__all__ = ["Anneal", "BranchAndBound", "Exchange", "Greedy", "Lazy", "Particles", "Problem", "Search"]

# "auto" is settled once the size of the problem is known.
NAMED: dict[str, Callable[[], Search | None]] = {
    "auto": lambda: None,
    "greedy": Greedy,
    "lazy": Lazy,
    "exchange": Exchange,
    "anneal": Anneal,
    "particles": Particles,
    "exact": BranchAndBound,
}
