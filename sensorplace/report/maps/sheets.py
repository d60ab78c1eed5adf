"""Views that are filled with colour, pixel by pixel."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba
from scipy.spatial import KDTree

from sensorplace.report.colours import BLANK, INK, SOLID, Scale
from sensorplace.report.maps.raster import Raster, Triangles, rasterise
from sensorplace.report.maps.views import View

# The most pixels along a picture's longer side, and in all.
_SIDE, _PIXELS = 1200, 350_000


class Filled(View):
    """A view drawn as an image. Where there is no value it is pale."""

    @abstractmethod
    def pixels(self, values: np.ndarray) -> np.ndarray:
        """(h, w) the (n,) values at the pixels, the lowest row first."""

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable:
        picture, mapping = scale.showable(self.pixels(values)), ScalarMappable(scale.norm(), scale.colours)
        colours = mapping.to_rgba(np.nan_to_num(picture, nan=scale.low), bytes=True)
        for where, colour in (np.isnan(picture), BLANK), *self._overlays():
            colours[where] = np.rint(255 * np.array(to_rgba(colour)))
        (left, bottom), (right, top) = self.window
        ax.imshow(colours, extent=(left, right, bottom, top), origin="lower", interpolation="nearest")
        self._frame(ax)
        return mapping

    def _overlays(self) -> list[tuple[np.ndarray, str]]:
        """Pixels that take a colour of their own."""
        return []

    @cached_property
    def _size(self) -> tuple[int, int]:
        width = min(_SIDE / max(self.shape, 1), np.sqrt(_PIXELS / self.shape))
        return round(width * self.shape), round(width)


class Tiles(Filled):
    """Many sites with no mesh, such as a grid of candidates. Each fills the space that is nearest to it."""

    def pixels(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[self._nearest]

    @cached_property
    def _nearest(self) -> np.ndarray:
        """(h, w) each pixel's site, or −1 where it is further from that site than the site's neighbours are."""
        # Of sites that lie one behind another, the one nearest to the plane is shown.
        rows = self.shown[np.argsort(np.abs(self.places[self.shown, 2] - (self.level or 0.0)), kind="stable")]
        places, first = np.unique(self.places[rows, :2], axis=0, return_index=True)
        across, up = (
            low + (np.arange(count) + 0.5) * (high - low) / count
            for low, high, count in zip(*self.window, self._size[::-1], strict=True)
        )
        tree, pixels = KDTree(places), np.stack(np.meshgrid(across, up), -1)
        nearest, reach = tree.query(pixels)[1], 0.75 * tree.query(places, [9], p=np.inf)[0][:, 0]
        return np.where(np.abs(pixels - places[nearest]).max(2) <= reach[nearest], rows[first][nearest], -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet(Filled):
    """A surface or a section, filled. What the mesh leaves out, such as a building, is solid grey.

    Attributes:
        surface: gives the triangles, which it makes when first asked.
        basis: (3, 3) the directions across, up, and towards the viewer.
        sites: for each point or cell of the mesh, its row, or −1.
        backdrop: the colour where there is no mesh.
    """

    surface: Callable[[], Triangles]
    basis: np.ndarray
    sites: np.ndarray
    backdrop: str = SOLID

    @property
    def has_holes(self) -> bool:
        """Whether any solid grey is on show."""
        return self.backdrop == SOLID and (self._raster.owner < 0).mean() > 0.001

    def pixels(self, values: np.ndarray) -> np.ndarray:
        """Interpolated, and NaN where more of the weight falls on gaps than on values."""
        raster, triangles = self._raster, self.surface()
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

    def _overlays(self) -> list[tuple[np.ndarray, str]]:
        return [(self._raster.owner < 0, self.backdrop), *([] if self.labels else [(self._creases, INK)])]

    @cached_property
    def _raster(self) -> Raster:
        triangles = self.surface()
        points = self._in_pixels(triangles.points @ self.basis.T)
        return rasterise(points, triangles.corners, self._size, triangles.on_cells)

    def _in_pixels(self, places: np.ndarray) -> np.ndarray:
        across, up = self._size[::-1] / (self.window[1] - self.window[0])
        return (places - [*self.window[0], self.places[0, 2]]) * [across, up, across] - 0.5

    @cached_property
    def _creases(self) -> np.ndarray:
        """(h, w) the outline and the sharp edges, without which walls of one colour have no shape."""
        owner, normals = self._raster.owner, self.surface().normals
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        normals, depth = np.r_[normals, np.zeros((1, 3))], self._raster.depth.clip(-1e12)
        creases = np.zeros(owner.shape, bool)
        for one, other in (np.s_[1:, :], np.s_[:-1, :]), (np.s_[:, 1:], np.s_[:, :-1]):
            border = owner[one] != owner[other]
            turn = np.abs((normals[owner[one][border]] * normals[owner[other][border]]).sum(1))
            creases[one][border] |= (turn < 0.7) | (np.abs(depth[one] - depth[other])[border] > 0.01 * _SIDE)
        return creases
