"""A table's columns, found by their headings and read as text or numbers."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.cells import read_cells, read_clean, sheet_names
from sensorplace.io.tables.framing import SEPARATOR_HINT, frame
from sensorplace.io.tables.headings import INCIDENTAL, ROLES, meant, plain
from sensorplace.io.tables.labels import unprotect
from sensorplace.io.tables.numbers import DIVERGED, GAPS, ambiguous_cell, proven_marks, to_numbers, without_currency
from sensorplace.io.tables.options import TableOptions


class Table:
    """The header and the rows under it. Titles, comments, blank rows and a row of units are left out.

    Args:
        of_places: whether a workbook's sheet with coordinates is wanted, and not its largest.
        sheet: the sheet that is wanted, by name.

    Attributes:
        title: that sheet's name, or else the file's. It may be a field's or a station's.
        header: each column's heading. A column is known by its position.
        lines: (rows,) each row's line in the file.
        notes: every warning given about the table.
    """

    def __init__(self, path: Path, options: TableOptions, *, of_places: bool = False, sheet: str | None = None) -> None:
        self.path, self.options, self.sheet, self.title = path, options, sheet, sheet or path.stem
        self.notes: list[str] = []
        # Every cell as a number, if the table is a clean one.
        self._numbers: np.ndarray | None = None
        if clean := read_clean(path, options):
            self.header, self._numbers = list(clean[0]), clean[1]
            self.separator, self.header_line, self.lines = ",", 1, np.arange(len(clean[1])) + 2
        else:
            self._cut(of_places)
        self._plain = [plain(heading) for heading in self.header]

    @cached_property
    def cells(self) -> np.ndarray:
        """(rows, columns) text. A clean table is cut into it only when it is asked for."""
        self._cut(of_places=False)
        return self.cells

    def _cut(self, of_places: bool) -> None:
        found = read_cells(self.path, self.options, of_places, self.sheet)
        self.separator = found.separator
        self.header_line, header, body = frame(found, self.path, self.warn)
        cells = np.array(list(body.values()), object).reshape(len(body), len(header))
        used = [column for column, heading in enumerate(header) if heading or any(cells[:, column])]
        self.header = [_tidy(header[column]) for column in used]
        self.cells, self.lines = cells[:, used], np.array(list(body), int)
        if "" in self.header[1:]:
            self.warn(f"has no heading over column {used[self.header.index('', 1)] + 1}, which is left out.")
        if found.encoding_guessed and (odd := [t for t in (*self.header, *self.cells.flat) if not t.isascii()]):
            self.warn(f"is not UTF-8, and was read as cp1252. If {odd[0]!r} is wrong, give encoding= or --encoding.")

    def __len__(self) -> int:
        return len(self.lines)

    def warn(self, message: str) -> None:
        """Warn about this file, once, and keep the note."""
        if f"{self.path} {message}" not in self.notes:
            self.notes.append(warn(f"{self.path} {message}"))

    def at(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{self.path}, {f'sheet {self.sheet}, ' if self.sheet else ''}line {self.lines[row]}"

    def require_rows(self) -> None:
        """Refuse a table that is only a header."""
        if not len(self):
            raise ReadError(f"{self.path} has a header, but no rows.")

    def lacks(self, what: str) -> ReadError:
        """The error for a column that is needed."""
        hint = f" {SEPARATOR_HINT}" if len(self.header) == 1 else ""
        return ReadError(f"{self.path} has no {what}. Its columns are: {listed(self.header)}.{hint}")

    def roles(self, *roles: str) -> list[int]:
        """The columns whose headings mean one of these roles, likeliest first."""
        return [i for role in roles for word in ROLES[role] for i, heading in enumerate(self._plain) if heading == word]

    def role(self, role: str) -> int | None:
        """The likeliest column for the role."""
        columns = self.roles(role)
        if len(columns) > 1 and self.header[columns[0]] == self.header[columns[1]]:
            raise ReadError(f"{self.path} has two columns named {self.header[columns[0]]!r}. Rename one.")
        return columns[0] if columns else None

    def has_numbers_for_header(self) -> bool:
        """Whether the header looks like a row of data."""
        return not any(to_numbers(np.array(self.header, object), mark)[1].any() for mark in self._marks[:1] or ".")

    def take_header_as_row(self, header: list[str]) -> None:
        """Read a file that has no header, under these headings."""
        self.cells, self._numbers = np.vstack([np.array(self.header, object), self.cells]), None
        self.lines = np.r_[self.header_line, self.lines]
        self.header, self._plain = header, [plain(heading) for heading in header]

    def texts(self, column: int) -> np.ndarray:
        """(rows,) the column as typed."""
        tidied = {cell: _tidy(cell) for cell in set(self.cells[:, column])}
        return np.array([tidied[cell] for cell in self.cells[:, column]], object)

    def numbers(self, column: int, *, gaps: bool = True) -> np.ndarray:
        """(rows,) the column as finite numbers, with NaN for a gap if `gaps` are allowed."""
        if self._numbers is None:
            cells = without_currency(self.cells[:, column])
            values, wrong = to_numbers(cells, self._decimal_mark(cells))
        else:
            values, wrong = self._numbers[:, column].copy(), np.zeros(len(self), bool)
        wrong = wrong | (np.abs(values) >= DIVERGED) | (np.isnan(values) & (not gaps))
        if wrong.any():
            raise self._not_numbers(column, np.flatnonzero(wrong), gaps)
        if gaps and len(marks := values[np.isin(values, (-999, -999.9, -9999, -99999))]):
            self.warn(f"holds {marks[0]:g}, which is read as a value. If it marks a gap, leave it blank.")
        return values

    def is_numeric(self, column: int) -> bool:
        """Whether the column has numbers, and no more words than numbers."""
        if self._numbers is not None:
            return True
        cells = self.cells[:, column]
        cells = cells[cells != ""]
        sample = [cell for cell in without_currency(cells[:: len(cells) // 200 + 1]) if cell.casefold() not in GAPS]
        words = np.logical_and(*(to_numbers(np.array(sample, object), mark)[1] for mark in ".,"))
        return bool(sample) and 2 * int(words.sum()) <= len(sample)

    def others(self, taken: Collection[int | None]) -> list[int]:
        """The columns that are neither taken nor an exporter's bookkeeping."""
        return [i for i, heading in enumerate(self._plain) if i not in taken and not INCIDENTAL.fullmatch(heading)]

    def _not_numbers(self, column: int, rows: np.ndarray, gaps: bool) -> ReadError:
        """The error for the first of these cells. It lists the others, so that one round of edits mends them all."""
        cell, *rest = self.cells[rows, column]
        remedy = "Correct it, or leave it blank for a gap." if gaps else "Correct it, or remove the row."
        if gaps and cell.startswith("<"):
            remedy = "Below a detection limit, half the limit is usual; a blank would leave the low readings out."
        if re.fullmatch(r"[-+]?\d*[.,][\d.,]+", cell):
            remedy += " For the decimal mark, give decimal= or --decimal."
        more = f" The column has {len(rest):,} more: {listed(dict.fromkeys(rest), 5)}." if rest else ""
        return ReadError(
            f"{self.at(rows[0])}: {repr(cell) if cell else 'a blank'} under {self.header[column]!r} is not a finite "
            f"number. {remedy}{more}"
        )

    def _decimal_mark(self, cells: np.ndarray) -> str:
        mark = self.options.decimal
        if mark is None and ("," in (text := "\n".join(cells)) or self.separator != ","):
            marks = proven_marks(text) or self._marks
            # Where commas part the cells or never occur, a point is a decimal point. After semicolons it need not be.
            doubtful = ".," if self.separator == ";" or "," in marks else ","
            if len(marks) != 1 and (cell := ambiguous_cell(text, doubtful)):
                raise ReadError(
                    f"{self.at(int((cells == cell).argmax()))}: {cell!r} may have a decimal mark or a thousands "
                    "separator. Give the decimal mark with decimal= or --decimal."
                )
            mark = marks[0] if marks else None
        return mark or "."

    @cached_property
    def _marks(self) -> list[str]:
        return proven_marks("\n".join([*self.header, *self.cells.flat]))


def tables_of(path: Path, options: TableOptions, fields: Sequence[str]) -> Iterator[Table]:
    """The readings in a file: the sheets named after the fields, if it has one for each, or else its one table."""
    sheets = sheet_names(path) if fields else []
    named = [sheets[found[0]] for field in fields if len(found := meant(field, sheets)) == 1]
    for sheet in named if named and len(named) == len(fields) else [None]:
        table = Table(path, options, sheet=sheet)
        table.require_rows()
        yield table


def listed(names: Collection[str], most: int = 12) -> str:
    """The first few names, for a message."""
    shown = ", ".join(repr(str(name)) for name in list(names)[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown or "none"


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", unprotect(cell).replace("\xa0", " ").replace("\u200b", ""))
