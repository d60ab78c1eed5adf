"""From a text file or a workbook to rows of trimmed text, each with its line number."""

import codecs
import csv
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.headings import ROLES, plain
from sensorplace.io.tables.options import WORKBOOK_SUFFIXES, TableOptions

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_DAMAGE = (ValueError, LookupError, EOFError, SyntaxError, MemoryError, zipfile.BadZipFile, zlib.error)
# The memory that one byte of a table takes once it is cut into Python strings.
_GROWTH = 20
# A smaller file, in bytes, is quickly cut into strings.
_LARGE = 2**16

# Tuples, since the garbage collector would scan a long table of lists again and again.
Row = tuple[str, ...]


@dataclass(frozen=True)
class Cells:
    """A file's rows that are not blank, by line number, and what was found out on the way."""

    rows: dict[int, Row]
    separator: str = ""
    encoding_guessed: bool = False
    ends_in_mid_line: bool = False


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn a failure to open or to unpack the file into an error that names it."""
    try:
        yield
    except OSError as error:
        raise ReadError(f"{path} cannot be read: {error.strerror or error}.") from error
    except _DAMAGE as error:
        raise ReadError(f"{path} is damaged, cut short or not what its name says: {error}") from error


def read_clean(path: Path, options: TableOptions) -> tuple[Row, np.ndarray] | None:
    """The header and the (rows, columns) numbers of a large table as a program writes it, with no string made.

    That is one line of names, and then only plain numbers and commas. Any other file gives None.
    """
    if options.encoding or options.separator not in (None, ",") or options.decimal == ",":
        return None
    with opening(path):
        if path.suffix.lower() in WORKBOOK_SUFFIXES or (size := path.stat().st_size) < _LARGE:
            return None
        require(8 * size, CPU, f"Reading {path}", "Split it into several files, or use .npy.")
        first, _, body = path.read_bytes().partition(b"\n")
    names = re.fullmatch(rb'(?:("?)[A-Za-z][ !#-+\--~]*\1,){2,}', first.removesuffix(b"\r") + b",")
    if not names or not body[:2].strip() or not body.endswith(b"\n") or body.translate(None, b"0123456789+-.eE,\r\n"):
        return None
    header = tuple(name.strip('" ') for name in names[0].decode().split(",")[:-1])
    try:
        numbers = np.loadtxt(io.BytesIO(body), delimiter=",", ndmin=2)
    except ValueError:
        return None
    return (header, numbers) if numbers.shape == (body.count(b"\n"), len(header)) else None


def read_cells(path: Path, options: TableOptions, of_places: bool = False, sheet: str | None = None) -> Cells:
    """The cells of delimited text, or of a sheet: by default the largest; `of_places`, the largest with coordinates."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return _sheet_cells(path, of_places, sheet)
    text, guessed = read_text(path, options)
    stated = re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    separator = options.separator or (stated[1] if stated else _separator(text))
    separator = _SEPARATORS.get(separator, separator)
    try:
        rows = dict(_rows(text, separator))
    except csv.Error as error:
        raise ReadError(f"{path}, {error}. Is the file cut short, or a quotation mark left open?") from error
    return Cells(rows, separator, guessed, not text.endswith("\n"))


def read_text(path: Path, options: TableOptions) -> tuple[str, bool]:
    """The file's text with plain line ends, and whether its encoding had to be guessed."""
    with opening(path):
        require(_GROWTH * path.stat().st_size, CPU, f"Reading {path}", "Split it into several files, or use .npy.")
        raw = path.read_bytes()
    encoding = options.encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:400].count(0) > len(raw[:400]):
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding:
            raise ReadError(
                f"{path} is not valid {encoding}. Name its encoding with encoding= or --encoding."
            ) from error
        text, guessed = raw.decode("cp1252", "replace"), True
    if "\0" in text:
        raise ReadError(f"{path} is damaged, or is not a table of text: it holds zero bytes.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a")), guessed


def _rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        # A comment's mark belongs to its first word, as it does with any other separator.
        text = re.sub(r'(?m)^# +([^\s"]+)', r'"# \1"', text)
    # The reader would take all that follows an open quotation mark for one cell; a last line shows whether it did.
    reader = csv.reader(io.StringIO(text + "\n\x1a"), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\n\x1a"):
                raise csv.Error("a quoted cell never ends")
            if any(cells := tuple(map(str.strip, row))) and cells != ("\x1a",):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from error


def _separator(text: str) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    sample = "".join(islice((line for line in io.StringIO(text[: 2**22]) if not line.startswith("#")), 200))
    scores = {}
    for separator in "\t;|, ":
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            widths.update(len(row) for _, row in _rows(sample, separator))
        split = [count for width, count in widths.items() if width > 1]
        scores[separator] = (sum(split) > widths[1], separator != " " and bool(split), max(split, default=0))
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][2] else ","


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets. Any other file has none."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return []
    with _workbook(path) as book:
        return book.sheet_names


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import pandas as pd

    with opening(path), warnings.catch_warnings():
        # It warns of styles and macros that it leaves out.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(path) as archive:
            require(4 * sum(part.file_size for part in archive.infolist()), CPU, f"Reading {path}", "Save it as CSV.")
        with pd.ExcelFile(path, engine="openpyxl") as book:
            yield book


def _sheet_cells(path: Path, of_places: bool, named: str | None) -> Cells:
    import pandas as pd

    with _workbook(path) as book:
        sheets = pd.read_excel(book, [named] if named else None, header=None, dtype=object, na_filter=False)
    filled = {name: sheet.to_numpy() for name, sheet in sheets.items() if sheet.size}
    if not filled:
        return Cells({})
    mapped = [name for name, sheet in filled.items() if of_places and _has_coordinates(sheet)]
    largest = max(mapped or filled, key=lambda name: filled[name].size)
    if len(mapped or filled) > 1:
        which = "largest with coordinates" if mapped else "largest"
        what, other = ("places", "") if of_places else ("readings", " To read another, give its name as the field.")
        warn(f"{path} has the sheets {', '.join(filled)}. The {what} are taken from the {which}, {largest!r}.{other}")
    rows = (tuple(str(cell).strip() for cell in row) for row in filled[largest].tolist())
    return Cells({line: row for line, row in enumerate(rows, 1) if any(row)})


def _has_coordinates(sheet: np.ndarray) -> bool:
    return any(plain(str(cell)) in ROLES["x"] + ROLES["longitude"] for cell in sheet[:20].flat)
