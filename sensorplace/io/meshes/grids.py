"""Unstructured grids as plain arrays, under the names that VTKHDF gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import VTK_ID_TYPE
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkGenericCell, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkCellCenters
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

CELL_ARRAYS = ("Points", "Types", "Offsets", "Connectivity")
FACE_ARRAYS = ("FaceOffsets", "FaceConnectivity", "PolyhedronOffsets", "PolyhedronToFaces")


def to_arrays(grid: pv.UnstructuredGrid) -> dict[str, np.ndarray]:
    """The geometry of a grid, with the faces of its polyhedra if it has any."""
    held = [grid.points, grid.celltypes if grid.n_cells else np.empty(0, np.uint8), *cell_lists(grid.GetCells())]
    if (held[1] == pv.CellType.POLYHEDRON).any():
        held += [*cell_lists(grid.GetPolyhedronFaces()), *cell_lists(grid.GetPolyhedronFaceLocations())]
    return dict(zip(CELL_ARRAYS + FACE_ARRAYS, map(np.asarray, held), strict=False))


def from_arrays(arrays: Mapping[str, np.ndarray]) -> pv.UnstructuredGrid:
    """The grid that `to_arrays` took apart. Raises ValueError if the arrays do not fit together."""
    points = np.asarray(arrays["Points"], np.float64)
    types = np.asarray(arrays["Types"], np.uint8)
    if points.ndim != 2 or points.shape[1] > 3 or len(arrays["Offsets"]) != len(types) + 1:
        raise ValueError("its points and cells do not have the sizes that it states")
    grid = pv.UnstructuredGrid()
    grid.SetPoints(pv.vtk_points(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), allow_empty=True))
    cells = _cell_array(arrays["Offsets"], arrays["Connectivity"], len(points))
    if "FaceOffsets" in arrays and (types == pv.CellType.POLYHEDRON).any():
        faces = _cell_array(arrays["FaceOffsets"], arrays["FaceConnectivity"], len(points))
        owned = _cell_array(arrays["PolyhedronOffsets"], arrays["PolyhedronToFaces"], faces.GetNumberOfCells())
        grid.SetPolyhedralCells(numpy_to_vtk(types, deep=True), cells, owned, faces)
    else:
        grid.SetCells(numpy_to_vtk(types, deep=True), cells)
    return grid


def appended(meshes: Sequence[Any]) -> pv.UnstructuredGrid:
    """The geometry of any VTK datasets as one new float64 grid, with every point and cell in its order."""
    if len(meshes) == 1 and meshes[0].IsA("vtkUnstructuredGrid") and meshes[0].GetNumberOfCells():
        grid = pv.UnstructuredGrid()
        grid.CopyStructure(meshes[0])
        check_cells(grid)
        return from_arrays(to_arrays(grid))
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(vtkAppendFilter.DOUBLE_PRECISION)
    for mesh in meshes:
        check_cells(mesh)
        bare = mesh.NewInstance()
        bare.CopyStructure(mesh)
        bare.GetPointData().Initialize()
        bare.GetCellData().Initialize()
        append.AddInputData(bare)
    append.Update()
    return from_arrays(to_arrays(pv.wrap(append.GetOutput())))


def some_cells(grid: pv.UnstructuredGrid, mask: Any) -> pv.UnstructuredGrid:
    """The cells of a mask, in their order, with only the points that they use."""
    return grid.extract_cells(mask)


def cell_centres(grid: pv.UnstructuredGrid) -> np.ndarray:
    """(cells, 3). This and `cell_sizes` bypass PyVista, whose wrapping costs as much as a small mesh's filter."""
    centres = vtkCellCenters()
    centres.SetInputData(grid)
    centres.SetCopyArrays(False)
    centres.Update()
    return np.array(vtk_to_numpy(centres.GetOutput().GetPoints().GetData()))


def cell_sizes(grid: pv.UnstructuredGrid, dimension: int) -> np.ndarray:
    """(cells,) the lengths, areas or volumes of cells that all have that dimension."""
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.SetComputeVertexCount(False)
    sizes.SetComputeLength(dimension == 1)
    sizes.SetComputeArea(dimension == 2)
    sizes.SetComputeVolume(dimension == 3)
    sizes.Update()
    name = ("Length", "Area", "Volume")[dimension - 1]
    # An inverted cell has a negative size.
    return np.abs(vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(name)))


