"""Any other format that VTK has a reader for.

Many of these readers crash or end the process on a file that they do not expect, so each is tried first in a
process of its own.
"""

import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyvista as pv
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

from sensorplace.errors import ReadError
from sensorplace.io.meshes.formats import suffix
from sensorplace.io.meshes.guards import unreadable, vtk_errors
from sensorplace.io.meshes.hdf import open_hdf
from sensorplace.io.meshes.names import skeleton
from sensorplace.io.meshes.step import Block, Request, Step, as_time, blocks_of, noted, step_at
from sensorplace.notes import Note

# Solvers' formats that PyVista does not list, by the extension or by the whole name.
_READERS = {
    "d3plot": ("vtkIOLSDyna", "vtkLSDynaReader"),
    ".d3plot": ("vtkIOLSDyna", "vtkLSDynaReader"),
    ".fds": ("vtkIOFDS", "vtkFDSReader"),
    ".smv": ("vtkIOFDS", "vtkFDSReader"),
    ".h5part": ("vtkIOH5part", "vtkH5PartReader"),
    ".h5rage": ("vtkIOH5Rage", "vtkH5RageReader"),
    ".pio": ("vtkIOPIO", "vtkPIOReader"),
    ".erfh5": ("vtkIOERF", "vtkERFReader"),
    ".avm": ("vtkIOAvmesh", "vtkAvmeshReader"),
    ".x3d": ("vtkIOLANLX3D", "vtkLANLX3DReader"),
}
# Formats in HDF5, by a group at the top of the file.
_HDF_READERS = {"STREAM_00": ("vtkIOCONVERGECFD", "vtkCONVERGECFDReader"), "Step#0": _READERS[".h5part"]}
# These readers take any bytes for their own, so that a stranger would give numbers.
_CREDULOUS = (".raw", ".tri", ".img", ".dat", ".h5")
# A reader that takes longer than this for a small file is waiting for bytes that will not come.
_PATIENCE_SECONDS = 30
_SLOWEST_BYTES_A_SECOND = 10**5
_TRIAL = """
import importlib, sys
reader = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])()
reader.SetFileName(sys.argv[3])
reader.Update()
"""


def steps(path: Path) -> list[Step]:
    if suffix(path) in (".h5", ".hdf5") and "VTKHDF" in open_hdf(path):
        return import_module(f"{__package__}.vtkhdf").steps(path)
    kind = _reader_class(path)
    # Of a numbered series, only the first file is tried: a process for each would take longer than the reading.
    if not _has_earlier_sibling(path):
        _try_apart(kind, path)
    reader = _set_up(kind, path)
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or ()
    if len(times) < 2:
        time = as_time(times[0]) if times and times[0] else None
        return [step_at(path, time, lambda request: _load(_set_up(kind, path), path, time, request))]
    return [step_at(path, as_time(time), partial(_load, reader, path, time)) for time in times]


def _try_apart(kind: Any, path: Path) -> None:
    """Refuse a file on which a reader of this class crashes, or never ends."""
    patience = _PATIENCE_SECONDS + path.stat().st_size / _SLOWEST_BYTES_A_SECOND
    command = [sys.executable, "-c", _TRIAL, kind.__module__, kind.__name__, str(path)]
    try:
        status = subprocess.run(command, capture_output=True, timeout=patience, check=False).returncode
    except subprocess.TimeoutExpired as error:
        raise unreadable(path, "VTK's reader does not come to an end with it") from error
    if status:
        raise unreadable(path, "VTK's reader crashes on it")


def _has_earlier_sibling(path: Path) -> bool:
    alike = (other for other in path.parent.iterdir() if skeleton(other.name) == skeleton(path.name))
    # A later file that is shorter than the first may have been cut, and is tried too.
    first = min(alike)
    return first != path and path.stat().st_size >= first.stat().st_size


def _reader_class(path: Path) -> Any:
    known = _READERS.get(suffix(path) or path.name.lower())
    if suffix(path) in (".h5", ".hdf5"):
        groups = open_hdf(path)
        known = next((reader for group, reader in _HDF_READERS.items() if group in groups), None)
        if known is None:
            raise ReadError(
                f"{path} is HDF5, but in no layout that can be read. If an XDMF file describes it, read that."
            )
    if known:
        return getattr(import_module(f"vtkmodules.{known[0]}"), known[1])
    if suffix(path) not in _CREDULOUS:
        try:
            reader: Any = pv.get_reader(path).reader
        except ValueError:
            reader = None
        if hasattr(reader, "GetOutputInformation") and hasattr(reader, "SetFileName"):
            return type(reader)
    raise ReadError(
        f"{path} is not in a format that can be read. Meshes may be OpenFOAM cases, or in any format of VTK's or "
        "meshio's, and tables may be CSV or NumPy files."
    )


def _set_up(kind: Any, path: Path) -> Any:
    reader = kind()
    reader.SetFileName(str(path))
    with vtk_errors(path):
        reader.UpdateInformation()
    for name in "EnableAllCellArrays", "EnableAllPointArrays":
        if hasattr(reader, name):
            getattr(reader, name)()
    return reader


def _load(reader: Any, path: Path, time: float | None, request: Request) -> list[Block]:
    with vtk_errors(path):
        if time is None:
            reader.Update()
        else:
            reader.UpdateTimeStep(time)
    output = reader.GetOutputDataObject(0)
    # The reader writes the next step over this one.
    copy = output.NewInstance()
    copy.DeepCopy(output)
    blocks = blocks_of(copy, files=(path,))
    data = list(path.parent.glob("*.dat")) if suffix(path) == ".cas" else []
    if len(data) > len(list(path.parent.glob("*.cas"))):
        text = f"Of {len(data)} .dat files beside {path}, only one that is named like a .cas file can be read."
        return noted(blocks, Note(f"{text} Save the series as .dat.h5 or as EnSight.", "warning"))
    return blocks
