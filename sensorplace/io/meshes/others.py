"""Formats that meshio reads, and CGNS, which VTK reads better."""

import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from sensorplace.errors import ReadError
from sensorplace.io.meshes import cgns
from sensorplace.io.meshes.formats import suffix
from sensorplace.io.meshes.gmsh import views_of
from sensorplace.io.meshes.guards import unreadable, vtk_errors
from sensorplace.io.meshes.hdf import open_hdf
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of, step_at, with_notes
from sensorplace.notes import Note

# The formats for which meshio takes an open file, and in which mode.
_TEXT = ("abaqus", "nastran", "avsucd", "permas", "su2", "off", "obj")
_BYTES = ("ply", "ansys", "mdpa")


def steps(path: Path) -> list[Step]:
    if suffix(path) == ".cgns":
        return _cgns_steps(path)
    step = step_at(path, None, partial(_load_gmsh if suffix(path) == ".msh" else _load, path))
    if suffix(path) in (".msh", ".med"):
        return [replace(step, list_arrays=partial(_timed_names, step))]
    return [step]


def from_meshio(mesh: Any) -> Block:
    """A meshio mesh as a block. Its sets and other tables are left behind."""
    import meshio

    grid = pv.from_meshio(meshio.Mesh(np.asarray(mesh.points, np.float64), mesh.cells))
    arrays: dict[Any, Any] = {("cell", name): partial(np.concatenate, parts) for name, parts in mesh.cell_data.items()}
    arrays |= {("point", name): partial(np.asarray, values) for name, values in mesh.point_data.items()}
    return Block(grid, arrays)


def _timed_names(step: Step) -> list[str]:
    """The arrays' names, unless it is plain without reading the mesh that none holds a time."""
    path = step.files[0]
    if suffix(path) == ".msh" and not views_of(path.read_bytes()).timed:
        return []
    if suffix(path) == ".med" and all(len(field) < 2 for field in open_hdf(path).get("CHA", {}).values()):
        return []
    return [name for block in step.load(Request()) for _, name in block.arrays]


def _load_gmsh(path: Path, request: Request) -> list[Block]:
    text = path.read_bytes()
    views = views_of(text)
    if views.text == text:
        blocks = _load(path, request)
    else:
        with tempfile.TemporaryDirectory(prefix="sensorplace-") as scratch:
            renamed = Path(scratch) / path.name
            renamed.write_bytes(views.text)
            blocks = _load(renamed, request, path)
    # Version 2 lists an element once for each physical group that it is in.
    return [
        replace(block, arrays={**block.arrays, **views.arrays}, time=views.time, may_repeat=True, notes=views.notes)
        for block in blocks
    ]


def _load(path: Path, request: Request, where: Path | None = None) -> list[Block]:
    import meshio

    names = [
        name
        for end, listed in meshio.extension_to_filetypes.items()
        if path.name.lower().endswith(end)
        for name in listed
    ]
    if not names:
        raise ReadError(f"{path} is not in a format that can be read. Save it as VTK.")
    cause: object = None
    # Gmsh shares its extension with ANSYS, whose reader takes any text for an empty mesh.
    for name in sorted(names, key=lambda name: name != "gmsh"):
        said = io.StringIO()
        try:
            # meshio prints, exits and raises whatever its parser trips over.
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                mesh = _parse(path, name)
                if "not closed" in said.getvalue() or not len(mesh.points):
                    raise ValueError("it ends early")
                return [from_meshio(mesh)]
        except (Exception, SystemExit) as error:
            cause = cause or ("its header is wrong" if isinstance(error, SystemExit) else str(error))
    raise unreadable(
        where or path, f"meshio does not take it for {' or '.join(names)} ({cause or 'no cause is given'})"
    )


def _parse(path: Path, name: str) -> Any:
    import meshio

    # These two parsers open the file themselves, and would never finish with one that was cut.
    if name == "wkt":
        text = path.read_bytes()
        if text.count(b"(") != text.count(b")"):
            raise EOFError("it ends early")
    for part in (path.with_suffix(end) for end in (".node", ".ele") if name == "tetgen"):
        if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
            raise EOFError(f"{part.name} ends early")
    if name not in _TEXT + _BYTES:
        return meshio.read(path, name)
    with io.BufferedReader(_Finite(path)) as file:
        return meshio.read(io.TextIOWrapper(file, errors="replace") if name in _TEXT else file, name)


class _Finite(io.FileIO):
    """A file that objects to being asked again and again for more, as meshio does for ever with one that was cut."""

    refusals = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.refusals += not count
        if self.refusals > 100:
            raise EOFError("it ends early")
        return count


def _cgns_steps(path: Path) -> list[Step]:
    """meshio reads only the CGNS that it wrote itself, which has no fields, and which VTK refuses."""
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkIOCGNSReader import vtkCGNSReader

    with path.open("rb") as file:
        is_hdf = file.read(4) == b"\x89HDF"
    if is_hdf and "CGNSLibraryVersion" not in open_hdf(path):
        return [step_at(path, None, partial(_load, path))]
    reader = vtkCGNSReader()
    reader.SetFileName(str(path))
    with vtk_errors(path):
        reader.UpdateInformation()
    reader.EnableAllBases()
    reader.EnableAllCellArrays()
    reader.EnableAllPointArrays()

    def load(time: float | None, request: Request) -> list[Block]:
        reader.SetLoadBndPatch(request.boundary)
        # VTK makes patches only of the boundary conditions that belong to a family.
        with vtk_errors(path, "Skipping BC_t node"):
            reader.UpdateTimeStep(time or 0.0)
        return blocks_of(pv.wrap(reader.GetOutput()).copy())

    times = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or (0,)
    # A file that states no time is said to be at 0.
    times = [None] if times == (0,) else times
    notes: list[Note] = []
    if is_hdf and (solutions := cgns.undated_solutions(path)):
        notes = cgns.notes_on(solutions, path)
        if len(times) > 1:
            # VTK would give the same values at every time.
            text = f"{path} lists {len(times):,} times, but no solution for each, and is read as one step."
            notes.append(Note(text, "warning"))
            times = [None]
    return [with_notes(step_at(path, time, partial(load, time), boundary=True), *notes) for time in times]
