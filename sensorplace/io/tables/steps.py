"""A look at the start of a table, to see whether it is one exported step of a series."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables.cells import decode
from sensorplace.io.tables.coordinates import axis_columns
from sensorplace.io.tables.dialects import text_sheets
from sensorplace.io.tables.options import DETECT, TABLE_SUFFIXES, TEXT_SUFFIXES, suffix_of
from sensorplace.io.tables.packing import open_unpacked, opening
from sensorplace.io.tables.table import Table
from sensorplace.io.tables.time_columns import time_columns

_START = 2**14


def folder_time(path: Path) -> float | None:
    """The time that a file's folder is named after, as 0.5 and t=0.5 are."""
    found = re.fullmatch(r"(?i:(?:t|time)=)?(-?\d+(\.\d+)?(e[-+]\d+)?)", path.parent.name)
    return float(found[1]) if found else None


def are_fields_of_steps(paths: Sequence[Path]) -> bool:
    """Whether the tables lie in folders of times, and those of different names hold different fields."""
    if None in map(folder_time, paths):
        return False
    seen: set[str] = set()
    for path in {path.name: path for path in paths}.values():
        fields = step_fields(path)
        if not fields or not seen.isdisjoint(fields):
            return False
        seen.update(fields)
    return len({(path.parent.name, path.name) for path in paths}) == len(paths)


def step_fields(path: Path) -> tuple[str, ...] | None:
    """The headings of the fields, if the table has coordinates and at most one time. It neither raises nor warns."""
    if suffix_of(path) in TABLE_SUFFIXES and suffix_of(path) not in TEXT_SUFFIXES:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with opening(path), open_unpacked(path) as file:
                start = file.read(_START)
            text = decode(start, path, DETECT)[0]
            if len(start) == _START:
                text = text[: text.rfind("\n") + 1]
            table = Table(next(text_sheets(text, path, DETECT)), path, DETECT)
            axes = axis_columns(table)
            clock = time_columns(table)
        except (SensorPlaceError, StopIteration):
            return None
    if not axes or any(table.columns[column].count > 1 for column in clock):
        return None
    return tuple(table.header[column] for column in table.others([*axes.values(), *clock]))
