"""The sites that a table of points means: existing sensors, mounting points or a layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables import places
from sensorplace.io.tables.column import first_rows, groups
from sensorplace.io.tables.coordinates import axis_columns, read_coordinates, required_axes
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.options import DETECT, TableOptions, name_of
from sensorplace.io.tables.stations import match, name_column
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.values import find

_POINT_FILES = (".vtp", ".vtu", ".npy")


@dataclass(frozen=True)
class _Located:
    """Each point's row of the sites, and the name and the field that its file gives it, or ""."""

    rows: np.ndarray
    labels: list[str]
    fields: list[str]


def locate(source: Any, sites: Sites, *, options: TableOptions = DETECT) -> Tensor:
    """The rows of `sites` that a table, a DataFrame or a .vtp file of points means, each once, in its order.

    A point goes by its station's name where the sites have that name, and else to the nearest site, as in
    `regions.nearest`. With several fields it means the one in its `field` column, or else all of the station's.
    The stations that `shrink` marked as closed are left out.
    """
    return sites.ids.new_tensor(list(labelled_rows(places.as_source(source), sites, options)))


def locate_labelled(source: Any, sites: Sites, column: str, label: str, *, options: TableOptions = DETECT) -> Tensor:
    """The rows of `sites` whose row in a table of places has that text in that column, such as a county's name."""
    table = places.open_places(places.as_source(source), options)
    texts = table.texts(find(column, table.header, table, "column"))
    rows = np.flatnonzero(match(texts, [label]) == 0)
    if not len(rows):
        held = listed(dict.fromkeys(texts))
        raise ReadError(f"No row of {table.path} has {label!r} as its {column}. They have {held}.")
    stations = np.unique(snap_rows(table, sites, rows)).tolist()
    return sites.ids.new_tensor(sorted({gauge for row in stations for gauge in _gauges(sites, row, "", table.path)}))


def columns_at(source: Any, sites: Sites, names: Sequence[str], options: TableOptions) -> dict[str, Tensor]:
    """Those of the named columns that a table of places has, each as (n,) at the sites it means, and NaN elsewhere."""
    source = places.as_source(source)
    table = places.open_places(source, options)
    is_open = ~_is_closed(table)
    located = _in_table(source, sites, options)
    pairs = zip(located.rows.tolist(), located.fields, strict=True)
    gauges = [_gauges(sites, row, field, table.path) for row, field in pairs]
    found = {}
    for name, column in _named_columns(table, names).items():
        found[name] = torch.full_like(sites.weights, torch.nan)
        for rows, value in zip(gauges, table.numbers(column)[is_open].tolist(), strict=True):
            found[name][rows] = value
    return found


def names_in(source: Any, names: Sequence[str], options: TableOptions) -> list[str]:
    """Those of the names that are columns in a table of places."""
    source = places.as_source(source)
    return [] if is_points_file(source) else list(_named_columns(places.open_places(source, options), names))


def _named_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    return {name: found[0] for name in names if len(found := meant(name, table.header)) == 1}


def labelled_rows(source: Any, sites: Sites, options: TableOptions) -> dict[int, str]:
    """`locate`'s rows, each with the name that the file gives it, or "" for none."""
    path = name_of(source)
    located = _in_points_file(path, sites) if is_points_file(source) else _in_table(source, sites, options)
    found: dict[int, str] = {}
    repeats = 0
    for row, label, field in zip(located.rows.tolist(), located.labels, located.fields, strict=True):
        for gauge in _gauges(sites, row, field, path):
            repeats += gauge in found
            found.setdefault(gauge, label)
    if repeats:
        warn(f"{repeats} of the points in {path} fall on the same site as an earlier one, and count once.")
    return found


def is_points_file(source: Any) -> bool:
    """Whether this is a VTK or NumPy file of points, and not a table."""
    return isinstance(source, Path) and source.suffix.lower() in _POINT_FILES


def snap_rows(table: Table, sites: Sites, rows: np.ndarray) -> np.ndarray:
    """The nearest site to each of these rows of the table."""
    if "x" not in required_axes(table) and "latitude" in sites.data and not (sites.source and sites.source.crs):
        # Sites on some other map are matched by their own degrees.
        sites = places.make_sites({axis: to_numpy(sites.data[axis]) for axis in ("longitude", "latitude")}, [])
    points, distinct, first = _points_among(table, sites, rows)
    return to_numpy(snap(sites, points, None, lambda i: f"The point in {table.at(rows[first[i]])}"))[distinct]


