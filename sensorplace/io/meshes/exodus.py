"""Exodus II, in netCDF-3 or netCDF-4, whole or partitioned. The mesh is the undeformed one, of all element blocks."""

import glob
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from scipy.io import netcdf_file

from sensorplace.errors import ReadError
from sensorplace.io.meshes.composite import joined
from sensorplace.io.meshes.exodus_sides import has_sides, side_set
from sensorplace.io.meshes.grids import from_arrays, to_arrays
from sensorplace.io.meshes.guards import blaming, damaged, present
from sensorplace.io.meshes.hdf import open_hdf
from sensorplace.io.meshes.step import Association, Block, Request, Step, as_time, latest, step_at

# For the start of an element's name and its count of nodes, VTK's number for the cell.
_CELLS = {
    "CIR SPH NOD POI": {1: 1},
    "BAR BEA TRU EDG ROD": {2: 3, 3: 21},
    "TRI": {3: 5, 6: 22, 7: 34},
    "QUA": {4: 9, 8: 23, 9: 28},
    "SHE": {2: 3, 3: 5, 4: 9, 6: 22, 7: 34, 8: 23, 9: 28},
    "TET": {4: 10, 10: 24},
    "PYR": {5: 14, 13: 27},
    "WED": {6: 13, 15: 26, 18: 32},
    "HEX": {8: 12, 20: 25, 27: 29},
}
# Exodus numbers the upright edges before the upper ones, and a cell's centre before its faces'.
_WEDGE = np.r_[:9, 12:15, 9:12]
_HEXAHEDRON = np.r_[:12, 16:20, 12:16]
_ORDERS = {26: _WEDGE, 32: np.r_[_WEDGE, 15:18], 25: _HEXAHEDRON, 29: np.r_[_HEXAHEDRON, 23:27, 21, 22, 20]}


def steps(path: Path) -> list[Step]:
    """The steps of a database, and of those that continue it on new meshes: name.e-s002 and so on."""
    split = re.fullmatch(r"(.*?)(\.\d+\.\d+)?", path.name)
    assert split is not None
    later = path.parent.glob(f"{glob.escape(split[1])}-s*[0-9]{split[2] or ''}")
    return latest(step for file in (path, *sorted(later)) for step in _partitioned(file))


def _partitioned(path: Path) -> list[Step]:
    """name.e.4.0 is the first of four parts, and stands for all."""
    split = re.fullmatch(r"(.*\.(\d+)\.)(\d+)", path.name)
    if split is None:
        return _Database(path).steps()
    files = [present(path.with_name(f"{split[1]}{n:0{len(split[3])}}"), path) for n in range(int(split[2]))]
    parts = [_Database(file).steps() for file in files]
    short = min(parts, key=len)
    if len(short) < max(map(len, parts)):
        raise damaged(short[0].files[0], "it has fewer steps than the other parts")
    wholes = [(each[0].time, joined(path, [("", step) for step in each])) for each in zip(*parts, strict=True)]
    return [replace(whole, time=time) for time, whole in wholes]


