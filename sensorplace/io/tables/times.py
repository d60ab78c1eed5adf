"""Which of a table's columns tell the time, and the time of each row."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from sensorplace.errors import ReadError
from sensorplace.io.tables import dates
from sensorplace.io.tables.column import Column, first_rows, groups
from sensorplace.io.tables.dates import DAY, HOUR
from sensorplace.io.tables.headings import has_word, hints_at, plain, words
from sensorplace.io.tables.table import Table
from sensorplace.io.tables.zones import in_utc, zone_column

# Each part of a date: its headings as `plain` gives them, and its greatest value. The first MM is the month.
_PARTS = {
    "year": (r"year|yr|yy|yyyy|jahr|jaar|a[nñ]+o|ann[ée]e", 2299),
    "month": (r"month|mon?|mm|mth|monat|maand|mes|mese|mois", 12),
    "day": (
        r"day|dy|dd|dayofmonth|tag|dag|d[ií]a|giorno|jour|doy|[jy]day|jd|dayofyear|julian\w*|(day|ordinal)\w+",
        366,
    ),
    "hour": (r"(start)?(hour|hr|hh|hhmm|hrmn|stunde|uur|hora|ora|heure)(minute|ofday|ending|utc|gmt|lst|local)?", 2400),
    "minute": (r"minutes?|min|mn|mm|mi", 59),
    "second": (r"seconds?|sec|ss", 60),
}
_FOLLOWS = {"month": "year", "day": "year", "hour": "day", "minute": "hour", "second": "minute"}
_CYCLES = {
    "month": [range(1, 13)],
    "day": [range(1, last + 1) for last in (28, 29, 30, 31, 365, 366)],
    "hour": [range(24), range(1, 25)],
}
# Dates about the record or the station, and times that are not when the reading was taken.
_ASIDE = (
    r"chang\w*|updat\w*|modif\w*|creat\w*|insert\w*|retriev\w*|receiv\w*|upload\w*|publi\w*|result|analy\w*|last|first"
    r"|open\w*|clos\w*|install\w*|max\w*|min|minimum|peak|gust|sun\w+|duration|averaging|interval|offset|zone|travel"
)
_END = r"end\w*|stop|to|until|fin|bis"
_UTC = r"utc|gmt|ut|z"
_EXCEL_1970 = 25_569
# As a spreadsheet's days since 1900, these are the years 1941 to 2119.
_EXCEL_DAYS = (15_000, 80_000)
# As seconds since 1970, these are the years 1995 to 2046.
_EPOCH_SECONDS = (8e8, 2.4e9)


def time_columns(table: Table) -> list[int]:
    """Every column that is about time, by its heading or by its cells. `read_times` chooses among them."""
    given = table.given("time")
    if given == []:
        return []
    taken = table.spoken_for.union(table.roles("name"))
    free = [i for i in range(len(table.header)) if i not in taken]
    by_cells = [i for i in free if _holds_dates(table, i) or (_holds_clocks(table, i) and not _is_aside(table, i))]
    # A surveyor's datum is no date.
    headed = [i for i in table.roles("date", "time") if plain(table.header[i]) != "datum" or _has_digits(table, i)]
    columns = [*(given or ()), *headed, *by_cells]
    columns += [i for i in free if i - 1 in columns and _holds_clock_digits(table, i)]
    columns += _parts(table, dated=columns).values()
    if not columns:
        columns = [i for i in free if table.header[i] == "t"][:1] or [i for i in free if _counts_time(table, i)][:1]
    return list(dict.fromkeys(columns))


def time_zone_columns(table: Table) -> list[int]:
    """The column that gives each row's time zone, if there is one."""
    zone = zone_column(table)
    return [] if zone is None else [zone]


