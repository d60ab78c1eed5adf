"""A design's new sensors, in order, for ParaView, a spreadsheet or a map."""

import json
from pathlib import Path

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables.labels import sensor_names
from sensorplace.io.writers.tabular import Columns, coordinate_columns, write_csv
from sensorplace.io.writers.vtk_xml import vertices


def ranks_of(design: Design) -> np.ndarray:
    """(k,) the number that each new sensor goes by, from 1 for the best. The rows of one probe share theirs."""
    return 1 + (np.arange(len(design)) if design.probes is None else to_numpy(design.probes))


def sensor_columns(design: Design) -> Columns:
    """All that the outputs say about each new sensor, but for its coordinates."""
    sites = design.sites
    take = sites.take
    names = sensor_names(sites, design.sensors.tolist())[len(design.existing) :]
    columns = {"rank": ranks_of(design), "name": np.array(names, object)}
    if {"longitude", "latitude"} <= sites.data.keys():
        columns |= {name: to_numpy(take(sites.data[name], design.indices)) for name in ("longitude", "latitude")}
    columns["gain"] = to_numpy(design.gains)
    columns["index"] = to_numpy(design.indices)
    columns["id"] = to_numpy(take(sites.ids, design.indices))
    between = columns["id"] < 0
    if between.any() and "longitude" in columns and sites.source and sites.source.crs:
        degrees = sites.source.in_degrees(to_numpy(design.points)[between])
        columns["longitude"][between], columns["latitude"][between] = degrees.T
    if sites.fields:
        columns["field"] = np.array(sites.field_names, object)[to_numpy(take(sites.field_numbers, design.indices))]
    return columns


def write_vtk(design: Design, path: Path) -> None:
    """A vertex for each sensor, as .vtp or .vtu."""
    vertices(to_numpy(design.points), path.suffix.lower()).write(path, sensor_columns(design), "point")


def write_table(design: Design, path: Path) -> None:
    """A CSV row for each sensor."""
    columns = sensor_columns(design)
    first = {name: columns[name] for name in ("rank", "name")}
    write_csv(path, [first | coordinate_columns(to_numpy(design.points)) | columns])


def write_geojson(design: Design, path: Path) -> None:
    """A point feature for each sensor, by RFC 7946."""
    columns = sensor_columns(design)
    if "longitude" not in columns:
        raise SensorPlaceError(f"{path.name} needs longitudes and latitudes, and these sites have none. Use .csv.")
    features = []
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        properties = dict(zip(columns, row, strict=True))
        longitude = properties.pop("longitude")
        latitude = properties.pop("latitude")
        point = {"type": "Point", "coordinates": [longitude - 360 if longitude > 180 else longitude, latitude]}
        # JSON has no infinity.
        properties["gain"] = properties["gain"] if np.isfinite(properties["gain"]) else None
        features.append({"type": "Feature", "geometry": point, "properties": properties})
    text = json.dumps({"type": "FeatureCollection", "features": features}, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")
