"""Carry values from a step's own mesh to the sites of the first."""

from typing import Any

import numpy as np
import pyvista as pv

from sensorplace.io.meshes.domain import Domain
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.locating import covered, is_curved

# Sites closer than this share of their cell's width are the same site, written with other rounding.
_SAME_PLACE = 1e-6
# A curved wall that is meshed anew misses its old corners by up to this share of a cell, with no body having moved.
_SAME_WALL = 0.05


class Transfer:
    """From the rows of `source` to the sites of `target`.

    Sites that both have keep their values. Others take the value of the cell that holds them, interpolated for point
    data. Within a cell's width outside the mesh, as along a curved wall, they take the nearest site's. Beyond, NaN.

    Attributes:
        renumbered: whether every site of `target` is one of `source`.
        outside: how many sites the last call left as NaN.
        swept: the sites that the last call found outside the mesh, filled in or not.
    """

    def __init__(self, source: Domain, target: Domain, where: str) -> None:
        from scipy.spatial import KDTree

        self.source = source
        self.where = where
        self.outside = 0
        self.swept = np.empty(0, np.int64)
        tree = KDTree(source.points)
        distance, self._nearest = tree.query(target.points)
        width = _widths(source, tree)[self._nearest]
        self._moved = np.flatnonzero(distance > _SAME_PLACE * width)
        self._near = (distance <= width)[self._moved]
        self._probes = target.points[self._moved]
        self.renumbered = not len(self._moved)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (rows, c) to (n, c)."""
        at_sites = self.source.gather(values)[self._nearest]
        if self.renumbered:
            return at_sites
        at_sites = at_sites.astype(np.float64)
        inside = np.zeros(len(self._moved), bool)
        if self.source.dimension:
            mesh = self.source.mesh.copy(deep=False)
            getattr(mesh, f"{self.source.association}_data")["values"] = values[self.source.rows].astype(np.float64)
            with vtk_errors(self.where, harmless="."):
                probed = pv.PolyData(self._probes).sample(mesh, locator="static_cell", mark_blank=False)
                inside = np.asarray(probed["vtkValidPointMask"]) > 0
                self.swept = self._swept(~inside)
            at_sites[self._moved[inside]] = np.asarray(probed["values"]).reshape(len(inside), -1)[inside]
        lost = self._moved[~inside & ~self._near]
        at_sites[lost] = np.nan
        self.outside = len(lost)
        return at_sites

    def _swept(self, outside: np.ndarray) -> np.ndarray:
        mesh = self.source.mesh
        if is_curved(mesh):
            # A surface that bends in space leaves its old places without covering them.
            return np.empty(0, np.int64)
        doubtful = outside & self._near
        if self.source.association == "point" and doubtful.any():
            outside[doubtful] = ~covered(mesh, self._probes[doubtful], _SAME_WALL)
        return self._moved[outside]


def _widths(domain: Domain, tree: Any) -> np.ndarray:
    """The distance from each site to its nearest neighbour, or the side of a cube of its weight if that is more."""
    apart = np.zeros(1)
    if len(domain.points) > 1:
        apart = tree.query(domain.points, [2])[0][:, 0]
    if not domain.dimension:
        return apart
    return np.maximum(apart, domain.weights ** (1 / domain.dimension))
