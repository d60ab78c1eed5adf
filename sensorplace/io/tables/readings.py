"""What installed sensors measured, in the order that a model expects."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_indices
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.coordinates import axis_columns
from sensorplace.io.tables.gathering import Records, gather
from sensorplace.io.tables.headings import ROLES, meant
from sensorplace.io.tables.labels import sensor_names
from sensorplace.io.tables.layouts import wide_columns
from sensorplace.io.tables.locating import labelled_rows
from sensorplace.io.tables.options import DETECT, TableOptions, WhichFieldError, is_dataset, is_in_memory, name_of
from sensorplace.io.tables.places import as_source
from sensorplace.io.tables.probe_readings import read_probes
from sensorplace.io.tables.probes import holds_probes
from sensorplace.io.tables.stations import match, name_column
from sensorplace.io.tables.table import Table, listed, tables_of
from sensorplace.io.tables.time_columns import time_columns, time_zone_columns
from sensorplace.io.tables.times import read_times
from sensorplace.io.tables.values import Component, long_values


def read_readings(
    source: Any,
    sites: Sites,
    sensors: Tensor,
    *,
    options: TableOptions = DETECT,
    layout: Any = None,
    field: str | None = None,
    expected: str | None = None,
    component: Component = None,
    time_range: tuple[Any, Any] | None = None,
    stride: int = 1,
) -> tuple[Tensor, Tensor]:
    """The (t, k) readings of the sensors, NaN where missing, and their (t,) times, on the sites' device.

    Args:
        source: a table or a DataFrame with a column for each sensor, or in long form; or the output of OpenFOAM's
            probes, as one file, as their folder or as the whole case.
        sensors: (k,) rows of `sites`. Each goes by its station's name, or else S1, S2 and so on; with several
            fields, NAME:FIELD.
        layout: the file that the sensors were located from, whose names they then go by.
        field: the column, parameter or sheet to read, where the sites name no fields.
        expected: the one to read by default, of several: the model's own.
        component: of a vector, in place of its magnitude.
        time_range, stride: the times to keep, as for `read`.
    """
    source = as_source(source)
    path = name_of(source)
    if is_dataset(source) or not (isinstance(source, Path) or is_in_memory(source)):
        raise ReadError(f"{path} is no table. Give the readings as one, with a column for each sensor.")
    device = sites.points.device
    rows = as_indices(sensors, sites.count, "sensors", device)
    given = {} if layout is None else labelled_rows(as_source(layout), sites, options)
    own_names = sensor_names(sites, rows.tolist())
    names = [given.get(row) or name for row, name in zip(rows.tolist(), own_names, strict=True)]
    fields = [sites.field_names[i] for i in sites.take(sites.field_numbers, rows).tolist()] if sites.fields else []
    timed = True
    if isinstance(source, Path) and (path.is_dir() or holds_probes(path)):
        parts = read_probes(path, sites, rows, fields or [field or expected or ""] * len(names), component)
    else:
        parts = []
        numbered = not (sites.names or any(given.values()))
        for table in tables_of(source, options, list(dict.fromkeys(fields or filter(None, [field or expected])))):
            timed &= bool(time_columns(table)) or not table.header[0]
            used = _names_in(table, names) if numbered else names
            name = name_column(table, used)
            if name is not None and (match(table.texts(name), used) >= 0).any():
                parts += _long(table, name, used, fields or [field or ""] * len(names), expected, component)
            else:
                parts.append(_wide(table, used, fields, numbered))
    values, times = gather(parts, len(rows), path, [], options=options, timed=timed)
    if time_range is not None or stride != 1:
        from sensorplace.io.meshes.selection import Selection

        kept = Selection.of(time_range, stride, last=False).choose(times, str(path))
        values = values[kept]
        times = times[kept]
    silent = np.isnan(values).all((0, 2))
    if silent.all():
        raise ReadError(f"{path} has no reading of any of the sensors, {listed(names)}.")
    if silent.any():
        warn(f"{path} has no reading of {listed(dict.fromkeys(np.array(names, object)[silent]))}.")
    return torch.as_tensor(values[..., 0], device=device), torch.as_tensor(times, device=device)


def _names_in(table: Table, names: list[str]) -> list[str]:
    """The sensors' numbered names, or a number for each gauge if the table counts past the instruments.

    Release 0.1.0 called the three components of one anemometer S1, S2 and S3.
    """
    by_gauge = [f"S{number}" for number in range(1, len(names) + 1)]
    beyond = [name for name in by_gauge if name not in names]
    if not beyond:
        return names
    column = name_column(table, by_gauge)
    labels = [re.split(r"[:_. ]", heading)[0] for heading in table.header]
    if column is not None:
        labels += list(set(table.texts(column)))
    return by_gauge if (match(labels, beyond) >= 0).any() else names


def _wide(table: Table, names: Sequence[str], fields: Sequence[str], numbered: bool) -> Records:
    # Each sensor under each of its spellings. A bare name serves in a table that is named after the sensor's field,
    # or else where no other sensor has it.
    bare = meant(table.title, fields) or [i for i, name in enumerate(names) if names.count(name) == 1]
    spellings = {names[i]: i for i in bare}
    spellings |= {f"{names[i]}{mark}{field}": i for i, field in enumerate(fields) for mark in ":_. "}
    if table.has_numbers_for_header() and not (match(table.header, list(spellings)) >= 0).any():
        raise ReadError(f"{table.path} needs a header with the sensors' names: {listed(names)}.")
    times, columns = wide_columns(table, list(spellings))
    headings = np.array(table.header, object)[columns]
    sensors = np.array([*spellings.values(), -1])[match(headings, list(spellings))]
    strangers = headings[sensors < 0].tolist()
    if len(strangers) == len(columns) == len(names) and (match(strangers, names) < 0).all():
        table.warn(f"names none of the sensors, so its columns are taken in order, as {listed(names)}.")
        sensors = np.arange(len(names))
    elif len(strangers) == len(columns) or (numbered and any(re.fullmatch(r"S\d+", name) for name in strangers)):
        raise ReadError(f"{table.path} has the columns {listed(headings)}, but the sensors are {listed(names)}.")
    elif strangers:
        table.warn(f"has columns that are no sensor's, and are left out: {listed(strangers, 5)}.")
    values = np.stack([table.numbers(column) for column in np.array(columns)[sensors >= 0]], 1)
    return Records.of_grid(np.arange(float(len(table))) if times is None else times, sensors[sensors >= 0], values)


def _long(
    table: Table, name: int, names: Sequence[str], fields: Sequence[str], expected: str | None, component: Component
) -> list[Records]:
    clock = time_columns(table)
    labels = table.texts(name)
    taken = [name, *clock, *time_zone_columns(table), *axis_columns(table).values(), *table.roles("name", "weight")]
    times = read_times(table, clock) if clock else np.zeros(len(table))
    if strangers := dict.fromkeys(labels[match(labels, names) < 0]):
        table.warn(f"has rows that are no sensor's, and are left out: {listed(strangers, 5)}.")
    parts = []
    for field in dict.fromkeys(fields):
        own = [i for i, other in enumerate(fields) if other == field]
        if field:
            values = next(iter(long_values(table, taken, [field], component)[0].values()))
        else:
            values = _unasked(table, taken, expected, component)
        parts.append(Records(times, np.array([*own, -1])[match(labels, [names[i] for i in own])], values[:, None]))
    return parts


def _unasked(table: Table, taken: Sequence[int], expected: str | None, component: Component) -> np.ndarray:
    """(rows,) the table's only field, or the expected one of several."""
    try:
        found = long_values(table, taken, [], component)[0]
    except WhichFieldError as error:
        if not (expected and meant(expected, error.names)):
            raise
        found = long_values(table, taken, [expected], component)[0]
    label, values = next(iter(found.items()))
    if expected and not meant(label, [expected, *ROLES["value"]]):
        table.warn(f"holds {label!r}, which is taken for the model's {expected!r}.")
    return values
