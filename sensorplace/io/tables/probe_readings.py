"""The sensors' readings in OpenFOAM's probes: one file, or all that a folder or a case holds, restarts included."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from torch import Tensor

from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import counted
from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.tables.gathering import Records
from sensorplace.io.tables.probes import Probes, field_of, holds_probes, parse_probes
from sensorplace.io.tables.restarts import is_time
from sensorplace.io.tables.values import Component, components

# A header gives each coordinate to six digits by default, which on a map is metres.
_HEADER_ROUNDING = 6e-6


def read_probes(
    path: Path, sites: Sites, sensors: Tensor, labels: Sequence[str], component: Component
) -> list[Records]:
    """The readings of the sensors, matched to the probes by where they are.

    Args:
        path: a file of probes, or a folder with such files at any depth, such as a case.
        labels: the field that each sensor reads, such as "T" or "U.x"; or "" for whichever there is.
    """
    places = _Places(sites, sensors)
    files = _files_in(path, labels) if path.is_dir() else [path]
    outputs = [output for file in files if (output := _Output.of(file, places, whole=not path.is_dir()))]
    if not outputs:
        raise ReadError(f"The probes in {path} have not written any time yet.")
    places.refuse_others(outputs, path)
    if not path.is_dir() and not sites.fields and labels[0] and not _serves(files[0], labels[0]):
        warn(f"{path} is named after another field than {labels[0]!r}, and is taken for it.")
        labels = [""] * len(labels)
    records = []
    for label in dict.fromkeys(labels):
        wanting = np.array([own == label for own in labels])
        runs = _runs([output for output in outputs if not label or _serves(output.path, label)])
        _check_rivals(runs)
        for run in runs:
            served = wanting & (run[-1].probe >= 0)
            if served.any():
                # Each gauge of an anemometer has a component of its own.
                is_gauge = bool(sites.fields) and label != field_of(run[0].path)
                records += _continued(run, np.flatnonzero(served), label, None if is_gauge else component)
                wanting &= ~served
    if not records:
        raise ReadError(f"{path} has no probes of {' or '.join(dict.fromkeys(labels))} at the sensors.")
    return records


@dataclass(frozen=True)
class _Output:
    """One file, with the number of each sensor's `probe` in it, or −1."""

    path: Path
    probes: Probes
    probe: np.ndarray

    @classmethod
    def of(cls, path: Path, places: "_Places", *, whole: bool) -> "_Output | None":
        """A file that need not be `whole` may end inside a line, as that of a run that crashed or goes on does."""
        text = path.read_bytes().decode("latin-1")
        if not whole:
            if not text.endswith("\n"):
                warn(f"{path} ends inside a line, which is left out.")
                text = text[: text.rfind("\n") + 1]
            if not re.search(r"(?m)^\s*[-+.\d]", text):
                return None
        probes = parse_probes(text, path)
        if probes.replaced:
            warn(
                f"{path} gives some times again, so {counted(probes.replaced, 'earlier line')} gave way. If that was "
                "no restart, the times are rounded: raise writePrecision."
            )
        return cls(path, probes, places.match(probes.points))

    @property
    def count(self) -> int:
        return int((self.probe >= 0).sum())

    def agrees_with(self, other: "_Output") -> bool:
        """Whether both have the same times, and the same readings of the sensors."""
        readings = [output.probes.values[:, output.probe[output.probe >= 0]] for output in (self, other)]
        same_times = np.array_equal(self.probes.times, other.probes.times)
        return same_times and np.array_equal(readings[0], readings[1], equal_nan=True)


class _Places:
    def __init__(self, sites: Sites, sensors: Tensor) -> None:
        self.sites = sites
        self.points = to_numpy(sites.take(sites.points, sensors))
        self._known: dict[bytes, np.ndarray] = {}

    def match(self, probes: np.ndarray) -> np.ndarray:
        """(k,) each sensor's probe, or −1."""
        if probes.tobytes() not in self._known:
            self._known[probes.tobytes()] = self._match(probes[:, : self.points.shape[1]])
        return self._known[probes.tobytes()]

    def refuse_others(self, outputs: Sequence[_Output], path: Path) -> None:
        """Probes may leave some sensors out, or add other places. Those that do both are from another design."""
        served = np.any([output.probe >= 0 for output in outputs], axis=0)
        best = max(outputs, key=lambda output: output.count)
        others = np.setdiff1d(np.arange(len(best.probes.points)), best.probe)
        if len(others) and not served.all():
            raise ReadError(
                f"The probes in {best.path} are at other places than the sensors: one is at "
                f"{_written(best.probes.points[others[0]])}, and none at {_written(self.points[~served][0])}. "
                "Run the solver with the `probes` file that was written with this model, or name the sensors that "
                "these probes stand for."
            )

    def _match(self, probes: np.ndarray) -> np.ndarray:
        distinct = np.array(list(dict.fromkeys(map(tuple, self.points.tolist()))))
        if distinct.shape == probes.shape and np.allclose(probes, distinct, rtol=_HEADER_ROUNDING, atol=0):
            at = distinct
        else:
            nearest = snap(self.sites, probes, np.inf, str)
            at = to_numpy(self.sites.take(self.sites.points, nearest)).copy()
            claimed = np.flatnonzero((at[:, None] == distinct).all(2).any(1))
            if not self._are_among_sites(probes[claimed]):
                at[[row for row in claimed if not self._are_among_sites(probes[[row]])]] = np.nan
        same = (self.points[:, None] == at).all(2)
        distances = np.where(same, np.linalg.norm(self.points[:, None] - probes, axis=2), np.inf)
        return np.where(same.any(1), distances.argmin(1), -1)

    def _are_among_sites(self, probes: np.ndarray) -> bool:
        """A probe far outside the sites has a nearest one too."""
        try:
            snap(self.sites, probes, None, str)
        except SensorPlaceError:
            return False
        return True


