"""Arrays over the sites, put back on the mesh that they came from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from torch import Tensor

from sensorplace.core.interpolation import own_count
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_tensor, to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.writers import vtk_xml

# The components that make a vector or a tensor, in VTK's order. A vector in a plane gets a third of zeros.
_COMPONENTS = ("xx xy xz yx yy yz zx zy zz", "xx yy zz xy yz xz", "x y z", "x y")


def rows_by_station(sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """Each station's first row (s,), and its row for each field (fields, s), or −1 where it lacks that field.

    The rows that were added for sensors between the sites are no stations.
    """
    count = own_count(sites)
    if sites.fields is None:
        return np.arange(count), np.arange(count)[None]
    places = sites.stations[:count].tolist()
    fields = sites.field_numbers[:count].tolist()
    # Two gauges of one field at one place are two stations here, so that neither hides the other.
    seen: Counter[tuple[int, int]] = Counter()
    numbers: dict[tuple[int, int], int] = {}
    stations = []
    for place, field in zip(places, fields, strict=True):
        seen[place, field] += 1
        stations.append(numbers.setdefault((place, seen[place, field]), len(numbers)))
    rows = np.full((len(sites.field_names), len(numbers)), -1)
    rows[fields, stations] = np.arange(count)
    return np.unique(stations, return_index=True)[1], rows


def by_field(sites: Sites, rows: np.ndarray, arrays: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    """Each (n,) array at `rows`, NaN at −1, once for each field as NAME_FIELD. With no name, it takes the field's."""
    spread = {}
    for name, array in arrays.items():
        values = to_numpy(as_tensor(array, name)).astype(np.float64)
        if values.shape not in ((len(sites),), (own_count(sites),)):
            raise SensorPlaceError(f"{name!r} has the shape {values.shape}, but there are {len(sites)} sites.")
        for field, own in zip(sites.field_names or ("",), rows, strict=True):
            label = _label(name, field) if len(rows) > 1 or not name else name
            spread[label or "value"] = np.where(own < 0, np.nan, values[own])
    return spread


def as_vectors(sites: Sites, names: Iterable[str], spread: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each of the arrays that `by_field` spread over U.x, U.y and U.z, the (m, 3) array NAME_U."""
    vectors = {}
    for vector in dict.fromkeys(field.rpartition(".")[0] for field in sites.field_names):
        for components in map(str.split, _COMPONENTS):
            fields = [f"{vector}.{component}" for component in components]
            if set(fields) <= set(sites.field_names) and vector not in sites.field_names:
                for name in names:
                    stacked = np.column_stack([spread[_label(name, field)] for field in fields])
                    vectors[_label(name, vector)] = vtk_xml.in_space(stacked) if len(fields) == 2 else stacked
                break
    return vectors


def _label(name: str, field: str) -> str:
    return "_".join(filter(None, (name, field)))


class Canvas:
    """The source's whole mesh, or a vertex for each station where there is none, ready to take arrays."""

    def __init__(self, sites: Sites) -> None:
        sites.require_whole("Writing a field")
        self.sites = sites
        self.labels: dict[str, np.ndarray] = {}
        source = sites.source
        if source is None or source.mesh is None:
            first, self.rows = rows_by_station(sites)
            self.geometry = vtk_xml.vertices(to_numpy(sites.points)[first])
            self.association = "point"
            if sites.names:
                self.labels["name"] = np.array(sites.names, object)[first]
        else:
            self.geometry = vtk_xml.whole_mesh(source.mesh)
            self.association = source.association
            count = own_count(sites)
            ids = to_numpy(sites.ids)[:count]
            # One spare column at the end, where the id −1 finds no row.
            rows = np.full((len(sites.field_names) or 1, max(ids.max(), source.ids.max()) + 2), -1)
            rows[to_numpy(sites.field_numbers)[:count], ids] = np.arange(count)
            self.rows = rows[:, source.ids]

    def write(self, path: Path, arrays: Mapping[str, Tensor], time: float | None = None, region: bool = False) -> None:
        """One .vtu file. A vector's components are arrays of their own, and one array together.

        With `region`, an array of that name is 1 at the sites and 0 elsewhere.
        """
        spread = by_field(self.sites, self.rows, arrays)
        extras = as_vectors(self.sites, arrays, spread)
        if region:
            extras["region"] = self.rows.max(0) >= 0
        extras = {name: array for name, array in (extras | self.labels).items() if name not in spread}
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
