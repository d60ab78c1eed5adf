"""Views of sites with no cells between them: dots, and a profile along a line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from scipy import sparse

from sensorplace.report.colours import LINE, RULE, SOLID
from sensorplace.report.maps.raster import blending
from sensorplace.report.maps.sampling import Sampling
from sensorplace.report.maps.views import View, norm_of
from sensorplace.report.scales import Scale

# Dots are this many times as wide as the gaps between them, so that a dense cloud closes up.
_OVERLAP = 1.6
# Their least and greatest diameter in a plot, in points; and the greatest as a share of an image's longer side.
_DIAMETERS = 2.0, 8.5
_WIDEST_IN_IMAGE = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class Dots(View):
    """Stations, or any sites with no cells between them. A station with no value is an empty ring."""

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable:
        self._draw_axes(ax)
        ax.grid(color=RULE, linewidth=0.7)
        ax.set_axisbelow(True)
        # Where dots overlap, the nearer and then the larger value is on top.
        sizes = np.abs(np.nan_to_num(values[self.shown]))
        rows = self.shown[np.lexsort((sizes, self.places[self.shown, 2]))]
        known = np.isfinite(values[rows])
        diameter = self.diameter(ax)
        x, y = self.places[rows, :2].T
        ax.scatter(x[~known], y[~known], diameter**2, facecolors="none", edgecolors=SOLID, linewidths=0.6)
        return ax.scatter(
            x[known],
            y[known],
            diameter**2,
            scale.showable(values[rows][known]),
            cmap=scale.colours,
            norm=norm_of(scale),
            edgecolors=SOLID,
            linewidths=0.4 if diameter > 5 else 0,
            rasterized=len(rows) > 5000,
        )

    def diameter(self, ax: Axes) -> float:
        """In points."""
        width = ax.bbox.width * 72 / ax.figure.dpi
        return float(np.clip(_OVERLAP * self._spacing * width, *_DIAMETERS))

    @cached_property
    def sampling(self) -> Sampling:
        """A disc for each site. Where discs overlap, a pixel goes to the nearest."""
        height, width = self.size
        radius = np.clip(_OVERLAP * self._spacing * width, 3, max(_WIDEST_IN_IMAGE * max(self.size), 3)) / 2
        centres = self.in_image(self.shown) * [width, height] - 0.5
        pixels = np.stack(np.meshgrid(np.arange(width), np.arange(height)), -1)
        # A pixel with no site near it gets the number after the last.
        nearest = scipy.spatial.KDTree(centres).query(pixels, distance_upper_bound=radius)[1]
        return Sampling.of_owners(np.append(self.shown, -1)[nearest], len(self.places))

    @cached_property
    def _spacing(self) -> float:
        """The usual distance to the third nearest neighbour, as a share of the width."""
        places = np.unique(self.places[self.shown, :2], axis=0) * [1, self._aspect]
        if len(places) < 4:
            return 1.0
        some = places[:: len(places) // 2000 + 1]
        distances = scipy.spatial.KDTree(places).query(some, [4])[0]
        return float(np.quantile(distances, 0.75) / np.ptp(self.window[:, 0]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile(View):
    """Sites along a straight line, with the value as the second axis. As an image, it is a band of colour."""

    @property
    def shape(self) -> float:
        return 0.3

    @property
    def size(self) -> tuple[int, int]:
        width = super().size[1]
        return width // 16, width

    def close_up(self, sensors: np.ndarray) -> None:
        return None

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> None:
        rows = self._in_order
        marker = "." if len(rows) <= 60 else ""
        ax.plot(self.places[rows, 0], scale.showable(values[rows]), color=LINE, marker=marker)
        ax.set(xlabel=(self.labels or "x")[0], xlim=self.window[:, 0], yscale="log" if scale.log else "linear")
        ax.update_datalim([(self.window[0, 0], scale.low), (self.window[0, 0], scale.high)])
        ax.margins(y=0.12)
        ax.grid(color=RULE, linewidth=0.7)

    def spots(self, sensors: np.ndarray, values: np.ndarray) -> np.ndarray:
        along = self.places[sensors, 0]
        rows = self._in_order[np.isfinite(values[self._in_order])]
        if not len(rows):
            return np.c_[along, np.zeros_like(along)]
        return np.c_[along, np.interp(along, self.places[rows, 0], values[rows])]

    def in_image(self, rows: np.ndarray) -> np.ndarray:
        return np.c_[super().in_image(rows)[:, 0], np.full(len(rows), 0.5)]

    @cached_property
    def sampling(self) -> Sampling:
        height, width = self.size
        rows = self._in_order
        centres = np.tile((np.arange(width) + 0.5) / width, height)
        position = np.interp(centres, self.in_image(rows)[:, 0], np.arange(len(rows)))
        ends = rows[np.c_[np.floor(position), np.ceil(position)].astype(int)]
        to_pixels = blending(ends, np.c_[1 - position % 1, position % 1], len(self.places))
        return Sampling.of(sparse.eye_array(len(self.places), format="csr"), to_pixels, self.size)

    @cached_property
    def _in_order(self) -> np.ndarray:
        return self.rows[np.argsort(self.places[self.rows, 0], kind="stable")]
