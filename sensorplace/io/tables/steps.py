"""A look at the start of a table, to see whether it is one exported step of a series."""

import warnings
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