def read_times(table: Table, columns: list[int]) -> np.ndarray:
    """(rows,) the time of each row: dates in seconds since 1970 in UTC, and plain numbers as they are."""
    parts = {part: i for part, i in _parts(table, dated=columns).items() if i in columns}
    if given := table.given("time"):
        parts = {part: i for part, i in parts.items() if i in given or i in table.spoken_for}
        columns = given
        parts |= _unnamed_parts(table, [i for i in given if i not in parts.values()], parts)
    rest = [i for i in columns if i not in parts.values()]
    clocks = [i for i in rest if _holds_clocks(table, i)]
    dated = [i for i in rest if i not in clocks and _is_for_dates(table, i)]
    counters = [i for i in rest if i not in clocks + dated]
    has_calendar = "year" in parts and len(parts) + len(clocks) > 1
    if has_calendar and all(_is_aside(table, i) for i in dated):
        used = [parts[part] for part in ("year", "month", "day") if part in parts]
        times = _from_calendar(table, parts)
    elif dated:
        used = [max(dated, key=lambda i: _merit(table, i, [*clocks, *counters]))]
        times = _dates(table, used[0])
    elif clocks and "day" in parts and not counters:
        used = [parts["day"]]
        times = DAY * table.numbers(used[0], gaps=False)
    else:
        return _undated(table, [*clocks, *counters], parts)
    if not _any_time_of_day(times):
        times = times + _time_of_day(table, used, clocks, counters, parts)
    table.choose("time", *used)
    return in_utc(table, times, used) if _any_time_of_day(times) or len(used) > 1 else times


def heading_times(table: Table, headings: list[str]) -> np.ndarray:
    """The times that some headings are, whether dates or numbers."""
    column = Column.of(headings)
    are_dates = table.options.date_format or all(map(dates.is_compact_date, headings))
    if column.plain_numbers is not None and not are_dates:
        return column.plain_numbers
    return dates.parse_dates(column, table.options.date_format, lambda _: f"The header of {table.path}")


