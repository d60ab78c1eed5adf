"""Rules on which sites may be chosen together. Every search obeys each of them in the same way."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from torch import Tensor

# Sums and distances that meet a limit exactly must not miss it by round-off.
SLACK = 1e-9


@dataclass(frozen=True)
class Offer:
    """Candidates, each to be added to the sensors so far, perhaps in place of one of them.

    Attributes:
        sensors: (k,) the existing sensors, then the new ones.
        existing: how many of those are existing.
        kept: (k, 1) or (k, c) whether each sensor stays when each candidate comes in.
        candidates: (c,).
        remaining: how many more sensors must still be placed after the candidate.
    """

    sensors: Tensor
    existing: int
    kept: Tensor
    candidates: Tensor
    remaining: int


class Rule(ABC):
    """A constraint. It holds no state, so that a search may try and undo moves freely.

    Each works when the sites are spread over several processes: sensors are the same in all, and candidates are
    this one's.
    """

    @property
    def budget(self) -> float | None:
        """The limit that it sets on the cost, if any. Money then has a worth, which searches may rank by."""
        return None

    @abstractmethod
    def allows(self, offer: Offer) -> Tensor:
        """(c,) whether each candidate may come in."""

    @abstractmethod
    def inequalities(self, pool: Tensor, chosen: Tensor) -> Any:
        """For an integer programme: a SciPy `LinearConstraint` on x, which is 1 at the pool's chosen sites.

        Every allowed design meets it. It need not be the whole rule, but if `chosen` breaks the rule, it does not.
        """

    @abstractmethod
    def __str__(self) -> str:
        """The rule in words, for an error that says why fewer sensors fitted than were asked for."""

    def wants(self, chosen: Tensor, candidates: Tensor) -> Tensor | None:
        """None if the new sensors are enough for this rule. Otherwise (c,), whether each candidate would help."""
        return None

    def essential(self, pool: Tensor, count: int) -> Tensor:
        """The candidates that a shortlist must keep, for about `count` sensors to meet this rule."""
        return pool[:0]
