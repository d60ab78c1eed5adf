"""Coordinates that do not depend on the map's origin or units."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement

import torch
from torch import Tensor

from sensorplace.errors import SensorPlaceError

# An axis is flat if its variance is under this share of the widest's, as that of a plane kept in float32 is.
_FLAT = 1e-10


@dataclass(frozen=True)
class Frame:
    """u = (x − origin) · axes has zero mean and unit root mean square length, and no flat axis.

    Attributes:
        origin: (d,).
        axes: (d, r) orthogonal columns, each of length 1 / radius.
        radius: the length of one unit of u on the map.
    """

    origin: Tensor
    axes: Tensor
    radius: float

    @classmethod
    def around(cls, points: Tensor) -> "Frame":
        """The frame of (n, d) points. It keeps the map's own directions, unless the points lie in a tilted plane."""
        origin = points.mean(0)
        if (points == points[0]).all():
            raise SensorPlaceError("All the readings are at one place, so they cannot show how places are related.")
        scatter = (points - origin).T @ (points - origin) / len(points)
        spreads, directions = torch.linalg.eigh(scatter)
        varies = spreads > _FLAT * spreads[-1]
        varies_on_map = scatter.diagonal() > _FLAT * spreads[-1]
        if varies_on_map.sum() == varies.sum():
            directions = torch.eye(len(origin), dtype=origin.dtype, device=origin.device)
            varies = varies_on_map
        radius = float(spreads.sum().sqrt())
        return cls(origin, directions[:, varies] / radius, radius)

    def inward(self, points: Tensor) -> Tensor:
        """(n, r) the coordinates u of points on the map."""
        return (points - self.origin) @ self.axes

    def outward(self, places: Tensor) -> Tensor:
        """(n, d) the points on the map at coordinates u."""
        return self.origin + places @ self.axes.T * self.radius**2

    def polynomial(self, points: Tensor, degree: int) -> Tensor:
        """(n, p) every product of up to `degree` coordinates, beginning with the constant."""
        axes = self.inward(points).unbind(1)
        one = torch.ones_like(points[:, 0])
        terms = (term for order in range(degree + 1) for term in combinations_with_replacement(axes, order))
        return torch.stack([reduce(torch.mul, term, one) for term in terms], 1)
