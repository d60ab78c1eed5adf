"""Turn a mesh into pixels once, so that each further picture of it costs one sparse product, whatever its size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

# As many as a hexahedron has edges.
_NEAREST = 12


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
    mesh, numbers = mesh.copy(deep=False), np.arange(mesh.n_points, dtype=np.float64)
    above = np.ones(mesh.n_points) if heights is None else (heights > 0).astype(np.float64)
    mesh.cell_data["cell"] = np.arange(mesh.n_cells)
    # A cut's point lies on an edge. Interpolating these tells which edge, and how far along it.
    mesh.point_data["edge"] = np.c_[above, above * numbers, (1 - above) * numbers]
    if heights is None:
        surface = mesh.extract_surface(algorithm="dataset_surface").triangulate()
    else:
        mesh.point_data["height"] = heights
        surface = mesh.contour([0.0], "height").triangulate()
    if not surface.n_faces:
        return Triangles(np.zeros((0, 3)), np.zeros((0, 3), int), sparse.csr_array((0, 0)), on_cells)
    points, corners = np.asarray(surface.points, np.float64), surface.regular_faces
    if on_cells:
        cells = np.asarray(surface.cell_data["cell"])[-len(corners) :, None]
        return Triangles(points, corners, _blend(cells, np.ones(cells.shape), mesh.n_cells), True)
    edge, known = np.asarray(surface.point_data["edge"]), np.asarray(mesh.points)
    shares = np.c_[edge[:, 0], 1 - edge[:, 0]]
    ends = np.rint(edge[:, 1:] / np.maximum(shares, 1e-300)).clip(0, mesh.n_points - 1).astype(np.int64)
    # VTK adds points of its own inside curved cells. They take the mean of the nodes nearest to them.
    astray = np.abs(np.einsum("pe,ped->pd", shares, known[ends]) - points).max(1) > 1e-5 * mesh.length
    if astray.any():
        distances, nodes = KDTree(known).query(points[astray], min(_NEAREST, len(known)))
        ends, shares = (np.pad(array, ((0, 0), (0, nodes.shape[1] - 2))) for array in (ends, shares))
        closeness = ((distances[:, :1] + 1e-300) / (distances + 1e-300)) ** 4
        ends[astray], shares[astray] = nodes, closeness / closeness.sum(1, keepdims=True)
    return Triangles(points, corners, _blend(ends, shares, mesh.n_points), False)


def rasterise(points: np.ndarray, corners: np.ndarray, shape: tuple[int, int], on_cells: bool) -> Raster:
    """Scan the triangles, whose (p, 3) points are given as column, row and nearness. Costs O(triangles + pixels)."""
    (height, width), (x, y) = shape, (points[corners, axis] for axis in (0, 1))
    area = (x[:, 1] - x[:, 0]) * (y[:, 2] - y[:, 0]) - (x[:, 2] - x[:, 0]) * (y[:, 1] - y[:, 0])
    triangle, row = _whole_numbers(y.min(1), np.where(np.abs(area) > 1e-12, y.max(1), -np.inf), height)
    # Along a row, each corner's barycentric weight is offset + slope × column, and the three must not be negative.
    x, y, area = x[triangle], y[triangle] - row[:, None], area[triangle, None]
    after, last = [1, 2, 0], [2, 0, 1]
    slope, offset = (y[:, after] - y[:, last]) / area, (x[:, after] * y[:, last] - x[:, last] * y[:, after]) / area
    zero = -offset / np.where(slope == 0, 1, slope)
    span, column = _whole_numbers(
        np.where(slope > 0, zero, -np.inf).max(1), np.where(slope < 0, zero, np.inf).min(1), width
    )
    triangle, pixel = triangle[span], row[span] * width + column
    weights = offset.take(span, 0) + slope.take(span, 0) * column[:, None]
    ends = corners.take(triangle, 0)
    nearness, depth = np.einsum("pc,pc->p", weights, points[:, 2].take(ends)), np.full(height * width, -np.inf)
    np.maximum.at(depth, pixel, nearness)
    # The last entry stands for no triangle.
    front, winner = np.flatnonzero(nearness == depth[pixel]), np.full(height * width, -1)
    winner[pixel[front]] = front
    owner, covered = np.append(triangle, -1)[winner], winner >= 0
    if on_cells:
        blend = _blend(owner[covered, None], np.ones((covered.sum(), 1)), len(corners), covered)
    else:
        blend = _blend(ends.take(winner[covered], 0), weights.take(winner[covered], 0), len(points), covered)
    return Raster(owner.reshape(shape), depth.reshape(shape), blend)


def _whole_numbers(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from 0 to size − 1 in each interval, as (the interval, the number)."""
    first, stop = np.ceil(low - 1e-6).clip(0, size), (np.floor(high + 1e-6) + 1).clip(0, size)
    counts = (stop - first).clip(0).astype(np.int64)
    interval = np.repeat(np.arange(len(counts)), counts)
    return interval, np.arange(len(interval)) + np.repeat(first.astype(np.int64) - counts.cumsum() + counts, counts)


def _blend(columns: np.ndarray, weights: np.ndarray, width: int, filled: np.ndarray | None = None) -> sparse.csr_array:
    """A matrix with the same number of entries in each row, or in each of the `filled` ones."""
    filled = np.ones(len(columns), bool) if filled is None else filled
    starts = np.r_[0, filled.cumsum()] * columns.shape[1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(filled), width))
