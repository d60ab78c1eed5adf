"""Exodus side sets, as surfaces of straight faces or edges."""

import numpy as np
import pyvista as pv

from sensorplace.io.meshes.grids import from_arrays, to_arrays

# For VTK's numbers of a cell, the corners of each side, in the order that Exodus numbers the sides.
_SIDES = {
    (5, 22, 34): "01 12 20",
    (9, 23, 28): "01 12 23 30",
    (10, 24): "013 123 032 021",
    (14, 27): "014 124 234 043 0321",
    (13, 26, 32): "0143 1254 0352 021 345",
    (12, 25, 29): "0154 1265 2376 0473 0321 4567",
}
_BY_CORNERS = np.array([0, 0, pv.CellType.LINE, pv.CellType.TRIANGLE, pv.CellType.QUAD])


def side_set(mesh: pv.UnstructuredGrid, cells: np.ndarray, sides: np.ndarray) -> tuple[pv.UnstructuredGrid, np.ndarray]:
    """The surface of these sides of these cells, both counted from 0, and the mesh's number for each of its points."""
    arrays = to_arrays(mesh)
    starts = arrays["Offsets"][cells]
    nodes = arrays["Connectivity"]
    types = arrays["Types"][cells]
    corners = np.full((len(cells), 4), -1)
    for kinds, listed in _SIDES.items():
        for side, digits in enumerate(listed.split()):
            chosen = np.isin(types, kinds) & (sides == side)
            corners[chosen, : len(digits)] = nodes[starts[chosen, None] + [*map(int, digits)]]
    widths = (corners >= 0).sum(1)
    points, connectivity = np.unique(corners[corners >= 0], return_inverse=True)
    faces = {"Types": _BY_CORNERS[widths], "Offsets": np.r_[0, widths.cumsum()], "Connectivity": connectivity}
    return from_arrays({"Points": mesh.points[points], **faces}), points


def has_sides(mesh: pv.UnstructuredGrid, cells: np.ndarray) -> bool:
    """Whether these cells are solid, or lie in a 2-D mesh. Shells and beams number their sides in other ways."""
    groups = list(_SIDES)
    if mesh.points[:, 2].any():
        # The first two groups are flat cells, which in space are shells.
        groups = groups[2:]
    kinds = [kind for group in groups for kind in group]
    return bool(len(cells) and np.isin(mesh.celltypes[cells], kinds).all())
