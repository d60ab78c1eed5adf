"""Searches: how the best set of sensors is looked for. Give one to `place`, by name or as an object."""

from collections.abc import Callable

from sensorplace.search.base import Search
from sensorplace.search.exchange import Exchange
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.problem import Problem

__all__ = ["Exchange", "Greedy", "Lazy", "Problem", "Search"]


def _late(module: str, name: str):  # type: ignore[no-untyped-def]
    from importlib import import_module

    return lambda: getattr(import_module(f"{__name__}.{module}"), name)()


# "auto" is settled once the size of the problem is known.
_NAMED: dict[str, Callable[[], Search | None]] = {
    "auto": lambda: None,
    "greedy": Greedy,
    "lazy": Lazy,
    "exchange": Exchange,
    "anneal": _late("anneal", "Anneal"),
    "particles": _late("particles", "Particles"),
    "exact": _late("exact", "BranchAndBound"),
}
