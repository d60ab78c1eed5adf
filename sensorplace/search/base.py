"""What a search is."""

from abc import ABC, abstractmethod

from sensorplace.search.problem import Problem


class Search(ABC):
    """A way to look for the best set of sensors. Your own needs only `run`."""

    # Whether it chooses through `Problem.best` alone, and so works when each process holds a slice of the sites.
    distributes = False

    @property
    def name(self) -> str:
        """What designs and summaries call it."""
        return type(self).__name__

    @abstractmethod
    def run(self, problem: Problem) -> None:
        """Record one or more designs in the problem. If it records none, the sites chosen at the end count."""
