"""The readings in one table, whichever way it is laid out, as a list of (time, station, values)."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.core.support.text import counted
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.options import WhichFieldError
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.times import looks_like_date, parse_times, read_times, time_columns

Component = int | str | None


@dataclass(frozen=True)
class Records:
    """m readings of f fields: (m,) times, (m,) stations, and (m, f) values with NaN for a gap."""

    times: np.ndarray
    stations: np.ndarray
    values: np.ndarray

    @staticmethod
    def of_grid(times: np.ndarray, stations: np.ndarray, values: np.ndarray) -> "Records":
        """From (t, s) values of one field."""
        return Records(times.repeat(len(stations)), np.tile(stations, len(times)), values.reshape(-1, 1))


def gather(parts: Sequence[Records], count: int, where: object, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The (t, count, f) values and their (t,) times, in order. Repeated readings give their mean."""
    times = np.unique(np.concatenate([np.unique(part.times) for part in parts]))
    shape = (len(times), count, parts[0].values.shape[1])
    instead = "Round the times, so that the stations share them."
    require(13 * float(np.prod(shape)), CPU, f"{len(times):,} times at {count:,} sites in {where}", instead)
    # Starting from a reading, and not from zero, keeps one that is repeated exactly as it was.
    values, totals, counts = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, np.int32)
    for part in parts:
        place, values_here = _places(part, times)
        values[place] = values_here
    for part in parts:
        place, values_here = _places(part, times)
        np.add.at(totals, place, values_here - values[place])
        np.add.at(counts, place, 1)
    if differing := int(np.count_nonzero(totals)):
        cases = counted(differing, "case")
        notes.append(warn(f"In {where}, a site and time repeat with different values ({cases}). Each takes the mean."))
        values += totals / np.maximum(counts, 1)
    return values, times


def match(labels: Collection[str], names: Sequence[str]) -> np.ndarray:
    """Each label's place among the names, or −1: as typed, or else in any letter case if only one fits."""
    exact, loose = {name: i for i, name in reversed(list(enumerate(names)))}, dict[str, int]()
    for name, i in exact.items():
        loose[name.casefold()] = -1 if name.casefold() in loose else i
    return np.array([exact.get(label, loose.get(label.casefold(), -1)) for label in labels], int)


def find(wanted: str, names: Sequence[str], table: Table, what: str) -> int:
    """The place of a heading or a parameter: as typed, or else in any letter case and without its unit."""
    if not (found := meant(wanted, names)):
        raise ReadError(f"{table.path} has no {what} {wanted!r}. It has: {listed(names, 30)}.")
    if len(found) > 1:
        raise ReadError(f"{table.path} has several columns that {wanted!r} could mean. Rename all but one.")
    return found[0]


def wide_columns(table: Table, names: Sequence[str]) -> tuple[np.ndarray | None, list[int]]:
    """The time of each row, if the table gives it, and the columns of readings. `names` are the stations'."""
    named = match(table.header, names) >= 0
    clock = [column for column in time_columns(table) if not named[column]]
    if not clock and not table.header[0]:
        clock = [0]
    unnamed = [i for i in table.others(clock) if table.is_numeric(i) or not (named.any() or any(table.cells[:, i]))]
    return read_times(table, clock) if clock else None, sorted({*unnamed, *np.flatnonzero(named).tolist()})


def dated_columns(table: Table, taken: Collection[int | None]) -> tuple[np.ndarray, list[int]] | None:
    """The times and the columns, if the table has a row for each station and a column for each date or year."""
    columns = [i for i in table.others(taken) if looks_like_date(table.header[i]) or table.header[i].isdecimal()]
    if len(columns) < 2 or time_columns(table):
        return None
    headings = np.array(table.header, object)[columns]
    return parse_times(headings, table.options.date_format, lambda _: f"The header of {table.path}"), columns


