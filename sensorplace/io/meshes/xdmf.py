"""XDMF 2 and 3, as meshio, FEniCS, OpenGeoSys and ParaView write it."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyvista as pv

from sensorplace.errors import ReadError
from sensorplace.io.meshes.grids import cell_lists, from_arrays
from sensorplace.io.meshes.guards import check_claim, check_nesting
from sensorplace.io.meshes.kinship import with_twins_merged
from sensorplace.io.meshes.step import Association, Block, Request, Step, latest, noted, step_at
from sensorplace.io.meshes.xdmf_cells import cells
from sensorplace.io.meshes.xdmf_items import Document, stated

_CENTRES: dict[str, Association] = {"node": "point", "cell": "cell"}


def steps(path: Path) -> list[Step]:
    grids = _Grids(Document(path))
    found = [pair for domain in grids.document.children(grids.document.root, "Domain") for pair in grids.walk(domain)]
    # Beside a series, a grid with no time is only the mesh that its steps include.
    timed = [pair for pair in found if pair[0] is not None] or found
    by_time: dict[float | None, list[Element]] = {}
    for time, grid in timed:
        by_time.setdefault(time, []).append(grid)
    listed = latest(step_at(path, time, partial(grids.load, members)) for time, members in by_time.items())
    return [replace(step, files=grids.document.files()) for step in listed[:1]] + listed[1:]


class _Grids:
    def __init__(self, document: Document) -> None:
        self.document = document
        self._meshes: dict[object, Any] = {}

    def walk(self, parent: Element, time: float | None = None, depth: int = 0) -> list[tuple[float | None, Element]]:
        """Each uniform grid below an element, with its time."""
        check_nesting(self.document.path, depth)
        grids = self.document.children(parent, "Grid")
        listed = self._times(parent)
        temporal = stated(parent, "CollectionType") == "temporal"
        found: dict[object, list[tuple[float | None, Element]]] = {}
        for number, grid in enumerate(grids):
            own = self._times(grid)
            at = time
            if len(own) == 1:
                at = own[0]
            elif temporal:
                at = listed[number] if number < len(listed) else float(number)
            if stated(grid, "GridType") in ("collection", "tree"):
                pairs = self.walk(grid, at, depth + 1)
            else:
                pairs = [(at, grid)]
            # Within a series, a restart repeats a time and the later grid wins. One with other arrays is no repeat.
            arrays = [child.get("Name") for _, leaf in pairs for child in self.document.children(leaf, "Attribute")]
            found[(at, frozenset(arrays)) if temporal else number] = pairs
        return [pair for pairs in found.values() for pair in pairs]

    def load(self, grids: list[Element], request: Request) -> list[Block]:
        """One block for each distinct mesh. Writers that give each field a series of its own repeat the mesh."""
        meshes: dict[object, Any] = {}
        blocks = []
        unread = []
        for grid in grids:
            parts = [self.document.children(grid, tag) for tag in ("Topology", "Geometry")]
            if not all(parts):
                raise ValueError(f"the grid {grid.get('Name', '')!r} has no topology or no geometry")
            key = tuple(self.document.address(part[0]) for part in parts)
            if key not in meshes:
                meshes[key] = self._meshes[key] if key in self._meshes else self._mesh(parts[0][0], parts[1][0])
            name = grid.get("Name", "") if len(grids) > 1 else ""
            blocks.append(Block(meshes[key], self._arrays(grid, meshes[key]), name))
            for attribute in self.document.children(grid, "Attribute"):
                centre = stated(attribute, "Center")
                if centre in ("face", "edge") and request.wants(attribute.get("Name", "")):
                    unread.append(
                        f"{attribute.get('Name')!r} in {self.document.path} is on {centre}s, and is not read."
                    )
        self._meshes = meshes
        return noted(with_twins_merged(blocks), *unread)

    def _times(self, grid: Element) -> list[float]:
        for time in self.document.children(grid, "Time"):
            if time.get("Value"):
                return [float(time.attrib["Value"])]
            listed = self.document.array(self.document.children(time, "DataItem")[0]).ravel().tolist()
            if stated(time, "TimeType", "Type") == "hyperslab":
                # The count after the start and the stride is often left out, or out of date.
                return [listed[0] + listed[1] * step for step in range(len(self.document.children(grid, "Grid")))]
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
        values = values.reshape(count, -1)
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
