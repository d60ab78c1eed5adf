"""Station series in NetCDF or xarray, as long tables, so that the rules for tables hold for them too."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from sensorplace.errors import ReadError
from sensorplace.io.tables import cf
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.options import TableOptions, name_of
from sensorplace.io.tables.packing import require_memory
from sensorplace.io.tables.sheet import Sheet
from sensorplace.io.tables.table import Table, listed


def station_tables(source: Any, options: TableOptions, fields: Sequence[str]) -> Iterator[Table]:
    """A table for each field, with a row for each station and time. Ragged and incomplete arrays are read too."""
    path = name_of(source)
    with cf.opened(source) as dataset:
        held = cf.held_fields(dataset)
        if cf.has_variable_for_each_station(dataset, options):
            chosen = dict(zip(held, held, strict=True))
        else:
            chosen = cf.chosen_fields(dataset, fields, path)
        # The fields that were asked for may be labels along one of the dimensions.
        if not chosen and len(held) > 1:
            raise ReadError(f"{path} has no field {fields[0]!r}. It has: {listed(held, 30)}.")
        tables = [_table(dataset, chosen or {held[0]: held[0]}, source, options)]
    yield from tables


def places_table(source: Any, options: TableOptions) -> Table:
    """A row for each station or cell, with all that does not change with time."""
    with cf.opened(source) as dataset:
        names = [str(name) for name in dataset.variables if dataset[name].ndim]
        if not names:
            raise ReadError(f"{name_of(source)} has no places.")
        largest = max(names, key=lambda name: dataset[name].size)
        dataset = dataset.assign(places=xr.zeros_like(dataset[largest], float).drop_attrs())
        layout = cf.layout_of(dataset, "places", options)
        dims = list(dict.fromkeys(dim for name in layout.axes.values() for dim in dataset[name].dims))
        sheet = _sheet(dataset, {dim: dataset.sizes[dim] for dim in dims}, {}, layout, ["places", layout.time])
    return Table(sheet, name_of(source), _without_roles(options), files=_files(source))


def _table(dataset: xr.Dataset, chosen: dict[str, str], source: Any, options: TableOptions) -> Table:
    path = name_of(source)
    notes: list[str] = []
    first = next(iter(chosen.values()))
    dataset = cf.at_level(dataset, cf.layout_of(dataset, first, options), options.level, path, notes)
    layout = cf.layout_of(dataset, first, options)
    array = dataset[first]
    require_memory(array.size * (len(chosen) + 5), path)
    sizes = dict(array.sizes)
    sheet = _sheet(
        dataset, sizes, cf.instances(dataset, array), layout, [*cf.held_fields(dataset), *chosen.values(), layout.time]
    )
    is_timed = np.ones(array.size, bool)
    if layout.time:
        times = cf.seconds_of(dataset[layout.time], path, notes).ravel()[_rows(dataset[layout.time], sizes, {})]
        is_timed = ~np.isnan(times)
        sheet.header.append("time")
        sheet.columns.append(Column(pa.array(times)))
    for label, name in chosen.items():
        if set(dataset[name].dims) != set(array.dims):
            raise ReadError(f"In {path}, {name!r} and {first!r} have different dimensions, so read them apart.")
        sheet.units[len(sheet.header)] = str(dataset[name].attrs.get("units", ""))
        sheet.header.append(label)
        values = cf.masked_values(dataset, dataset[name].transpose(*array.dims), path, notes)
        sheet.columns.append(Column(pa.array(values.ravel())))
    if not layout.axes and not layout.names and array.ndim == 2 and len(chosen) == 1 and layout.time in array.dims:
        sheet = _unnamed_wide(sheet, array, str(layout.time))
    elif not is_timed.all():
        # An incomplete array is padded with entries that have no time.
        sheet.columns[:] = [column.take(np.flatnonzero(is_timed)) for column in sheet.columns]
    table = Table(sheet, path, replace(_without_roles(options), columns={"value": list(chosen)}), files=_files(source))
    table.notes += notes
    return table


def _sheet(
    dataset: xr.Dataset, sizes: dict[Any, int], ragged: dict[str, np.ndarray], layout: cf.Layout, skipped: list[Any]
) -> Sheet:
    """A row for each entry of an array of these sizes, and a column for each variable that has a value there."""
    headings = {name: axis for axis, name in layout.axes.items()}
    if layout.names:
        headings[layout.names] = "station"
    sheet = Sheet(header=[], columns=[])
    for name in dict.fromkeys([*headings, *map(str, dataset.variables)]):
        variable = dataset[name]
        is_spare = name not in headings and (name in (*headings.values(), "z", "time") or not variable.ndim)
        is_index = {"sample_dimension", "instance_dimension", "flag_meanings"} & variable.attrs.keys()
        if name in skipped or is_spare or is_index or not {*sizes, *ragged}.issuperset(variable.dims):
            continue
        sheet.header.append(headings.get(name, name))
        sheet.columns.append(_column(variable.values.ravel()).take(_rows(variable, sizes, ragged)))
    return sheet


def _rows(variable: xr.DataArray, sizes: dict[Any, int], ragged: dict[str, np.ndarray]) -> np.ndarray:
    """For each entry of an array of these sizes, the flat place of the variable's value there."""
    if variable.ndim == 1 and variable.dims[0] in ragged:
        return ragged[str(variable.dims[0])]
    places = xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))
    return places.set_dims(sizes).values.ravel()


def _column(values: np.ndarray) -> Column:
    if values.dtype.kind in "fiu":
        return Column(pa.array(values.astype(values.dtype.newbyteorder("="))))
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in values)
    return Column.of([text.strip() for text in texts])


def _unnamed_wide(sheet: Sheet, array: xr.DataArray, time: str) -> Sheet:
    """Stations with neither names nor places are columns, which the sites take in order. So are labelled ones."""
    across = next(dim for dim in array.dims if dim != time)
    places = np.arange(array.size).reshape(array.shape)
    places = places if array.dims[0] == time else places.T
    times, values = sheet.columns[-2:]
    return Sheet(
        header=["time", *_column(array[across].values).distinct[1]],
        columns=[times.take(places[:, 0]), *map(values.take, places.T)],
        units=dict.fromkeys(range(1, 1 + places.shape[1]), str(array.attrs.get("units", ""))),
    )


def _without_roles(options: TableOptions) -> TableOptions:
    """The roles that the user gave have been used to name the columns."""
    return replace(options, columns=None)


def _files(source: Any) -> list[Path]:
    return [source] if isinstance(source, Path) else []
