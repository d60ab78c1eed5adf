"""Places that several blocks of one step cover, with no ghost array to say so."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonCore import reference, vtkIdList
from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

from sensorplace.io.meshes.grids import cell_lists

# Images' nodes are one within this share of the spacing. Each block works them out from an origin of a few digits.
_SAME_NODE = 1e-3
# How many cells are tried for lying in another block. An overlap of a few per cent then shows.
_SAMPLES = 128
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Layout:
    """Blocks laid end to end in one grid. Making one moves the nodes of images that nearly meet onto each other."""

    def __init__(self, grid: pv.UnstructuredGrid, meshes: Sequence[Any]) -> None:
        self.grid = grid
        self.meshes = meshes
        self.offsets, self.corners = cell_lists(grid.GetCells())
        numbers = np.arange(len(meshes))
        self.cell_block = numbers.repeat([mesh.GetNumberOfCells() for mesh in meshes])
        self.point_block = numbers.repeat([mesh.GetNumberOfPoints() for mesh in meshes])
        self.bounds = np.array([mesh.GetBounds() for mesh in meshes]).reshape(-1, 3, 2)
        self.spacings = None
        if all(mesh.IsA("vtkImageData") for mesh in meshes):
            spacings = np.abs([mesh.GetSpacing() for mesh in meshes])
            extending = np.ptp(self.bounds, axis=2) > 0
            self.spacings = np.where(extending, spacings, np.inf).min(1)
            self._align(_SAME_NODE * self.spacings.min())

    def repeats(self, real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The real cells that another block has too, and the points on such cells that another block has too.

        A block's rim may be stale, so the copy that is nearest to the middle of its own block is the one that counts.
        Costs a sort of the cells.
        """
        points = np.asarray(self.grid.points)
        point_keys = _keys(points)
        cell_keys = _cell_keys(self.grid, point_keys)
        repeated = np.zeros(len(real), bool)
        rim = np.zeros(len(points), bool)
        ordered = np.sort(cell_keys[real])
        shared = ordered[1:][ordered[1:] == ordered[:-1]]
        if not len(shared):
            return repeated, rim
        remoteness = self._remoteness(points)
        twinned = real & np.isin(cell_keys, shared)
        cells = np.flatnonzero(twinned)
        cell_remoteness = np.diff(np.r_[0, remoteness[self.corners].cumsum()][self.offsets])
        repeated[cells] = _outranked(cell_keys[cells], self.cell_block[cells], cell_remoteness[cells].round(6))
        nodes = np.unique(self.corners[twinned.repeat(np.diff(self.offsets))])
        rim[nodes] = _outranked(point_keys[nodes], self.point_block[nodes], remoteness[nodes].round(6))
        return repeated, rim

    def under_finer_images(self) -> np.ndarray:
        """The cells of images whose centres a finer image covers, as with levels of refinement."""
        under = np.zeros(len(self.cell_block), bool)
        if self.spacings is None or self.spacings.max() < (1 + _SAME_NODE) * self.spacings.min():
            return under
        centres = np.asarray(self.grid.cell_centers(vertex=False).points)
        starts = np.searchsorted(self.cell_block, np.arange(len(self.meshes) + 1))
        low = self.bounds[..., 0]
        high = self.bounds[..., 1]
        for block, spacing in enumerate(self.spacings):
            cells = slice(starts[block], starts[block + 1])
            meeting = ((low <= high[block]) & (high >= low[block])).all(1)
            for finer in np.flatnonzero(meeting & ((1 + _SAME_NODE) * self.spacings < spacing)):
                slack = _SAME_NODE * self.spacings[finer]
                under[cells] |= ((centres[cells] >= low[finer] - slack) & (centres[cells] <= high[finer] + slack)).all(
                    1
                )
        return under

    def share_in_other_blocks(self, real: np.ndarray) -> float:
        """About what share of the real cells have their centre in a real cell of another block."""
        cells = np.flatnonzero(real)
        common = np.minimum(self.bounds[:, None, :, 1], self.bounds[:, :, 1])
        common -= np.maximum(self.bounds[:, None, :, 0], self.bounds[:, :, 0])
        extending = np.ptp(self.bounds, axis=2).max(0) > 0
        if (common[..., extending] > 0).all(2).sum() <= len(self.meshes):
            return 0.0
        locator = vtkStaticCellLocator()
        locator.SetDataSet(self.grid)
        locator.BuildLocator()
        sample = np.random.default_rng(0).choice(cells, min(len(cells), _SAMPLES), replace=False)
        hits = sum(self._is_in_other_block(cell, real, locator) for cell in sample.tolist())
        # The centre of one bent cell may stray into its neighbour.
        return hits / len(sample) if hits > 1 else 0.0

    def _is_in_other_block(self, cell: int, real: np.ndarray, locator: Any) -> bool:
        centre = np.asarray(self.grid.points)[self.corners[self.offsets[cell] : self.offsets[cell + 1]]].mean(0)
        near = vtkIdList()
        locator.FindCellsWithinBounds(centre.repeat(2).tolist(), near)
        others = np.array([near.GetId(number) for number in range(near.GetNumberOfIds())], int)
        for other in others[real[others] & (self.cell_block[others] != self.cell_block[cell])].tolist():
            shape: Any = self.grid.GetCell(other)
            squared: Any = reference(0.0)
            weights = [0.0] * shape.GetNumberOfPoints()
            inside = shape.EvaluatePosition(centre.tolist(), [0.0] * 3, reference(0), [0.0] * 3, squared, weights)
            if inside == 1 and float(squared) <= 1e-12 * shape.GetLength2():
                return True
        return False

    def _align(self, tolerance: float) -> None:
        if not np.isfinite(tolerance):
            return
        points = np.array(self.grid.points)
        for axis in points.T:
            levels, level = np.unique(axis, return_inverse=True)
            fresh = np.r_[True, np.diff(levels) > tolerance]
            axis[:] = levels[fresh][fresh.cumsum() - 1][level]
        self.grid.points = points

    def _remoteness(self, points: np.ndarray) -> np.ndarray:
        """Each point's squared distance from the middle of its block, in units of the block's sides."""
        sides = np.ptp(self.bounds, axis=2)
        sides[sides == 0] = 1
        return (((points - self.bounds.mean(2)[self.point_block]) / sides[self.point_block]) ** 2).sum(1)


