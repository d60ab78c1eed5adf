"""Native OpenFOAM cases, through VTK's reader. Nothing is written into the case."""

import re
import shutil
import tempfile
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes.guards import damaged, present, vtk_errors
from sensorplace.io.meshes.openfoam_files import check_list, contents, read_points, stored, times_in, uncollate
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of

_MESH_FILES = ("points", "faces", "owner", "neighbour", "boundary")
# Initial conditions often use directives that only the solver can expand, and only for boundary conditions.
_HARMLESS = "(?i)unsupported directive|includeEtc|includeFunc"


def steps(path: Path) -> list[Step]:
    """The times of a case, reconstructed or decomposed, whichever has more."""
    folder = path if path.is_dir() else path.parent.parent if path.name == "controlDict" else path.parent
    numbered = {int(p.name[9:]): p for p in folder.glob("processor*") if p.is_dir() and p.name[9:].isdigit()}
    collated = [p for p in folder.glob("processors*") if p.is_dir() and p.name[10:].isdigit()]
    layouts = [[folder], [numbered[number] for number in sorted(numbered)], *([root] for root in collated)]
    meshed = [roots for roots in layouts if roots and any(any(roots[0].glob(f"{up}polyMesh")) for up in ("*/", "*/*/"))]
    if not meshed:
        raise ReadError(f"{folder} is not an OpenFOAM case with a mesh: it has no constant/polyMesh.")
    if re.fullmatch(r"processor\d+", folder.name):
        warn(f"{folder} is one processor's part of the domain. For all of it, give {folder.parent}.")
    roots = max(meshed, key=lambda roots: len(times_in(roots[0])))
    case = _Collated(roots[0]) if roots[0] in collated else _Case(folder, roots)
    blurred: set[str] = set()

    def load(time: float, request: Request) -> list[Block]:
        blocks = case.load(time, request)
        for name in sorted((request.names or set()) - blurred):
            if blocks and _is_blurred(blocks[0], name):
                blurred.add(name)
                warn(
                    f"{name!r} in {folder} varies little beside its size, and is read as float32, which keeps about "
                    "three digits or fewer of that variation. Have the solver write it less a reference value."
                )
        return blocks

    marker = (path,) if path.is_file() else ()
    return [
        Step(f"{folder} at time {time:g}", partial(load, time), time, marker, hides_boundary=True)
        for time in case.times or [0.0]
    ]


class _Collated:
    """A case with one file for all processors, which VTK cannot read. Each step is dealt out into a scratch case."""

    def __init__(self, root: Path) -> None:
        self.root, self.times, self.count = root, times_in(root), int(root.name[10:])
        self.scratch = Path(tempfile.mkdtemp(prefix="sensorplace-"))
        weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
        self.parts = [self.scratch / f"processor{number}" for number in range(self.count)]
        for mesh in root.glob("**/polyMesh/*"):
            if mesh.name in _MESH_FILES:
                self._deal(mesh)

    def load(self, time: float, request: Request) -> list[Block]:
        folder = self.root / self.times.get(time, "0")
        regions = [folder, *(folder / mesh.parent.name for mesh in self.root.glob("constant/*/polyMesh"))]
        files = [file for region in regions for file in region.glob("*") if file.is_file() and request.wants(file.name)]
        dealt = [copy for file in files for copy in self._deal(file)]
        for part in self.parts:
            (part / folder.name).mkdir(exist_ok=True)
        try:
            blocks = _Case(self.scratch, self.parts).load(time, request)
        except ReadError as error:
            raise ReadError(
                re.sub(re.escape(str(self.scratch)) + r"(.processor\d+)?", lambda _: str(self.root), str(error))
            ) from error
        finally:
            for copy in dealt:
                copy.unlink()
        return [replace(block, files=tuple(files)) for block in blocks]

    def _deal(self, path: Path) -> list[Path]:
        if len(blocks := uncollate(path)) != self.count:
            raise damaged(path, f"it holds {len(blocks)} of {self.count} processors")
        copies = [part / path.relative_to(self.root) for part in self.parts]
        for copy, block in zip(copies, blocks, strict=True):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(block)
        return copies


