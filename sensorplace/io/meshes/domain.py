"""From a step's blocks to its sites: drop ghosts and boundaries, merge coincident points, and weigh by cell size."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pyvista as pv
from scipy import sparse
from vtkmodules.util.numpy_support import vtk_to_numpy

from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import appended, cell_arrays, cell_dimensions, cell_lists, check_cells, some_cells
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.step import GHOSTS, Association, Block

# The bits of vtkGhostType: a duplicate, refined or hidden cell, and a duplicate or hidden point.
_DROPPED_CELL, _DUPLICATE_POINT, _HIDDEN_POINT = 1 | 8 | 32, 1, 2
_BYTES_PER_POINT = 200


def interior_and_patches(blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
    """The blocks of the highest cell dimension, and the named ones of a lower dimension."""
    blocks = [block for block in blocks if block.mesh.GetNumberOfPoints()]
    if len(blocks) < 2:
        return blocks, []
    ranked = [(_dimension(block.mesh), block) for block in blocks]
    top = max(dimension for dimension, _ in ranked)
    patches = [block for dimension, block in ranked if dimension < top and block.name]
    return [block for dimension, block in ranked if dimension == top], patches


def choose_blocks(blocks: Sequence[Block], patches: Sequence[str], where: str) -> list[Block]:
    """The blocks that hold the sites: the interior, or those whose names match any of `patches`."""
    interior, boundary = interior_and_patches(blocks)
    if not interior:
        raise ReadError(f"{where} holds no points.")
    if not patches:
        return interior
    named = [block for block in (*boundary, *interior) if block.name]
    for pattern in patches:
        if not any(_matches(block.name, pattern) for block in named):
            listed = ", ".join(dict.fromkeys(block.name for block in boundary or named)) or "none"
            raise ReadError(f"{where} has no patch {pattern!r}. It has: {listed}.")
    chosen = [[b for b in group if any(_matches(b.name, p) for p in patches)] for group in (boundary, interior)]
    return chosen[0] or chosen[1]


def stacked(blocks: Sequence[Block], association: Association, name: str) -> np.ndarray:
    """An array of every block, end to end, as (rows, components)."""
    arrays = []
    for block in blocks:
        array, size = block.arrays[association, name](), _size(block, association)
        if len(array) != size or array.dtype.kind not in "biuf":
            raise ValueError(
                f"{name!r} has {len(array):,} values of the type {array.dtype} for {size:,} {association}s"
            )
        arrays.append(array.reshape(size, -1) if size else array.reshape(0, *array.shape[1:] or (1,)))
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Domain:
    """The sites of one mesh.

    A "row" is a point or cell of the blocks, laid end to end. Building costs a sort of the points.

    Attributes:
        mesh: the cells that count, in float64.
        rows: for each point or cell of `mesh`, its row.
        owners: for each point or cell of `mesh`, the id of its site, or −1.
        ids: (n,) each site's first row.
        points: (n, 3), the points or the cells' centres.
        weights: (n,) cell sizes, shared out equally among a cell's points for point data.
        notes: what was left out or merged.
    """

    def __init__(self, blocks: Sequence[Block], association: Association, where: str) -> None:
        self.association = association
        self.notes: list[str] = []
        count = sum(block.mesh.GetNumberOfPoints() for block in blocks)
        require(count * _BYTES_PER_POINT, CPU, f"The mesh of {where}, with {count:,} points,", "Read a coarser one.")
        self._meshes = [block.mesh for block in blocks]
        self._marks = [np.array(mark) for mark in self._marks_of(blocks)]
        self._merge: Any = None
        with vtk_errors(where, harmless="(?i)triangulat|polyhedr|degenerate|manifold"):
            self._trim(appended(self._meshes), blocks, where)
            if not np.isfinite(self.mesh.points).all():
                raise ValueError("some of its points are not finite")
            if association == "cell":
                self.ids, self.owners, self.weights = self.rows, self.rows, self._cell_sizes()
                self.points = np.array(self.mesh.cell_centers(vertex=False, pass_cell_data=False).points)
            else:
                self._merge_points(_flags(blocks, "point")[self.rows] & _DUPLICATE_POINT > 0)
        self._whole = len(self.ids) == sum(_size(block, association) for block in blocks)
        if not self.weights.any():
            self.weights = np.ones(len(self.ids))

    def fits(self, blocks: Sequence[Block]) -> bool:
        """Whether other blocks have this very geometry, in the same order."""
        if not self._ghosted(blocks) and list(map(id, self._meshes)) == [id(block.mesh) for block in blocks]:
            return True
        marks = self._marks_of(blocks)
        return len(marks) == len(self._marks) and all(map(np.array_equal, marks, self._marks))

    def gather(self, values: np.ndarray) -> np.ndarray:
        """From (rows, c) to (n, c), with the mean over coincident points."""
        if self._merge is not None:
            return self._merge @ values
        return values if self._whole else values[self.ids]

    def _trim(self, grid: pv.UnstructuredGrid, blocks: Sequence[Block], where: str) -> None:
        offsets, corners = cell_lists(grid.GetCells())
        hidden = _flags(blocks, "point") & _HIDDEN_POINT > 0
        real = _flags(blocks, "cell") & _DROPPED_CELL == 0
        if hidden.any():
            real &= np.diff(np.r_[0, hidden[corners].cumsum()][offsets]) == 0
        dimensions = cell_dimensions(grid.celltypes) if grid.n_cells else np.empty(0, np.int8)
        self.dimension = int(dimensions[real].max(initial=0))
        kept = real & (dimensions == self.dimension)
        if grid.n_cells and not kept.any():
            raise ReadError(f"{where} holds only ghost, hidden or empty cells.")
        if self.association == "cell" and (lower := int((real & ~kept).sum())):
            self.notes.append(f"{lower:,} cells of fewer than {self.dimension} dimensions are not sites.")
        if kept.all():
            self.mesh, self.rows = grid, np.arange(grid.n_cells if self.association == "cell" else grid.n_points)
            return
        grid.point_data["row"], grid.cell_data["row"] = np.arange(grid.n_points), np.arange(grid.n_cells)
        self.mesh = some_cells(grid, kept)
        self.rows = np.array(getattr(self.mesh, f"{self.association}_data")["row"])
        self.mesh.clear_data()

    def _cell_sizes(self) -> np.ndarray:
        if not self.dimension:
            return np.ones(self.mesh.n_cells)
        name = ("Length", "Area", "Volume")[self.dimension - 1]
        wanted = {measure: measure == name.lower() for measure in ("length", "area", "volume")}
        # An inverted cell has a negative size.
        return np.abs(np.asarray(self.mesh.compute_cell_sizes(**wanted).cell_data[name]))

    def _merge_points(self, duplicate: np.ndarray) -> None:
        points, (offsets, corners) = np.asarray(self.mesh.points), cell_lists(self.mesh.GetCells())
        used: np.ndarray = np.arange(len(points))
        if self.dimension:
            counts = np.diff(offsets)
            shares = np.bincount(corners, np.repeat(self._cell_sizes() / counts, counts), len(points))
            used = np.flatnonzero(np.bincount(corners))
        first, site = _coincident(points[used])
        self.ids, self.points = self.rows[used[first]], points[used[first]]
        self.weights = np.bincount(site, shares[used]) if self.dimension else np.ones(len(first), float)
        self.owners = np.full(len(points), -1)
        self.owners[used] = self.ids[site]
        if len(used) < len(points):
            self.notes.append(f"{len(points) - len(used):,} points belong to no cell, and are not sites.")
        if len(first) < len(used):
            self.notes.append(f"{len(used):,} points lie at {len(first):,} places, each a site with their mean value.")
            # A point that its piece marks as another's may be stale, so it counts only where it has no twin.
            owned = ~duplicate[used]
            counted = owned | (np.bincount(site, owned)[site] == 0)
            site, rows = site[counted], self.rows[used[counted]]
            shape = len(first), sum(mesh.GetNumberOfPoints() for mesh in self._meshes)
            self._merge = _Mean(sparse.csr_array((np.ones(len(site)), (site, rows)), shape=shape))

    def _marks_of(self, blocks: Sequence[Block]) -> list[np.ndarray]:
        marks = [mark for block in blocks for mark in _geometry(block.mesh, self.association)]
        return [*marks, _flags(blocks, "point"), _flags(blocks, "cell")] if self._ghosted(blocks) else marks

    @staticmethod
    def _ghosted(blocks: Sequence[Block]) -> bool:
        return any((kind, name) in block.arrays for block in blocks for kind in ("point", "cell") for name in GHOSTS)


class _Mean:
    """Means over groups of rows. Dividing last gives equal values back as they were."""

    def __init__(self, members: Any) -> None:
        self.members, self.counts = members, members.sum(1)[:, None]

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        return self.members @ values.astype(np.float64, copy=False) / self.counts


def _coincident(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first point at each distinct place, in their order, and for each point the number of its place."""
    order = np.lexsort(points.T)
    fresh = np.r_[True, (points[order[1:]] != points[order[:-1]]).any(1)]
    leader = np.empty(len(points), np.int64)
    leader[order] = order[fresh][fresh.cumsum() - 1]
    leads = leader == np.arange(len(points))
    return np.flatnonzero(leads), (leads.cumsum() - 1)[leader]


