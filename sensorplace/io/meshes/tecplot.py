"""Tecplot's text format, through VTK's reader.

That reader drops what follows a keyword that it does not know, knows neither times nor shared variables, pads a file
that was cut, and rounds to float32. So `tecplot_zones` counts and keeps the numbers, and VTK is given each zone's
geometry under a plain header.
"""

import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkIOGeometry import vtkTecplotReader

from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import with_points
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.names import skeleton
from sensorplace.io.meshes.step import Association, Block, Request, Step, blocks_of, noted, repeated_times, step_at
from sensorplace.io.meshes.tecplot_zones import Zone, read_zones, times_of

_AXIS = re.compile(
    r"(?i)(?:coordinate|coord|position|pos)?[-_ ]?([xyz])(?:[-_ ]?(?:coord\w*|pos|position))?"
    # A unit, or a length to scale by. Y(O2) and "Z vel" are fields.
    r"(?:\s*[\[/].*|\s+\(.*|\s*\(?(?:[kcdmuµn]?m|in|inch|ft|px|pix|pixels?|met[er]{2}s?|-)\)?)?"
)
_INDEX = re.compile(r"(?i)[ijk]|node|id|index")
_UNIT = re.compile(r"\s+[\[(][^\])]*[\])]$")
# Writers with no SOLUTIONTIME put the time in the zone's title.
_TITLE_TIME = re.compile(
    r"(?i)(?:^|\b(?:(?P<label>t\s*[=:]|time\s*[=:]?)|t)\s*)(?P<time>[-+]?\d*\.?\d+(?:e[-+]?\d+)?)\s*(?:s|sec\w*)?\s*$"
)


def steps(path: Path) -> list[Step]:
    times = times_of(path)
    if len(times) == 1:
        # A series of many files holds only one of them at a time.
        return [step_at(path, None, lambda request: _File(path).load([0], _meant(times[0], path), request))]
    file = _File(path)
    moments = file.moments(times)
    if len(moments) == 1:
        ((time, numbers),) = moments.items()
        return [step_at(path, None, lambda request: _File(path).load(numbers, _meant(time, path), request))]
    return [step_at(path, time, partial(file.load, numbers, time)) for time, numbers in moments.items()]


