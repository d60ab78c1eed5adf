"""Places between the sites, each with the weights that interpolate there."""

from dataclasses import dataclass
from typing import ClassVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.masks import varying_axes
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_finite, to_numpy
from sensorplace.errors import SensorPlaceError

# A place is interpolated from twice as many sites as a cell has corners, but in many dimensions from no more than this.
_MOST_NEIGHBOURS = 32
# Distances are softened by this share of the neighbourhood's radius, so that a place on a site has finite weights.
_SOFTENING = 1e-12
# Where the neighbours lie on a line or a plane, this share of their spread stands in for the spread across it.
_RIDGE = 1e-4
# Beyond the sites a tilt leaves few weights. This share of the first spread keeps the next tilt from a jump.
_DAMPING = 0.05
# Each tilt restores most of what clipping took from the one before.
_TILTS = 3


@dataclass(frozen=True, eq=False)
class Places:
    """m points anywhere, each of one field.

    Attributes:
        points: (m, d).
        rows: (m, q) the nearest sites of the place's field, the nearest first.
        weights: (m, q) theirs, which are never negative and sum to 1. They have gradients with respect to the points.
    """

    points: Tensor
    rows: Tensor
    weights: Tensor

    @classmethod
    def among(cls, sites: Sites, points: Tensor, fields: Tensor) -> "Places":
        """The places at (m, d) points, in the fields of (m,) numbers. Costs O(m log n), after O(n log n) once."""
        index = SiteIndex.of(sites)
        count = min(2 ** (index.dimensions + 1), _MOST_NEIGHBOURS)
        # One more is found, whose distance is where the weights end.
        rows, found = index.nearest(points, fields, count + 1)
        weights = _weights(sites.points[rows] - points[:, None], found)
        return cls(points, rows[:, :-1], weights)

    def interpolate(self, values: Tensor) -> Tensor:
        """(m, ...) from (n, ...) values at the sites. A constant stays just as it is."""
        near = values[self.rows]
        return near[:, 0] + torch.einsum("mq,mq...->m...", self.weights, near - near[:, :1])

    def append_to(self, values: Tensor) -> Tensor:
        """(n + m, ...) the values at the sites, and then those here."""
        return torch.cat([values, self.interpolate(values)])

    def interpolate_with_gaps(self, near: Tensor) -> Tensor:
        """(..., m) from the (..., m, q) values at `rows`. It is NaN where the gaps hold most of the weight."""
        present = (self.weights * ~near.isnan()).sum(-1)
        values = (self.weights * near.nan_to_num(0)).sum(-1) / present
        return values.masked_fill(present < 0.5, torch.nan)

    def as_sites(self, sites: Sites) -> Sites:
        """These places as sites of their own, with the fields and the data of those that they lie among."""
        fields = sites.fields and [sites.fields[row] for row in self.rows[:, 0].tolist()]
        data = {name: self.interpolate_with_gaps(column[self.rows]) for name, column in sites.data.items()}
        return Sites(self.points, fields=fields, data=data)


def places_at(sites: Sites, points: ArrayLike) -> Places:
    """A place for each of a user's (m, d) points and each field, point by point."""
    given = as_finite(points.points if isinstance(points, Sites) else points, "points", sites.points.device)
    axes = sites.points.shape[1]
    if given.ndim == 1:
        given = given[:, None] if axes == 1 else given[None]
    if given.ndim != 2 or given.shape[1] != axes or not len(given):
        raise SensorPlaceError(f"points must have the shape (m, {axes}), as the sites do, not {tuple(given.shape)}.")
    return Places.among(sites, *in_every_field(sites, given))


def in_every_field(sites: Sites, points: Tensor) -> tuple[Tensor, Tensor]:
    """Each of (..., k, d) points once for each of the sites' q fields: (..., kq, d), and the (kq,) fields' numbers."""
    count = max(len(sites.field_names), 1)
    fields = torch.arange(count, device=points.device).repeat(points.shape[-2])
    return points.repeat_interleave(count, -2), fields


