"""Which of a table's columns tell the time."""

import re
from collections.abc import Collection

import numpy as np

from sensorplace.io.tables import dates
from sensorplace.io.tables.column import groups
from sensorplace.io.tables.headings import has_word, hints_at, plain
from sensorplace.io.tables.table import Table
from sensorplace.io.tables.zones import says_utc, zone_column

_HOUR = r"hour|hr|hh|hhmm|hrmn|stunde|uur|hora|ora|heure"
# Each part of a date: its headings as `plain` gives them, and its greatest value. The first MM is the month.
PARTS = {
    "year": (r"year|yr|yy|yyyy|jahr|jaar|a[nñ]+o|ann[ée]e", 2299),
    "month": (r"month|mon?|mm|mth|monat|maand|mes|mese|mois", 12),
    "day": (
        r"day|dy|dd|dayofmonth|tag|dag|d[ií]a|giorno|jour|doy|[jy]day|jd|dayofyear|julian\w*|(day|ordinal)\w+",
        366,
    ),
    "hour": (rf"(start|utc|gmt|local)?({_HOUR})(minute|ofday|ending|utc|gmt|lst|local)?", 2400),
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
# As seconds since 1970, these are the years 1995 to 2046.
EPOCH_SECONDS = (8e8, 2.4e9)
_LEAST_MONTHS = 6
_DAY_OF_YEAR = r"doy|[jy]day|jd|dayofyear|julian\w*"


def time_columns(table: Table) -> list[int]:
    """Every column that is about time, by its heading or by its cells. `read_times` chooses among them."""
    given = table.given("time")
    if given == []:
        return []
    # In a wide table, "Site" in the corner is about the headings beside it, and may stand over the dates.
    taken = table.spoken_for.union(i for i in table.roles("name") if table.is_numeric(i) or not holds_dates(table, i))
    free = [i for i in range(len(table.header)) if i not in taken]
    by_cells = [i for i in free if holds_dates(table, i) or (holds_clocks(table, i) and not is_aside(table, i))]
    # A surveyor's datum is no date.
    headed = [i for i in table.roles("date", "time") if plain(table.header[i]) != "datum" or _has_digits(table, i)]
    columns = [*(given or ()), *headed, *by_cells]
    columns += [i for i in free if i - 1 in columns and _holds_clock_digits(table, i)]
    columns += date_parts(table, dated=columns).values()
    if columns:
        columns += [i for i in free if hints_at(table.header[i], "time") and _holds_epochs(table, i)]
        columns += [i for part in ("hour", "minute") for i in parts_in_utc(table, part)]
    else:
        columns = [i for i in free if table.header[i] == "t"][:1] or [i for i in free if _counts_time(table, i)][:1]
    return list(dict.fromkeys(columns))


def time_zone_columns(table: Table) -> list[int]:
    """The column that gives each row's time zone, if there is one, and any offsets from UTC beside it."""
    zone = zone_column(table)
    if zone is None:
        return []
    return [zone, *(i for i in table.hinted("zone") if i != zone and says_utc(table.header[i]))]


def holds_dates(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if cells.has_dates or not cells.sample:
        return cells.has_dates
    if cells.is_numeric:
        # A few numbers of six digits may be months by chance.
        are_months = len(cells.sample) >= _LEAST_MONTHS and all(map(dates.is_compact_month, cells.sample))
        is_code = hints_at(table.header[column], "name") or hints_at(table.header[column], "code")
        return (are_months or all(map(dates.is_compact_date, cells.sample))) and not is_code
    # Half will do, so that a date which is mistyped is an error, and does not hide the column.
    return 2 * sum(map(dates.is_date, cells.sample)) > len(cells.sample)


def holds_clocks(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return cells.is_text and not cells.is_numeric and 2 * sum(map(dates.is_clock, cells.sample)) > len(cells.sample)


def _has_digits(table: Table, column: int) -> bool:
    return any(cell[0].isdigit() for cell in table.columns[column].sample) or holds_dates(table, column)


def is_aside(table: Table, column: int) -> bool:
    return column not in table.spoken_for and has_word(table.header[column], _ASIDE)


def _counts_time(table: Table, column: int) -> bool:
    """Whether a column of numbers under some other heading is a count of seconds, and not a field or a code."""
    heading = table.header[column]
    if not table.is_numeric(column) or is_aside(table, column) or hints_at(heading, "code"):
        return False
    if hints_at(heading, "time"):
        could_be = not np.isnan(table.columns[column].to_numbers(".")[0]).any()
    else:
        could_be = _holds_epochs(table, column) and not hints_at(heading, "name") and len(table.header) > 1
    return could_be and not _is_one_for_each_place(table)


def _holds_epochs(table: Table, column: int) -> bool:
    """Whether a column could be whole seconds or milliseconds since 1970."""
    cells = table.columns[column]
    if not cells.is_whole:
        return False
    numbers = cells.to_numbers(".")[0]
    return any(are_within(numbers / in_a_second, EPOCH_SECONDS) for in_a_second in (1, 1e3))


def _is_one_for_each_place(table: Table) -> bool:
    """Whether each row is a place of its own, as in a survey or a step, where a residence time is a field."""
    axes = table.roles("x", "y", "z", "longitude", "latitude")
    return bool(axes) and groups(*(table.columns[axis].codes for axis in axes)).max() + 1 == len(table)


def are_within(numbers: np.ndarray, ends: tuple[float, float]) -> bool:
    return bool(((numbers > ends[0]) & (numbers < ends[1])).all())


def date_parts(table: Table, dated: Collection[int]) -> dict[str, int]:
    """The column of each part of a date. An unusual heading counts only beside the larger parts.

    Args:
        dated: the other columns about time, which may give the date and so the larger parts.
    """
    parts: dict[str, int] = {}
    for part in PARTS:
        columns = [i for i in table.roles(part) if table.is_numeric(i) or (part == "month" and names_months(table, i))]
        if part == "day" and not columns and table.given(part) is None:
            # Beside a date, the day of the year is no part of the time, unless it was taken for one before.
            rivals = range(len(table.header)) if "year" in parts or not dated else dated
            columns = [i for i in rivals if _holds_days_of_year(table, i)]
        can_follow = part == "year" or _FOLLOWS[part] in parts or (part == "hour" and bool(dated))
        if not columns and can_follow and table.given(part) is None:
            columns = [i for i in range(len(table.header)) if _could_be_part(table, i, part, parts.values())]
            beside = [i + 1 for i in (*parts.values(), *(dated if part == "hour" else ()))]
            columns += [i for i in beside if i not in parts.values() and _runs_through(table, i, part)]
        if columns:
            # The date is likelier to go with a local hour, which `read_times` then corrects by the one in UTC.
            parts[part] = min(columns, key=lambda i: part == "hour" and says_utc(table.header[i]))
    return parts


def parts_in_utc(table: Table, part: str) -> list[int]:
    """The columns of hours, or of minutes, that are headed as in UTC."""
    pattern, most = PARTS[part]
    found = []
    for column, heading in enumerate(table.header):
        if column in table.spoken_for or not says_utc(heading):
            continue
        if re.fullmatch(pattern, re.sub("utc|gmt", "", plain(heading))) and fits(table, column, most):
            found.append(column)
    return found


def names_months(table: Table, column: int) -> bool:
    sample = table.columns[column].sample
    return bool(sample) and all(map(dates.month_number, sample))


def says_day_of_year(heading: str) -> bool:
    return bool(re.fullmatch(_DAY_OF_YEAR, plain(heading)))


def _holds_days_of_year(table: Table, column: int) -> bool:
    """Whether a column is headed as days of the year, and holds such, perhaps with the fraction of a day."""
    if column in table.spoken_for or not says_day_of_year(table.header[column]) or not table.is_numeric(column):
        return False
    return are_within(table.columns[column].to_numbers(".")[0], (0, 367))


def _could_be_part(table: Table, column: int, part: str, larger: Collection[int]) -> bool:
    pattern, most = PARTS[part]
    heading = plain(table.header[column])
    if column in larger or column in table.spoken_for or not re.fullmatch(pattern, heading):
        return False
    # Away from the other parts, HR is a humidity, MM is rain, MIN is a minimum and DD is the wind's direction.
    if heading in ("hr", "mm", "min", "dd") and column - 1 not in larger and column + 1 not in larger:
        return heading != "min" and fits(table, column, {"hr": 24, "mm": 12, "dd": 31}[heading])
    return fits(table, column, most)


def _runs_through(table: Table, column: int, part: str) -> bool:
    """Whether a column, under any heading, holds all of a part's values about equally often, as no reading does."""
    if part not in _CYCLES or column >= len(table.header) or column in table.spoken_for:
        return False
    if not fits(table, column, PARTS[part][1]) or hints_at(table.header[column], "name"):
        return False
    codes, labels = table.columns[column].distinct
    values = sorted(int(label) for label in labels if label.isdecimal())
    counts = np.bincount(codes)
    is_even = np.quantile(counts, 0.1) >= 0.8 * counts.max()
    return is_even and any(values == list(cycle) for cycle in _CYCLES[part])


def _holds_clock_digits(table: Table, column: int) -> bool:
    """Whether a column is a time of day such as 0930, which only its heading can tell from a reading."""
    is_headed = has_word(table.header[column], r"time|\w*zeit") and not is_aside(table, column)
    return is_headed and fits(table, column, 240_000) and all(cell[-2:] < "60" for cell in table.columns[column].sample)


def fits(table: Table, column: int, most: int) -> bool:
    cells = table.columns[column]
    return cells.is_whole and max(map(int, cells.sample)) <= most
