"""The sites that a table of points means: existing sensors, mounting points or a layout."""

import os
from pathlib import Path

import numpy as np
from torch import Tensor

from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables import places
from sensorplace.io.tables.layouts import find, match
from sensorplace.io.tables.options import DETECT, TableOptions
from sensorplace.io.tables.table import Table, listed


def locate(path: str | os.PathLike[str], sites: Sites, *, options: TableOptions = DETECT) -> Tensor:
    """The rows of `sites` that a table or a .vtp file of points means, each once, in its order.

    A point goes by its station's name where the sites have that name, and else to the nearest site, as in
    `regions.nearest`. With several fields it means the one in its `field` column, or else all of the station's.
    """
    return sites.ids.new_tensor(list(labelled_rows(Path(path).expanduser(), sites, options)))


def locate_labelled(path: Path, sites: Sites, column: str, label: str, *, options: TableOptions = DETECT) -> Tensor:
    """The rows of `sites` whose row in a table of places has that text in that column, such as a county's name."""
    table = places.open_places(path, options)
    texts = table.texts(find(column, table.header, table, "column"))
    if not len(rows := np.flatnonzero(match(texts, [label]) == 0)):
        raise ReadError(f"No row of {path} has {label!r} as its {column}. They have {listed(dict.fromkeys(texts))}.")
    found = snap_rows(table, sites, rows)
    return sites.ids.new_tensor(sorted({gauge for row in found.tolist() for gauge in _gauges(sites, row, "", path)}))


def labelled_rows(path: Path, sites: Sites, options: TableOptions) -> dict[int, str]:
    """`locate`'s rows, each with the name that the file gives it, or "" for none."""
    if path.suffix.lower() in (".vtp", ".vtu", ".npy"):
        points, labels, fields = _points_file(path)
        rows = match(labels, sites.names or ())
        rows[rows < 0] = to_numpy(snap(sites, points[rows < 0], None, lambda _: f"A point of {path}"))
    else:
        table = places.open_places(path, options)
        if len(table.header) == 1 and table.header[0] in (sites.names or ()):
            table.take_header_as_row(["name"])
        name, field = places.name_column(table, sites.names or ()), table.role("field")
        labels, fields = ([""] * len(table) if i is None else table.texts(i).tolist() for i in (name, field))
        rows = match(labels, sites.names or ())
        if len(unknown := np.flatnonzero(rows < 0)):
            if name is not None and sites.names and not places.axis_columns(table):
                raise ReadError(
                    f"{table.at(unknown[0])}: no station is named {labels[unknown[0]]!r}. They go by the names that "
                    f"the readings use: {listed(dict.fromkeys(sites.names), 5)}."
                )
            rows[unknown] = snap_rows(table, sites, unknown)
        if sites.names and len(set(sites.names)) < len(sites) and not sites.fields and places.axis_columns(table):
            rows = snap_rows(table, sites, np.arange(len(table)))
    found: dict[int, str] = {}
    repeats = 0
    for row, label, own_field in zip(rows.tolist(), labels, fields, strict=True):
        for gauge in _gauges(sites, row, own_field, path):
            repeats += gauge in found
            found.setdefault(gauge, label)
    if repeats:
        warn(f"{repeats} of the points in {path} fall on the same site as an earlier one, and count once.")
    return found


def snap_rows(table: Table, sites: Sites, rows: np.ndarray) -> np.ndarray:
    """The nearest site to each of these rows of the table."""
    axes = places.required_axes(table)
    coordinates = places.read_coordinates(table, axes)
    if "x" not in axes and "latitude" in sites.data and not (sites.source and sites.source.crs):
        # Sites on some other map are matched by their own degrees.
        sites = places.make_sites(
            {axis: to_numpy(sites.data[axis]) for axis in ("longitude", "latitude")}, [table.path]
        )
    if sites.points.shape[1] < 3:
        coordinates.pop("z", None)
    points = to_numpy(places.make_sites(coordinates, [table.path], sites).points)[rows]
    return to_numpy(snap(sites, points, None, lambda i: f"The point in {table.at(rows[i])}"))


def _gauges(sites: Sites, row: int, field: str, path: Path) -> list[int]:
    """The rows of the station that `row` belongs to: that of the field, or all."""
    if sites.fields is None:
        return [row]
    sites.require_whole("Locating the gauges of several fields")
    rows = (sites.stations == sites.stations[row]).nonzero()[:, 0].tolist()
    rows = [other for other in rows if not sites.names or sites.names[other] == sites.names[row]]
    held = [sites.fields[other] for other in rows]
    if field and (which := match([field], held)[0]) < 0:
        raise ReadError(f"{path} has a sensor of {field!r}, at a station whose fields are {listed(held)}.")
    return [rows[which]] if field else rows


def _points_file(path: Path) -> tuple[np.ndarray, list[str], list[str]]:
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
    points = np.array([mesh.GetPoint(i) for i in range(mesh.GetNumberOfPoints())])
    arrays = (mesh.GetPointData().GetAbstractArray(name) for name in ("name", "field"))
    labels, fields = ([str(a.GetValue(i)) if a is not None else "" for i in range(len(points))] for a in arrays)
    return points, labels, fields
