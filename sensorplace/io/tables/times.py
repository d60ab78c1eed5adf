"""The time of each row, from the columns that tell it."""

import re

import numpy as np
import pyarrow as pa

from sensorplace.errors import ReadError
from sensorplace.io.tables import dates
from sensorplace.io.tables.column import Column, first_rows, groups
from sensorplace.io.tables.dates import DAY, HOUR
from sensorplace.io.tables.headings import has_word, hints_at, words
from sensorplace.io.tables.table import Table
from sensorplace.io.tables.time_columns import (
    EPOCH_SECONDS,
    PARTS,
    are_within,
    date_parts,
    fits,
    holds_clocks,
    holds_dates,
    is_aside,
    names_months,
    parts_in_utc,
    says_day_of_year,
    time_columns,
)
from sensorplace.io.tables.zones import QUARTER_HOUR, in_utc, says_utc, states_zone

_END = r"end\w*|stop|to|until|fin|finish\w*|bis"
# Two clocks give a zone only to within a day. From this offset on, Hawaii's −10 and New Zealand's +13 both come right.
_WESTMOST = -10.5 * HOUR
_EXCEL_1970 = 25_569
# As a spreadsheet's days since 1900, these are the years 1941 to 2119.
_EXCEL_DAYS = (15_000, 80_000)


def read_times(table: Table, columns: list[int]) -> np.ndarray:
    """(rows,) the time of each row: dates in seconds since 1970 in UTC, and plain numbers as they are."""
    parts = {part: i for part, i in date_parts(table, dated=columns).items() if i in columns}
    if given := table.given("time"):
        parts = {part: i for part, i in parts.items() if i in given or i in table.spoken_for}
        columns = given
        parts |= _unnamed_parts(table, [i for i in given if i not in parts.values()], parts)
    rest = [i for i in columns if i not in parts.values()]
    if not given:
        spare = [*parts_in_utc(table, "hour"), *parts_in_utc(table, "minute")]
        rest = [i for i in rest if i not in spare]
    clocks = [i for i in rest if holds_clocks(table, i)]
    dated = [i for i in rest if i not in clocks and _is_for_dates(table, i)]
    counters = [i for i in rest if i not in clocks + dated]
    has_calendar = "year" in parts and len(parts) + len(clocks) > 1
    if has_calendar and all(is_aside(table, i) for i in dated):
        used = [parts[part] for part in ("year", "month", "day") if part in parts]
        times = _from_calendar(table, parts)
    elif dated:
        used = [max(dated, key=lambda i: _merit(table, i, [*clocks, *counters]))]
        times = _dates(table, used[0])
    elif "day" in parts and (clocks or ("hour" in parts and "month" not in parts)) and not counters:
        used = [parts["day"]]
        times = DAY * table.numbers(used[0], gaps=False)
    else:
        return _undated(table, [*clocks, *counters], parts)
    dating = used.copy()
    stated = times
    if not _any_time_of_day(times):
        times = times + _time_of_day(table, used, clocks, counters, parts)
    elif "minute" in parts and "hour" not in parts and not (times % HOUR).any():
        used.append(parts["minute"])
        times = times + 60 * table.numbers(used[-1], gaps=False)
    if _any_time_of_day(times) or len(used) > 1:
        twins = [] if given else [i for i in (*dated, *counters) if i not in used]
        if found := _twin_in_utc(table, times, used, twins):
            used, times = found
        elif (clock := _clock_in_utc(table, used, dating, [*clocks, *counters])) is not None:
            times = _by_clock_in_utc(table, times, stated - stated % DAY, dating, clock)
            table.choose("time", *used, clock)
            return times
        times = in_utc(table, times, used)
    table.choose("time", *used)
    return times


def _twin_in_utc(
    table: Table, times: np.ndarray, used: list[int], columns: list[int]
) -> tuple[list[int], np.ndarray] | None:
    """Beside times that may be local, a column whose cells give the same ones as instants; and those instants."""
    if any(states_zone(table, column) or says_utc(table.header[column]) for column in used):
        return None
    for column in columns:
        if not states_zone(table, column) or is_aside(table, column) or has_word(table.header[column], _END):
            continue
        try:
            instants = _dates(table, column)
        except ReadError:
            continue
        offsets = np.abs(times - instants)
        if (offsets <= dates.FURTHEST).all() and not (offsets % QUARTER_HOUR).any():
            return [column], instants
    return None


def _clock_in_utc(table: Table, used: list[int], dating: list[int], others: list[int]) -> int | None:
    """Beside a time of day that may be local, a column that gives it in UTC with no date of its own.

    Args:
        dating: those of the columns `used` that gave the date.
    """
    if any(table.given(role) is not None for role in ("time", "hour", "zone")):
        return None
    timing = [i for i in used if i not in dating] or dating
    if any(states_zone(table, i) for i in used) or any(says_utc(table.header[i]) for i in timing):
        return None
    headed = [i for i in others if says_utc(table.header[i]) and (holds_clocks(table, i) or fits(table, i, 2400))]
    for column in (*headed, *parts_in_utc(table, "hour")):
        is_other_time = is_aside(table, column) or has_word(table.header[column], _END)
        if not is_other_time and "" not in table.labels(column):
            return column
    return None


