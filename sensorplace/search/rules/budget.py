"""A limit on what the new gauges cost."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.search.rules.base import SLACK, Offer, Rule
from sensorplace.search.rules.costs import Tariff

# A shortlist keeps this many of the cheapest sites for each sensor, so that a tight budget still leaves a choice.
_CHEAP_PER_SENSOR = 4


@dataclass(frozen=True)
class Budget(Rule):
    """The new gauges cost at most `limit`. Enough is kept back for the cheapest of those still to come."""

    tariff: Tariff
    limit: float
    pool: Tensor

    def __post_init__(self) -> None:
        cheapest = self._lowest(self.tariff.openings(self.pool), 1)
        if len(cheapest) and cheapest > self.limit * (1 + SLACK):
            raise SensorPlaceError(
                f"A budget of {self.limit:g} buys nothing: the cheapest gauge costs {float(cheapest):g}."
            )

    @property
    def budget(self) -> float:
        return self.limit

    def allows(self, offer: Offer) -> Tensor:
        tariff = self.tariff
        new = offer.sensors[offer.existing :]
        kept = offer.kept[offer.existing :]
        spent = tariff.totals(new, kept) + tariff.prices(new, kept, offer.candidates)
        if offer.remaining:
            free = self.pool[~torch.isin(self.pool, new[kept.all(1)])]
            cheapest = self._lowest(tariff.floors(free), offer.remaining + 1)
            # A candidate that is itself among the cheapest cannot be bought twice: the next one steps in.
            spared = tariff.floors(offer.candidates).clamp_max(cheapest[-1:].sum())
            spent = spent + cheapest.sum() - spared
        return spent <= self.limit * (1 + SLACK)

    def inequalities(self, pool: Tensor, chosen: Tensor) -> Any:
        from scipy.optimize import LinearConstraint

        # In units of the budget, since a solver's tolerance is absolute.
        unit = self.limit or 1.0
        rows = [self.tariff.floors(pool) / unit]
        limits = [self.limit / unit * (1 + SLACK)]
        if self.tariff.total(chosen) > self.limit * (1 + SLACK):
            # More gauges never cost less, so no allowed design holds all of these.
            rows.append(torch.isin(pool, chosen).double())
            limits.append(len(chosen) - 1)
        return LinearConstraint(to_numpy(torch.stack(rows)), ub=limits)

    def essential(self, pool: Tensor, count: int) -> Tensor:
        sites = self.tariff.sites
        count *= _CHEAP_PER_SENSOR
        kept = []
        for prices in self.tariff.openings(pool), self.tariff.floors(pool):
            own = prices.argsort(stable=True)[:count]
            overall = sites.join(prices[own]).argsort(stable=True)[:count]
            kept.append(sites.join(pool[own])[overall])
        return sites.shard.own(torch.cat(kept))

    def __str__(self) -> str:
        return f"a budget of {self.limit:g}"

    def _lowest(self, prices: Tensor, count: int) -> Tensor:
        """The `count` lowest of all the processes' prices, in increasing order."""
        own = prices.topk(min(count, len(prices)), largest=False).values
        return self.tariff.sites.join(own).sort().values[:count]