def _meant(time: float | None, path: Path) -> float | None:
    """Tecplot says that a zone with no time is at 0, so that counts only if the next file's zones have another."""
    if time != 0:
        return time
    alike = (other for other in path.parent.iterdir() if other != path and skeleton(other.name) == skeleton(path.name))
    other = next(alike, None)
    try:
        return time if other is not None and any(times_of(other)) else None
    except (ReadError, OSError, ValueError):
        return None


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables, self.zones = read_zones(path)
        self.notes: list[str] = []
        self.axes = self._axes()
        self._meshes: list[tuple[Zone, Any]] = []

    def moments(self, times: list[float | None]) -> dict[float | None, list[int]]:
        """The numbers of each step's zones. A zone with no time, among others that have one, is in every step."""
        stated = sorted({time for time in times if time is not None})
        if len(stated) > 1:
            return {at: self._last_zones([n for n, time in enumerate(times) if time in (at, None)]) for at in stated}
        labelled = [_TITLE_TIME.search(zone.title) for zone in self.zones]
        clock = [float(found["time"]) for found in labelled if found and found["label"]]
        if len(clock) == len(self.zones) and len(set(clock)) > 1:
            self.notes.append(f"The zones of {self.path} have no SOLUTIONTIME, and take the times in their titles.")
            return {
                at: self._last_zones([n for n, time in enumerate(clock) if time == at]) for at in sorted(set(clock))
            }
        # Zones that repeat a mesh are steps, and those that do not are parts.
        copies: list[list[int]] = []
        for number, zone in enumerate(self.zones):
            twins = next((group for group in copies if self._is_same_mesh(self.zones[group[0]], zone)), None)
            if twins is None:
                copies.append([number])
            else:
                twins.append(number)
        count = max(map(len, copies))
        if count == 1:
            return {stated[0] if stated else None: list(range(len(self.zones)))}
        if any(len(group) not in (1, count) for group in copies):
            raise ReadError(
                f"Some zones of {self.path} repeat a mesh and some do not, so they could be steps or parts. "
                "Give each its SOLUTIONTIME."
            )
        titled = [_TITLE_TIME.search(self.zones[number].title) for number in max(copies, key=len)]
        clock = [float(found["time"]) for found in titled if found]
        if len(set(clock)) < count:
            clock = list(map(float, range(count)))
        self.notes.append(f"The zones of {self.path} repeat a mesh with no SOLUTIONTIME, and are read as steps.")
        return {clock[n]: [group[n % len(group)] for group in copies] for n in np.argsort(clock)}

    def _last_zones(self, numbers: list[int]) -> list[int]:
        """Of the zones of one time, those that no later one repeats, as a restart's do."""
        kept: list[int] = []
        for number in reversed(numbers):
            zone = self.zones[number]
            later = (self.zones[other] for other in kept)
            if not any(other.label == zone.label and self._is_same_mesh(other, zone) for other in later):
                kept.append(number)
        if len(kept) < len(numbers):
            self.notes.append(repeated_times(self.path, is_every_time=False))
        return kept[::-1]

    def load(self, numbers: list[int], time: float | None, request: Request) -> list[Block]:
        zones = [self.zones[number] for number in numbers]
        self._meshes = [(zone, self._mesh(zone)) for zone in zones]
        blocks = []
        for zone, mesh in self._meshes:
            arrays: dict[tuple[Association, str], Any] = {}
            for variable, values in zone.columns.items():
                if variable not in self.axes.values():
                    association: Association = "cell" if variable in zone.centred else "point"
                    arrays[association, self._name(variable, request)] = partial(np.asarray, values)
            # The title of a step's only zone may be its time, and is no name of a region.
            blocks.append(Block(mesh, arrays, zone.title if len(zones) > 1 else "", time, (self.path,)))
        return noted(blocks, *self.notes)

    def _name(self, variable: int, request: Request) -> str:
        """A variable's name, without its unit if it was asked for so."""
        name = self.variables[variable]
        bare = _UNIT.sub("", name)
        is_alone = sum(_UNIT.sub("", other) == bare for other in self.variables) == 1
        return bare if is_alone and bare in (request.names or ()) else name

    def _axes(self) -> dict[int, int]:
        """The variable of each axis."""
        axes: dict[int, int] = {}
        for variable, name in enumerate(self.variables):
            if found := _AXIS.fullmatch(name.strip()):
                axes.setdefault("xyz".index(found[1].lower()), variable)
        needed = max(zone.dimension for zone in self.zones)
        if len(axes) == 3 > needed and axes[2] > max(axes[0], axes[1]) + 1:
            # Z is also the name of a mixture fraction.
            self.notes.append(f"{self.variables[axes.pop(2)]} in {self.path} is taken for a field, not a coordinate.")
        if len(axes) >= max(needed, 1):
            return axes
        first = [number for number, name in enumerate(self.variables) if not _INDEX.fullmatch(name)][: max(needed, 1)]
        listed = ", ".join(self.variables[variable] for variable in first)
        self.notes.append(f"{self.path} does not name its coordinates x, y and z, so they are taken to be {listed}.")
        return dict(enumerate(first))

    def _is_same_mesh(self, one: Zone, other: Zone) -> bool:
        return (
            one.geometry == other.geometry
            and all(np.array_equal(one.columns[axis], other.columns[axis]) for axis in self.axes.values())
            and np.array_equal(one.connectivity, other.connectivity)
        )

    def _mesh(self, zone: Zone) -> Any:
        for known, mesh in self._meshes:
            if self._is_same_mesh(known, zone):
                return mesh
        points = np.zeros((zone.nodes, 3))
        for axis, variable in self.axes.items():
            points[:, axis] = zone.columns[variable]
        # VTK makes the cells, on points that are only placeholders for the exact ones.
        header = f'VARIABLES = "X", "Y", "Z"\nZONE T="zone", {zone.geometry}, DATAPACKING=BLOCK\n'
        numbers = "0\n" * (3 * zone.nodes) + "\n".join(map(str, zone.connectivity.tolist()))
        with tempfile.TemporaryDirectory(prefix="sensorplace-") as scratch:
            plain = Path(scratch) / "zone.dat"
            plain.write_text(f"{header}{numbers}\n")
            reader = vtkTecplotReader()
            reader.SetFileName(str(plain))
            with vtk_errors(self.path):
                reader.Update()
        blocks = blocks_of(reader.GetOutput())
        if len(blocks) != 1 or blocks[0].mesh.GetNumberOfPoints() != zone.nodes:
            raise ValueError(f"VTK makes no mesh of a zone with {zone.geometry}")
        return with_points(blocks[0].mesh, points)
