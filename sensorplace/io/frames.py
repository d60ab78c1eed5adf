"""Snapshots, designs and results as pandas' and xarray's objects, and as NetCDF."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require
from sensorplace.core.support.text import are_dates
from sensorplace.errors import SensorPlaceError
from sensorplace.io.writers.fields import rows_by_station
from sensorplace.io.writers.sensors import sensor_columns
from sensorplace.io.writers.tabular import coordinate_columns

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sensorplace.models.reconstruction import Reconstruction

# Named arrays over some sites, each (n,) or (t, n).
Arrays = Mapping[str, Tensor]

_DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}
# The first words of the arrays that are in the field's own unit.
_IN_FIELD_UNITS = ("", "estimate", "mean", "deviation", "lower", "upper", "rmse", "error")


def to_pandas(thing: Snapshots | Design) -> "pd.DataFrame":
    """Snapshots with a row for each time and a column for each site, or a design with a row for each new sensor.

    With several fields, the snapshots' columns have the levels station and field.
    """
    import pandas as pd

    if isinstance(thing, Design):
        columns = sensor_columns(thing)
        return pd.DataFrame({"rank": None, "name": None} | coordinate_columns(to_numpy(thing.points)) | columns)
    index = pd.Index(_times(thing.sites, thing.times), name="time")
    if thing.runs is not None:
        index = pd.MultiIndex.from_arrays([to_numpy(thing.runs), index], names=["run", "time"])
    frame = pd.DataFrame(to_numpy(thing.values), index, _site_index(thing.sites), copy=True)
    frame.attrs["units"] = dict(_units(thing.sites))
    return frame


def to_xarray(thing: Snapshots | Design) -> "xr.Dataset":
    """Snapshots with a variable for each field, on their grid if they came from one; or a design, along `sensor`."""
    if isinstance(thing, Design):
        return to_pandas(thing).rename_axis("sensor").to_xarray()
    dataset = arrays_to_xarray(thing.sites, {"": thing.values}, times=thing.times, name=thing.name)
    if thing.runs is not None:
        dataset.coords["run"] = "time", to_numpy(thing.runs)
    return dataset


def arrays_to_pandas(sites: Sites, arrays: Arrays, *, times: Tensor | None = None) -> "pd.DataFrame":
    """A column for each coordinate and array, and a row for each site; with (t, n) arrays, for each time too."""
    import pandas as pd

    columns = _places(sites) | _checked(sites, arrays)
    steps = max((len(column) for column in columns.values() if column.ndim == 2), default=None)
    index = _site_index(sites)
    if steps is None:
        return pd.DataFrame(columns, index)
    levels = {"time": _times(sites, times, steps).repeat(len(sites))}
    levels |= {name: np.tile(index.get_level_values(name), steps) for name in index.names}
    flat = {name: np.broadcast_to(column, (steps, len(sites))).ravel() for name, column in columns.items()}
    return pd.DataFrame(flat, pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels)))


def arrays_to_xarray(sites: Sites, arrays: Arrays, *, times: Tensor | None = None, name: str = "") -> "xr.Dataset":
    """A variable for each array, along `station`, or on the source's grid with NaN off the sites.

    With several fields, each array becomes one for each field, NAME_FIELD.

    Args:
        times: (t,) those of the (t, n) arrays. By default 0, 1, 2 and so on.
        name: the field's, where there is only one. An array that is named "" takes it.
    """
    import xarray as xr

    grid = sites.source.grid if sites.source else None
    dataset, dims, rows = _on_grid(sites, grid) if grid else _at_stations(sites)
    units = _units(sites)
    for key, array in _checked(sites, arrays).items():
        if array.ndim == 2:
            dataset.coords["time"] = _times(sites, times, len(array))
        require(8 * rows.size * array.size / len(sites), CPU, f"The array {key or name!r}", "Take fewer times.")
        for field, own in zip(sites.field_names or [name or next(iter(units), "value")], rows, strict=True):
            attributes = {"units": units[field]} if field in units and key.partition("_")[0] in _IN_FIELD_UNITS else {}
            if grid and "grid_mapping" in grid:
                attributes["grid_mapping"] = grid["grid_mapping"]
            label = f"{key}_{field}" if key and len(rows) > 1 else key or field
            values = array[..., own] if own.min() >= 0 else np.where(own < 0, np.nan, array[..., own])
            dataset[label] = xr.Variable(["time", *dims] if array.ndim == 2 else dims, values, attributes)
    return dataset


def write_netcdf(dataset: "xr.Dataset", path: Path) -> None:
    """A NetCDF 4 file."""
    # HDF5 can crash when a disk fills, so Python does the writing.
    buffer = io.BytesIO()
    renamed = dataset.rename({name: str(name).replace("/", "_") for name in dataset.data_vars if "/" in str(name)})
    unfilled = {name: {"_FillValue": None} for name, axis in dataset.coords.items() if axis.dtype.kind == "f"}
    renamed.assign_attrs(Conventions="CF-1.8").to_netcdf(buffer, engine="h5netcdf", encoding=unfilled)
    path.write_bytes(buffer.getbuffer())


def write_snapshots_netcdf(snapshots: Snapshots, path: Path) -> None:
    """The snapshots, on their grid or as station series."""
    write_netcdf(to_xarray(snapshots), path)


def write_reconstruction_netcdf(series: "Reconstruction", path: Path) -> None:
    """The estimate and its deviation at every time."""
    import torch

    require(32 * len(series.times) * len(series.sites), CPU, f"Writing {path.name}", "Write a .pvd series instead.")
    estimate, deviation = map(torch.stack, zip(*series, strict=True))
    arrays = {"estimate": estimate, "deviation": deviation}
    write_netcdf(arrays_to_xarray(series.sites, arrays, times=series.times), path)


def _on_grid(sites: Sites, grid: Mapping[str, Any]) -> tuple["xr.Dataset", list[str], np.ndarray]:
    """The grid's coordinates, its dimensions, and (fields, *shape) the row of the sites in each cell, or −1."""
    import xarray as xr

    rows = np.full((len(sites.field_names) or 1, int(np.prod(grid["shape"]))), -1)
    rows[to_numpy(sites.field_numbers), to_numpy(sites.ids)] = np.arange(len(sites))
    coordinates = {name: (held["dims"], held["data"], held["attrs"]) for name, held in grid["coords"].items()}
    return xr.Dataset(coords=coordinates), list(grid["dims"]), rows.reshape(-1, *grid["shape"])


