"""From a step's blocks to its sites: drop ghosts and boundaries, merge coincident points, and weigh by cell size."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pyvista as pv

from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes import overlaps
from sensorplace.io.meshes.grids import (
    appended,
    cell_centres,
    cell_dimensions,
    cell_lists,
    cell_sizes,
    dimension_of,
    geometry_of,
    some_cells,
)
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.step import GHOSTS, Association, Block
from sensorplace.notes import Note

# The bits of vtkGhostType.
_DROPPED_CELL = 1 | 8 | 32  # A duplicate, refined or hidden cell.
_DUPLICATE_POINT = 1
_HIDDEN_POINT = 2
# What building a domain of hexahedra takes at its peak.
_BYTES_PER_POINT = 200


def interior_and_patches(blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
    """The blocks of the highest cell dimension, and the named ones of a lower dimension."""
    blocks = [block for block in blocks if block.mesh.GetNumberOfPoints() and block.role != "subset"]
    if len(blocks) < 2:
        return blocks, []
    ranked = [(dimension_of(block.mesh), block) for block in blocks]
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
    regions = [block for block in interior if block.name] + [block for block in blocks if block.role == "subset"]
    for pattern in patches:
        if not _matching([*boundary, *regions], [pattern]):
            listed = ", ".join(dict.fromkeys(block.name for block in boundary or regions)) or "none"
            others = ", ".join(dict.fromkeys(block.name for block in regions))
            also = f" Its regions are: {others}." if boundary and "," in others else ""
            raise ReadError(f"{where} has no patch {pattern!r}. It has: {listed}.{also}")
    return [replace(block, role="patch") for block in _matching(boundary, patches)] or _matching(regions, patches)


def notes_on(blocks: Sequence[Block], where: str) -> list[str]:
    """What a step's files hold beside the interior and the patches."""
    notes = list(dict.fromkeys(note for block in blocks for note in block.notes))
    if len(blocks) > 1:
        interior = interior_and_patches(blocks)[0]
        if lower := [b for b in blocks if not b.name and b.mesh.GetNumberOfPoints() and b not in interior]:
            files = f", starting with {lower[0].files[0].name}" if lower[0].files else ""
            notes.append(f"Unnamed parts of {where} with fewer dimensions than the rest are not read{files}.")
    return notes


def said(note: str) -> str:
    """The note, issued as a warning too if it is one."""
    return warn(str(note)) if isinstance(note, Note) and note.kind == "warning" else note


