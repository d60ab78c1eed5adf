"""Which of a table's columns are coordinates, and their values."""

import re
from collections.abc import Mapping

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.headings import has_word, words
from sensorplace.io.tables.numbers import to_degrees
from sensorplace.io.tables.table import Table
from sensorplace.io.tables.units import split_unit

AXES = ("x", "y", "z", "longitude", "latitude")
Coordinates = dict[str, np.ndarray]

_RANGES = {"longitude": (-180, 360), "latitude": (-90, 90)}
# The words of a heading such as "Longitude (°W)", under which degrees count the other way.
_AGAINST = {
    "longitude": r"(?i)[(\[](?:°|deg\w*?)?[ _]?w(?:est)?[)\]]",
    "latitude": r"(?i)[(\[](?:°|deg\w*?)?[ _]?s(?:outh)?[)\]]",
}
# Beside x, y or z, these words make a coordinate. Any other, as in U_x, makes a vector's component.
_OF_PLACE = r"coord\w*|koord\w*|pos|position|centroid|cent(?:er|re)|points?|loc|location|site|station|utm|grid|map|proj"
_COMPASS = {"x": r"eastings?|rechtswert", "y": r"northings?|hochwert", "z": "(?!)"}
# A room's or a solver's coordinates start near zero. Land does not come within this many degrees of 0°, 0°.
_OPEN_SEA = 4
_POINT = re.compile(r"POINT ?Z? ?\((\S+) (\S+)[^)]*\)|\((-?[\d.]+)°?, ?(-?[\d.]+)°?\)", re.IGNORECASE)


def axis_columns(table: Table) -> dict[str, int]:
    """The column of each coordinate that the table has."""
    axes = {axis: column for axis in AXES if (column := table.role(axis)) is not None}
    for group in ("longitude", "latitude"), ("x", "y"):
        found = {axis: axes.get(axis, _by_words(table, axis)) for axis in group}
        if None not in found.values() and len(set(found.values())) == 2 and not {"x", "y"} <= axes.keys() - set(group):
            axes |= {axis: column for axis, column in found.items() if column is not None}
        if {"longitude", "latitude"} <= axes.keys():
            break
    if "z" not in axes and "x" in axes and (height := _by_words(table, "z")) is not None:
        axes["z"] = height
    if not axes and _split_points(table):
        return axis_columns(table)
    has_degrees = {"longitude", "latitude"} <= axes.keys()
    if not has_degrees:
        wanted = "xyz" if "x" in axes else ""
        return {axis: axes[axis] for axis in wanted if axis in axes}
    wanted_axes = AXES if {"x", "y"} <= axes.keys() else AXES[2:]
    return {axis: axes[axis] for axis in wanted_axes if axis in axes}


def required_axes(table: Table) -> dict[str, int]:
    """`axis_columns`, of a table that must have some."""
    if not (axes := axis_columns(table)):
        raise table.lacks("coordinates: x and y, or longitude and latitude. To name them, give columns= or --column")
    return axes


def read_coordinates(table: Table, axes: Mapping[str, int], *, is_first: bool = True) -> Coordinates:
    """The columns of `axis_columns`, checked. Of a series with the same axes, only the first tells of them."""
    if is_first and list(axes) == ["x"]:
        table.warn("has a column x but none named y, so its sites lie on a line.")
    coordinates = {}
    for axis, column in axes.items():
        table.choose(axis, column)
        coordinates[axis] = _degrees(table, column, axis) if axis in _RANGES else table.numbers(column, gaps=False)
    return coordinates


def doubt_about_lengths(table: Table, axes: Mapping[str, int], coordinates: Coordinates) -> str:
    """What to say of the table if its x and y could well be degrees, as a GIS exports them. Otherwise ""."""
    if list(axes) != ["x", "y"] or table.given("x") is not None:
        return ""
    east = table.header[axes["x"]]
    north = table.header[axes["y"]]
    has_unit = split_unit(east)[1] or axes["x"] in table.sheet.units
    if has_unit or not set(words(east)) <= {"x", "point", "coord"}:
        return ""
    points = np.stack([coordinates["x"], coordinates["y"]])
    if (np.abs(points).max(1) > [180, 90]).any() or not (points % 1).any():
        return ""
    # Europe, from 35°N to 70°N, is further from zero than half of its width.
    if np.hypot(*points).min() < max(_OPEN_SEA, np.ptp(points, axis=1).max() / 2):
        return ""
    return (
        f"has {east!r} and {north!r}, which are taken as lengths, though they could be degrees. If they are, give "
        f"columns= or --column with longitude={east} and latitude={north}; if not, x={east}."
    )


def _by_words(table: Table, axis: str) -> int | None:
    """The first column with the axis as one word of its heading, and cells to match."""
    if table.given(axis) is not None:
        return None
    if axis in _RANGES:
        low, high = _RANGES[axis]
        for column in table.hinted(axis):
            angles = [to_degrees(cell) for cell in table.columns[column].sample]
            if angles and all(angle is not None and low <= angle <= high for angle in angles):
                return column
        return None
    for column, heading in enumerate(table.header):
        in_one_word = has_word(heading, f"{_COMPASS[axis]}|{axis}(?:{_OF_PLACE})")
        is_named = in_one_word or (axis in words(heading) and has_word(heading, _OF_PLACE))
        if is_named and column not in table.spoken_for and table.is_numeric(column):
            return column
    return None


def _split_points(table: Table) -> bool:
    """Add two columns for one that holds POINT (x y) or (latitude, longitude), if there is such."""
    for cells in table.columns:
        if not cells.is_text or not cells.sample or not all(map(_POINT.fullmatch, cells.sample)):
            continue
        codes, texts = cells.distinct
        found = [_POINT.fullmatch(text) for text in texts]
        east = Column.of([(point[1] or point[4]) if point else "" for point in found])
        north = Column.of([(point[2] or point[3]) if point else "" for point in found])
        in_degrees = (
            not (np.abs(east.to_numbers(".")[0]) > 360).any() and not (abs(north.to_numbers(".")[0]) > 90).any()
        )
        if in_degrees:
            table.warn(f"has points such as {texts[0]!r}, which are taken as degrees.")
        table.add("longitude" if in_degrees else "x", east.take(codes))
        table.add("latitude" if in_degrees else "y", north.take(codes))
        return bool(table.roles("x", "longitude"))
    return False


def _degrees(table: Table, column: int, axis: str) -> np.ndarray:
    cells = table.columns[column]
    angles = [] if cells.is_numeric else [to_degrees(text) for text in table.labels(column)]
    degrees = np.array(angles)[cells.codes] if angles and None not in angles else table.numbers(column, gaps=False)
    if cells.is_numeric and re.search(_AGAINST[axis], table.header[column]) and (degrees >= 0).all():
        table.warn(f"counts its degrees under {table.header[column]!r} to the west or the south, so they are negated.")
        degrees = -degrees
    low, high = _RANGES[axis]
    wrong = (degrees < low) | (degrees > high)
    if wrong.any():
        row = int(wrong.argmax())
        raise ReadError(
            f"{table.at(row)}: {degrees[row]:g} is not a {axis} in degrees. Are the columns swapped? "
            "If they are lengths, name them x and y."
        )
    return degrees
