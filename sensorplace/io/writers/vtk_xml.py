"""VTK's XML formats, in the dialect that every ParaView from 5.11 on reads.

VTK's own writer does not serve: it stores polyhedra in a layout from which ParaView 5.11 silently drops the faces,
and it would compress the mesh again for every step of a series.
"""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from xml.sax.saxutils import quoteattr

import deflate
import numpy as np

if TYPE_CHECKING:
    import pyvista as pv

_BLOCK = 2**20
_VERTEX = 1
_CURVED_HEXAHEDRA = (72, 79)


@dataclass(frozen=True)
class Geometry:
    """Points and cells, encoded once for any number of files."""

    kind: str
    counts: str
    xml: str
    version: str = "1.0"

    def write(self, path: Path, arrays: Mapping[str, np.ndarray], association: str, time: float | None = None) -> None:
        """Write one file, with the (n,) or (n, c) arrays on its "point"s or "cell"s. ParaView colours by the first."""
        tag = f"{association.title()}Data"
        active = f" Scalars={_quoted(next(iter(arrays)))}" if arrays else ""
        if vectors := [name for name, values in arrays.items() if values.shape[1:] == (3,)]:
            active += f" Vectors={_quoted(vectors[0])}"
        clock = ""
        if time is not None:
            stated = _array("TimeValue", np.array([time]), ' NumberOfTuples="1"')
            clock = f"<FieldData>{stated}</FieldData>"
        with path.open("w", encoding="utf-8") as file:
            file.write(
                f'<?xml version="1.0"?>\n<VTKFile type="{self.kind}" version="{self.version}" '
                'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
                f"<{self.kind}>\n{clock}<Piece {self.counts}>\n<{tag}{active}>\n"
            )
            file.writelines(_array(name, values) for name, values in arrays.items())
            file.writelines([f"</{tag}>\n", self.xml, f"</Piece>\n</{self.kind}>\n</VTKFile>\n"])


def in_space(points: np.ndarray) -> np.ndarray:
    """(n, d) coordinates as (n, 3), padded with zeros."""
    return np.pad(points[:, :3].astype(np.float64), ((0, 0), (0, max(3 - points.shape[1], 0))))


def vertices(points: np.ndarray, suffix: str = ".vtu") -> Geometry:
    """One vertex at each of the (n, d) points, for a .vtu or a .vtp file."""
    n = len(points)
    cells = _array("connectivity", np.arange(n)) + _array("offsets", np.arange(1, n + 1))
    if suffix == ".vtp":
        counts = f'NumberOfPoints="{n}" NumberOfVerts="{n}"'
        return Geometry("PolyData", counts, f"{_points(points)}<Verts>\n{cells}</Verts>\n")
    return _grid(points, n, cells + _array("types", np.full(n, _VERTEX, np.uint8)), "1.0")


def whole_mesh(mesh: "pv.UnstructuredGrid") -> Geometry:
    """The mesh's points and cells, for a .vtu file."""
    from sensorplace.io.meshes.grids import to_arrays

    parts = to_arrays(mesh)
    types = parts["Types"]
    cells = _array("connectivity", parts["Connectivity"]) + _array("offsets", parts["Offsets"][1:])
    cells += _array("types", types)
    if "FaceOffsets" in parts:
        cells += _faces(parts)
    # Readers renumber the nodes of curved hexahedra in older versions, and meshio refuses newer ones.
    return _grid(mesh.points, len(types), cells, "2.2" if np.isin(types, _CURVED_HEXAHEDRA).any() else "1.0")


def write_index(path: Path, files: Mapping[str, float]) -> None:
    """A .pvd file that lists each relative path with its time."""
    steps = "".join(f'<DataSet timestep="{time!r}" part="0" file={_quoted(name)}/>\n' for name, time in files.items())
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0" byte_order="LittleEndian">\n'
    path.write_text(f"{head}<Collection>\n{steps}</Collection>\n</VTKFile>\n", encoding="utf-8")


def _grid(points: np.ndarray, count: int, cells: str, version: str) -> Geometry:
    counts = f'NumberOfPoints="{len(points)}" NumberOfCells="{count}"'
    return Geometry("UnstructuredGrid", counts, f"{_points(points)}<Cells>\n{cells}</Cells>\n", version)


def _points(points: np.ndarray) -> str:
    array = _array("Points", in_space(np.asarray(points)))
    return f"<Points>\n{array}</Points>\n"


def _faces(parts: Mapping[str, np.ndarray]) -> str:
    """For each polyhedron in turn: its number of faces, then each face's size and corners."""
    face_starts = parts["FaceOffsets"]
    corners = parts["FaceConnectivity"]
    cell_starts = parts["PolyhedronOffsets"]
    faces = parts["PolyhedronToFaces"]
    sizes = np.diff(face_starts)[faces]
    counts = np.diff(cell_starts)
    starts = np.r_[0, sizes.cumsum()]
    stream = corners[np.arange(starts[-1]) + np.repeat(face_starts[faces] - starts[:-1], sizes)]
    stream = np.insert(stream, starts[:-1], sizes)
    bounds = starts[cell_starts] + cell_starts
    polyhedra = counts > 0
    stream = np.insert(stream, bounds[:-1][polyhedra], counts[polyhedra])
    return _array("faces", stream) + _array("faceoffsets", np.where(polyhedra, bounds[1:] + polyhedra.cumsum(), -1))


def _array(name: str, values: np.ndarray, attributes: str = "") -> str:
    if values.ndim > 1:
        attributes += f' NumberOfComponents="{values.shape[1]}"'
    if values.dtype.kind in "OU":
        tag = "Array"
        kind = "String"
        raw = "".join(f"{text}\0" for text in values.tolist()).encode()
    else:
        tag = "DataArray"
        kind = {"f": "Float64", "i": "Int64"}.get(values.dtype.kind, "UInt8")
        raw = values.astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    blocks = [deflate.zlib_compress(raw[start : start + _BLOCK], 1) for start in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(b"".join(blocks))).decode()
    return f'<{tag} type="{kind}" Name={_quoted(name)}{attributes} format="binary">\n{text}\n</{tag}>\n'


def _quoted(text: str) -> str:
    # XML has no way to write a control character.
    return quoteattr(re.sub(r"[\x00-\x1f]", " ", text), {'"': "&quot;"})
