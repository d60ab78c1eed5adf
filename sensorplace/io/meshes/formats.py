"""Which module reads which file."""

import re
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import blaming, check_nesting, present
from sensorplace.io.meshes.step import Block, Request, Step

# In a folder, the first kind that is present is read: an index comes before the files that it may name.
KINDS = (
    ("indexes", ".pvd"),
    ("indexes", ".series"),
    ("ensight", ".case .encas"),
    ("xdmf", ".xdmf .xmf .xdmf2 .xdmf3 .xmf2 .xmf3"),
    ("composite", ".vtm .vtmb .vtpc .vtpd .vthb"),
    ("composite", ".pvtu .pvtp .pvts .pvtr .pvti .pvtk"),
    ("vtkhdf", ".vtkhdf .hdf"),
    ("exodus", ".e .exo .ex2 .exii .exoii .g .gen"),
    ("vtk_xml", ".vtu .vts .vtr .vti .htg"),
    ("vtk_legacy", ".vtk"),
    ("vtk_xml", ".vtp"),
    ("others", ".cgns .msh .med .tec .avs .inp .mesh .meshb .mdpa .bdf .nas .fem .su2 .ugrid .vol .f3grid"),
    ("others", ".h5m .hmf .post .dato .node .ele .ply .stl .obj .off .wkt"),
    ("openfoam", ".foam .openfoam"),
)
_RANKS = {suffix: rank for rank, (_, suffixes) in enumerate(KINDS) for suffix in suffixes.split()}
# Exodus marks a change of mesh with "-s002", and the second of four partitions with ".4.1".
EXODUS_TAIL = re.compile(r"(?i)(?:(?<=\.e)|(?<=\.exo)|(?<=\.ex2))(-s\.?\d+)?(\.\d+\.\d+)?$")

_CASE_MARKS = ("system/controlDict", "constant/polyMesh", "constant/*/polyMesh", "processor*/constant")

_depth = ContextVar("depth", default=0)


def suffix(path: Path) -> str:
    """The extension that names the format, in lower case."""
    return Path(EXODUS_TAIL.sub("", path.name)).suffix.lower()


def rank(path: Path) -> int | None:
    """The file's place in `KINDS`, or None if its name is not a mesh's."""
    return _RANKS.get(suffix(path))


def is_case(path: Path) -> bool:
    """Whether this is an OpenFOAM case: its folder, or a file that stands for it."""
    if path.is_dir():
        return any(any(path.glob(mark)) for mark in _CASE_MARKS)
    return suffix(path) in (".foam", ".openfoam") or path.name == "controlDict"


def refuse_part_of_case(path: Path) -> None:
    """Raise an error if this is one time's folder in an OpenFOAM case, or a field's file in that."""
    folder = path if path.is_dir() else path.parent
    if re.fullmatch(r"[-+.e\d]+", folder.name) and is_case(folder.parent):
        raise ReadError(
            f"{path} is a part of an OpenFOAM case. Give the case, {folder.parent}, and choose from it with field= "
            "and time_range=, or --field and --time-range."
        )


def open_steps(path: Path) -> list[Step]:
    """The steps of a mesh file or an OpenFOAM case, none of them read yet."""
    if is_case(path):
        module = "openfoam"
    else:
        found = rank(present(path))
        module = _sniff(path) if found is None else KINDS[found][0]
    check_nesting(path, _depth.get())
    token = _depth.set(_depth.get() + 1)
    try:
        with blaming(path):
            steps: list[Step] = import_module(f"{__package__}.{module}").steps(path)
    finally:
        _depth.reset(token)
    if not steps:
        raise ReadError(f"{path} holds no step.")
    return steps


def load(step: Step, request: Request) -> list[Block]:
    """The blocks of a step, or an error that names it."""
    with blaming(step.where):
        return step.load(request)


def _sniff(path: Path) -> str:
    """The module for a file whose name does not tell."""
    with blaming(path), path.open("rb") as file:
        head = file.read(1024)
    marks = {b"# vtk DataFile": "vtk_legacy", b"<VTKFile": "vtk_xml", b"<Xdmf": "xdmf", b"\x89HDF": "vtkhdf"}
    for mark, module in marks.items():
        if mark in head:
            return module
    refuse_part_of_case(path)
    if suffix(path) in (".dat", ".plt", ".xml", ".gz"):
        return "others"
    raise ReadError(
        f"{path} is not in a format that can be read. Meshes may be VTK files, OpenFOAM cases, XDMF, Exodus, "
        "EnSight or any of meshio's formats, and tables may be CSV or NumPy files."
    )
