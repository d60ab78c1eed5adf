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
from sensorplace.io.meshes.step import Association, Block, Request, Step, latest, step_at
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
        grids, listed = self.document.children(parent, "Grid"), self._times(parent)
        temporal, found = stated(parent, "CollectionType") == "temporal", {}
        for number, grid in enumerate(grids):
            own = self._times(grid)
            inherited = (listed[number] if number < len(listed) else float(number)) if temporal else time
            at = own[0] if len(own) == 1 else inherited
            collection = stated(grid, "GridType") in ("collection", "tree")
            # Within a series, a restart repeats a time and the later grid wins.
            found[at if temporal else number] = self.walk(grid, at, depth + 1) if collection else [(at, grid)]
        return [pair for pairs in found.values() for pair in pairs]

    def load(self, grids: list[Element], request: Request) -> list[Block]:
        """One block for each distinct mesh. Writers that give each field a series of its own repeat the mesh."""
        meshes: dict[object, Any] = {}
        blocks: list[Block] = []
        for grid in grids:
            parts = [self.document.children(grid, tag) for tag in ("Topology", "Geometry")]
            if not all(parts):
                raise ValueError(f"the grid {grid.get('Name', '')!r} has no topology or no geometry")
            key = tuple(self.document.address(part[0]) for part in parts)
            if key not in meshes:
                meshes[key] = self._meshes[key] if key in self._meshes else self._mesh(parts[0][0], parts[1][0])
            mesh, arrays = meshes[key], self._arrays(grid, meshes[key])
            twin = next((block for block in blocks if _same(block.mesh, mesh)), None)
            if twin is None:
                blocks.append(Block(mesh, arrays, grid.get("Name", "") if len(grids) > 1 else ""))
            else:
                blocks[blocks.index(twin)] = replace(twin, arrays={**twin.arrays, **arrays})
        self._meshes = meshes
        return blocks

    def _times(self, grid: Element) -> list[float]:
        for time in self.document.children(grid, "Time"):
            if time.get("Value"):
                return [float(time.attrib["Value"])]
            listed = self.document.array(self.document.children(time, "DataItem")[0]).ravel().tolist()
            if stated(time, "TimeType", "Type") == "hyperslab":
                return [listed[0] + listed[1] * step for step in range(min(int(listed[2]), len(grid)))]
            return listed
        return []

    def _arrays(self, grid: Element, mesh: Any) -> dict[tuple[Association, str], Any]:
        arrays: dict[tuple[Association, str], Any] = {}
        for attribute in self.document.children(grid, "Attribute"):
            name, centre = attribute.get("Name", ""), _CENTRES.get(stated(attribute, "Center", default="node"))
            if stated(attribute, "ItemType") == "finiteelementfunction":
                centre = "cell" if attribute.get("ElementDegree") == "0" else "point"
                arrays[centre, name] = partial(self._function, attribute, mesh, centre)
            elif centre:
                arrays[centre, name] = partial(
                    self._values, attribute, mesh.n_cells if centre == "cell" else mesh.n_points
                )
        return arrays

    def _values(self, attribute: Element, count: int) -> np.ndarray:
        values = self.document.array(self.document.children(attribute, "DataItem")[0])
        if not values.size or values.size % count:
            raise ValueError(f"{attribute.get('Name')!r} has {values.size:,} values for {count:,} places")
        values = values.reshape(count, -1)
        # XDMF stores a symmetric tensor row by row, and VTK its diagonal first.
        return values[:, [0, 3, 5, 1, 4, 2]] if stated(attribute, "AttributeType", "Type") == "tensor6" else values

    def _function(self, attribute: Element, mesh: Any, centre: Association) -> np.ndarray:
        """A FEniCS checkpoint, at the corners: the first unknowns of each component in a Lagrange cell lie there."""
        if stated(attribute, "ElementFamily") not in ("cg", "dg", "q", "dq", "p", "lagrange"):
            family = attribute.get("ElementFamily")
            raise ReadError(f"{self.document.path} has {family} elements. Interpolate onto Lagrange elements first.")
        unknowns, vector = (
            self.document.array(item).ravel() for item in self.document.children(attribute, "DataItem")[:2]
        )
        width = {"scalar": 1, "vector": 3, "tensor": 9}[stated(attribute, "AttributeType", "Type", default="scalar")]
        corners = cell_lists(mesh.GetCells())[1].reshape(mesh.n_cells, -1)
        each = math.comb(int(attribute.get("ElementDegree", 1)) + corners.shape[1] - 1, corners.shape[1] - 1)
        if stated(attribute, "ElementCell") not in ("interval", "triangle", "tetrahedron") and centre == "point":
            raise ReadError(f"{self.document.path} is a checkpoint on cells other than simplices. Save it as VTK.")
        width = width if width == 1 else len(unknowns) // (mesh.n_cells * each)
        values = vector[unknowns].reshape(mesh.n_cells, width, -1)
        if centre == "cell":
            return values[:, :, 0]
        sums = [
            np.bincount(corners.ravel(), values[:, i, : corners.shape[1]].ravel(), mesh.n_points) for i in range(width)
        ]
        return np.column_stack(sums) / np.bincount(corners.ravel(), minlength=mesh.n_points).clip(1)[:, None]

    def _mesh(self, topology: Element, geometry: Element) -> Any:
        kind, layout = stated(topology, "TopologyType", "Type"), stated(geometry, "GeometryType", "Type", default="xyz")
        parts = [
            self.document.array(item).ravel().astype(float) for item in self.document.children(geometry, "DataItem")
        ]
        if kind.endswith("mesh"):
            # The slowest axis comes first: z, y, x.
            sides = [int(side) for side in stated(topology, "Dimensions", "NumberOfElements").split()][::-1]
            check_claim(self.document.path, math.prod(sides), math.inf, "points")
            sides += [1] * (3 - len(sides))
            if layout.startswith("origin"):
                origin, spacing = (
                    np.r_[part[::-1], [fill] * (3 - len(part))] for part, fill in zip(parts, (0, 1), strict=True)
                )
                return pv.ImageData(dimensions=sides, origin=origin, spacing=spacing)
            if layout.startswith("vx"):
                return pv.RectilinearGrid(*parts)
        points = np.column_stack(parts) if "_" in layout else parts[0].reshape(-1, len(layout))
        if kind.endswith("mesh"):
            grid = pv.StructuredGrid()
            grid.points, grid.dimensions = (
                np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).reshape(math.prod(sides), 3),
                sides,
            )
            return grid
        items = self.document.children(topology, "DataItem")
        listed = self.document.array(items[0]).astype(np.int64) if items else np.arange(len(points))
        return from_arrays(
            {"Points": points, **cells(self.document.path, topology, kind, listed - int(topology.get("BaseOffset", 0)))}
        )


def _same(one: Any, other: Any) -> bool:
    return one is other or (one.n_cells == other.n_cells and np.array_equal(one.points, other.points))