def points_file(path: Path) -> tuple[np.ndarray, list[str], list[str]]:
    """The points of a VTK or NumPy file, with their names and fields, which are blank where it has none."""
    if path.suffix.lower() == ".npy":
        points = to_numpy(places.read_site_table(path).points)
        return points, [""] * len(points), [""] * len(points)
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    from sensorplace.io.meshes.formats import load, open_steps
    from sensorplace.io.meshes.guards import vtk_errors
    from sensorplace.io.meshes.step import Request

    # The mesh reader checks the file, but passes on no text.
    load(open_steps(path)[0], Request())
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    with vtk_errors(path):
        reader.Update()
    mesh = reader.GetOutput()
    numbers = range(mesh.GetNumberOfPoints())

    def texts(name: str) -> list[str]:
        array = mesh.GetPointData().GetAbstractArray(name)
        return ["" if array is None else str(array.GetValue(i)) for i in numbers]

    return np.array([mesh.GetPoint(i) for i in numbers]), texts("name"), texts("field")


def _points_among(table: Table, sites: Sites, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct points of these rows on the sites' map, each row's place among them, and the first row of each."""
    coordinates = {axis: values[rows] for axis, values in read_coordinates(table, required_axes(table)).items()}
    if sites.points.shape[1] < 3:
        coordinates.pop("z", None)
    distinct = groups(*coordinates.values())
    first = first_rows(distinct)
    coordinates = {axis: values[first] for axis, values in coordinates.items()}
    return to_numpy(places.make_sites(coordinates, [], sites, where=table.path).points), distinct, first


def _in_points_file(path: Path, sites: Sites) -> _Located:
    points, labels, fields = points_file(path)
    rows = match(labels, sites.names or ())
    rows[rows < 0] = to_numpy(snap(sites, points[rows < 0], None, lambda _: f"A point of {path}"))
    return _Located(rows, labels, fields)


def _in_table(source: Any, sites: Sites, options: TableOptions) -> _Located:
    table = places.open_places(source, options)
    names = sites.names or ()
    if len(table.header) == 1 and table.header[0] in names and table.sheet.lines is not None:
        table.take_header_as_row(["name"])
    wanted = np.flatnonzero(~_is_closed(table))
    name = name_column(table, names)
    labels = _texts(table, name, wanted)
    rows = match(labels, names)
    has_points = bool(axis_columns(table))
    # A name that is in several places does not say which is meant.
    if has_points and len(set(names)) < len(names) and not sites.fields:
        rows[:] = -1
    unknown = np.flatnonzero(rows < 0)
    if len(unknown) and name is not None and names and not has_points:
        raise ReadError(
            f"{table.at(wanted[unknown[0]])}: no station is named {labels[unknown[0]]!r}. They go by the names that "
            f"the readings use: {listed(dict.fromkeys(names), 5)}."
        )
    if len(unknown):
        rows[unknown] = snap_rows(table, sites, wanted[unknown])
    return _Located(rows, labels, _texts(table, table.role("field"), wanted))


def _is_closed(table: Table) -> np.ndarray:
    """(rows,) whether `shrink` wrote that the row's station closes."""
    if "decision" not in table.header:
        return np.zeros(len(table), bool)
    return table.texts(table.header.index("decision")) == "close"


def _texts(table: Table, column: int | None, rows: np.ndarray) -> list[str]:
    return [""] * len(rows) if column is None else table.texts(column)[rows].tolist()


def _gauges(sites: Sites, row: int, field: str, path: Path) -> list[int]:
    """The rows of the station that `row` belongs to: that of the field, or all."""
    if sites.fields is None:
        return [row]
    sites.require_whole("Locating the gauges of several fields")
    rows = (sites.stations == sites.stations[row]).nonzero()[:, 0].tolist()
    if sites.names:
        rows = [other for other in rows if sites.names[other] == sites.names[row]]
    if not field:
        return rows
    held = [sites.fields[other] for other in rows]
    which = match([field], held)[0]
    if which < 0:
        raise ReadError(f"{path} has a sensor of {field!r}, at a station whose fields are {listed(held)}.")
    return [rows[which]]
