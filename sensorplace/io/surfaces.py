"""Regions that a surface marks out: a boundary patch, a file such as an STL, or a PyVista mesh."""

import os
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.support.checks import ArrayLike, as_amount, to_numpy
from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.writers.vtk_xml import in_space

if TYPE_CHECKING:
    import pyvista as pv

Surface: TypeAlias = "str | os.PathLike[str] | pv.DataSet | pv.MultiBlock"

# Within this share of a surface's size, a site is on it.
_ROUND_OFF = 1e-7


def near(sites: Sites | ArrayLike, surface: Surface, distance: float) -> Tensor:
    """The sites within `distance` of a surface's faces, on either side of them.

    Args:
        surface: the name of one of the source's patches, or a pattern such as "building*"; a file; or a mesh.
    """
    sites = as_sites(sites)
    distance = as_amount(distance, "The distance")
    points, faces = _centred(sites, surface)
    mask = _within(points, faces, distance)
    if not mask.any():
        nearest = f"The nearest is {_distances(points, faces).min():.4g} away"
        centres = sites.source and sites.source.mesh is not None and sites.source.association == "cell"
        why = ", since the sites are the centres of cells" if centres else ""
        warn(f"No site is within {distance:g} of {_name(surface, 'the surface')}. {nearest}{why}.")
    return torch.as_tensor(mask, device=sites.points.device)


def inside(sites: Sites | ArrayLike, surface: Surface) -> Tensor:
    """The sites inside a closed surface, or on it. The surface is given as for `near`."""
    import pyvista as pv
    from vtkmodules.vtkFiltersModeling import vtkSelectEnclosedPoints

    sites = as_sites(sites)
    points, faces = _centred(sites, surface)
    edges = np.sort(faces.regular_faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)) if faces.n_faces else np.zeros((1, 2))
    open_edges = (np.unique(edges, axis=0, return_counts=True)[1] % 2).sum()
    if open_edges:
        raise SensorPlaceError(
            f"{_name(surface)} is not closed: {open_edges} of its edges border a hole, so it has no inside. "
            "Close it, or ask for the sites near it."
        )
    # Counting crossings does not depend on which way the faces point, which files often have wrong.
    enclosed = vtkSelectEnclosedPoints()
    enclosed.SetInputData(pv.PolyData(points))
    enclosed.SetSurfaceData(faces)
    enclosed.SetTolerance(_ROUND_OFF / 10)
    enclosed.Update()
    mask = np.asarray(enclosed.GetOutput().GetPointData().GetArray("SelectedPoints"), bool)
    mask[~mask] = _within(points[~mask], faces, 0.0)
    return torch.as_tensor(mask, device=sites.points.device)


def _within(points: np.ndarray, faces: "pv.PolyData", distance: float) -> np.ndarray:
    reach = distance + _ROUND_OFF * faces.length
    mask = ((points >= faces.points.min(0) - reach) & (points <= faces.points.max(0) + reach)).all(1)
    if mask.any():
        mask[mask] = _distances(points[mask], faces) <= reach
    return mask


def _distances(points: np.ndarray, faces: "pv.PolyData") -> np.ndarray:
    import pyvista as pv

    if faces.n_faces:
        return np.abs(pv.PolyData(points).compute_implicit_distance(faces)["implicit_distance"])
    # The wall of a flat mesh is made of lines.
    _, closest = cast(tuple, faces.find_closest_cell(points, return_closest_point=True))
    return np.linalg.norm(points - closest, axis=1)


def _centred(sites: Sites, surface: Surface) -> tuple[np.ndarray, "pv.PolyData"]:
    """The sites and the surface's triangles, about its centre, so that map coordinates keep their digits."""
    import pyvista as pv

    mesh = surface if isinstance(surface, pv.DataSet | pv.MultiBlock) else _find(sites, surface)
    faces = mesh.extract_surface(algorithm="dataset_surface")
    if not faces.n_faces + faces.n_lines + faces.n_strips:
        raise SensorPlaceError(f"{_name(surface)} has no faces.")
    centre = np.array(faces.center)
    faces = pv.PolyData(faces, deep=True)
    faces.points = np.asarray(faces.points, np.float64) - centre
    faces = faces.triangulate(pass_lines=True).clean(polys_to_lines=False, lines_to_points=False)
    return in_space(to_numpy(sites.points)) - centre, faces


def _find(sites: Sites, surface: Surface) -> "pv.DataSet | pv.MultiBlock":
    import pyvista as pv

    from sensorplace.io.meshes.formats import load, open_steps
    from sensorplace.io.meshes.step import Request

    if not isinstance(surface, str | os.PathLike):
        raise SensorPlaceError(f"A surface is a patch's name, a file or a PyVista mesh, not {type(surface).__name__}.")
    patches = sites.source.patches if sites.source and isinstance(surface, str) else {}
    if names := [name for name in patches if name == surface or fnmatchcase(name, str(surface))]:
        return pv.MultiBlock([patches[name] for name in names])
    path = Path(surface).expanduser()
    if not path.is_file():
        known = f"The patches are: {', '.join(patches)}." if patches else "The sites' source has no patches."
        raise ReadError(f"There is no patch or file {str(surface)!r}. {known}")
    blocks = load(open_steps(path)[0], Request(names=frozenset()))
    return pv.MultiBlock([pv.wrap(block.mesh) for block in blocks])


def _name(surface: Surface, unnamed: str = "The surface") -> str:
    return str(surface) if isinstance(surface, str | os.PathLike) else unnamed
