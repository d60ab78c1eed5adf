"""A walk through an EnSight Gold geometry, to be sure that it is whole. VTK's reader crashes on one that is not."""

import math
import re
from pathlib import Path

import numpy as np

from sensorplace.io.meshes.guards import blaming, check_claim, unreadable


def check_geometry(path: Path) -> None:
    """Raise an error unless every section holds as many numbers as it claims."""
    text = without_record_marks(path.read_bytes())
    with blaming(path):
        cursor = _Binary(path, text) if b"binary" in text[:80].lower() else _Text(path, text)
        # Two lines of free text come first.
        *_, node_ids, element_ids = (cursor.line().endswith(("given", "ignore")) for _ in range(4))
        points = cells = 0
        while words := cursor.line().removeprefix("g_").split():
            if words[0] == "extents":
                cursor.skip(3, 2)
            elif words[0] == "part":
                cursor.integers(1)
                cursor.line()
            elif words[0] == "coordinates":
                cursor.skip(int(cursor.integers(1)[0]) * (3 + node_ids))
            elif words[0] == "block":
                points, cells = _block(cursor, words)
            elif words[0] in ("ghost_flags", "node_ids", "element_ids"):
                cursor.skip(points if words[0] == "node_ids" else cells)
            else:
                _elements(cursor, words[0], element_ids)


class _Binary:
    def __init__(self, path: Path, text: bytes) -> None:
        self.path = path
        self.text = text
        self.at = 80
        self.order = ""

    def line(self) -> str:
        if self.at < len(self.text):
            self.skip(20)
            return self.text[self.at - 80 : self.at].partition(b"\0")[0].decode(errors="replace").strip().lower()
        return ""

    def skip(self, lines: int, width: int = 1) -> None:
        check_claim(self.path, lines * width, (len(self.text) - self.at) // 4, "numbers")
        self.at += 4 * lines * width

    def skip_lists(self, counts: np.ndarray) -> None:
        self.skip(int(counts.sum()))

    def integers(self, lines: int, width: int = 1) -> np.ndarray:
        start = self.at
        self.skip(lines, width)
        # The first integer is a part's number, which is small.
        self.order = self.order or ("<" if self.text[start + 2 : start + 4] == b"\0\0" else ">")
        return np.frombuffer(self.text, f"{self.order}i4", lines * width, start).astype(np.int64)


class _Text:
    def __init__(self, path: Path, text: bytes) -> None:
        self.path = path
        self.lines = text.rstrip().splitlines()
        self.at = 0

    def line(self) -> str:
        self.at += 1
        return b"".join(self.lines[self.at - 1 : self.at]).decode(errors="replace").strip().lower()

    def skip(self, lines: int, width: int = 1) -> None:
        check_claim(self.path, lines, len(self.lines) - self.at, "lines")
        self.at += lines

    def skip_lists(self, counts: np.ndarray) -> None:
        self.skip(len(counts))

    def integers(self, lines: int, width: int = 1) -> np.ndarray:
        self.skip(lines)
        return np.array(b" ".join(self.lines[self.at - lines : self.at]).split(), np.int64)


def _block(cursor: _Binary | _Text, words: list[str]) -> tuple[int, int]:
    """Step over a structured part, and give its counts of points and cells."""
    sides = cursor.integers(1, 3).tolist()
    if "range" in words:
        sides = (np.diff(cursor.integers(1, 6).reshape(3, 2)).ravel() + 1).tolist()
    points = math.prod(sides)
    if "uniform" in words:
        cursor.skip(6)
    else:
        cursor.skip(sum(sides) if "rectilinear" in words else 3 * points)
    if "iblanked" in words:
        cursor.skip(points)
    return points, math.prod(max(side - 1, 1) for side in sides)


def _elements(cursor: _Binary | _Text, kind: str, ids: bool) -> None:
    known = re.fullmatch(r"point|nsided|nfaced|(?:bar|tria|quad|tetra|pyramid|penta|hexa)(\d+)", kind)
    if known is None:
        raise unreadable(cursor.path, f"it has {kind[:30]!r} where a section should start")
    count = int(cursor.integers(1)[0])
    if ids:
        cursor.skip(count)
    if kind == "nfaced":
        count = int(cursor.integers(count).sum())
    if kind in ("nsided", "nfaced"):
        cursor.skip_lists(cursor.integers(count))
    else:
        cursor.skip(count, int(known[1] or 1))


def without_record_marks(text: bytes) -> bytes:
    """Fortran puts each record's length before and after it, and its first record is a line of 80 bytes."""
    if text[:4] not in (b"P\0\0\0", b"\0\0\0P") or text[84:88] != text[:4]:
        return text
    records = []
    at = 0
    while at < len(text):
        size = int.from_bytes(text[at : at + 4], "little" if text[0] else "big")
        records.append(text[at + 4 : at + 4 + size])
        at += size + 8
    return b"".join(records)
