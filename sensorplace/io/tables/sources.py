"""From a file of any kind, or from a DataFrame, to its sheets."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sensorplace.errors import ReadError
from sensorplace.io.tables import options as kinds
from sensorplace.io.tables.cells import decode
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.dates import is_any_date
from sensorplace.io.tables.dialects import text_sheets
from sensorplace.io.tables.framing import frame
from sensorplace.io.tables.headings import ROLES, hints_at, plain
from sensorplace.io.tables.options import TableOptions, name_of, suffix_of
from sensorplace.io.tables.packing import read_bytes, read_member, zip_members
from sensorplace.io.tables.partitions import partitions
from sensorplace.io.tables.sheet import Sheet
from sensorplace.io.tables.typed import frame_sheet, geojson_sheet, parquet_sheet, partitioned_sheet
from sensorplace.io.tables.workbooks import workbook_cells

# What the source is called in messages, the name of a workbook's sheet that was asked for, and the sheet.
Named = tuple[Path, str | None, Sheet]

_IN_ARCHIVES = (*kinds.TEXT_SUFFIXES, *kinds.WORKBOOK_SUFFIXES, *kinds.PARQUET_SUFFIXES, ".geojson", ".dat")
_PROSE = ("readme", "licen", "metadat", "citation", "terms")


def sheets_of(
    source: Any, options: TableOptions, fields: Sequence[str] = (), of_places: bool = False
) -> Iterator[Named]:
    """The sheets of a path or a DataFrame.

    Args:
        fields: those that are wanted, after which a workbook's sheets may be named.
        of_places: whether the places are wanted, of a workbook or an archive that also holds readings.
    """
    if not isinstance(source, Path):
        yield name_of(source), None, frame_sheet(source)
    elif of_places and (source / "sensors.csv").is_file():
        # The folder that a study wrote stands for its sensors.
        yield from _file_sheets(source / "sensors.csv", None, options, fields, of_places)
    elif partitions(source):
        yield source, None, partitioned_sheet(source)
    elif source.suffix.lower() == ".zip":
        yield from _archive_sheets(source, options, fields, of_places)
    else:
        yield from _file_sheets(source, None, options, fields, of_places)


def _file_sheets(
    file: Path, member: str | None, options: TableOptions, fields: Sequence[str], of_places: bool
) -> Iterator[Named]:
    path = file / member.lstrip("/") if member else file
    raw = read_member(file, member) if member else read_bytes(file)
    suffix = suffix_of(path)
    if suffix in kinds.WORKBOOK_SUFFIXES:
        for name, cells in workbook_cells(raw, path, fields, of_places):
            yield path, name, frame(cells, path)
        return
    if suffix in kinds.PARQUET_SUFFIXES:
        yield path, None, parquet_sheet(raw, path)
        return
    text, guessed = decode(raw, path, options)
    del raw
    sheets = [geojson_sheet(text, path)] if suffix in (".geojson", ".json") else list(text_sheets(text, path, options))
    del text
    for sheet in sheets:
        if guessed and (odd := _beyond_ascii(sheet)):
            remedy = "give encoding= or --encoding"
            sheet.remarks.append(f"is not UTF-8, and was read as cp1252. If {odd!r} is wrong, {remedy}.")
        yield path, None, sheet


def _archive_sheets(path: Path, options: TableOptions, fields: Sequence[str], of_places: bool) -> Iterator[Named]:
    """The tables that are like the largest, or like the first that lists places. A note names the other files."""
    sizes = zip_members(path)
    names = [name for name in sizes if sizes[name] and Path(name).suffix.lower() in _IN_ARCHIVES]
    names = [name for name in names if not Path(name).name.casefold().startswith(_PROSE)] or names
    if not names:
        raise ReadError(f"{path} holds no table of text, Excel or Parquet. Unpack it, and give the files in it.")
    found = {}
    for name in sorted(names, key=lambda name: -sizes[name]):
        try:
            found[name] = list(_file_sheets(path, name, options, fields, of_places))
        except ReadError:
            # A note beside the tables may be no table. One of their own kind is damaged.
            if not found or any(Path(name).suffix == Path(other).suffix for other in found):
                raise
    names = [name for name in names if name in found]
    if of_places:
        model = min(names, key=lambda name: (not _has_coordinates(found[name][0][2]), sizes[name]))
    else:
        model = max(names, key=lambda name: (not _lists_places(found[name][0][2]), sizes[name]))
    first = found[model][0][2]
    taken = [name for name in names if name == model or (not of_places and _are_alike(found[name][0][2], first))]
    if not of_places and (left := [name for name in sizes if name not in taken]):
        first.remarks.append(
            f"is read from its archive, and not {', '.join(left[:5])}{' or others' * (len(left) > 5)}."
        )
    for name in taken:
        yield from found[name]


def _are_alike(sheet: Sheet, other: Sheet) -> bool:
    """Whether a sheet has one of the other's columns of time, or its first column if the other has none."""
    if _has_coordinates(sheet) != _has_coordinates(other):
        return False
    if times := [heading for heading, cells in zip(other.header, other.columns, strict=True) if _are_dates(cells)]:
        return not set(times).isdisjoint(sheet.header)
    return sheet.header[0] == other.header[0]


def _are_dates(cells: Column) -> bool:
    return any(map(is_any_date, cells.sample[:1]))


def _has_coordinates(sheet: Sheet) -> bool:
    return any(plain(heading) in ROLES["x"] or hints_at(heading, "latitude") for heading in sheet.header)


def _lists_places(sheet: Sheet) -> bool:
    return _has_coordinates(sheet) and sheet.columns[0].count == len(sheet.columns[0])


def _beyond_ascii(sheet: Sheet) -> str | None:
    """A heading or a cell whose reading depends on the encoding."""
    for text in (*sheet.header, *sheet.units.values()):
        if not text.isascii():
            return text
    for column in sheet.columns:
        if column.is_text and (row := column.first_match(r"[^\x00-\x7f]")) is not None:
            return column[row]
    return None
