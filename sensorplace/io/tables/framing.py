"""Where in a file the table is: under any title, and among comments, units and totals."""

import re
from collections import Counter
from itertools import islice, pairwise, takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sensorplace.errors import ReadError
from sensorplace.io.tables.cells import Bulk, Cells, Row
from sensorplace.io.tables.column import Column, tidy
from sensorplace.io.tables.dates import is_clock, is_date, offset_of
from sensorplace.io.tables.headings import KNOWN, ROLES, has_word, hints_at, plain
from sensorplace.io.tables.numbers import GAPS, is_number, to_number
from sensorplace.io.tables.sheet import Sheet
from sensorplace.io.tables.units import are_units, is_unit

Rows = dict[int, Row]

SEPARATOR_HINT = "If the cells were split wrongly, give separator= or --separator."
_COMMENT = re.compile(r"#(?:[# ]|$)|```")
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_END = re.compile(r"\W*(?:end|eof|ende|fin)\b\D*", re.IGNORECASE)
# A column's width and type, such as 15s, in the RDB format.
_WIDTH = re.compile(r"\d+[sdn]")
# Campbell's loggers write a row of units and one of statistics; some agencies add a third, of methods.
_MOST_ROWS_UNDER_HEADER = 3
# Rows that each say what they are, such as a station's name, place and method, may be more.
_MOST_LABELLED_ROWS = 20
_MOST_TITLE_LINES = 200


def frame(found: Cells, path: Path) -> Sheet:
    """The table among a file's rows."""
    if not found.rows:
        raise ReadError(f"{path} is empty.")
    remarks: list[str] = []
    likeliest = _header_line(found.rows)
    start = _past_preamble(found.rows, likeliest, remarks)
    first = found.rows[start]
    header = (first[0].removeprefix("# "), *first[1:])
    # Joined files repeat their header. One with no known heading may be a row of data, which another can equal.
    repeat = first if _known(first) or _names_time(first) else None
    body = {n: row for n, row in found.rows.items() if n > start and row != repeat and not _COMMENT.match(row[0])}
    if found.separator == " " and body:
        header = _with_implied_heading(header, next(iter(body.values())))
    units = _take_rows_under_header(body, remarks) or _commented_units(found.rows.get(start + 1, ("",)), len(header))
    if found.bulk or not _ends_with_a_place(body, header):
        _take_footers(body, len(header), remarks)
    last = max(found.rows)
    if found.ends_in_mid_line and last in body and len(body[last]) < _width(header):
        raise ReadError(f"{path} is cut short: its last line, {last}, ends early. Write or copy it again.")
    lines, columns = _as_columns(body, found.bulk and _data_in(found.bulk, repeat), len(header), path)
    used = [i for i, heading in enumerate(header) if heading or columns[i].first_match(".") is not None]
    if headless := [i for i in used[1:] if not header[i]]:
        remarks.append(f"has no heading over column {headless[0] + 1}, which is left out.")
    above = _labels_above(found.rows, start) if start == likeliest else {}
    return Sheet(
        header=[tidy(header[i]) for i in used],
        columns=[columns[i] for i in used],
        lines=lines,
        header_line=start,
        separator=found.separator,
        units={place: units[i] for place, i in enumerate(used) if i in units},
        above={place: above[i] for place, i in enumerate(used) if i in above},
        remarks=remarks,
    )


def _header_line(rows: Rows) -> int:
    """Of the lines before the data that are as wide as it, the one with the most known headings, or the fullest."""
    lines = list(rows)
    width = _usual_width(rows)
    scores: dict[int, tuple[int, int]] = {}
    for line in lines[:_MOST_TITLE_LINES]:
        row = rows[line]
        known = _known(row) + _names_time(row)
        is_wide = _width(row) >= width and 2 * sum(map(bool, row)) >= width
        if not is_wide or (_COMMENT.match(row[0]) and not known):
            continue
        has_data = any(map(_starts_as_number, row))
        if scores and has_data and not known and max(scores.values())[0]:
            break
        if known:
            scores[line] = known, _width(row)
        elif not has_data or not scores:
            scores[line] = 0, sum(map(bool, row))
        else:
            break
    best = max(scores, key=scores.__getitem__, default=lines[0])
    if _known(rows[best]) or not _is_data(rows[best]):
        return best
    # A header that is too narrow, or behind a comment's mark, is still the header. Data must not stand in for it.
    above = [line for line in lines[: lines.index(best)] if rows[line] != ("#",)]
    if above and (_known(rows[above[-1]]) or _is_commented_header(rows[above[-1]], rows[best])):
        return above[-1]
    return best


