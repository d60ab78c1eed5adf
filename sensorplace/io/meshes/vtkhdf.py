"""VTKHDF. Unstructured grids are read straight from HDF5, and a static mesh only once. VTK reads the other types."""

from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import from_arrays
from sensorplace.io.meshes.guards import check_claim, damaged, vtk_errors
from sensorplace.io.meshes.hdf import Rows, open_hdf, written
from sensorplace.io.meshes.step import Association, Block, Request, Step, as_time, blocks_of, latest, step_at

_GROUPS: dict[Association, str] = {"cell": "CellData", "point": "PointData"}
# For each array of the geometry: the count of a part's rows, and whether it has one row more, as offsets do.
COUNTS = {
    "Points": ("NumberOfPoints", 0),
    "Types": ("NumberOfCells", 0),
    "Offsets": ("NumberOfCells", 1),
    "Connectivity": ("NumberOfConnectivityIds", 0),
    "FaceOffsets": ("NumberOfFaces", 1),
    "FaceConnectivity": ("NumberOfFaceConnectivityIds", 0),
    "PolyhedronOffsets": ("NumberOfCells", 1),
    "PolyhedronToFaces": ("NumberOfPolyhedronToFaceIds", 0),
}
_STARTS = {
    "NumberOfPoints": "PointOffsets",
    "NumberOfCells": "CellOffsets",
    "NumberOfConnectivityIds": "ConnectivityIdOffsets",
}


def steps(path: Path) -> list[Step]:
    file = open_hdf(path)
    if "VTKHDF" not in file:
        raise ReadError(f"{path} is HDF5, but not VTKHDF. If an XDMF file describes it, read that.")
    root = file["VTKHDF"]
    index = root.get("Steps") or next((group["Steps"] for group in _groups(root) if "Steps" in group), None)
    times: list[float | None] = [None]
    if index is not None:
        count = int(np.ravel(index.attrs.get("NSteps", len(index["Values"])))[0])
        times = [as_time(time) for time in Rows(index["Values"]).read(0, count)]
    direct = "Types" in root and "Connectivity" in root and not ("FaceOffsets" in root and _moves(root))
    load = _Grids(root, len(times)).load if direct else _Reader(path, root).load
    return latest(step_at(path, time, partial(load, step)) for step, time in enumerate(times))