def long_values(
    table: Table, taken: Collection[int | None], fields: Sequence[str], component: Component
) -> tuple[dict[str, np.ndarray], list[int]]:
    """Each field's (rows,) values, and the columns that they came from. With no `fields`, the only one there is."""
    free, parameter = table.others(taken), table.role("field")
    if parameter is not None and not table.is_numeric(parameter):
        return _by_parameter(table, parameter, free, fields)
    groups = _vectors(table, free)
    if not fields:
        found = [name for name, columns in groups.items() if table.is_numeric(columns[0])] or list(groups)
        if len(found) > 1:
            raise WhichFieldError(f"{table.path} has several fields: {listed(found, 30)}.", found)
        if not found:
            raise table.lacks("column of values")
        fields = found
    choices = [*groups.items(), *((table.header[i], [i]) for i in free if [i] not in groups.values())]
    chosen = {field: choices[find(field, [name for name, _ in choices], table, "field")][1] for field in fields}
    values = components(
        {name: np.stack([table.numbers(i) for i in own], 1) for name, own in chosen.items()}, component, table.path
    )
    if "vtkValidPointMask" in table.header:
        # ParaView writes zeros where it sampled outside the mesh.
        outside = table.numbers(table.header.index("vtkValidPointMask")) == 0
        values = {name: np.where(outside, np.nan, column) for name, column in values.items()}
    return values, [column for own in chosen.values() for column in own]


def components(arrays: dict[str, np.ndarray], component: Component, where: object) -> dict[str, np.ndarray]:
    """Each (m, c) array as (m,): itself, its magnitude, or the component asked for, named as for a mesh."""
    widths = {name: array.shape[1] for name, array in arrays.items()}
    if component is None and max(widths.values()) == 1:
        return {name: array[:, 0] for name, array in arrays.items()}
    from sensorplace.io.meshes.fields import columns

    return {column.label: column.of(arrays[column.name]) for column in columns(widths, component, str(where))}


def _by_parameter(
    table: Table, parameter: int, free: list[int], fields: Sequence[str]
) -> tuple[dict[str, np.ndarray], list[int]]:
    columns = table.roles("value")[:1] or [i for i in free if table.is_numeric(i)]
    if len(columns) != 1:
        raise table.lacks(f"column named value, to go with {table.header[parameter]!r}")
    labels, values = table.texts(parameter), table.numbers(columns[0])
    # One parameter may be typed in several letter cases, unless the fields asked for differ in just that.
    same = str.casefold if len({field.casefold() for field in fields}) == len(fields) else str
    names = list({same(label): label for label in labels[::-1] if label}.values())[::-1]
    if not fields or list(fields) == [table.header[columns[0]]]:
        if len(names) > 1:
            raise WhichFieldError(f"{table.path} has several fields: {listed(names, 30)}.", names)
        return {(*fields, *names, "value")[0]: values}, columns
    own = {field: names[find(field, names, table, "field")] for field in fields}
    rows = {
        field: labels == name if (labels == field).any() else match(labels, [name]) == 0 for field, name in own.items()
    }
    return {field: np.where(mask, values, np.nan) for field, mask in rows.items()}, columns


def _vectors(table: Table, free: list[int]) -> dict[str, list[int]]:
    """The columns under each name, where U:0, U:1, U:2 or U_x, U_y, U_z are the one vector U."""
    groups: dict[str, list[int]] = {}
    for column in free:
        groups.setdefault(re.sub(r"(?<=.)[:_][\dxyzXYZ]$", "", table.header[column]), []).append(column)
    found: dict[str, list[int]] = {}
    for name, own in groups.items():
        ends = "".join(table.header[column][len(name) + 1 :].lower() or "?" for column in own)
        is_vector = len(own) > 1 and ends in ("012345678"[: len(own)], "xyz"[: len(own)])
        found |= {name: own} if is_vector else {table.header[column]: [column] for column in own}
    return found


def _places(part: Records, times: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    rows, fields = np.nonzero(~np.isnan(part.values) & (part.stations >= 0)[:, None])
    return (np.searchsorted(times, part.times[rows]), part.stations[rows], fields), part.values[rows, fields]