def _flags(blocks: Sequence[Block], association: Association) -> np.ndarray:
    """Each row's vtkGhostType. Any level of the older vtkGhostLevels marks a duplicate."""
    flags = []
    for block in blocks:
        name = next((name for name in GHOSTS if (association, name) in block.arrays), None)
        held = np.zeros(_size(block, association)) if name is None else stacked([block], association, name)[:, 0]
        flags.append((held > 0 if name == "vtkGhostLevels" else held).astype(np.uint8))
    return np.concatenate(flags)


def _geometry(mesh: Any, association: Association) -> list[np.ndarray]:
    """Arrays that are equal for two datasets only if their sites are."""
    marks = [np.array(mesh.GetExtent())] if hasattr(mesh, "GetExtent") else []
    if mesh.IsA("vtkImageData"):
        return [*marks, np.array(mesh.GetIndexToPhysicalMatrix().GetData())]
    if mesh.IsA("vtkRectilinearGrid"):
        return [*marks, *(vtk_to_numpy(getattr(mesh, f"Get{axis}Coordinates")()) for axis in "XYZ")]
    marks += [np.array(mesh.GetNumberOfCells()), vtk_to_numpy(mesh.GetPoints().GetData())]
    return marks + [cell_lists(cells)[1] for cells in cell_arrays(mesh) if association == "cell"]


def _dimension(mesh: Any) -> int:
    if not mesh.GetNumberOfCells():
        return 0
    if mesh.IsA("vtkUnstructuredGrid"):
        return int(cell_dimensions(pv.wrap(mesh).celltypes).max())
    check_cells(mesh)
    return int(mesh.GetMaxSpatialDimension())


def _size(block: Block, association: Association) -> int:
    return block.mesh.GetNumberOfCells() if association == "cell" else block.mesh.GetNumberOfPoints()


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)
