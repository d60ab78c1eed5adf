"""Unused columns of a long table that may bear on its readings, though nothing says what their codes mean."""

import re
from collections.abc import Collection

import numpy as np

from sensorplace.io.tables.headings import has_word, hints_at, words
from sensorplace.io.tables.numbers import GAPS
from sensorplace.io.tables.quality import MOST_CODES, UNIT_WORDS, Measured, Quality
from sensorplace.io.tables.table import Table, listed

# A flag is a few capitals, digits or signs, or one small letter. Anything longer is a name or a remark.
_CODE = re.compile(r"[^a-z\s]{1,4}|[a-z]")
# Beside these words, "unit" is a unit of measurement. Beside others, it may be a price or a count of things.
_OF_UNITS = re.compile(rf"{UNIT_WORDS}|code|cd|id|key|of|measure\w*|reported|result|value")
# One field comes in a handful of units at most. More are the numbers of instruments, or counts.
_MOST_UNITS = 4


def tell_of_codes(quality: Quality, part: Measured, stations: np.ndarray, taken: Collection[int | None]) -> None:
    """Name the columns, of those not `taken`, that seem to flag one field's readings or to give it several units.

    Args:
        stations: (m,) the station of each of the part's readings.
    """
    table = quality.table
    rows = slice(None) if part.rows is None else part.rows
    for column in table.others([*taken, *table.spoken_for]):
        if _may_be_units(table, column):
            if not quality.units and quality.is_about(column, part.column):
                _tell_of_units(table, column, table.columns[column].codes[rows], part.values)
        elif (
            not table.has_rejections(column) and _may_be_flags(table, column) and quality.is_about(column, part.column)
        ):
            _tell_of_flags(table, column, table.columns[column].codes[rows], part.values, stations)


def _may_be_units(table: Table, column: int) -> bool:
    heading = table.header[column]
    is_headed = has_word(heading, UNIT_WORDS) and all(map(_OF_UNITS.fullmatch, words(heading)))
    return is_headed and table.given("unit") is None and table.columns[column].is_whole


def _tell_of_units(table: Table, column: int, codes: np.ndarray, values: np.ndarray) -> None:
    heading = table.header[column]
    labels = table.labels(column)
    counts = np.bincount(codes[~np.isnan(values)], minlength=len(labels))
    used = [labels[code] for code in np.argsort(-counts, kind="stable") if counts[code] and labels[code]]
    if 1 < len(used) <= _MOST_UNITS:
        table.warn(
            f"has the codes {listed(used)} under {heading!r} for one field, and nothing is converted. If they are "
            f"units, convert them to one, or leave some out with missing= or --missing, such as "
            f"'{heading}={used[-1]}'. If not, give --column unit= or columns={{'unit': None}}."
        )


def _may_be_flags(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if table.given("flag") is not None or not 0 < len(cells.sample) < MOST_CODES:
        return False
    # Numbers that are mostly blank are a field that is seldom read, unless they are headed as codes.
    if cells.is_numeric and not (cells.is_whole and has_word(table.header[column], "code")):
        return False
    return all(map(_CODE.fullmatch, cells.sample))


def _tell_of_flags(table: Table, column: int, codes: np.ndarray, values: np.ndarray, stations: np.ndarray) -> None:
    """A flag is blank in most rows, and unlike a station's class it comes and goes at one station."""
    heading = table.header[column]
    labels = table.labels(column)
    is_code = np.array([bool(label) and label.casefold() not in GAPS for label in labels])
    if is_code.all():
        return
    is_marked = is_code[codes]
    is_read = ~np.isnan(values)
    standing = is_marked & is_read
    if not standing.any() or 2 * standing.sum() > is_read.sum():
        return
    if not np.isin(stations[~is_marked], np.unique(stations[standing])).any():
        return
    found = labels[np.unique(codes[standing])]
    message = (
        f"marks some readings with {listed(found, 6)} under {heading!r}, whose meaning is not known, so they are used. "
        f"To make gaps of some, give missing= or --missing, such as '{heading}={found[0]}'."
    )
    # Codes for the weather come and go too, but not with the gaps, or with one value that stands in for a reading.
    goes_with_gaps = 2 * (is_marked & ~is_read).sum() > (~is_read).sum()
    goes_with_one_value = standing.sum() > 1 and np.ptp(values[standing]) == 0
    if goes_with_gaps or goes_with_one_value or hints_at(heading, "code"):
        table.warn(message)
    elif f"{table.path} {message}" not in table.notes:
        table.notes.append(f"{table.path} {message}")
