"""NumPy's .npy and .npz files. Pickled objects in them are never loaded."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.source import Source
from sensorplace.io.tables.coordinates import AXES
from sensorplace.io.tables.dates import since_1970
from sensorplace.io.tables.headings import ROLES, plain
from sensorplace.io.tables.numbers import DIVERGED
from sensorplace.io.tables.options import WhichFieldError
from sensorplace.io.tables.packing import opening
from sensorplace.io.tables.places import make_sites, with_fields
from sensorplace.io.tables.table import listed
from sensorplace.io.tables.values import Component, components

Archive = dict[str, np.ndarray]

# The keys that describe the sites and the times, and the names that they go by.
_KEYS = {
    **{axis: ROLES[axis] for axis in AXES},
    "points": ("points", "coordinates", "coords", "xy", "xyz", "sites"),
    "times": ("times", "time", "dates"),
    "weights": ROLES["weight"],
    **{key: (key,) for key in ("names", "fields", "ids", "runs", "name", "crs")},
}
_PLACE = {"points", *AXES}


def read_arrays(
    paths: Sequence[Path], fields: Sequence[str], component: Component, sites: Sites | None, data: Sequence[str]
) -> Snapshots:
    """The snapshots in the files, one after another. The first gives the sites, unless `sites` does."""
    blocks: list[np.ndarray] = []
    clocks = []
    notes: list[str] = []
    for path in paths:
        about, arrays = _load(path)
        try:
            if not blocks:
                first = about
                stations = sites.to(CPU) if sites else _sites(about, arrays, path, data)
            elif not sites and not _same_places(about, first):
                raise ReadError(f"{path} has other sites than {paths[0]}.")
            chosen = _chosen(arrays, about, path, fields, data)
            shaped = {name: _by_site(array, len(stations), path, notes) for name, array in chosen.items()}
            values = components(shaped, component, path)
            blocks.append(np.stack(list(values.values()), 1).reshape(-1, len(stations) * len(values)))
        except ValueError as error:
            raise ReadError(f"The arrays in {path} do not fit together: {error}") from error
        if (diverged := np.abs(blocks[-1]) >= DIVERGED).any():
            raise ReadError(f"{path} is infinite in its snapshot {diverged.any(1).argmax()}. Use NaN for a gap.")
        if "times" in about:
            clocks.append(_seconds(about["times"]))
    times = np.concatenate(clocks) if len(clocks) == len(paths) else None
    try:
        return Snapshots(
            np.concatenate(blocks) if len(blocks) > 1 else blocks[0],
            with_fields(stations, list(values)),
            times=times,
            runs=first.get("runs") if len(paths) == 1 else None,
            name=", ".join(values),
            notes=notes,
        )
    except SensorPlaceError as error:
        raise ReadError(f"{paths[0]}: {error}") from error


def _same_places(about: Archive, first: Archive) -> bool:
    return all(np.array_equal(about[key], first.get(key, ())) for key in about.keys() & _PLACE)


def _load(path: Path) -> tuple[Archive, Archive]:
    """The arrays that describe the sites and times, and the rest."""
    with opening(path):
        if path.suffix.lower() == ".npy":
            # Mapping the file refuses a header that claims more than it holds, before any memory is taken.
            return {}, {"values": np.array(np.load(path, mmap_mode="r"))}
        with zipfile.ZipFile(path) as archive:
            require(2 * sum(part.file_size for part in archive.infolist()), CPU, f"Reading {path}", "Split it.")
        with np.load(path) as archive:
            arrays = {key: np.asarray(archive[key]) for key in archive}
    roles = {role: key for role, words in _KEYS.items() for key in arrays if plain(key) in words}
    return {role: arrays.pop(key) for role, key in roles.items()}, arrays


def _sites(about: Archive, arrays: Archive, path: Path, wanted: Sequence[str]) -> Sites:
    data = {
        key.removeprefix("data:"): a.ravel() for key, a in arrays.items() if key.startswith("data:") or key in wanted
    }
    names, fields = (about[key].astype(str).tolist() if key in about else None for key in ("names", "fields"))
    weights = about["weights"].ravel() if "weights" in about else None
    if "points" in about:
        sites = Sites(about["points"], weights=weights, names=names, fields=fields, data=data, ids=about.get("ids"))
        sites.source = Source(crs=str(about["crs"]) if "crs" in about else None)
        return sites
    if "x" not in about and not {"longitude", "latitude"} <= about.keys():
        raise ReadError(f"{path} does not say where its sites are. Give their coordinates with sites= or --sites.")
    axes = {axis: about[axis].ravel() for axis in AXES if axis in about}
    return make_sites(axes, [path], names=names, fields=fields, weights=weights, data=data)


def _chosen(arrays: Archive, about: Archive, path: Path, fields: Sequence[str], data: Sequence[str]) -> Archive:
    held = {key: array for key, array in arrays.items() if not key.startswith("data:") and key not in data}
    # A bare array takes the name that it is asked for by, unless the file gives it another.
    name = str(about.get("name", fields[0] if fields else "value"))
    if "values" in held and name not in held and list(fields) in ([], [name]):
        return {name: held["values"]}
    if not fields and len(held) == 1:
        return held
    if not fields or not held.keys() >= set(fields):
        raise WhichFieldError(f"{path} has the arrays {listed(held)}.", held)
    return {field: held[field] for field in fields}


def _by_site(array: np.ndarray, n: int, path: Path, notes: list[str]) -> np.ndarray:
    """(t n, components), from (n,), (t, n), (t, n, components) or a grid of n sites for each time."""
    if array.dtype.kind not in "biuf" or not array.size:
        raise ReadError(f"{path} must hold real numbers, but has {array.size} of the type {array.dtype}.")
    if array.shape[1:2] == (n,) and array.ndim <= 3:
        return array.reshape(len(array) * n, -1)
    if n in (array.size, np.prod(array.shape[1:])):
        return array.reshape(-1, 1)
    if array.ndim == 2 and len(array) == n:
        notes.append(warn(f"{path} has a row for each site, so its {array.shape[1]} columns are read as snapshots."))
        return array.T.reshape(-1, 1)
    raise ReadError(f"{path} has the shape {array.shape}, where (snapshots, {n} sites) is expected.")


def _seconds(times: np.ndarray) -> np.ndarray:
    return np.atleast_1d(since_1970(times) if times.dtype.kind == "M" else times)
