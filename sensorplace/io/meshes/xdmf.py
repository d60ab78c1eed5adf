"""XDMF 2 and 3, as meshio, FEniCS, OpenGeoSys and ParaView write it."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyvista as pv

from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import cell_lists, from_arrays
from sensorplace.io.meshes.guards import check_claim, check_nesting
from sensorplace.io.meshes.kinship import replaces, with_twins_merged
from sensorplace.io.meshes.step import (
    Association,
    Block,
    Request,
    Step,
    latest,
    noted,
    repeated_times,
    step_at,
    with_notes,
)
from sensorplace.io.meshes.xdmf_cells import cells
from sensorplace.io.meshes.xdmf_items import Document, stated
from sensorplace.notes import Note

_CENTRES: dict[str, Association] = {"node": "point", "cell": "cell"}
# One series' times may have passed through float32, and another's not.
_ROUNDING = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class _Leaf:
    """A uniform grid. In a temporal collection, that `series` and the number of its `entry` there."""

    grid: Element
    time: float | None
    series: Element | None = None
    entry: int = 0


def steps(path: Path) -> list[Step]:
    grids = _Grids(Document(path))
    found = [leaf for domain in grids.document.children(grids.document.root, "Domain") for leaf in grids.walk(domain)]
    timed = [leaf for leaf in found if leaf.time is not None] or found
    by_time: dict[float | None, list[_Leaf]] = {}
    shared = _shared_times(timed)
    for leaf in timed:
        by_time.setdefault(shared.get(leaf.time, leaf.time), []).append(leaf)
    listed = latest(
        step_at(path, time, partial(grids.load, leaves, len(by_time) == 1)) for time, leaves in by_time.items()
    )
    # Beside a series, a grid with no time is mostly just the mesh that its steps include.
    untimed = [leaf.grid for leaf in found if leaf.time is None and len(timed) < len(found)]
    if unread := [grid.get("Name", "") for grid in untimed if grids.document.children(grid, "Attribute")]:
        note = Note(f"The grid {unread[0]!r} of {path} has no time, unlike the others, and is not read.", "warning")
        listed = [with_notes(step, note) for step in listed]
    return [replace(step, files=grids.document.files()) for step in listed[:1]] + listed[1:]


def _shared_times(leaves: list[_Leaf]) -> dict[float | None, float]:
    """For a time that differs from one of another series only by its rounding, that time."""
    series_at: dict[float, set[Element]] = {}
    for leaf in leaves:
        if leaf.time is not None and leaf.series is not None:
            series_at.setdefault(leaf.time, set()).add(leaf.series)
    shared: dict[float | None, float] = {}
    for earlier, later in pairwise(sorted(series_at)):
        if math.isclose(earlier, later, rel_tol=_ROUNDING) and series_at[earlier].isdisjoint(series_at[later]):
            shared[later] = shared.get(earlier, earlier)
            series_at[later] |= series_at[earlier]
    return shared


class _Grids:
    def __init__(self, document: Document) -> None:
        self.document = document
        self._meshes: dict[object, Any] = {}

    def walk(self, parent: Element, time: float | None = None, depth: int = 0) -> list[_Leaf]:
        """Each uniform grid below an element."""
        check_nesting(self.document.path, depth)
        grids = self.document.children(parent, "Grid")
        listed = self._times(parent)
        temporal = stated(parent, "CollectionType") == "temporal"
        found = []
        for number, grid in enumerate(grids):
            own = self._times(grid)
            at = time
            if len(own) == 1:
                at = own[0]
            elif temporal and 1 < len(listed) <= number:
                raise ValueError(f"it lists {len(listed):,} times for {len(grids):,} grids")
            elif temporal:
                at = listed[number] if number < len(listed) else float(number)
            if stated(grid, "GridType") in ("collection", "tree"):
                leaves = self.walk(grid, at, depth + 1)
            else:
                leaves = [_Leaf(grid, at)]
            found += [replace(leaf, series=parent, entry=number) if temporal else leaf for leaf in leaves]
        return found

    def load(self, leaves: list[_Leaf], is_only_step: bool, request: Request) -> list[Block]:
        """One block for each distinct mesh. Writers that give each field a series of its own repeat the mesh.

        Entries of a series that share a time are pieces or fields, or else a restart's later one wins.
        """
        meshes: dict[object, Any] = {}
        entries: dict[tuple[Element | None, int], list[Block]] = {}
        for leaf in leaves:
            entries.setdefault((leaf.series, leaf.entry), []).append(self._block(leaf.grid, meshes, request))
        self._meshes = meshes
        kept: list[tuple[Element | None, list[Block]]] = []
        for (series, _), own in reversed(entries.items()):
            if not any(other is series and replaces(later, own) for other, later in kept):
                kept.append((series, own))
        blocks = [block for _, own in reversed(kept) for block in own]
        if len(blocks) == 1:
            blocks = [replace(blocks[0], name="")]
        if len(kept) < len(entries):
            blocks = noted(blocks, repeated_times(self.document.path, is_every_time=is_only_step))
        return with_twins_merged(blocks)

    def _block(self, grid: Element, meshes: dict[object, Any], request: Request) -> Block:
        """A grid, on one of the step's `meshes` or on one that it adds to them."""
        parts = [self.document.children(grid, tag) for tag in ("Topology", "Geometry")]
        if not all(parts):
            raise ValueError(f"the grid {grid.get('Name', '')!r} has no topology or no geometry")
        key = tuple(self.document.address(part[0]) for part in parts)
        if key not in meshes:
            meshes[key] = self._meshes[key] if key in self._meshes else self._mesh(parts[0][0], parts[1][0])
        notes = self._notes(grid, meshes[key], request)
        return Block(meshes[key], self._arrays(grid, meshes[key]), grid.get("Name", ""), notes=notes)

    def _notes(self, grid: Element, mesh: Any, request: Request) -> tuple[str, ...]:
        """Which of the wanted attributes are not read, or could be read in two ways."""
        notes: list[str] = []
        seen: dict[tuple[str, str], Element] = {}
        for attribute in self.document.children(grid, "Attribute"):
            name = attribute.get("Name", "")
            if not request.wants(name):
                continue
            centre = stated(attribute, "Center", default="node")
            which = f"{name!r} in {self.document.path}"
            other = seen.setdefault((centre, name), attribute)
            if centre in ("face", "edge"):
                notes.append(f"{which} is on {centre}s, and is not read.")
            elif other is not attribute and self.document.address(other) != self.document.address(attribute):
                notes.append(Note(f"{which} is given twice in one grid. The later is read.", "warning"))
            elif self._has_components_first(attribute, mesh.n_cells if centre == "cell" else mesh.n_points):
                text = (
                    f"{which} states its components as its first axis, but is read with them as its last, as XDMF "
                    "has it. If it holds all of x and then all of y, write each as an attribute of its own."
                )
                notes.append(Note(text, "warning"))
        return tuple(notes)

    def _has_components_first(self, attribute: Element, count: int) -> bool:
        if stated(attribute, "AttributeType", "Type") != "vector":
            return False
        for item in self.document.children(attribute, "DataItem")[:1]:
            shape = [int(side) for side in item.get("Dimensions", "").split()]
            if len(shape) > 1 and not len(item):
                return shape[0] in (2, 3) and shape[-1] != shape[0] and math.prod(shape[1:]) == count
        return False

    def _times(self, grid: Element) -> list[float]:
        for time in self.document.children(grid, "Time"):
            if time.get("Value"):
                return [float(time.attrib["Value"])]
            listed = self.document.array(self.document.children(time, "DataItem")[0]).ravel().tolist()
            kind = stated(time, "TimeType", "Type")
            count = len(self.document.children(grid, "Grid"))
            if kind == "range" and count > 1:
                return np.linspace(listed[0], listed[-1], count).tolist()
            if kind == "hyperslab":
                # The count after the start and the stride is often left out, or out of date.
                return [listed[0] + listed[1] * step for step in range(count)]
            return listed
        return []

    def _arrays(self, grid: Element, mesh: Any) -> dict[tuple[Association, str], Any]:
        arrays: dict[tuple[Association, str], Any] = {}
        for attribute in self.document.children(grid, "Attribute"):
            name = attribute.get("Name", "")
            centre = _CENTRES.get(stated(attribute, "Center", default="node"))
            if stated(attribute, "ItemType") == "finiteelementfunction":
                centre = "cell" if attribute.get("ElementDegree") == "0" else "point"
                arrays[centre, name] = partial(self._function, attribute, mesh, centre)
            elif centre:
                count = mesh.n_cells if centre == "cell" else mesh.n_points
                arrays[centre, name] = partial(self._values, attribute, count)
        return arrays

    def _values(self, attribute: Element, count: int) -> np.ndarray:
        item = self.document.children(attribute, "DataItem")[0]
        values = self.document.array(item)
        shape = [int(side) for side in item.get("Dimensions", "").split()]
        if shape and math.prod(shape) < values.size and not math.prod(shape) % count and not len(item):
            # The stated shape fits the mesh, so the rest of the dataset is room that its writer set aside.
            if values.ndim > 1 and list(values.shape[1:]) != shape[1:]:
                raise ValueError(f"{attribute.get('Name')!r} is said to have the shape {shape}, and has {values.shape}")
            values = values.ravel()[: math.prod(shape)]
        if not values.size or values.size % count:
            raise ValueError(f"{attribute.get('Name')!r} has {values.size:,} values for {count:,} places")
        width = values.size // count
        is_scalar = stated(attribute, "AttributeType", "Type", default="scalar") == "scalar"
        # Writers do call a vector a scalar, but they then give it an axis of components.
        if is_scalar and width > 1 and not (values.ndim > 1 and values.shape[-1] == width):
            raise ValueError(f"the scalar {attribute.get('Name')!r} has {values.size:,} values for {count:,} places")
        values = values.reshape(count, width)
        # XDMF stores a symmetric tensor row by row, and VTK its diagonal first.
        if stated(attribute, "AttributeType", "Type") == "tensor6":
            return values[:, [0, 3, 5, 1, 4, 2]]
        return values

    def _function(self, attribute: Element, mesh: Any, centre: Association) -> np.ndarray:
        """A FEniCS checkpoint, at the corners: the first unknowns of each component in a Lagrange cell lie there."""
        if stated(attribute, "ElementFamily") not in ("cg", "dg", "q", "dq", "p", "lagrange"):
            family = attribute.get("ElementFamily")
            raise ReadError(f"{self.document.path} has {family} elements. Interpolate onto Lagrange elements first.")
        items = self.document.children(attribute, "DataItem")
        unknowns = self.document.array(items[0]).ravel()
        vector = self.document.array(items[1]).ravel()
        width = {"scalar": 1, "vector": 3, "tensor": 9}[stated(attribute, "AttributeType", "Type", default="scalar")]
        corners = cell_lists(mesh.GetCells())[1].reshape(mesh.n_cells, -1)
        each = math.comb(int(attribute.get("ElementDegree", 1)) + corners.shape[1] - 1, corners.shape[1] - 1)
        if stated(attribute, "ElementCell") not in ("interval", "triangle", "tetrahedron") and centre == "point":
            raise ReadError(f"{self.document.path} is a checkpoint on cells other than simplices. Save it as VTK.")
        if width > 1:
            width = len(unknowns) // (mesh.n_cells * each)
        values = vector[unknowns].reshape(mesh.n_cells, width, -1)
        if centre == "cell":
            return values[:, :, 0]
        sums = [
            np.bincount(corners.ravel(), values[:, i, : corners.shape[1]].ravel(), mesh.n_points) for i in range(width)
        ]
        return np.column_stack(sums) / np.bincount(corners.ravel(), minlength=mesh.n_points).clip(1)[:, None]

    def _mesh(self, topology: Element, geometry: Element) -> Any:
        kind = stated(topology, "TopologyType", "Type")
        layout = stated(geometry, "GeometryType", "Type", default="xyz")
        items = self.document.children(geometry, "DataItem")
        parts = [self.document.array(item).ravel().astype(float) for item in items]
        if kind.endswith("mesh"):
            return self._structured(topology, layout, parts)
        points = _points(layout, parts)
        items = self.document.children(topology, "DataItem")
        listed = self.document.array(items[0]).astype(np.int64) if items else np.arange(len(points))
        listed = listed - int(topology.get("BaseOffset", 0))
        return from_arrays({"Points": points, **cells(self.document.path, topology, kind, listed)})

    def _structured(self, topology: Element, layout: str, parts: list[np.ndarray]) -> Any:
        # The slowest axis comes first: z, y, x.
        sides = [int(side) for side in stated(topology, "Dimensions", "NumberOfElements").split()][::-1]
        check_claim(self.document.path, math.prod(sides), math.inf, "points")
        sides += [1] * (3 - len(sides))
        if layout.startswith("origin"):
            origin = np.r_[parts[0][::-1], 0, 0][:3]
            spacing = np.r_[parts[1][::-1], 1, 1][:3]
            return pv.ImageData(dimensions=sides, origin=origin, spacing=spacing)
        if layout.startswith("vx"):
            return pv.RectilinearGrid(*parts)
        points = _points(layout, parts)
        grid = pv.StructuredGrid()
        grid.points = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).reshape(math.prod(sides), 3)
        grid.dimensions = sides
        return grid


def _points(layout: str, parts: list[np.ndarray]) -> np.ndarray:
    """(n, d), from an array for each axis ("x_y_z") or from one for all ("xyz")."""
    return np.column_stack(parts) if "_" in layout else parts[0].reshape(-1, len(layout))
