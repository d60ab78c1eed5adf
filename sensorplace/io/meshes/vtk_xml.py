"""VTK's serial XML files: .vtu, .vtp, .vti, .vtr, .vts and .htg."""

import html
import math
import mmap
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from vtkmodules import vtkIOXML

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import MAX_COMPRESSION, check_claim, check_nesting, damaged, vtk_errors
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of, step_at

_TYPES = ("UnstructuredGrid", "PolyData", "ImageData", "RectilinearGrid", "StructuredGrid", "HyperTreeGrid")
_TAG = re.compile(rb"""<!--.*?-->|<[?!][^>]*>|<(/?)([\w:.-]+)((?:[^>"']++|"[^"]*"|'[^']*')*+)>""", re.DOTALL)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")


def steps(path: Path) -> list[Step]:
    return [replace(step_at(path, None, partial(_load, path)), list_arrays=lambda: _survey(path)[1])]


def _load(path: Path, request: Request) -> list[Block]:
    kind, names, pieces = _survey(path)
    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(str(path))
    # Choosing before the reader has looked at the file saves it from parsing the file twice.
    for name in names:
        if not request.wants(name):
            reader.GetPointDataArraySelection().DisableArray(name)
            reader.GetCellDataArraySelection().DisableArray(name)
    with vtk_errors(path):
        reader.Update()
    return [replace(block, may_repeat=pieces > 1) for block in blocks_of(reader.GetOutputDataObject(0), files=(path,))]


def _survey(path: Path) -> tuple[str, set[str], int]:
    """The type of dataset, its arrays' names and its count of pieces, once the file is known to be safe for VTK."""
    kind = ""
    pieces = 0
    names: set[str] = set()
    counts: dict[str, int] = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        if text.rfind(b"</VTKFile") < 0:
            raise damaged(path, "it does not end with </VTKFile>")
        room = len(text)
        for parent, tag, stated in _elements(path, text):
            if tag == "VTKFile":
                kind = stated.get("type", "")
                room *= MAX_COMPRESSION if stated.get("compressor") else 8
            elif tag == "Piece":
                pieces += 1
                counts = _counts(path, stated, room)
            elif tag in ("DataArray", "Array"):
                tuples = int(stated.get("NumberOfTuples") or 0) if parent == "FieldData" else counts.get(parent, 0)
                check_claim(path, tuples * int(stated.get("NumberOfComponents") or 1), room, "values")
                if parent in ("PointData", "CellData"):
                    names.add(html.unescape(stated.get("Name", "")))
    if kind not in _TYPES:
        raise ReadError(f"{path} is not a VTK mesh: its type is {kind!r}.")
    return kind, names, pieces


def _counts(path: Path, piece: dict[str, str], room: int) -> dict[str, int]:
    """How many tuples the arrays in each section of a piece must have."""
    if "Extent" in piece:
        extent = [int(word) for word in piece["Extent"].split()]
        sides = [max(high - low + 1, 0) for low, high in zip(extent[::2], extent[1::2], strict=True)]
        points = math.prod(sides)
        cells = math.prod(max(side - 1, 1) for side in sides)
        check_claim(path, points, math.inf, "points")
    else:
        points = int(piece.get("NumberOfPoints", 0))
        cells = sum(int(piece.get(f"NumberOf{kind}", 0)) for kind in ("Cells", "Verts", "Lines", "Strips", "Polys"))
        check_claim(path, points, room, "points")
        check_claim(path, cells, room, "cells")
    return {"Points": points, "PointData": points, "CellData": cells}


def _elements(path: Path, text: mmap.mmap) -> Iterator[tuple[str, str, dict[str, str]]]:
    """Each element's parent, name and attributes. An XML parser would crawl through the data between the tags."""
    open_tags = [""]
    at = 0
    while (at := text.find(b"<", at)) >= 0:
        found = _TAG.match(text, at)
        if found is None:
            raise damaged(path, f"its XML breaks off at byte {at:,}")
        at = found.end()
        if found[2] == b"AppendedData":
            return
        if found[1]:
            open_tags = open_tags[:-1] or [""]
        elif found[2]:
            tag = found[2].decode()
            rest = found[3].decode(errors="replace")
            yield open_tags[-1], tag, {key: double or single for key, double, single in _ATTRIBUTE.findall(rest)}
            if not rest.endswith("/"):
                check_nesting(path, len(open_tags))
                open_tags.append(tag)
