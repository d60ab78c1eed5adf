"""From a text file to rows of trimmed cells, each with its line number."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sensorplace.errors import ReadError
from sensorplace.io.tables.options import TableOptions
from sensorplace.io.tables.packing import read_bytes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
# Python cuts so many lines at each end of a long file, where titles and footers are. Arrow cuts the rest.
_HEAD_LINES = 500
_TAIL_LINES = 40

# Tuples, since the garbage collector would scan a long table of lists again and again.
Row = tuple[str, ...]


@dataclass(frozen=True)
class Bulk:
    """The regular rows in the middle of a long file: their (m,) line numbers, and an array of cells for each column."""

    lines: np.ndarray
    columns: list[pa.ChunkedArray]


@dataclass(frozen=True)
class Cells:
    """A file's rows that are not blank, by line number, and what was found out on the way."""

    rows: dict[int, Row]
    bulk: Bulk | None = None
    separator: str = ""
    ends_in_mid_line: bool = False


def read_text(path: Path, options: TableOptions) -> tuple[str, bool]:
    """The file's text with plain line ends, and whether its encoding had to be guessed."""
    return decode(read_bytes(path), path, options)


def decode(raw: bytes, path: Path, options: TableOptions) -> tuple[str, bool]:
    """`read_text`, from the file's bytes."""
    encoding = options.encoding or _evident_encoding(raw[:400])
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            remedy = "Name its encoding with encoding= or --encoding."
            raise ReadError(f"{path} is not valid {encoding}. {remedy}") from error
        text = raw.decode("cp1252", "replace")
        guessed = True
    if "\0" in text:
        raise ReadError(f"{path} is damaged, or is not a table of text: it holds zero bytes.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def cut(text: str, path: Path, options: TableOptions, first_line: int = 1) -> Cells:
    """The cells of delimited text, which starts at that line of its file."""
    separator = options.separator
    if stated := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        text = text[stated.end() :]
        separator = separator or stated[1]
    separator = separator or _likeliest_separator(text)
    separator = _SEPARATORS.get(separator, separator)
    try:
        rows, bulk = _cut_long(text, separator, first_line) or (dict(_rows(text, separator, first_line)), None)
    except csv.Error as error:
        raise ReadError(f"{path}, {error}. Is the file cut short, or a quotation mark left open?") from error
    return Cells(rows, bulk, separator, ends_in_mid_line=not text.endswith("\n"))


def _evident_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if 4 * start.count(0) <= len(start):
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _rows(text: str, separator: str, first_line: int = 1) -> Iterator[tuple[int, Row]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        # A comment's mark belongs to its first word, as it does with any other separator.
        text = re.sub(r'(?m)^# +([^\s"]+)', r'"# \1"', text)
    # The reader would take all that follows an open quotation mark for one cell; a last line shows whether it did.
    reader = csv.reader(io.StringIO(text + "\n\x1a"), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if row and row[-1].endswith("\n\x1a"):
                raise csv.Error("a quoted cell never ends")
            cells = tuple(map(str.strip, row))
            if any(cells) and cells != ("\x1a",):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from error


def _likeliest_separator(text: str) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    lines = (line for line in io.StringIO(text[: 2**22]) if not line.startswith("#"))
    sample = "".join(islice(lines, 200))
    scores = {}
    for separator in "\t;|, ":
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            widths.update(len(row) for _, row in _rows(sample, separator))
        split = [count for width, count in widths.items() if width > 1]
        splits_most = sum(split) > widths[1]
        # Blanks are also found inside cells, so they come last.
        scores[separator] = (splits_most, separator != " " and bool(split), max(split, default=0))
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][2] else ","


def _cut_long(text: str, separator: str, first_line: int) -> tuple[dict[int, Row], Bulk] | None:
    """The rows at the ends and any odd ones, and the bulk between. None if the text is short, or Arrow might differ."""
    head = re.match(rf"(?:.*\n){{{_HEAD_LINES}}}", text)
    stop = len(text)
    for _ in range(_TAIL_LINES):
        stop = text.rfind("\n", 0, max(stop, 0))
    if not head or stop <= head.end() or not separator.isascii():
        return None
    # Encoding the whole, and taking a view of that, saves a copy.
    data = text.encode()
    span = len(head[0].encode()), len(data) - len(text[stop + 1 :].encode())
    if separator == " ":
        data = b"".join([b" ".join(line.split()) + b"\n" for line in data[slice(*span)].splitlines()])
        span = 0, len(data)
    # Arrow takes a quotation mark as it stands after a blank.
    if data.find(b'"', *span) >= 0 and (separator == " " or data.find(f'{separator} "'.encode(), *span) >= 0):
        return None
    middle = memoryview(data)[slice(*span)]
    start = first_line + _HEAD_LINES
    count = data.count(b"\n", *span)
    try:
        rows = dict(_rows(head[0], separator, first_line))
        width = Counter(map(len, rows.values())).most_common(1)[0][0]
        bulk, odd = _cut_bulk(middle, separator, width, np.arange(start, start + count))
        for line, odd_text in odd.items():
            rows.update(_rows(odd_text, separator, line))
        rows.update(_rows(text[stop + 1 :], separator, start + count))
    except (csv.Error, ValueError, IndexError):
        return None
    return rows, bulk


def _cut_bulk(text: memoryview, separator: str, width: int, lines: np.ndarray) -> tuple[Bulk, dict[int, str]]:
    """The lines that have `width` cells, and the text of the others."""
    odd = {}

    def set_aside(row: Any) -> str:
        odd[int(lines[0]) + row.number - 1] = row.text
        return "skip"

    names = [str(column) for column in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        # With threads, Arrow does not know an odd row's number.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    if len(table) + len(odd) != len(lines):
        raise ValueError("a quoted cell spans lines")
    columns = [pa.chunked_array(map(_trimmed, column.chunks), column.type) for column in table.columns]
    return Bulk(np.delete(lines, [line - lines[0] for line in odd]), columns), odd


def _trimmed(cells: pa.Array) -> pa.Array:
    """The cells without blanks at their ends. If there were none, the copy is dropped, and its memory serves again."""
    characters = cells.buffers()[2]
    # As signed bytes, every kind of blank starts at or below the space.
    if not characters or np.frombuffer(characters, np.int8).min() > ord(" "):
        return cells
    trimmed = pc.utf8_trim_whitespace(cells)
    return cells if trimmed.nbytes == cells.nbytes else trimmed
