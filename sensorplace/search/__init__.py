"""Searches: how the best set of sensors is looked for. Give one to `place`, by name or as an object."""

from sensorplace.search.base import Search
from sensorplace.search.branch_and_bound import BranchAndBound
from sensorplace.search.exchange import Exchange
from sensorplace.search.greedy import Greedy
from sensorplace.search.lazy import Lazy
from sensorplace.search.names import NAMED as NAMED
from sensorplace.search.problem import Problem
from sensorplace.search.random.anneal import Anneal
from sensorplace.search.random.particles import Particles

__all__ = ["Anneal", "BranchAndBound", "Exchange", "Greedy", "Lazy", "Particles", "Problem", "Search"]
