"""The files that OpenFOAM's `probes` function writes: places in the header, and then a line for each time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError

# OpenFOAM writes −1e300, or −1e37 in single precision, for a probe outside its mesh.
_NOT_FOUND = -1e36
_PLACE = re.compile(r"(?m)^#\s*Probe\s+\d+\s+\((.*?)\)")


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
    try:
        points = np.array([place.split() for place in _PLACE.findall(text)], np.float64)
        rows = np.loadtxt(lines, ndmin=2)
        values = rows[:, 1:].reshape(len(rows), len(points), -1)
    except ValueError as error:
        raise ReadError(f"{path} is damaged or cut short: its lines do not fit its probes. {error}") from error
    return Probes(points, rows[:, 0], np.where(values < _NOT_FOUND, np.nan, values))
