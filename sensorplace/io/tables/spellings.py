"""The rarer spellings of dates and times of day, put in the forms that `dates` reads."""

import re
from collections.abc import Callable
from datetime import date, timedelta

YEAR = r"(?:1[6-9]|2[0-2])\d\d"
MONTH = r"(?:0?[1-9]|1[0-2])"
DAY_OF_YEAR = r"(?:00[1-9]|0[1-9]\d|[12]\d\d|3[0-5]\d|36[0-6])"

Rules = dict[str, str | Callable[[re.Match[str]], str]]


def day_of_year(year: str, day: str) -> str:
    """The date in ISO's form."""
    return str(date(int(year), 1, 1) + timedelta(int(day) - 1))


def _monday(year: str, week: str) -> str:
    return str(date.fromisocalendar(int(year), 1, 1) + timedelta(weeks=int(week) - 1))


_USUAL = re.compile(r"\d+[-/.](?:\d+|[A-Za-z]{3})[-/.]\d+(?:[ T]\d+:\d\d(?::\d\d)?(?: [A-Z]+)?)?|\D*")
# Each spelling, and what replaces it, in this order.
_OF_DATES: Rules = {
    # The year, month and day signs of East Asia.
    r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?": r"\1-\2-\3 ",
    # A zone's name after its offset, as JavaScript and Java write it.
    r"([-+]\d\d:?\d\d) ?[(\[].*[)\]]$": r"\1",
    r"(?<=\d )(?:utc|gmt)\b": lambda found: found[0].upper(),
    r"(?<=:\d\d) ?(?:Uhr|hrs?|h)$": "",
    # 2024-03-13_01:00, 13MAR2024:01:00 and 2024031301:00.
    r"^(\d{4}-\d\d-\d\d|\d{8}|\d\d[A-Za-z]{3}\d{4})(?:[_:](?=\d\d:?\d\d)|(?=\d\d:\d\d$))": r"\1 ",
    r"(?<=[./]\d{4} )(\d\d?)\.(\d\d)$": r"\1:\2",
    r"^(\d{8,14})\.0+$": r"\1",
    # Meteorologists' 2024031401Z, 202403140130Z, 01Z14MAR2024 and 2024-03-14 01Z.
    rf"^({YEAR})(\d\d)(\d\d)[T _]?([0-2]\d)([0-5]\d)? ?(?:Z|UTC)$": lambda found: (
        f"{found[1]}-{found[2]}-{found[3]} {found[4]}:{found[5] or '00'} UTC"
    ),
    rf"^([0-2]\d)Z(\d\d)([A-Za-z]{{3}})({YEAR})$": r"\2-\3-\4 \1:00 UTC",
    r"^([^:]*\d[T ][0-2]\d) ?(?:Z|UTC)$": r"\1:00 UTC",
    rf"^({YEAR})-({DAY_OF_YEAR})(?=[T ]\d)": lambda found: day_of_year(found[1], found[2]),
    # A month, a quarter and a week go by their first days.
    rf"^({YEAR})-?M({MONTH})$": r"\1-\2",
    rf"^({MONTH})/({YEAR})$": r"\2-\1",
    rf"^({YEAR})[- ]?Q([1-4])$": lambda found: f"{found[1]}-{3 * int(found[2]) - 2:02}",
    rf"^({YEAR})-W([0-5]\d)$": lambda found: _monday(found[1], found[2]),
}
_OF_CLOCKS: Rules = {
    # A spreadsheet or a database puts its day zero before a time that has no date.
    r"^1899-12-3[01][ T]": "",
    r"^(\d\d?)(?= ?[AaPp][Mm]$)": r"\1:00",
    r"^([0-2]\d)([0-5]\d)(?= ?(?:UTC|GMT|Z)$)": r"\1:\2",
    r"^([01]\d|2[0-4])(?= ?(?:UTC|GMT|Z)$)": r"\1:00",
}


def plain_date(cell: str) -> str:
    """A date in a usual spelling, and without quotation marks. Other text stays no date."""
    cell = cell.strip("'")
    return cell if _USUAL.fullmatch(cell) else _respelled(cell, _OF_DATES)


def plain_clock(cell: str) -> str:
    """A time of day with its hour and its minute."""
    return _respelled(cell.strip("'"), _OF_CLOCKS)


def _respelled(text: str, rules: Rules) -> str:
    for spelling, usual in rules.items():
        text = re.sub(spelling, usual, text)
    return text.strip()
