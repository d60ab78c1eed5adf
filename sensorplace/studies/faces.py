"""A boundary patch as points with area vectors, over which a field can be integrated."""

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.errors import SensorPlaceError, warn

if TYPE_CHECKING:
    import pyvista as pv

# How far off a face the fluid is looked for, as a share of the face's size: beyond its warp, and within a thin wall.
_STEP = 0.05


def faces_of(sites: Sites, patch: str) -> tuple[Tensor, Tensor]:
    """(m, 3) points and their (m, 3) area vectors, which point out of the domain, for the patches of a name or pattern.

    Where the sites are cells these are the faces' centres, and where they are points, the faces' corners with an
    equal part each. The edges of a flat mesh count as faces of unit depth.
    """
    source = sites.source
    patches = source.patches if source else {}
    names = [name for name in patches if name == patch or fnmatchcase(name, patch)]
    if not names:
        known = f"The patches are: {', '.join(patches)}." if patches else "The sites' source has no patches."
        raise SensorPlaceError(f"There is no patch {patch!r}. {known}")
    parts = [_integration_points(patches[name], source.mesh, source.association) for name in names]
    points, area_vectors = (np.concatenate(part) for part in zip(*parts, strict=True))
    if not area_vectors.any():
        raise SensorPlaceError(f"The patch {patch!r} is empty: it has no faces.")
    if source.swept is not None and len(source.swept):
        warn(f"The mesh moves, and a goal on {patch!r} stays where that is in the first step. It does not follow it.")
    return torch.as_tensor(points, device="cpu"), torch.as_tensor(area_vectors, device="cpu")


def _integration_points(
    surface: "pv.PolyData", mesh: "pv.UnstructuredGrid | None", association: str
) -> tuple[np.ndarray, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    is_flat = not surface.GetNumberOfPolys()
    if is_flat:
        # That cuts each line into its segments.
        surface = surface.triangulate(pass_lines=True) if surface.n_lines else surface
    cells = surface.GetLines() if is_flat else surface.GetPolys()
    if not cells.GetNumberOfCells():
        return np.zeros((0, 3)), np.zeros((0, 3))
    offsets = vtk_to_numpy(cells.GetOffsetsArray())
    corners = np.asarray(surface.points, np.float64)[vtk_to_numpy(cells.GetConnectivityArray())]
    starts = offsets[:-1]
    sizes = np.diff(offsets)
    centres = np.add.reduceat(corners, starts) / sizes[:, None]
    if is_flat:
        area_vectors = np.cross(corners[starts + 1] - corners[starts], _across(mesh, corners))
    else:
        # A fan of triangles about the centre, which also serves a warped face.
        spokes = corners - np.repeat(centres, sizes, 0)
        following = np.arange(1, len(corners) + 1)
        following[offsets[1:] - 1] = starts
        area_vectors = np.add.reduceat(np.cross(spokes, spokes[following]), starts) / 2
    if mesh is not None:
        area_vectors *= _outwards(mesh, centres, area_vectors, is_flat)[:, None]
    if association == "cell":
        return centres, area_vectors
    return corners, np.repeat(area_vectors / sizes[:, None], sizes, 0)


def _across(mesh: "pv.UnstructuredGrid | None", corners: np.ndarray) -> np.ndarray:
    """(3,) the unit normal of a flat mesh."""
    points = corners if mesh is None else np.asarray(mesh.points, np.float64)
    centred = points - points.mean(0)
    return np.linalg.eigh(centred.T @ centred)[1][:, 0]


def _outwards(mesh: "pv.UnstructuredGrid", centres: np.ndarray, area_vectors: np.ndarray, is_flat: bool) -> np.ndarray:
    """(m,) −1 for each face that points into the mesh, as files often have them, and else 1.

    A face with cells on both sides, or on neither, keeps the side that its file gives.
    """
    steps = _STEP * area_vectors
    if not is_flat:
        steps = steps / np.sqrt(np.linalg.norm(area_vectors, axis=1, keepdims=True)).clip(1e-150)
    cells = mesh.find_containing_cell(np.concatenate([centres + steps, centres - steps]))
    ahead, behind = np.reshape(cells, (2, -1)) >= 0
    return np.where(ahead & ~behind, -1.0, 1.0)
