"""The zones of Tecplot's text format, each with its numbers counted against its header."""

import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import check_claim, damaged
from sensorplace.io.meshes.words import as_numbers

_RECORD = re.compile(r"(?im)^[ \t]*(ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)\b(?![ \t]*=)")
_RUN_ON = re.compile(r'(?i)(?<=["\w])[ \t,]+(?=(?:ZONE|DATASETAUXDATA)\s+[\w.]+\s*=(?:[^"\n]*"[^"\n]*")*[^"\n]*\n)')
_HEAD = 2**15
_SETTING = re.compile(
    r"""(?i)[\s,]*(?:AUXDATA\s+)?([A-Z][\w.]*)\s*=\s*("(?:[^"\\]|\\.)*"|'[^'\n]*'|\([^)]*\)|[^\s,]+)"""
)
# For each type of element: its dimension and its corners, or 0 where the file lists faces.
_ELEMENTS = {
    "FELINESEG": (1, 2),
    "FETRIANGLE": (2, 3),
    "FEQUADRILATERAL": (2, 4),
    "FETETRAHEDRON": (3, 4),
    "FEBRICK": (3, 8),
    "FEPOLYGON": (2, 0),
    "FEPOLYHEDRON": (3, 0),
}


@dataclass(frozen=True, eq=False)
class Zone:
    """One zone, with what it shares with earlier ones filled in.

    Attributes:
        label: what tells it from other zones of its time: its strand, or else its title.
        geometry: its sizes and its type, as a plain header has them.
        columns: the values of each variable that it has, by the variable's number from 0.
        centred: the variables that are at the cells.
        connectivity: the whole numbers that follow the values.
    """

    title: str
    label: str
    geometry: str
    dimension: int
    nodes: int
    columns: dict[int, np.ndarray]
    centred: set[int]
    connectivity: np.ndarray


def times_of(path: Path) -> list[float | None]:
    """Each zone's SOLUTIONTIME, without reading its numbers."""
    stated = [settings.get("SOLUTIONTIME") for settings, _ in _split(path)[1]]
    return [None if time is None else float(time.upper().replace("D", "E")) for time in stated]


def read_zones(path: Path) -> tuple[list[str], list[Zone]]:
    """The variables' names, and the zones."""
    head, records = _split(path)
    variables = _variables(head)
    if not variables:
        raise ReadError(f"{path} names no VARIABLES, so its columns cannot be told apart.")
    zones: list[Zone] = []
    for settings, body in records:
        zones.append(_zone(path, settings, _numbers(body), len(variables), zones))
    return variables, zones


def _variables(header: str) -> list[str]:
    listed = re.search(r"(?ims)\bVARIABLES\s*=(.*?)(?=^\s*\w+\s*=|\Z)", header)
    words = re.findall(r""""([^"]*)"|'([^']*)'|([^\s,"']+)""", listed[1]) if listed else []
    return ["".join(word).strip() for word in words]


def _split(path: Path) -> tuple[str, list[tuple[dict[str, str], str]]]:
    """The file's own header, and each zone's settings and text."""
    text = path.read_bytes().decode(errors="replace")
    if "#" in text:
        text = re.sub(r"""(?m)^[ \t]*#.*|[ \t]#[^"'\n]*$""", "", text)
    # PIV software writes its whole header on one line.
    text = _RUN_ON.sub("\n", text[:_HEAD]) + text[_HEAD:]
    head, *rest = _RECORD.split(text)
    if not rest and (first_row := re.search(r"(?m)^[ \t]*[-+.\d]", head)):
        # Numbers with no header of their own are one list of points.
        rest = ["ZONE", head[first_row.start() :]]
        head = head[: first_row.start()]
    zones = []
    for record, body in zip(rest[::2], rest[1::2], strict=True):
        settings = {}
        at = 0
        while record.upper() == "ZONE" and (found := _SETTING.match(body, at)):
            settings[found[1].upper()] = found[2].strip("\"'")
            at = found.end()
        if record.upper() == "ZONE":
            # Files that are appended to repeat their header before each zone.
            again = re.search(r"(?im)^[ \t]*(TITLE|VARIABLES)\s*=", body[at:]) if "=" in body[at:] else None
            zones.append((settings, body[at : at + again.start() if again else None]))
            if again and _variables(body[at + again.start() :]) not in ([], _variables(head)):
                raise ReadError(f"{path} names other VARIABLES after a zone than before it. Split the file there.")
        elif not zones:
            head += f"\n{record}={body}"
    if not zones:
        raise ReadError(f"{path} has no ZONE. If it is Tecplot's text, it was cut short.")
    return head, zones


def _numbers(body: str) -> np.ndarray:
    """With 3*0.5 for a number that repeats."""
    text = body.replace(",", " ").encode()
    if b"*" not in text:
        return as_numbers(text)
    parts = [word.rpartition(b"*") for word in text.split()]
    return as_numbers(b" ".join(part[2] for part in parts)).repeat([int(part[0] or 1) for part in parts])


