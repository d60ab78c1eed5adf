"""Candidate places that are no stations, as sites with no readings."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import are_dates, counted
from sensorplace.errors import ReadError
from sensorplace.io.tables import places
from sensorplace.io.tables.coordinates import axis_columns
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.locating import is_points_file, points_file
from sensorplace.io.tables.options import DETECT, TableOptions, name_of
from sensorplace.io.tables.stations import match, name_column
from sensorplace.io.tables.table import listed

# A point is a station if it is within this share of the stations' spacing, and on a map within this many metres:
# the error of degrees that were rounded to three decimals.
_SHARE_OF_SPACING = 0.01
_METRES = 100


def with_new_sites(snapshots: Snapshots, source: Any, *, options: TableOptions = DETECT) -> Snapshots:
    """The snapshots, with a site added at the end for each of the points that is no station. All its values are gaps.

    A point is a station if it has one's name, or is at one's place. Where the snapshots are of a mesh or a grid,
    whose sites fill the domain, or where no point is new, they are returned as they are.

    Args:
        source: a table, a DataFrame or a file of points, as for `locate`.
    """
    sites = snapshots.sites
    source = places.as_source(source)
    if not _is_network(snapshots) or (points := _points(source, sites, options)) is None:
        return snapshots
    sites.require_whole("Adding new sites")
    rows = np.flatnonzero(_are_new(points, sites))
    if not len(rows):
        return snapshots
    # A table of gauges has a row for each field of a place.
    rows = rows[np.sort(np.unique(to_numpy(points.points)[rows], axis=0, return_index=True)[1])]
    new = points.select(rows)
    joined = _joined(sites, new)
    gaps = snapshots.values.new_full((len(snapshots), len(joined) - len(sites)), torch.nan)
    which = f": {listed(new.names, 5)}" if new.names else ""
    note = f"{counted(len(new), 'place')} in {name_of(source).name} had no station, and joined the sites unread{which}."
    return Snapshots(
        torch.cat([snapshots.values, gaps], 1),
        joined,
        times=snapshots.times,
        runs=snapshots.runs,
        name=snapshots.name,
        notes=[*snapshots.notes, note],
    )


def _is_network(snapshots: Snapshots) -> bool:
    """Whether the sites are scattered stations. A solver's table has no names, map or dates."""
    source = snapshots.sites.source
    if source is not None and (source.mesh is not None or source.grid is not None):
        return False
    return bool(snapshots.sites.names or (source and source.crs) or are_dates(to_numpy(snapshots.times)))


def _points(source: Any, sites: Sites, options: TableOptions) -> Sites | None:
    """The source's points on the sites' map. None if it only names stations."""
    width = sites.points.shape[1]
    if is_points_file(source):
        coordinates, labels, _ = points_file(source)
        return Sites(coordinates[:, :width], names=labels if all(labels) else None)
    table = places.open_places(source, options)
    if not axis_columns(table):
        return None
    name = name_column(table, sites.names or ())
    if name is not None and (match(table.labels(name), sites.names or ()) >= 0).all():
        return None
    points = places.sites_of(table, like=sites)
    if points.points.shape[1] < width:
        raise ReadError(f"{table.path} gives {points.points.shape[1]} coordinates, but the sites have {width}.")
    points.points = points.points[:, :width]
    if name is not None:
        points.names = tuple(table.texts(name))
    return points


def _are_new(points: Sites, sites: Sites) -> np.ndarray:
    from scipy.spatial import KDTree

    stations = np.unique(to_numpy(sites.points), axis=0)
    tree = KDTree(stations)
    spacing = np.median(tree.query(stations, [2])[0]) if len(stations) > 1 else 0
    tolerance = _SHARE_OF_SPACING * spacing
    if sites.source and sites.source.crs:
        tolerance = min(_METRES, 10 * tolerance)
    is_apart = tree.query(to_numpy(points.points))[0] > tolerance
    if points.names and sites.names:
        return is_apart & (match(points.names, sites.names) < 0)
    return is_apart


def _joined(sites: Sites, new: Sites) -> Sites:
    """The sites and then the new ones, which have every field, and the usual weight unless their table gave one."""
    fields = sites.field_names
    rows = np.arange(len(new)).repeat(len(fields) or 1)

    def column(held: Sites, name: str) -> np.ndarray:
        found = meant(name, list(held.data))
        return to_numpy(list(held.data.values())[found[0]]) if found else np.full(len(held), np.nan)

    weights = np.nan_to_num(column(new, "weight"), nan=float(sites.weights.median()))
    names = None
    if sites.names or new.names:
        old = sites.names or [f"site {station + 1}" for station in sites.ids.tolist()]
        names = [*old, *((new.names and new.names[row]) or f"new {row + 1}" for row in rows)]
    joined = Sites(
        np.concatenate([to_numpy(sites.points), to_numpy(new.points)[rows]]),
        weights=np.concatenate([to_numpy(sites.weights), weights[rows]]),
        fields=sites.fields and [*sites.fields, *fields * len(new)],
        names=names,
        data={key: np.r_[column(sites, key), column(new, key)[rows]] for key in {**sites.data, **new.data}},
        ids=np.r_[to_numpy(sites.ids), int(sites.ids.max()) + 1 + rows],
    )
    if sites.source is not None:
        joined.source = replace(sites.source, files=(*sites.source.files, *(new.source.files if new.source else ())))
    return joined
