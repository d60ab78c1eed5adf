"""The sheets of an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sensorplace.errors import warn
from sensorplace.io.tables.cells import Cells
from sensorplace.io.tables.headings import ROLES, meant, plain
from sensorplace.io.tables.packing import opening, require_memory


def workbook_cells(
    raw: bytes, path: Path, fields: Sequence[str], of_places: bool
) -> Iterator[tuple[str | None, Cells]]:
    """The sheets named after the fields, with their names, if each has one; or else the largest sheet, and None.

    Args:
        of_places: whether only sheets with coordinates count, if there are any.
    """
    import pandas as pd

    with opening(path), warnings.catch_warnings():
        # It warns of styles and macros that it leaves out.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            require_memory(sum(part.file_size for part in archive.infolist()) // 2, path)
        with pd.ExcelFile(io.BytesIO(raw), engine="openpyxl") as book:
            names = book.sheet_names
            named = [names[found[0]] for field in fields if len(found := meant(field, names)) == 1]
            if len(named) < len(fields):
                named = []
            sheets = pd.read_excel(book, named or None, header=None, dtype=object, na_filter=False)
    for name in named:
        yield name, _cells(sheets[name].to_numpy())
    if not named:
        filled = {name: sheet.to_numpy() for name, sheet in sheets.items() if sheet.size}
        yield None, _cells(filled[_largest(filled, path, of_places)]) if filled else Cells({})


def _largest(sheets: dict[str, np.ndarray], path: Path, of_places: bool) -> str:
    mapped = [name for name, sheet in sheets.items() if of_places and _has_coordinates(sheet)]
    rivals = mapped or list(sheets)
    largest = max(rivals, key=lambda name: sheets[name].size)
    if len(rivals) > 1:
        which = f"the largest{' with coordinates' if mapped else ''}, {largest!r}"
        taken = f"The readings are taken from {which}. To read another, give its name as the field."
        if of_places:
            taken = f"The places are taken from {which}."
        warn(f"{path} has the sheets {', '.join(sheets)}. {taken}")
    return largest


def _cells(sheet: np.ndarray) -> Cells:
    rows = (tuple(str(cell).strip() for cell in row) for row in sheet.tolist())
    return Cells({line: row for line, row in enumerate(rows, 1) if any(row)})


def _has_coordinates(sheet: np.ndarray) -> bool:
    return any(plain(str(cell)) in ROLES["x"] + ROLES["longitude"] for cell in sheet[:20].flat)
