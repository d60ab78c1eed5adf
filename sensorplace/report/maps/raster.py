"""Turn a mesh into pixels once, so that each further picture of it costs one sparse product, whatever its size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

# A point inside a curved cell takes its value from this many nodes: as many as a hexahedron has edges.
_NEAREST_NODES = 12


@dataclass(frozen=True, eq=False)
class Triangles:
    """A surface, and how its values follow from those of the mesh that it was taken from.

    Attributes:
        points: (p, 3).
        corners: (m, 3) each triangle's points.
        blend: from the mesh's points to these points, or from its cells to these triangles.
        on_cells: which of the two.
    """

    points: np.ndarray
    corners: np.ndarray
    blend: sparse.csr_array
    on_cells: bool

    @property
    def normals(self) -> np.ndarray:
        """(m, 3), each twice as long as its triangle's area."""
        corners = self.points[self.corners]
        return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


@dataclass(frozen=True, eq=False)
class Raster:
    """What each pixel of an (h, w) picture shows. The first row is the lowest.

    Attributes:
        owner: (h, w) the triangle nearest to the viewer, or −1.
        depth: (h, w) how near it is, or −∞.
        blend: from the triangles' points, or from the triangles, to the pixels.
    """

    owner: np.ndarray
    depth: np.ndarray
    blend: sparse.csr_array


def triangles_of(mesh: Any, on_cells: bool, heights: np.ndarray | None = None) -> Triangles:
    """The mesh's surface or, given each point's height above a plane, its cut by that plane."""
    mesh = mesh.copy(deep=False)
    mesh.cell_data["cell"] = np.arange(mesh.n_cells)
    if not on_cells:
        # A cut's point lies on an edge. Interpolating these tells which edge, and how far along it.
        numbers = np.arange(mesh.n_points, dtype=np.float64)
        above = np.ones(mesh.n_points) if heights is None else (heights > 0).astype(np.float64)
        mesh.point_data["edge"] = np.c_[above, above * numbers, (1 - above) * numbers]
    if heights is None:
        surface = mesh.extract_surface(algorithm="dataset_surface").triangulate()
    else:
        mesh.point_data["height"] = heights
        surface = mesh.contour([0.0], "height").triangulate()
    if not surface.n_faces:
        nothing = sparse.csr_array((0, mesh.n_cells if on_cells else mesh.n_points))
        return Triangles(np.zeros((0, 3)), np.zeros((0, 3), int), nothing, on_cells)

    points = np.asarray(surface.points, np.float64)
    corners = surface.regular_faces
    if on_cells:
        # VTK lists any vertices and lines before the faces.
        cells = np.asarray(surface.cell_data["cell"])[-len(corners) :]
        return Triangles(points, corners, picking(cells, mesh.n_cells), on_cells)
    return Triangles(points, corners, _along_edges(mesh, points, np.asarray(surface.point_data["edge"])), on_cells)


def _along_edges(mesh: Any, points: np.ndarray, edge: np.ndarray) -> sparse.csr_array:
    """The blend from a mesh's points to (p, 3) points on its edges, given the (p, 3) interpolated "edge"."""
    nodes = np.asarray(mesh.points)
    shares = np.c_[edge[:, 0], 1 - edge[:, 0]]
    ends = np.rint(edge[:, 1:] / np.maximum(shares, 1e-300)).clip(0, len(nodes) - 1).astype(np.int64)
    # VTK adds points of its own inside curved cells. They take the mean of the nodes nearest to them.
    on_edges = np.einsum("pe,ped->pd", shares, nodes[ends])
    astray = np.abs(on_edges - points).max(1) > 1e-5 * mesh.length
    if astray.any():
        from scipy.spatial import KDTree

        distances, nearest = KDTree(nodes).query(points[astray], min(_NEAREST_NODES, len(nodes)))
        padding = (0, 0), (0, nearest.shape[1] - 2)
        ends = np.pad(ends, padding)
        shares = np.pad(shares, padding)
        closeness = ((distances[:, :1] + 1e-300) / (distances + 1e-300)) ** 4
        ends[astray] = nearest
        shares[astray] = closeness / closeness.sum(1, keepdims=True)
    return blending(ends, shares, len(nodes))


