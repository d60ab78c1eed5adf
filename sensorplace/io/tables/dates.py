"""Dates, times of day and time zones as they are spelled, in seconds since 1970 in UTC."""

import re
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from sensorplace.errors import ReadError
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.spellings import DAY_OF_YEAR, MONTH, YEAR, day_of_year, plain_clock, plain_date

Where = Callable[[int], str]

DAY = 86_400
HOUR = 3_600
# No zone is further from UTC.
FURTHEST = 14 * HOUR

_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]*(?:ary|ch|il|ust|ber)|[eyt])?\.?"
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:{YEAR}[-/]{MONTH}$|{YEAR}([-/.]){MONTH}\1{_DAY}|{YEAR}\d{{4}}(?=[T ]\d\d)"
    rf"|{_DAY}([-/.]) ?{_DAY}\2 ?(?:{YEAR}|\d\d)|{_DAY}[-/. ]*{_MONTH_NAME}[-/, ]*(?:{YEAR}|\d\d)"
    rf"|{_MONTH_NAME}[- ](?:{_DAY},?[- ])?{YEAR}|{YEAR}[-/ ]{_MONTH_NAME}(?:[-/ ]{_DAY})?)(?:$|[T ,_:])",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?")
_ORDINAL = re.compile(rf"({YEAR})-?({DAY_OF_YEAR})([01]\d|2[0-4])?")
_MONTHLY = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?!\d),?(.*)")
_CLOCK = re.compile(r"(\d+)[:h](\d\d)(?::(\d\d(?:\.\d*)?))? ?([ap]m)?", re.IGNORECASE)
# An averaging period goes by its start.
_PERIOD_END = re.compile(r"(?<=\d)(?: (?:-|–|to) \d.*|/\d{4}-.*)")
_SPAN = re.compile(r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)$")
_MIDNIGHT = re.compile(r"(?<=[T ])24(?=(?::?00){0,2}(?:\.0*)?$)")

