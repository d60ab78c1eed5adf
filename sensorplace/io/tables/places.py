"""Where a table's rows are: its coordinates, projected if they are degrees, and the sites that they make."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.source import Source
from sensorplace.io.tables.cells import opening
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.options import DETECT, TableOptions
from sensorplace.io.tables.table import Table, listed

AXES = ("x", "y", "z", "longitude", "latitude")
Coordinates = dict[str, np.ndarray]


def read_site_table(
    path: str | os.PathLike[str], *, options: TableOptions = DETECT, like: Sites | None = None
) -> Sites:
    """A grid or a list of places, one site a row, with its numeric columns in `.data`.

    Args:
        like: sites whose coordinates these must share, and so whose projection longitudes and latitudes take.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() == ".npy":
        with opening(path):
            points = np.array(np.load(path, mmap_mode="r"))
        sites = Sites(points)
        sites.source = Source(files=(path,))
        return sites
    return sites_of(open_places(path, options), like=like)


def open_places(path: Path, options: TableOptions) -> Table:
    """A table of places. Two or three columns of numbers with no header are x, y and z."""
    table = Table(path, options, of_places=True)
    if len(table.header) in (2, 3) and table.has_numbers_for_header():
        table.take_header_as_row(list(AXES[: len(table.header)]))
    return table


def sites_of(table: Table, *, like: Sites | None = None, spoken: Collection[str] = ()) -> Sites:
    """One site for each row. Of several columns of names, they take the one that best matches the `spoken` names."""
    axes = required_axes(table)
    table.require_rows()
    name, field = name_column(table, spoken), table.role("field")
    data = covariates(table, table.others([*axes.values(), name]))
    if (weight := table.role("weight")) is not None:
        data[table.header[weight]] = read_weights(table, weight)
    names = None if name is None else table.texts(name).tolist()
    weights = None if weight is None else data[table.header[weight]]
    sites = make_sites(read_coordinates(table, axes), [table.path], like, names=names, weights=weights, data=data)
    # Such a column lists the gauges only where a station has several rows. Elsewhere it may be a farmer's field.
    if field is not None and len(sites.stations.unique()) < len(sites):
        sites.fields = tuple(table.texts(field))
    return sites


def axis_columns(table: Table) -> dict[str, int]:
    """The column of each coordinate that the table has."""
    axes = {axis: column for axis in AXES if (column := table.role(axis)) is not None}
    if not {"longitude", "latitude"} <= axes.keys():
        axes = {axis: column for axis, column in axes.items() if axis in "xyz"}
        return axes if "x" in axes else {}
    return axes if {"x", "y"} <= axes.keys() else {axis: column for axis, column in axes.items() if axis not in "xy"}


def required_axes(table: Table) -> dict[str, int]:
    """`axis_columns`, of a table that must have some."""
    if not (axes := axis_columns(table)):
        raise table.lacks("coordinates, which are columns named x and y, or longitude and latitude")
    return axes


def name_column(table: Table, spoken: Collection[str] = ()) -> int | None:
    """The column with the most `spoken` names; else the one so headed; else a first column of distinct words."""
    headed, known = table.roles("name"), {name.casefold() for name in spoken}
    words = [i for i in range(min(len(table.header), 20)) if known and not table.is_numeric(i)]
    hits = {i: len(known.intersection(map(str.casefold, set(table.texts(i))))) for i in headed + words if known}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    if headed := [i for i in headed if all(table.cells[:, i])]:
        return headed[0]
    if table.is_numeric(0) or 0 in table.roles("field", "date", "time"):
        return None
    first = table.cells[:, 0]
    return 0 if all(cell[:1].isalpha() for cell in first) and len(set(first)) == len(first) else None


def read_coordinates(table: Table, axes: Mapping[str, int]) -> Coordinates:
    """The columns of `axis_columns`, checked."""
    coordinates = {axis: table.numbers(column, gaps=False) for axis, column in axes.items()}
    if list(axes) == ["x"]:
        table.warn("has a column x but none named y, so its sites lie on a line.")
    for axis, low, high in ("latitude", -90, 90), ("longitude", -180, 360):
        if axis in axes and (wrong := (coordinates[axis] < low) | (coordinates[axis] > high)).any():
            row = int(wrong.argmax())
            raise ReadError(
                f"{table.at(row)}: {coordinates[axis][row]:g} is not a {axis} in degrees. Are the columns swapped? "
                "If they are lengths, name them x and y."
            )
    return coordinates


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
            data[table.header[column]] = table.numbers(column)
        except ReadError as error:
            table.warn(f"has a column {table.header[column]!r} that is left out. {error}")
    return data


def provide(sites: Sites, wanted: Sequence[str], path: object) -> dict[str, str]:
    """Let the table's columns in `sites.data` go by the `wanted` spellings too, and give the heading of each."""
    held, headings = list(sites.data), {}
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
) -> Sites:
    """Sites at x, y and z where there are such, and else at the longitudes and latitudes in metres."""
    crs = like.source.crs if like is not None and like.source else None
    if like is not None and crs and "longitude" not in coordinates:
        as_degrees = {"longitude": coordinates["x"], "latitude": coordinates.get("y", np.inf)}
        if all(np.all(np.abs(axis - float(like.data[name].median())) < 30) for name, axis in as_degrees.items()):
            raise ReadError(f"{files[0]} seems to give degrees as x and y. Name the columns longitude and latitude.")
        warn(f"{files[0]} gives x and y, which are taken as metres on the map that the other sites were projected to.")
    degrees: Coordinates = {axis: coordinates[axis] for axis in AXES[3:] if axis in coordinates}
    # A GIS often repeats the degrees as X and Y.
    has_lengths = "x" in coordinates and not (
        degrees and np.allclose(coordinates["x"], degrees["longitude"], atol=1e-3)
    )
    if like is not None and not crs and not has_lengths:
        raise SensorPlaceError(f"{files[0]} gives longitudes and latitudes, but the sites are in x and y. Give those.")
    if degrees and (crs or not has_lengths):
        crs = crs or local_projection(**degrees)
        coordinates = coordinates | dict(zip("xy", Source(crs=crs).in_metres(**degrees).T, strict=True))
    points = np.stack([coordinates[axis] for axis in "xyz" if axis in coordinates], 1)
    sites = Sites(points, weights=weights, names=names, fields=fields, data={**degrees, **(data or {})})
    sites.source = Source(files=tuple(files), crs=crs)
    return sites


def local_projection(longitude: np.ndarray, latitude: np.ndarray) -> str:
    """An azimuthal equidistant projection about the places' centre on the globe, which the date line cannot split.

    At an angle c from the centre it stretches distances by at most c / sin c: 0.4% at 1,000 km.
    """
    east, north = np.radians(longitude), np.radians(latitude)
    globe = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1)
    x, y, z = centre = globe.mean(0)
    reach = np.arccos(np.clip(globe @ centre / max(float(np.linalg.norm(centre)), 1e-12), -1, 1).min())
    if (stretch := 1 / np.sinc(min(reach / np.pi, 0.99)) - 1) > 0.05:
        warn(f"The sites span so much of the globe that a flat map stretches some distances by {stretch:.0%}.")
    east, north = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"+proj=aeqd +lon_0={east:.6f} +lat_0={north:.6f} +datum=WGS84 +units=m"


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
