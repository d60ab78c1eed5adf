"""Which points lie in a mesh."""

from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonDataModel import vtkGenericCell, vtkPolyData, vtkStaticCellLocator
from vtkmodules.vtkFiltersCore import vtkResampleWithDataSet

# A point is on a solid cell within this share of its diagonal, which allows for round-off alone.
_ON_SOLID = 1e-6
# Flat facets miss a curved surface by about this share of their size.
_ON_SURFACE = 0.02


def covered(mesh: Any, points: np.ndarray, slack: float | None = None) -> np.ndarray:
    """(m,) whether each of the (m, 3) points is in a cell of an unstructured grid, or on its boundary.

    The first call costs O(cells), and leaves its locator with the mesh. Each point then costs a call into VTK.

    Args:
        slack: how far outside a cell a point may be, as a share of the cell's diagonal.
    """
    if slack is None:
        slack = _ON_SURFACE if is_curved(mesh) else _ON_SOLID
    locator = _locator(mesh)
    cell = vtkGenericCell()
    closest = [0.0, 0.0, 0.0]
    number: Any = reference(0)
    part: Any = reference(0)
    squared: Any = reference(0.0)
    inside = np.zeros(len(points), bool)
    for row, point in enumerate(np.asarray(points, np.float64).tolist()):
        if locator.FindCell(point) >= 0:
            inside[row] = True
            continue
        locator.FindClosestPoint(point, closest, cell, number, part, squared)
        inside[row] = number >= 0 and float(squared) <= slack**2 * mesh.GetCell(int(number)).GetLength2()
    return inside


def sampled(mesh: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """(m,) whether each of the (m, 3) points is in the mesh, and the mesh's array "values" there, if it has one.

    PyVista's `sample` does the same, but adds a millisecond to each step of a moving mesh.
    """
    places = vtkPolyData()
    places.SetPoints(pv.vtk_points(points))
    sampler: Any = vtkResampleWithDataSet()
    sampler.SetInputData(places)
    sampler.SetSourceData(mesh)
    sampler.SetMarkBlankPointsAndCells(False)
    if pv.vtk_version_info >= (9, 7):
        sampler.SetCellLocator(vtkStaticCellLocator())
    else:
        sampler.SetCellLocatorPrototype(vtkStaticCellLocator())
    sampler.Update()
    arrays = sampler.GetOutputDataObject(0).GetPointData()
    inside = vtk_to_numpy(arrays.GetArray("vtkValidPointMask")) > 0
    values = arrays.GetArray("values")
    return inside, None if values is None else vtk_to_numpy(values).reshape(len(points), -1)


def is_curved(mesh: Any) -> bool:
    """Whether a mesh extends along more axes than its cells have dimensions, as a bent or tilted surface does."""
    sides = np.ptp(np.reshape(mesh.GetBounds(), (3, 2)), axis=1)
    return bool((sides > _ON_SOLID * sides.max()).sum() > mesh.GetMaxSpatialDimension())


def _locator(mesh: Any) -> Any:
    if not isinstance(mesh.GetCellLocator(), vtkStaticCellLocator):
        locator = vtkStaticCellLocator()
        # A locator that referred to the mesh itself would keep it alive for ever.
        twin = mesh.NewInstance()
        twin.CopyStructure(mesh)
        locator.SetDataSet(twin)
        locator.BuildLocator()
        mesh.SetCellLocator(locator)
    return mesh.GetCellLocator()