def _by_clock_in_utc(
    table: Table, local: np.ndarray, midnights: np.ndarray, dating: list[int], clock: int
) -> np.ndarray:
    """(rows,) the local times in UTC. The date may go with either clock, and the two differ around midnight."""
    if holds_clocks(table, clock):
        seconds = dates.parse_clocks(table.columns[clock], table.at)
    else:
        seconds = _hours_in_seconds(table, clock, is_hour=True)
    if not (seconds % HOUR).any():
        minutes = parts_in_utc(table, "minute")
        seconds = seconds + (60 * table.numbers(minutes[0], gaps=False) if minutes else local % HOUR)
    on_same_date = midnights + seconds
    # With the wrong clock, the times leap by a day around each midnight. Rows in no order leap as often with either.
    if any(says_utc(table.header[i]) for i in dating) or 2 * _leaps(on_same_date) < _leaps(local):
        return on_same_date
    offsets = (local - seconds - _WESTMOST) % DAY + _WESTMOST
    return local - offsets


def _leaps(times: np.ndarray) -> int:
    return int(np.count_nonzero(np.abs(np.diff(times)) > DAY / 2))


def heading_times(table: Table, headings: list[str]) -> np.ndarray:
    """The times that some headings are, whether dates or numbers."""
    column = Column.of(headings)
    are_dates = table.options.date_format or all(map(dates.is_compact_date, headings))
    if column.plain_numbers is not None and not are_dates:
        return column.plain_numbers
    return dates.parse_dates(column, table.options.date_format, lambda _: f"The header of {table.path}")


def _is_for_dates(table: Table, column: int) -> bool:
    """Whether a column of time that is no clock is to be read as dates, and not as plain numbers."""
    if table.options.date_format and column == time_columns(table)[0]:
        return True
    is_headed = column in table.roles("date") or has_word(table.header[column], r"date\w*|datum|fecha|y{4}m\w*")
    return is_headed or holds_dates(table, column) or not table.is_numeric(column)


def _unnamed_parts(table: Table, columns: list[int], named: dict[str, int]) -> dict[str, int]:
    """Several columns of small numbers that the user gave as the time are its parts, from the largest down."""
    numbers = [i for i in columns if table.is_numeric(i) and not _is_for_dates(table, i)]
    if len(columns) + len(named) < 2:
        return {}
    if len(numbers) < len(columns) and not any(holds_clocks(table, i) for i in columns):
        order = ["hour", "minute", "second"]
    elif len(numbers) + len(named) == 2 and not fits(table, [*named.values(), *numbers][1], 12):
        order = ["year", "day"]
    else:
        order = list(PARTS)
    return dict(zip((part for part in order if part not in named), numbers, strict=False))


def _merit(table: Table, column: int, clocks: list[int]) -> tuple[bool, ...]:
    """How likely a column of dates is to be when the readings were taken. Earlier entries count for more."""
    heading = table.header[column]
    cells = table.columns[column]
    is_headed = column in table.roles("date", "time")
    has_hours = any(re.search(r"\d:\d\d(?<!00:00)|^\d{10,}$", cell) for cell in cells.sample)
    has_clock = column + 1 in clocks or column - 1 in clocks
    return (
        holds_dates(table, column) or cells.is_numeric,
        not is_aside(table, column),
        len(cells.sample) > 1 or has_clock,
        is_headed or hints_at(heading, "time") or has_word(heading, "start|begin|from"),
        has_hours or has_clock,
        says_utc(heading),
        not has_word(heading, _END),
        is_headed,
    )


def _dates(table: Table, column: int) -> np.ndarray:
    cells = table.columns[column]
    sample = cells.sample
    forms = dates.is_compact_date, dates.is_ordinal_date, dates.is_compact_month
    is_spelled = any(all(map(form, sample)) for form in forms)
    if table.options.date_format or is_spelled or not cells.is_numeric:
        return dates.parse_dates(cells, table.options.date_format, table.at)
    numbers = _counted(table, column)
    if are_within(numbers, _EXCEL_DAYS):
        table.warn(f"has dates such as {cells[0]}, which are read as a spreadsheet's days since 1900.")
        return np.round((numbers - _EXCEL_1970) * DAY)
    if all(re.fullmatch(r"\d{6}|\d{8}", cell) for cell in sample):
        table.warn(
            f"has dates such as {cells[0]}, which are read as plain numbers. If they are days, give their form with "
            "date_format= or --date-format, such as %y%m%d."
        )
    return numbers


