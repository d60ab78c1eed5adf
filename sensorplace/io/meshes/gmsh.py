"""Gmsh's views.

meshio keeps only the last step of each name, ignores the numbers of the nodes and elements that the values belong to,
and fails on a view of several types of element. So it is given a text file's mesh alone, and a binary file's views
under a name for each step.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sensorplace.io.meshes.step import Arrays, Association
from sensorplace.io.meshes.words import as_numbers
from sensorplace.notes import Note

_VIEW = re.compile(rb'\$(Node|Element)Data\s+(\d+)\s+"?([^"\r\n]*)"?((?:\s+"[^"\n]*")*\s+(\d+)\s+(\S+))')
_ASSOCIATIONS: dict[bytes, Association] = {b"Node": "point", b"Element": "cell"}


@dataclass(frozen=True)
class Views:
    """A file's views. Each step of one that has several is named NAME @ t=TIME.

    Attributes:
        text: the file as meshio should read it.
        arrays: the views that were taken out of `text`.
        timed: whether any view has several steps.
        time: that of a file with one step, if it states one.
    """

    text: bytes
    arrays: Arrays
    timed: bool
    time: float | None
    notes: tuple[str, ...]


def views_of(text: bytes) -> Views:
    found = list(_VIEW.finditer(text))
    notes: list[str] = []
    if b"$ElementNodeData" in text:
        notes.append(Note("Gmsh's views at the nodes of each element, $ElementNodeData, are not read.", "warning"))
    layout = re.search(rb"\$MeshFormat\s+(\S+)\s+0\s", text[:256])
    times = [float(view[6]) if int(view[5]) else 0.0 for view in found]
    labels = _labels(found, times, is_partitioned=bool(layout and found) and _is_partitioned(text, found[0]))
    timed = labels != [view[3] for view in found]
    pieces = []
    sections: dict[tuple[bytes, bytes], list[re.Match[bytes]]] = {}
    at = 0
    for view, label in zip(found, labels, strict=True):
        if layout:
            pieces.append(text[at : view.start()])
            at = _end_of(text, view).stop
            sections.setdefault((view[1], label), []).append(view)
        else:
            pieces += [text[at : view.start(3)], label]
            at = view.end(3)
    tags = cache(partial(_tags, text, layout[1] if layout else b""))
    arrays = {
        (_ASSOCIATIONS[kind], label.decode(errors="replace")): partial(_values, text, parts, partial(tags, kind))
        for (kind, label), parts in sections.items()
    }
    time = None if timed else max(times, default=0.0) or None
    return Views(b"".join([*pieces, text[at:]]), arrays, timed, time, tuple(notes))


def _labels(views: list[re.Match[bytes]], times: list[float], *, is_partitioned: bool) -> list[bytes]:
    names = [(view[1], view[3]) for view in views]
    if not is_partitioned and len(set(zip(names, times, strict=True))) < len(names):
        # Writers that state no time leave it at zero.
        times = [float(names[:number].count(name)) for number, name in enumerate(names)]
    return [
        name[1] + f" @ t={time!r}".encode() if names.count(name) > 1 else name[1]
        for name, time in zip(names, times, strict=True)
    ]


def _end_of(text: bytes, view: re.Match[bytes]) -> slice:
    """Where the line that closes a view is."""
    mark = b"$End" + view[1] + b"Data"
    start = text.find(mark, view.end())
    if start < 0:
        raise EOFError("it ends inside a view")
    return slice(start, start + len(mark))


def _contents(text: bytes, view: re.Match[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """A text view's whole tags (step, components, rows, and perhaps partition), and the numbers that follow them."""
    numbers = as_numbers(text[view.end(5) : _end_of(text, view).start])[int(view[5]) :]
    count = int(numbers[0])
    return numbers[1 : count + 1].astype(np.int64), numbers[count + 1 :]


def _is_partitioned(text: bytes, view: re.Match[bytes]) -> bool:
    return bool(_contents(text, view)[0][3:4].any())


def _values(text: bytes, parts: list[re.Match[bytes]], tags: Callable[[], np.ndarray]) -> np.ndarray:
    """(nodes or elements, components) in the mesh's order, with NaN for those that the view leaves out."""
    rows = np.concatenate([rest.reshape(head[2], head[1] + 1) for head, rest in (_contents(text, p) for p in parts)])
    order = tags().argsort()
    places = order[np.searchsorted(tags(), rows[:, 0], sorter=order).clip(max=len(order) - 1)]
    if (tags()[places] != rows[:, 0]).any():
        raise ValueError("a view has values for nodes or elements that the mesh lacks")
    values = np.full((len(order), rows.shape[1] - 1), np.nan)
    values[places] = rows[:, 1:]
    return values


def _tags(text: bytes, version: bytes, kind: bytes) -> np.ndarray:
    """The numbers of the nodes or the elements, in the order of the file, which meshio keeps."""
    start = text.index(b"$" + kind + b"s")
    lines = [line for line in text[start : text.index(b"$End" + kind + b"s", start)].splitlines()[2:] if line.strip()]
    if not version.startswith(b"2"):
        # They come in blocks, each under a line that ends in its count. From 4.1 on, nodes' places follow their tags.
        lines_each = 2 if kind == b"Node" and float(version) > 4 else 1
        blocks = lines
        lines = []
        at = 0
        while at < len(blocks):
            count = int(blocks[at].split()[-1])
            lines += blocks[at + 1 : at + 1 + count]
            at += 1 + lines_each * count
    return np.array([line.split(None, 1)[0] for line in lines], np.int64)