class SiteIndex:
    """Finds the nearest sites of a field. Those that were added for moved sensors are left out.

    Attributes:
        dimensions: the number of axes along which the sites spread.
    """

    _made: ClassVar["WeakKeyDictionary[Sites, SiteIndex]"] = WeakKeyDictionary()

    def __init__(self, sites: Sites) -> None:
        from scipy.spatial import KDTree

        self.dimensions = max(len(varying_axes(sites.points)), 1)
        points = to_numpy(sites.points)
        fields = to_numpy(sites.field_numbers)[: own_count(sites)]
        self._rows = [np.flatnonzero(fields == field) for field in range(fields.max() + 1)]
        # An unbalanced tree is built in half the time, and few places are looked up in it.
        self._trees = [KDTree(points[rows], balanced_tree=False) for rows in self._rows]

    @classmethod
    def of(cls, sites: Sites) -> "SiteIndex":
        """The index of those sites, which is kept for as long as they are."""
        if sites not in cls._made:
            cls._made[sites] = cls(sites)
        return cls._made[sites]

    def nearest(self, points: Tensor, fields: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """(m, count) rows, the nearest first; and whether each was found, since a field may have fewer sites."""
        asked = to_numpy(points)
        numbers = to_numpy(fields)
        rows = np.empty((len(asked), count), np.int64)
        found = np.empty((len(asked), count), bool)
        for field in np.unique(numbers):
            theirs = numbers == field
            _, near = self._trees[field].query(asked[theirs], np.arange(1, count + 1))
            found[theirs] = near < len(self._rows[field])
            rows[theirs] = self._rows[field][np.where(found[theirs], near, near[:, :1])]
        return torch.as_tensor(rows, device=points.device), torch.as_tensor(found, device=points.device)


def own_count(sites: Sites) -> int:
    """How many rows come before any that were added for moved sensors. Those have no weight, and the id −1."""
    own = (sites.ids >= 0) | (sites.weights > 0)
    return int(own.nonzero()[-1]) + 1


def _weights(offsets: Tensor, found: Tensor) -> Tensor:
    """(m, q) weights, from the (m, q + 1, d) offsets of the nearest sites.

    They start as (1 − r / R)² / r, for each site's distance r and that of the last, R. So they are continuous as
    sites come and go, and exact on a site. They are then tilted until they also interpolate a linear field.
    """
    reach = torch.linalg.vector_norm(offsets, dim=-1).amax(1).clamp_min(1e-150)
    # With every site of the field at hand none comes or goes, and the last must not be lost.
    reach = torch.where(found[:, -1], reach, 2 * reach)
    offsets = offsets[:, :-1] / reach[:, None, None]
    distances = (offsets.square().sum(-1) + _SOFTENING**2).sqrt()
    # At the centre of a ring of sites, all are as far as the last.
    weights = found[:, :-1] * ((1 - distances).square() + _SOFTENING) / distances
    weights = weights / weights.sum(1, keepdim=True)
    _, spread = _moments(weights, offsets)
    variances = spread.diagonal(dim1=1, dim2=2)
    ridge = _RIDGE * variances.sum(1, keepdim=True) + _SOFTENING**2
    floor = _DAMPING * spread + torch.diag_embed(ridge.expand_as(variances))
    for _ in range(_TILTS):
        weights = _tilted(weights, offsets, floor)
    return weights


def _tilted(weights: Tensor, offsets: Tensor, floor: Tensor) -> Tensor:
    """wⱼ (1 − c̄ᵀ (C + c̄c̄ᵀ + floor)⁻¹ (cⱼ − c̄)), clipped at 0, for the offsets' mean c̄ and covariance C under w.

    With C alone this is weighted least squares for a plane, and takes the mean to 0. The other terms fade the tilt
    where that cannot be done, as beyond the sites.
    """
    centre, spread = _moments(weights, offsets)
    slope = torch.linalg.solve(spread + centre.mT @ centre + floor, centre.mT)
    weights = weights * (1 - (offsets - centre) @ slope)[..., 0].clamp_min(0)
    return weights / weights.sum(1, keepdim=True)


def _moments(weights: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor]:
    """The offsets' (m, 1, d) mean and (m, d, d) covariance."""
    centre = weights[:, None] @ offsets
    centred = offsets - centre
    return centre, centred.mT @ (weights[..., None] * centred)
