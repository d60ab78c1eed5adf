"""The files that OpenFOAM's `probes` function writes: places in the header, and then a line for each time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError

# OpenFOAM writes −1e300, or −1e37 in single precision, for a probe outside its mesh.
_NOT_FOUND = -1e36
_PLACE = re.compile(r"(?m)^#\s*Probe\s+(\d+)\s+\((.*?)\)")
# The line that gives each column's probe. Those outside the mesh may have none.
_COLUMNS = re.compile(r"(?m)^#\s*(?:Probe|Time)((?:[ \t]+\d+)+)[ \t\r]*$")


@dataclass(frozen=True)
class Probes:
    """One field at n probes: (n, 3) points, (t,) times, and (t, n, components) values, NaN outside the mesh."""

    points: np.ndarray
    times: np.ndarray
    values: np.ndarray


def is_probes(text: str) -> bool:
    """Whether a file that starts with this text is the output of probes."""
    return bool(_PLACE.match(text))


def parse_probes(text: str, path: Path) -> Probes:
    """The probes in a file's text. `path` is for messages."""
    lines = re.sub(r"(?m)^#.*|[()]", " ", text).strip().splitlines()
    if not lines or not text.endswith("\n"):
        raise ReadError(f"{path} is cut short: it ends before its last time does.")
    # Files that were joined end to end repeat their header.
    places = dict(_PLACE.findall(text))
    if len(set(_PLACE.findall(text))) > len(places):
        raise ReadError(f"{path} has several headers, with the probes at different places. Split the file at each.")
    heading = _COLUMNS.search(text)
    written = heading[1].split() if heading and set(heading[1].split()) <= set(places) else list(places)
    try:
        points = np.array([place.split() for place in places.values()], np.float64)
        rows = np.loadtxt(lines, ndmin=2)
        columns = rows[:, 1:].reshape(len(rows), len(written), -1)
    except ValueError as error:
        raise ReadError(f"{path} is damaged or cut short: its lines do not fit its probes. {error}") from error
    values = np.full((len(rows), len(points), columns.shape[2]), np.nan)
    order = {number: place for place, number in enumerate(places)}
    values[:, [order[number] for number in written]] = np.where(columns < _NOT_FOUND, np.nan, columns)
    return Probes(points, rows[:, 0], values)