def _at_stations(sites: Sites) -> tuple["xr.Dataset", list[str], np.ndarray]:
    """The stations' coordinates, their one dimension, and (fields, s) the row of the sites at each, or −1."""
    import xarray as xr

    first, rows = rows_by_station(sites)
    dataset = xr.Dataset(attrs={"featureType": "timeSeries"})
    if sites.names:
        dataset.coords["station"] = "station", np.array(sites.names, object)[first], {"cf_role": "timeseries_id"}
    places = _places(sites)
    # The metres of our own projection mean nothing to another program.
    if sites.source and sites.source.crs:
        places = {name: column for name, column in places.items() if name not in "xy"}
    for name, column in places.items():
        dataset.coords[name] = "station", column[first], {"units": _DEGREES[name]} if name in _DEGREES else {}
    if len(sites.weights.unique()) > 1:
        dataset.coords["weight"] = "station", to_numpy(sites.weights)[first]
    return dataset, ["station"], rows


def _checked(sites: Sites, arrays: Arrays) -> dict[str, np.ndarray]:
    sites.require_whole("Making a table or a dataset")
    held = {name: to_numpy(array) for name, array in arrays.items()}
    for name, array in held.items():
        if array.ndim not in (1, 2) or array.shape[-1] != len(sites):
            raise SensorPlaceError(f"{name!r} has the shape {array.shape}, but there are {len(sites)} sites.")
    return held


def _places(sites: Sites) -> dict[str, np.ndarray]:
    degrees = {name: to_numpy(sites.data[name]) for name in _DEGREES if name in sites.data}
    return coordinate_columns(to_numpy(sites.points)) | degrees


def _site_index(sites: Sites) -> "pd.Index":
    import pandas as pd

    sites.require_whole("Making a table")
    stations = pd.Index(sites.names or to_numpy(sites.ids), name="station" if sites.names else "site")
    if sites.fields:
        return pd.MultiIndex.from_arrays([stations, sites.fields], names=[stations.name, "field"])
    return stations


def _times(sites: Sites, times: Tensor | None, count: int = 0) -> np.ndarray:
    """The times as dates, if a table gave them so."""
    if times is None:
        return np.arange(count)
    seconds = to_numpy(times)
    if (sites.source and sites.source.mesh is not None) or not are_dates(seconds):
        return seconds
    return np.round(1e6 * seconds).astype("datetime64[us]")


def _units(sites: Sites) -> Mapping[str, str]:
    return sites.source.units if sites.source else {}
