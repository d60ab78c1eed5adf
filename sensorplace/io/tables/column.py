"""One column of a table. Arrow holds its cells, so that Python only ever looks at the distinct ones."""

import unicodedata
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sensorplace.io.tables import numbers
from sensorplace.io.tables.labels import unprotect

# What a column holds is judged from this many rows, spread over it, and at most this many distinct cells of those.
_SAMPLED_ROWS = 1000
_SAMPLED_CELLS = 60
_NO_DATA = frozenset(["no data", "nodata", "nd", "missing"])


class Column:
    """Cells of text, with "" for a blank; or numbers or dates, from a source that has types."""

    def __init__(self, cells: pa.Array | pa.ChunkedArray) -> None:
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("ms"))
        self.has_dates = pa.types.is_timestamp(cells.type)
        self.has_numbers = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
        self.is_text = not (self.has_dates or self.has_numbers)
        if self.is_text:
            cells = cells.cast(pa.large_string())
            cells = cells.fill_null("") if cells.null_count else cells
        self.cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells

    @staticmethod
    def of(texts: Sequence[str]) -> "Column":
        return Column(pa.array(texts, pa.large_string()))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, row: int) -> str:
        return _as_text(self.cells[int(row)].as_py())

    def take(self, rows: np.ndarray) -> "Column":
        return Column(self.cells.take(rows))

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) each row's place among the distinct cells, and those cells as text, in order of appearance."""
        encoded = self.cells.dictionary_encode(null_encoding="encode")
        texts = [tidy(_as_text(cell)) for cell in encoded.dictionary.to_pylist()]
        return encoded.indices.to_numpy(), np.array(texts, object)

    @cached_property
    def codes(self) -> np.ndarray:
        """(rows,) a number that equal cells share, from 0 in order of appearance."""
        if "distinct" in vars(self):
            return self.distinct[0]
        return self.cells.dictionary_encode(null_encoding="encode").indices.to_numpy()

    @property
    def count(self) -> int:
        """How many distinct cells there are."""
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def sample(self) -> list[str]:
        """Some distinct cells from all over the column, gaps apart."""
        found = _sample_of(self.cells)
        if not found and len(self) > _SAMPLED_ROWS:
            found = _sample_of(self.cells.unique())
        return found

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column has numbers, and no more kinds of word than of number."""
        cells = [cell for cell in self.sample if cell.casefold() not in _NO_DATA]
        if not self.is_text or not cells:
            return self.has_numbers and bool(cells)
        return 2 * sum(map(numbers.is_number, cells)) >= len(cells)

    @property
    def is_whole(self) -> bool:
        """Whether the column is of plain whole numbers, as codes and counts are."""
        return bool(self.sample) and all(cell.isdecimal() for cell in self.sample)

    @cached_property
    def plain_numbers(self) -> np.ndarray | None:
        """(rows,) the numbers, with NaN for a blank, if every cell is one as a program writes it."""
        cells = self.cells
        if self.has_dates:
            return None
        if self.is_text and pc.min(pc.binary_length(cells)).as_py() == 0:
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
        try:
            # A failure is slow to come from a long column, so its start is tried first.
            cells[:_SAMPLED_ROWS].cast(pa.float64(), safe=False)
            return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None

    def to_numbers(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) the numbers under that decimal mark, NaN where there is none; and the rows that have other text."""
        if (mark == "." or not self.is_text) and self.plain_numbers is not None:
            return self.plain_numbers.copy(), np.zeros(0, int)
        if self.has_dates:
            return np.full(len(self), np.nan), np.arange(len(self))
        is_plain = pc.match_substring_regex(self.cells, numbers.PLAIN[mark])
        plain = pc.replace_substring(pc.if_else(is_plain, self.cells, None), mark, ".")
        values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        rows = np.flatnonzero(np.isnan(values))
        codes, texts = self.take(rows).distinct
        parsed = [numbers.to_number(text, mark) for text in texts]
        values[rows] = np.array(parsed, np.float64)[codes]
        return values, rows[np.array([number is None for number in parsed], bool)[codes]]

    def without_currency(self) -> "Column":
        """The cells without the sign that a spreadsheet puts on money. Several signs stay, since their sums differ."""
        text = "".join(self.sample)
        signs = [sign for sign in numbers.CURRENCIES if sign in text]
        if len(signs) != 1:
            return self
        return Column(pc.utf8_trim_whitespace(pc.replace_substring(self.cells, signs[0], "", max_replacements=1)))

    @cached_property
    def proven_marks(self) -> list[str]:
        """The decimal marks that some cell can only be read with. The first rows decide, if they can."""
        if not self.is_text:
            return []
        marks = _proven_marks(self.cells[:_SAMPLED_ROWS])
        if not marks and len(self) > _SAMPLED_ROWS:
            return _proven_marks(self.cells.unique())
        return marks

    def first_match(self, pattern: str) -> int | None:
        """The first row of text in which the pattern is found."""
        row = pc.index(pc.match_substring_regex(self.cells, pattern), True).as_py()
        return None if row < 0 else row


def tidy(cell: str) -> str:
    """The cell without what a spreadsheet or a web page adds unseen."""
    return unicodedata.normalize("NFC", unprotect(cell).replace("\xa0", " ").replace("\u200b", ""))


def codes_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(m,) each number's place among the distinct ones, and those, in order of appearance. Costs O(m)."""
    encoded = pa.array(values).dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary.to_numpy()


def groups(*keys: np.ndarray) -> np.ndarray:
    """(m,) a number that the rows which agree in all these (m,) keys share, from 0 in order of appearance."""
    numbered = codes_of(keys[0])[0]
    for key in keys[1:]:
        codes, distinct = codes_of(key)
        numbered = codes_of(numbered.astype(np.int64) * len(distinct) + codes)[0]
    return numbered


def first_rows(numbered: np.ndarray) -> np.ndarray:
    """The first row of each of `groups`."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbered), prepend=-1))


def _as_text(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    # pandas makes floats of a column of codes that has a blank.
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return str(cell)


def _sample_of(cells: pa.Array) -> list[str]:
    rows = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLED_ROWS)).astype(int)
    distinct = cells.take(rows).unique()
    spread = np.arange(0, len(distinct), len(distinct) // _SAMPLED_CELLS + 1)
    texts = map(_as_text, distinct.take(spread).to_pylist())
    return [text for text in texts if text.casefold() not in numbers.GAPS]


def _proven_marks(cells: pa.Array) -> list[str]:
    clear = cells.filter(pc.invert(pc.match_substring_regex(cells, numbers.EITHER[".,"])))
    return [mark for mark, proof in numbers.PROOF.items() if pc.any(pc.match_substring_regex(clear, proof)).as_py()]