class _Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._variables() as held:
            self.times = [as_time(time) for time in held["time_whole"][:]] if "time_whole" in held else []
            self.names = {"point": _names(held, "name_nod_var"), "cell": _names(held, "name_elem_var")}
            numbers = sorted(int(name[7:]) for name in held if re.fullmatch(r"connect\d+", name))
            self.blocks = {number: held[f"connect{number}"].shape[0] for number in numbers}

    def steps(self) -> list[Step]:
        times: list[float | None] = [*self.times] or [None]
        return [step_at(self.path, time, partial(self._load, step), True) for step, time in enumerate(times)]

    def _load(self, step: int, request: Request) -> list[Block]:
        arrays: dict[tuple[Association, str], Any] = {}
        kinds: tuple[Association, ...] = ("cell", "point") if self.times else ()
        for kind in kinds:
            for name, numbers in _with_vectors(self.names[kind], request).items():
                arrays[kind, name] = partial(self._values, kind, numbers, step)
        blocks = [Block(self._mesh, arrays, files=(self.path,))]
        if not request.boundary:
            return blocks
        for role, selections in ("part", self._side_sets), ("subset", self._element_blocks):
            for name, mesh, rows in selections:
                on_it = {key: partial(_rows_of, values, rows[key[0]]) for key, values in arrays.items()}
                blocks.append(Block(mesh, on_it, name, files=(self.path,), role=cast(Any, role)))
        return blocks

    @cached_property
    def _element_blocks(self) -> list[tuple[str, Any, dict[str, np.ndarray]]]:
        """Each one's name, its mesh, and the whole mesh's points and cells whose values it takes."""
        with self._variables() as held:
            names = dict(enumerate(_names(held, "eb_names"), 1))
            labels = dict(enumerate(np.array(held["eb_prop1"][:]).tolist() if "eb_prop1" in held else [], 1))
        whole = to_arrays(self._mesh)
        found = []
        start = 0
        for number, size in self.blocks.items():
            offsets = whole["Offsets"][start : start + size + 1]
            points, corners = np.unique(whole["Connectivity"][offsets[0] : offsets[-1]], return_inverse=True)
            cells = np.arange(start, start + size)
            own = {"Points": whole["Points"][points], "Types": whole["Types"][cells], "Connectivity": corners}
            mesh = from_arrays(own | {"Offsets": offsets - offsets[0]})
            name = names.get(number) or f"block_{labels.get(number, number)}"
            found.append((name, mesh, {"point": points, "cell": cells}))
            start += size
        return found

    @cached_property
    def _side_sets(self) -> list[tuple[str, Any, dict[str, np.ndarray]]]:
        """Each one's name, its surface, and the mesh's points and cells whose values it takes."""
        found = []
        with self._variables() as held:
            names = dict(enumerate(_names(held, "ss_names"), 1))
            for number, label in enumerate(held["ss_prop1"][:] if "ss_prop1" in held else [], 1):
                if f"elem_ss{number}" not in held:
                    continue
                cells = np.array(held[f"elem_ss{number}"][:], np.int64) - 1
                sides = np.array(held[f"side_ss{number}"][:], np.int64) - 1
                if has_sides(self._mesh, cells):
                    surface, points = side_set(self._mesh, cells, sides)
                    found.append((names.get(number) or f"surface_{label}", surface, {"point": points, "cell": cells}))
        return found

    def _values(self, association: Association, numbers: list[int], step: int) -> np.ndarray:
        with self._variables() as held:
            return np.column_stack([self._variable(held, association, number, step) for number in numbers])

    def _variable(self, held: Any, association: Association, number: int, step: int) -> np.ndarray:
        if association == "cell":
            names = {f"vals_elem_var{number + 1}eb{block}": size for block, size in self.blocks.items()}
            # A variable need not be defined in every block.
            parts = [held[name][step] if name in held else np.full(size, np.nan, "f4") for name, size in names.items()]
        elif "vals_nod_var" in held:
            parts = [held["vals_nod_var"][step, number]]
        else:
            parts = [held[f"vals_nod_var{number + 1}"][step]]
        values = np.concatenate(parts)
        if (values == np.float32(9.96921e36)).any():
            raise ValueError("a step holds netCDF's mark for values that were never written")
        return values

    @cached_property
    def _mesh(self) -> Any:
        types = [np.empty(0, int)]
        corners = [np.empty((0, 0), int)]
        with self._variables() as held:
            axes = held["coord"][:] if "coord" in held else [held[f"coord{a}"][:] for a in "xyz" if f"coord{a}" in held]
            points = np.array(axes, np.float64).T
            for number in self.blocks:
                variable = held[f"connect{number}"]
                nodes = np.array(variable[:], np.int64) - 1
                name = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
                kind = self._cell_type(name.decode() if isinstance(name, bytes) else name, nodes.shape[-1], len(axes))
                types.append(np.full(len(nodes), kind))
                corners.append(nodes[:, _ORDERS.get(kind, slice(None))])
        widths = np.concatenate([np.full(len(nodes), nodes.shape[1]) for nodes in corners])
        cells = {"Offsets": np.r_[0, widths.cumsum()], "Connectivity": np.concatenate(corners, axis=None)}
        return from_arrays({"Points": points, "Types": np.concatenate(types), **cells})

    def _cell_type(self, name: str, nodes: int, coordinates: int) -> int:
        # A shell has one dimension fewer than the space that it is in.
        family = "BAR" if name[:3].upper() == "SHE" and coordinates == 2 and nodes < 4 else name[:3].upper()
        for starts, by_nodes in _CELLS.items():
            if family in starts.split() and nodes in by_nodes:
                return by_nodes[nodes]
        raise ReadError(f"{self.path} has {name} elements, which cannot be read. Save it as VTK from ParaView.")

    @contextmanager
    def _variables(self) -> Iterator[Any]:
        """The file's variables by name. Unlike netCDF's own library, SciPy and h5py notice a file that was cut."""
        with blaming(self.path), self.path.open("rb") as file:
            mark = file.read(4)
            if mark == b"\x89HDF":
                with open_hdf(self.path) as hdf:
                    yield hdf
                return
            if mark == b"CDF\x05":
                raise ReadError(f"{self.path} is in the CDF-5 format. Convert it with `nccopy -k nc4` first.")
            file.seek(0)
            yield _Classic(file, mmap=True).variables


class _Classic(netcdf_file):
    """A netCDF-3 file whose arrays outlive it. They keep the memory map, which goes when the last of them does."""

    def __del__(self) -> None:
        pass


def _rows_of(values: Callable[[], np.ndarray], rows: np.ndarray) -> np.ndarray:
    return values()[rows]


def _names(held: Any, variable: str) -> list[str]:
    rows = held[variable][:] if variable in held else []
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _with_vectors(names: list[str], request: Request) -> dict[str, list[int]]:
    """Each variable's number, and those of the vectors: vel_x and vel_y also make vel, which ParaView calls vel_."""
    found = {name: [number] for number, name in enumerate(names)}
    for first in (name for name in names if name.endswith(("x", "X"))):
        stem = first[:-1]
        axes = "xyz" if first.endswith("x") else "XYZ"
        if stem + axes[1] in names and stem.rstrip("_") and not re.search("_[xyz]$", stem):
            name = stem if stem in (request.names or ()) else stem.rstrip("_")
            found.setdefault(name, [names.index(stem + axis) for axis in axes if stem + axis in names])
    return found
