"""Views that are filled with colour, pixel by pixel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba

from sensorplace.report.colours import BLANK, INK, SOLID
from sensorplace.report.maps.raster import Raster, Triangles, picking, rasterise
from sensorplace.report.maps.sampling import Sampling
from sensorplace.report.maps.views import View, mappable
from sensorplace.report.scales import Scale

# Neighbouring pixels are on two faces if their normals' cosine is below this, which is 45 degrees.
_SHARP = 0.7
# Or if their depths differ by this share of the picture's size. Twice as far behind a face, a sensor is hidden.
_STEP = 0.015


class Filled(View):
    """A view drawn as an image. Where there is no value it is pale."""

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable:
        mapping = mappable(scale)
        positions = scale.positions(self.pixels(values))
        palette = mapping.cmap(np.linspace(0, 1, 256), bytes=True)
        colours = palette.take(np.rint(255 * np.nan_to_num(positions)).astype(np.uint8), 0)
        for where, colour in [(np.isnan(positions), BLANK), *self.overlays()]:
            colours[where] = as_bytes(colour)
        left, right, bottom, top = self.window.T.ravel()
        ax.imshow(colours, extent=(left, right, bottom, top), origin="lower", interpolation="nearest")
        self._draw_axes(ax)
        return mapping


class Tiles(Filled):
    """Many sites with no mesh, such as a grid of candidates. Each fills the space that is nearest to it."""

    @cached_property
    def sampling(self) -> Sampling:
        """A pixel stays empty where it is further from its site than that site's neighbours are."""
        # Of sites that lie one behind another, the one nearest to the plane is shown.
        rows = self.shown[np.argsort(self._off_plane(self.shown), kind="stable")]
        places, first = np.unique(self.places[rows, :2], axis=0, return_index=True)
        height, width = self.size
        shares = np.meshgrid((np.arange(width) + 0.5) / width, (np.arange(height) + 0.5) / height)
        pixels = self.window[0] + np.stack(shares, -1) * np.ptp(self.window, axis=0)
        tree = scipy.spatial.KDTree(places)
        nearest = tree.query(pixels)[1]
        # On a grid, a site and its ring of neighbours are nine.
        reach = 0.75 * tree.query(places, [9], p=np.inf)[0][:, 0]
        within = np.abs(pixels - places[nearest]).max(2) <= reach[nearest]
        return Sampling.of_owners(np.where(within, rows[first][nearest], -1), len(self.places))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet(Filled):
    """A surface or a section, filled. What the mesh leaves out, such as a building, is solid grey.

    Attributes:
        surface: gives the triangles, which it makes when first asked.
        basis: (3, 3) the directions across, up, and towards the viewer.
        sites: for each point or cell of the mesh, its row, or −1.
    """

    surface: Callable[[], Triangles]
    basis: np.ndarray
    sites: np.ndarray

    @property
    def has_holes(self) -> bool:
        """Whether any solid grey is on show."""
        return self.labels is not None and (self._raster.owner < 0).mean() > 0.001

    @cached_property
    def sampling(self) -> Sampling:
        to_nodes = self.surface().blend @ picking(self.sites, len(self.places))
        return Sampling.of(to_nodes, self._raster.blend, self.size)

    def in_sight(self, sensors: np.ndarray) -> np.ndarray:
        if self.labels is not None:
            return super().in_sight(sensors)
        height, width = self.size
        column, row, nearness = self._in_pixels(self.places[sensors]).T
        row = np.rint(row).astype(int).clip(0, height - 1)
        column = np.rint(column).astype(int).clip(0, width - 1)
        return nearness >= self._raster.depth[row, column] - 2 * _STEP * max(self.size)

    def overlays(self) -> list[tuple[np.ndarray, str]]:
        outside = self._raster.owner < 0
        if self.labels is None:
            return [(outside, "none"), (self._creases, INK)]
        return [(outside, SOLID)]

    @cached_property
    def _raster(self) -> Raster:
        triangles = self.surface()
        points = self._in_pixels(triangles.points @ self.basis.T)
        return rasterise(points, triangles.corners, self.size, triangles.on_cells)

    def _in_pixels(self, places: np.ndarray) -> np.ndarray:
        across, up = self.size[::-1] / np.ptp(self.window, axis=0)
        origin = [*self.window[0], self.places[0, 2]]
        return (places - origin) * [across, up, across] - 0.5

    @cached_property
    def _creases(self) -> np.ndarray:
        """(h, w) the outline and the sharp edges, without which walls of one colour have no shape."""
        owner = self._raster.owner
        depth = self._raster.depth.clip(-1e12)
        normals = self.surface().normals
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        # The last row is for the pixels with no triangle.
        normals = np.r_[normals, np.zeros((1, 3))]
        creases = np.zeros(owner.shape, bool)
        for one, other in (np.s_[1:, :], np.s_[:-1, :]), (np.s_[:, 1:], np.s_[:, :-1]):
            border = owner[one] != owner[other]
            cosine = np.abs((normals[owner[one][border]] * normals[owner[other][border]]).sum(1))
            step = np.abs(depth[one] - depth[other])[border]
            creases[one][border] |= (cosine < _SHARP) | (step > _STEP * max(self.size))
        return creases


def as_bytes(colour: str) -> np.ndarray:
    """(4,) red, green, blue and opacity."""
    return np.rint(255 * np.array(to_rgba(colour))).astype(np.uint8)