def listed_again(grid: pv.UnstructuredGrid, real: np.ndarray) -> np.ndarray:
    """The real cells that have the very corners of an earlier one. Costs a sort of the cells."""
    cells = np.flatnonzero(real)
    keys = _cell_keys(grid, _keys(np.asarray(grid.points)))
    again = real.copy()
    again[cells[np.unique(keys[cells], return_index=True)[1]]] = False
    return again


def _cell_keys(grid: pv.UnstructuredGrid, point_keys: np.ndarray) -> np.ndarray:
    offsets, corners = cell_lists(grid.GetCells())
    return np.diff(np.r_[np.uint64(0), point_keys[corners].cumsum()][offsets])


def _keys(points: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each point, mixed well enough that a sum of them tells one cell's corners from another's."""
    keys = np.ones(len(points), np.uint64)
    # Adding zero makes −0 and 0 the same bits.
    for bits in (points + 0.0).view(np.uint64).T:
        keys ^= bits
        for _ in range(2):
            keys ^= keys >> np.uint64(32)
            keys *= _ODD_MULTIPLIER
    return keys ^ (keys >> np.uint64(29))


def _outranked(keys: np.ndarray, blocks: np.ndarray, remoteness: np.ndarray) -> np.ndarray:
    """Which items share their key with one of another block that is less remote, or as remote and earlier."""
    order = np.lexsort((remoteness, keys))
    fresh = np.r_[True, keys[order][1:] != keys[order][:-1]]
    best = np.empty(len(keys), np.int64)
    best[order] = order[fresh][fresh.cumsum() - 1]
    return blocks != blocks[best]