def _files_in(folder: Path, labels: Sequence[str]) -> list[Path]:
    home = folder / "postProcessing" if (folder / "postProcessing").is_dir() else folder
    files = [path for path in sorted(home.rglob("*")) if path.is_file() and holds_probes(path)]
    if not files:
        raise ReadError(f"{folder} holds no output of OpenFOAM's probes. For a table of readings, name the file.")
    files = _without_backups(files)
    held = ", ".join(sorted(set(map(field_of, files))))
    if not all(labels) and "," in held:
        raise ReadError(f"{folder} holds probes of several fields: {held}. Choose one with field= or --field.")
    wanted = [path for path in files if any(not label or _serves(path, label) for label in set(labels))]
    if not wanted:
        raise ReadError(f"{folder} holds no probes of {labels[0]!r}, only of {held}. Choose with field= or --field.")
    return wanted


def _without_backups(files: Sequence[Path]) -> list[Path]:
    """The files, but for those in a folder such as 0.bak, beside the folders of a function's times."""
    functions = {path.parent.parent for path in files if is_time(path.parent.name)}
    aside = [path for path in files if path.parent.parent in functions and not is_time(path.parent.name)]
    for folder in dict.fromkeys(path.parent for path in aside):
        warn(f"{folder} is named after no time, unlike the folders beside it, and is left out.")
    return [path for path in files if path not in aside]


def _serves(path: Path, label: str) -> bool:
    """Whether the file is named after this field, or after the vector that it is a component of."""
    vector = re.sub(r"\.([xyz]{1,2}|\d)$", "", label)
    return not {label, vector}.isdisjoint({path.name, field_of(path)})


def _runs(outputs: Sequence[_Output]) -> list[list[_Output]]:
    """Each function's files in the order that they were started in. The function with most sensors comes first."""
    functions: dict[Path, list[_Output]] = {}
    for output in outputs:
        functions.setdefault(output.path.parent.parent, []).append(output)
    runs = []
    for own in functions.values():
        fullest = max(own, key=lambda output: output.count)
        run = [output for output in own if np.array_equal(output.probe >= 0, fullest.probe >= 0)]
        if stale := [output for output in own if not any(output is kept for kept in run)]:
            warn(f"The probes in {stale[0].path} are at other places than the sensors, and are left out.")
        runs.append(sorted(run, key=lambda output: (output.probes.times[0], output.path.stat().st_mtime_ns)))
    return sorted(runs, key=lambda run: -run[0].count)


def _check_rivals(runs: Sequence[Sequence[_Output]]) -> None:
    """Of functions at the very same sensors the first is read. Say so where they differ, and refuse two cases."""
    for first, other in combinations(runs, 2):
        if not first[0].count or not np.array_equal(first[0].probe >= 0, other[0].probe >= 0):
            continue
        functions = first[0].path.parent.parent, other[0].path.parent.parent
        if _case_of(functions[0]) != _case_of(functions[1]):
            raise ReadError(f"{functions[0]} and {functions[1]} are probes of two cases. Name one of them.")
        if len(first) != len(other) or not all(map(_Output.agrees_with, first, other)):
            warn(f"{functions[1]} has other readings of the same sensors as {functions[0]}, and is left out.")


def _case_of(function: Path) -> Path | None:
    return next((folder.parent for folder in function.parents if folder.name == "postProcessing"), None)


def _continued(run: Sequence[_Output], sensors: np.ndarray, label: str, component: Component) -> list[Records]:
    """Each file up to where the next begins, since a restart overrides what was written after its start."""
    ends = [*(output.probes.times[0] for output in run[1:]), np.inf]
    records = []
    for output, end in zip(run, ends, strict=True):
        kept = output.probes.times < end
        values = output.probes.values[kept][:, output.probe[sensors]]
        if kept.any():
            column = _column(values.reshape(-1, values.shape[2]), output.path, label, component)
            records.append(Records.of_grid(output.probes.times[kept], sensors, column.reshape(values.shape[:2])))
    return records


def _column(values: np.ndarray, path: Path, label: str, component: Component) -> np.ndarray:
    """(m,) the component that was asked for or that the label names, or else the magnitude."""
    if label and label not in (path.name, field_of(path)):
        if values.shape[1] == 1:
            raise ReadError(f"{path} holds a scalar, but the sensors read {label!r}, a component of a vector.")
        if component is None:
            component = label.rpartition(".")[2]
    return next(iter(components({path.name: values}, component, path).values()))


def _written(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
