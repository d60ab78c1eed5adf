"""Rules on which sites may be chosen together. Every search obeys each of them in the same way."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.memory import spans
from sensorplace.errors import SensorPlaceError
from sensorplace.search.rules.costs import Bill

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
    """A constraint. It holds no state, so that a search may try and undo moves freely."""

    @abstractmethod
    def allows(self, offer: Offer) -> Tensor:
        """(c,) whether each candidate may come in."""

    @abstractmethod
    def __str__(self) -> str:
        """The rule in words, for an error that says why fewer sensors fitted than were asked for."""

    def wants(self, chosen: Tensor, candidates: Tensor) -> Tensor | None:
        """None if the new sensors are enough for this rule. Otherwise (c,), whether each candidate would help."""
        return None

    def essential(self, pool: Tensor, count: int) -> Tensor:
        """The candidates that a shortlist must keep, for about `count` sensors to meet this rule."""
        return pool[:0]


@dataclass(frozen=True)
class MinDistance(Rule):
    """No sensor nearer than `distance` to another, but for gauges of different fields at one station."""

    sites: Sites
    distance: float

    def allows(self, offer: Offer) -> Tensor:
        sites, shard = self.sites, self.sites.shard
        placed, fields = shard.take(sites.points, offer.sensors), shard.take(sites.field_numbers, offer.sensors)
        rows, kept = shard.local(offer.candidates), offer.kept.expand(-1, len(offer.candidates))
        allowed = torch.ones_like(rows, dtype=torch.bool)
        for span in spans(len(rows), 4 * len(placed), rows.device):
            apart = torch.cdist(placed, sites.points[rows[span]], compute_mode="donot_use_mm_for_euclid_dist")
            crowded = apart < self.distance * (1 - SLACK)
            if sites.fields:
                crowded &= (apart > 0) | (fields[:, None] == sites.field_numbers[rows[span]])
            allowed[span] = ~(crowded & kept[:, span]).any(0)
        return allowed

    def __str__(self) -> str:
        return f"a minimum distance of {self.distance:g}"


@dataclass(frozen=True)
class Budget(Rule):
    """The new gauges cost at most `limit`. Enough is kept back for the cheapest of those still to come."""

    bill: Bill
    limit: float
    pool: Tensor

    def __post_init__(self) -> None:
        saving, site = self.bill.shard.best(-self.bill.openings(self.pool), self.pool)
        if site >= 0 and -saving > self.limit * (1 + SLACK):
            raise SensorPlaceError(f"A budget of {self.limit:g} buys nothing: the cheapest gauge costs {-saving:g}.")

    def allows(self, offer: Offer) -> Tensor:
        new, kept = offer.sensors[offer.existing :], offer.kept[offer.existing :]
        spent = self.bill.totals(new, kept) + self.bill.prices(new, kept, offer.candidates)
        if offer.remaining:
            # A candidate that is itself among the cheapest cannot be bought twice: the next one steps in.
            free = self.bill.floors(self.pool[~torch.isin(self.pool, new[kept.all(1)])])
            cheapest = _lowest(self.bill.shard.join(_lowest(free, offer.remaining + 1)), offer.remaining + 1)
            spent = spent + cheapest.sum() - self.bill.floors(offer.candidates).clamp_max(cheapest[-1:].sum())
        return spent <= self.limit * (1 + SLACK)

    def essential(self, pool: Tensor, count: int) -> Tensor:
        shard, kept = self.bill.shard, []
        for prices in self.bill.openings(pool), self.bill.floors(pool):
            own = prices.argsort(stable=True)[: 4 * count]
            kept.append(shard.join(pool[own])[shard.join(prices[own]).argsort(stable=True)[: 4 * count]])
        return shard.own(torch.cat(kept))

    def __str__(self) -> str:
        return f"a budget of {self.limit:g}"


def _lowest(values: Tensor, count: int) -> Tensor:
    return values.topk(min(count, len(values)), largest=False).values
