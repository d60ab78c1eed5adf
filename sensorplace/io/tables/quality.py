"""The columns that say something about a reading: whether it is valid, and what its unit is."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables.flags import call_invalid, is_understood, says_invalid
from sensorplace.io.tables.headings import has_word, hints_at, meant, plain, words
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.units import are_units, canonical, is_unit, split_unit

# A flag has few codes. A column with more is a field, or free text.
MOST_CODES = 40
UNIT_WORDS = r"units?|uom|\w*einheit|unidad\w*|unite|eenheid"


@dataclass(frozen=True)
class Measured:
    """One field in one table: the `column` that holds it, its (m,) values at those `rows` or at all, and its unit."""

    column: int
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
        hinted = set(table.hinted("flag"))
        # One cell may hold a flag and a unit, as in "V ugm-3".
        self._coded_units = [i for i in free if i in hinted and _are_coded_units(table.columns[i].sample)]
        units = table.given("unit")
        self.units = [i for i in free if i in self._coded_units or self._holds_units(i)] if units is None else units
        flags = table.given("flag")
        free = [i for i in free if i not in self.units or i in self._coded_units]
        self.flags = [i for i in free if self._holds_flags(i, i in hinted)] if flags is None else flags
        others = [i for i in table.others([*taken, *self.columns]) if self._may_be_readings(i)]
        # The words of each one's heading.
        self._readings = {i: words(split_unit(table.header[i])[0]) for i in (*readings, *others)}
        kinds = Counter(map(_kind, table.header))
        self._owners = {i: self._owners_of(i, kinds[_kind(table.header[i])] > 1) for i in self.columns}

    @property
    def columns(self) -> list[int]:
        return list(dict.fromkeys([*self.units, *self.flags]))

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
        unit = self._unit(column, rows, values, what) or table.sheet.units.get(column) or stated
        return Measured(column, values, rows, unit)

    def _holds_units(self, column: int) -> bool:
        cells = self.table.columns[column]
        if not cells.is_text or cells.is_numeric:
            return False
        if has_word(self.table.header[column], UNIT_WORDS):
            # Flats and wards are units too.
            return all(map(is_unit, cells.sample)) or any(
                "/" in cell or (cell[1:] and is_unit(cell)) for cell in cells.sample
            )
        if not 0 < len(cells.sample) < MOST_CODES:
            return False
        # Straight after numbers, "mm" and "ft" are units, though "MN" is a state and "m" a sex.
        are_symbols = all(cell.islower() and is_unit(cell) for cell in cells.sample) and max(map(len, cells.sample)) > 1
        return are_units(cells.sample) or (are_symbols and self._follows_numbers(column))

    def _holds_flags(self, column: int, is_hinted: bool) -> bool:
        heading = self.table.header[column]
        cells = self.table.columns[column]
        if cells.has_dates or (cells.is_numeric and not is_hinted):
            return False
        # Air quality is a field, Cd is cadmium, and valid hours are counted.
        if is_hinted and not has_word(heading, "air|water|hours|days|count") and words(heading)[0] != "cd":
            are_codes = not cells.is_numeric or all(re.fullmatch(r"-?\d+(\.0)?", cell) for cell in cells.sample)
            return are_codes and len(cells.sample) < MOST_CODES
        if cells.is_numeric or len(cells.sample) >= MOST_CODES:
            return False
        labels = [label for label in self.table.labels(column) if label]
        if not 0 < len(labels) < MOST_CODES:
            return False
        return any(map(says_invalid, labels)) or self._are_letters_for_readings(column, labels)

    def _are_letters_for_readings(self, column: int, labels: list[str]) -> bool:
        """Whether capitals follow numbers, and either say V for valid or are headed like them, as O3_F is after O3."""
        if not self._follows_numbers(column) or not all(re.fullmatch(r"[A-Z]", label) for label in labels):
            return False
        if set("NESW").issuperset(labels) and len(labels) > 1:
            # These are the wind's directions.
            return False
        before = words(split_unit(self.table.header[column - 1])[0])
        own = words(self.table.header[column])
        says_valid = "V" in labels or own[:1] == ("v",)
        return _is_within(before, own) or (says_valid and set(labels) <= {"V", "N", "I"})

    def _follows_numbers(self, column: int) -> bool:
        return column > 0 and self.table.is_numeric(column - 1)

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
        if akin := {i for i, name in self._readings.items() if _share_a_stem(name, own)}:
            return akin
        if is_repeated:
            return {max((i for i in self._readings if i < about), default=-1)}
        return None

    def own_flag(self, column: int) -> int | None:
        """The flag that is for this column alone."""
        return next((flag for flag in self.flags if self._owners[flag] == {column}), None)

    def is_about(self, about: int, column: int) -> bool:
        """Whether some other column, if it were a flag or a unit, would be for this column of readings."""
        kinds = list(map(_kind, self.table.header))
        owners = self._owners_of(about, kinds.count(kinds[about]) > 1)
        return owners is None or column in owners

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
        labels = np.array([code for code, _ in self._codes_and_units(flag)], object)
        table.choose("flag", flag)
        invalid = call_invalid(labels.tolist(), heading)
        if any(invalid) and (dropped := self._where(flag, rows, invalid) & ~np.isnan(values)).any():
            values[dropped] = np.nan
            table.warn(
                f"flags readings as invalid with {listed(labels[invalid], 5)} under {heading!r}, so those are gaps. "
                "To keep them, give --column flag= or columns={'flag': None}."
            )
        are_below = [label.startswith("<") for label in labels]
        if any(are_below) and (below := self._where(flag, rows, are_below)).any():
            values[below] /= 2
            table.warn(f"marks readings as below a limit under {heading!r}. Each is read as half of its limit.")
        standing = np.flatnonzero(np.logical_not(invalid))
        unknown = [code for code in standing if not is_understood(labels[code], heading)]
        if unknown and len(set(labels[standing])) > 1 and not table.has_rejections(flag):
            counts = np.bincount(table.columns[flag].codes)
            rarest = min(standing, key=lambda code: (not labels[code], counts[code], code not in unknown))
            table.warn(
                f"has the flags {listed(dict.fromkeys(labels[standing]), 6)} under {heading!r}, whose meaning is not "
                "known, so their readings are used. To make gaps of some, give missing= or --missing, such as "
                f"'{heading}={table.labels(flag)[rarest]}'."
            )

    def _unit(self, column: int, rows: np.ndarray | None, values: np.ndarray, what: str) -> str:
        for about in self.units:
            if not self._governs(about, column):
                continue
            self.table.choose("unit", about)
            codes, labels = self.table.columns[about].distinct
            units = np.array([unit for _, unit in self._codes_and_units(about)], object)
            if len(units) > 1:
                used = (codes if rows is None else codes[rows])[~np.isnan(values)]
                units = units[np.bincount(used, minlength=len(units)) > 0]
            remedy = f"leave the others out, as with --missing '{self.table.header[about]}={labels[-1]}'"
            return one_unit(units, f"{self.table.path} gives {what!r}", f"Convert them to one, or {remedy}.")
        return ""

    def _codes_and_units(self, column: int) -> list[tuple[str, str]]:
        """Each distinct cell as a flag and as a unit. Most are just one of the two, and serve whole."""
        labels = self.table.labels(column).tolist()
        if column in self._coded_units:
            return [label.partition(" ")[::2] for label in labels]
        return [(label, label) for label in labels]


def one_unit(units: Collection[str], who: str, remedy: str = "Convert them to one.") -> str:
    """The unit that all these spell, blanks apart. It is an error if there are several."""
    distinct = {canonical(unit): unit for unit in reversed(list(units)) if unit}
    if len(distinct) > 1:
        raise ReadError(f"{who} in several units: {listed(list(distinct.values())[::-1])}. {remedy}")
    return next(iter(distinct.values()), "")


def _are_coded_units(cells: list[str]) -> bool:
    parts = [cell.partition(" ") for cell in cells]
    units = [unit for _, _, unit in parts if unit]
    return all(re.fullmatch(r"[A-Z]\*?", code) for code, _, _ in parts) and are_units(units)


def _same_cells(labels: np.ndarray, cell: str) -> list[bool]:
    return [label.casefold() == cell.casefold() for label in labels]


def _kind(heading: str) -> str:
    """What Status, Status.1 and Status_2 share."""
    return plain(heading).rstrip("0123456789")


def _share_a_stem(reading: tuple[str, ...], about: tuple[str, ...]) -> bool:
    """Whether two headings differ only in their last words, as no2_ppb or no2_value does from no2_flag."""
    stem = about[:-1]
    if not stem or reading[: len(stem)] != stem:
        return False
    rest = "".join(reading[len(stem) :])
    return is_unit(rest) or hints_at(rest, "value")


def _is_within(part: tuple[str, ...], whole: tuple[str, ...]) -> bool:
    return 0 < len(part) < len(whole) and part in (whole[: len(part)], whole[-len(part) :])
