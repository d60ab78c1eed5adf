"""One flat picture of the sites: a filled sheet, dots, or a profile along a line."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba
from matplotlib.ticker import FuncFormatter
from scipy.spatial import KDTree

from sensorplace.report.colours import BLANK, INK, LINE, RULE, SOLID, Scale
from sensorplace.report.raster import Raster, Triangles, rasterise

# The most pixels along a sheet's longer side, and in all.
_SIDE, _PIXELS = 1200, 500_000
# A picture that would be more slender than this is stretched, and says so.
_SLENDER = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class View(ABC):
    """How to draw (n,) values on the sites.

    Attributes:
        places: (n, 3) every site, as across, up, and towards the viewer.
        rows: the sites that this view draws: those of one field.
        window: (2, 2) the lower left and the upper right corner.
        labels: of the two axes. An oblique view has none.
        title: which plane or side this is, where there is more than one.
        level: where the plane cuts, if this is a section.
        reach: how far from that plane a sensor still counts as on it.
        latitude: if across and up are longitude and latitude, that at which the map is true to scale.
    """

    places: np.ndarray
    rows: np.ndarray
    window: np.ndarray
    labels: tuple[str, str] | None
    title: str = ""
    level: float | None = None
    reach: float = np.inf
    latitude: float | None = None

    @abstractmethod
    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable | None:
        """Draw the values, and return what a colour bar should describe."""

    @property
    def shape(self) -> float:
        """The picture's height over its width."""
        width, height = self.window[1] - self.window[0]
        return float(height / width * self._aspect)

    @property
    def cropped(self) -> bool:
        """Whether some of the field's sites lie outside the window."""
        return not self._inside.all()

    @cached_property
    def shown(self) -> np.ndarray:
        """The rows within the window, and at or nearest to the plane."""
        rows = self.rows[self._inside]
        away = np.abs(self.places[rows, 2] - (self.level or 0.0))
        return rows[away <= max(self.reach, 1.000001 * away.min(initial=np.inf))]

    def spots(self, sensors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(k, 2) where to mark the sensors."""
        return self.places[sensors, :2]

    def in_sight(self, sensors: np.ndarray) -> np.ndarray:
        """(k,) which sensors lie on what is drawn, and not before or behind it."""
        return np.abs(self.places[sensors, 2] - (self.level or 0.0)) <= self.reach

    @cached_property
    def _inside(self) -> np.ndarray:
        places, slack = self.places[self.rows, :2], 1e-6 * (self.window[1] - self.window[0])
        return ((places >= self.window[0] - slack) & (places <= self.window[1] + slack)).all(1)

    @property
    def _aspect(self) -> float:
        return self._stretch / np.cos(np.radians(self.latitude or 0.0))

    @property
    def _stretch(self) -> float:
        width, height = self.window[1] - self.window[0]
        excess = max(width / height, height / width) / _SLENDER
        return 1.0 if excess <= 1 else float(np.ceil(2 * excess) ** np.sign(width - height))

    def _frame(self, ax: Axes) -> None:
        ax.set(xlim=self.window[:, 0], ylim=self.window[:, 1], aspect=self._aspect)
        if self.labels is None:
            ax.set_axis_off()
        elif self.latitude is not None:
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees((x + 180) % 360 - 180, "EW")))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "NS")))
        else:
            across, up = self.labels
            factor = max(self._stretch, 1 / self._stretch)
            stretched = f" ({up if self._stretch > 1 else across} is stretched {factor:.0f} times)"
            ax.set(xlabel=across + stretched * (factor > 1), ylabel=up)
            ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        # Map coordinates are long, and need more room than Matplotlib allows for.
        ax.locator_params(axis="x", nbins=4 if np.abs(self.window[:, 0]).max() >= 1e4 else 6)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet(View):
    """A surface or a section, filled. What the mesh leaves out, such as a building, is solid grey.

    Attributes:
        surface: makes the triangles, when they are first needed.
        basis: (3, 3) the directions across, up, and towards the viewer.
        sites: for each point or cell of the mesh, its row, or −1.
        backdrop: the colour where there is no mesh.
    """

    surface: Callable[[], Triangles]
    basis: np.ndarray
    sites: np.ndarray
    backdrop: str = SOLID

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable:
        extent = tuple(self.window.T.ravel())
        picture, mapping = self.pixels(values), ScalarMappable(scale.norm(), scale.colours)
        colours = mapping.to_rgba(np.ma.masked_invalid(scale.showable(picture)), bytes=True)
        colours[np.isnan(picture)] = _bytes(BLANK)
        colours[self._raster.owner < 0] = _bytes(self.backdrop)
        if self.labels is None:
            colours[self._creases] = _bytes(INK)
        ax.imshow(colours, extent=extent, origin="lower", interpolation="nearest")  # type: ignore[arg-type]
        self._frame(ax)
        return mapping

    @property
    def has_holes(self) -> bool:
        """Whether any solid grey is on show."""
        return self.backdrop == SOLID and (self._raster.owner < 0).mean() > 0.001

    def pixels(self, values: np.ndarray) -> np.ndarray:
        """(h, w) the values, interpolated. NaN where more of the weight falls on gaps than on values."""
        raster, triangles = self._raster, self._triangles
        if not len(triangles.corners):
            return np.full(raster.owner.shape, np.nan)
        values = np.append(values, np.nan)[self.sites]
        known = np.isfinite(values)
        total, weight = (raster.blend @ (triangles.blend @ part) for part in (np.where(known, values, 0), known * 1.0))
        return (total / np.where(weight >= 0.5, weight, np.nan)).reshape(raster.owner.shape)

    def in_sight(self, sensors: np.ndarray) -> np.ndarray:
        if self.labels is not None:
            return super().in_sight(sensors)
        column, row, nearness = self._in_pixels(self.places[sensors]).T
        depth = self._raster.depth
        row, column = (np.rint(at).astype(int).clip(0, n - 1) for at, n in zip((row, column), depth.shape, strict=True))
        return nearness >= depth[row, column] - 0.02 * _SIDE

    @cached_property
    def _triangles(self) -> Triangles:
        return self.surface()

    @cached_property
    def _size(self) -> tuple[int, int]:
        width = min(_SIDE / max(self.shape, 1), np.sqrt(_PIXELS / self.shape))
        return round(width * self.shape), round(width)

    @cached_property
    def _raster(self) -> Raster:
        triangles = self._triangles
        points = self._in_pixels(triangles.points @ self.basis.T)
        return rasterise(points, triangles.corners, self._size, triangles.on_cells)

    def _in_pixels(self, places: np.ndarray) -> np.ndarray:
        across, up = self._size[::-1] / (self.window[1] - self.window[0])
        return (places - [*self.window[0], self.places[0, 2]]) * [across, up, across] - 0.5

    @cached_property
    def _creases(self) -> np.ndarray:
        """(h, w) the outline and the sharp edges, without which walls of one colour have no shape."""
        owner, corners = self._raster.owner, self._triangles.points[self._triangles.corners]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        normals, depth = np.r_[normals, np.zeros((1, 3))], self._raster.depth.clip(-1e12)
        creases = np.zeros(owner.shape, bool)
        for one, other in (np.s_[1:, :], np.s_[:-1, :]), (np.s_[:, 1:], np.s_[:, :-1]):
            border = owner[one] != owner[other]
            turn = np.abs((normals[owner[one][border]] * normals[owner[other][border]]).sum(1))
            creases[one][border] |= (turn < 0.7) | (np.abs(depth[one] - depth[other])[border] > 0.01 * _SIDE)
        return creases


@dataclass(frozen=True, eq=False, kw_only=True)
class Dots(View):
    """Stations, or any sites with no cells between them. A station with no value is an empty ring."""

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable:
        self._frame(ax)
        rows = self.shown[np.argsort(self.places[self.shown, 2], kind="stable")]
        (x, y), known, size = self.places[rows, :2].T, np.isfinite(values[rows]), self.diameter(ax)
        ax.grid(color=RULE, linewidth=0.7)
        ax.set_axisbelow(True)
        ax.scatter(x[~known], y[~known], size**2, facecolors="none", edgecolors=SOLID, linewidths=0.6)
        rim = {"edgecolors": SOLID, "linewidths": 0.4 if size > 5 else 0, "rasterized": len(rows) > 5000}
        shades = scale.showable(values[rows][known])
        return ax.scatter(x[known], y[known], size**2, shades, cmap=scale.colours, norm=scale.norm(), **rim)  # type: ignore[arg-type]

    def diameter(self, ax: Axes) -> float:
        """In points: about the distance between neighbours, so that a dense cloud closes up."""
        ax.apply_aspect()
        return float(np.clip(1.6 * self._spacing * ax.bbox.width * 72 / ax.figure.dpi, 2.0, 8.5))

    @cached_property
    def _spacing(self) -> float:
        """The usual distance to the third nearest neighbour, as a share of the width."""
        places = np.unique(self.places[self.shown, :2], axis=0) * [1, self._aspect]
        if len(places) < 4:
            return 1.0
        distances = KDTree(places).query(places[:: len(places) // 2000 + 1], [4])[0]
        return float(np.quantile(distances, 0.75) / np.ptp(self.window[:, 0]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile(View):
    """Sites along a straight line, with the value as the second axis."""

    @property
    def shape(self) -> float:
        return 0.3

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> None:
        rows = self.rows[np.argsort(self.places[self.rows, 0], kind="stable")]
        marker = "." if len(rows) <= 60 else ""
        ax.plot(self.places[rows, 0], scale.showable(values[rows]), color=LINE, marker=marker)
        ax.set(xlabel=(self.labels or "x")[0], xlim=self.window[:, 0], yscale="log" if scale.log else "linear")
        ax.update_datalim([(self.window[0, 0], scale.low), (self.window[0, 0], scale.high)])
        ax.margins(y=0.12)
        ax.grid(color=RULE, linewidth=0.7)

    def spots(self, sensors: np.ndarray, values: np.ndarray) -> np.ndarray:
        rows = self.rows[np.isfinite(values[self.rows])]
        rows, along = rows[np.argsort(self.places[rows, 0])], self.places[sensors, 0]
        return np.c_[along, np.interp(along, self.places[rows, 0], values[rows]) if len(rows) else 0 * along]


def _degrees(angle: float, sides: str) -> str:
    return f"{abs(round(angle, 8)):.8g}°{sides[int(angle < 0)] if round(angle, 8) else ''}"


def _bytes(colour: str) -> np.ndarray:
    return np.rint(255 * np.array(to_rgba(colour))).astype(np.uint8)
