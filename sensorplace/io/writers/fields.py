"""Arrays over the sites, put back on the mesh that they came from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_tensor, to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.writers import vtk_xml


def rows_by_station(sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """Each station's first row (s,), and its row for each field (fields, s), or −1 where it lacks that field."""
    if sites.fields is None:
        return np.arange(len(sites)), np.arange(len(sites))[None]
    places, fields = sites.stations.tolist(), sites.field_numbers.tolist()
    # Two gauges of one field at one place are two stations here, so that neither hides the other.
    seen: Counter[tuple[int, int]] = Counter()
    numbers: dict[tuple[int, int], int] = {}
    stations = []
    for place, field in zip(places, fields, strict=True):
        seen[place, field] += 1
        stations.append(numbers.setdefault((place, seen[place, field]), len(numbers)))
    rows = np.full((len(sites.field_names), len(numbers)), -1)
    rows[fields, stations] = np.arange(len(sites))
    return np.unique(stations, return_index=True)[1], rows


def by_field(sites: Sites, rows: np.ndarray, arrays: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    """Each (n,) array at `rows`, NaN at −1, once for each field as NAME_FIELD. With no name, it takes the field's."""
    spread = {}
    for name, array in arrays.items():
        values = to_numpy(as_tensor(array, name)).astype(np.float64)
        if values.shape != (len(sites),):
            raise SensorPlaceError(f"{name!r} has the shape {values.shape}, but there are {len(sites)} sites.")
        for field, own in zip(sites.field_names or ("",), rows, strict=True):
            label = "_".join(filter(None, (name, field if len(rows) > 1 or not name else "")))
            spread[label or "value"] = np.where(own < 0, np.nan, values[own])
    return spread


class Canvas:
    """The source's whole mesh, or a vertex for each station where there is none, ready to take arrays."""

    def __init__(self, sites: Sites) -> None:
        sites.require_whole("Writing a field")
        self.sites, source = sites, sites.source
        self.labels: dict[str, np.ndarray] = {}
        if source is None or source.mesh is None:
            first, self.rows = rows_by_station(sites)
            self.geometry, self.association = vtk_xml.vertices(to_numpy(sites.points)[first]), "point"
            if sites.names:
                self.labels["name"] = np.array(sites.names, object)[first]
        else:
            self.geometry, self.association = vtk_xml.whole_mesh(source.mesh), source.association
            ids = to_numpy(sites.ids)
            # One spare column at the end, where the id −1 finds no row.
            rows = np.full((len(sites.field_names) or 1, max(ids.max(), source.ids.max()) + 2), -1)
            rows[to_numpy(sites.field_numbers), ids] = np.arange(len(sites))
            self.rows = rows[:, source.ids]

    def write(self, path: Path, arrays: Mapping[str, Tensor], time: float | None = None, region: bool = False) -> None:
        """One .vtu file. With `region`, an array of that name is 1 at the sites and 0 elsewhere."""
        marks = {"region": self.rows.max(0) >= 0} if region else {}
        spread = by_field(self.sites, self.rows, arrays)
        extras = {name: array for name, array in (marks | self.labels).items() if name not in spread}
        self.geometry.write(path, spread | extras, self.association, time)

    def write_series(self, path: Path, times: Tensor, steps: Iterable[Mapping[str, Tensor]]) -> None:
        """A .pvd file, and a .vtu file for each step in the folder NAME_steps beside it."""
        clock = to_numpy(as_tensor(times, "times")).astype(np.float64)
        if len(np.unique(clock)) < len(clock):
            warn(f"Some times repeat, and ParaView would overlay those steps. {path.name} counts 0, 1, 2 instead.")
            clock = np.arange(len(clock), dtype=np.float64)
        files = {f"{path.stem}_steps/{path.stem}_{step:04d}.vtu": time for step, time in enumerate(clock.tolist())}
        (path.parent / f"{path.stem}_steps").mkdir()
        for (name, time), arrays in progress(zip(files.items(), steps, strict=True), "Writing", len(files)):
            self.write(path.parent / name, arrays, time)
        vtk_xml.write_index(path, files)
