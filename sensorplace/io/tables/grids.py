"""Gridded fields in NetCDF or xarray, with a site for each cell that has any value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError
from sensorplace.io.tables import cf
from sensorplace.io.tables.marks import make_gaps
from sensorplace.io.tables.numbers import DIVERGED
from sensorplace.io.tables.options import TableOptions, WhichFieldError, name_of
from sensorplace.io.tables.places import make_sites, on_globe, with_fields
from sensorplace.io.tables.quality import one_unit
from sensorplace.io.tables.table import listed
from sensorplace.io.tables.values import Component, components

_EARTH_RADIUS = 6_371_000
_METRES = {"m": 1, "meter": 1, "metre": 1, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3, "cm": 0.01, "": 1}
_HECTOPASCALS = {"hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "pa": 0.01}
_MEMBERS = ("member", "member_id", "realization", "number", "ens", "ensemble", "run")


@dataclass(frozen=True)
class _Grid:
    """The cells, flattened: their (n,) coordinates, sizes and other arrays, and what `Source.grid` keeps."""

    coordinates: dict[str, np.ndarray]
    weights: np.ndarray
    data: dict[str, np.ndarray]
    axes: dict[str, Any]


@dataclass(frozen=True)
class _Block:
    """One field in one file: (t, n) values, and the (t,) run and time of each step."""

    label: str
    unit: str
    values: np.ndarray
    runs: np.ndarray
    times: np.ndarray


def read_grids(
    sources: Sequence[Any],
    fields: Sequence[str],
    component: Component,
    options: TableOptions,
    span: tuple[float, float],
    roles: dict[str, list[str]],
) -> Snapshots | None:
    """The snapshots of sources on one grid, which may split it by time or by field. None if they are no grid.

    Args:
        span: the times that are wanted. Others are left on disk.
        roles: takes the variable that was chosen for each role.
    """
    grid = None
    blocks: list[_Block] = []
    notes: list[str] = []
    held: list[str] = []
    for source in sources:
        path = name_of(source)
        with cf.opened(source) as whole:
            if cf.has_variable_for_each_station(whole, options):
                return None
            held += cf.held_fields(whole)
            for label, name in cf.chosen_fields(whole, fields, path).items():
                dataset = cf.at_level(whole, cf.layout_of(whole, name, options), options.level, path, notes)
                layout = cf.layout_of(dataset, name, options)
                dims = _space(dataset, name, layout)
                # A station's file may have a latitude and a longitude as dimensions, of one entry each.
                is_station = all(dataset.sizes[dim] == 1 for dim in dims)
                if grid is None and (len(dims) < 2 or is_station) and "cell_measures" not in dataset[name].attrs:
                    return None
                own = _grid(dataset, name, layout, dims, path, notes)
                grid = grid or own
                if own.axes["shape"] != grid.axes["shape"] or not _same_places(own, grid):
                    raise ReadError(
                        f"{name!r} in {path} is on another grid than the first field of {name_of(sources[0])}."
                    )
                counted = sum(len(block.times) for block in blocks if block.label == label)
                blocks.append(_block(dataset, name, label, layout, dims, span, counted, path, notes))
                roles |= {"time": [layout.time or "none"], **{axis: [each] for axis, each in layout.axes.items()}}
    if grid is None:
        return None
    where = name_of(sources[0])
    labels = list(fields) or list(dict.fromkeys(block.label for block in blocks))
    if lacking := [label for label in labels if all(block.label != label for block in blocks)]:
        raise ReadError(f"{where} has no field {lacking[0]!r}. It has: {listed(dict.fromkeys(held), 30)}.")
    if not fields and len(labels) > 1:
        raise WhichFieldError(f"The files have several fields: {listed(labels, 30)}.", labels)
    if not any(len(block.times) for block in blocks):
        # The error that says which times there are comes from the selection.
        return read_grids(sources, fields, component, options, (-np.inf, np.inf), roles)
    components({label: np.zeros((0, 1)) for label in labels}, component, where)
    return _snapshots(blocks, labels, grid, options, where, list(dict.fromkeys(notes)))


def _snapshots(
    blocks: list[_Block], labels: list[str], grid: _Grid, options: TableOptions, where: Path, notes: list[str]
) -> Snapshots:
    stated = np.concatenate([np.stack([block.runs, block.times], 1) for block in blocks])
    steps, places = np.unique(stated, axis=0, return_inverse=True)
    starts = np.cumsum([len(block.times) for block in blocks])
    values = np.full((len(steps), len(grid.weights), len(labels)), np.nan, np.result_type(*(b.values for b in blocks)))
    is_filled = np.zeros((len(steps), len(labels)), bool)
    for block, own in zip(blocks, np.split(places.ravel(), starts[:-1]), strict=True):
        field = labels.index(block.label)
        again = is_filled[own, field]
        if len(set(own)) < len(own) or not np.array_equal(values[own[again], :, field], block.values[again], True):
            raise ReadError(f"{block.label!r} has two grids for one time. If the files are runs, give pool= or --pool.")
        values[own, :, field] = block.values
        is_filled[own, field] = True
    for field in range(len(labels)):
        make_gaps(values[:, :, field], options, where, notes)
    if (diverged := np.abs(values) >= DIVERGED).any():
        raise ReadError(f"{where} is infinite in its snapshot {diverged.any((1, 2)).argmax()}. Mark gaps as missing.")
    cells = np.flatnonzero(~np.isnan(values).all((0, 2)) & np.isfinite(sum(grid.coordinates.values()) + grid.weights))
    if not len(cells):
        raise ReadError(f"The field {labels[0]!r} has no values in {where}.")
    if len(cells) < len(grid.weights):
        notes.append(
            f"{len(grid.weights) - len(cells):,} of the {len(grid.weights):,} cells are masked, and are no sites."
        )
        values = values[:, cells]
    units = {label: one_unit([b.unit for b in blocks if b.label == label], f"{label!r} is given") for label in labels}
    sites = with_fields(_sites(grid, cells, where), labels)
    sites.source = replace(sites.source, grid=grid.axes, units={label: unit for label, unit in units.items() if unit})
    runs, times = steps.T
    return Snapshots(
        values.reshape(len(steps), -1),
        sites,
        times=times,
        runs=runs if runs.any() else None,
        name=", ".join(labels),
        notes=notes,
    )


def _sites(grid: _Grid, cells: np.ndarray, where: Path) -> Sites:
    coordinates = {axis: values[cells] for axis, values in grid.coordinates.items()}
    data = {name: values[cells] for name, values in grid.data.items()}
    return make_sites(coordinates, [], weights=grid.weights[cells], data=data, ids=cells, where=where)


def _same_places(grid: _Grid, other: _Grid) -> bool:
    pairs = zip(grid.coordinates.values(), other.coordinates.values(), strict=False)
    return all(np.allclose(one, two, 1e-6, 0, equal_nan=True) for one, two in pairs)


def _space(dataset: xr.Dataset, name: str, layout: cf.Layout) -> list[str]:
    """The field's dimensions along which a coordinate changes, in its own order."""
    spanned = {dim for axis in layout.axes.values() for dim in dataset[axis].dims}
    of_time = dataset[layout.time].dims if layout.time else ()
    return [str(dim) for dim in dataset[name].dims if dim in spanned and dim not in of_time]


