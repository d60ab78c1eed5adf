"""From local time to UTC, where a heading or a column says what the zone is."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables import dates
from sensorplace.io.tables.headings import has_word, plain
from sensorplace.io.tables.table import Table

# No zone is further from UTC, in hours.
_FURTHEST = 14


def zone_column(table: Table) -> int | None:
    """The column of each row's zone: an abbreviation, an offset, or a name such as Europe/London."""
    given = table.given("zone")
    if given is not None:
        return given[0] if given else None
    for column in table.hinted("zone"):
        heading = table.header[column]
        sample = table.columns[column].sample
        # A zone or an offset that is a plain number may be any other kind.
        is_about_time = has_word(heading, "utc|gmt|tz|time|timezone") or not table.is_numeric(column)
        if sample and is_about_time and plain(heading) != "zone" and all(_zone(cell) is not None for cell in sample):
            return column
    return None


def in_utc(table: Table, times: np.ndarray, used: list[int]) -> np.ndarray:
    """The times that were read from the columns `used`, moved to UTC unless their cells had a zone of their own."""
    if any(_states_zone(table, column) for column in used):
        return times
    for column in reversed(used):
        if (offset := dates.offset_in_heading(table.header[column])) is not None:
            return times - offset
    zones = zone_column(table)
    if zones is None or any(has_word(table.header[column], "utc|gmt") for column in used):
        return times
    table.choose("zone", zones)
    codes, names = table.columns[zones].distinct
    moved = times.copy()
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        zone = _zone(name)
        if zone is None:
            raise ReadError(f"{table.at(rows[0])}: {name!r} is not a time zone. To use none, give --column zone=.")
        moved[rows] = _from_local(times[rows], zone) if isinstance(zone, ZoneInfo) else times[rows] - zone
    return moved


def _states_zone(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if cells.has_dates:
        return cells.cells.type.tz is not None
    if cells.is_numeric:
        # Seconds since 1970 are in UTC by definition.
        return len(cells.sample[0]) >= 9 and not dates.is_compact_date(cells.sample[0])
    return any(dates.split_zone(cell)[1] is not None for cell in cells.sample[:1])


def _zone(text: str) -> float | ZoneInfo | None:
    """A fixed offset in seconds, or a zone with its rules."""
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", text):
        return dates.HOUR * float(text) if abs(float(text)) <= _FURTHEST else None
    if (offset := dates.offset_of(text)) is not None:
        return offset
    try:
        return ZoneInfo(text) if re.fullmatch(r"[A-Z]\w+(/[-+\w]+)+", text) else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _from_local(times: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """Of the hour that comes twice in autumn, the first is meant."""
    import pandas as pd

    local = pd.to_datetime(times, unit="s")
    zoned = local.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
    return dates.since_1970(zoned.tz_convert(None).to_numpy())
