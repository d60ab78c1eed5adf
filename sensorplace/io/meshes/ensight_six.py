"""Sizes in ASCII EnSight 6, whose numbers are in fixed columns. VTK's reader crashes on a line that is too short."""

import math
import re
from pathlib import Path

from sensorplace.io.meshes.guards import blaming, check_claim

# For each part's number and section's heading, how many points and cells. The shared points are in part 0.
Sizes = dict[tuple[int, str], tuple[int, int]]

_HEADING = re.compile(r"coordinates|block|point|(?:bar|tria|quad|tetra|pyramid|penta|hexa)\d")
# The columns that a real number and a whole one take.
_REAL = 12
_WHOLE = 8


def geometry_sizes(path: Path) -> Sizes:
    """The sizes of the sections, or an error if one is not whole. A binary file has none to check."""
    lines = _lines(path)
    sizes = {}
    if "binary" in lines[0]:
        return {}
    with blaming(path):
        node_ids, element_ids = (line.endswith(("given", "ignore")) for line in lines[2:4])
        for part, heading, (first, *body) in _sections(lines[4:], described=True):
            kind = heading.split()[0]
            counts = [int(word) for word in first.split()]
            points = math.prod(counts)
            cells = math.prod(max(side - 1, 1) for side in counts)
            if kind == "coordinates":
                needed = points * (3 * _REAL + node_ids * _WHOLE)
                cells = 0
            elif kind == "block":
                needed = points * (3 * _REAL + ("iblanked" in heading) * _WHOLE)
            else:
                cells = points
                points = 0
                needed = cells * _WHOLE * (int(re.sub(r"\D", "", kind) or 1) + element_ids)
            check_claim(path, needed, sum(map(len, body)), f"characters of {kind}")
            sizes[part, kind] = points, cells
    return sizes


def check_variable(path: Path, sizes: Sizes, width: int, at_points: bool) -> None:
    """Raise an error unless each section has `width` values for each of its points, or cells."""
    with blaming(path):
        for part, heading, body in _sections(["coordinates", *_lines(path)[1:]], described=False):
            count = sizes.get((part, heading), (0, 0))[0 if at_points else 1]
            check_claim(path, width * count, sum(len(line) // _REAL for line in body), "values")


def _lines(path: Path) -> list[str]:
    return [line.rstrip().lower() for line in path.read_text("latin-1").split("\n")]


def _sections(lines: list[str], described: bool) -> list[tuple[int, str, list[str]]]:
    """Each section's part, its heading and its lines. In a geometry, a line of free text follows each part's number."""
    sections: list[tuple[int, str, list[str]]] = []
    part = 0
    rest = iter(lines)
    for line in rest:
        text = line.lstrip()
        if text.startswith("part"):
            part = int(text[4:])
            if described:
                next(rest, None)
        elif _HEADING.match(text):
            sections.append((part, text, []))
        else:
            sections[-1][2].append(line)
    return sections
