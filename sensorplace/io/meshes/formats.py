"""Which module reads which file."""

import re
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import blaming, check_nesting, present
from sensorplace.io.meshes.names import as_folder_time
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
    ("nek", ".nek5000 .nek3d .nek2d"),
    ("nek", ".f*****"),
    ("fluent", ".cas.h5"),
    ("fluent", ".dat.h5"),
    ("vtk_readers", ".cas"),
    ("tecplot", ".tec .tp"),
    ("others", ".cgns .msh .med .avs .inp .mesh .meshb .mdpa .bdf .nas .fem .su2 .ugrid .vol .f3grid"),
    ("others", ".h5m .hmf .post .dato .node .ele .ply .stl .obj .off .wkt"),
    ("openfoam", ".foam .openfoam"),
)
# Tables come before the files that hold only a surface, or that stand for a case.
TABLES = len(KINDS) - 2.5
_RANKS = {suffix: rank for rank, (_, suffixes) in enumerate(KINDS) for suffix in suffixes.split()}
# Exodus marks a change of mesh with "-s002", and the second of four partitions with ".4.1".
_EXODUS_TAIL = re.compile(r"(?i)(?:(?<=\.e)|(?<=\.exo)|(?<=\.ex2))(-s\.?\d+)?(\.\d+\.\d+)?$")
_CASE_MARKS = ("system/controlDict", "constant/polyMesh", "constant/*/polyMesh", "processor*/constant")
# What the first bytes of a file hold, where its name does not tell.
_SIGNS = {b"# vtk DataFile": "vtk_legacy", b"<VTKFile": "vtk_xml", b"<Xdmf": "xdmf"}
_TECPLOT_TEXT = re.compile(
    rb'(?im)(?:^|"[ \t,])\s*ZONE\b[^\n]*?(=|\r?\n\s*\w+\s*=)|\A\s*(?:TITLE\s*=.*?\s+)?VARIABLES\s*='
)
# Enough of a file for a header with hundreds of variables.
_HEAD = 2**15

_depth = ContextVar("depth", default=0)


def suffix(path: Path) -> str:
    """The extension that names the format, in lower case."""
    name = _EXODUS_TAIL.sub("", path.name).lower()
    if name.endswith((".cas.h5", ".dat.h5")):
        return name[-len(".cas.h5") :]
    return re.sub(r"^\.f\d{5}$", ".f*****", Path(name).suffix)


def rank(path: Path) -> int | None:
    """The file's place in `KINDS`, or None if it is not known for a mesh."""
    return _RANKS[".tec"] if is_mesh_text(path) else _RANKS.get(suffix(path))


def is_mesh_text(path: Path) -> bool:
    """Whether this is Tecplot's text, under an extension that tables have too."""
    if suffix(path) not in (".dat", ".plt"):
        return False
    try:
        return bool(_TECPLOT_TEXT.search(_head(path)))
    except OSError:
        return False


def is_index(path: Path) -> bool:
    """Whether the file only lists others by time."""
    return suffix(path) in (".pvd", ".series")


def is_case(path: Path) -> bool:
    """Whether this is an OpenFOAM case: its folder, or a file that stands for it."""
    if path.is_dir():
        return any(any(path.glob(mark)) for mark in _CASE_MARKS)
    return suffix(path) in (".foam", ".openfoam") or path.name == "controlDict"


def refuse_part_of_case(path: Path) -> None:
    """Raise an error if this is one time's folder in an OpenFOAM case, or a field's file in that."""
    folder = path if path.is_dir() else path.parent
    if as_folder_time(folder) is not None and is_case(folder.parent):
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


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _sniff(path: Path) -> str:
    """The module for a file whose name does not tell."""
    with blaming(path):
        head = _head(path)
    for sign, module in _SIGNS.items():
        if sign in head[:1024]:
            return module
    if head.startswith(b"\x89HDF") and suffix(path) not in (".h5", ".hdf5", ".h5part", ".erfh5"):
        return "vtkhdf"
    refuse_part_of_case(path)
    if head.startswith((b"#!TDV", b"#!SZPLT")):
        raise ReadError(f"{path} is in Tecplot's binary format, which cannot be read. Export it as ASCII, or as VTK.")
    if _TECPLOT_TEXT.search(head):
        return "tecplot"
    return "others" if suffix(path) in (".xml", ".gz") else "vtk_readers"
