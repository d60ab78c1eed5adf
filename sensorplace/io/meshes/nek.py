"""Nek5000's and NekRS's field files, with or without their .nek5000 index.

VTK's reader makes the cells. It reads only the first file of a step, takes every step to have the first one's fields,
misplaces those of a run with no velocity, and does not notice a file that was cut. So it is given the mesh alone, and
the values are taken from the bytes.
"""

import glob
import math
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkIOParallel import vtkNek5000Reader

from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import with_points
from sensorplace.io.meshes.guards import beside, blaming, check_claim, read_index, vtk_errors
from sensorplace.io.meshes.step import Association, Block, Request, Step, blocks_of

_HEADER_BYTES = 132
# The number after the header, which shows the order of the bytes.
_ENDIAN_TEST = 6.54321
_POINTS = "X"
_NAMES = {"X": _POINTS, "U": "Velocity", "P": "Pressure", "T": "Temperature"}


def steps(path: Path) -> list[Step]:
    if path.suffix.lower().startswith(".nek"):
        firsts = _listed(path)
        index: tuple[Path, ...] = (path,)
    else:
        firsts = [path]
        index = ()
    found = []
    mesh = None
    for first in firsts:
        parts = _parts(first)
        if _POINTS in parts[0].widths:
            mesh = _Mesh(parts)
        mesh = mesh or _earlier_mesh(first)
        files = (*index, *(part.path for part in parts))
        found.append(Step(str(first), partial(_load, mesh, parts), parts[0].time, files))
    return found


@dataclass(frozen=True)
class _Part:
    """One file's header.

    Attributes:
        sides: an element's nodes along each axis.
        count: how many files the step has.
        widths: the components of each variable, in the file's order.
    """

    path: Path
    dtype: np.dtype
    sides: tuple[int, ...]
    elements: int
    time: float
    count: int
    widths: dict[str, int]

    @classmethod
    def of(cls, path: Path) -> "_Part":
        with blaming(path), path.open("rb") as file:
            header = file.read(_HEADER_BYTES + 4)
            found = re.match(
                r"#std" + r"\s+(\S+)" * 9 + r"\s+(\d+)\s*([XUPTS\d]*)", header[:_HEADER_BYTES].decode("latin-1")
            )
            if found is None:
                raise ValueError("it does not start with the header of Nek5000's binary format")
            size, *sides, elements, _, time, _, _, count, tags = found.groups()
            order = "<" if abs(np.frombuffer(header[_HEADER_BYTES:], "<f4")[0] - _ENDIAN_TEST) < 1e-4 else ">"
            dimension = 3 if int(sides[2]) > 1 else 2
            widths = {name: dimension if tag in "XU" else 1 for tag, name in _NAMES.items() if tag in tags}
            scalars = re.search(r"S(\d\d)", tags)
            widths |= {f"S{number + 1:02}": 1 for number in range(int(scalars[1]) if scalars else 0)}
            dtype = np.dtype(f"{order}f{size}")
            part = cls(path, dtype, tuple(map(int, sides)), int(elements), float(time), int(count), widths)
        room = (path.stat().st_size - part._start) // dtype.itemsize
        check_claim(path, part._nodes * sum(widths.values()), room, "values")
        return part

    def numbers(self) -> np.ndarray:
        """(elements,) their numbers in the whole mesh."""
        return np.fromfile(self.path, f"{self.dtype.str[0]}i4", self.elements, offset=_HEADER_BYTES + 4)

    def values(self, name: str) -> np.ndarray:
        """(elements, nodes of one, components)."""
        before = sum(list(self.widths.values())[: list(self.widths).index(name)])
        start = self._start + before * self._nodes * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, self.widths[name] * self._nodes, offset=start)
        return values.reshape(self.elements, self.widths[name], -1).swapaxes(1, 2)

    @property
    def _start(self) -> int:
        return _HEADER_BYTES + 4 + 4 * self.elements

    @property
    def _nodes(self) -> int:
        return self.elements * math.prod(self.sides)


class _Mesh:
    """The mesh of one step, for it and for the later ones that have none."""

    # The cells depend only on the counts, so those of the last mesh serve a series whose every file has its points.
    _cells: tuple[object, Any] = None, None

    def __init__(self, parts: list[_Part]) -> None:
        self.parts = parts

    @cached_property
    def elements(self) -> np.ndarray:
        return _elements(self.parts)

    def load(self) -> Any:
        points = _gathered(self.parts, _POINTS)
        sides = self.parts[0].sides
        shape = sides, len(points) // math.prod(sides)
        if _Mesh._cells[0] != shape:
            _Mesh._cells = shape, _cells_of(self.parts[0].path, *shape)
        return with_points(_Mesh._cells[1], np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))