def _holds_dates(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if cells.has_dates or not cells.sample:
        return cells.has_dates
    if cells.is_whole:
        is_code = hints_at(table.header[column], "name") or hints_at(table.header[column], "code")
        return all(map(dates.is_compact_date, cells.sample)) and not is_code
    # Half will do, so that a date which is mistyped is an error, and does not hide the column.
    return not cells.is_numeric and 2 * sum(map(dates.is_date, cells.sample)) > len(cells.sample)


def _holds_clocks(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return cells.is_text and not cells.is_numeric and 2 * sum(map(dates.is_clock, cells.sample)) > len(cells.sample)


def _has_digits(table: Table, column: int) -> bool:
    return any(cell[0].isdigit() for cell in table.columns[column].sample) or _holds_dates(table, column)


def _is_aside(table: Table, column: int) -> bool:
    return column not in table.spoken_for and has_word(table.header[column], _ASIDE)


def _is_for_dates(table: Table, column: int) -> bool:
    """Whether a column of time that is no clock is to be read as dates, and not as plain numbers."""
    if table.options.date_format and column == time_columns(table)[0]:
        return True
    is_headed = column in table.roles("date") or has_word(table.header[column], r"date\w*|datum|fecha|y{4}m\w*")
    return is_headed or _holds_dates(table, column) or not table.is_numeric(column)


def _counts_time(table: Table, column: int) -> bool:
    """Whether a column of numbers under some other heading is a count of seconds, and not a field or a code."""
    heading = table.header[column]
    if not table.is_numeric(column) or _is_aside(table, column) or hints_at(heading, "code"):
        return False
    numbers = table.columns[column].to_numbers(".")[0]
    if not hints_at(heading, "time"):
        is_epoch = table.columns[column].is_whole and any(_are_within(numbers / n, _EPOCH_SECONDS) for n in (1, 1e3))
        return (
            is_epoch and not hints_at(heading, "name") and len(table.header) > 1 and not _is_one_for_each_place(table)
        )
    return not np.isnan(numbers).any() and not _is_one_for_each_place(table)


def _is_one_for_each_place(table: Table) -> bool:
    """Whether each row is a place of its own, as in a survey or a step, where a residence time is a field."""
    axes = table.roles("x", "y", "z", "longitude", "latitude")
    return bool(axes) and groups(*(table.columns[axis].codes for axis in axes)).max() + 1 == len(table)


def _are_within(numbers: np.ndarray, ends: tuple[float, float]) -> bool:
    return bool(((numbers > ends[0]) & (numbers < ends[1])).all())


def _parts(table: Table, dated: Collection[int]) -> dict[str, int]:
    """The column of each part of a date. An unusual heading counts only beside the larger parts.

    Args:
        dated: the other columns about time, which may give the date and so the larger parts.
    """
    parts: dict[str, int] = {}
    for part in _PARTS:
        columns = [i for i in table.roles(part) if table.is_numeric(i)]
        can_follow = part == "year" or _FOLLOWS[part] in parts or (part == "hour" and bool(dated))
        if not columns and can_follow and table.given(part) is None:
            columns = [i for i in range(len(table.header)) if _could_be_part(table, i, part, parts.values())]
            beside = [i + 1 for i in (*parts.values(), *(dated if part == "hour" else ()))]
            columns += [i for i in beside if i not in parts.values() and _runs_through(table, i, part)]
        if columns:
            parts[part] = columns[0]
    return parts


def _could_be_part(table: Table, column: int, part: str, larger: Collection[int]) -> bool:
    pattern, most = _PARTS[part]
    heading = plain(table.header[column])
    if column in larger or column in table.spoken_for or not re.fullmatch(pattern, heading):
        return False
    # Away from the other parts, HR is a humidity, MM is rain, MIN is a minimum and DD is the wind's direction.
    if heading in ("hr", "mm", "min", "dd") and column - 1 not in larger and column + 1 not in larger:
        return heading != "min" and _fits(table, column, {"hr": 24, "mm": 12, "dd": 31}[heading])
    return _fits(table, column, most)


def _runs_through(table: Table, column: int, part: str) -> bool:
    """Whether a column, under any heading, holds all of a part's values about equally often, as no reading does."""
    if part not in _CYCLES or column >= len(table.header) or column in table.spoken_for:
        return False
    if not _fits(table, column, _PARTS[part][1]) or hints_at(table.header[column], "name"):
        return False
    codes, labels = table.columns[column].distinct
    values = sorted(int(label) for label in labels if label.isdecimal())
    counts = np.bincount(codes)
    is_even = np.quantile(counts, 0.1) >= 0.8 * counts.max()
    return is_even and any(values == list(cycle) for cycle in _CYCLES[part])


def _holds_clock_digits(table: Table, column: int) -> bool:
    """Whether a column is a time of day such as 0930, which only its heading can tell from a reading."""
    is_headed = has_word(table.header[column], "time") and not _is_aside(table, column)
    return (
        is_headed and _fits(table, column, 240_000) and all(cell[-2:] < "60" for cell in table.columns[column].sample)
    )


def _fits(table: Table, column: int, most: int) -> bool:
    cells = table.columns[column]
    return cells.is_whole and max(map(int, cells.sample)) <= most


def _unnamed_parts(table: Table, columns: list[int], named: dict[str, int]) -> dict[str, int]:
    """Several columns of small numbers that the user gave as the time are its parts, from the largest down."""
    numbers = [i for i in columns if table.is_numeric(i) and not _is_for_dates(table, i)]
    if len(columns) + len(named) < 2:
        return {}
    if len(numbers) < len(columns) and not any(_holds_clocks(table, i) for i in columns):
        order = ["hour", "minute", "second"]
    elif len(numbers) + len(named) == 2 and not _fits(table, [*named.values(), *numbers][1], 12):
        order = ["year", "day"]
    else:
        order = list(_PARTS)
    return dict(zip((part for part in order if part not in named), numbers, strict=False))


def _merit(table: Table, column: int, clocks: list[int]) -> tuple[bool, ...]:
    """How likely a column of dates is to be when the readings were taken. Earlier entries count for more."""
    heading = table.header[column]
    cells = table.columns[column]
    is_headed = column in table.roles("date", "time")
    has_hours = any(re.search(r"\d:\d\d(?<!00:00)|^\d{10,}$", cell) for cell in cells.sample)
    has_clock = column + 1 in clocks or column - 1 in clocks
    return (
        _holds_dates(table, column) or cells.is_numeric,
        not _is_aside(table, column),
        len(cells.sample) > 1 or has_clock,
        is_headed or hints_at(heading, "time") or has_word(heading, "start|begin|from"),
        has_hours or has_clock,
        has_word(heading, _UTC),
        not has_word(heading, _END),
        is_headed,
    )


def _dates(table: Table, column: int) -> np.ndarray:
    cells = table.columns[column]
    sample = cells.sample
    is_monthly = all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", cell) for cell in sample)
    is_spelled = all(map(dates.is_compact_date, sample)) or all(map(dates.is_ordinal_date, sample)) or is_monthly
    if table.options.date_format or is_spelled or not cells.is_numeric:
        return dates.parse_dates(cells, table.options.date_format, table.at)
    numbers = _counted(table, column)
    if _are_within(numbers, _EXCEL_DAYS):
        table.warn(f"has dates such as {cells[0]}, which are read as a spreadsheet's days since 1900.")
        return np.round((numbers - _EXCEL_1970) * DAY)
    return numbers


def _counted(table: Table, column: int) -> np.ndarray:
    """A column of numbers. Milliseconds since 1970, and finer counts, become seconds."""
    numbers = table.numbers(column, gaps=False)
    for in_a_second in 1e3, 1e6, 1e9:
        if _are_within(numbers[:100] / in_a_second, _EPOCH_SECONDS):
            return numbers / in_a_second
    return numbers


def _from_calendar(table: Table, parts: dict[str, int]) -> np.ndarray:
    """Midnight on each row's day. With no month, the day is that of the year."""
    held = {part: table.numbers(parts[part], gaps=False) for part in ("year", "month", "day") if part in parts}
    numbered = groups(*held.values())
    rows = first_rows(numbered)
    ones = np.ones(len(table))
    years = dates.full_year(held["year"][rows].astype(int))
    months, days = (held.get(part, ones)[rows] for part in ("month", "day"))
    # A table may give the month beside the day of the year.
    if "month" not in held or days.max() > 31 or _names_day_of_year(table, parts):
        texts = [f"{year}-{int(day):03}" for year, day in zip(years, days, strict=True)]
    else:
        texts = [f"{year}-{month:02.0f}-{int(day):02}" for year, month, day in zip(years, months, days, strict=True)]
    midnights = dates.parse_dates(Column(pa.array(texts)), None, lambda i: table.at(rows[i]))
    return (midnights + np.round(DAY * (days % 1)))[numbered]


def _names_day_of_year(table: Table, parts: dict[str, int]) -> bool:
    return "day" in parts and bool(
        re.fullmatch(r"doy|[jy]day|jd|dayofyear|julian\w*", plain(table.header[parts["day"]]))
    )


def _undated(table: Table, columns: list[int], parts: dict[str, int]) -> np.ndarray:
    if not columns and len(parts) > 1:
        raise ReadError(f"{table.path} gives {' and '.join(parts)}, but no year. Put each date in one column.")
    column = [*columns, *parts.values()][0]
    table.choose("time", column)
    if _holds_clocks(table, column):
        return dates.parse_clocks(table.columns[column], table.at)
    return _counted(table, column)


def _any_time_of_day(times: np.ndarray) -> bool:
    return bool((times[:1000] % DAY).any() or (times % DAY).any())


def _time_of_day(
    table: Table, used: list[int], clocks: list[int], counters: list[int], parts: dict[str, int]
) -> np.ndarray | float:
    """The seconds to add to the date in the columns `used`, to which those that give them are added."""
    date = used[-1]

    def remoteness(clock: int) -> tuple[bool, ...]:
        other_zone = has_word(table.header[clock], _UTC) != has_word(table.header[date], _UTC)
        return other_zone, has_word(table.header[clock], _END), clock != date + 1

    if clocks:
        used.append(min(clocks, key=remoteness))
        return dates.parse_clocks(table.columns[used[-1]], table.at)
    hour = parts.get("hour", next((i for i in sorted(counters, key=remoteness) if _divides_days(table, i, date)), None))
    if hour is None:
        return 0.0
    used.append(hour)
    seconds = _hours_in_seconds(table.numbers(hour, gaps=False), table.columns[hour].sample)
    for part, size in ("minute", 60), ("second", 1):
        if part in parts:
            used.append(parts[part])
            seconds += size * table.numbers(parts[part], gaps=False)
    return seconds


def _divides_days(table: Table, column: int, date: int) -> bool:
    """Whether a column of numbers beside the dates is a time of day, and not a count of the steps."""
    if "step" in words(table.header[column]) or not (table.numbers(column, gaps=False) <= 240_000).all():
        return False
    if column == date + 1 and all(re.fullmatch(r"[0-2]\d[0-5]\d", cell) for cell in table.columns[column].sample):
        return True
    days = table.columns[date]
    return groups(days.codes, table.columns[column].codes).max() + 1 > days.count


def _hours_in_seconds(numbers: np.ndarray, sample: list[str]) -> np.ndarray:
    """From hours, or from the digits HHMM or HHMMSS."""
    are_digits = numbers.max() > 24 or all(len(cell) in (4, 6) and cell.isdecimal() for cell in sample)
    if not are_digits or (numbers % 1).any() or (numbers % 100 > 59).any():
        return HOUR * numbers
    if numbers.max() <= 2400:
        numbers = 100 * numbers
    return HOUR * (numbers // 10_000) + 60 * (numbers // 100 % 100) + numbers % 100
