"""Draw sites at random, in a way that their order, their units and their split between processes do not change."""

import torch
from torch import Tensor

from sensorplace.core.sites import Sites

# Odd 64-bit constants that mix bits well (Steele, Lea and Flood's SplitMix), as signed integers.
_MIXERS = (-0x61C8864680B583EB, -0x40A7B892E31B1A47, -0x6B2FB644ECCEEE15)
# Coordinates are rounded to this many steps. An odd figure keeps the nodes of regular grids off the boundaries.
_STEPS = 4_194_301.37


def lottery(sites: Sites, seed: int) -> Tensor:
    """(n,) a uniform number in (0, 1) for each site, made from the seed and its place in the domain."""
    extremes = sites.join(torch.stack(sites.points.aminmax(dim=0)))
    low, extent = extremes.amin(0), (extremes.amax(0) - extremes.amin(0)).max().clamp_min(1e-300)
    state = sites.field_numbers + 1009 * (seed % 2**40 + 1)
    for axis, start in zip(sites.points.T, low, strict=True):
        state = state * _MIXERS[0] + ((axis - start) * (_STEPS / extent)).round_().long()
    for mixer in _MIXERS:
        state = (state ^ (state >> 31)) * mixer
    return (((state >> 12) & (2**52 - 1)).double() + 0.5) / 2**52


def draw(sites: Sites, importance: Tensor, count: int, seed: int) -> tuple[Tensor, Tensor]:
    """Up to `count` distinct sites, each with a chance in proportion to its importance, and those chances.

    Priority sampling (Duffield, Lund and Thorup, 2007): a sum over the drawn sites, with each term
    divided by its chance, is unbiased for the sum over all. Sites of no importance are never drawn.
    """
    shard = sites.shard
    priority, rows = (importance / lottery(sites, seed)).topk(min(count + 1, len(importance)))
    priority, drawn, importance = shard.join(priority), shard.join(rows + shard.start), shard.join(importance[rows])
    order = priority.argsort(descending=True, stable=True)
    threshold = priority[order[count]] if len(order) > count else priority.new_zeros(())
    kept = order[:count][importance[order[:count]] > 0]
    kept = kept[drawn[kept].argsort()]
    return drawn[kept], (importance[kept] / threshold).clamp_max(1)


def weighted_mean(sites: Sites, values: Tensor) -> Tensor:
    """The mean of (n,) or (n, d) values over all sites, by their weights."""
    return sites.total(sites.weights @ values) / sites.total(sites.weights.sum())


def radius(sites: Sites) -> Tensor:
    """The sites' root mean square distance from their centre, by weight; 1 if they all coincide."""
    spread = weighted_mean(sites, (sites.points - weighted_mean(sites, sites.points)).square().sum(1)).sqrt()
    return torch.where(spread > 0, spread, 1.0)


def spread_out(points: Tensor, count: int, start: Tensor | None = None) -> Tensor:
    """The rows of up to `count` distinct points, each the farthest from those before and from any `start` points.

    With no start, the first is the one nearest the centre. Costs O(n · count).
    """
    if start is None or not len(start):
        row = torch.linalg.vector_norm(points - points.mean(0), dim=1).argmin(0, keepdim=True)
        rows, start = [row], points[row]
    else:
        rows = []
    gaps, widths = torch.full_like(points[:, 0], torch.inf), [points.new_ones(1)] * len(rows)
    for point in start:
        gaps = gaps.minimum(torch.linalg.vector_norm(points - point, dim=1))
    while len(rows) < min(count, len(points)):
        width, row = gaps.max(0, keepdim=True)
        gaps = gaps.minimum(torch.linalg.vector_norm(points - points[row], dim=1))
        rows.append(row)
        widths.append(width)
    return torch.cat(rows)[torch.cat(widths) > 0] if rows else gaps[:0].long()
