"""Legacy .vtk files.

VTK pads a file that was cut with zeros, in silence. So the sections are counted here against their headers, the arrays
are taken from the bytes directly, and VTK is given only the geometry.
"""

import re
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader

from sensorplace.io.meshes.guards import blaming, check_claim, check_last_number, damaged, unreadable, vtk_errors
from sensorplace.io.meshes.step import Association, Block, Request, Step, as_time, blocks_of
from sensorplace.io.meshes.words import as_numbers
from sensorplace.notes import Note

_TYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1", "bit": "u1"}
for _name, _size in ("char", 1), ("short", 2), ("int", 4), ("long", 8), ("long_long", 8):
    _TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
    _TYPES |= {f"vtktypeint{8 * _size}": f"i{_size}", f"vtktypeuint{8 * _size}": f"u{_size}"}
_TYPES |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_CELLS = ("CELLS", "VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
# How many words head a section whose numbers may follow on the same line.
_HEADING_WORDS = {"CELL_TYPES": 2, "OFFSETS": 2, "CONNECTIVITY": 2, "POINT_DATA": 2, "CELL_DATA": 2, "DATASET": 2}
_HEADING_WORDS |= dict.fromkeys(["POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES", *_CELLS, *_WIDTHS], 3)
_HEADING_WORDS |= {"FIELD": 3, "COLOR_SCALARS": 3, "TEXTURE_COORDINATES": 4}
_HEADING_WORDS |= dict.fromkeys(["DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"], 4)
_SCALARS = re.compile(rb"(?i)\s*SCALARS\s+\S+\s+\S+(\s+\d+)?(?=\s+LOOKUP_TABLE)")
_END_OF_LINE = re.compile(rb"[ \t\r]*\n")
_WORD = re.compile(rb"\s*(\S+)")


def steps(path: Path) -> list[Step]:
    return [Step(str(path), partial(_load, path), files=(path,), hides_boundary=True)]


def _load(path: Path, request: Request) -> list[Block]:
    blocks = _read(path, "")
    if request.boundary:
        # foamToVTK writes the patches of case_5.vtk as inlet/inlet_5.vtk and so on.
        tail = path.name.rpartition("_")[2]
        for patch in sorted(folder / f"{folder.name}_{tail}" for folder in path.parent.iterdir() if folder.is_dir()):
            blocks += _read(patch, patch.parent.name) if patch.is_file() else []
    return blocks


def _read(path: Path, name: str) -> list[Block]:
    with blaming(path):
        file = _Sections(path)
    reader = vtkGenericDataObjectReader()
    reader.ReadFromInputStringOn()
    reader.SetInputArray(numpy_to_vtk(np.frombuffer(file.text, np.int8, file.geometry_end), array_type=2))
    with vtk_errors(path):
        reader.Update()
    blocks = blocks_of(reader.GetOutputDataObject(0), name, (path,))
    if file.composite:
        return blocks
    return [Block(block.mesh, file.arrays, name, file.time, (path,), notes=tuple(file.notes)) for block in blocks]


class _Sections:
    """One pass over the sections of a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        self.at = 0
        self.arrays: dict[tuple[Association, str], Callable[[], np.ndarray]] = {}
        self.notes: list[str] = []
        self.time: float | None = None
        self.geometry_end = len(self.text)
        self.composite = False
        self.binary = False
        self.association: Association | None = None
        self.count = 0
        if not self._line().lower().startswith("# vtk datafile"):
            raise unreadable(path, "it does not start with '# vtk DataFile'")
        self._line()
        self.binary = self._words(1)[0].upper() == "BINARY"
        check_last_number(path, self.text)
        while not self.composite:
            start = self.at
            words = self._words()
            if not words:
                break
            key = words[0].upper()
            if self.association and key.startswith("#"):
                continue
            try:
                if key in ("POINT_DATA", "CELL_DATA"):
                    self.geometry_end = min(self.geometry_end, start)
                    self.association = "point" if key == "POINT_DATA" else "cell"
                    self.count = int(words[1])
                elif self.association:
                    self._attribute(key, words[1:])
                else:
                    self._geometry(key, words[1:])
            except IndexError as error:
                raise damaged(path, f"the section {' '.join(words)[:60]!r} is incomplete") from error

    def _geometry(self, key: str, words: list[str]) -> None:
        if key == "POINTS" or key.endswith("_COORDINATES"):
            self._take(key, int(words[0]), 3 if key == "POINTS" else 1, words[1])
        elif key in _CELLS and self._next_is(b"OFFSETS"):
            self._take(key, int(words[0]), 1, self._words()[1])
            self._skip_metadata()
            self._take(key, int(words[1]), 1, self._words()[1])
        elif key in _CELLS:
            check_claim(self.path, int(words[0]), int(words[1]), "cells")
            self._take(key, int(words[1]), 1, "int")
        elif key == "CELL_TYPES":
            self._take(key, int(words[0]), 1, "int")
        elif key == "FIELD":
            self._field(int(words[1]))
        elif key == "CHILDREN":
            self.composite = True
        self._skip_metadata()

    def _attribute(self, key: str, words: list[str]) -> None:
        colour = "unsigned_char" if self.binary else "float"
        if key == "SCALARS":
            if self._next_is(b"LOOKUP_TABLE"):
                self._words(2)
            self._keep(words[0], self.count, int(words[2]) if len(words) > 2 else 1, words[1])
        elif key in _WIDTHS:
            self._keep(words[0], self.count, _WIDTHS[key], words[1])
        elif key in ("COLOR_SCALARS", "TEXTURE_COORDINATES"):
            self._keep(words[0], self.count, int(words[1]), colour if key == "COLOR_SCALARS" else words[2])
        elif key == "LOOKUP_TABLE":
            self._take(key, int(words[1]), 4, colour)
        elif key == "FIELD":
            self._field(int(words[1]))
        else:
            raise unreadable(self.path, f"it has {key[:30]!r} where a section should start")

    def _field(self, arrays: int) -> None:
        for _ in range(arrays):
            if self._next_is(b"NULL_ARRAY"):
                self._words(1)
            else:
                name, width, tuples, kind = self._words(4)
                self._keep(name, int(tuples), int(width), kind)

    def _keep(self, name: str, tuples: int, width: int, kind: str) -> None:
        if kind.lower() in ("string", "utf8_string", "variant"):
            self._skip_strings(tuples * width)
        else:
            values = self._take(name, tuples, width, kind)
            name = unquote(name)
            if name in ("TimeValue", "TIME") and tuples == 1:
                self.time = as_time(values().flat[0])
            elif self.association:
                if (self.association, name) in self.arrays:
                    text = f"{self.path} has several arrays called {name!r}, and only the last is read."
                    self.notes.append(Note(text, "warning"))
                self.arrays[self.association, name] = values
        self._skip_metadata()

    def _take(self, name: str, tuples: int, width: int, kind: str) -> Callable[[], np.ndarray]:
        """Step over an array, and give a function that decodes it."""
        if kind.lower() not in _TYPES:
            raise unreadable(self.path, f"{name} has the unknown type {kind[:30]!r}")
        count = tuples * width
        dtype = np.dtype(_TYPES[kind.lower()])
        start = self.at
        bits = kind.lower() == "bit"
        if self.binary:
            size = -(-count // 8) if bits else count * dtype.itemsize
            room = count if size <= len(self.text) - start else 0
            check_claim(self.path, count, room, f"values of {name}")
            self.at += size
        elif count:
            first = int(np.searchsorted(self._word_ends, start, "right"))
            check_claim(self.path, count, len(self._word_ends) - first, f"values of {name}")
            self.at = int(self._word_ends[first + count - 1])
        return partial(self._decode, slice(start, self.at), dtype, (tuples, width), bits)

    def _decode(self, span: slice, dtype: np.dtype, shape: tuple[int, int], bits: bool) -> np.ndarray:
        if not self.binary:
            numbers = as_numbers(self.text[span]).reshape(shape)
            with np.errstate(over="ignore", invalid="ignore"):
                typed = numbers.astype(dtype)
            # Numbers that are declared whole may not be, or may not fit their type.
            return typed if dtype.kind == "f" or np.array_equal(typed, numbers) else numbers
        values = np.frombuffer(self.text[span], dtype.newbyteorder(">")).astype(dtype)
        return (np.unpackbits(values, count=shape[0] * shape[1]) if bits else values).reshape(shape)

    @cached_property
    def _word_ends(self) -> np.ndarray:
        blank = np.frombuffer(self.text + b" ", np.uint8) <= ord(" ")
        return np.flatnonzero(blank[1:] & ~blank[:-1]) + 1

    def _skip_strings(self, count: int) -> None:
        check_claim(self.path, count, len(self.text) - self.at, "strings")
        for _ in range(count):
            if self.binary:
                # The top two bits of a string's first byte say how many bytes its length takes.
                size = 8 >> (self.text[self.at] >> 6)
                self.at += size + int.from_bytes(self.text[self.at : self.at + size]) % 2 ** (8 * size - 2)
            else:
                self._line()

    def _skip_metadata(self) -> None:
        if self._next_is(b"METADATA"):
            self._words()
            # Components with no name are blank lines too, so the end is a blank line after INFORMATION, if that comes.
            while self._line() or self._next_is(b"INFORMATION"):
                pass

    def _next_is(self, keyword: bytes) -> bool:
        return self.text[self.at : self.at + 256].lstrip().upper().startswith(keyword)

    def _line(self) -> str:
        end = self.text.find(b"\n", self.at)
        start = self.at
        self.at = len(self.text) if end < 0 else end + 1
        return self.text[start : self.at].decode(errors="replace").strip()

    def _words(self, count: int | None = None) -> list[Any]:
        """The heading that comes next, of `count` words where its first does not tell; nothing at the file's end.

        Text is a stream of words, in which lines mean nothing. Binary numbers start on the line after their heading.
        """
        first = _WORD.match(self.text, self.at)
        if first is None:
            self.at = len(self.text)
            return []
        key = first[1].decode(errors="replace").upper()
        if count is None and (scalars := _SCALARS.match(self.text, self.at)):
            count = len(scalars[0].split())
        count = count or _HEADING_WORDS.get(key)
        if self.binary or count is None:
            self.at = first.start(1)
            return self._line().split()
        words: list[str] = []
        while len(words) < count and (word := _WORD.match(self.text, self.at)):
            words.append(word[1].decode(errors="replace"))
            self.at = word.end()
        rest = _END_OF_LINE.match(self.text, self.at)
        self.at = rest.end() if rest else self.at
        return words