def _counted(table: Table, column: int) -> np.ndarray:
    """A column of numbers. Milliseconds since 1970, and finer counts, become seconds."""
    numbers = table.numbers(column, gaps=False)
    for in_a_second in 1e3, 1e6, 1e9:
        if are_within(numbers[:100] / in_a_second, EPOCH_SECONDS):
            return numbers / in_a_second
    return numbers


def _from_calendar(table: Table, parts: dict[str, int]) -> np.ndarray:
    """Midnight on each row's day. With no month, the day is that of the year."""
    held = {part: _part(table, parts[part]) for part in ("year", "month", "day") if part in parts}
    numbered = groups(*held.values())
    rows = first_rows(numbered)
    ones = np.ones(len(table))
    years = dates.full_year(held["year"][rows].astype(int))
    months, days = (held.get(part, ones)[rows] for part in ("month", "day"))
    # A table may give the month beside the day of the year.
    if "month" not in held or days.max() >= 32 or ("day" in parts and says_day_of_year(table.header[parts["day"]])):
        texts = [f"{year}-{int(day):03}" for year, day in zip(years, days, strict=True)]
    else:
        texts = [f"{year}-{month:02.0f}-{int(day):02}" for year, month, day in zip(years, months, days, strict=True)]
    midnights = dates.parse_dates(Column(pa.array(texts)), None, lambda i: table.at(rows[i]))
    return (midnights + np.round(DAY * (days % 1)))[numbered]


def _part(table: Table, column: int) -> np.ndarray:
    """(rows,) years, months or days."""
    if not names_months(table, column):
        return table.numbers(column, gaps=False)
    codes, names = table.columns[column].distinct
    months = np.array([dates.month_number(name) for name in names], np.float64)[codes]
    if np.isnan(months).any():
        row = int(np.isnan(months).argmax())
        raise ReadError(f"{table.at(row)}: {table.columns[column][row]!r} is not a month. Correct it.")
    return months


def _undated(table: Table, columns: list[int], parts: dict[str, int]) -> np.ndarray:
    if not columns and len(parts) > 1:
        raise ReadError(f"{table.path} gives {' and '.join(parts)}, but no year. Put each date in one column.")
    column = [*columns, *parts.values()][0]
    table.choose("time", column)
    if holds_clocks(table, column):
        return dates.parse_clocks(table.columns[column], table.at)
    return _counted(table, column)


def _any_time_of_day(times: np.ndarray) -> bool:
    return bool((times[:1000] % DAY).any() or (times % DAY).any())


def _time_of_day(
    table: Table, used: list[int], clocks: list[int], counters: list[int], parts: dict[str, int]
) -> np.ndarray:
    """The seconds to add to the date in the columns `used`, to which those that give them are added."""
    date = used[-1]

    def remoteness(clock: int) -> tuple[bool, ...]:
        other_zone = says_utc(table.header[clock]) != says_utc(table.header[date])
        return other_zone, has_word(table.header[clock], _END), clock != date + 1

    if clocks:
        used.append(min(clocks, key=remoteness))
        return dates.parse_clocks(table.columns[used[-1]], table.at)
    hour = parts.get("hour", next((i for i in sorted(counters, key=remoteness) if _divides_days(table, i, date)), None))
    seconds = np.zeros(len(table))
    if hour is not None:
        used.append(hour)
        seconds = _hours_in_seconds(table, hour, is_hour="hour" in parts)
    for part, size in ("minute", 60), ("second", 1):
        if part in parts and (hour is not None or _divides_days(table, parts[part], date)):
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


def _hours_in_seconds(table: Table, column: int, is_hour: bool) -> np.ndarray:
    """From hours, HH.MM, HHMM or HHMMSS; or, unless the column `is_hour`, from seconds or fractions of a day."""
    numbers = table.numbers(column, gaps=False)
    sample = table.columns[column].sample
    if (numbers % 1).any():
        if numbers.max() <= 1 and not is_hour:
            return np.round(DAY * numbers)
        hundredths = np.round(100 * (numbers % 1))
        # Quarters of an hour end in 25, 50 or 75, and minutes stay under 60.
        has_minutes = all(re.fullmatch(r"\d\d?[.,][0-5]\d", cell) for cell in sample) and (hundredths % 25).any()
        return HOUR * (numbers // 1) + 60 * hundredths if has_minutes else HOUR * numbers
    if numbers.max() <= 24 and not all(len(cell) in (4, 6) and cell.isdecimal() for cell in sample):
        return HOUR * numbers
    digits = 100 * numbers if numbers.max() <= 2400 else numbers
    minutes = digits // 100 % 100
    seconds = digits % 100
    if minutes.max() < 60 and seconds.max() < 60:
        return HOUR * (digits // 10_000) + 60 * minutes + seconds
    return numbers if numbers.max() > 2400 and not is_hour else HOUR * numbers
