"""The VTKHDF group of a converted series, through which ParaView and VTK see its values. We never read it ourselves."""

from collections.abc import Sequence

import h5py
import numpy as np
import pyvista as pv

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.io.meshes.grids import cell_lists, from_arrays, some_cells, to_arrays
from sensorplace.io.meshes.vtkhdf import COUNTS
from sensorplace.io.source import Source


def show(root: h5py.Group, stored: h5py.Group, sites: Sites, name: str, times: np.ndarray) -> None:
    """Present the values of the `stored` group as a VTKHDF series, in the empty group `root`."""
    spans = _spans(sites, name)
    grid, association = _view(sites, next(iter(spans.values())))
    arrays = to_arrays(grid)
    has_polyhedra = "FaceOffsets" in arrays
    # Polyhedra came with version 2.5, which older readers refuse.
    root.attrs["Version"] = (2, 5) if has_polyhedra else (2, 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    is_stored_already = sites.source is not None and grid is sites.source.mesh
    for key, array in arrays.items():
        root[key] = stored[f"sites/source/mesh/{key}"] if is_stored_already else array
        total, extra = COUNTS[key]
        if total not in root:
            root[total] = [len(array) - extra]

    index = _index_steps(root, times, has_polyhedra)
    size = grid.n_cells if association == "Cell" else grid.n_points
    shown = root.create_group(f"{association}Data")
    values = stored["values"]
    for label, span in zip(_array_names(list(spans)), spans.values(), strict=True):
        layout = h5py.VirtualLayout((len(times) * size,), values.dtype)
        layout[:] = h5py.VirtualSource(".", values.name, values.shape, values.dtype)[: len(times), span]
        shown.create_virtual_dataset(label, layout)
        index[f"{association}DataOffsets/{label}"] = size * np.arange(len(times))


def _index_steps(root: h5py.Group, times: np.ndarray, has_polyhedra: bool) -> h5py.Group:
    """The group that says where each step starts. All of them share one mesh."""
    steps = len(times)
    index = root.create_group("Steps")
    index.attrs["NSteps"] = steps
    # ParaView needs times that rise, which those of pooled runs do not.
    index["Values"] = times if (np.diff(times) > 0).all() else np.arange(steps, dtype=float)
    index["NumberOfParts"] = np.ones(steps, np.int64)
    kinds = ["Part", "Point", "Cell", "ConnectivityId"]
    if has_polyhedra:
        kinds += ["FaceConnectivity", "FaceOffsets", "PolyhedronToFaceId"]
    for kind in kinds:
        index[f"{kind}Offsets"] = np.zeros(steps, np.int64)
    return index


def _spans(sites: Sites, name: str) -> dict[str, slice]:
    """Each field's rows, if they are evenly spaced and lie on the same points; or else all rows, as one array."""
    numbers = to_numpy(sites.field_numbers)
    points = to_numpy(sites.points)
    spans = {}
    for number, label in enumerate(sites.field_names):
        rows = np.flatnonzero(numbers == number)
        gaps = np.unique(np.diff(rows))
        if len(gaps) > 1 or not np.array_equal(points[rows], points[numbers == 0]):
            return {name: slice(None)}
        spans[label] = slice(int(rows[0]), int(rows[-1]) + 1, int(gaps.max(initial=1)))
    return spans or {name: slice(None)}


def _view(sites: Sites, span: slice) -> tuple[pv.UnstructuredGrid, str]:
    """A grid whose points or cells are these rows in their order, with as much of the source's mesh as they cover."""
    source = sites.source or Source()
    ids = to_numpy(sites.ids)[span]
    points = to_numpy(sites.points)[span, :3]
    if source.mesh is None or source.ids is None or len(np.unique(ids)) < len(ids):
        return _cloud(points), "Point"
    if np.array_equal(source.ids, ids):
        return source.mesh, source.association.title()
    # For each point or cell of the mesh: its row, and whether it has one at all.
    order = ids.argsort()
    rows = order[np.searchsorted(ids, source.ids, sorter=order).clip(max=len(ids) - 1)]
    covered = ids[rows] == source.ids
    if source.association == "point":
        return _covered_cells(source.mesh, points, rows, covered), "Point"
    if np.array_equal(rows[covered], np.arange(len(ids))):
        return some_cells(source.mesh, covered), "Cell"
    return _cloud(points), "Point"


def _covered_cells(
    mesh: pv.UnstructuredGrid, points: np.ndarray, rows: np.ndarray, covered: np.ndarray
) -> pv.UnstructuredGrid:
    """The cells whose corners are all covered, on the given points."""
    offsets, corners = cell_lists(mesh.GetCells())
    uncovered_so_far = np.r_[0, (~covered[corners]).cumsum()]
    whole = np.diff(uncovered_so_far[offsets]) == 0
    if not whole.any():
        return _cloud(points)
    numbered = mesh.copy(deep=False)
    numbered.point_data["row"] = rows
    part = some_cells(numbered, whole)
    arrays = to_arrays(part) | {"Points": points}
    for key in "Connectivity", "FaceConnectivity":
        if key in arrays:
            arrays[key] = np.asarray(part.point_data["row"])[arrays[key]]
    return from_arrays(arrays)


def _cloud(points: np.ndarray) -> pv.UnstructuredGrid:
    count = len(points)
    cells = {"Types": np.full(count, pv.CellType.VERTEX), "Offsets": np.arange(count + 1)}
    return from_arrays({"Points": points, "Connectivity": np.arange(count), **cells})


def _array_names(labels: Sequence[str]) -> list[str]:
    """Distinct names without the characters that VTKHDF forbids."""
    names = [label.replace("/", "_").replace(".", "_") or "value" for label in labels]
    return [name if name not in names[:number] else f"{name}_{number}" for number, name in enumerate(names)]
