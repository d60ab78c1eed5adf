"""Draw sites at random, in a way that their order, their units and their split between processes do not change."""

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike

# Odd 64-bit constants that mix bits well (Steele, Lea and Flood's SplitMix), as signed integers.
_MIXERS = (-0x61C8864680B583EB, -0x40A7B892E31B1A47, -0x6B2FB644ECCEEE15)
# Coordinates are rounded to this many steps. An odd figure keeps the nodes of regular grids off the boundaries.
_STEPS = 4_194_301.37


def lottery(sites: Sites, seed: int) -> Tensor:
    """(n,) a uniform number in (0, 1) for each site, made from the seed and its place in the domain."""
    extremes = sites.join(torch.stack(sites.points.aminmax(dim=0)))
    low = extremes.amin(0)
    extent = (extremes.amax(0) - low).max().clamp_min(1e-300)
    state = sites.field_numbers + 1009 * (seed % 2**40 + 1)
    for axis, start in zip(sites.points.T, low, strict=True):
        state = state * _MIXERS[0] + ((axis - start) * (_STEPS / extent)).round_().long()
    for mixer in _MIXERS:
        state = (state ^ (state >> 31)) * mixer
    mantissa = (state >> 12) & (2**52 - 1)
    return (mantissa.double() + 0.5) / 2**52


def draw(sites: Sites, importance: Tensor, count: int, seed: int) -> tuple[Tensor, Tensor]:
    """Up to `count` distinct sites, each with a chance in proportion to its importance, and those chances.

    Priority sampling (Duffield, Lund and Thorup, 2007): a sum over the drawn sites, with each term
    divided by its chance, is unbiased for the sum over all. Sites of no importance are never drawn.
    """
    priority, rows = (importance / lottery(sites, seed)).topk(min(count + 1, len(importance)))
    priority = sites.join(priority)
    drawn = sites.join(sites.numbers[rows])
    importance = sites.join(importance[rows])

    order = priority.argsort(descending=True, stable=True)
    threshold = priority[order[count]] if len(order) > count else priority.new_zeros(())
    kept = order[:count]
    kept = kept[importance[kept] > 0]
    kept = kept[drawn[kept].argsort()]
    return drawn[kept], (importance[kept] / threshold).clamp_max(1)


def only_at(sites: Sites, importance: Tensor, candidates: ArrayLike | None) -> Tensor:
    """(n,) the importance at the sites of a mask or of some indices, and 0 elsewhere. None stands for all."""
    if candidates is None:
        return importance
    rows = sites.local_rows(sites.own_rows(candidates, "candidates"))
    return torch.zeros_like(importance).index_copy_(0, rows, importance[rows])


def weighted_mean(sites: Sites, values: Tensor) -> Tensor:
    """The mean of (n,) or (n, d) values over all sites, by their weights."""
    return sites.total(sites.weights @ values) / sites.total(sites.weights.sum())


def radius(sites: Sites) -> Tensor:
    """The sites' root mean square distance from their centre, by weight; 1 if they all coincide."""
    spread = weighted_mean(sites, (sites.points - weighted_mean(sites, sites.points)).square().sum(1)).sqrt()
    return torch.where(spread > 0, spread, 1.0)


class Remoteness:
    """Farthest-point sampling: each point's distance from the nearest of those taken so far.

    Attributes:
        distances: (n,) the next point to take is the one where this is greatest. Until one is taken it is
            minus the distance from the centre, so that the first is the most central.
    """

    def __init__(self, points: Tensor, centre: Tensor) -> None:
        self._points = points
        self._is_empty = True
        self.distances = -torch.linalg.vector_norm(points - centre, dim=1)

    def take(self, point: Tensor) -> None:
        """Count a (d,) point as taken. Costs O(n)."""
        apart = torch.linalg.vector_norm(self._points - point, dim=1)
        self.distances = apart if self._is_empty else self.distances.minimum(apart)
        self._is_empty = False


def spread_out(points: Tensor, count: int) -> Tensor:
    """The rows of up to `count` distinct points: the most central, and then each the farthest from those before."""
    remoteness = Remoteness(points, points.mean(0))
    rows = points.new_empty(min(count, len(points)), dtype=torch.long)
    distances = points.new_empty(len(rows))
    for rank in range(len(rows)):
        distances[rank], rows[rank] = remoteness.distances.max(0)
        remoteness.take(points[rows[rank : rank + 1]][0])
    is_new = distances > 0
    is_new[:1] = True
    return rows[is_new]
