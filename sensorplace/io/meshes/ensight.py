"""EnSight 6 and Gold, through VTK's reader.

That reader is not told when a file ends early, so sizes are checked here. It also trips over much that a case file
may hold, so it is given a plain one for each step, in a scratch folder.
"""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

from sensorplace.io.meshes import ensight_six
from sensorplace.io.meshes.ensight_case import CaseFile, Variable
from sensorplace.io.meshes.ensight_geometry import check_geometry, without_record_marks
from sensorplace.io.meshes.guards import check_last_number, damaged, vtk_errors
from sensorplace.io.meshes.links import link
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of, noted, repeated_times, step_at, with_notes
from sensorplace.notes import Note


def steps(path: Path) -> list[Step]:
    case = _Case(path)
    times: list[float | None] = [*sorted({time for listed in case.file.times.values() for time in listed})] or [None]
    found = [step_at(path, time, partial(case.load, time)) for time in times]
    if all(len(set(listed)) == len(listed) for listed in case.file.times.values()):
        return found
    return [with_notes(step, repeated_times(path, is_every_time=len(found) == 1)) for step in found]


class _Case:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = CaseFile(path)
        self.checked: dict[Path, ensight_six.Sizes] = {}

    def load(self, time: float | None, request: Request) -> list[Block]:
        case = self.file
        geometry = case.path_of(case.geometry, time)
        wanted = [variable for variable in case.variables if request.wants(variable.name)]
        files = {variable: case.path_of(variable.entry, time) for variable in wanted if case.has(variable.entry, time)}
        if request.names is not None:
            case.refuse_namesakes(files)
        if case.packed:
            blocks = self._read(self.path, time, geometry, files)
        else:
            self._check(geometry, files)
            blocks = self._read_plainly(geometry, files)
        if case.gold and not case.packed:
            for variable, file in files.items():
                blocks = noted(blocks, *_check_size(file, variable, blocks))
        unread = [f"{self.path} has {what}, which cannot be read." for what in case.unread]
        return noted([replace(block, name=block.name.strip(), time=None) for block in blocks], *unread)

    def _read_plainly(self, geometry: Path, files: dict[Variable, Path]) -> list[Block]:
        lines = ["FORMAT", f"type: ensight{' gold' if self.file.gold else ''}", "GEOMETRY", "model: geometry"]
        lines += ["VARIABLE"] if files else []
        with tempfile.TemporaryDirectory(prefix="sensorplace-") as name:
            scratch = Path(name)
            link(geometry, scratch / "geometry")
            aliases = {f"v{number}": variable for number, variable in enumerate(files)}
            for alias, variable in aliases.items():
                link(files[variable], scratch / alias)
                lines.append(f"{variable.kind}: {alias} {alias}")
            (scratch / "plain.case").write_text("\n".join([*lines, ""]))
            blocks = self._read(scratch / "plain.case", None, geometry, files, set(aliases))
        renamed = []
        for block in blocks:
            arrays = {
                (association, aliases[name].name if name in aliases else name): values
                for (association, name), values in block.arrays.items()
            }
            renamed.append(replace(block, arrays=arrays))
        return renamed

    def _read(
        self, case: Path, time: float | None, geometry: Path, files: dict[Variable, Path], names: set[str] | None = None
    ) -> list[Block]:
        names = names or {variable.name for variable in files}
        reader: Any = vtkGenericEnSightReader()
        reader.SetCaseFileName(str(case))
        with vtk_errors(f"{self.path}, or its geometry {geometry.name},"):
            reader.UpdateInformation()
        reader.ReadAllVariablesOff()
        for chosen in reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection():
            for name in map(chosen.GetArrayName, range(chosen.GetNumberOfArrays())):
                chosen.SetArraySetting(name, name in names)
        with vtk_errors(" or ".join(map(str, (*files.values(), geometry)))):
            # A time that is a hair later than the reader's own would give the next step.
            own = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [0.0]
            reader.UpdateTimeStep(min(own, key=lambda other: abs(other - (time or 0))))
        return blocks_of(reader.GetOutput(), files=(geometry, *files.values()))

    def _check(self, geometry: Path, files: dict[Variable, Path]) -> None:
        """Refuse what VTK's reader would crash on."""
        if geometry not in self.checked:
            if self.file.gold:
                check_geometry(geometry)
            self.checked[geometry] = {} if self.file.gold else ensight_six.geometry_sizes(geometry)
        if sizes := self.checked[geometry]:
            for variable, file in files.items():
                ensight_six.check_variable(file, sizes, variable.width, variable.association == "point")


def _check_size(path: Path, variable: Variable, blocks: list[Block]) -> list[Note]:
    """Refuse a file that is too short, and give a warning for one that is too long.

    A Gold variable has a title; for each part two headings; and a heading over the values of each type of cell.
    """
    text = without_record_marks(path.read_bytes())
    check_last_number(path, text)
    key = variable.association, variable.name
    parts = [block for block in blocks if key in block.arrays]
    headings = values = 0
    for block in parts:
        mixed = variable.association == "cell" and block.mesh.IsA("vtkUnstructuredGrid")
        headings += len(np.unique(pv.wrap(block.mesh).celltypes)) if mixed else 1
        values += block.arrays[key]().size
    if b"part" in text[80:92] and b"\n" not in text[:84]:
        size = len(text)
        needed = 80 + 84 * len(parts) + 80 * headings + 4 * values
    else:
        size = len(text.rstrip().splitlines())
        needed = 1 + 2 * len(parts) + headings + values
    if not parts or (size < needed and b"partial" not in text):
        raise damaged(path, f"it is too short for the values of {variable.name!r}")
    # Ghost cells, empty parts and marks for gaps all take room that is not counted here.
    is_long = size > needed and variable.association == "point"
    if is_long and b"undef" not in text and b"partial" not in text and text.count(b"part") == len(parts):
        doubt = f"{path} holds more than the values of {variable.name!r} for this mesh, so it may be of another mesh."
        return [Note(doubt, "warning")]
    return []
