"""Where in a file the table is: under any title, and among comments, units and totals."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.tables.cells import Cells, Row
from sensorplace.io.tables.headings import KNOWN, plain
from sensorplace.io.tables.numbers import GAPS

Rows = dict[int, Row]

SEPARATOR_HINT = "If the cells were split wrongly, give separator= or --separator."
_COMMENT = re.compile(r"#(?:[# ]|$)|```")
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)


def frame(found: Cells, path: Path, warn: Callable[[str], None]) -> tuple[int, Row, Rows]:
    """The header's line, the header, and the rows of data, each as wide as the header."""
    if not found.rows:
        raise ReadError(f"{path} is empty.")
    start, last = _header_line(found.rows), max(found.rows)
    first = found.rows[start]
    header = (first[0].removeprefix("# "), *first[1:])
    # Joined files repeat their header. One with no known heading may be a row of data, which another can equal.
    repeat = first if _known(first) else None
    body = {n: row for n, row in found.rows.items() if n > start and row != repeat and not _COMMENT.match(row[0])}
    lines = list(body)
    if len(lines) > 1 and _is_units(body[lines[0]], body[lines[1]]):
        warn(f"has no numbers in line {lines[0]}, which is taken for units and left out.")
        del body[lines.pop(0)]
    while len(lines) > 1 and _is_footer(body[lines[-1]], len(header)):
        warn(f"ends with {body[lines[-1]][0]!r} in line {lines[-1]}, which is left out.")
        del body[lines.pop()]
    if found.ends_in_mid_line and last in body and len(body[last]) < _width(header):
        raise ReadError(f"{path} is cut short: its last line, {last}, ends early. Write or copy it again.")
    for line, row in body.items():
        if len(row) != len(header):
            if _width(row) > len(header):
                raise ReadError(
                    f"{path}, line {line}, has {_width(row)} cells, but the header has {len(header)}. {SEPARATOR_HINT}"
                )
            body[line] = (row + ("",) * len(header))[: len(header)]
    return start, header, body


def _header_line(rows: Rows) -> int:
    """Of the lines before the data that are as wide as it, the one with the most known headings, or the first."""
    lines = list(rows)
    widths = Counter(_width(rows[line]) for line in lines[len(lines) // 2 :][-500:])
    width = max(widths, key=lambda width: (widths[width], width))
    known: dict[int, tuple[int, int]] = {}
    for line in lines[:200]:
        row, count = rows[line], _known(rows[line])
        if _width(row) >= width and 2 * sum(map(bool, row)) >= width and (count or not _COMMENT.match(row[0])):
            if known and not count and any(map(_starts_as_number, row)) and max(known.values())[0]:
                break
            known[line] = count, count and _width(row)
    best = max(known, key=known.__getitem__, default=lines[0])
    # A header that is too narrow is still the header, and a row of data must not stand in for it.
    above = lines[max(lines.index(best) - 1, 0)]
    return above if not _known(rows[best]) and _known(rows[above]) and _is_data(rows[best]) else best


def _is_data(row: Row) -> bool:
    return all(_starts_as_number(cell) or cell.casefold() in GAPS for cell in row[1:]) and bool(row[0])


def _is_units(row: Row, below: Row) -> bool:
    """Whether the row names no station, and has words where the next has numbers."""
    if any(map(_starts_as_number, row)) or not (_starts_as_number(below[0]) or row[0][:1] in "-(["):
        return False
    over_numbers = [cell for cell, under in zip(row, below, strict=False) if _starts_as_number(under)]
    return len(row) > 1 and any(cell == "-" or cell.casefold() not in GAPS for cell in over_numbers)


def _is_footer(row: Row, width: int) -> bool:
    is_remark = width > 1 and _width(row) == 1 and re.match(r"\D\S*(?::| \S+) \S", row[0])
    return bool(is_remark or _TOTAL.fullmatch(row[0]))


def _known(row: Row) -> int:
    return sum(plain(cell) in KNOWN for cell in row[:40])


def _width(row: Row) -> int:
    return next((width for width in range(len(row), 0, -1) if row[width - 1]), 0)


def _starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[-+−]?[.,]?\d", cell))
