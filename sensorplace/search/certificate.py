"""From a criterion's ceilings to a number: a proven limit on the best design."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.criteria.bounds.ceilings import Ceiling
from sensorplace.criteria.measure import Measure
from sensorplace.models.prior import Prior

# The operations that a certificate may spend on each ceiling, and the fewest and most planes that it tries.
_WORK, _FEWEST, _MOST = 2e10, 3, 60
# A limit that is this near the ceiling, as a share of its distance from the target, is as low as it will go.
_NEAR = 0.01


@dataclass(frozen=True)
class Limit:
    """What one plane proves about the sets that may be bought.

    Attributes:
        value: no set has a greater net merit.
        margins: (c,) leaving out a site with a positive margin, or taking one with a negative, lowers that by so much.
        shares: (c,) where the plane was taken.
    """

    value: float
    margins: Tensor
    shares: Tensor


@dataclass(frozen=True)
class Market:
    """The sets that may be bought: `count` of the free sites, or any number, within a budget.

    Attributes:
        prices: (c,) the least that each site would add to the cost.
        weight: what a unit of cost takes from the merit.
    """

    count: int | None
    prices: Tensor
    weight: float = 0.0
    budget: float | None = None

    def limit(self, height: float, slopes: Tensor, shares: Tensor) -> Limit:
        """The highest point of a plane. The budget enters by a multiplier, and any multiplier gives a valid limit."""
        if self.budget is not None:
            multipliers = self._multipliers(slopes)
            reduced = slopes - multipliers[:, None] * self.prices
            taken = reduced.clamp_min(0) if self.count is None else reduced.topk(self.count).values
            best = (taken.sum(1) + multipliers * self.budget).argmin()
            height, slopes = height + float(multipliers[best]) * self.budget, reduced[best]
        if self.count is None:
            return Limit(height + float(slopes.clamp_min(0).sum()), slopes, shares)
        top = torch.cat([slopes, slopes.new_full((1,), -math.inf)]).topk(self.count + 1).values
        margins = slopes - torch.where(slopes > top[-1], top[-1], top[-2])
        return Limit(height + float(top[:-1].sum()), margins, shares)

    def nearest(self, shares: Tensor) -> Tensor:
        """The nearest shares from 0 to 1 that add up to the count, or with no count, that the budget affords."""
        if self.count is not None:
            # On a mesh, sorting every site would cost more than a plane, and few have any share.
            top, rows = shares.topk(min(len(shares), max(2048, 4 * self.count)), sorted=False)
            return torch.zeros_like(shares).index_copy_(0, rows, _project(top, torch.ones_like(top), self.count))
        boxed = shares.clamp(0, 1)
        if self.budget is None or boxed @ self.prices <= self.budget:
            return boxed
        return _project(shares, self.prices.clamp_min(1e-6 * self.prices.max()), self.budget)

    def _multipliers(self, slopes: Tensor) -> Tensor:
        if self.count is None:
            trials = (slopes / self.prices).nan_to_num(0, 0, 0).clamp_min(0)[:: len(slopes) // 64 + 1]
        else:
            typical = (slopes.std(correction=0) / self.prices.std(correction=0)).nan_to_num(0, 0, 0)
            trials = typical * torch.logspace(-2, 2, 48, dtype=slopes.dtype, device=slopes.device)
        return torch.cat([trials.new_zeros(1), trials])


def tighten(
    ceiling: Ceiling, market: Market, shares: Tensor, steps: int, target: float = -math.inf, hasty: bool = False
) -> Limit:
    """The lowest limit among the planes met on the way up the ceiling, by projected Barzilai–Borwein steps.

    It stops once the limit is down to the target, or the top of the ceiling is reached. If `hasty`, it also
    stops once the ceiling is seen to be above the target.
    """
    best, last, length = Limit(math.inf, torch.zeros_like(shares), shares), None, 0.0
    for step in range(steps if ceiling.work else 1):
        shares = market.nearest(shares)
        height, slopes = ceiling.plane(shares)
        slopes = slopes - market.weight * market.prices
        limit, reached = market.limit(float(height), slopes, shares), float(height + slopes @ shares)
        if not math.isfinite(limit.value):
            break
        best = min(best, limit, key=lambda limit: limit.value)
        excess = best.value - target
        if excess <= 0 or (hasty and step >= 3 and reached > target + 0.5 * excess):
            break
        if step >= 3 and abs(best.value - reached) < _NEAR * excess < math.inf:
            break
        if last is None:
            length = 0.2 / max(float(slopes.max() - slopes.median()), float(slopes.std(correction=0)), 1e-300)
        else:
            moved, turned = shares - last[0], last[1] - slopes
            if not (distance := float(moved @ moved)):
                break
            curvature = float(moved @ turned)
            length = min(distance / curvature, 4 * length) if curvature > 0 else length
        last, shares = (shares, slopes), shares + length * (slopes - slopes.max() * (market.count is not None))
    return best


@torch.no_grad()
def certify(model: Prior, criterion: Measure, pool: Tensor, existing: Tensor, chosen: Tensor) -> float | None:
    """A limit on the merit of the existing sensors with any of the pool, as many as were chosen; or None."""
    relaxation = criterion.relaxation(model, torch.cat([pool, existing]).sort().values, torch.cat([existing, chosen]))
    if relaxation is None:
        return None
    market = Market(len(chosen), torch.zeros_like(pool, dtype=torch.float64))
    shares, lowest = 0.5 * torch.isin(pool, chosen).double(), math.inf
    for ceiling in relaxation(existing, pool, len(chosen)):
        steps = min(int(_WORK / max(ceiling.work, 1)), _MOST)
        if steps or _FEWEST * ceiling.work <= 5 * _WORK:
            lowest = min(lowest, tighten(ceiling, market, shares, max(steps, _FEWEST)).value)
    return lowest if math.isfinite(lowest) else None


def _project(point: Tensor, prices: Tensor, total: float) -> Tensor:
    """clamp(point − t · prices, 0, 1), with the t at which it costs `total`. That cost is piecewise linear in t."""
    knots, order = torch.cat([point / prices, (point - 1) / prices]).sort(descending=True)
    rates = torch.cat([prices**2, -(prices**2)])[order].cumsum(0)[:-1]
    costs = (rates * -knots.diff()).cumsum(0)
    piece = (costs < total).sum().clamp_max(len(costs) - 1)
    shift = knots[piece + 1] + (costs[piece] - total) / rates[piece].clamp_min(1e-300)
    return (point - shift * prices).clamp(0, 1)