def rasterise(points: np.ndarray, corners: np.ndarray, shape: tuple[int, int], on_cells: bool) -> Raster:
    """Scan the triangles, whose (p, 3) points are given as column, row and nearness. Costs O(triangles + pixels)."""
    triangle, pixel, weights = _fragments(points[corners, 0], points[corners, 1], shape)
    ends = corners.take(triangle, 0)
    nearness = np.einsum("pc,pc->p", weights, points[:, 2].take(ends))
    depth = np.full(shape[0] * shape[1], -np.inf)
    np.maximum.at(depth, pixel, nearness)

    # Each pixel shows the fragment that is nearest to the viewer, or none.
    in_front = np.flatnonzero(nearness == depth[pixel])
    shown = np.full(len(depth), -1)
    shown[pixel[in_front]] = in_front
    owner = np.append(triangle, -1)[shown]
    if on_cells:
        blend = picking(owner, len(corners))
    else:
        covered = shown >= 0
        blend = blending(ends.take(shown[covered], 0), weights.take(shown[covered], 0), len(points), covered)
    return Raster(owner.reshape(shape), depth.reshape(shape), blend)


def _fragments(x: np.ndarray, y: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel within each triangle of (m, 3) corners: the triangle, the pixel, and the corners' weights."""
    height, width = shape
    area = (x[:, 1] - x[:, 0]) * (y[:, 2] - y[:, 0]) - (x[:, 2] - x[:, 0]) * (y[:, 1] - y[:, 0])
    in_picture = (np.abs(area) > 1e-12) & (x.max(1) > -1) & (x.min(1) < width)
    triangle, row = _whole_numbers(y.min(1), np.where(in_picture, y.max(1), -np.inf), height)

    # Along a row, each corner's barycentric weight is offset + slope × column, and the three must not be negative.
    x = x[triangle]
    y = y[triangle] - row[:, None]
    area = area[triangle, None]
    second = [1, 2, 0]
    third = [2, 0, 1]
    slope = (y[:, second] - y[:, third]) / area
    offset = (x[:, second] * y[:, third] - x[:, third] * y[:, second]) / area
    zero = -offset / np.where(slope == 0, 1, slope)
    left = np.where(slope > 0, zero, -np.inf).max(1)
    right = np.where(slope < 0, zero, np.inf).min(1)

    stroke, column = _whole_numbers(left, right, width)
    weights = offset.take(stroke, 0) + slope.take(stroke, 0) * column[:, None]
    return triangle[stroke], row[stroke] * width + column, weights


def _whole_numbers(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from 0 to size − 1 in each interval, as (the interval, the number)."""
    first = np.ceil(low - 1e-6).clip(0, size).astype(np.int64)
    stop = (np.floor(high + 1e-6) + 1).clip(0, size).astype(np.int64)
    counts = (stop - first).clip(0)
    before = counts.cumsum() - counts
    interval = np.repeat(np.arange(len(counts)), counts)
    return interval, np.arange(len(interval)) + np.repeat(first - before, counts)


def picking(columns: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix whose rows each pick one of `width` values, or none for −1."""
    filled = columns >= 0
    return blending(columns[filled, None], np.ones((filled.sum(), 1)), width, filled)


def blending(
    columns: np.ndarray, weights: np.ndarray, width: int, filled: np.ndarray | None = None
) -> sparse.csr_array:
    """The matrix with these (r, c) entries in its r rows, or in the r of them that are `filled`."""
    if filled is None:
        filled = np.ones(len(columns), bool)
    starts = np.r_[0, filled.cumsum()] * columns.shape[1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(filled), width))
