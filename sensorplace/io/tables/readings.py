"""What installed sensors measured, in the order that a model expects."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_indices, to_numpy
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.cells import opening, read_text
from sensorplace.io.tables.headings import ROLES, meant
from sensorplace.io.tables.labels import sensor_names
from sensorplace.io.tables.layouts import Component, Records, components, gather, long_values, match, wide_columns
from sensorplace.io.tables.locating import labelled_rows
from sensorplace.io.tables.options import DETECT, TABLE_SUFFIXES, TableOptions, WhichFieldError, suffix_of
from sensorplace.io.tables.places import axis_columns, name_column
from sensorplace.io.tables.table import Table, listed, tables_of
from sensorplace.io.tables.times import read_times, time_columns

# OpenFOAM writes −1e300, or −1e37 in single precision, for a probe outside its mesh.
_NOT_FOUND = -1e36


def read_readings(
    path: str | os.PathLike[str],
    sites: Sites,
    sensors: Tensor,
    *,
    options: TableOptions = DETECT,
    layout: str | os.PathLike[str] | None = None,
    field: str | None = None,
    expected: str | None = None,
    component: Component = None,
) -> tuple[Tensor, Tensor]:
    """The (t, k) readings of the sensors, NaN where missing, and their (t,) times, on the sites' device.

    Args:
        path: a table with a column for each sensor, or in long form; or the output of OpenFOAM's probes.
        sensors: (k,) rows of `sites`. Each goes by its station's name, or else S1, S2 and so on; with several
            fields, NAME:FIELD.
        layout: the file that the sensors were located from, whose names they then go by.
        field: the column, parameter or sheet to read, where the sites name no fields.
        expected: the one to read by default, of several: the model's own.
        component: of a vector, in place of its magnitude.
    """
    path, device = Path(path).expanduser(), sites.points.device
    rows = as_indices(sensors, sites.count, "sensors", device)
    given = labelled_rows(Path(layout).expanduser(), sites, options) if layout else {}
    names = [
        given.get(row) or name for row, name in zip(rows.tolist(), sensor_names(sites, rows.tolist()), strict=True)
    ]
    fields = [sites.field_names[i] for i in sites.take(sites.field_numbers, rows).tolist()] if sites.fields else []
    if suffix_of(path) not in TABLE_SUFFIXES and (text := read_text(path, options)[0]).startswith("# Probe"):
        parts = [_probes(text, path, sites, rows, component)]
    else:
        parts = []
        for table in tables_of(path, options, list(dict.fromkeys(fields or filter(None, [field or expected])))):
            name = name_column(table, names)
            if name is not None and (match(table.texts(name), names) >= 0).any():
                parts += _long(table, name, names, fields or [field or ""] * len(names), expected, component)
            else:
                parts.append(_wide(table, names, fields, numbered=not (sites.names or any(given.values()))))
    values, times = gather(parts, len(rows), path, [])
    if (silent := np.isnan(values).all((0, 2))).all():
        raise ReadError(f"{path} has no reading of any of the sensors, {listed(names)}.")
    if silent.any():
        warn(f"{path} has no reading of {listed(dict.fromkeys(np.array(names, object)[silent]))}.")
    return torch.as_tensor(values[..., 0], device=device), torch.as_tensor(times, device=device)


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
    clock, labels = time_columns(table), table.texts(name)
    taken = [name, *clock, *axis_columns(table).values(), *table.roles("name", "weight")]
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


def _probes(text: str, path: Path, sites: Sites, sensors: Tensor, component: Component) -> Records:
    """OpenFOAM's probes, matched to the sensors by where they are. The file is named after its field."""
    with opening(path):
        points = np.array([line.split() for line in re.findall(r"(?m)^# Probe \d+ \((.*?)\)", text)], np.float64)
        lines = re.sub(r"(?m)^#.*|[()]", " ", text).strip().splitlines()
        if not lines or not text.endswith("\n"):
            raise ValueError("it ends before its last time does")
        table = np.loadtxt(lines, ndmin=2)
        raw = table[:, 1:].reshape(len(table) * len(points), -1)
    raw = np.where(raw < _NOT_FOUND, np.nan, raw)
    columns = components({path.name: raw}, component, path)
    places = to_numpy(sites.take(sites.points, sensors))
    at = to_numpy(sites.take(sites.points, snap(sites, points[:, : places.shape[1]], np.inf, str)))
    same = (places[:, None] == at).all(2)
    if not same.any(1).all() and len(points) == len(sensors):
        warn(f"The probes in {path} are not all at the sensors' sites, so they are taken in order.")
        same = np.eye(len(points), dtype=bool)
    wanted = [next(iter(columns))] * len(sensors)
    if sites.fields:
        columns |= components({path.name: raw}, "all", path)
        wanted = [sites.field_names[number] for number in sites.take(sites.field_numbers, sensors).tolist()]
    found = np.flatnonzero(same.any(1) & np.isin(wanted, list(columns)))
    values = np.array([columns[wanted[i]].reshape(len(table), -1)[:, same[i].argmax()] for i in found])
    return Records.of_grid(table[:, 0], found, values.reshape(len(found), len(table)).T)
