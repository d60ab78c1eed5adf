"""One layout of an OpenFOAM case, whole or in processors' folders, through VTK's reader."""

import math
import re
from bisect import bisect_right
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

from sensorplace.errors import ReadError
from sensorplace.io.meshes import openfoam_files as files
from sensorplace.io.meshes.grids import with_points
from sensorplace.io.meshes.guards import present, unreadable, vtk_errors
from sensorplace.io.meshes.step import Block, Request, blocks_of, noted
from sensorplace.notes import Note

# Initial conditions often use directives that only the solver can expand, and only for boundary conditions.
_HARMLESS = "(?i)unsupported directive|includeEtc|includeFunc"
# The solver's name for the mesh that lies in no region's folder. Here that region is "".
DEFAULT_REGION = "region0"


class Layout:
    """A case's times and regions, as they lie in one or more folders.

    Attributes:
        roots: the folders that hold the times: the case itself, or each processor's.
        times: the name of each time's folder.
        regions: the regions that are solved, with "" for the mesh that has no folder of its own.
    """

    def __init__(self, folder: Path, roots: list[Path], regions: list[str] | None = None) -> None:
        self.folder = folder
        self.roots = roots
        self.times = files.times_in(roots[0])
        self.regions = self._solved_regions() if regions is None else regions

    def fields_at(self, time: float, starts: tuple[str, ...] = ("",)) -> list[Path]:
        """The first root's files at a time, in every region, whose names begin in one of these ways."""
        folders = [self.roots[0] / self.times[time] / region for region in self.regions if time in self.times]
        listed = (path for folder in folders if folder.is_dir() for path in folder.iterdir())
        return sorted(path for path in listed if path.name.startswith(starts) and path.is_file())

    def regions_with(self, name: str, time: float) -> set[str]:
        """The regions that have a field at a time."""
        return {region for region in self.regions if files.stored(self.roots[0] / self.times[time] / region / name)}

    def _solved_regions(self) -> list[str]:
        """Splitting a mesh leaves the whole one beside its regions, with its initial fields and no later ones."""
        root = self.roots[0]
        named = sorted({mesh.parent.name for mesh in root.glob("*/*/polyMesh") if self._is_time_or_constant(mesh)})
        if not named:
            return [""]
        if not any(root.glob("*/polyMesh")):
            return named
        last = root / self.times[max(self.times)] if self.times else root / "constant"
        if len(self.times) > 1:
            split = not any(path.is_file() for path in last.iterdir())
        else:
            split = any(root.glob("constant/*/polyMesh/cellRegionAddressing*"))
        if split or (all((last / region).is_dir() for region in named) and self._make_up_the_whole(named)):
            return named
        return ["", *named]

    def _make_up_the_whole(self, regions: list[str]) -> bool:
        """Whether the regions have the very points of the mesh beside them, as a film or a baffle has not."""
        paths = [files.stored(self.roots[0] / "constant" / region / "polyMesh/points") for region in ("", *regions)]
        if None in paths or self.roots[0] != self.folder:
            return False
        whole, *parts = map(files.read_points, filter(None, paths))
        return np.array_equal(np.unique(whole, axis=0), np.unique(np.concatenate(parts), axis=0))

    def _is_time_or_constant(self, mesh: Path) -> bool:
        return mesh.parent.parent.name in ("constant", *self.times.values())