def _zone(path: Path, settings: dict[str, str], numbers: np.ndarray, variables: int, earlier: list[Zone]) -> Zone:
    packing = settings.get("DATAPACKING", settings.get("F", "")).upper()
    kind = settings.get("ZONETYPE", f"FE{settings['ET']}" if "ET" in settings else "ORDERED").upper()
    if packing.startswith("FE") and kind == "ORDERED":
        kind = "FEQUADRILATERAL"
    shared = _shared(settings, earlier)
    absent = {*shared, *_members(settings.get("PASSIVEVARLIST", ""))}
    own = [variable for variable in range(variables) if variable not in absent]
    locations = re.findall(r"(?i)(\[[^\]]*\])\s*=\s*CELLCENTERED", settings.get("VARLOCATION", ""))
    centred = {variable for members in locations for variable in _members(members)}
    if not locations and "CELLCENTERED" in settings.get("VARLOCATION", "").upper():
        centred = {n for n, word in enumerate(re.findall(r"\w+", settings["VARLOCATION"].upper())) if word != "NODAL"}
    geometry, dimension, nodes, cells = _sizes(path, settings, kind, len(numbers) // max(len(own), 1))
    lengths = [cells if variable in centred else nodes for variable in own]
    check_claim(path, sum(lengths), len(numbers), "values")
    values, rest = np.split(numbers, [sum(lengths)])
    # The older header, with F= or with neither keyword, lists a point at a time unless it says otherwise.
    if packing.endswith("POINT") or not (packing or centred or "ZONETYPE" in settings):
        parts = list(values.reshape(nodes, len(own)).T)
    else:
        parts = np.split(values, np.cumsum(lengths)[:-1])
    columns = dict(zip(own, parts, strict=False)) | {n: zone.columns[n] for n, zone in shared.items()}
    centred |= {variable for variable, zone in shared.items() if variable in zone.centred}
    if "CONNECTIVITYSHAREZONE" in settings or "FECONNECT" in settings.get("D", "").upper():
        connectivity = earlier[int(settings.get("CONNECTIVITYSHAREZONE", 1)) - 1].connectivity
    else:
        connectivity = _connectivity(path, settings, kind, rest.astype(np.int64), nodes, cells)
    title = settings.get("T", "").strip()
    return Zone(title, settings.get("STRANDID", title), geometry, dimension, nodes, columns, centred, connectivity)


def _sizes(path: Path, settings: dict[str, str], kind: str, rows: int) -> tuple[str, int, int, int]:
    """A zone's plain header, its dimension, and its counts of nodes and cells."""
    if kind == "ORDERED":
        sides = [int(settings.get("I", rows)), int(settings.get("J", 1)), int(settings.get("K", 1))]
        cells = math.prod(max(side - 1, 1) for side in sides)
        return "I={}, J={}, K={}".format(*sides), sum(side > 1 for side in sides), math.prod(sides), cells
    if kind not in _ELEMENTS:
        raise ReadError(f"{path} has a zone of the type {kind}, which cannot be read. Save it as VTK.")
    nodes = int(settings.get("NODES") or settings.get("N") or settings["I"])
    cells = int(settings.get("ELEMENTS") or settings.get("E") or settings["J"])
    geometry = f"NODES={nodes}, ELEMENTS={cells}, ZONETYPE={kind}"
    if "FACES" in settings and not _ELEMENTS[kind][1]:
        geometry += f", FACES={int(settings['FACES'])}"
    return geometry, _ELEMENTS[kind][0], nodes, cells


def _connectivity(
    path: Path, settings: dict[str, str], kind: str, rest: np.ndarray, nodes: int, cells: int
) -> np.ndarray:
    """The numbers that make the cells, checked, since VTK takes their word."""
    corners = _ELEMENTS.get(kind, (0, 0))[1]
    if kind == "ORDERED":
        listed = needed = 0
    elif corners:
        listed = needed = cells * corners
    else:
        faces = int(settings["FACES"])
        counts = faces if kind == "FEPOLYHEDRON" else 0
        listed = counts + (int(rest[:faces].sum()) if counts else 2 * faces)
        needed = listed + 2 * faces
    check_claim(path, needed, len(rest), "numbers of nodes")
    neighbours = any(int(settings.get(key, 0)) for key in ("FACENEIGHBORCONNECTIONS", "NUMCONNECTEDBOUNDARYFACES"))
    if len(rest) > needed and not neighbours:
        raise ReadError(f"A zone of {path} has {len(rest) - needed:,} more numbers than its header accounts for.")
    named = rest[0 if corners or kind != "FEPOLYHEDRON" else int(settings["FACES"]) : listed]
    if (len(named) and not 1 <= named.min() <= named.max() <= nodes) or rest[listed:needed].max(initial=0) > cells:
        raise damaged(path, "a cell refers to a node or a neighbour that there is not")
    # A negative neighbour is a cell of another zone.
    return rest[:needed].clip(0)


def _shared(settings: dict[str, str], earlier: list[Zone]) -> dict[int, Zone]:
    """For each variable that a zone takes from an earlier one, that zone."""
    shared = dict(zip(_members(settings.get("D", "")), itertools.cycle(earlier[:1])))
    for members, number in re.findall(r"(\[[^\]]*\])(?:\s*=\s*(\d+))?", settings.get("VARSHARELIST", "")):
        shared |= dict.fromkeys(_members(members), earlier[int(number or 0) - 1])
    return shared


def _members(text: str) -> list[int]:
    """The variables of a set such as [1,3-5], counted from 0."""
    ranges = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", text)
    return [variable for first, last in ranges for variable in range(int(first) - 1, int(last or first))]