class _Grids:
    """A series of unstructured grids, each in one or more parts. Most of the index under `Steps` is optional."""

    def __init__(self, root: h5py.Group, steps: int) -> None:
        self.root = root
        self.steps = steps
        self.layout: tuple[int, ...] = ()
        self.parts: list[Any] = []
        self.column: Any = cache(lambda name: written(root[name])[...].ravel() if name in root else None)
        self.dataset = cache(lambda name: Rows(root[name]))
        self.names = [(kind, name) for kind, group in _GROUPS.items() for name in root.get(group, ())]

    def load(self, step: int, request: Request) -> list[Block]:
        first, count = self._parts_of(step)
        starts = {
            total: self._stated(name, step, int(self.column(total)[:first].sum())) for total, name in _STARTS.items()
        }
        layout = (first, count, *starts.values())
        if layout != self.layout:
            check_claim(self.root.file.filename, first + count, len(self.column("NumberOfPoints")), "parts")
            filled = [part for part in range(first, first + count) if self.column("NumberOfPoints")[part]]
            self.parts = [self._part(first, part, starts) for part in filled]
            self.layout = layout
        sizes = {
            "point": [mesh.GetNumberOfPoints() for mesh in self.parts],
            "cell": [mesh.GetNumberOfCells() for mesh in self.parts],
        }
        blocks = []
        for part, mesh in enumerate(self.parts):
            arrays = {
                (kind, name): partial(self._array, kind, name, step, sizes[kind], part) for kind, name in self.names
            }
            blocks.append(Block(mesh, arrays, time=self._time()))
        return blocks

    def _parts_of(self, step: int) -> tuple[int, int]:
        """A step's first part, and how many it has."""
        firsts = self._first_parts
        first = int(firsts[step])
        until_next = int(firsts[firsts > first].min(initial=len(self.column("NumberOfPoints")))) - first
        if self.column("Steps/NumberOfParts") is not None:
            return first, self._stated("NumberOfParts", step, until_next)
        # A static mesh may be listed again for each step. No step has more rows than lie before the next one's.
        for total, stride in self._strides.items():
            fitting = int((self.column(total)[first:].cumsum() <= stride).sum())
            until_next = min(until_next, max(fitting, 1))
        return first, until_next

    @cached_property
    def _first_parts(self) -> np.ndarray:
        if self.column("Steps/PartOffsets") is not None:
            return self.column("Steps/PartOffsets")
        if self.column("Steps/PointOffsets") is not None:
            return np.searchsorted(self.column("NumberOfPoints").cumsum(), self.column("Steps/PointOffsets"), "right")
        return np.zeros(self.steps, int)

    @cached_property
    def _strides(self) -> dict[str, int]:
        """The most points, and cells, that the offsets of the arrays leave room for in one step."""
        strides: dict[str, int] = {}
        for kind, name in self.names:
            offsets = self.column(f"Steps/{_GROUPS[kind]}Offsets/{name}")
            if offsets is not None and np.diff(offsets).max(initial=0) > 0:
                last = self.dataset(f"{_GROUPS[kind]}/{name}").shape[0] - int(offsets.max())
                strides[f"NumberOf{kind.title()}s"] = max(int(np.diff(offsets).max()), last)
        return strides

    def _stated(self, name: str, step: int, default: int) -> int:
        column = self.column(f"Steps/{name}")
        return default if column is None else int(column[step])

    def _time(self) -> float | None:
        stated = self.column("FieldData/TimeValue")
        return None if stated is None else as_time(stated[0])

    def _part(self, first: int, part: int, starts: dict[str, int]) -> Any:
        arrays = {}
        for name, (total, more) in COUNTS.items():
            if name in self.root:
                counts = self.column(total)
                start = starts.get(total, 0) + int(counts[first:part].sum()) + more * part
                arrays[name] = self.dataset(name).read(start, int(counts[part]) + more)
        return from_arrays(arrays)

    def _array(self, association: Association, name: str, step: int, sizes: list[int], part: int) -> np.ndarray:
        group = _GROUPS[association]
        dataset = self.dataset(f"{group}/{name}")
        # With no offsets of its own, an array has a stretch for each step if it is that long, or follows the mesh.
        if dataset.shape[0] == self.steps * sum(sizes):
            unstated = step * sum(sizes)
        else:
            unstated = self._stated(f"{association.title()}Offsets", step, 0)
        start = self._stated(f"{group}Offsets/{name}", step, unstated)
        return dataset.read(start + sum(sizes[:part]), sizes[part])


class _Reader:
    """Images, polygons, trees of blocks and whatever else VTK knows."""

    def __init__(self, path: Path, root: h5py.Group) -> None:
        self.path = path
        for group in (root, *_groups(root)):
            _check(path, group)

    def load(self, step: int, request: Request) -> list[Block]:
        from vtkmodules.vtkIOHDF import vtkHDFReader

        reader = vtkHDFReader()
        reader.SetFileName(str(self.path))
        with vtk_errors(self.path):
            reader.UpdateInformation()
            for chosen in reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection():
                for name in map(chosen.GetArrayName, range(chosen.GetNumberOfArrays())):
                    chosen.SetArraySetting(name, request.wants(name))
            reader.SetStep(step)
            reader.Update()
        return blocks_of(reader.GetOutputDataObject(0))


def _groups(root: h5py.Group) -> list[h5py.Group]:
    return [child for child in root.values() if isinstance(child, h5py.Group)]


def _moves(root: h5py.Group) -> bool:
    return any(name in root and root[name][...].any() for name in ("Steps/PartOffsets", "Steps/CellOffsets"))


def _check(path: Path, group: h5py.Group) -> None:
    """Hold a group's counts against its arrays, since VTK allocates by the one and HDF5 prints about the other."""
    for child in group.values():
        if isinstance(child, h5py.Dataset):
            written(child)
    for name, (total, _) in COUNTS.items():
        if name in group and total in group:
            check_claim(path, int(group[total][...].max(initial=0)), len(group[name]), f"rows of {name}")
    if "WholeExtent" in group.attrs:
        sides = np.diff(np.reshape(group.attrs["WholeExtent"], (3, 2)).astype(float)).ravel()
        for kind, size in ("PointData", (sides + 1).prod()), ("CellData", sides.clip(1).prod()):
            if any(array.size < size for array in group.get(kind, {}).values()):
                raise damaged(path, f"its extent claims {size:,.0f} values, which its {kind} does not hold")
