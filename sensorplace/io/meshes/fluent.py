"""Fluent's .cas.h5 and .dat.h5 files.

VTK's reader gives the mesh. It takes only the data file of the case's own name, and would read the mesh again for each,
so the values, which are plain arrays over the cells, are taken from HDF5 directly.
"""

import glob
import re
import sys
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkIOFLUENTCFF import vtkFLUENTCFFReader

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import vtk_errors
from sensorplace.io.meshes.hdf import open_hdf, written
from sensorplace.io.meshes.names import families, natural_order
from sensorplace.io.meshes.step import Association, Block, Request, Step, blocks_of, with_notes
from sensorplace.io.meshes.strangers import Ledger, refuse_same_step, refuse_several, without_strangers
from sensorplace.io.source import against

_CASE = ".cas.h5"
_DATA = ".dat.h5"
_VELOCITY = ("SV_U", "SV_V", "SV_W")


def steps(path: Path) -> list[Step]:
    """A data file is one step. A case stands for all the data files that go with it."""
    if path.name.lower().endswith(_DATA):
        case = _case_of(path)
        if case is None:
            raise ReadError(f"{path} holds values with no mesh, and no {_CASE} file beside it is named like it.")
        return [_step(_opened(case, case.stat().st_mtime_ns), path)]
    mesh = _opened(path, path.stat().st_mtime_ns)
    beside = path.parent.glob(f"{glob.escape(path.name[: -len(_CASE)])}*{_DATA}")
    data = [file for file in natural_order(beside) if _case_of(file) == path]
    if not data:
        return [Step(str(path), partial(mesh.load, None), files=(path,))]
    ledger = Ledger()
    kept = without_strangers(families(data), ledger, lone_too=False)
    refuse_several(kept, named=True)
    for family in kept:
        refuse_same_step(family)
    # As plain text, since the ledger has already warned of them.
    notes = [str(note) for note in ledger.notes]
    return [with_notes(_step(mesh, file), *notes) for file in data if file not in ledger.left]


def _step(mesh: "_Case", data: Path) -> Step:
    stated = _setting(open_hdf(data), "flow-time")
    # A steady run's time stays at zero.
    time = float(stated) if stated and float(stated) else None
    return Step(str(data), partial(mesh.load, data), time, (data, mesh.path))


def _case_of(data: Path) -> Path | None:
    """Fluent saves run-1.cas.h5 and then run-1-00010.dat.h5, so the case is the one with the longest such name."""
    stem = data.name[: -len(_DATA)]
    ends = [len(stem), *(found.start() for found in reversed(list(re.finditer(r"[-_.]", stem))))]
    return next((case for end in ends if (case := data.with_name(stem[:end] + _CASE)).is_file()), None)


class _Case:
    def __init__(self, path: Path) -> None:
        self.path = path
        with open_hdf(path) as file:
            zones = file["meshes/1/cells/zoneTopology"]
            firsts = zones["minId"][...].astype(np.int64).ravel()
            lasts = zones["maxId"][...].astype(np.int64).ravel()
            names = _text(zones["name"]).split(";") if "name" in zones else [""] * len(firsts)
            self.zones = sorted(zip((firsts - 1).tolist(), lasts.tolist(), names, strict=False))
            self.up = None
            if _setting(file, "gravity?") == "#t":
                self.up = against(np.array([_setting(file, f"gravity/{axis}") or 0 for axis in "xyz"], float))

    def load(self, data: Path | None, request: Request) -> list[Block]:
        groups = {} if data is None else _variables(open_hdf(data))
        fields = {name: [group] for name, group in groups.items()}
        if velocity := [groups[name] for name in _VELOCITY if name in groups]:
            fields.setdefault("velocity", velocity)
        for name, parts in fields.items():
            if request.wants(name) and _sections(parts[0], self.zones[-1][1], sys.maxsize):
                raise ReadError(
                    f"{data} has values for more cells than {self.path.name} has, so it is of another mesh. "
                    "Put its own case beside it, under the same name."
                )
        files = (self.path,) if data is None else (data, self.path)
        blocks = []
        for (start, stop, name), mesh in zip(self.zones, _meshes_of(self), strict=True):
            arrays: dict[tuple[Association, str], Any] = {
                ("cell", field): partial(_values, parts, start, stop)
                for field, parts in fields.items()
                if request.wants(field) and _sections(parts[0], start, stop)
            }
            blocks.append(Block(mesh, arrays, name, files=files, up=self.up))
        return blocks


@lru_cache(1)
def _opened(case: Path, changed: int) -> _Case:
    """One object for all the data files of a case, so that its mesh is read once."""
    return _Case(case)


@lru_cache(1)
def _meshes_of(case: _Case) -> list[Any]:
    """A mesh for each zone of cells. Only the last case's are kept: a mesh that moves has a case for each step."""
    reader = vtkFLUENTCFFReader()
    reader.SetFileName(str(case.path))
    with vtk_errors(case.path, harmless=r"(?i)data file|\.dat\.h5"):
        reader.UpdateInformation()
        reader.DisableAllCellArrays()
        reader.Update()
    meshes = [block.mesh for block in blocks_of(reader.GetOutput())]
    if [mesh.GetNumberOfCells() for mesh in meshes] != [stop - start for start, stop, _ in case.zones]:
        raise ValueError("VTK's reader gives other cells than its zones list")
    return meshes


def _variables(file: Any) -> dict[str, Any]:
    """The group of each variable at the cells, under the name that ParaView gives it."""
    groups: dict[str, Any] = {}
    for phase, held in file["results/1"].items():
        if phase.startswith("phase-") and "cells" in held:
            number = int(phase.removeprefix("phase-"))
            prefix = f"phase_{number - 1}-" if number > 1 else ""
            groups |= {prefix + name: group for name, group in held["cells"].items() if name != "fields"}
    return groups


def _sections(group: Any, start: int, stop: int) -> list[tuple[int, Any]]:
    """The datasets that hold some of the cells from `start` to `stop`, each with its own first cell."""
    listed = [(int(np.ravel(dataset.attrs["minId"])[0]) - 1, dataset) for dataset in group.values()]
    return [(first, dataset) for first, dataset in listed if first < stop and first + len(dataset) > start]


def _values(groups: list[Any], start: int, stop: int) -> np.ndarray:
    columns = []
    for group in groups:
        sections = _sections(group, start, stop)
        values = np.full((stop - start, *sections[0][1].shape[1:]), np.nan, np.result_type(sections[0][1].dtype, "f4"))
        for first, dataset in sections:
            part = written(dataset)[max(start - first, 0) : stop - first]
            values[max(first - start, 0) :][: len(part)] = part
        columns.append(values)
    return np.column_stack(columns)


def _setting(file: Any, name: str) -> str | None:
    """A value among the file's settings, which are Scheme's lists: (flow-time 0.5)."""
    for key in "settings/Data Variables", "settings/Rampant Variables":
        if key in file and (found := re.search(rf"\({re.escape(name)}\s+([^\s()]+)\)", _text(file[key]))):
            return found[1]
    return None


def _text(dataset: Any) -> str:
    return b"".join(np.ravel(dataset[()]).tolist()).decode(errors="replace")
