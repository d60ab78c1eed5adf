"""VTKHDF. Unstructured grids are read straight from HDF5, and a static mesh only once. VTK reads the other types."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import from_arrays
from sensorplace.io.meshes.guards import check_claim, damaged, vtk_errors
from sensorplace.io.meshes.hdf import open_hdf, rows, written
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
_STARTS = {"NumberOfPoints": "PointOffsets", "NumberOfCells": "CellOffsets"}
_STARTS |= {"NumberOfConnectivityIds": "ConnectivityIdOffsets"}


def steps(path: Path) -> list[Step]:
    file = open_hdf(path)
    if "VTKHDF" not in file:
        raise ReadError(f"{path} is HDF5, but not VTKHDF. If an XDMF file describes it, read that.")
    root = file["VTKHDF"]
    index = root.get("Steps") or next((group["Steps"] for group in _groups(root) if "Steps" in group), None)
    times: list[float | None] = [None]
    if index is not None:
        times = [as_time(time) for time in rows(written(index["Values"]), 0, int(np.ravel(index.attrs["NSteps"])[0]))]
    direct = "Types" in root and "Connectivity" in root and not ("FaceOffsets" in root and _moves(root))
    load = _Grids(root).load if direct else _Reader(path, root).load
    return latest(step_at(path, time, partial(load, step)) for step, time in enumerate(times))


class _Grids:
    """A series of unstructured grids, each in one or more parts."""

    def __init__(self, root: h5py.Group) -> None:
        self.root = root
        self.layout: tuple[int, ...] = ()
        self.parts: list[Any] = []
        self.column: Any = cache(lambda name: written(root[name])[...].ravel() if name in root else None)
        self.dataset = cache(lambda name: written(root[name]))
        self.names = [(kind, name) for kind, group in _GROUPS.items() for name in root.get(group, ())]

    def load(self, step: int, request: Request) -> list[Block]:
        first = self._stated("PartOffsets", step, 0)
        count = self._stated("NumberOfParts", step, len(self.column("NumberOfPoints")))
        starts = {total: self._stated(name, step, 0) for total, name in _STARTS.items()}
        if (layout := (first, count, *starts.values())) != self.layout:
            check_claim(self.root.file.filename, first + count, len(self.column("NumberOfPoints")), "parts")
            self.layout, self.parts = layout, [self._part(first, part, starts) for part in range(first, first + count)]
        blocks, before = [], {"point": 0, "cell": 0}
        for mesh in self.parts:
            sizes = {"point": mesh.GetNumberOfPoints(), "cell": mesh.GetNumberOfCells()}
            arrays = {key: partial(self._array, *key, step, before[key[0]], sizes[key[0]]) for key in self.names}
            blocks.append(Block(mesh, arrays, time=self._time()))
            before = {kind: before[kind] + size for kind, size in sizes.items()}
        return blocks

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
                arrays[name] = rows(self.dataset(name), start, int(counts[part]) + more)
        return from_arrays(arrays)

    def _array(self, association: Association, name: str, step: int, before: int, size: int) -> np.ndarray:
        group = _GROUPS[association]
        start = self._stated(f"{group}Offsets/{name}", step, self._stated(f"{association.title()}Offsets", step, 0))
        return rows(self.dataset(f"{group}/{name}"), start + before, size)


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
