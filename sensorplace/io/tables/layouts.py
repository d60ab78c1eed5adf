"""Tables with a column for each station, for each time, or for each hour of a day or month of a year."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sensorplace.io.tables.dates import HOUR, full_year, is_date, month_number, since_1970
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.options import WhichFieldError
from sensorplace.io.tables.quality import Quality
from sensorplace.io.tables.stations import match
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.time_columns import date_parts, time_columns, time_zone_columns
from sensorplace.io.tables.times import heading_times, read_times
from sensorplace.io.tables.units import split_unit
from sensorplace.io.tables.values import find

# COMSOL's "T (K) @ t=0.5". In a sweep, a parameter takes the place of the time.
_AT_TIME = re.compile(r"(.+?) @ (?:\d+: )?([^\s=]+=([^\s,]+).*)")
_HOUR = re.compile(r"(?:h|hr|hour|hora)?[ _]?(\d\d?)(?::?00(?::00)?)? ?(?:h|時|时)?(?://.*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Dated:
    """A column that holds one time's values, and the field and the unit that its heading names, or ""."""

    time: float
    field: str = ""
    unit: str = ""


def wide_columns(table: Table, names: Sequence[str]) -> tuple[np.ndarray | None, list[int]]:
    """The time of each row, if the table gives it, and the columns of readings. `names` are the stations'."""
    named = np.flatnonzero(match(table.header, names) >= 0).tolist()
    clock = [column for column in time_columns(table) if column not in named]
    # A DataFrame's index of whole numbers is the time, as it would be in its file, unless it repeats.
    is_index = table.header[0] == "unnamed" and table.columns[0].count == len(table)
    if not clock and (not table.header[0] or is_index):
        clock = [0]
    taken = [*clock, *time_zone_columns(table), *table.spoken_for]
    others = table.others([*taken, *named, *Quality(table, [*taken, *named]).columns])
    # Beside named columns, an empty one is nobody's.
    unnamed = [i for i in others if table.is_numeric(i) or not (named or table.columns[i].sample)]
    return read_times(table, clock) if clock else None, sorted([*unnamed, *named])


def dated_columns(table: Table, taken: Collection[int | None]) -> dict[int, Dated]:
    """The columns of a table that has a row for each place and a column for each time. Of any other, none."""
    free = table.others(taken)
    if stated := {i: found for i in free if (found := _AT_TIME.fullmatch(table.header[i]))}:
        cases = list(dict.fromkeys(found[2] for found in stated.values()))
        times = dict(zip(cases, _times_of_cases(table, cases), strict=True))
        return {i: Dated(times[found[2]], *split_unit(found[1])) for i, found in stated.items()}
    columns = [i for i in free if is_date(table.header[i]) or table.header[i].isdecimal()]
    if len(columns) < 2 or table.roles("date", "time", "year"):
        return {}
    return dict(zip(columns, map(Dated, heading_times(table, [table.header[i] for i in columns])), strict=True))


def _times_of_cases(table: Table, cases: list[str]) -> list[float]:
    """The value in each case, such as "t=0.5, U=2", of the one parameter that varies. Failing that, their numbers."""
    settings = [re.findall(r"=([^,;]+)", case) for case in cases]
    varying = [values for values in zip(*settings, strict=False) if len(set(values)) > 1 or len(cases) == 1]
    if len(varying) == 1:
        with suppress(ValueError):
            return list(map(float, varying[0]))
    if len(cases) > 1:
        table.warn(f"has the cases {listed(cases, 3)}, which are read as one series at the times 0, 1, 2 and so on.")
    return list(map(float, range(len(cases))))


def _hour_columns(table: Table, taken: Collection[int | None]) -> dict[int, float]:
    """The seconds after midnight of each column, where a row is a day and has a column for each of its hours."""
    by_style: dict[str, dict[int, float]] = {}
    for column in table.others(taken):
        if found := _HOUR.fullmatch(table.header[column]):
            style = re.sub(r"\d", "", found[0])
            by_style.setdefault(style, {})[column] = HOUR * float(found[1])
    for hours in by_style.values():
        if len(set(hours.values())) == len(hours) == 24 and max(hours.values()) <= 24 * HOUR:
            return hours
    return {}


def _month_columns(table: Table, taken: Collection[int | None]) -> dict[int, int]:
    """The month of each column, from 1 to 12, where a row is a year and has a column for each of its months."""
    months = {column: month for column in table.others(taken) if (month := month_number(table.header[column]))}
    return months if sorted(months.values()) == list(range(1, 13)) else {}


def unfolded(table: Table, clock: list[int], taken: Collection[int | None]) -> tuple[Table, np.ndarray] | None:
    """A table with a column for each hour or month as one with a row for each, and the times of those rows."""
    if hours := _hour_columns(table, taken):
        columns = list(hours)
        times = np.array(list(hours.values()))[:, None] + read_times(table, clock)
    elif (months := _month_columns(table, taken)) and list(date_parts(table, ())) == ["year"] and len(clock) == 1:
        columns = list(months)
        years = full_year(read_times(table, clock).astype(int))
        counts = 12 * (years - 1970) + np.array(list(months.values()))[:, None] - 1
        times = since_1970(counts.astype("datetime64[M]"))
    else:
        return None
    quality = Quality(table, [*taken, *columns], readings=columns)
    melted = table.melted(columns, [quality.own_flag(column) for column in columns])
    melted.chosen["time"].append("the headings")
    return melted, times.ravel()


def chosen_fields(table: Table, held: Sequence[str], asked: Sequence[str]) -> dict[str, str]:
    """Of the fields that the headings of a table name, each that is wanted, and the label that it goes by."""
    held = list(dict.fromkeys(held))
    if not asked:
        if len(held) > 1:
            raise WhichFieldError(f"{table.path} has several fields: {listed(held, 30)}.", held)
        return {held[0]: held[0]}
    found = [field for field in asked if meant(field, held)] or asked[:1]
    return {held[find(field, held, table, "field")]: field for field in found}
