"""What lies behind a set of sites, which `Sites.source` carries from the readers to the writers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sensorplace.errors import SensorPlaceError

if TYPE_CHECKING:
    import pyvista as pv

    from sensorplace.core.sites import Sites

DIRECTIONS = ("x", "y", "z", "-x", "-y", "-z")
# How the file of probes that this package writes begins.
OUR_PROBES = "// Sensors chosen by sensorplace."


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """Where sites came from.

    Attributes:
        files: the files that were read, which no writer may replace.
        mesh: the domain's geometry, in float64 and with no arrays. None for a table.
        association: whether the sites are the mesh's points or its cells.
        ids: for each point or cell of `mesh`, the `Sites.ids` of the site that stands for it, or −1 for none.
            Coincident points share one site, so an id may repeat.
        patches: the named boundary surfaces, where the format has them.
        crs: the PROJ definition of the metres in `Sites.points`, where the source gave longitudes and
            latitudes. Those are then in `Sites.data`, as "longitude" and "latitude".
        up: one of `DIRECTIONS`, where the user or the case's gravity says which way is up.
        swept: the `Sites.ids` of the sites that a moving mesh leaves uncovered at some time, as inside a body.
        regions: for an OpenFOAM case of several regions, the first of the `Sites.ids` in each, in rising order.
        probes_name: a name for an OpenFOAM function that none of the case's own has.
        units: each field's unit by its label, where the source states one.
        grid: the axes of a NetCDF grid, as JSON could hold them. `Sites.ids` are then flat positions in it.
    """

    files: tuple[Path, ...] = ()
    mesh: "pv.UnstructuredGrid | None" = None
    association: Literal["point", "cell"] = "point"
    ids: np.ndarray | None = None
    patches: "Mapping[str, pv.PolyData]" = field(default_factory=dict)
    crs: str | None = None
    up: str | None = None
    swept: np.ndarray | None = None
    regions: Mapping[str, int] = field(default_factory=dict)
    probes_name: str = "probes"
    units: Mapping[str, str] = field(default_factory=dict)
    grid: Mapping[str, Any] | None = None

    def contains(self, points: np.ndarray) -> np.ndarray | None:
        """(m,) whether each of the (m, 3) points is in a cell or on its boundary. None without faces or volumes."""
        if self.mesh is None or self.mesh.GetMaxSpatialDimension() < 2:
            return None
        from sensorplace.io.meshes.locating import covered

        return covered(self.mesh, points)

    def in_metres(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """(n, 2) places in degrees, on the map that `crs` defines."""
        from pyproj import Proj

        return np.stack(Proj(self.crs)(longitude.tolist(), latitude.tolist()), 1)

    def in_degrees(self, points: np.ndarray) -> np.ndarray:
        """(n, 2) the longitudes and latitudes of points on that map."""
        from pyproj import Proj

        return np.stack(Proj(self.crs)(points[:, 0].tolist(), points[:, 1].tolist(), inverse=True), 1)


def as_direction(up: str) -> str:
    """One of `DIRECTIONS`, however it was typed."""
    direction = str(up).strip().lower().removeprefix("+")
    if direction not in DIRECTIONS:
        raise SensorPlaceError(f"up must be one of {', '.join(DIRECTIONS)}, not {up!r}.")
    return direction


def against(gravity: np.ndarray) -> str | None:
    """The one of `DIRECTIONS` that is most nearly opposite to a (3,) vector, or None if that is zero."""
    axis = int(np.abs(gravity).argmax())
    if not gravity[axis]:
        return None
    return "xyz"[axis] if gravity[axis] < 0 else f"-{'xyz'[axis]}"


def set_up(sites: "Sites", up: str | None) -> None:
    """Record which way is up at some sites, as "y" or "-z". None leaves what their source says.

    If that says nothing, as with a solver's tables, the gravity of the OpenFOAM case around its files counts.
    """
    if up is None:
        up = _up_around(sites.source) if sites.points.shape[1] == 3 else None
    if up is None:
        return
    direction = as_direction(up)
    coordinates = sites.points.shape[1]
    if "xyz".index(direction[-1]) >= coordinates:
        raise SensorPlaceError(f"The sites have {coordinates} coordinates, so {direction} cannot be up.")
    sites.source = replace(sites.source or Source(), up=direction)


def _up_around(source: Source | None) -> str | None:
    if source is None or source.up or source.mesh is not None:
        return None
    from sensorplace.io.meshes.openfoam_setup import case_around, up_in

    case = case_around(source.files)
    return None if case is None else up_in(case)


def files_behind(*holders: Any) -> list[Path]:
    """The files that were read for some `Sites`, or for the sites of anything that has them. None is skipped."""
    sources = (getattr(holder, "sites", holder).source for holder in holders if holder is not None)
    return [path for source in sources if source for path in source.files]
