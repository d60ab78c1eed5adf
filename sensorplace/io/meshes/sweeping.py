"""The sites that a moving wall passes between two steps, though it may cover them at neither."""

import numpy as np
import pyvista as pv

from sensorplace.io.meshes.domain import Domain
from sensorplace.io.meshes.grids import cell_lists, from_arrays
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.locating import is_curved, sampled

# A wall that turns further than this has left the straight line. Up to it, a chord stays within 1% of the radius.
_GREATEST_TURN = np.radians(15)
# A face that advances by less than this share of its shortest edge only slides along its wall.
_LEAST_ADVANCE = 0.05
# The share of the way that is left out at each end, so that a wall does not pass the sites that it only rests on.
_REST = 0.01


class Sweep:
    """Follows a mesh's boundary from step to step, for as long as the mesh keeps its cells.

    Each point is taken to move in a straight line. A step costs the boundary's faces, and a lookup of each site.
    """

    def __init__(self, sites: np.ndarray) -> None:
        self._sites = sites
        self._last: Domain | None = None
        self._run: int | None = None
        self._faces: np.ndarray | None = None

    def advance(self, domain: Domain, run: int, where: str) -> np.ndarray:
        """The sites that the boundary passes on its way to this step, from the last one of the same run."""
        last = self._last
        follows = run == self._run
        self._last = domain
        self._run = run
        none = np.empty(0, np.int64)
        if last is None or last is domain:
            return none
        if not follows or not _can_be_followed(last, domain):
            self._faces = None
            return none
        with vtk_errors(where, harmless="."):
            if self._faces is None:
                self._faces = _boundary(last)
            before = _corners(last, self._faces)
            after = _corners(domain, self._faces)
            moving = np.flatnonzero(_advances(before, after))
            moving = moving[_goes_straight(before[..., moving], after[..., moving])]
            if not len(moving):
                return none
            path = _path(before[..., moving].T, after[..., moving].T)
            return np.flatnonzero(sampled(path, self._sites)[0])


def _can_be_followed(last: Domain, domain: Domain) -> bool:
    """Whether two steps have the same cells, and these fill a volume or a flat area."""
    if domain.dimension < 2 or is_curved(last.mesh) or is_curved(domain.mesh):
        return False
    lists = zip(cell_lists(last.mesh.GetCells()), cell_lists(domain.mesh.GetCells()), strict=True)
    return all(np.array_equal(old, new) for old, new in lists)


def _boundary(domain: Domain) -> np.ndarray:
    """(faces, d) the points of the boundary's triangles, or of its edges in two dimensions.

    They are in rising order, so that the paths of neighbouring faces are cut alike and leave no gap.
    """
    mesh = domain.mesh.copy(deep=False)
    mesh.point_data["number"] = np.arange(mesh.n_points)
    # A seam between two pieces moves through the fluid too, and is no wall.
    joined = mesh.clean(average_point_data=False, produce_merge_map=False)
    surface = joined.extract_surface(nonlinear_subdivision=0, algorithm="dataset_surface")
    if domain.dimension == 3:
        surface = surface.triangulate()
        cells = surface.GetPolys()
    else:
        surface = surface.extract_feature_edges(feature_edges=False, manifold_edges=False, non_manifold_edges=False)
        cells = surface.GetLines()
    corners = cell_lists(cells)[1].reshape(-1, domain.dimension)
    if not len(corners):
        return corners
    return np.sort(np.asarray(surface.point_data["number"])[corners], axis=1)


def _corners(domain: Domain, faces: np.ndarray) -> np.ndarray:
    """(3, corners, faces) the places of the faces' corners. With the long axis last, NumPy is several times faster."""
    return np.asarray(domain.mesh.points).T.take(faces.T, axis=1)


def _edges(corners: np.ndarray) -> np.ndarray:
    """From the places of corners to the vectors between them."""
    return np.roll(corners, 1, axis=1) - corners


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...", first, second)


def _advances(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether each face leaves its own plane, or each edge its own line. Lengths are squared throughout."""
    edges = _edges(before)
    moves = after - before
    if before.shape[1] == 3:
        span = _cross(edges[:, :1], edges[:, 1:2])
        swept = _dot(moves, span) ** 2
    else:
        span = edges[:, :1]
        area = _cross(moves, span)
        swept = _dot(area, area)
    shortest = _dot(edges, edges).min(0)
    return (swept > _LEAST_ADVANCE**2 * shortest * _dot(span, span)).any(0)


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Along the first axis, which `np.cross` would move to the end."""
    return np.stack([first[i] * second[j] - first[j] * second[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def _goes_straight(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether all the edges of each face nearly keep their directions."""
    old = _edges(before)
    new = _edges(after)
    lengths = np.sqrt(_dot(old, old) * _dot(new, new))
    return (_dot(old, new) > np.cos(_GREATEST_TURN) * lengths).all(0)


def _path(before: np.ndarray, after: np.ndarray) -> pv.UnstructuredGrid:
    """The space that (faces, corners, 3) pass through: three tetrahedra for a triangle, two triangles for an edge."""
    count, corners, _ = before.shape
    margin = _REST * (after - before)
    prisms = np.concatenate([before + margin, after - margin], axis=1)
    numbers = np.arange(count * 2 * corners).reshape(count, 2 * corners)
    simplices = np.concatenate([numbers[:, first : first + corners + 1] for first in range(corners)])
    kind = pv.CellType.TETRA if corners == 3 else pv.CellType.TRIANGLE
    return from_arrays(
        {
            "Points": prisms.reshape(-1, 3),
            "Types": np.full(len(simplices), kind),
            "Offsets": np.arange(len(simplices) + 1) * (corners + 1),
            "Connectivity": simplices.ravel(),
        }
    )
