"""XDMF's lists of cells, as the arrays of an unstructured grid."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pyvista as pv

from sensorplace.errors import ReadError

# XDMF's number for a cell: its names, VTK's number, and its count of points, or 0 where the file gives that.
_CELLS = {
    1: ("polyvertex", 2, 0),
    2: ("polyline", 4, 0),
    3: ("polygon", 7, 0),
    4: ("triangle", 5, 3),
    5: ("quadrilateral", 9, 4),
    6: ("tetrahedron", 10, 4),
    7: ("pyramid", 14, 5),
    8: ("wedge", 13, 6),
    9: ("hexahedron", 12, 8),
    34: ("edge_3", 21, 3),
    35: ("quadrilateral_9 quad_9", 28, 9),
    36: ("triangle_6 tri_6", 22, 6),
    37: ("quadrilateral_8 quad_8", 23, 8),
    38: ("tetrahedron_10 tet_10", 24, 10),
    39: ("pyramid_13", 27, 13),
    40: ("wedge_15", 26, 15),
    41: ("wedge_18", 32, 18),
    48: ("hexahedron_20 hex_20", 25, 20),
    49: ("hexahedron_24 hex_24", 33, 24),
    50: ("hexahedron_27 hex_27", 29, 27),
}
_POLYHEDRON = 16


def cells(path: Path, topology: Element, kind: str, listed: np.ndarray) -> dict[str, np.ndarray]:
    """The cells of a topology of this kind, whose numbers are `listed`."""
    if kind == "mixed":
        return _mixed(listed.ravel().tolist())
    known = next((cell for cell in _CELLS.values() if kind in cell[0].split()), None)
    if known is None:
        raise ReadError(f"{path} has cells of the type {kind!r}, which cannot be read. Save it as VTK.")
    width = known[2] or int(topology.get("NodesPerElement") or (listed.shape[-1] if listed.ndim > 1 else 1))
    count = len(listed.reshape(-1, width))
    return {"Types": np.full(count, known[1]), "Offsets": width * np.arange(count + 1), "Connectivity": listed.ravel()}


def _mixed(stream: list[int]) -> dict[str, np.ndarray]:
    """Cells that each start with their type. A polyhedron goes on with its count of faces, and then each face."""
    faces: list[list[int]] = []
    types = []
    corners = []
    owned = []
    at = 0

    def take(count: int) -> list[int]:
        nonlocal at
        if not 0 < count <= len(stream) - at:
            raise ValueError("its list of cells breaks off")
        at += count
        return stream[at - count : at]

    while at < len(stream):
        kind = take(1)[0]
        before = len(faces)
        if kind == _POLYHEDRON:
            faces += [take(take(1)[0]) for _ in range(take(1)[0])]
            corners.append(sorted({point for face in faces[before:] for point in face}))
        elif kind in _CELLS:
            corners.append(take(_CELLS[kind][2] or take(1)[0]))
        else:
            raise ValueError(f"it has a cell of the unknown type {kind}")
        types.append(pv.CellType.POLYHEDRON if kind == _POLYHEDRON else _CELLS[kind][1])
        owned.append(list(range(before, len(faces))))
    arrays = {"Types": np.array(types)}
    names = ("Offsets", "Connectivity"), ("FaceOffsets", "FaceConnectivity"), ("PolyhedronOffsets", "PolyhedronToFaces")
    for (offsets, members), lists in zip(names, (corners, faces, owned), strict=True):
        arrays[offsets] = np.cumsum([0, *map(len, lists)])
        arrays[members] = np.array([member for listed in lists for member in listed], np.int64)
    return arrays
