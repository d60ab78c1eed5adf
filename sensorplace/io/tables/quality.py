"""The columns that say something about a reading: whether it is valid, and what its unit is."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables.headings import has_word, meant, plain, words
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.units import are_units, canonical, is_unit, split_unit

_INVALID = re.compile(
    r"(?:invalid|invld|inval|not ?valid|non.?valid|ung[uü]ltig|reject|void|fault|erroneous|fail|missing|calib).*"
    r"|bad|error|inv"
)
_VALID = re.compile(
    r"|(?:valid|verif|ratif|approv|accept|provisional|good|pass|normal|final|checked).*|ok|true|yes|[avpry]|1"
)
_NO = ("0", "0.0", "false", "f", "no", "n")
_YES = ("1", "1.0", "true", "t", "yes", "y")
# A flag has few codes. A column with more is a field, or free text.
_MOST_CODES = 40


@dataclass(frozen=True)
class Measured:
    """One field in one table: its (m,) values, at those `rows` or at all, and its unit or ""."""

    values: np.ndarray
    rows: np.ndarray | None = None
    unit: str = ""


class Quality:
    """A table's flags and units, and its readings under them.

    Args:
        taken: the columns that are known to be something else.
        readings: those of the `taken` that hold readings.
    """

    def __init__(self, table: Table, taken: Collection[int | None], readings: Collection[int] = ()) -> None:
        self.table = table
        free = table.others([*taken, *table.spoken_for, *table.roles("value")])
        units = table.given("unit")
        self.units = [i for i in free if self._holds_units(i)] if units is None else units
        flags = table.given("flag")
        hinted = set(table.hinted("flag"))
        self.flags = [i for i in free if i not in self.units and self._holds_flags(i, i in hinted)]
        if flags is not None:
            self.flags = flags
        others = [i for i in table.others([*taken, *self.columns]) if self._may_be_readings(i)]
        # The words of each one's heading.
        self._readings = {i: words(split_unit(table.header[i])[0]) for i in (*readings, *others)}
        kinds = Counter(map(_kind, table.header))
        self._owners = {i: self._owners_of(i, kinds[_kind(table.header[i])] > 1) for i in self.columns}

    @property
    def columns(self) -> list[int]:
        return [*self.units, *self.flags]

    def read(self, column: int, rows: np.ndarray | None, what: str, unit: str | None = None) -> Measured:
        """A column's readings in those rows, with gaps where they are flagged invalid.

        Args:
            what: the field's name, for a message.
            unit: its unit by its heading, where that is not simply what the heading has in brackets.
        """
        table = self.table
        values = table.numbers(column, among=rows)
        for heading, cell in table.options.rejected:
            for rejecting in meant(heading, table.header):
                if rejecting not in self.flags or self._governs(rejecting, column):
                    values[self._where(rejecting, rows, _same_cells(table.labels(rejecting), cell))] = np.nan
        for flag in self.flags:
            if self._governs(flag, column):
                self._obey(flag, rows, values)
        stated = split_unit(table.header[column])[1] if unit is None else unit
        return Measured(values, rows, self._unit(column, rows, values, what) or table.sheet.units.get(column) or stated)

    def _holds_units(self, column: int) -> bool:
        cells = self.table.columns[column]
        if not cells.is_text or cells.is_numeric:
            return False
        if not has_word(self.table.header[column], r"units?|uom|einheit|unidad\w*|unite|eenheid"):
            return len(cells.sample) < _MOST_CODES and are_units(cells.sample)
        # Flats and wards are units too.
        return all(map(is_unit, cells.sample)) or any(
            "/" in cell or (cell[1:] and is_unit(cell)) for cell in cells.sample
        )

    def _holds_flags(self, column: int, is_hinted: bool) -> bool:
        heading = self.table.header[column]
        cells = self.table.columns[column]
        if cells.has_dates or (cells.is_numeric and not is_hinted):
            return False
        # Air quality is a field, and Cd is cadmium.
        if is_hinted and not has_word(heading, "air|water") and words(heading)[0] != "cd":
            are_codes = not cells.is_numeric or all(re.fullmatch(r"-?\d+(\.0)?", cell) for cell in cells.sample)
            return are_codes and len(cells.sample) < _MOST_CODES
        if cells.is_numeric or len(cells.sample) >= _MOST_CODES:
            return False
        labels = [label.casefold() for label in self.table.labels(column) if label]
        says_invalid = any(re.fullmatch(r"invalid|not valid|rejected|bad|<", label) for label in labels)
        return says_invalid and len(labels) < _MOST_CODES

    def _may_be_readings(self, column: int) -> bool:
        return self.table.is_numeric(column) or not self.table.columns[column].sample

    def _owners_of(self, about: int, is_repeated: bool) -> set[int] | None:
        """The columns that a flag or a unit is for: by its heading, or by following one. None for the whole row."""
        header = self.table.header
        own = words(header[about])
        named = [i for i, name in self._readings.items() if _is_within(name, own)]
        if named:
            longest = max(len(self._readings[i]) for i in named)
            return {i for i in named if len(self._readings[i]) == longest}
        if is_repeated:
            return {max((i for i in self._readings if i < about), default=-1)}
        return None

    def _governs(self, about: int, column: int) -> bool:
        owners = self._owners[about]
        return owners is None or column in owners

    def _where(self, column: int, rows: np.ndarray | None, chosen: Collection[bool]) -> np.ndarray:
        """Which of the rows have one of the chosen labels of the column."""
        codes = self.table.columns[column].codes
        return np.array(chosen, bool)[codes if rows is None else codes[rows]]

    def _obey(self, flag: int, rows: np.ndarray | None, values: np.ndarray) -> None:
        table = self.table
        heading = table.header[flag]
        labels = table.labels(flag)
        table.choose("flag", flag)
        is_yes_or_no = all(label.casefold() in (*_YES, *_NO, "") for label in labels)
        invalid = [_calls_invalid(label.casefold(), heading, is_yes_or_no) for label in labels]
        dropped = self._where(flag, rows, invalid) & ~np.isnan(values)
        if dropped.any():
            values[dropped] = np.nan
            table.warn(
                f"flags readings as invalid with {listed(labels[invalid], 5)} under {heading!r}, so those are gaps. "
                "To keep them, give --column flag= or columns={'flag': None}."
            )
        below = self._where(flag, rows, [label.startswith("<") for label in labels])
        if below.any():
            values[below] /= 2
            table.warn(f"marks readings as below a limit under {heading!r}. Each is read as half of its limit.")
        is_settled = any(invalid) or any(meant(given, [heading]) for given, _ in table.options.rejected)
        unknown = [label for label in labels if not _VALID.fullmatch(label.casefold()) and label[:1] != "<"]
        if unknown and len(labels) > 1 and not is_settled and not has_word(heading, r"valid\w*|verif\w*|ratif\w*"):
            table.warn(
                f"has the flags {listed(labels, 6)} under {heading!r}, whose meaning is not known, so all readings are "
                f"used. To make gaps of some, give missing= or --missing, such as '{heading}={unknown[-1]}'."
            )

    def _unit(self, column: int, rows: np.ndarray | None, values: np.ndarray, what: str) -> str:
        for about in self.units:
            if not self._governs(about, column):
                continue
            self.table.choose("unit", about)
            codes, labels = self.table.columns[about].distinct
            used = (codes if rows is None else codes[rows])[~np.isnan(values)]
            units = labels[np.bincount(used, minlength=len(labels)) > 0]
            remedy = f"leave the others out, as with --missing '{self.table.header[about]}={labels[-1]}'"
            return one_unit(units, f"{self.table.path} gives {what!r}", f"Convert them to one, or {remedy}.")
        return ""


def one_unit(units: Collection[str], who: str, remedy: str = "Convert them to one.") -> str:
    """The unit that all these spell, blanks apart. It is an error if there are several."""
    distinct = {canonical(unit): unit for unit in reversed(list(units)) if unit}
    if len(distinct) > 1:
        raise ReadError(f"{who} in several units: {listed(list(distinct.values())[::-1])}. {remedy}")
    return next(iter(distinct.values()), "")


def _calls_invalid(label: str, heading: str, is_yes_or_no: bool) -> bool:
    if _INVALID.fullmatch(label):
        return True
    if has_word(heading, r"invalid\w*|bad|reject\w*|missing"):
        return is_yes_or_no and label in _YES
    if has_word(heading, r"valid\w*|ok|good"):
        return label in (*_NO, "i") or bool(re.fullmatch(r"-\d+(\.0)?", label))
    return label == "i"


def _same_cells(labels: np.ndarray, cell: str) -> list[bool]:
    return [label.casefold() == cell.casefold() for label in labels]


def _kind(heading: str) -> str:
    """What Status, Status.1 and Status_2 share."""
    return plain(heading).rstrip("0123456789")


def _is_within(part: tuple[str, ...], whole: tuple[str, ...]) -> bool:
    return 0 < len(part) < len(whole) and part in (whole[: len(part)], whole[-len(part) :])
