"""Times as numbers, and dates as seconds since 1970 in UTC."""

import re
import warnings
from collections.abc import Callable

import numpy as np

from sensorplace.core.support.text import DAY
from sensorplace.errors import ReadError
from sensorplace.io.tables.numbers import to_numbers
from sensorplace.io.tables.table import Table

_EXCEL_1970 = 25_569
_PARTS = ("year", "month", "day", "hour", "minute")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?!\d),?(.*)")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([ap]m)?", re.IGNORECASE)
_REMEDY = "Give the form of the dates with date_format= or --date-format"


def time_columns(table: Table) -> list[int]:
    """Every column that is about time. With no such heading, a column t or a first column of dates is one."""
    columns = (
        table.roles("date", "time", *_PARTS) or [i for i, heading in enumerate(table.header) if heading == "t"][:1]
    )
    if not columns and len(table) and not table.is_numeric(0) and all(map(looks_like_date, table.cells[:20, 0])):
        return [0]
    return columns


def looks_like_date(cell: str) -> bool:
    """Whether the text starts as a date does."""
    return bool(re.match(r"\d{4}[-/]\d\d?\b|\d{1,4}[-/.]\d\d?[-/.]\d\d?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d", cell))


def read_times(table: Table, columns: list[int]) -> np.ndarray:
    """(rows,) the time of each row, from one column, from a date and a time of day, or from year, month and day."""
    date, clock = table.role("date"), table.role("time")
    parts = {
        part: table.numbers(i, gaps=False) for part in _PARTS if date is None and (i := table.role(part)) is not None
    }
    if "year" in parts and len(parts) > 1:
        days = zip(*np.broadcast_arrays(*(parts.get(part, 1) for part in _PARTS[:3])), strict=True)
        times = parse_times(np.array(["{:.0f}-{:02.0f}-{:02.0f}".format(*day) for day in days], object), None, table.at)
    elif date is None and clock is None and len(parts) > 1:
        raise ReadError(f"{table.path} gives {' and '.join(parts)}, but no year. Put each date in one column.")
    else:
        times = _column(table, date if date is not None else columns[0], is_date=date is not None)
        if date is None or (times % DAY).any():
            return times
    if clock is not None and not table.is_numeric(clock):
        of_day = _column(table, clock, is_date=False)
        return of_day if of_day.max() > 2 * DAY else times + of_day
    for column, seconds in (table.role("hour"), 3600), (table.role("minute"), 60):
        if column is not None:
            times = times + _column(table, column, is_date=False) * (seconds if table.is_numeric(column) else 1)
    return times


def parse_times(cells: np.ndarray, date_format: str | None, at: Callable[[int], str]) -> np.ndarray:
    """Numbers as they are, times of day in seconds, and dates in seconds since 1970. `at` says where a cell is."""
    import pandas as pd

    codes, texts = pd.factorize(cells)
    if all(clocks := [_CLOCK.fullmatch(text) for text in texts]):
        return np.array([_seconds(*clock.groups()) for clock in clocks if clock])[codes]
    numbers, words = to_numbers(texts, ".")
    if date_format is None and not words.any() and np.isfinite(numbers).all():
        return numbers[codes]
    if date_format is None:
        texts = _year_first(list(texts), lambda distinct: at(int((codes == distinct).argmax())))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            dates = pd.to_datetime(pd.Series(texts), format=date_format or "mixed", utc=True, errors="coerce")
        except (ValueError, re.error) as error:
            raise ReadError(f"{date_format!r} is not a date format: {error}") from error
    seconds = since_1970(dates.dt.tz_localize(None).to_numpy())
    # A parser fills in the parts that a date lacks, even from today's.
    whole = [bool(date_format or re.search(r"\d{4}|\d\d?\W?[^\W\d]{3,}\W+\d\d", text)) for text in texts]
    if (wrong := (np.isnan(seconds) | ~np.array(whole))[codes]).any():
        row = int(wrong.argmax())
        raise ReadError(f"{at(row)}: {cells[row]!r} is not a time or a date. {_REMEDY}, or correct it.")
    return seconds[codes]


def since_1970(dates: np.ndarray) -> np.ndarray:
    """NumPy's dates as seconds, and NaN for none."""
    return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _column(table: Table, column: int, is_date: bool) -> np.ndarray:
    date_format = table.options.date_format
    if not table.is_numeric(column) or (date_format and column == time_columns(table)[0]):
        return parse_times(table.cells[:, column], date_format, table.at)
    if not is_date:
        return table.numbers(column, gaps=False)
    cells = table.cells[:, column]
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell) for cell in cells):
        return parse_times(cells, "%Y%m%d%H%M%S"[: len(cells[0]) - 2], table.at)
    numbers = table.numbers(column, gaps=False)
    if ((numbers > 15_000) & (numbers < 80_000)).all():
        table.warn(f"has dates such as {cells[0]}, which are read as a spreadsheet's days since 1900.")
        return np.round((numbers - _EXCEL_1970) * DAY)
    return numbers


def _year_first(texts: list[str], at: Callable[[int], str]) -> list[str]:
    """The dates with day/month/year or month/day/year put in ISO's order, if the column shows which it has."""
    found = {i: match for i, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    month_first = any(int(match[3]) > 12 for match in found.values())
    day_first = any(int(match[1]) > 12 or (match[2] == "." and not month_first) for match in found.values())
    for i, match in found.items():
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        if day_first == month_first and day != month:
            raise ReadError(
                f"{at(i)}: in {match[0]!r}, the day or the month may come first. "
                f"{_REMEDY}, such as %d{match[2]}%m{match[2]}%Y."
            )
        day, month = (month, day) if month_first else (day, month)
        texts[i] = f"{year + (0 if year > 99 else 1900 if year > 68 else 2000)}-{month:02}-{day:02}{match[5]}"
    return texts


def _seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(seconds or 0)