# The hours by which each zone is ahead of UTC. Where a name is shared, it is North America's or Europe's.
_ZONES = {
    **{"UTC": 0, "GMT": 0, "UT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1},
    **{"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9},
    **{"AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_OFFSET = r"([-+−])(\d\d?)(?::?(\d\d))?"
_ZONE = re.compile(rf"(?:(?:UTC|GMT) ?)?{_OFFSET}|{'|'.join(_ZONES)}")
_ZONE_AT_END = re.compile(rf"(.*[T :]\d\d?:?\d\d(?:\.\d+)?(?: ?[AaPp][Mm])?|\d\d?:\d\d) ?\(?({_ZONE.pattern})\)?")
_REMEDY = "Give the form of the dates with date_format= or --date-format"


def is_date(cell: str) -> bool:
    """Whether the text is a date, perhaps with a time of day."""
    return bool(_DATE.match(plain_date(cell)))


def is_compact_date(cell: str) -> bool:
    """Whether the digits are YYYYMMDD, perhaps with the hour, minute and second after them."""
    return bool(_COMPACT.fullmatch(plain_date(cell)))


def is_any_date(cell: str) -> bool:
    """Whether the text is a date, with separators or without."""
    return is_date(cell) or is_compact_date(cell)


def is_compact_month(cell: str) -> bool:
    """Whether the digits are YYYYMM."""
    return bool(_MONTHLY.fullmatch(cell))


def is_ordinal_date(cell: str) -> bool:
    """Whether the text is a year and a day of the year, as in 2024060 or 2024-060, perhaps with an hour."""
    return bool(_ORDINAL.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Whether the text is a time of day."""
    return bool(_CLOCK.fullmatch(split_zone(plain_clock(cell))[0]))


def offset_of(zone: str) -> float | None:
    """The seconds by which a zone such as "EST", "-05:00" or "GMT+1" is ahead of UTC. None for any other text."""
    found = _ZONE.fullmatch(zone)
    if not found:
        return None
    if zone in _ZONES:
        return HOUR * _ZONES[zone]
    sign, hours, minutes = found.groups()
    size = HOUR * int(hours) + 60 * int(minutes or 0)
    return size if sign == "+" else -size


def offset_in_heading(heading: str) -> float | None:
    """The offset that a heading such as "Date Time, GMT-05:00" states."""
    if found := re.search(rf"(?:UTC|GMT) ?{_OFFSET}|(?<=[(\[]){_OFFSET}(?=[)\]])", heading.upper()):
        return offset_of(found[0])
    names = "|".join(_ZONES.keys() - {"Z"})
    # In lower case "est" and "west" are words, unless they end a heading such as time_est.
    found = re.search(rf"(?<![A-Z])(?:{names})(?![A-Za-z])|(?<=[_(])(?:{names.lower()})(?=\)?$)", heading)
    return offset_of(found[0].upper()) if found else None


def split_zone(cell: str) -> tuple[str, float | None]:
    """The date or the time of day without its zone, and that zone's offset."""
    cell = _PERIOD_END.sub("", plain_date(cell))
    found = _ZONE_AT_END.fullmatch(cell)
    if found and ("T" in found[1] or ":" in found[1]):
        return found[1], offset_of(found[2])
    return cell, None


def split_zones(cells: Sequence[str]) -> list[tuple[str, float | None]]:
    """`split_zone` of a column's cells. In 00:00-01:00, 01:00-02:00 and so on, what follows is the period's end."""
    splits = [split_zone(cell) for cell in cells]
    return [(bare, None) for bare, _ in splits] if _are_periods(cells) else splits


def parse_clocks(column: Column, at: Where) -> np.ndarray:
    """(rows,) times of day in seconds after midnight, less any offset that they state."""
    codes, texts = column.distinct
    seconds = []
    for code, (clock, offset) in enumerate(split_zones([plain_clock(text) for text in texts])):
        if not (found := _CLOCK.fullmatch(clock)):
            raise ReadError(f"{at(_first_row(codes, code))}: {texts[code]!r} is not a time of day. Correct it.")
        seconds.append(_seconds(*found.groups()) - (offset or 0))
    return np.array(seconds, np.float64)[codes]


def parse_dates(column: Column, date_format: str | None, at: Where) -> np.ndarray:
    """(rows,) dates in seconds since 1970. Those with no zone are taken as UTC. `at` says where a row is."""
    seconds = None if date_format else _iso_dates(column)
    if column.has_dates:
        seconds = since_1970(column.cells.to_numpy(zero_copy_only=False))
    elif seconds is None:
        codes, texts = column.distinct
        seconds = _spelled_dates(list(texts), date_format, lambda code: at(_first_row(codes, code)))[codes]
    if np.isnan(seconds).any():
        row = int(np.isnan(seconds).argmax())
        raise ReadError(f"{at(row)}: {column[row]!r} is not a time or a date. {_REMEDY}, or correct it.")
    return seconds


def since_1970(dates: np.ndarray) -> np.ndarray:
    """NumPy's dates as seconds, and NaN for none."""
    return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def month_number(text: str) -> int | None:
    """1 for "Jan" or "January", and so on. None for any other text."""
    if not re.fullmatch(_MONTH_NAME, text, re.IGNORECASE):
        return None
    return "janfebmaraprmayjunjulaugsepoctnovdec".index(text[:3].lower()) // 3 + 1


def full_year(year: np.ndarray) -> np.ndarray:
    """Two digits as a year from 1969 to 2068, as POSIX has it. Any other year is as it was."""
    return year + np.select([year > 99, year > 68], [0, 1900], 2000)


def _are_periods(cells: Sequence[str]) -> bool:
    """Whether each cell ends in two times of day that are equally far apart, or in one that can be no offset."""
    spans = set()
    for cell in cells:
        if not (found := _SPAN.search(cell)):
            return False
        spans.add((_seconds(found[1], found[2]), _seconds(found[3], found[4])))
    lengths = {(end - start) % DAY for start, end in spans}
    return (len(spans) > 1 and len(lengths) == 1) or any(end > FURTHEST for _, end in spans)


def _iso_dates(column: Column) -> np.ndarray | None:
    """The dates, if all are in ISO's form, which Arrow reads with no string made."""
    if not column.is_text or not column.sample or not is_date(column.sample[0]) or _are_periods(column.sample):
        return None
    zone = None if split_zone(column.sample[0])[1] is None else "UTC"
    try:
        column.cells[:100].cast(pa.timestamp("us", zone))
        return column.cells.cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy() / 1e6
    except pa.ArrowInvalid:
        return None


def _spelled_dates(texts: list[str], date_format: str | None, at: Where) -> np.ndarray:
    typed = texts.copy()
    shifts = np.zeros(len(texts))
    # The parser would read GMT+1 as POSIX does, an hour behind; and it refuses 24:00.
    keeps_zones = date_format and re.search("%[zZ]", date_format)
    for i, (text, offset) in enumerate([(text, None) for text in texts] if keeps_zones else split_zones(texts)):
        shifts[i] -= offset or 0
        if date_format is None:
            text = _with_separators(text)
        texts[i], at_midnight = _MIDNIGHT.subn("00", text)
        shifts[i] += DAY * at_midnight
    if date_format:
        # The format may be that of the cells as they were typed, with the zone or a rarer spelling.
        seconds = _parsed(texts, date_format) + shifts
        unread = np.flatnonzero(np.isnan(seconds))
        seconds[unread] = _parsed([typed[i] for i in unread], date_format)
        return seconds
    texts = _year_first(texts, at)
    # A parser fills in the parts that a date lacks, even from today's.
    is_whole = [bool(re.search(r"\d{4}|\d\d?\W?[^\W\d]{3,}\W*\d\d", text)) for text in texts]
    return np.where(is_whole, _parsed(texts, "mixed") + shifts, np.nan)


def _parsed(texts: Sequence[str], date_format: str) -> np.ndarray:
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            dates = pd.to_datetime(pd.Series(texts, dtype=object), format=date_format, utc=True, errors="coerce")
        except (ValueError, re.error) as error:
            raise ReadError(f"{date_format!r} is not a date format: {error}") from error
    return since_1970(dates.dt.tz_localize(None).to_numpy())


def _with_separators(text: str) -> str:
    """A date that is all digits, in ISO's form."""
    if _COMPACT.fullmatch(text):
        digits = text.ljust(14, "0")
        return f"{digits[:4]}-{digits[4:6]}-{digits[6:8]} {digits[8:10]}:{digits[10:12]}:{digits[12:]}"
    if ordinal := _ORDINAL.fullmatch(text):
        return f"{day_of_year(ordinal[1], ordinal[2])} {ordinal[3] or '00'}:00"
    if month := _MONTHLY.fullmatch(text):
        return f"{month[1]}-{month[2]}-01"
    return text


def _year_first(texts: list[str], at: Where) -> list[str]:
    """The dates with day/month/year or month/day/year put in ISO's order, if the column shows which it has."""
    found = {i: match for i, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    month_first = any(int(match[3]) > 12 for match in found.values())
    day_first = any(int(match[1]) > 12 or (match[2] == "." and not month_first) for match in found.values())
    years = full_year(np.array([int(match[4]) for match in found.values()], int))
    for (i, match), year in zip(found.items(), years, strict=True):
        day, separator, month, _, rest = match.groups()
        if day_first == month_first and int(day) != int(month):
            raise ReadError(
                f"{at(i)}: in {match[0]!r}, the day or the month may come first. "
                f"{_REMEDY}, such as {separator.join(['%d', '%m', '%Y'])}{_format_of_clock(rest)}."
            )
        if month_first:
            day, month = month, day
        texts[i] = f"{year}-{month:0>2}-{day:0>2}{rest}"
    return texts


def _format_of_clock(text: str) -> str:
    return {1: " %H:%M", 2: " %H:%M:%S"}.get(text.count(":"), "")


def _seconds(hours: str, minutes: str, seconds: str | None = None, half: str | None = None) -> float:
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    return HOUR * hour + 60 * int(minutes) + float(seconds or 0)


def _first_row(codes: np.ndarray, code: int) -> int:
    return int((codes == code).argmax())
