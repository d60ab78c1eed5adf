"""Sites and snapshots as CSV tables and NumPy archives, in forms that `read` takes back."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables.labels import protect
from sensorplace.io.writers.fields import by_field, rows_by_station

Columns = dict[str, np.ndarray]


def coordinate_columns(points: np.ndarray) -> Columns:
    """The (n, d) points as columns x, y and z."""
    if points.shape[1] > 3:
        raise SensorPlaceError(f"A table holds up to 3 coordinates, but these sites have {points.shape[1]}. Use .npz.")
    return dict(zip("xyz", points.T, strict=False))


def step_arrays(snapshots: Snapshots) -> Iterable[dict[str, Tensor]]:
    """Each snapshot under its name. Several fields go by their own names."""
    name = "" if snapshots.sites.fields else snapshots.name
    return ({name: values} for values in snapshots.values)


def write_csv(path: Path, parts: Iterable[Mapping[str, np.ndarray]]) -> None:
    """Columns, one part of their rows after another. Numbers keep every digit, and NaN is a blank."""
    # Without the byte-order mark Excel garbles any name beyond ASCII; with it, some other readers trip.
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, columns in enumerate(parts):
            if number == 0:
                if not _is_ascii(columns):
                    file.write("\ufeff")
                writer.writerow(map(protect, columns))
            writer.writerows(zip(*map(_cells, columns.values()), strict=True))


def write_sites_csv(sites: Sites, path: Path) -> None:
    """One row a site: name, coordinates, weight, every array of `data`, and field."""
    columns = _site_columns(sites)
    columns |= {name: to_numpy(array) for name, array in sites.data.items() if name not in columns}
    if sites.fields:
        columns["field"] = np.array(sites.fields, object)
    write_csv(path, [columns])


def write_snapshots_csv(snapshots: Snapshots, path: Path) -> None:
    """One row for each time and station, with its coordinates, and one column a field."""
    sites = snapshots.sites
    first, rows = rows_by_station(sites)
    stations = {name: column[first] for name, column in _site_columns(sites).items()}
    if len(snapshots.times.unique()) < len(snapshots):
        raise SensorPlaceError("Some times repeat, so a table could not tell those snapshots apart. Use .npz.")
    if clash := {"time", *stations} & set(sites.field_names or [snapshots.name]):
        raise SensorPlaceError(f"The field {clash.pop()!r} has the name of another column of the table. Use .npz.")
    steps = progress(zip(snapshots.times.tolist(), step_arrays(snapshots), strict=True), "Writing", len(snapshots))
    write_csv(path, ({"time": np.full(len(first), t)} | stations | by_field(sites, rows, step) for t, step in steps))


def write_snapshots_npz(snapshots: Snapshots, path: Path) -> None:
    """The arguments of `Snapshots` and `Sites`, each under its own name; `data` as "data:NAME"."""
    sites = snapshots.sites
    sites.require_whole("Writing an archive")
    held = {"values": snapshots.values, "times": snapshots.times, "runs": snapshots.runs, "name": snapshots.name}
    held |= {name: getattr(sites, name) for name in ("points", "weights", "ids", "names", "fields")}
    held |= {f"data:{name}": array for name, array in sites.data.items()}
    if sites.source:
        held["crs"] = sites.source.crs
    arrays: dict[str, Any] = {
        name: to_numpy(item) if isinstance(item, Tensor) else item for name, item in held.items() if item is not None
    }
    with path.open("wb") as file:
        np.savez(file, **arrays)


def _site_columns(sites: Sites) -> Columns:
    sites.require_whole("Writing a table")
    columns = {"name": np.array(sites.names, object)} if sites.names else {}
    columns |= coordinate_columns(to_numpy(sites.points))
    columns |= {name: to_numpy(sites.data[name]) for name in ("longitude", "latitude") if name in sites.data}
    return columns | {"weight": to_numpy(sites.weights)}


def _is_ascii(columns: Mapping[str, np.ndarray]) -> bool:
    texts = [column for column in columns.values() if column.dtype == object]
    return all(text.isascii() for part in (columns, *texts) for text in part)


def _cells(column: np.ndarray) -> Iterable[object]:
    if column.dtype == object:
        return map(protect, column)
    return np.where(np.isnan(column), "", column.astype(object)).tolist()
