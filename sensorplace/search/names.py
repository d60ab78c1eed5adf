"""The searches that go by a name."""

from collections.abc import Callable

from sensorplace.core.support.registry import resolve
from sensorplace.search.base import Search
from sensorplace.search.branch_and_bound import BranchAndBound
from sensorplace.search.exchange import Exchange
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.random.anneal import Anneal
from sensorplace.search.random.particles import Particles

NAMED: dict[str, Callable[[], Search | None]] = {
    "auto": lambda: None,
    "greedy": Greedy,
    "lazy": Lazy,
    "exchange": Exchange,
    "anneal": Anneal,
    "particles": Particles,
    "exact": BranchAndBound,
}


def as_search(choice: str | Search) -> Search | None:
    """The search of that name; None for "auto", which is settled once the size of the problem is known."""
    return resolve(choice, NAMED, Search, "search")