def stacked(blocks: Sequence[Block], association: Association, name: str) -> np.ndarray:
    """An array of every block, end to end, as (rows, components)."""
    arrays = []
    for block in blocks:
        array = block.arrays[association, name]()
        size = size_of(block, association)
        if len(array) != size or array.dtype.kind not in "biuf":
            raise ValueError(
                f"{name!r} has {len(array):,} values of the type {array.dtype} for {size:,} {association}s"
            )
        arrays.append(array.reshape(size, int(np.prod(array.shape[1:]))))
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def size_of(block: Block, association: Association) -> int:
    """How many cells or points a block has."""
    return block.mesh.GetNumberOfCells() if association == "cell" else block.mesh.GetNumberOfPoints()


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
        require(count * _BYTES_PER_POINT, None, f"The mesh of {where}, with {count:,} points,", "Read a coarser one.")
        self._meshes = [block.mesh for block in blocks]
        self._marks = [np.array(mark) for mark in self._marks_of(blocks)]
        self._merge: Any = None
        with vtk_errors(where, harmless="(?i)triangulat|polyhedr|degenerate|manifold"):
            grid = appended(self._meshes)
            real, duplicate = self._real_cells(grid, blocks, where)
            self._trim(grid, real, where)
            if not np.isfinite(self.mesh.points).all():
                raise ValueError("some of its points are not finite")
            if association == "cell":
                self.ids = self.owners = self.rows
                self.weights = self._cell_sizes()
                self.points = cell_centres(self.mesh)
            else:
                self._merge_points(duplicate[self.rows])
        self._whole = len(self.ids) == sum(size_of(block, association) for block in blocks)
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

    def _real_cells(self, grid: pv.UnstructuredGrid, blocks: Sequence[Block], where: str) -> tuple[np.ndarray, ...]:
        """Which cells count, and which points are only copies of another block's, by their marks or their places."""
        offsets, corners = cell_lists(grid.GetCells())
        point_flags = _flags(blocks, "point")
        hidden = point_flags & _HIDDEN_POINT > 0
        duplicate = point_flags & _DUPLICATE_POINT > 0
        real = _flags(blocks, "cell") & _DROPPED_CELL == 0
        if hidden.any():
            real &= np.diff(np.r_[0, hidden[corners].cumsum()][offsets]) == 0
        if len(blocks) == 1 and blocks[0].may_repeat and (again := overlaps.listed_again(grid, real)).any():
            self.notes.append(f"{int(again.sum()):,} cells are listed again, and count once.")
            real &= ~again
        # The two sides of a thin wall are patches in one place, and both are real.
        if len(blocks) == 1 or blocks[0].role == "patch" or not real.any():
            return real, duplicate
        layout = overlaps.Layout(grid, self._meshes)
        repeated, rim = layout.repeats(real)
        if not self._ghosted(blocks):
            repeated |= layout.under_finer_images()
        if repeated.any():
            self.notes.append(f"{int(repeated.sum()):,} cells lie where another block has cells too, and count once.")
        real &= ~repeated
        if share := layout.share_in_other_blocks(real):
            self.notes.append(
                warn(
                    f"The blocks of {where} overlap: about {share:.0%} of the cells lie in another block, so those "
                    "places weigh twice. Choose blocks with patch= or --patch."
                )
            )
        return real, duplicate | rim

    def _trim(self, grid: pv.UnstructuredGrid, real: np.ndarray, where: str) -> None:
        dimensions = cell_dimensions(grid.celltypes) if grid.n_cells else np.empty(0, np.int8)
        self.dimension = int(dimensions[real].max(initial=0))
        kept = real & (dimensions == self.dimension)
        if grid.n_cells and not kept.any():
            raise ReadError(f"{where} holds only ghost, hidden or empty cells.")
        lower = int((real & ~kept).sum())
        if lower and self.association == "cell":
            self.notes.append(f"{lower:,} cells of fewer than {self.dimension} dimensions are not sites.")
        if kept.all():
            self.mesh = grid
            self.rows = np.arange(grid.n_cells if self.association == "cell" else grid.n_points)
            return
        grid.point_data["row"] = np.arange(grid.n_points)
        grid.cell_data["row"] = np.arange(grid.n_cells)
        self.mesh = some_cells(grid, kept)
        self.rows = np.array(getattr(self.mesh, f"{self.association}_data")["row"])
        self.mesh.clear_data()

    def _cell_sizes(self) -> np.ndarray:
        if not self.dimension:
            return np.ones(self.mesh.n_cells)
        return cell_sizes(self.mesh, self.dimension)

    def _merge_points(self, duplicate: np.ndarray) -> None:
        points = np.asarray(self.mesh.points)
        offsets, corners = cell_lists(self.mesh.GetCells())
        used: np.ndarray = np.arange(len(points))
        if self.dimension:
            counts = np.diff(offsets)
            shares = np.bincount(corners, np.repeat(self._cell_sizes() / counts, counts), len(points))
            used = np.flatnonzero(np.bincount(corners))
        first, site = _coincident(points[used])
        self.ids = self.rows[used[first]]
        self.points = points[used[first]]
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
            shape = len(first), sum(mesh.GetNumberOfPoints() for mesh in self._meshes)
            self._merge = _Mean(site[counted], self.rows[used[counted]], shape)

    def _marks_of(self, blocks: Sequence[Block]) -> list[np.ndarray]:
        marks = [mark for block in blocks for mark in geometry_of(block.mesh, cells=self.association == "cell")]
        if self._ghosted(blocks):
            marks += [_flags(blocks, "point"), _flags(blocks, "cell")]
        return marks

    @staticmethod
    def _ghosted(blocks: Sequence[Block]) -> bool:
        return any((kind, name) in block.arrays for block in blocks for kind in ("point", "cell") for name in GHOSTS)


class _Mean:
    """Means over groups of rows. Dividing last gives equal values back as they were."""

    def __init__(self, groups: np.ndarray, rows: np.ndarray, shape: tuple[int, int]) -> None:
        from scipy import sparse

        self.members = sparse.csr_array((np.ones(len(rows)), (groups, rows)), shape=shape)
        self.counts = self.members.sum(1)[:, None]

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
        held: np.ndarray = np.zeros(size_of(block, association), np.uint8)
        if (association, "vtkGhostType") in block.arrays:
            held = stacked([block], association, "vtkGhostType")[:, 0]
        elif (association, "vtkGhostLevels") in block.arrays:
            held = stacked([block], association, "vtkGhostLevels")[:, 0] > 0
        flags.append(held.astype(np.uint8))
    return np.concatenate(flags)


def _matching(blocks: Sequence[Block], patterns: Sequence[str]) -> list[Block]:
    return [b for b in blocks if any(b.name == pattern or fnmatchcase(b.name, pattern) for pattern in patterns)]