def _block(
    dataset: xr.Dataset,
    name: str,
    label: str,
    layout: cf.Layout,
    dims: list[str],
    span: tuple[float, float],
    counted: int,
    path: Path,
    notes: list[str],
) -> _Block:
    """One field's values. Steps with no times count on from those `counted` before."""
    clock = dataset[layout.time] if layout.time else xr.DataArray(float(counted))
    times = cf.seconds_of(clock, path, notes)
    if np.isnan(times).any():
        raise ReadError(f"{path} has a step whose {layout.time} is missing.")
    if clock.ndim == 1:
        if layout.time not in dataset.variables:
            times = times + counted
        # The selection makes the exact cut.
        wanted = (times >= span[0] - 1e-6 * abs(span[0])) & (times <= span[1] + 1e-6 * abs(span[1]))
        dataset = dataset.isel({clock.dims[0]: np.flatnonzero(wanted)})
        times = times[wanted]
    array = dataset[name]
    others = [dim for dim in array.dims if dim not in (*dims, *clock.dims)]
    if strange := [dim for dim in others if array.sizes[dim] > 1 and str(dim).lower() not in _MEMBERS]:
        raise ReadError(
            f"{name!r} in {path} has the dimension {strange[0]!r}, which is no time, place or ensemble member. Name "
            f"it with columns= or --column, as time={strange[0]} or z={strange[0]}, or select one of it with xarray."
        )
    instead = "Keep fewer steps with a time range, or one height with level= or --level."
    require(3 * array.size * max(array.dtype.itemsize, 4), CPU, f"Reading {name!r} from {path}", instead)
    values = cf.masked_values(dataset, array.load().transpose(*others, *clock.dims, *dims), path, notes)
    members = int(np.prod([array.sizes[dim] for dim in others]))
    cells = int(np.prod([array.sizes[dim] for dim in dims]))
    runs = np.arange(members).repeat(times.size)
    unit = str(array.attrs.get("units", ""))
    return _Block(label, unit, values.reshape(-1, cells), runs, np.tile(times.ravel(), members))


