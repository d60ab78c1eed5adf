"""Carry values from a step's own mesh to the sites of the first."""

import numpy as np

from sensorplace.io.meshes.domain import Domain
from sensorplace.io.meshes.grids import with_values
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.locating import covered, is_curved, sampled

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
        self._tree = KDTree(source.points)
        self._distance, self._nearest = self._tree.query(target.points)
        self._moved = np.flatnonzero(~self._within(_SAME_PLACE, np.arange(len(target.points))))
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
            mesh = with_values(self.source.mesh, values[self.source.rows], on_cells=self.source.association == "cell")
            with vtk_errors(self.where, harmless="."):
                inside, probed = sampled(mesh, self._probes)
            assert probed is not None
            at_sites[self._moved[inside]] = probed[inside]
        near = np.zeros(len(inside), bool)
        near[~inside] = self._within(1, self._moved[~inside])
        if self.source.dimension:
            with vtk_errors(self.where, harmless="."):
                self.swept = self._swept(~inside, near)
        lost = self._moved[~inside & ~near]
        at_sites[lost] = np.nan
        self.outside = len(lost)
        return at_sites

    def _swept(self, outside: np.ndarray, near: np.ndarray) -> np.ndarray:
        mesh = self.source.mesh
        if is_curved(mesh):
            # A surface that bends in space leaves its old places without covering them.
            return np.empty(0, np.int64)
        doubtful = outside & near
        if self.source.association == "point" and doubtful.any():
            outside[doubtful] = ~covered(mesh, self._probes[doubtful], _SAME_WALL)
        return self._moved[outside]

    def _within(self, share: float, sites: np.ndarray) -> np.ndarray:
        """Whether each site is within a share of a cell's width of the nearest site of `source`.

        That width is the distance on to the next site, or the side of a cube of the site's weight if that is more.
        """
        source = self.source
        distance = self._distance[sites]
        nearest = self._nearest[sites]
        width = np.zeros(len(sites))
        if source.dimension:
            width = source.weights[nearest] ** (1 / source.dimension)
        # The search for neighbours is slow, and none is further away than the domain is long.
        diagonal = np.linalg.norm(self._tree.maxes - self._tree.mins)
        doubtful = (distance > share * width) & (distance <= share * diagonal)
        if doubtful.any():
            width[doubtful] = self._tree.query(source.points[nearest[doubtful]], [2])[0][:, 0]
        return distance <= share * width