class _Case:
    """A case in the usual layout.

    Attributes:
        roots: the folders that hold the times: the case itself, or each processor's.
        times: the name of each time's folder.
    """

    def __init__(self, folder: Path, roots: list[Path]) -> None:
        self.folder, self.roots, self.times = folder, roots, times_in(roots[0])
        if roots != [folder]:
            self._check_processors(len(roots))
        self._remeshed = {at: name for at, name in self.times.items() if (roots[0] / name / "polyMesh").is_dir()}
        self._points: tuple[list[Path], np.ndarray] = [], np.empty((0, 3))
        self._checked: set[Path] = set()
        self._reader: Any = None
        self._settings: object = None

    def load(self, time: float, request: Request) -> list[Block]:
        files = self._field_files(time, request)
        self._check_mesh(time)
        try:
            return self._read(time, request, files)
        except ReadError:
            # Initial conditions are typed by hand, and may hold macros or code that only the solver can work out.
            typed = files or [file for file in (self.roots[0] / self.times.get(time, "0")).glob("*") if file.is_file()]
            if (
                request.names == frozenset()
                or time != min(self.times, default=time)
                or not any(map(_has_macros, typed))
            ):
                raise
        if files:
            warn(f"{next(filter(_has_macros, files))} holds macros that only OpenFOAM can expand, so it is not read.")
        self._settings = None
        return self._read(time, replace(request, names=frozenset()), [])

    def _read(self, time: float, request: Request, files: list[Path]) -> list[Block]:
        where = files[0] if len(files) == 1 else f"{self.folder} at time {time:g}"
        meshes = [self._mesh_file(root, time, "points") for root in self.roots]
        with vtk_errors(where, _HARMLESS):
            reader = self._set_up(request)
            reader.UpdateTimeStep(time)
        # The reader writes the next step over this one.
        blocks = _named(pv.wrap(reader.GetOutput()).copy(deep=False), "")
        for path in files:
            name = path.name.removesuffix(".gz")
            if name in (request.names or ()) and blocks and not any(("cell", name) in b.arrays for b in blocks):
                head = contents(path)[:4096]
                if not re.search(rb"class\s+(surface|point|area)", head):
                    raise damaged(path, "no field can be read from it")
        exact = [self._exact(block, meshes) for block in blocks]
        return [replace(block, files=(*files, *filter(None, meshes))) for block in exact]

    def _set_up(self, request: Request) -> Any:
        if self._settings != (settings := (request.boundary, request.at_points)):
            self._settings, self._reader = settings, vtkPOpenFOAMReader()
            self._reader.SetFileName(str(self.folder / "case.foam"))
            self._reader.SetCaseType(int(self.roots == [self.folder]))
            self._reader.SetCreateCellToPoint(request.at_points)
            self._reader.SetSkipZeroTime(False)
            self._reader.UpdateInformation()
            for name in map(self._reader.GetPatchArrayName, range(self._reader.GetNumberOfPatchArrays())):
                patch = request.boundary and "patch" in name.split("/")[:-1]
                self._reader.SetPatchArrayStatus(name, patch or name.endswith("internalMesh"))
        for kind in "Cell", "Point":
            for number in range(getattr(self._reader, f"GetNumberOf{kind}Arrays")()):
                name = getattr(self._reader, f"Get{kind}ArrayName")(number)
                getattr(self._reader, f"Set{kind}ArrayStatus")(name, request.wants(name))
        return self._reader

    def _field_files(self, time: float, request: Request) -> list[Path]:
        """The files of the fields that were asked for by name. Every processor must have what any has."""
        files: list[Path] = []
        for name in sorted(request.names or ()) if self.times else ():
            folders = [root / self.times[time] for root in self.roots]
            found = [stored(folder / name) for folder in folders]
            if any(found) and not all(found):
                raise ReadError(f"{folders[found.index(None)] / name} does not exist, though other processors have it.")
            files += filter(None, found)
        for path in files:
            check_list(path)
        return files

    def _check_mesh(self, time: float) -> None:
        for root in (root for root in self.roots if (root / "constant/polyMesh").is_dir()):
            for name in _MESH_FILES:
                path = present(self._mesh_file(root, time, name) or root / "constant/polyMesh" / name)
                if path not in self._checked:
                    check_list(path)
                    self._checked.add(path)

    def _check_processors(self, count: int) -> None:
        named = [count - 1]
        for root in self.roots:
            if boundary := stored(root / "constant/polyMesh/boundary"):
                named += map(int, re.findall(rb"neighbProcNo\s+(\d+)", contents(boundary)))
        for number in range(max(named) + 1):
            if not (folder := self.folder / f"processor{number}").is_dir():
                raise ReadError(f"{folder} does not exist, so part of the case is missing.")

    def _mesh_file(self, root: Path, time: float, name: str) -> Path | None:
        """The file of the mesh that is in force at a time."""
        folders = [*(folder for at, folder in reversed(self._remeshed.items()) if at <= time), "constant"]
        return next(filter(None, (stored(root / folder / "polyMesh" / name) for folder in folders)), None)

    def _exact(self, block: Block, files: list[Path | None]) -> Block:
        """The block with its points as the case has them. VTK's float32 moves map coordinates by half a metre."""
        if not all(files) or not block.mesh.GetNumberOfPoints():
            return block
        if files != self._points[0]:
            self._points = [*filter(None, files)], np.concatenate([read_points(path) for path in filter(None, files)])
        exact, rounded = self._points[1], vtk_to_numpy(block.mesh.GetPoints().GetData())
        if exact.shape != rounded.shape or not np.allclose(exact, rounded, rtol=1e-6, atol=1e-30):
            distance, nearest = KDTree(exact.astype(np.float32)).query(rounded)
            if distance.max() > 1e-6 * np.abs(rounded).max():
                return block
            exact = exact[nearest]
        mesh = block.mesh.NewInstance()
        mesh.CopyStructure(block.mesh)
        mesh.SetPoints(pv.vtk_points(exact, deep=False))
        return replace(block, mesh=mesh)


def _named(tree: pv.MultiBlock, region: str) -> list[Block]:
    """The leaves, with each region's interior under the region's name, and its patches as "region/patch"."""
    blocks = []
    for number, child in enumerate(tree):
        name = tree.get_block_name(number) or ""
        if name == "internalMesh":
            blocks += blocks_of(child, region or name)
        elif name == "boundary":
            blocks += [replace(b, name=f"{region}/{b.name}".lstrip("/")) for b in blocks_of(child)]
        elif isinstance(child, pv.MultiBlock) and name not in ("lagrangian", "zones"):
            blocks += _named(child, name)
    return blocks


def _is_blurred(block: Block, name: str) -> bool:
    """Whether a field spans less than 10⁻⁴ of its size, as an absolute pressure may."""
    values = block.arrays["cell", name]() if ("cell", name) in block.arrays else np.empty(0)
    return bool(len(values)) and 0 < float(np.max(values)) - float(np.min(values)) < 1e-4 * abs(float(np.max(values)))


def _has_macros(path: Path) -> bool:
    text = contents(path)
    return not re.search(rb"format\s+binary", text[:4096]) and bool(re.search(rb"[$#][A-Za-z{:]", text))
