"""Choose the views that suit a set of sites: their kind, their planes, and their crop."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.io.writers.vtk_xml import in_space
from sensorplace.report.maps.raster import triangles_of
from sensorplace.report.maps.sheets import Sheet, Tiles
from sensorplace.report.maps.views import Dots, Profile, View

# For each normal, the axes across, up, and towards the viewer.
_PLANES = {"z": (0, 1, 2), "y": (0, 2, 1), "x": (1, 2, 0)}
# Up to this many sites with no mesh are stations: every one is drawn, in every view.
_STATIONS = 2000
# A share of a surface's area that a picture can do without.
_FEW = 0.02


@dataclass(frozen=True, eq=False)
class Atlas:
    """The views of one field.

    Args:
        field: which, where there are several. By default the first.
        sensors: the rows that every view must hold, and that sections pass through.
        activity: (n,) how much happens at each site, not negative. The views are cropped to most of it.
    """

    sites: Sites
    field: str | None
    sensors: np.ndarray
    activity: np.ndarray | None

    def views(self) -> list[View]:
        """One view of a line or a plane; two sides of a surface in space; a plan and two sections of a volume."""
        basis, rank = self._span
        if rank <= 1:
            along = "xyz"[basis[0].argmax()] if basis[0].max() == 1 else "distance along the line"
            return [Profile(**self._framed(basis), labels=(along, ""))]
        if self.mesh is None and (view := self._map()):
            return [view]
        if rank == 2:
            aligned = basis.max(1).min() == 1
            across, up = ("xyz"[axis] for axis in basis[:2].argmax(1))
            labels = (across, up) if aligned else ("level distance in the plane", "distance up the plane")
            heights = self.points[self.rows] @ basis[2]
            # Of a mesh one cell thick, with sites on both faces, the middle shows their mean.
            return [self._view(basis, labels, (heights.min() + heights.max()) / 2)]
        if self._dimension == 2:
            return [self._oblique(-125, "From above, −x and −y"), self._oblique(55, "From above, +x and +y")]
        return [self.section(normal) for normal in _PLANES]

    def section(self, normal: str, at: float | None = None) -> View:
        """The plane across an axis, by default the one that passes closest to most sensors."""
        if normal not in _PLANES:
            raise SensorPlaceError(f"normal must be 'x', 'y' or 'z', not {normal!r}.")
        across, up, axis = _PLANES[normal]
        basis, labels = np.eye(3)[[across, up, axis]], ("xyz"[across], "xyz"[up])
        if self._dimension != 3 and (self._dimension == 2 or len(self.rows) <= _STATIONS):
            return self._view(basis, labels, None, title="Plan" if normal == "z" else f"Seen along {normal}")
        heights, reach = self.points[:, axis], 0.05 * np.ptp(self._box[:, axis])
        if at is None:
            at = self._busiest(heights, reach)
        else:
            ends = (heights if self.mesh is None else self.mesh.points[:, axis]).astype(float)
            if not ends.min() <= at <= ends.max():
                raise SensorPlaceError(f"at={at:g} is outside: {normal} runs from {ends.min():g} to {ends.max():g}.")
        digits = max(0, 2 - int(np.floor(np.log10(np.ptp(self._box[:, axis]) or 1))))
        title = f"{'Plan' if normal == 'z' else 'Section'} at {normal} = {round(at, digits):.10g}"
        return self._view(basis, labels, at, title=title, reach=reach)

    @cached_property
    def rows(self) -> np.ndarray:
        """The field's sites."""
        self.sites.require_whole("Drawing a field")
        names = self.sites.field_names
        if self.field is not None and self.field not in names:
            held = f"They have: {', '.join(names)}." if names else "They have only one, so leave field= out."
            raise SensorPlaceError(f"The sites have no field {self.field!r}. {held}")
        return np.flatnonzero(to_numpy(self.sites.field_numbers) == (names.index(self.field) if self.field else 0))

    @cached_property
    def mesh_rows(self) -> np.ndarray:
        """For each point or cell of the source's mesh, the field's row, or −1."""
        ids, known = to_numpy(self.sites.ids)[self.rows], self.sites.source.ids
        # One spare entry at the end, where the id −1 finds no row.
        rows = np.full(max(ids.max(), known.max()) + 2, -1)
        rows[ids] = self.rows
        return rows[known]

    @cached_property
    def points(self) -> np.ndarray:
        """(n, 3) every site."""
        return in_space(to_numpy(self.sites.points))

    @property
    def mesh(self) -> Any:
        """The source's mesh, or None."""
        return self.sites.source and self.sites.source.mesh

    @cached_property
    def _dimension(self) -> int:
        return 0 if self.mesh is None else self.mesh.GetMaxSpatialDimension()

    @cached_property
    def _span(self) -> tuple[np.ndarray, int]:
        """Three directions, of which the first `rank` are those that the sites spread in."""
        points = self.points[self.rows]
        extent = np.ptp(points, axis=0)
        flat = extent <= 1e-6 * extent.max()
        if self._dimension == 3 and not flat.any():
            # A solver's 2-D mesh is one cell thick, so that its points lie on two planes.
            ends = np.minimum(points - points.min(0), points.max(0) - points).max(0) <= 1e-6 * extent
            flat = ends if not ends.all() else flat
        elif self._dimension < 3 and extent[2] < 0.05 * extent[:2].min():
            # Terrain, stations with their heights, or a 2-D case's walls. A plan would hide a low town's façades.
            flat[2] |= not _FEW < self._edge_on(np.eye(3)[2]) < 1 - _FEW
        order = np.argsort(flat, kind="stable")
        centred = (points - points.mean(0)) * ~flat
        spread, directions = np.linalg.eigh(centred.T @ centred)
        rank = int((spread > 1e-9 * spread[-1]).sum())
        if rank == (~flat).sum():
            return np.eye(3)[order], rank
        if rank == 1:
            return directions.T[::-1] * np.sign(directions[np.abs(directions[:, 2]).argmax(), 2]), 1
        return _facing(directions[:, 0] * (np.sign(directions[2, 0]) or 1)), 2

    @cached_property
    def _kept(self) -> np.ndarray:
        """The field's rows that the crop holds."""
        if self.activity is None or (self._dimension < 2 and len(self.rows) <= _STATIONS):
            return self.rows
        mass = np.nan_to_num(self.activity * to_numpy(self.sites.weights), posinf=0)[self.rows]
        if not mass.any():
            return self.rows
        points = self.points[self.rows]
        ends = [np.quantile(axis, [0.04, 0.96], weights=mass, method="inverted_cdf") for axis in points.T]
        core = np.r_[np.transpose(ends), self.points[self.sensors]]
        margin = np.maximum(0.12 * np.ptp(core, axis=0), 0.13 * np.ptp(core, axis=0).max())
        low, high, slack = core.min(0) - margin, core.max(0) + margin, 0.1 * np.ptp(points, axis=0)
        # A sliver is not worth cutting off.
        low[low < points.min(0) + slack], high[high > points.max(0) - slack] = -np.inf, np.inf
        kept = self.rows[((points >= low) & (points <= high)).all(1)]
        return kept if len(kept) >= 50 else self.rows

    @cached_property
    def _box(self) -> np.ndarray:
        points = self.points[np.r_[self._kept, self.sensors]]
        return np.stack([points.min(0), points.max(0)])

    def _busiest(self, heights: np.ndarray, reach: float) -> float:
        """The height of the sensor that has most others near its plane; or, with none, where most happens."""
        if len(self.sensors):
            own = heights[self.sensors[:1000]]
            busiest = own[(1 / (1 + ((own[:, None] - own) / (reach or 1)) ** 2)).sum(1).argmax()]
            return float(self._off_still_wall(heights[self.rows], busiest))
        mass = np.ones(len(heights)) if self.activity is None else np.nan_to_num(self.activity, posinf=0) + 1e-300
        return float(np.quantile(heights[self.rows], 0.5, weights=mass[self.rows], method="inverted_cdf"))

    def _off_still_wall(self, heights: np.ndarray, level: float) -> float:
        """The next layer of sites, if `level` is a wall where nothing happens, as to a no-slip velocity."""
        if self.activity is None or self._dimension != 3:
            return level
        away, active = np.abs(heights - level), self.activity[self.rows] > 0
        on = away <= 1e-6 * np.ptp(heights)
        # Its rim may vary all the same, where it meets an inlet.
        if not on.any() or active[on].mean() > 0.5 or not (active := active & ~on).any():
            return level
        return heights[active][away[active].argmin()]

    def _framed(self, basis: np.ndarray, margin: float = 0.04, points: np.ndarray | None = None) -> dict[str, Any]:
        places = (self.points if points is None else points) @ basis.T
        held = places[np.r_[self._kept, self.sensors], :2]
        pad = margin * np.ptp(held, axis=0).max() or 1.0
        return {"places": places, "rows": self.rows, "window": np.stack([held.min(0) - pad, held.max(0) + pad])}

    def _view(self, basis: np.ndarray, labels: tuple[str, str] | None, level: float | None, **more: Any) -> View:
        frame: dict[str, Any] = self._framed(basis) | {"labels": labels, "level": level} | more
        if self._dimension < 2 or (labels and self._edge_on(basis[2]) > 1 - _FEW):
            return self._meshless(frame)
        source, corners = self.sites.source, np.asarray(self.mesh.points) @ basis.T
        low, high = corners.min(0), corners.max(0)
        window, whole = frame["window"], ((self.mesh_rows >= 0) | (source.ids < 0)).all()
        if labels is None:
            # A solid with its corners cut off looks broken, so crop it only where that enlarges it much.
            if whole and (np.ptp(window, axis=0) > 0.7 * (high - low)[:2]).all():
                pad = 0.01 * (high - low)[:2].max()
                window[:] = low[:2] - pad, high[:2] + pad
        else:
            # Where nothing is cropped, the picture ends with the mesh, which reaches beyond its cells' centres.
            own = frame["places"][self.rows, :2]
            window[0] = np.where(whole & (window[0] <= own.min(0)), low[:2], np.maximum(window[0], low[:2]))
            window[1] = np.where(whole & (window[1] >= own.max(0)), high[:2], np.minimum(window[1], high[:2]))
            window[1] += window[1] == window[0]
        heights = None
        if self._dimension == 3 and level is not None:
            # A plane that lies exactly in a wall would cut nothing.
            heights = corners[:, 2] - level - 1e-7 * (high[2] - low[2]) * (1 if level < high[2] else -1)
        surface = cache(partial(triangles_of, self.mesh, source.association == "cell", heights))
        return Sheet(**frame, surface=surface, basis=basis, sites=self.mesh_rows)

    def _edge_on(self, towards: np.ndarray) -> float:
        """The share of a surface's area that cannot be seen from a direction, as a wall cannot from above."""
        if self._dimension != 2 or np.ptp(self.mesh.points @ towards) <= 1e-6 * self.mesh.length:
            return 0.0
        normals = triangles_of(self.mesh, on_cells=True).normals
        areas = np.linalg.norm(normals, axis=1)
        return float(areas[np.abs(normals @ towards) < 0.05 * areas].sum() / (areas.sum() or 1))

    def _meshless(self, frame: dict[str, Any]) -> View:
        dots = Dots(**frame)
        # Sites with names are stations until there are too many to tell apart. Many without are a grid.
        dense = not self._dimension and len(dots.shown) > (_STATIONS if self.sites.names else _STATIONS // 5)
        if not dense:
            return dots
        places = frame["places"][self.rows, :2]
        pad = np.ptp(places, axis=0).max() / np.sqrt(len(dots.shown)) / 2
        return Tiles(**frame | {"window": frame["window"].clip(places.min(0) - pad, places.max(0) + pad)})

    def _oblique(self, azimuth: float, title: str) -> View:
        turn, tilt = np.radians([azimuth, 32])
        towards = np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
        return self._view(_facing(towards), None, None, title=title, backdrop="none")

    def _map(self) -> View | None:
        """Longitude against latitude, where the source gave them and the sites keep clear of the poles."""
        if not {"longitude", "latitude"} <= self.sites.data.keys():
            return None
        longitude, latitude = (to_numpy(self.sites.data[name]) for name in ("longitude", "latitude"))
        if not np.isfinite(longitude + latitude).all() or abs(np.median(latitude)) > 80:
            return None
        longitude = min((longitude + 180) % 360 - 180, longitude % 360, key=lambda way: round(np.ptp(way), 6))
        frame = self._framed(np.eye(3), points=np.c_[longitude, latitude, 0 * latitude])
        frame |= {
            "labels": ("longitude", "latitude"),
            "latitude": float(np.clip(frame["window"][:, 1].mean(), -80, 80)),
        }
        return self._meshless(frame)


def _facing(towards: np.ndarray) -> np.ndarray:
    """The directions across, up and towards the viewer, with z upright."""
    across = np.cross([0, 0, 1], towards) if np.hypot(*towards[:2]) > 1e-9 else np.array([1.0, 0, 0])
    across /= np.linalg.norm(across)
    return np.stack([across, np.cross(towards, across), towards])
