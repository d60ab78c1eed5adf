"""A sensor between the sites is one more site, of no weight, so that all else need know only its row.

A refined design's sites are the model's and then these. Whatever has a value at each site is extended to them.
"""

import copy

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.interpolation import Places, own_count
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.streamed import Stored
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require

__all__ = ["added_places", "between_sites", "extended_sites", "extended_snapshots", "nearest_rows", "own_count"]


def added_places(sites: Sites, longer: Sites, what: str) -> Places | None:
    """The places of the rows that `longer` adds to `sites`, or None if it adds none. `what` names its owner."""
    n = len(sites)
    if len(longer) <= n or own_count(longer) > n:
        return None
    sites.require_same(Sites(longer.points[:n]), what)
    device = sites.points.device
    return Places.among(sites, longer.points[n:].to(device), longer.field_numbers[n:].to(device))


def nearest_rows(sites: Sites, longer: Sites) -> Tensor:
    """For each row of `longer`, that of `sites`: itself or, for one that was added, the nearest."""
    rows = torch.arange(len(sites), device=sites.points.device)
    places = added_places(sites, longer, "The design")
    return rows if places is None else torch.cat([rows, places.rows[:, 0]])


def extended_sites(sites: Sites, places: Places) -> Sites:
    """The sites, and then a row for each place."""
    added = places.as_sites(sites)
    longer = Sites(
        torch.cat([sites.points, added.points]),
        weights=torch.cat([sites.weights, torch.zeros_like(added.weights)]),
        fields=sites.fields and added.fields and sites.fields + added.fields,
        names=sites.names and (*sites.names, *_names(sites.names, places)),
        data={name: torch.cat([column, added.data[name]]) for name, column in sites.data.items()},
        ids=torch.cat([sites.ids, torch.full_like(added.ids, -1)]),
    )
    longer.source = sites.source
    return longer


def between_sites(snapshots: Snapshots, places: Places) -> Tensor:
    """(t, m) the snapshots, interpolated at the places, in float64."""
    rows, positions = places.rows.unique(return_inverse=True)
    return places.interpolate_with_gaps(snapshots.values_at(rows)[:, positions])


def extended_snapshots(snapshots: Snapshots, places: Places) -> Snapshots:
    """The snapshots with a column for each place. Streamed ones stay on disk."""
    table = snapshots.table
    added = between_sites(snapshots, places).to(table.dtype)
    longer = copy.copy(snapshots)
    longer.sites = extended_sites(snapshots.sites, places)
    if isinstance(table, Stored):
        longer.table = _stored_beside(table, added)
    else:
        require(table.nbytes, table.device, "A copy of the snapshots with the moved sensors", "Stream them.")
        longer.table = torch.cat([table, added], 1)
    return longer


def _stored_beside(stored: Stored, added: Tensor) -> Stored:
    steps, n = stored.shape
    columns = range(n + added.shape[1])
    on_disk = stored.to(CPU)
    in_memory = to_numpy(added)

    def read(steps: np.ndarray, sites: slice | np.ndarray) -> np.ndarray:
        rows = torch.as_tensor(steps, device=CPU)
        if isinstance(sites, slice):
            if columns[sites].stop <= n:
                return to_numpy(on_disk[rows, sites])
            sites = np.asarray(columns[sites], np.int64)
        own = sites < n
        values = np.empty((len(steps), len(sites)), in_memory.dtype)
        values[:, ~own] = in_memory[np.ix_(steps, sites[~own] - n)]
        if own.any():
            values[:, own] = to_numpy(on_disk[rows, torch.as_tensor(sites[own], device=CPU)])
        return values

    return Stored(read, np.arange(steps), columns, stored.dtype, stored.device)


def _names(taken: tuple[str, ...], places: Places) -> list[str]:
    """Each place is named after its nearest station. Places at one point share a name, and no others do."""
    used = set(taken)
    by_point: dict[tuple[float, ...], str] = {}
    points = [tuple(point) for point in places.points.tolist()]
    for point, row in zip(points, places.rows[:, 0].tolist(), strict=True):
        if point in by_point:
            continue
        name = f"near {taken[row]}"
        number = 1
        while name in used:
            number += 1
            name = f"near {taken[row]} ({number})"
        used.add(name)
        by_point[point] = name
    return [by_point[point] for point in points]
