"""Gmsh's views, of which meshio keeps only the last step of each name and puts the values in the order of the file."""

import re
from dataclasses import dataclass

import numpy as np

from sensorplace.notes import Note

_VIEW = re.compile(rb'\$(Node|Element)Data\s+(\d+)\s+"?([^"\r\n]*)"?((?:\s+"[^"\n]*")*\s+(\d+)\s+(\S+))')


@dataclass(frozen=True)
class Views:
    """A file's text with a name of its own for each step of each view.

    Attributes:
        timed: whether any view has several steps. Each is then named NAME @ t=TIME.
        time: that of a file with one step, if it states one.
    """

    text: bytes
    timed: bool
    time: float | None
    notes: list[str]


def views_of(text: bytes) -> Views:
    found = list(_VIEW.finditer(text))
    times = [float(view[6]) if int(view[5]) else 0.0 for view in found]
    names = [(view[1], view[3]) for view in found]
    notes: list[str] = []
    if b"$ElementNodeData" in text:
        notes.append(Note("Gmsh's views at the nodes of each element, $ElementNodeData, are not read.", "warning"))
    _check_order(text, found)
    if len(set(names)) == len(names):
        return Views(text, False, max(times, default=0.0) or None, notes)
    if len(set(zip(names, times, strict=True))) < len(names):
        # Writers that state no time leave it at zero.
        times = [float(names[:number].count(name)) for number, name in enumerate(names)]
    pieces = []
    at = 0
    for view, name, time in zip(found, names, times, strict=True):
        label = f" @ t={time!r}".encode() if names.count(name) > 1 else b""
        pieces += [text[at : view.end(3)], label]
        at = view.end(3)
    return Views(b"".join([*pieces, text[at:]]), True, None, notes)


def _check_order(text: bytes, views: list[re.Match[bytes]]) -> None:
    """Refuse a text whose views list the nodes in another order than the mesh does."""
    layout = re.search(rb"\$MeshFormat\s+(\d)\S*\s+0\s", text[:256])
    start = text.find(b"$Nodes")
    at_nodes = [view for view in views if view[1] == b"Node"]
    if layout is None or start < 0 or not at_nodes:
        return
    lines = text[start : text.find(b"$EndNodes", start)].splitlines()[2:]
    if layout[1] == b"2":
        tags = [line.split(None, 1)[0] for line in lines if line.strip()]
    else:
        tags = [line.strip() for line in lines if len(line.split()) == 1]
    view = at_nodes[0]
    rows = text[view.end() : text.find(b"$EndNodeData", view.end())].splitlines()
    listed = [row.split(None, 1)[0] for row in rows if len(row.split()) > 1]
    if tags and len(listed) == len(tags) and not np.array_equal(np.array(listed, float), np.array(tags, float)):
        raise ValueError("its values are not in the order of its nodes. Renumber the mesh in Gmsh, or save it as VTK")