def _usual_width(rows: Rows) -> int:
    """That of the rows towards the file's end, which are data."""
    widths = Counter(map(_width, list(rows.values())[len(rows) // 2 :][-500:]))
    return max(widths, key=lambda width: (widths[width], width))


def _past_preamble(rows: Rows, start: int, remarks: list[str]) -> int:
    """The header of the readings, where the one at `start` is that of a smaller table about the station."""
    later = [line for line in rows if line > start]
    width = _usual_width(rows)
    if (
        rows[start][1:] == tuple(map(str, range(1, width)))
        and later
        and not any(map(_starts_as_number, rows[later[0]]))
    ):
        # That row only numbers the columns.
        return later[0]
    found = start
    is_unlike = _width(rows[start]) != width
    for above, line in pairwise(later[: min(_MOST_TITLE_LINES, len(later) // 2)]):
        is_unlike |= _width(rows[above]) > width
        row = rows[line]
        if not is_unlike or row in (rows[start], rows[found]) or _width(row) < width or _COMMENT.match(row[0]):
            continue
        is_header = _names_time(row) or any(plain(cell) == "year" for cell in row[:40])
        if is_header and any(map(_starts_as_number, rows[above])) and not any(map(_starts_as_number, row)):
            found = line
    if found != start:
        remarks.append(f"has another table above the header in line {found}, which is left out.")
    return found


def _with_implied_heading(header: Row, data: Row) -> Row:
    """Between blanks, a time of day may share its date's heading, and R gives none to the rows' numbers."""
    if len(data) != len(header) + 1:
        return header
    for column, (date, clock) in enumerate(pairwise(data), 1):
        if is_date(date) and is_clock(clock):
            return (*header[:column], "time of day", *header[column:])
    return ("", *header) if data[0] == "1" else header


def _is_commented_header(row: Row, below: Row) -> bool:
    return len(row) == len(below) and not any(map(is_number, row)) and any(map(is_date, below))


def _is_data(row: Row) -> bool:
    return bool(row[0]) and all(_starts_as_number(cell) or cell.casefold() in GAPS for cell in row[1:])


def _take_rows_under_header(body: Rows, remarks: list[str]) -> dict[int, str]:
    """Remove the rows of widths, units and the like from the body's start. Gives each column's unit."""
    for line in [line for line, row in body.items() if len(row) > 1 and all(map(_WIDTH.fullmatch, row))]:
        del body[line]
    units = _take_labelled_rows(body, remarks)
    lines = list(body)[: _MOST_ROWS_UNDER_HEADER + 1]
    data = next((line for line in lines if any(is_number(cell) or is_date(cell) for cell in body[line])), None)
    if data is None:
        return units
    for line in lines[: lines.index(data)]:
        if not _describes_columns(body[line], body[data]):
            break
        remarks.append(f"has no numbers in line {line}, which is taken for units and left out.")
        units = _units_in(body.pop(line)) | units
    return units


def _take_labelled_rows(body: Rows, remarks: list[str]) -> dict[int, str]:
    """Remove several rows such as "Method" and "Height" from above a first column of dates. Gives their units."""
    lines = list(islice(body, _MOST_LABELLED_ROWS + 1))
    labelled = list(takewhile(lambda line: _is_label(body[line][0]), lines))
    units: dict[int, str] = {}
    if 1 < len(labelled) < len(lines) and is_date(body[lines[len(labelled)]][0]):
        labels = ", ".join(repr(body[line][0]) for line in labelled)
        remarks.append(f"has the rows {labels} under its header, which are left out.")
        for line in labelled:
            label, *cells = body.pop(line)
            if has_word(label, "units?") or any(are_units([cell]) for cell in cells):
                units = _units_in(("", *cells)) | units
    return units


def _is_label(cell: str) -> bool:
    return cell.casefold() not in GAPS and not re.search(r"\d", cell)


def _units_in(row: Row) -> dict[int, str]:
    """Each column's unit or time zone. Beside a cell that can only be a unit, the unknown ones are units too."""
    filled = {i: cell for i, cell in enumerate(row) if cell.casefold() not in GAPS and cell[0] != "#"}
    cells = {i: cell.strip("[]()") if cell[0] in "[(" else cell for i, cell in filled.items()}
    if any(are_units([cell]) for cell in cells.values()):
        return cells
    return {i: cell for i, cell in cells.items() if is_unit(cell) or offset_of(cell) is not None}


def _commented_units(row: Row, width: int) -> dict[int, str]:
    """The units in a comment straight under the header, if it has a cell for each column."""
    return _units_in(row) if _COMMENT.match(row[0]) and len(row) == width else {}


def _describes_columns(row: Row, data: Row) -> bool:
    """Whether a row with no number or date has words where the data has those, and is not a station's."""
    pairs = list(zip(row, data, strict=False))
    words = [cell for cell, under in pairs if _starts_as_number(under) and (cell == "-" or cell.casefold() not in GAPS)]
    if len(row) < 2 or not words:
        return False
    lacks_date = any(is_date(under) and not _starts_as_number(cell) for cell, under in pairs)
    lacks_name = _starts_as_number(data[0]) or row[0][:1] in "-(["
    return lacks_date or lacks_name or all(map(is_unit, words))


def _ends_with_a_place(body: Rows, header: Row) -> bool:
    """Whether the last row is a station called Total, as it is if its coordinates are not the sums of the others."""
    rows = list(body.values())
    if not rows or rows[-1][0].casefold() != "total":
        return False
    headings = {heading for axis in ("x", "y", "longitude", "latitude") for heading in ROLES[axis]}
    axes = [i for i, heading in enumerate(header) if plain(heading) in headings]
    if not axes or min(map(len, rows)) <= axes[-1]:
        return False
    points = np.array([[to_number(row[i], ".") for i in axes] for row in rows], np.float64)
    # A spreadsheet may show its sums to only three digits.
    return bool(np.isfinite(points).all()) and not np.allclose(points[-1], points[:-1].sum(0), rtol=0.01, atol=0)


def _take_footers(body: Rows, width: int, remarks: list[str]) -> None:
    lines = list(body)
    while len(lines) > 1 and _is_footer(body[lines[-1]], body[lines[0]], width):
        line = lines.pop()
        remarks.append(f"ends with {body.pop(line)[0]!r} in line {line}, which is left out.")


def _is_footer(row: Row, first: Row, width: int) -> bool:
    label = row[0]
    stands_alone = width > 1 and _width(row) == 1
    if stands_alone and (re.match(r"\D\S*(?::| \S+) \S", label) or _END.fullmatch(label)):
        return True
    is_word_under_dates = is_date(first[0]) and _is_label(label)
    return is_word_under_dates or bool(_TOTAL.fullmatch(label))


def _labels_above(rows: Rows, start: int) -> dict[int, str]:
    """The label over each column, from a row above the header that gives one to each group of columns."""
    for line in sorted((line for line in rows if line < start), reverse=True):
        corner, *labels = rows[line]
        if any(labels) and (not corner or plain(corner) in ROLES["name"]):
            above: dict[int, str] = {}
            for column, label in enumerate(labels + [""] * len(rows[start]), 1):
                if label or column - 1 in above:
                    above[column] = tidy(label) or above[column - 1]
            return above
    return {}


def _data_in(bulk: Bulk, header: Row | None) -> Bulk:
    """The bulk without its comments, blank rows and repeats of the header."""
    first = bulk.columns[0]
    odd = pc.or_(pc.starts_with(first, "#"), pc.is_in(first, pa.array(["", "```", *(header or ())[:1]])))
    rows = np.flatnonzero(odd.to_numpy())
    if not len(rows):
        return bulk
    cells = zip(*(column.take(rows).to_pylist() for column in bulk.columns), strict=True)
    kept = np.ones(len(bulk.lines), bool)
    kept[rows] = [any(row) and row != header and not _COMMENT.match(row[0]) for row in cells]
    return Bulk(bulk.lines[kept], [column.filter(kept) for column in bulk.columns])


def _as_columns(body: Rows, bulk: Bulk | None, width: int, path: Path) -> tuple[np.ndarray, list[Column]]:
    """The line of each row, in order, and `width` columns."""
    for line, row in body.items():
        if len(row) != width:
            _require_width(_width(row), width, line, path)
            body[line] = (row + ("",) * width)[:width]
    lines = np.array(list(body), int)
    cells = [pa.array(column, pa.large_string()) for column in list(zip(*body.values(), strict=True)) or [()] * width]
    if bulk is None or not len(bulk.lines):
        return lines, [Column(column) for column in cells]
    for count, extra in enumerate(bulk.columns[width:], width + 1):
        if (filled := Column(extra).first_match(".")) is not None:
            _require_width(count, width, bulk.lines[filled], path)
    before = int(np.searchsorted(lines, bulk.lines[0]))
    lines = np.concatenate([lines[:before], bulk.lines, lines[before:]])
    columns = []
    for i, ends in enumerate(cells):
        middle = bulk.columns[i].chunks if i < len(bulk.columns) else [pa.nulls(len(bulk.lines), ends.type)]
        columns.append(Column(pa.chunked_array([ends[:before], *middle, ends[before:]])))
    if (np.diff(lines) > 0).all():
        return lines, columns
    order = lines.argsort()
    return lines[order], [column.take(order) for column in columns]


def _require_width(count: int, width: int, line: int, path: Path) -> None:
    if count > width:
        raise ReadError(f"{path}, line {line}, has {count} cells, but the header has {width}. {SEPARATOR_HINT}")


def _known(row: Row) -> int:
    return sum(plain(cell) in KNOWN for cell in row[:40])


def _names_time(row: Row) -> bool:
    """Whether a short heading speaks of time, in a row with no date or number, as a title or data would have."""
    cells = row[:40]
    if not any(len(cell) < 30 and hints_at(cell, "time") for cell in cells):
        return False
    return not any(is_date(cell) or is_number(cell) for cell in cells)


def _width(row: Row) -> int:
    return next((width for width in range(len(row), 0, -1) if row[width - 1]), 0)


def _starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[-+−]?[.,]?\d", cell))