def _cells_of(where: Path, sides: tuple[int, ...], elements: int) -> Any:
    """VTK's cells for so many elements, on points that are only placeholders."""
    header = "#std 4 {} {} {} {n} {n} 0.0 0 0 1 XU".format(*sides, n=elements).ljust(_HEADER_BYTES)
    with tempfile.TemporaryDirectory(prefix="sensorplace-") as name:
        index = Path(name) / "mesh.nek5000"
        index.write_text("filetemplate: mesh%01d.f%05d\nfirsttimestep: 1\nnumtimesteps: 1\n")
        with index.with_name("mesh0.f00001").open("wb") as file:
            file.write(header.encode() + np.float32(_ENDIAN_TEST).tobytes())
            file.write(np.arange(1, elements + 1, dtype=np.int32).tobytes())
            file.truncate(file.tell() + 4 * 6 * elements * math.prod(sides))
        reader = vtkNek5000Reader()
        reader.SetFileName(str(index))
        reader.SetCleanGrid(0)
        with vtk_errors(where), _silenced():
            reader.UpdateInformation()
            reader.Update()
    return blocks_of(reader.GetOutput())[0].mesh


@contextmanager
def _silenced() -> Iterator[None]:
    """VTK's reader reports what it finds on the process's standard output."""
    output = os.dup(1)
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)


def _load(mesh: _Mesh, parts: list[_Part], request: Request) -> list[Block]:
    names = [name for name in parts[0].widths if name != _POINTS]
    arrays: dict[tuple[Association, str], Any] = {("point", name): partial(_gathered, parts, name) for name in names}
    if len(parts) > 1 and not np.diff(_elements(parts)).all():
        raise ReadError(f"The pieces of {parts[0].path} hold some elements twice. Copy that step again.")
    if parts is not mesh.parts and not np.array_equal(_elements(parts), mesh.elements):
        raise ReadError(f"{parts[0].path} holds no mesh, and has other elements than {mesh.parts[0].path}, which does.")
    return [Block(mesh.load(), arrays, files=tuple(part.path for part in (*parts, *mesh.parts)))]


def _elements(parts: list[_Part]) -> np.ndarray:
    """(elements,) the numbers of all of a step's, in rising order."""
    return np.sort(np.concatenate([part.numbers() for part in parts]))


def _gathered(parts: list[_Part], name: str) -> np.ndarray:
    """(nodes, components), with the elements in the order of their numbers, whichever process wrote them."""
    order = np.concatenate([part.numbers() for part in parts]).argsort(kind="stable")
    values = np.concatenate([part.values(name) for part in parts])[order]
    return values.reshape(-1, values.shape[2]).astype(values.dtype.newbyteorder("="))


def _parts(path: Path) -> list[_Part]:
    """Every file of the step that this one belongs to: run0.f00001, run1.f00001 and so on."""
    own = _Part.of(path)
    if own.count == 1:
        return [own]
    digits = len(str(own.count))
    stem = path.stem[:-digits]
    parts = [_Part.of(beside(path, f"{stem}{number:0{digits}}{path.suffix}")) for number in range(own.count)]
    for part in parts:
        if (part.time, part.count, part.widths) != (own.time, own.count, own.widths):
            raise ReadError(
                f"{path} and {part.path.name} are named as pieces of one step, but differ in their times, fields or "
                "counts of pieces. One may be left from another run: copy that step again, or move it away."
            )
    return parts


def _earlier_mesh(path: Path) -> _Mesh:
    for other in sorted(path.parent.glob(f"{glob.escape(path.stem)}.f[0-9]*"), reverse=True):
        if other.name < path.name and _POINTS in _Part.of(other).widths:
            return _Mesh(_parts(other))
    raise ReadError(f"{path} holds no mesh, and nor does an earlier step beside it.")


def _listed(index: Path) -> list[Path]:
    """The first file of each step that an index names."""
    settings = dict(re.findall(r"(?m)^\s*(\w+):\s*(\S+)", read_index(index).decode(errors="replace")))
    settings = {key.lower(): value for key, value in settings.items()}
    template = settings["filetemplate"]
    first = int(settings["firsttimestep"])
    processes = (0,) * (template.count("%") - 1)
    return [beside(index, template % (*processes, first + step)) for step in range(int(settings["numtimesteps"]))]
