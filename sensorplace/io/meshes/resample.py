"""Carry values from a step's own mesh to the sites of the first."""

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from sensorplace.io.meshes.domain import Domain
from sensorplace.io.meshes.guards import vtk_errors

# Sites closer than this share of their cell's width are the same site, written with other rounding.
_SAME_PLACE = 1e-6


class Transfer:
    """From the rows of `source` to the sites of `target`.

    Sites that both have keep their values. Others take the value of the cell that holds them, interpolated for point
    data. Within a cell's width outside the mesh, as along a curved wall, they take the nearest site's. Beyond, NaN.

    Attributes:
        renumbered: whether every site of `target` is one of `source`.
        outside: how many sites the last call left as NaN.
    """

    def __init__(self, source: Domain, target: Domain, where: str) -> None:
        self.source, self.where, self.outside = source, where, 0
        distance, self._nearest = KDTree(source.points).query(target.points)
        width = _widths(source)[self._nearest]
        self._moved = np.flatnonzero(distance > _SAME_PLACE * width)
        self._near, self._probes = (distance <= width)[self._moved], target.points[self._moved]
        self.renumbered = not len(self._moved)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (rows, c) to (n, c)."""
        at_sites = self.source.gather(values)[self._nearest]
        if self.renumbered:
            return at_sites
        at_sites, inside = at_sites.astype(np.float64), np.zeros(len(self._moved), bool)
        if self.source.dimension:
            mesh = self.source.mesh.copy(deep=False)
            getattr(mesh, f"{self.source.association}_data")["values"] = values[self.source.rows].astype(np.float64)
            with vtk_errors(self.where, harmless="."):
                probed = pv.PolyData(self._probes).sample(mesh, locator="static_cell", mark_blank=False)
            inside = np.asarray(probed["vtkValidPointMask"]) > 0
            at_sites[self._moved[inside]] = np.asarray(probed["values"]).reshape(len(inside), -1)[inside]
        lost = self._moved[~inside & ~self._near]
        at_sites[lost], self.outside = np.nan, len(lost)
        return at_sites


def _widths(domain: Domain) -> np.ndarray:
    """The distance from each site to its nearest neighbour, or the side of a cube of its weight if that is more."""
    apart = KDTree(domain.points).query(domain.points, [2])[0][:, 0] if len(domain.points) > 1 else np.zeros(1)
    return np.maximum(apart, domain.weights ** (1 / domain.dimension)) if domain.dimension else apart