def cell_lists(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and connectivity of a `vtkCellArray`."""
    if cells is None or not cells.GetNumberOfCells():
        return np.zeros(1, np.int64), np.empty(0, np.int64)
    return vtk_to_numpy(cells.GetOffsetsArray()), vtk_to_numpy(cells.GetConnectivityArray())


def cell_arrays(mesh: Any) -> list[Any]:
    """The `vtkCellArray`s that list a dataset's cells; none if they are implicit."""
    if mesh.IsA("vtkPolyData"):
        return [mesh.GetVerts(), mesh.GetLines(), mesh.GetPolys(), mesh.GetStrips()]
    return [mesh.GetCells()] if mesh.IsA("vtkUnstructuredGrid") or mesh.IsA("vtkExplicitStructuredGrid") else []


def cell_dimensions(types: np.ndarray) -> np.ndarray:
    """Each cell's dimension, or −1 for an empty cell."""
    table = np.full(256, -1, np.int8)
    for kind in np.flatnonzero(np.bincount(types)).tolist():
        table[kind] = pv.CellType(kind).dimension if kind else -1
    return table[types]


def dimension_of(mesh: Any) -> int:
    """The highest dimension of any VTK dataset's cells."""
    if not mesh.GetNumberOfCells():
        return 0
    if mesh.IsA("vtkUnstructuredGrid"):
        return int(cell_dimensions(pv.wrap(mesh).celltypes).max())
    check_cells(mesh)
    return int(mesh.GetMaxSpatialDimension())


def geometry_of(mesh: Any, *, cells: bool) -> list[np.ndarray]:
    """Arrays that are equal for two datasets only if their points are, and with `cells` their cells too."""
    marks = [np.array(mesh.GetExtent())] if hasattr(mesh, "GetExtent") else []
    if mesh.IsA("vtkImageData"):
        return [*marks, np.array(mesh.GetIndexToPhysicalMatrix().GetData())]
    if mesh.IsA("vtkRectilinearGrid"):
        return [*marks, *(vtk_to_numpy(getattr(mesh, f"Get{axis}Coordinates")()) for axis in "XYZ")]
    marks += [np.array(mesh.GetNumberOfCells()), vtk_to_numpy(mesh.GetPoints().GetData())]
    if cells:
        marks += [cell_lists(listed)[1] for listed in cell_arrays(mesh)]
    return marks


def with_points(mesh: Any, points: np.ndarray) -> Any:
    """A dataset's cells on other (n, 3) points, such as those that its reader rounded to float32."""
    moved = mesh.NewInstance()
    moved.CopyStructure(mesh)
    moved.SetPoints(pv.vtk_points(np.ascontiguousarray(points, np.float64), deep=False))
    return moved


def with_values(mesh: Any, values: np.ndarray, *, on_cells: bool) -> Any:
    """A grid's geometry, with these (rows, c) as its float64 array "values"."""
    array = numpy_to_vtk(values.astype(np.float64), deep=True)
    array.SetName("values")
    filled = vtkUnstructuredGrid()
    filled.CopyStructure(mesh)
    arrays = filled.GetCellData() if on_cells else filled.GetPointData()
    arrays.AddArray(array)
    return filled


def check_cells(mesh: Any) -> None:
    """Raise ValueError for cells on which VTK's filters would read out of bounds."""
    for cells in cell_arrays(mesh):
        _check_lists(*cell_lists(cells), mesh.GetNumberOfPoints())
    if not mesh.IsA("vtkUnstructuredGrid") or not mesh.GetNumberOfCells():
        return
    types = pv.wrap(mesh).celltypes
    corners = np.diff(cell_lists(mesh.GetCells())[0])
    if len(types) != len(corners):
        raise ValueError(f"it has {len(corners):,} cells, but types for {len(types):,}")
    for kind in map(pv.CellType, np.flatnonzero(np.bincount(types)).tolist()):
        blank = vtkGenericCell()
        blank.SetCellType(kind)
        if (corners[types == kind] < blank.GetNumberOfPoints()).any():
            raise ValueError(f"a cell of the type {kind.name} has too few points")
        if kind == pv.CellType.POLYHEDRON:
            faces = cell_lists(mesh.GetPolyhedronFaces())
            owned = cell_lists(mesh.GetPolyhedronFaceLocations())
            _check_lists(*faces, mesh.GetNumberOfPoints())
            _check_lists(*owned, len(faces[0]) - 1)
            if len(owned[0]) != len(types) + 1:
                raise ValueError("its polyhedra have no faces")


def _check_lists(offsets: np.ndarray, members: np.ndarray, count: int) -> None:
    if offsets[0] or offsets[-1] != len(members) or (np.diff(offsets) < 0).any():
        raise ValueError("its cells' offsets do not match their connectivity")
    if len(members) and not 0 <= members.min() <= members.max() < count:
        raise ValueError(f"a cell refers to a point or face beyond the {count:,} that there are")


def _cell_array(offsets: np.ndarray, members: np.ndarray, count: int) -> Any:
    lists = [np.asarray(array, np.int64) for array in (offsets, members)]
    _check_lists(lists[0], lists[1], count)
    cells = vtkCellArray()
    cells.SetData(*(numpy_to_vtk(array, deep=True, array_type=VTK_ID_TYPE) for array in lists))
    return cells
