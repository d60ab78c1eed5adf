"""Choose the views that suit a set of sites: their kind, their planes, and their windows."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sensorplace.core.added import own_count
from sensorplace.core.axes import domain_axes, vertical
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.io.writers.vtk_xml import in_space
from sensorplace.report.maps.crop import bounds_of, busiest_level, cropped, off_still_wall
from sensorplace.report.maps.dots import Dots, Profile
from sensorplace.report.maps.raster import triangles_of
from sensorplace.report.maps.sheets import Sheet, Tiles
from sensorplace.report.maps.views import View
from sensorplace.report.terms import together

AXES = ("x", "y", "z")
# Up to this many sites with no mesh are stations: every one is drawn, in every view.
_MOST_STATIONS = 2000
# More than this many that have no names are a grid.
_MOST_UNNAMED_STATIONS = 400
# A share of a surface's area that a picture can do without.
_LITTLE_AREA = 0.02
# Sites whose heights differ by less than this share of their spread are terrain, and are seen from above.
_LOW_RELIEF = 0.05
# A sensor is on a section within this share of the picture's depth.
_NEAR_PLANE = 0.05
# The space around the sites, as a share of their spread.
_MARGIN = 0.04
# Nearer to a pole, longitude against latitude is no usable map.
_HIGHEST_LATITUDE = 80


@dataclass(frozen=True, eq=False)
class Camera:
    """Takes the views of one field.

    Args:
        sites: a design's, which may end with sensors between the sites.
        field: which, where there are several. By default the first.
        sensors: the rows that every view must hold, and that sections pass through.
        activity: (n,) how much happens at each site, not negative. The views may be cropped to most of it.
    """

    sites: Sites
    field: str | None
    sensors: np.ndarray
    activity: np.ndarray | None = None

    def views(self) -> list[View]:
        """One view of a line or a plane; two sides of a surface in space; a plan and two sections of a volume."""
        basis, rank = self._span
        if rank >= 1 and self._degrees is not None:
            return [self._map(self._degrees)]
        if rank <= 1:
            along = _axis_along(basis[0]) or "distance along the line"
            return [Profile(**self._frame(self.points @ basis.T), labels=(along, ""))]
        if rank == 2:
            return [self._plane(basis)]
        if self._dimension == 2:
            return [self._oblique(-125, "−"), self._oblique(55, "+")]
        sides = [axis for axis in (2, 1, 0) if axis != self.up_axis]
        return [self.section(AXES[axis]) for axis in (self.up_axis, *sides)]

    def section(self, normal: str, at: float | None = None) -> View:
        """The plane across an axis, by default the one that passes closest to most sensors."""
        if normal not in AXES:
            raise SensorPlaceError(f"normal must be 'x', 'y' or 'z', not {normal!r}.")
        axis = AXES.index(normal)
        basis = self._basis_across(axis)
        is_plan = axis == self.up_axis
        is_volume = self._dimension == 3 or (self._dimension < 2 and len(self.rows) > _MOST_STATIONS)
        if not is_volume:
            return self._view(basis, title="Plan" if is_plan else f"Seen along {normal}")

        depth = np.ptp(self.points[self._held, axis])
        reach = _NEAR_PLANE * depth
        if at is None:
            at = self._busiest(axis, reach)
        else:
            self._require_inside(axis, at)
        digits = max(0, 2 - int(np.floor(np.log10(depth or 1))))
        title = f"{'Plan' if is_plan else 'Section'} at {normal} = {round(at, digits):.10g}"
        view = self._view(basis, level=at, title=title, reach=reach, is_side=not is_plan)
        if is_plan and self.up[1] > 0:
            # With y up, z must run down the page, or the plan is its own mirror image.
            return replace(view, upside_down=True)
        return view

    @cached_property
    def field_rows(self) -> np.ndarray:
        """The field's sites, and then its sensors between them."""
        self.sites.require_whole("Drawing a field")
        names = self.sites.field_names
        if self.field is not None and self.field not in names:
            held = f"They have: {', '.join(names)}." if names else "They have only one, so leave field= out."
            raise SensorPlaceError(f"The sites have no field {self.field!r}. {held}")
        number = 0 if self.field is None else names.index(self.field)
        return np.flatnonzero(to_numpy(self.sites.field_numbers) == number)

    @cached_property
    def rows(self) -> np.ndarray:
        """The field's sites."""
        return self.field_rows[self.field_rows < own_count(self.sites)]

    @cached_property
    def mesh_rows(self) -> np.ndarray:
        """For each point or cell of the source's mesh, the field's row, or −1."""
        ids = to_numpy(self.sites.ids)[self.rows]
        mesh_ids = self.sites.source.ids
        # One spare entry at the end, where the id −1 finds no row.
        rows = np.full(max(ids.max(), mesh_ids.max()) + 2, -1)
        rows[ids] = self.rows
        return rows[mesh_ids]

    @cached_property
    def points(self) -> np.ndarray:
        """(n, 3) every site."""
        return in_space(to_numpy(self.sites.points))

    @property
    def mesh(self) -> Any:
        """The source's mesh, or None."""
        return self.sites.source and self.sites.source.mesh

    @cached_property
    def up(self) -> np.ndarray:
        """(3,) the direction that points up."""
        axis, sign = vertical(self.sites)
        return sign * np.eye(3)[min(axis, 2)]

    @property
    def up_axis(self) -> int:
        return int(np.abs(self.up).argmax())

    @cached_property
    def _dimension(self) -> int:
        return 0 if self.mesh is None else self.mesh.GetMaxSpatialDimension()

    @cached_property
    def _flat(self) -> np.ndarray:
        """(3,) the axes that a picture need not show."""
        extent = np.ptp(bounds_of(self.points[self.rows]), axis=0)
        flat = (extent <= 1e-6 * extent.max()) | ~np.isin(range(3), domain_axes(self.sites))
        is_low = extent[self.up_axis] < _LOW_RELIEF * np.delete(extent, self.up_axis).min()
        if is_low and self._dimension < 3:
            # Terrain, stations with their heights, or a 2-D case's walls. A plan would hide a low town's façades.
            has_facades = _LITTLE_AREA < self._edge_on(self.up) < 1 - _LITTLE_AREA
            flat[self.up_axis] |= not has_facades
        return flat

    @cached_property
    def _span(self) -> tuple[np.ndarray, int]:
        """Three directions, of which the first `rank` are those that the sites spread in."""
        points = self.points[self.rows]
        centred = (points - points.mean(0)) * ~self._flat
        spread, directions = np.linalg.eigh(centred.T @ centred)
        rank = int((spread > 1e-9 * spread[-1]).sum())
        if rank == 2 and self._flat.sum() == 1:
            return self._basis_across(int(self._flat.argmax())), rank
        if rank == (~self._flat).sum():
            return np.eye(3)[np.argsort(self._flat, kind="stable")], rank
        if rank == 1:
            along = directions[:, 2]
            return directions.T[::-1] * np.sign(along[np.abs(along).argmax()]), rank
        normal = directions[:, 0]
        return self._facing(normal * (np.sign(normal @ self.up) or 1)), 2

    @cached_property
    def _held(self) -> np.ndarray:
        """The rows that the windows must hold: the field's within the crop, and the sensors."""
        are_stations = self._dimension < 2 and len(self.rows) <= _MOST_STATIONS
        if self.activity is None or are_stations:
            return np.r_[self.rows, self.sensors]
        activity = np.nan_to_num(self.activity[self.rows], posinf=0) * to_numpy(self.sites.weights)[self.rows]
        # A wedge's thickness grows with its radius, and is not to be cropped.
        points = self.points * ~self._flat
        return np.r_[self.rows[cropped(points[self.rows], activity, points[self.sensors])], self.sensors]

    def _busiest(self, axis: int, reach: float) -> float:
        """The level of the sensor that has most others near its plane; or, with none, where most happens."""
        positions = self.points[self.rows, axis]
        activity = np.ones(len(self.rows))
        if self.activity is not None:
            activity = np.nan_to_num(self.activity[self.rows], posinf=0)
        if not len(self.sensors):
            return float(np.quantile(positions, 0.5, weights=activity + 1e-300, method="inverted_cdf"))
        level = busiest_level(self.points[self.sensors, axis], reach)
        return off_still_wall(level, positions, activity > 0) if self._dimension == 3 else level

    def _require_inside(self, axis: int, at: float) -> None:
        points = self.points if self.mesh is None else self.mesh.points
        low = float(points[:, axis].min())
        high = float(points[:, axis].max())
        if not low <= at <= high:
            raise SensorPlaceError(f"at={at:g} is outside: {AXES[axis]} runs from {low:g} to {high:g}.")

    def _basis_across(self, normal: int) -> np.ndarray:
        """The axes across, up, and along the normal. The vertical, if it is in the plane, is drawn upright."""
        across, up = sorted({0, 1, 2} - {normal}, key=lambda axis: (axis == self.up_axis, axis))
        return np.eye(3)[[across, up, normal]]

    def _facing(self, towards: np.ndarray) -> np.ndarray:
        """The directions across, up and towards the viewer, with the vertical upright."""
        across = np.cross(self.up, towards)
        if np.linalg.norm(across) < 1e-9:
            across = np.roll(np.abs(self.up), 1)
        across /= np.linalg.norm(across)
        return np.stack([across, np.cross(towards, across), towards])

    def _plane(self, basis: np.ndarray) -> View:
        # Of a mesh one cell thick, with sites on both faces, the middle shows their mean.
        depths = self.points[self.rows] @ basis[2]
        return self._view(basis, level=(depths.min() + depths.max()) / 2)

    def _oblique(self, azimuth: float, side: str) -> View:
        turn, tilt = np.radians([azimuth, 32])
        first, second = np.delete(np.eye(3), self.up_axis, 0)
        towards = np.cos(tilt) * (np.cos(turn) * first + np.sin(turn) * second) + np.sin(tilt) * self.up
        title = f"From above, {side}{_axis_along(first)} and {side}{_axis_along(second)}"
        return self._view(self._facing(towards), title=title, labels=None)

    @cached_property
    def _degrees(self) -> np.ndarray | None:
        """(n, 3) longitude, latitude and 0, where a table gave them and the sites keep clear of the poles."""
        if self.mesh is not None or not {"longitude", "latitude"} <= self.sites.data.keys():
            return None
        longitude = to_numpy(self.sites.data["longitude"])
        latitude = to_numpy(self.sites.data["latitude"])
        if not np.isfinite(longitude + latitude).all() or abs(np.median(latitude)) > _HIGHEST_LATITUDE:
            return None
        return np.c_[together(longitude), latitude, np.zeros_like(latitude)]

    def _map(self, degrees: np.ndarray) -> View:
        frame = self._frame(degrees)
        frame["labels"] = "longitude", "latitude"
        frame["latitude"] = float(frame["window"][:, 1].mean().clip(-_HIGHEST_LATITUDE, _HIGHEST_LATITUDE))
        return self._meshless(frame)

    def _frame(self, places: np.ndarray) -> dict[str, Any]:
        """The arguments that every kind of view takes, for the sites at these (n, 3) places."""
        return {
            "places": places,
            "rows": self.rows,
            "field_rows": self.field_rows,
            "window": _around(places.take(self._held, 0)[:, :2]),
            "domain": _around(places.take(np.r_[self.rows, self.sensors], 0)[:, :2]),
        }

    def _view(self, basis: np.ndarray, **attributes: Any) -> View:
        """The view along a basis, of whichever kind suits the sites."""
        across = _axis_along(basis[0])
        up = _axis_along(basis[1])
        frame = self._frame(self.points @ basis.T)
        frame["labels"] = (across, up) if across and up else ("level distance in the plane", "distance up the plane")
        frame["upside_down"] = bool(basis[1] @ self.up < 0)
        frame |= attributes
        if self._dimension < 2 or (frame["labels"] and self._edge_on(basis[2]) > 1 - _LITTLE_AREA):
            return self._meshless(frame)
        return self._sheet(frame, basis)

    def _sheet(self, frame: dict[str, Any], basis: np.ndarray) -> Sheet:
        corners = np.asarray(self.mesh.points) @ basis.T
        bounds = bounds_of(corners)
        for name in "window", "domain":
            frame[name] = self._fitted_to_mesh(frame[name], bounds[:, :2], frame)
        heights = None
        level = frame.get("level")
        if self._dimension == 3 and level is not None:
            # A plane that lies exactly in a wall would cut nothing.
            low, high = bounds[:, 2]
            nudge = 1e-7 * (high - low)
            heights = corners[:, 2] - (level + nudge if level < high else level - nudge)
        surface = cache(partial(triangles_of, self.mesh, self.sites.source.association == "cell", heights))
        return Sheet(**frame, surface=surface, basis=basis, sites=self.mesh_rows)

    def _fitted_to_mesh(self, window: np.ndarray, bounds: np.ndarray, frame: dict[str, Any]) -> np.ndarray:
        """A (2, 2) window that ends with the mesh, which reaches beyond its cells' centres, where it is not cropped."""
        is_all_mesh = ((self.mesh_rows >= 0) | (self.sites.source.ids < 0)).all()
        if frame["labels"] is None:
            # A solid with its corners cut off looks broken, so crop it only where that enlarges it much.
            if is_all_mesh and (np.ptp(window, axis=0) > 0.7 * np.ptp(bounds, axis=0)).all():
                return _around(bounds, margin=0.01)
            return window
        least, greatest = bounds_of(frame["places"].take(self.rows, 0)[:, :2])
        low = np.where(is_all_mesh & (window[0] <= least), bounds[0], np.maximum(window[0], bounds[0]))
        high = np.where(is_all_mesh & (window[1] >= greatest), bounds[1], np.minimum(window[1], bounds[1]))
        return np.stack([low, np.where(high == low, low + 1, high)])

    def _edge_on(self, towards: np.ndarray) -> float:
        """The share of a surface's area that cannot be seen from a direction, as a wall cannot from above."""
        if self._dimension != 2 or np.ptp(self.mesh.points @ towards) <= 1e-6 * self.mesh.length:
            return 0.0
        normals = triangles_of(self.mesh, on_cells=True).normals
        areas = np.linalg.norm(normals, axis=1)
        hidden = np.abs(normals @ towards) < 0.05 * areas
        return float(areas[hidden].sum() / (areas.sum() or 1))

    def _meshless(self, frame: dict[str, Any]) -> View:
        dots = Dots(**frame)
        most_dots = _MOST_STATIONS if self.sites.names else _MOST_UNNAMED_STATIONS
        if self._dimension or not (len(dots.shown) > most_dots or self._is_grid(dots)):
            return dots
        # Tiles end half their spacing beyond the last site.
        edges = _around(frame["places"][self.rows, :2], margin=0.5 / np.sqrt(len(dots.shown)))
        return Tiles(**frame | {name: frame[name].clip(*edges) for name in ("window", "domain")})

    def _is_grid(self, dots: Dots) -> bool:
        """Whether a section is a layer of a large grid, though that layer has few sites."""
        return dots.reach < np.inf and not self.sites.names and len(dots.shown) > _MOST_UNNAMED_STATIONS / 4


def _around(places: np.ndarray, margin: float = _MARGIN) -> np.ndarray:
    """(2, 2) the window that holds some (m, 2) places, with a margin."""
    low, high = bounds_of(places)
    pad = margin * (high - low).max() or 1.0
    return np.stack([low - pad, high + pad])


def _axis_along(direction: np.ndarray) -> str:
    """The name of the axis that a unit vector points along, if there is one."""
    return AXES[direction.argmax()] if direction.max() == 1 else ""
