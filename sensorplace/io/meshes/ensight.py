"""EnSight 6 and Gold, through VTK's reader, which is not told when a file ends early. So sizes are checked here."""

import re
import shlex
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

from sensorplace.io.meshes import ensight_six
from sensorplace.io.meshes.ensight_geometry import check_geometry, without_record_marks
from sensorplace.io.meshes.guards import beside, check_last_number, damaged, read_index, vtk_errors
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of, latest, step_at

_WIDTHS = {"scalar": 1, "vector": 3, "tensor symm": 6}


@dataclass(frozen=True)
class _Entry:
    """A line of the case file: a file's name, with stars for a step's number, and the time set that numbers it."""

    pattern: str
    time_set: int
    width: int = 1
    at_points: bool = True


def steps(path: Path) -> list[Step]:
    case = _Case(path)
    times: list[float | None] = [*sorted({time for listed in case.times.values() for time in listed})] or [None]
    return latest(step_at(path, time, partial(case.load, time)) for time in times)


class _Case:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, _Entry] = {}
        self.times: dict[int, list[float]] = {}
        self.checked: dict[Path, ensight_six.Sizes] = {}
        self.numbers: dict[int, list[int]] = {}
        text = re.sub(r"#.*", "", read_index(path).decode(errors="replace"))
        self.gold, self.packed = bool(re.search(r"(?i)type:\s*ensight\s+gold", text)), "file set" in text
        geometry, time_set, start, count = None, 1, 0, 0
        for key, value in re.findall(r"(?m)^\s*([a-z][a-z _]*?)\s*:((?:.*)(?:\n\s*[-+.\d].*)*)", text):
            if key == "model" or re.fullmatch(r"(scalar|vector|tensor \w+) per (node|element)", key):
                words = [
                    word
                    for word in shlex.split(value.replace("\\", "/").replace("'", r"\'"))
                    if word != "change_coords_only"
                ]
                entry = _Entry(
                    words[-1], int(words[0]) if len(words) > 1 + (key != "model") and words[0].isdigit() else 1
                )
                if key == "model":
                    geometry = replace(entry, pattern=next(word for word in words if not word.isdigit()))
                else:
                    width = _WIDTHS.get(key.partition(" per ")[0], 9)
                    self.variables[words[-2]] = replace(entry, width=width, at_points=key.endswith("node"))
            elif key == "time set":
                time_set = int(value.split()[0])
            elif key == "number of steps":
                count = min(int(value.split()[0]), len(text))
            elif key == "filename start number":
                start = int(value)
            elif key == "filename increment":
                self.numbers[time_set] = [start + int(value) * step for step in range(count)]
            elif key == "filename numbers":
                self.numbers[time_set] = list(map(int, value.split()))
            elif key == "time values":
                self.times[time_set] = list(map(float, value.split()))
                if len(self.times[time_set]) != count:
                    raise damaged(path, f"it claims {count} steps, and gives {len(self.times[time_set])} times")
        if geometry is None:
            raise damaged(path, "it names no geometry")
        self.geometry = geometry

    def load(self, time: float | None, request: Request) -> list[Block]:
        geometry = self._file(self.geometry, time)
        files = {
            name: self._file(entry, time) for name, entry in self.variables.items() if self._has(name, time, request)
        }
        if not self.packed:
            self._check(geometry, files)
        reader = vtkGenericEnSightReader()
        reader.SetCaseFileName(str(self.path))
        with vtk_errors(f"{self.path}, or its geometry {geometry.name},"):
            reader.UpdateInformation()
        reader.ReadAllVariablesOff()
        for chosen in reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection():
            for name in map(chosen.GetArrayName, range(chosen.GetNumberOfArrays())):
                chosen.SetArraySetting(name, name in files)
        with vtk_errors(" or ".join(map(str, (*files.values(), geometry)))):
            # A time that is a hair later than the reader's own would give the next step.
            own = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [0.0]
            reader.UpdateTimeStep(min(own, key=lambda other: abs(other - (time or 0))))
        blocks = blocks_of(reader.GetOutput(), files=(geometry, *files.values()))
        for name, file in files.items():
            if self.gold and not self.packed:
                _check_size(file, name, blocks)
        return [replace(block, name=block.name.strip(), time=None) for block in blocks]

    def _check(self, geometry: Path, files: dict[str, Path]) -> None:
        """Refuse what VTK's reader would crash on."""
        if geometry not in self.checked:
            if self.gold:
                check_geometry(geometry)
            self.checked[geometry] = {} if self.gold else ensight_six.geometry_sizes(geometry)
        for name, file in files.items():
            if sizes := self.checked[geometry]:
                ensight_six.check_variable(file, sizes, self.variables[name].width, self.variables[name].at_points)

    def _has(self, name: str, time: float | None, request: Request) -> bool:
        entry = self.variables[name]
        return request.wants(name) and ("*" not in entry.pattern or time in self.times.get(entry.time_set, [time]))

    def _file(self, entry: _Entry, time: float | None) -> Path:
        step = sum(other <= (time or 0) for other in self.times.get(entry.time_set, [])) - 1
        numbers = self.numbers.get(entry.time_set, [0])
        return beside(
            self.path, re.sub(r"\*+", lambda stars: f"{numbers[max(step, 0)]:0{len(stars[0])}}", entry.pattern)
        )


def _check_size(path: Path, name: str, blocks: list[Block]) -> None:
    """A Gold variable has a title; for each part two headings; and a heading over the values of each type of cell."""
    text, parts, headings, values = without_record_marks(path.read_bytes()), 0, 0, 0
    check_last_number(path, text)
    for block in blocks:
        for association in "point", "cell":
            if (association, name) in block.arrays:
                mixed = association == "cell" and block.mesh.IsA("vtkUnstructuredGrid")
                headings += len(np.unique(pv.wrap(block.mesh).celltypes)) if mixed else 1
                parts, values = parts + 1, values + block.arrays[association, name]().size
    binary = b"part" in text[80:92] and b"\n" not in text[:84]
    size, needed = (
        (len(text), 80 + 84 * parts + 80 * headings + 4 * values)
        if binary
        else (len(text.rstrip().splitlines()), 1 + 2 * parts + headings + values)
    )
    if not parts or (size < needed and b"partial" not in text):
        raise damaged(path, f"it is too short for the values of {name!r}")
