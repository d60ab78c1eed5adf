"""Native OpenFOAM cases, through VTK's reader. Nothing is written into the case."""

import gzip
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import blaming, check_claim, damaged, present, vtk_errors
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
# Initial conditions often use directives that only the solver can expand, and only for boundary conditions.
_HARMLESS = "(?i)unsupported directive|includeEtc|includeFunc"


def steps(path: Path) -> list[Step]:
    case = _Case(path if path.is_dir() else path.parent.parent if path.name == "controlDict" else path.parent)
    marker = (path,) if path.is_file() else ()
    return [
        Step(f"{case.folder} at time {time:g}", partial(case.load, time), time, marker, hides_boundary=True)
        for time in case.times or [0.0]
    ]


class _Case:
    """A case, reconstructed or decomposed, whichever has more times.

    Attributes:
        roots: the folders that hold the times: the case itself, or each processor's.
        times: the name of each time's folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        numbered = {int(p.name[9:]): p for p in folder.glob("processor*") if p.is_dir() and p.name[9:].isdigit()}
        parts = [numbered[n] for n in sorted(numbered)] or sorted(folder.glob("processors[0-9]*"))
        whole = any((folder / "constant").glob("**/polyMesh"))
        decomposed = bool(parts) and (not whole or len(_times(parts[0])) > len(_times(folder)))
        self.roots, self.collated = parts if decomposed else [folder], decomposed and not numbered
        self.times = _times(self.roots[0])
        if not any(self.roots[0].glob("*/polyMesh")) and not any(self.roots[0].glob("*/*/polyMesh")):
            raise ReadError(f"{folder} is not an OpenFOAM case with a mesh: it has no constant/polyMesh.")
        if decomposed and numbered:
            self._check_processors(len(numbered))
        self._points: tuple[list[Path], np.ndarray] = [], np.empty((0, 3))
        self._checked: set[Path] = set()
        self._reader: Any = None
        self._settings: object = None

    def load(self, time: float, request: Request) -> list[Block]:
        files = self._field_files(time, request)
        where = files[0] if len(files) == 1 else f"{self.folder} at time {time:g}"
        meshes = [self._mesh_file(root, time, "points") for root in self.roots]
        self._check_mesh(time)
        with vtk_errors(where, _HARMLESS):
            reader = self._set_up(request)
            reader.UpdateTimeStep(time)
        # The reader writes the next step over this one.
        blocks = _named(pv.wrap(reader.GetOutput()).copy(deep=False), "")
        for path in files:
            name = path.name.removesuffix(".gz")
            if name in (request.names or ()) and blocks and not any(("cell", name) in b.arrays for b in blocks):
                head = _contents(path)[:4096]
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
        files = []
        for name in sorted(request.names or ()) if self.times else ():
            folders = [root / self.times[time] for root in self.roots]
            found = [_stored(folder / name) for folder in folders]
            if any(found) and not all(found):
                raise ReadError(f"{folders[found.index(None)] / name} does not exist, though other processors have it.")
            files += filter(None, found)
        for path in files:
            _check_list(path)
        return files

    def _check_mesh(self, time: float) -> None:
        for root in (root for root in self.roots if (root / "constant/polyMesh").is_dir()):
            for name in "points", "faces", "owner", "neighbour", "boundary":
                path = present(self._mesh_file(root, time, name) or root / "constant/polyMesh" / name)
                if path not in self._checked:
                    _check_list(path)
                    self._checked.add(path)

    def _check_processors(self, count: int) -> None:
        named = [count - 1]
        for root in self.roots:
            if boundary := _stored(root / "constant/polyMesh/boundary"):
                named += map(int, re.findall(rb"neighbProcNo\s+(\d+)", _contents(boundary)))
        for number in range(max(named) + 1):
            if not (folder := self.folder / f"processor{number}").is_dir():
                raise ReadError(f"{folder} does not exist, so part of the case is missing.")

    def _mesh_file(self, root: Path, time: float, name: str) -> Path | None:
        """The file of the mesh that is in force at a time."""
        folders = [*(folder for at, folder in reversed(self.times.items()) if at <= time), "constant"]
        moving = [folder for folder in folders if folder == "constant" or (root / folder / "polyMesh").is_dir()]
        return next(filter(None, (_stored(root / folder / "polyMesh" / name) for folder in moving)), None)

    def _exact(self, block: Block, files: list[Path | None]) -> Block:
        """The block with its points as the case has them. VTK's float32 moves map coordinates by half a metre."""
        if self.collated or not all(files) or not block.mesh.GetNumberOfPoints():
            return block
        if files != self._points[0]:
            self._points = [*filter(None, files)], np.concatenate([_points(path) for path in filter(None, files)])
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


def _times(root: Path) -> dict[float, str]:
    return dict(sorted((float(p.name), p.name) for p in root.iterdir() if p.is_dir() and _NUMBER.fullmatch(p.name)))


def _stored(path: Path) -> Path | None:
    return next((file for file in (path, path.with_name(f"{path.name}.gz")) if file.is_file()), None)


def _contents(path: Path) -> bytes:
    with blaming(path):
        return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def _list_start(text: bytes) -> re.Match[bytes] | None:
    """The count that opens the first list after the header."""
    return re.compile(rb"(?<![\w.])(\d+)\s*\(").search(text, text.find(b"}") + 1)


def _check_list(path: Path) -> None:
    """VTK allocates a list by its count, and takes a binary one that ends early without a word."""
    text = _contents(path)
    if (
        not re.sub(rb"(?sm)/\*.*?\*/|^\s*(//|#)[^\n]*|(?<=[)};])\s*//[^\n]*\s*\Z", b"", text[-4096:])
        .rstrip()
        .endswith((b")", b"}", b";"))
    ):
        raise damaged(path, "it ends in the middle")
    if start := _list_start(text):
        check_claim(path, int(start[1]), len(text) - start.end(), "values")


def _points(path: Path) -> np.ndarray:
    text = _contents(path)
    with blaming(path):
        if (start := _list_start(text)) is None:
            return np.empty((0, 3))
        count, header = int(start[1]), text[: start.start()]
        if re.search(rb"format\s+binary", header):
            dtype = (">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8")
            return np.frombuffer(text, dtype, 3 * count, start.end()).reshape(count, 3).astype(np.float64)
        numbers = text[start.end() : text.rfind(b")")].translate(bytes.maketrans(b"()", b"  "))
        return np.fromstring(numbers, sep=" ", count=3 * count).reshape(count, 3)
