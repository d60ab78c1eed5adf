"""Keep snapshots in one VTKHDF file, which ParaView opens and which reads back at the speed of the disk.

The values are stored once, as a contiguous (t, n) array in a group of our own. The VTKHDF group beside it shows them
to other programs through virtual datasets, which cost no space.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyvista as pv

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.io.atomic import staged_file
from sensorplace.io.meshes.grids import cell_lists, from_arrays, some_cells, to_arrays
from sensorplace.io.meshes.series import Series
from sensorplace.io.meshes.vtkhdf import COUNTS
from sensorplace.io.read import Options
from sensorplace.io.source import Source, files_behind
from sensorplace.io.store.series import GROUP, VERSION
from sensorplace.io.store.sites import store_sites


def convert(source: Any, path: str | Path, **read_options: Any) -> None:
    """Store what `read(source, **read_options)` would give. Of a mesh series, only one step is held at a time."""
    _check_name(Path(path))
    _write(Options(**read_options).open(source), Path(path))


def write_series(snapshots: Snapshots, path: str | Path) -> None:
    """Store snapshots, so that `read` gives them back exactly."""
    _check_name(Path(path))
    _write(snapshots, Path(path))


def _check_name(path: Path) -> None:
    if path.suffix.lower() not in (".vtkhdf", ".hdf"):
        raise SensorPlaceError(f"A series is stored as VTKHDF, so {path} should end in .vtkhdf.")


def _write(series: Series | Snapshots, path: Path) -> None:
    # Version 1.10 of HDF5 brought virtual datasets, and is what old ParaViews read.
    with (
        staged_file(path, files_behind(series)) as scratch,
        h5py.File(scratch, "w", libver=("earliest", "v110")) as file,
    ):
        group = file.create_group(GROUP)
        group.attrs["version"] = VERSION
        if isinstance(series, Snapshots):
            group["values"] = to_numpy(series.values)
            times, runs = to_numpy(series.times), None if series.runs is None else to_numpy(series.runs)
        else:
            times, runs = series.fill(group.create_dataset("values", series.shape, series.dtype))
        group["times"], group["labels"] = times, json.dumps({"name": series.name, "notes": list(series.notes)})
        if runs is not None:
            group["runs"] = runs
        store_sites(group.create_group("sites"), series.sites)
        _show(file.create_group("VTKHDF"), group, series.sites, series.name, times)


def _show(root: h5py.Group, group: h5py.Group, sites: Sites, name: str, times: np.ndarray) -> None:
    """Present the stored values as a VTKHDF series."""
    spans = _spans(sites, name)
    grid, association = _view(sites, next(iter(spans.values())))
    arrays, steps = to_arrays(grid), len(times)
    root.attrs["Version"] = (2, 5 if "FaceOffsets" in arrays else 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    for key, array in arrays.items():
        twin = group.get(f"sites/source/mesh/{key}")
        root[key] = twin if twin is not None and grid is sites.source.mesh else array
        if (total := COUNTS[key][0]) not in root:
            root[total] = [len(array) - COUNTS[key][1]]
    index = root.create_group("Steps")
    index.attrs["NSteps"] = steps
    # ParaView needs times that rise, which those of pooled runs do not.
    index["Values"] = times if (np.diff(times) > 0).all() else np.arange(steps, dtype=float)
    index["NumberOfParts"] = np.ones(steps, np.int64)
    starts = ["Part", "Point", "Cell", "ConnectivityId"]
    for kind in starts + (["FaceConnectivity", "FaceOffsets", "PolyhedronToFaceId"] if "FaceOffsets" in arrays else []):
        index[f"{kind}Offsets"] = np.zeros(steps, np.int64)
    size, shown = grid.n_cells if association == "Cell" else grid.n_points, root.create_group(f"{association}Data")
    for label, span in zip(_array_names(list(spans)), spans.values(), strict=True):
        values = group["values"]
        layout = h5py.VirtualLayout((steps * size,), values.dtype)
        layout[:] = h5py.VirtualSource(".", values.name, values.shape, values.dtype)[:steps, span]
        shown.create_virtual_dataset(label, layout)
        index[f"{association}DataOffsets/{label}"] = size * np.arange(steps)


def _spans(sites: Sites, name: str) -> dict[str, slice]:
    """Each field's rows, if they are evenly spaced and lie on the same points; or else all rows, as one array."""
    numbers, points, spans = to_numpy(sites.field_numbers), to_numpy(sites.points), {}
    for number, label in enumerate(sites.field_names):
        rows = np.flatnonzero(numbers == number)
        gaps = np.unique(np.diff(rows))
        if len(gaps) > 1 or not np.array_equal(points[rows], points[numbers == 0]):
            return {name: slice(None)}
        spans[label] = slice(int(rows[0]), int(rows[-1]) + 1, int(gaps.max(initial=1)))
    return spans or {name: slice(None)}


def _view(sites: Sites, span: slice) -> tuple[pv.UnstructuredGrid, str]:
    """A grid whose points or cells are these rows in their order, with as much of the source's mesh as they cover."""
    source, ids, points = sites.source or Source(), to_numpy(sites.ids)[span], to_numpy(sites.points)[span, :3]
    if source.mesh is None or source.ids is None or len(np.unique(ids)) < len(ids):
        return _cloud(points), "Point"
    if np.array_equal(source.ids, ids):
        return source.mesh, source.association.title()
    order = ids.argsort()
    rows = order[np.searchsorted(ids, source.ids, sorter=order).clip(max=len(ids) - 1)]
    covered = ids[rows] == source.ids
    if source.association == "cell":
        in_order = np.array_equal(rows[covered], np.arange(len(ids)))
        return (some_cells(source.mesh, covered), "Cell") if in_order else (_cloud(points), "Point")
    offsets, corners = cell_lists(source.mesh.GetCells())
    whole = np.diff(np.r_[0, (~covered[corners]).cumsum()][offsets]) == 0
    if not whole.any():
        return _cloud(points), "Point"
    numbered = source.mesh.copy(deep=False)
    numbered.point_data["row"] = rows
    part = some_cells(numbered, whole)
    arrays = to_arrays(part) | {"Points": points}
    arrays |= {key: np.asarray(part.point_data["row"])[arrays[key]] for key in arrays if key.endswith("Connectivity")}
    return from_arrays(arrays), "Point"


def _cloud(points: np.ndarray) -> pv.UnstructuredGrid:
    count = len(points)
    cells = {"Types": np.full(count, pv.CellType.VERTEX), "Offsets": np.arange(count + 1)}
    return from_arrays({"Points": points, "Connectivity": np.arange(count), **cells})


def _array_names(labels: Sequence[str]) -> list[str]:
    """Distinct names without the characters that VTKHDF forbids."""
    names = [label.replace("/", "_").replace(".", "_") or "value" for label in labels]
    return [name if name not in names[:number] else f"{name}_{number}" for number, name in enumerate(names)]
