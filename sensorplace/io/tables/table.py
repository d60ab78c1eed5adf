"""A table's columns, found by their headings and read as text or numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sensorplace.errors import ReadError, warn
from sensorplace.io.tables import dates, numbers
from sensorplace.io.tables.column import Column, first_rows, groups
from sensorplace.io.tables.framing import SEPARATOR_HINT
from sensorplace.io.tables.headings import INCIDENTAL, ROLES, hints_at, meant, plain
from sensorplace.io.tables.options import PACKED_SUFFIXES, ROLE_KEYS, TableOptions
from sensorplace.io.tables.sheet import Sheet
from sensorplace.io.tables.sources import sheets_of

_ROLE_WORDS = {key: word for word, key in ROLE_KEYS.items()}


class Table:
    """A header and the columns under it, each known by its position.

    Args:
        path: the file, or what stands for the source in messages.
        sheet_name: that of a workbook's sheet that was asked for.
        files: those that were read for it.

    Attributes:
        title: that sheet's name, or else the file's. It may be a field's or a station's.
        notes: every warning given about the table.
        chosen: the headings that were taken for each role, by the user's word for it.
        lacks_zone: whether times of day were taken as UTC for want of a zone.
    """

    def __init__(
        self,
        sheet: Sheet,
        path: Path,
        options: TableOptions,
        *,
        sheet_name: str | None = None,
        files: Sequence[Path] = (),
    ) -> None:
        self.path = path
        self.files = files
        self.options = options
        self.sheet = sheet
        self.sheet_name = sheet_name
        self.header = sheet.header
        self.columns = sheet.columns
        unpacked = Path(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else path
        self.title = sheet_name or unpacked.stem
        self.notes: list[str] = []
        self.chosen: dict[str, list[str]] = {}
        self.lacks_zone = False
        self.rename(sheet.header)
        for remark in sheet.remarks:
            self.warn(remark)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def warn(self, message: str) -> None:
        """Warn about this file, once, and keep the note."""
        if f"{self.path} {message}" not in self.notes:
            self.notes.append(warn(f"{self.path} {message}"))

    def at(self, row: int) -> str:
        """Where a row is, for a message."""
        if self.sheet.lines is None:
            return f"{self.path}, row {row + 1}"
        sheet = f"sheet {self.sheet_name}, " if self.sheet_name else ""
        return f"{self.path}, {sheet}line {self.sheet.lines[row]}"

    def require_rows(self) -> None:
        """Refuse a table that is only a header."""
        if not len(self):
            raise ReadError(f"{self.path} has a header, but no rows.")

    def lacks(self, what: str) -> ReadError:
        """The error for a column that is needed."""
        hint = f" {SEPARATOR_HINT}" if len(self.header) == 1 and self.sheet.separator else ""
        return ReadError(f"{self.path} has no {what}. Its columns are: {listed(self.header, 30)}.{hint}")

    # Which column has which role.

    def given(self, role: str) -> list[int] | None:
        """The columns that the user named for the role. None if they named none of this table's."""
        headings = self.options.headings.get(role)
        if headings is None:
            return None
        columns = [found[0] for heading in headings if (found := meant(heading, self.header))]
        return columns if columns or not headings else None

    def roles(self, *roles: str) -> list[int]:
        """The columns that the user named for these roles, or whose whole headings mean them; likeliest first."""
        columns = []
        for role in roles:
            headed = [i for word in ROLES.get(role, ()) for i in self._headed.get(word, ())]
            given = self.given(role)
            columns += [i for i in headed if i not in self.spoken_for] if given is None else given
        return columns

    def role(self, role: str) -> int | None:
        """The likeliest column for the role."""
        columns = self.roles(role)
        if not columns:
            return None
        self.require_one(columns[0])
        return columns[0]

    def require_one(self, column: int) -> None:
        """Refuse a column that has a namesake with other cells. Fluent repeats one that was asked for twice."""
        heading = self.header[column]
        for other, cells in zip(self.header, self.columns, strict=True):
            if other == heading and cells is not self.columns[column] and cells.cells != self.columns[column].cells:
                raise ReadError(f"{self.path} has several columns named {heading!r}. Rename all but one.")

    def hinted(self, role: str) -> list[int]:
        """The columns that have no role from the user, and a word in their headings that suggests this one."""
        return [i for i, heading in enumerate(self.header) if i not in self.spoken_for and hints_at(heading, role)]

    @cached_property
    def spoken_for(self) -> frozenset[int]:
        """The columns to which the user gave a role."""
        return frozenset(column for role in self.options.headings for column in self.given(role) or ())

    def others(self, taken: Collection[int | None]) -> list[int]:
        """The columns that are neither taken nor an exporter's bookkeeping."""
        free = set(range(len(self.header))).difference(taken)
        return [i for i in sorted(free) if not INCIDENTAL.fullmatch(self._plain[i]) or i in self.spoken_for]

    def choose(self, role: str, *columns: int) -> None:
        """Record that these columns were read in the role, for `info` to show."""
        headings = self.chosen.setdefault(_ROLE_WORDS[role], [])
        headings += [self.header[column] for column in columns if self.header[column] not in headings]

    # Changes to the columns.

    def has_numbers_for_header(self) -> bool:
        """Whether the header looks like a row of data."""
        if self.sheet.lines is None:
            return False
        mark = (self._proven_marks or ["."])[0]
        return all(numbers.to_number(heading, mark) is not None for heading in self.header)

    def has_rejections(self, column: int) -> bool:
        """Whether the user has said which of a column's codes make gaps."""
        return any(meant(heading, [self.header[column]]) for heading, _ in self.options.rejected)

    def has_dates_for_header(self) -> bool:
        """Whether the header is a row of readings, as it is where a date stands over other dates."""
        if self.sheet.lines is None:
            return False
        return any(
            dates.is_any_date(heading) and bool(cells.sample) and all(map(dates.is_any_date, cells.sample))
            for heading, cells in zip(self.header, self.columns, strict=True)
        )

    def take_header_as_row(self, header: list[str]) -> None:
        """Read a file that has no header, under these headings."""
        for i, heading in enumerate(self.header):
            self.columns[i] = Column(pa.concat_arrays([Column.of([heading]).cells, self.columns[i].cells]))
        self.sheet.lines = np.r_[self.sheet.header_line, self.sheet.lines]
        self.rename(header)

    def rename(self, header: list[str]) -> None:
        """Set every column's heading."""
        self.header[:] = header
        self._plain = [plain(heading) for heading in header]
        self._headed: dict[str, list[int]] = {}
        for column, heading in enumerate(self._plain):
            self._headed.setdefault(heading, []).append(column)
        vars(self).pop("spoken_for", None)

    def add(self, heading: str, column: Column) -> int:
        """Add a column, and give its position."""
        self.columns.append(column)
        self.rename([*self.header, heading])
        return len(self.header) - 1

    def joined(self, columns: Sequence[int], between: str) -> int:
        """One column that holds the cells of these, as a station's code may be in three parts."""
        heading = " + ".join(self.header[column] for column in columns)
        if len(columns) == 1:
            return columns[0]
        if heading in self.header:
            return self.header.index(heading)
        numbered = groups(*(self.columns[column].codes for column in columns))
        texts = [between.join(self.columns[column][row] for column in columns) for row in first_rows(numbered)]
        return self.add(heading, Column.of(texts).take(numbered))

    def melted(self, columns: Sequence[int], flags: Sequence[int | None]) -> "Table":
        """The table with those columns one under another, as the column "value". They stay, but are blank.

        Args:
            flags: each column's own, or None. They are stacked too, under the first one's heading.
        """
        rows = np.tile(np.arange(len(self)), len(columns))
        blank = Column.of([""]).take(np.zeros(len(rows), int))
        moved = {*columns, *flags}
        header = ["" if i in moved else heading for i, heading in enumerate(self.header)]
        cells = [blank if i in moved else column.take(rows) for i, column in enumerate(self.columns)]
        header.append("value")
        cells.append(Column(pa.array(np.concatenate([self.numbers(column) for column in columns]))))
        if headings := [self.header[flag] for flag in flags if flag is not None]:
            header.append(headings[0])
            codes = [np.full(len(self), "") if flag is None else self.texts(flag) for flag in flags]
            cells.append(Column.of(np.concatenate(codes).tolist()))
        sheet = Sheet(
            header=header,
            columns=cells,
            lines=None if self.sheet.lines is None else self.sheet.lines[rows],
            separator=self.sheet.separator,
        )
        table = Table(sheet, self.path, self.options, sheet_name=self.sheet_name, files=self.files)
        table.notes = self.notes
        table.chosen = self.chosen
        return table

    # What a column holds.

    def is_numeric(self, column: int) -> bool:
        """Whether the column has numbers, and no more kinds of word than of number."""
        return self.columns[column].is_numeric

    def texts(self, column: int) -> np.ndarray:
        """(rows,) the column as typed."""
        codes, texts = self.columns[column].distinct
        return texts[codes]

    def labels(self, column: int) -> np.ndarray:
        """The column's distinct cells, in order of appearance."""
        return self.columns[column].distinct[1]

    def numbers(self, column: int, *, gaps: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        """(rows,) the column as finite numbers, with NaN for a gap if `gaps` are allowed.

        Args:
            among: the rows that are wanted, where not all are. There is then a number for each of those.
        """
        whole = self.columns[column].without_currency()
        mark = self._decimal_mark(whole)
        cells = whole if among is None else whole.take(among)
        values, wrong = cells.to_numbers(mark)
        if gaps:
            wrong = self._interpret(cells, mark, values, wrong)
            values[is_among(values, self.options.numeric_marks)] = np.nan
        unusable = np.abs(values) >= numbers.DIVERGED if gaps else ~(np.abs(values) < numbers.DIVERGED)
        unusable[wrong] = True
        if unusable.any():
            rows = np.flatnonzero(unusable)
            raise self._not_numbers(column, rows if among is None else among[rows], gaps)
        return values

    def _interpret(self, cells: Column, mark: str, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Fill in the `values` of those rows that hold a word or a limit. Gives the rows that hold something else."""
        if not len(rows):
            return rows
        codes, texts = cells.take(rows).distinct
        standing = np.full(len(texts), np.nan)
        is_wrong = np.zeros(len(texts), bool)
        rules: dict[str, list[str]] = {}
        for code, text in enumerate(texts):
            if text.casefold() in self.options.marks:
                continue
            if found := numbers.in_place_of_number(text, mark):
                standing[code] = found[0]
                rules.setdefault(found[1], []).append(text)
            else:
                is_wrong[code] = True
        values[rows] = standing[codes]
        if not is_wrong.any():
            for rule, examples in rules.items():
                self.warn(f"holds {listed(examples, 4)}: {rule}.")
        return rows[is_wrong[codes]]

    def _not_numbers(self, column: int, rows: np.ndarray, gaps: bool) -> ReadError:
        """The error for the first of these cells. It lists the others, so that one round of edits mends them all."""
        cell = self.columns[column][rows[0]]
        remedy = "Correct it, or remove the row."
        if gaps:
            remedy = "Correct it, or if it marks a gap give it to missing= or --missing."
        if re.fullmatch(r"[-+]?\d*[.,][\d.,]+", cell):
            remedy += " For the decimal mark, give decimal= or --decimal."
        if len(rows) > 1:
            rest = self.columns[column].take(rows[1:]).distinct[1]
            remedy += f" The column has {len(rows) - 1:,} more: {listed(rest, 5)}."
        shown = repr(cell) if cell else "a blank"
        return ReadError(f"{self.at(rows[0])}: {shown} under {self.header[column]!r} is not a finite number. {remedy}")

    def _decimal_mark(self, cells: Column) -> str:
        if self.options.decimal or not cells.is_text:
            return self.options.decimal or "."
        # Where commas part the cells, a point is a decimal point. After semicolons it need not be.
        if self.sheet.separator == "," and cells.plain_numbers is not None:
            return "."
        marks = cells.proven_marks
        if marks == [","] and self.sheet.separator == "," and "." in self._proven_marks:
            example = cells[cells.first_match(numbers.PROOF[","]) or 0]
            self.warn(
                f"has decimal points, but cells such as {example!r} are read with a decimal comma. If each holds a "
                "number and a code, split them first."
            )
        if len(marks) == 1:
            return marks[0]
        if cells.first_match(numbers.EITHER[".,"]) is None:
            return "."
        marks = marks or self._proven_marks
        doubtful = ".," if self.sheet.separator == ";" or "," in marks else ","
        if len(marks) != 1 and (row := cells.first_match(numbers.EITHER[doubtful])) is not None:
            raise ReadError(
                f"{self.at(row)}: {cells[row]!r} may have a decimal mark or a thousands separator. "
                "Give the decimal mark with decimal= or --decimal."
            )
        return marks[0] if marks else "."

    @cached_property
    def _proven_marks(self) -> list[str]:
        columns = [Column.of(self.header), *self.columns]
        return [mark for mark in ".," if any(mark in column.proven_marks for column in columns)]


def tables_of(source: Any, options: TableOptions, fields: Sequence[str]) -> Iterator[Table]:
    """The tables of readings in a file or a DataFrame. Of a workbook, those are the sheets named after the fields."""
    for path, sheet_name, sheet in sheets_of(source, options, fields):
        table = Table(sheet, path, options, sheet_name=sheet_name, files=[source] if isinstance(source, Path) else [])
        if table.has_dates_for_header():
            table.warn("has no header, so its columns are called 'column 1', 'column 2' and so on.")
            table.take_header_as_row([f"column {i + 1}" for i in range(len(table.header))])
        table.require_rows()
        yield table


def is_among(values: np.ndarray, marks: Sequence[float]) -> np.ndarray:
    """Which values are one of the marks, perhaps after they were stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*marks, *np.array(marks, np.float32).tolist()])


def listed(names: Collection[str], most: int = 12) -> str:
    """The first few names, for a message."""
    shown = ", ".join(repr(str(name)) for name in list(names)[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown or "none"
