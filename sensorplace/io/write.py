"""Export designs, snapshots and sites, in the format that the file's name asks for."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.io.atomic import staged_file
from sensorplace.io.source import files_behind
from sensorplace.io.writers import sensors, tabular
from sensorplace.io.writers.estimates import write_estimates_csv
from sensorplace.io.writers.fields import Canvas
from sensorplace.io.writers.probes import write_probes
from sensorplace.models.reconstruction import Reconstruction


def write(
    thing: Design | Snapshots | Sites | Reconstruction,
    path: str | os.PathLike[str],
    *,
    fields: str | Sequence[str] | None = None,
) -> None:
    """Export by the path's extension. The output appears whole or not at all, and never replaces an input.

    Args:
        thing: a `Design`, to .vtp, .vtu, .csv, .geojson or an OpenFOAM file named `probes`; `Snapshots`, to
            .pvd, .vtkhdf, .vtu (one step), .csv, .npz or .nc; `Sites`, to .vtu or .csv; or a `Reconstruction`, to
            .pvd, .csv or .nc.
        path: the file to write. Missing folders are made.
        fields: for `probes`, the solver's fields to sample. By default, all.

    Example:
        >>> sp.write(sp.Snapshots(np.eye(2), [[0, 0], [3, 4]], name="T"), "series.pvd")
        >>> sp.read("series.pvd").values.tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """
    kind = next((kind for kind in _WRITERS if isinstance(thing, kind)), None)
    if kind is None:
        raise SensorPlaceError(
            f"Cannot write a {type(thing).__name__}: give a Design, Snapshots, Sites or Reconstruction."
        )
    path = Path(path)
    form = path.suffix.lower() or path.name
    if form not in _WRITERS[kind]:
        raise SensorPlaceError(f"Cannot write {kind.__name__} as {path.name!r}. Use {', '.join(_WRITERS[kind])}.")
    if fields is not None and form != "probes":
        raise SensorPlaceError(f"fields= is for an OpenFOAM file named 'probes', not for {path.name}.")
    with staged_file(path, files_behind(thing)) as scratch:
        options = {} if fields is None else {"fields": fields}
        _WRITERS[kind][form](thing, scratch, **options)


def write_field(sites: Sites, arrays: Mapping[str, Tensor], path: str | os.PathLike[str]) -> None:
    """A .vtu file of the source's whole mesh with each (n,) array on it, NaN off the sites, and a 0/1 `region`.

    With several fields, each array becomes one for each field, NAME_FIELD.
    """
    with staged_file(Path(path), files_behind(sites)) as scratch:
        Canvas(sites).write(scratch, arrays, region=True)


def _snapshots_pvd(snapshots: Snapshots, path: Path) -> None:
    Canvas(snapshots.sites).write_series(path, snapshots.times, tabular.step_arrays(snapshots))


def _snapshots_vtu(snapshots: Snapshots, path: Path) -> None:
    if len(snapshots) > 1:
        raise SensorPlaceError(f"{path.name} can hold one snapshot, and there are {len(snapshots)}. Use .pvd.")
    (arrays,) = tabular.step_arrays(snapshots)
    Canvas(snapshots.sites).write(path, arrays, float(snapshots.times[0]))


def _snapshots_vtkhdf(snapshots: Snapshots, path: Path) -> None:
    from sensorplace.io.store.convert import write_series

    write_series(snapshots, path)


def _reconstruction_pvd(series: Reconstruction, path: Path) -> None:
    steps = (
        {"estimate": step.mean, "deviation": step.deviation, "lower": step.lower, "upper": step.upper}
        for step in series.estimates()
    )
    Canvas(series.sites).write_series(path, series.times, steps)


def _snapshots_netcdf(snapshots: Snapshots, path: Path) -> None:
    from sensorplace.io.frames import write_snapshots_netcdf

    write_snapshots_netcdf(snapshots, path)


def _reconstruction_netcdf(series: Reconstruction, path: Path) -> None:
    from sensorplace.io.frames import write_reconstruction_netcdf

    write_reconstruction_netcdf(series, path)


def _sites_vtu(sites: Sites, path: Path) -> None:
    Canvas(sites).write(path, {"weight": sites.weights, **sites.data}, region=True)


_WRITERS: dict[type, dict[str, Callable[..., Any]]] = {
    Design: {
        ".vtp": sensors.write_vtk,
        ".vtu": sensors.write_vtk,
        ".csv": sensors.write_table,
        ".geojson": sensors.write_geojson,
        "probes": write_probes,
    },
    Snapshots: {
        ".pvd": _snapshots_pvd,
        ".vtkhdf": _snapshots_vtkhdf,
        ".vtu": _snapshots_vtu,
        ".csv": tabular.write_snapshots_csv,
        ".npz": tabular.write_snapshots_npz,
        ".nc": _snapshots_netcdf,
    },
    Sites: {".vtu": _sites_vtu, ".csv": tabular.write_sites_csv},
    Reconstruction: {".pvd": _reconstruction_pvd, ".csv": write_estimates_csv, ".nc": _reconstruction_netcdf},
}
