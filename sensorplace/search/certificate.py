"""From a criterion's ceilings to a number: a proven limit on the best design."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.criteria.bounds.ceilings import Ceiling
from sensorplace.criteria.measure import Measure
from sensorplace.models.prior import Prior

# The operations that a certificate may spend on each ceiling: about a second.
CEILING_WORK = 2e10
# The first step has no curvature to go by, so fewer planes than this prove little; and more hardly lower the limit.
_FEWEST_PLANES = 3
_MOST_PLANES = 60
# On a mesh, sorting every site would cost more than a plane. Only so many may have any share.
_SHARING = 2048
# A limit that is this near the ceiling, as a share of its distance from the target, is as low as it will go.
_NEAR = 0.01


@dataclass(frozen=True)
class Limit:
    """What one plane proves about the sets that may be chosen.

    Attributes:
        value: no set has a greater net merit.
        margins: (c,) leaving out a site with a positive margin, or taking one with a negative, lowers that by so much.
        shares: (c,) where the plane was taken.
    """

    value: float
    margins: Tensor
    shares: Tensor


@dataclass(frozen=True)
class Choices:
    """The sets that may be chosen: `count` of the free sites, or any number, within a budget.

    Attributes:
        prices: (c,) the least that each site would add to the cost.
        weight: what a unit of cost takes from the merit.
    """

    count: int | None
    prices: Tensor
    weight: float = 0.0
    budget: float | None = None

    @property
    def most(self) -> int:
        """How many sites such a set could hold."""
        if self.count is not None:
            return self.count
        if self.budget is None:
            return len(self.prices)
        affordable = self.prices.sort().values.cumsum(0) <= self.budget
        return max(int(affordable.sum()), 1)

    def limit(self, height: float, slopes: Tensor, shares: Tensor) -> Limit:
        """The highest point of a plane. The budget enters by a multiplier, and any multiplier gives a valid limit."""
        if self.budget is not None:
            multipliers = self._multipliers(slopes)
            reduced = slopes - multipliers[:, None] * self.prices
            taken = reduced.clamp_min(0) if self.count is None else reduced.topk(self.count).values
            best = (taken.sum(1) + multipliers * self.budget).argmin()
            height += float(multipliers[best]) * self.budget
            slopes = reduced[best]
        if self.count is None:
            return Limit(height + float(slopes.clamp_min(0).sum()), slopes, shares)
        top = torch.cat([slopes, slopes.new_full((1,), -math.inf)]).topk(self.count + 1).values
        last_in, first_out = top[-2:]
        margins = slopes - torch.where(slopes > first_out, first_out, last_in)
        return Limit(height + float(top[:-1].sum()), margins, shares)

    def nearest(self, shares: Tensor) -> Tensor:
        """The nearest shares from 0 to 1 that add up to the count, or with no count, that the budget affords."""
        if self.count is not None:
            top, rows = shares.topk(min(len(shares), max(_SHARING, 4 * self.count)), sorted=False)
            return torch.zeros_like(shares).index_copy_(0, rows, _project(top, torch.ones_like(top), self.count))
        boxed = shares.clamp(0, 1)
        if self.budget is None or boxed @ self.prices <= self.budget:
            return boxed
        return _project(shares, self.prices.clamp_min(1e-6 * self.prices.max()), self.budget)

    def _multipliers(self, slopes: Tensor) -> Tensor:
        """Some dozens of worths of money to try, and 0."""
        if self.count is None:
            # The best is some site's own ratio.
            ratios = (slopes / self.prices).nan_to_num(0, 0, 0).clamp_min(0)
            trials = ratios[:: len(slopes) // 64 + 1]
        else:
            typical = (slopes.std(correction=0) / self.prices.std(correction=0)).nan_to_num(0, 0, 0)
            trials = typical * torch.logspace(-2, 2, 48, dtype=slopes.dtype, device=slopes.device)
        return torch.cat([trials.new_zeros(1), trials])


def tighten(
    ceiling: Ceiling, choices: Choices, shares: Tensor, steps: int, target: float = -math.inf, hasty: bool = False
) -> Limit:
    """The lowest limit among the planes met on the way up the ceiling, by projected Barzilai–Borwein steps.

    It stops once the limit is down to the target, or the top of the ceiling is reached. If `hasty`, it also
    stops once the ceiling is seen to be above the target.
    """
    best = Limit(math.inf, torch.zeros_like(shares), shares)
    last: tuple[Tensor, Tensor] | None = None
    length = 0.0
    for step in range(steps if ceiling.work else 1):
        shares = choices.nearest(shares)
        height, slopes = ceiling.plane(shares)
        slopes = slopes - choices.weight * choices.prices
        limit = choices.limit(float(height), slopes, shares)
        if not math.isfinite(limit.value):
            break
        if limit.value < best.value:
            best = limit
        excess = best.value - target
        if excess <= 0:
            break
        if step >= _FEWEST_PLANES:
            # No limit can be below the ceiling's own height at these shares.
            reached = float(height + slopes @ shares)
            if hasty and reached > target + 0.5 * excess:
                break
            if abs(best.value - reached) < _NEAR * excess < math.inf:
                break
        if last is None:
            # The first step moves no share by more than about a fifth.
            length = 0.2 / max(float(slopes.max() - slopes.median()), float(slopes.std(correction=0)), 1e-300)
        else:
            moved = shares - last[0]
            distance = float(moved @ moved)
            if not distance:
                break
            curvature = float(moved @ (last[1] - slopes))
            if curvature > 0:
                length = min(distance / curvature, 4 * length)
        last = shares, slopes
        if choices.count is not None:
            # With the total fixed only differences matter, and a large common part would cost digits.
            slopes = slopes - slopes.max()
        shares = shares + length * slopes
    return best


@torch.no_grad()
def certify(model: Prior, criterion: Measure, pool: Tensor, existing: Tensor, chosen: Tensor) -> float:
    """A limit on the merit of the existing sensors with any of the pool, as many as were chosen; or infinity."""
    relaxation = criterion.relaxation(model, torch.cat([pool, existing]).sort().values, torch.cat([existing, chosen]))
    if relaxation is None:
        return math.inf
    choices = Choices(len(chosen), torch.zeros_like(pool, dtype=torch.float64))
    shares = 0.5 * torch.isin(pool, chosen).double()
    lowest = math.inf
    for ceiling in relaxation(existing, pool, len(chosen)):
        # A ceiling may overrun its allowance a few times over, rather than go unused.
        if _FEWEST_PLANES * ceiling.work > 5 * CEILING_WORK:
            continue
        affordable = int(CEILING_WORK / max(ceiling.work, 1))
        steps = min(max(affordable, _FEWEST_PLANES), _MOST_PLANES)
        lowest = min(lowest, tighten(ceiling, choices, shares, steps).value)
    return lowest


def _project(point: Tensor, prices: Tensor, total: float) -> Tensor:
    """clamp(point − t · prices, 0, 1), with the t at which it costs `total`. That cost is piecewise linear in t."""
    knots, order = torch.cat([point / prices, (point - 1) / prices]).sort(descending=True)
    rates = torch.cat([prices**2, -(prices**2)])[order].cumsum(0)[:-1]
    costs = (rates * -knots.diff()).cumsum(0)
    piece = (costs < total).sum().clamp_max(len(costs) - 1)
    shift = knots[piece + 1] + (costs[piece] - total) / rates[piece].clamp_min(1e-300)
    return (point - shift * prices).clamp(0, 1)
