"""The files that OpenFOAM's `probes` function writes: places in the header, and then a line for each time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError

# OpenFOAM writes −1e300, or −1e37 in single precision, for a probe outside its mesh.
_NOT_FOUND = -1e36
_PLACE = re.compile(r"(?m)^#\s*Probe\s+(\d+)\s+\((.*?)\)")
# Old releases give the places as three lines, one for each coordinate.
_NUMBERS = r"((?:[ \t]+[-+.\d][-+.\de]*)+)[ \t\r]*"
_OLD_PLACES = re.compile(rf"(?m)^#\s*x{_NUMBERS}\n#\s*y{_NUMBERS}\n#\s*z{_NUMBERS}$")
_OLD_START = re.compile(rf"#\s*x{_NUMBERS}(?:\n#\s*y\s|\n?#?\s*y?\Z|-\Z)")
# OpenFOAM writes a symmetric tensor as xx xy xz yy yz zz. Meshes have VTK's order, xx yy zz xy yz xz.
_SYMMETRIC = [0, 3, 5, 1, 4, 2]
# The line that gives each column's probe. Those outside the mesh may have none.
_COLUMNS = re.compile(r"(?m)^#\s*(?:Probe|Time)((?:[ \t]+\d+)+)[ \t\r]*$")


@dataclass(frozen=True)
class Probes:
    """One field at n probes: (n, 3) points, (t,) times, and (t, n, components) values, NaN outside the mesh.

    `replaced` counts the lines that are left out, since a restart within the file went back before them.
    """

    points: np.ndarray
    times: np.ndarray
    values: np.ndarray
    replaced: int = 0


def is_probes(text: str) -> bool:
    """Whether a file that starts with this text is the output of probes."""
    return bool(_PLACE.match(text) or _OLD_START.match(text))


def holds_probes(path: Path) -> bool:
    """Whether this is a file that probes wrote."""
    try:
        with path.open("rb") as file:
            return is_probes(file.read(256).decode("latin-1"))
    except OSError:
        return False


def field_of(path: Path) -> str:
    """The field that a file is named after. A solver that finds 0.5/T from an earlier run writes 0.5/T_0.5."""
    return path.name.removesuffix(".gz").removesuffix(f"_{path.parent.name}")


def parse_probes(text: str, path: Path) -> Probes:
    """The probes in a file's text. `path` is for messages."""
    lines = re.sub(r"(?m)^#.*|[()]", " ", text).strip().splitlines()
    if not lines or not text.endswith("\n"):
        raise ReadError(f"{path} is cut short: it ends before its last time does.")
    # Files that were joined end to end repeat their header.
    listed = _PLACE.findall(text) or _old_places(text, path)
    places = dict(listed)
    if len(set(listed)) > len(places):
        raise ReadError(f"{path} has several headers, with the probes at different places. Split the file at each.")
    heading = _COLUMNS.search(text)
    written = heading[1].split() if heading and set(heading[1].split()) <= set(places) else list(places)
    try:
        points = np.array([place.split() for place in places.values()], np.float64)
        rows = np.loadtxt(lines, ndmin=2)
        columns = rows[:, 1:].reshape(len(rows), len(written), -1)
    except ValueError as error:
        raise ReadError(f"{path} is damaged or cut short: its lines do not fit its probes. {error}") from error
    if columns.shape[2] == len(_SYMMETRIC):
        columns = columns[:, :, _SYMMETRIC]
    values = np.full((len(rows), len(points), columns.shape[2]), np.nan)
    order = {number: place for place, number in enumerate(places)}
    values[:, [order[number] for number in written]] = np.where(columns < _NOT_FOUND, np.nan, columns)
    times = rows[:, 0]
    earliest_after = np.r_[np.minimum.accumulate(times[::-1])[::-1][1:], np.inf]
    kept = times < earliest_after
    return Probes(points, times[kept], values[kept], int((~kept).sum()))


def _old_places(text: str, path: Path) -> list[tuple[str, str]]:
    """The number and the place of each probe, in each header of the lines x, y and z."""
    headers = [[line.split() for line in lines] for lines in _OLD_PLACES.findall(text)]
    if not headers or any(len(set(map(len, lines))) > 1 for lines in headers):
        raise ReadError(f"{path} is damaged: its header does not give x, y and z for each probe.")
    return [
        (str(number), " ".join(place)) for lines in headers for number, place in enumerate(zip(*lines, strict=True))
    ]