def _grid(dataset: xr.Dataset, name: str, layout: cf.Layout, dims: list[str], path: Path, notes: list[str]) -> _Grid:
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    # WRF repeats its coordinates at every time.
    fixed = dataset.isel({dim: 0 for dim in dataset[name].dims if dim not in dims})

    def flat(variable: xr.Variable) -> np.ndarray:
        return np.array(variable.set_dims(sizes).values, np.float64).ravel()

    axes = {axis: fixed[each].variable for axis, each in layout.axes.items() if axis != "z" or fixed[each].size > 1}
    for axis in axes.keys() & set("xyz"):
        axes[axis] = _in_metres(fixed[layout.axes[axis]], path, notes)
    weights = flat(_areas(fixed, name, layout, axes))
    if "z" in axes and "volume:" not in str(dataset[name].attrs.get("cell_measures")):
        weights *= flat(_widths(axes["z"]))
    steady = [str(key) for key, v in dataset.data_vars.items() if v.ndim and set(v.dims) <= set(dims) and key != name]
    data = {
        key: flat(fixed[key].variable)
        for key in steady
        if fixed[key].dtype.kind in "fiub" and key not in layout.axes.values()
    }
    kept = [*(dim for dim in dims if dim in fixed.coords), *layout.axes.values()]
    mapping = str(dataset[name].attrs.get("grid_mapping"))
    described = {key: _plain(fixed[key]) for key in kept if key in fixed.variables}
    if mapping in fixed.variables:
        described[mapping] = _plain(fixed[mapping]) | {"dims": [], "data": 0}
    shape = {"dims": dims, "shape": list(sizes.values()), "coords": described}
    if mapping in described:
        shape["grid_mapping"] = mapping
    return _Grid({axis: flat(variable) for axis, variable in axes.items()}, weights, data, shape)


def _plain(array: xr.DataArray) -> dict[str, Any]:
    """A coordinate as JSON can hold it."""
    attributes = {key: np.asarray(value).tolist() for key, value in array.attrs.items() if key != "bounds"}
    data = array.values if array.dtype.kind in "fiu" else array.values.astype(str)
    return {"dims": list(array.dims), "data": data.tolist(), "attrs": attributes}


def _in_metres(axis: xr.DataArray, path: Path, notes: list[str]) -> xr.Variable:
    unit = str(axis.attrs.get("units", "")).lower().removesuffix("s")
    values = axis.variable.astype(np.float64)
    if unit in _HECTOPASCALS:
        notes.append(f"The pressure levels of {path} are placed at their heights in the standard atmosphere.")
        return 44_330.8 * (1 - (values * _HECTOPASCALS[unit] / 1013.25) ** 0.190263)
    if unit not in _METRES and axis.size > 1 and ("positive" in axis.attrs or axis.attrs.get("axis") == "Z"):
        raise ReadError(f"The levels {axis.name!r} of {path} are not heights. Choose one with level= or --level.")
    is_depth = str(axis.attrs.get("positive", "down" if "depth" in str(axis.name) else "up")).lower() == "down"
    return values * _METRES.get(unit, 1) * (-1 if is_depth else 1)


def _areas(dataset: xr.Dataset, name: str, layout: cf.Layout, axes: dict[str, xr.Variable]) -> xr.Variable:
    """Each cell's area: as the file states it, or else from its edges. In square metres, on a map or the globe."""
    for measure in str(dataset[name].attrs.get("cell_measures", "")).split()[1::2]:
        if measure in dataset.variables:
            return dataset[measure].variable
    on_map = [axis for axis in "xy" if axis in axes]
    if on_map and all(axes[axis].ndim == 1 for axis in on_map) and len({axes[a].dims for a in on_map}) == len(on_map):
        areas = _widths(axes["x"])
        return areas * _widths(axes["y"]) if "y" in axes else areas
    east, north = (axes.get(axis) for axis in (("longitude", "latitude") if "longitude" in axes else "xy"))
    if east is None or north is None or len({*east.dims, *north.dims}) < 2:
        return xr.Variable((), 1.0)
    if east.ndim == north.ndim == 1:
        longitudes = _edges(dataset, layout.axes["longitude"], np.unwrap(east.values, period=360))
        latitudes = _edges(dataset, layout.axes["latitude"], north.values).clip(-90, 90)
        across = np.abs(np.diff(longitudes))[:, 0]
        across = np.radians(np.where(across > 180, 360 - across, across))
        up = np.abs(np.diff(np.sin(np.radians(latitudes))))[:, 0]
        return _EARTH_RADIUS**2 * xr.Variable(east.dims, across) * xr.Variable(north.dims, up)
    north = north.transpose(*east.dims)
    if min(east.shape) < 2:
        return xr.Variable((), 1.0)
    if "longitude" in axes:
        points = _EARTH_RADIUS * on_globe(east.values.astype(np.float64), north.values.astype(np.float64))
    else:
        points = np.stack([east.values, north.values, np.zeros(east.shape)], -1)
    return xr.Variable(east.dims, np.linalg.norm(np.cross(*np.gradient(points, axis=(0, 1))), axis=-1))


def _edges(dataset: xr.Dataset, name: str, centres: np.ndarray) -> np.ndarray:
    """(m, 2) the ends of each cell along one axis: its stated bounds, or else half way to its neighbours."""
    bounds = dataset[name].attrs.get("bounds")
    if bounds in dataset.variables and dataset[bounds].shape == (len(centres), 2):
        return dataset[bounds].values.astype(np.float64)
    if len(centres) == 1:
        return centres[:, None] + np.array([-0.5, 0.5])
    steps = np.diff(centres.astype(np.float64))
    return np.stack([centres - np.r_[steps[0], steps] / 2, centres + np.r_[steps, steps[-1]] / 2], 1)


def _widths(axis: xr.Variable) -> xr.Variable:
    return xr.Variable(axis.dims, np.abs(np.gradient(axis.values)) if axis.size > 1 else np.ones(axis.shape))
