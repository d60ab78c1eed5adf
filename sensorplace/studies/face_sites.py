"""Which site stands for each face of a boundary patch."""

import numpy as np
from torch import Tensor

from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import warn
from sensorplace.io.source import Source

# The sites among which one on a face's own side is looked for: enough for all the layers of cells behind a thin plate.
_NEAREST = 64
# A site is on the face, and not beyond it, if it is within this share of the face's size. That allows for round-off.
_ON_THE_FACE = 1e-3


def sites_of_faces(places: Sites, source: Source, points: Tensor, area_vectors: Tensor, patch: str) -> Tensor:
    """(m,) for each face, the row of the nearest site on its own side: a thin plate has others just beyond it."""
    rows = snap(places, points, None, lambda _: f"A face of {patch!r}")
    if places.points.shape[1] != points.shape[1]:
        return rows
    sites = to_numpy(places.points)
    faces = to_numpy(points)
    nearest = to_numpy(rows)
    _warn_of_left_out(source, to_numpy(places.ids), faces, sites[nearest], patch)
    # The sites of a curved surface are its own faces' centres, which a warp may put on either side.
    is_surface = source.mesh is not None and source.mesh.GetMaxSpatialDimension() < 3 and np.ptp(sites, axis=0).all()
    if source.association == "point" or is_surface:
        return rows
    return rows.new_tensor(_on_own_side(sites, faces, to_numpy(area_vectors), nearest))


def _on_own_side(sites: np.ndarray, faces: np.ndarray, area_vectors: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    slack = _ON_THE_FACE * np.linalg.norm(area_vectors, axis=1) ** 1.5
    beyond = np.flatnonzero(((sites[nearest] - faces) * area_vectors).sum(1) > slack)
    if not len(beyond):
        return nearest
    _, near = KDTree(sites).query(faces[beyond], range(1, min(_NEAREST, len(sites)) + 1))
    behind = np.einsum("fcd,fd->fc", sites[near] - faces[beyond, None], area_vectors[beyond]) <= 0
    mended = nearest.copy()
    # With none behind it, a face keeps the first, which is the nearest.
    mended[beyond] = near[np.arange(len(beyond)), behind.argmax(1)]
    return mended


def _warn_of_left_out(source: Source, kept: np.ndarray, faces: np.ndarray, taken: np.ndarray, patch: str) -> None:
    """Say if the region that was selected lacks some faces' own cells or points."""
    from scipy.spatial import KDTree

    if source.mesh is None or source.ids is None:
        return
    left_out = (source.ids >= 0) & ~np.isin(source.ids, kept)
    if not left_out.any():
        return
    centres = source.mesh.points if source.association == "point" else source.mesh.cell_centers().points
    distances, _ = KDTree(centres[left_out]).query(faces)
    # A solver's centres are not quite VTK's, so only a clear difference counts.
    share = np.mean(distances < 0.9 * np.linalg.norm(taken - faces, axis=1))
    if share:
        warn(
            f"About {share:.1%} of the faces of {patch!r} are outside the region that was selected, and take their "
            "values from the nearest site inside it. Widen the region."
        )
