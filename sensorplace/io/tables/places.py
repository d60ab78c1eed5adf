"""Tables of places, and the sites that coordinates make once degrees are projected."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.source import Source
from sensorplace.io.tables.coordinates import (
    AXES,
    Coordinates,
    axis_columns,
    doubt_about_lengths,
    read_coordinates,
    required_axes,
)
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.marks import remove_marks
from sensorplace.io.tables.options import DETECT, TableOptions, is_dataset
from sensorplace.io.tables.packing import opening
from sensorplace.io.tables.sources import sheets_of
from sensorplace.io.tables.stations import name_column, name_column_for
from sensorplace.io.tables.table import Table, listed

# Points this close in degrees to the middle of a network are degrees themselves, and not metres on its map.
_SAME_REGION = 30
# A flat map that stretches distances by more than this is warned of.
_MOST_STRETCH = 0.05


def read_site_table(source: Any, *, options: TableOptions = DETECT, like: Sites | None = None) -> Sites:
    """A grid or a list of places, one site a row, with its numeric columns in `.data`.

    Args:
        source: a path, a DataFrame or one of xarray's objects.
        like: sites whose coordinates these must share, and so whose projection longitudes and latitudes take.
    """
    source = as_source(source)
    if isinstance(source, Path) and source.suffix.lower() == ".npy":
        with opening(source):
            points = np.array(np.load(source, mmap_mode="r"))
        sites = Sites(points)
        sites.source = Source(files=(source,))
        return sites
    return sites_of(open_places(source, options), like=like)


def as_source(given: Any) -> Any:
    """A path as a `Path`, and anything else as it is."""
    return Path(given).expanduser() if isinstance(given, str | os.PathLike) else given


def open_places(source: Any, options: TableOptions) -> Table:
    """A table of places. Two or three columns of numbers with no header are x, y and z."""
    if is_dataset(source):
        from sensorplace.io.tables.datasets import places_table

        return places_table(source, options)
    path, _, sheet = next(sheets_of(source, options, of_places=True))
    table = Table(sheet, path, options, files=[source] if isinstance(source, Path) else [])
    if len(table.header) in (2, 3) and table.has_numbers_for_header():
        table.take_header_as_row(list(AXES[: len(table.header)]))
    elif not isinstance(source, Path) and not axis_columns(table):
        # A DataFrame of bare coordinates serves as an array does.
        numeric = [column for column in table.others(()) if table.is_numeric(column)]
        if len(numeric) == len(source.columns) <= 3 and all(table.header[i].isdecimal() for i in numeric):
            axes = dict(zip(numeric, AXES, strict=False))
            table.rename([axes.get(column, heading) for column, heading in enumerate(table.header)])
    return table


def sites_of(table: Table, *, like: Sites | None = None, readings: Table | None = None) -> Sites:
    """One site for each row. Of several columns of names, they take the one that the `readings` use."""
    axes = required_axes(table)
    table.require_rows()
    name = name_column(table) if readings is None else name_column_for(table, readings)
    names = None
    if name is not None:
        table.choose("name", name)
        names = [label or f"row {row + 1}" for row, label in enumerate(table.texts(name))]
    data = covariates(table, table.others([*axes.values(), name]))
    weights = None
    if (weight := table.role("weight")) is not None:
        table.choose("weight", weight)
        weights = data[table.header[weight]] = read_weights(table, weight)
    coordinates = read_coordinates(table, axes)
    if like is None and (doubt := doubt_about_lengths(table, axes, coordinates)):
        if readings is None:
            # Sites alone carry no notes.
            table.warn(doubt)
        else:
            readings.notes.append(f"{table.path} {doubt}")
    sites = make_sites(coordinates, table.files, like, names=names, weights=weights, data=data, where=table.path)
    # Such a column lists the gauges only where a station has several rows. Elsewhere it may be a farmer's field.
    field = table.role("field")
    if field is not None and len(sites.stations.unique()) < len(sites):
        sites.fields = tuple(table.texts(field))
    return sites


def read_weights(table: Table, column: int) -> np.ndarray:
    """A column of weights, checked."""
    weights = table.numbers(column, gaps=False)
    if (weights < 0).any():
        raise ReadError(f"{table.at(int(weights.argmin()))}: a weight must not be negative, but is {weights.min():g}.")
    return weights


def covariates(table: Table, columns: Sequence[int]) -> dict[str, np.ndarray]:
    """Those of the columns that are numeric. Nobody has asked for them yet, so a flaw in one is only a warning."""
    data = {}
    for column in filter(table.is_numeric, columns):
        try:
            values = data[table.header[column]] = table.numbers(column)
        except ReadError as error:
            table.warn(f"has a column {table.header[column]!r} that is left out. {error}")
            continue
        # Weights are checked where they are used, and may have any size.
        if table.options.finds_marks and table.header[column].lower() != "weight":
            remove_marks([values], f"the column {table.header[column]!r} of {table.path}", table.notes, short=False)
    return data


def provide(sites: Sites, wanted: Sequence[str], path: object) -> dict[str, str]:
    """Let the table's columns in `sites.data` go by the `wanted` spellings too, and give the heading of each."""
    held = list(sites.data)
    headings = {}
    for name in wanted:
        if len(found := meant(name, held)) != 1:
            raise ReadError(
                f"{path} has no column of plain numbers named {name!r}. Those that it has are: {listed(held, 30)}."
            )
        headings[name] = held[found[0]]
        sites.data[name] = sites.data[headings[name]]
    return headings


