"""From local time to UTC, where a heading or a column says what the zone is."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables import dates
from sensorplace.io.tables.headings import has_word, hints_at
from sensorplace.io.tables.table import Table, listed

_UTC = r"\w*(?:utc|gmt)|(?:date|time)*(?:utc|gmt)\w*|ut|z|zulu|universal"
_ENDS_IN_UTC = re.compile(r"\d ?(?:z|utc|gmt)$", re.IGNORECASE)
_OFFSET = re.compile(r"[-+−]?[\d:.]+")
_OF_TIME = r"utc|gmt|tz|time|timezone"
_LOCAL = r"\w*local\w*|lst|lt"
_NAMED = r"[A-Z]\w+(?:/[-+\w]+)+"
# Every zone is a whole number of these seconds from UTC.
QUARTER_HOUR = 900


def says_utc(heading: str) -> bool:
    """Whether a heading such as "Date GMT" or "dateutc" speaks of UTC."""
    return has_word(heading, _UTC)


def zone_column(table: Table) -> int | None:
    """The column of each row's zone: an abbreviation, an offset, or a name such as Europe/London."""
    given = table.given("zone")
    if given is not None:
        return given[0] if given else None
    hinted = table.hinted("zone")
    texts = [i for i in table.others([*table.spoken_for, *table.roles("name")]) if not table.is_numeric(i)]
    zones = next((column for column in (*hinted, *texts) if _holds_zones(table, column)), None)
    if zones is None or not _holds_offsets(table, zones):
        return zones
    # Where another column says that the times are in UTC, the offsets only describe the stations.
    return next((column for column in texts if _declares_utc(table, column)), zones)


def in_utc(table: Table, times: np.ndarray, used: list[int]) -> np.ndarray:
    """The times that were read from the columns `used`, moved to UTC unless their cells had a zone of their own."""
    if any(states_zone(table, column) for column in used):
        return times
    for column in reversed(used):
        if (zone := _zone_over(table, column)) is not None:
            return _from_local(times, zone)
    if any(says_utc(_with_unit(table, column)) for column in used):
        return times
    zones = zone_column(table)
    if zones is None:
        table.lacks_zone = True
        _warn_of_unknown_zones(table)
        return times
    table.choose("zone", zones)
    codes, names = table.columns[zones].distinct
    moved = times.copy()
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        zone = _zone(name)
        if zone is None:
            raise ReadError(f"{table.at(rows[0])}: {name!r} is not a time zone. To use none, give --column zone=.")
        moved[rows] = _from_local(times[rows], zone)
    is_settled = table.given("zone") is not None or any(has_word(table.header[i], _LOCAL) for i in used)
    if _holds_offsets(table, zones) and not is_settled and (moved != times).any():
        table.warn(
            f"has offsets under {table.header[zones]!r}, so its times are taken as local. If they are in UTC, give "
            "--column zone= or columns={'zone': None}."
        )
    return moved


def states_zone(table: Table, column: int) -> bool:
    """Whether the column's cells are instants, whatever zone the station is in."""
    cells = table.columns[column]
    if cells.has_dates:
        return cells.cells.type.tz is not None
    if cells.is_numeric:
        # Seconds since 1970 are in UTC by definition.
        first = cells.sample[0]
        is_spelled = dates.is_compact_date(first) or dates.is_ordinal_date(first)
        return len(first.partition(".")[0]) >= 9 and not is_spelled
    if any(map(_ENDS_IN_UTC.search, cells.sample)):
        return True
    return any(offset is not None for _, offset in dates.split_zones(cells.sample))


def _holds_offsets(table: Table, column: int) -> bool:
    """Whether a column of zones has bare offsets, which agencies give beside UTC as well as beside local times."""
    return all(map(_OFFSET.fullmatch, table.columns[column].sample))


def _declares_utc(table: Table, column: int) -> bool:
    is_about_time = hints_at(table.header[column], "time") or hints_at(table.header[column], "zone")
    return is_about_time and table.columns[column].sample in (["UTC"], ["GMT"], ["Z"])


def _with_unit(table: Table, column: int) -> str:
    """A column's heading, and what the row of units has under it."""
    return f"{table.header[column]} {table.sheet.units.get(column, '')}".strip()


def _holds_zones(table: Table, column: int) -> bool:
    heading = table.header[column]
    sample = table.columns[column].sample
    if not sample or any(_zone(cell) is None for cell in sample):
        return False
    if has_word(heading, _OF_TIME):
        return True
    # Under any other heading, a number may be another kind of zone or offset, and WEST or WET a word.
    if table.is_numeric(column) or {"WEST", "WET", "UT", "Z"}.issuperset(sample):
        return False
    before = table.columns[column - 1].sample[:1] if column else []
    follows_times = any(dates.is_date(cell) or dates.is_clock(cell) for cell in before)
    return follows_times or has_word(heading, r"\w*zone|offset") or all("/" in cell for cell in sample)


def _warn_of_unknown_zones(table: Table) -> None:
    for column in table.hinted("zone") if table.given("zone") is None else ():
        sample = table.columns[column].sample
        if sample and has_word(table.header[column], _OF_TIME):
            table.warn(
                f"has the zones {listed(sample, 4)} under {table.header[column]!r}, which are not all known, so its "
                "times are taken as UTC. Write each zone as an offset, such as +05:30."
            )


def _zone_over(table: Table, column: int) -> float | ZoneInfo | None:
    """The zone in a column's heading, or in the row of units under it."""
    heading = _with_unit(table, column)
    if (offset := dates.offset_in_heading(heading)) is not None:
        return offset
    zones = (_zone(name) for name in re.findall(_NAMED, heading))
    return next((zone for zone in zones if zone is not None), None)


def _zone(text: str) -> float | ZoneInfo | None:
    """A fixed offset in seconds, or a zone with its rules."""
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", text):
        return dates.HOUR * float(text) if abs(float(text)) * dates.HOUR <= dates.FURTHEST else None
    # As hours and minutes, 3600 and 19800 are no offsets. They are seconds.
    if re.fullmatch(r"[-+]?[1-9]\d{3,4}", text) and abs(int(text)) > 1400 and int(text) % QUARTER_HOUR == 0:
        return float(text) if abs(int(text)) <= dates.FURTHEST else None
    if (offset := dates.offset_of(text)) is not None:
        return offset
    try:
        return ZoneInfo(text) if re.fullmatch(_NAMED, text) else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _from_local(times: np.ndarray, zone: float | ZoneInfo) -> np.ndarray:
    """Of the hour that comes twice in autumn, the first is meant."""
    if not isinstance(zone, ZoneInfo):
        return times - zone
    import pandas as pd

    local = pd.to_datetime(times, unit="s")
    zoned = local.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
    return dates.since_1970(zoned.tz_convert(None).to_numpy())