class Reader:
    """Reads a layout that VTK's reader can take as it is."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        if layout.roots != [layout.folder]:
            self._check_processors()
        self._remeshed = {
            region: {
                at: name for at, name in layout.times.items() if (layout.roots[0] / name / region / "polyMesh").is_dir()
            }
            for region in layout.regions
        }
        self._changes = {region: list(times) for region, times in self._remeshed.items()}
        self._meshes: dict[tuple[str, str, str], tuple[int, Any]] = {}
        self._points: dict[str, tuple[list[Path], np.ndarray]] = {}
        self._checked: set[Path] = set()
        self._versions: dict[tuple[Path, str, str], tuple[list[float], list[Path]]] = {}
        self._reader: Any = None
        self._settings: object = None

    def load(self, time: float, request: Request) -> list[Block]:
        wanted = self._field_files(time, request)
        self._check_mesh(time)
        try:
            return self._read(time, request, wanted)
        except ReadError as error:
            # Initial conditions are typed by hand, and may hold macros or code that only the solver can work out.
            initial = time == min(self.layout.times, default=time)
            typed = list(filter(files.has_macros, wanted or self.layout.fields_at(time))) if initial else []
            if request.names == frozenset() or not typed or lacks_patch(error):
                raise
        self._settings = None
        blocks = self._read(time, replace(request, names=frozenset()), [])
        note = Note(f"{typed[0]} holds macros or units that only OpenFOAM can expand, so it is not read.", "warning")
        return noted(blocks, note) if wanted else blocks

    def _read(self, time: float, request: Request, wanted: list[Path]) -> list[Block]:
        where = wanted[0] if len(wanted) == 1 else f"{self.layout.folder} at time {time:g}"
        with vtk_errors(where, _HARMLESS):
            reader = self._set_up(request)
            reader.UpdateTimeStep(time)
        # The reader writes the next step over this one.
        leaves = _leaves(pv.wrap(reader.GetOutput()).copy(deep=False), "")
        leaves = [(region, block) for region, block in leaves if region in self.layout.regions]
        for path in wanted:
            read = any(("cell", files.field_name(path)) in block.arrays for _, block in leaves)
            if leaves and not read and not re.search(rb"class\s+(surface|point|area)", files.head_of(path)):
                raise unreadable(path, "no field can be read from it")
        blocks = []
        for region, block in leaves:
            meshes = [self._mesh_file(root, region, time, "points") for root in self.layout.roots]
            label = "" if self.layout.regions == [""] else region or DEFAULT_REGION
            mesh = self._kept_mesh(block, region, time, meshes)
            blocks.append(replace(block, mesh=mesh, region=label, files=(*wanted, *filter(None, meshes))))
        return blocks

    def _set_up(self, request: Request) -> Any:
        settings = request.boundary, request.at_points
        if self._settings != settings:
            self._settings = settings
            self._reader = vtkPOpenFOAMReader()
            self._reader.SetFileName(str(self.layout.folder / "case.foam"))
            self._reader.SetCaseType(int(self.layout.roots == [self.layout.folder]))
            self._reader.SetCreateCellToPoint(request.at_points)
            self._reader.SetSkipZeroTime(False)
            self._reader.UpdateInformation()
            for name in map(self._reader.GetPatchArrayName, range(self._reader.GetNumberOfPatchArrays())):
                region = name.split("/")[1] if name.startswith("/") else ""
                patch = request.boundary and "patch" in name.split("/")[:-1]
                wanted = region in self.layout.regions and (patch or name.endswith("internalMesh"))
                self._reader.SetPatchArrayStatus(name, wanted)
        for kind in "Cell", "Point":
            for number in range(getattr(self._reader, f"GetNumberOf{kind}Arrays")()):
                name = getattr(self._reader, f"Get{kind}ArrayName")(number)
                getattr(self._reader, f"Set{kind}ArrayStatus")(name, request.wants(name))
        return self._reader

    def _field_files(self, time: float, request: Request) -> list[Path]:
        """The files of the fields that were asked for by name. Every processor must have what any has."""
        if time not in self.layout.times:
            return []
        wanted: list[Path] = []
        for name in sorted(request.names or ()):
            for region in self.layout.regions:
                paths = [root / self.layout.times[time] / region / name for root in self.layout.roots]
                found = [files.stored(path) for path in paths]
                if any(found) and not all(found):
                    raise ReadError(f"{paths[found.index(None)]} does not exist, though other processors have it.")
                wanted += filter(None, found)
        for path in wanted:
            files.check_list(path)
        return wanted

    def _check_mesh(self, time: float) -> None:
        for root in self.layout.roots:
            for region in self.layout.regions:
                folder = root / "constant" / region / "polyMesh"
                for name in files.MESH_FILES if folder.is_dir() else ():
                    path = self._mesh_file(root, region, time, name) or folder / name
                    if path not in self._checked:
                        files.check_list(present(path))
                        self._checked.add(path)

    def _check_processors(self) -> None:
        named = [len(self.layout.roots) - 1]
        for root in self.layout.roots:
            for region in self.layout.regions:
                if boundary := files.stored(root / "constant" / region / "polyMesh/boundary"):
                    named += map(int, re.findall(rb"neighbProcNo\s+(\d+)", files.contents(boundary)))
        for number in range(max(named) + 1):
            folder = self.layout.folder / f"processor{number}"
            if not folder.is_dir():
                raise ReadError(f"{folder} does not exist, so part of the case is missing.")

    def _mesh_file(self, root: Path, region: str, time: float, name: str) -> Path | None:
        """The file of the mesh that is in force at a time."""
        key = root, region, name
        if key not in self._versions:
            folders = {-math.inf: "constant", **self._remeshed[region]}
            held = {at: files.stored(root / folder / region / "polyMesh" / name) for at, folder in folders.items()}
            self._versions[key] = [at for at, path in held.items() if path], list(filter(None, held.values()))
        starts, paths = self._versions[key]
        count = bisect_right(starts, time)
        return paths[count - 1] if count else None

    def _kept_mesh(self, block: Block, region: str, time: float, points: list[Path | None]) -> Any:
        """A block's exact mesh, which stays the same object until a time brings new files for it."""
        version = bisect_right(self._changes[region], time)
        key = region, block.name, block.mesh.GetClassName()
        if key not in self._meshes or self._meshes[key][0] != version:
            self._meshes[key] = version, self._exact(block.mesh, region, points)
        return self._meshes[key][1]

    def _exact(self, mesh: Any, region: str, sources: list[Path | None]) -> Any:
        """The mesh with its points as the case has them. VTK's float32 moves map coordinates by half a metre."""
        paths = list(filter(None, sources))
        if len(paths) < len(sources) or not mesh.GetNumberOfPoints():
            return mesh
        if region not in self._points or self._points[region][0] != paths:
            self._points[region] = paths, np.concatenate([files.read_points(path) for path in paths])
        exact = self._points[region][1]
        rounded = vtk_to_numpy(mesh.GetPoints().GetData())
        if exact.shape != rounded.shape or not np.allclose(exact, rounded, rtol=1e-6, atol=1e-30):
            from scipy.spatial import KDTree

            distance, nearest = KDTree(exact.astype(np.float32)).query(rounded)
            if distance.max() > 1e-6 * np.abs(rounded).max():
                return mesh
            exact = exact[nearest]
        return with_points(mesh, exact)


def lacks_patch(error: ReadError) -> bool:
    """Whether VTK gave up on a field for having no entry for some patch."""
    return bool(re.search(r"boundaryField \S+ not found", str(error)))


def _leaves(tree: pv.MultiBlock, region: str) -> list[tuple[str, Block]]:
    """Each block with its region. An interior goes by its region's name, and a patch by "region/patch"."""
    own = "" if region == "defaultRegion" else region
    blocks = []
    for number, child in enumerate(tree):
        name = tree.get_block_name(number) or ""
        if name == "internalMesh":
            blocks += [(own, block) for block in blocks_of(child, region or name)]
        elif name == "boundary":
            blocks += [(own, replace(b, name=f"{region}/{b.name}".lstrip("/"))) for b in blocks_of(child)]
        elif isinstance(child, pv.MultiBlock) and name not in ("lagrangian", "zones"):
            blocks += _leaves(child, name)
    return blocks