def make_sites(
    coordinates: Coordinates,
    files: Sequence[Path],
    like: Sites | None = None,
    *,
    names: Sequence[str] | None = None,
    fields: Sequence[str] | None = None,
    weights: np.ndarray | None = None,
    data: Mapping[str, np.ndarray] | None = None,
    ids: np.ndarray | None = None,
    where: object = None,
) -> Sites:
    """Sites at x, y and z where there are such, and else at the longitudes and latitudes in metres.

    Args:
        where: what messages call the source. By default, the first of the files.
    """
    where = where or (files[0] if files else "The table")
    crs = like.source.crs if like is not None and like.source else None
    degrees: Coordinates = {axis: coordinates[axis] for axis in AXES[3:] if axis in coordinates}
    if like is not None and crs and not degrees:
        _check_metres(coordinates, like, where)
    # A GIS often repeats the degrees as X and Y.
    repeats_degrees = "x" in coordinates and degrees and np.allclose(coordinates["x"], degrees["longitude"], atol=1e-3)
    has_lengths = "x" in coordinates and not repeats_degrees
    if like is not None and not crs and not has_lengths:
        raise SensorPlaceError(f"{where} gives longitudes and latitudes, but the sites are in x and y. Give those.")
    if degrees and (crs or not has_lengths):
        crs = crs or local_projection(**degrees)
        x, y = Source(crs=crs).in_metres(**degrees).T
        coordinates = coordinates | {"x": x, "y": y}
    points = np.stack([coordinates[axis] for axis in "xyz" if axis in coordinates], 1)
    sites = Sites(points, weights=weights, names=names, fields=fields, data={**degrees, **(data or {})}, ids=ids)
    sites.source = Source(files=tuple(files), crs=crs)
    return sites


def _check_metres(coordinates: Coordinates, projected: Sites, where: object) -> None:
    as_degrees = {"longitude": coordinates["x"], "latitude": coordinates.get("y", np.inf)}
    distances = [np.abs(axis - float(projected.data[name].median())).max() for name, axis in as_degrees.items()]
    if max(distances) < _SAME_REGION:
        raise ReadError(f"{where} seems to give degrees as x and y. Name the columns longitude and latitude.")
    warn(f"{where} gives x and y, which are taken as metres on the map that the other sites were projected to.")


def local_projection(longitude: np.ndarray, latitude: np.ndarray) -> str:
    """An azimuthal equidistant projection about the places' centre on the globe, which the date line cannot split.

    At an angle c from the centre it stretches distances by at most c / sin c: 0.4% at 1,000 km.
    """
    globe = on_globe(longitude, latitude)
    centre = globe.mean(0)
    direction = centre / max(float(np.linalg.norm(centre)), 1e-12)
    reach = np.arccos(np.clip(globe @ direction, -1, 1).min())
    stretch = 1 / np.sinc(min(reach / np.pi, 0.99)) - 1
    if stretch > _MOST_STRETCH:
        warn(f"The sites span so much of the globe that a flat map stretches some distances by {stretch:.0%}.")
    x, y, z = centre
    east = np.degrees(np.arctan2(y, x))
    north = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return f"+proj=aeqd +lon_0={east:.6f} +lat_0={north:.6f} +datum=WGS84 +units=m"


def on_globe(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """(..., 3) the places on a sphere of radius 1."""
    east = np.radians(longitude)
    north = np.radians(latitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def with_fields(stations: Sites, fields: Sequence[str]) -> Sites:
    """One row for each (station, field), station by station. With one field, the stations as they are."""
    if len(fields) == 1:
        return stations
    rows = np.arange(len(stations)).repeat(len(fields)).tolist()
    sites = Sites(
        stations.points[rows],
        weights=stations.weights[rows],
        fields=list(fields) * len(stations),
        names=stations.names and [stations.names[row] for row in rows],
        data={name: column[rows] for name, column in stations.data.items()},
        ids=stations.ids[rows],
    )
    sites.source = stations.source
    return sites
