"""One flat picture of the sites: what all kinds have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter

from sensorplace.report import terms
from sensorplace.report.maps.sampling import Sampling
from sensorplace.report.scales import Scale

# A picture that would be more slender than this is stretched, and says so.
_MOST_SLENDER = 12
# The most pixels along a picture's longer side.
LONGEST_SIDE = 1200
# The pixels of a picture that is half as wide as the page.
HALF_PAGE_PIXELS = 110_000
# A map on the page is at most this high for its width.
_PAGE_SHAPE = 0.7
# Sensors are too crowded to number if four lie within this share of the page's width.
_CROWDED = 0.033
# The numbers of fewer sensors than this always find room around them.
_FEWEST_CROWDED = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class View(ABC):
    """How to draw (n,) values on the sites.

    Attributes:
        places: (n, 3) every site, as across, up, and towards the viewer.
        rows: the sites that this view draws: those of one field.
        field_rows: the same, and that field's sensors between the sites.
        window: (2, 2) the least and the greatest corner.
        domain: (2, 2) the window that would hold every site.
        labels: of the two axes. An oblique view has none.
        title: which plane or side this is, where there is more than one.
        level: where the plane cuts, if this is a section.
        reach: how far from that plane a sensor still counts as on it.
        is_side: whether it is a vertical section, in which sensors far apart would seem to crowd.
        upside_down: whether the second axis points down.
        latitude: if across and up are longitude and latitude, that at which the map is true to scale.
        pixel_count: about how many pixels an image of it has.
    """

    places: np.ndarray
    rows: np.ndarray
    field_rows: np.ndarray
    window: np.ndarray
    domain: np.ndarray
    labels: tuple[str, str] | None
    title: str = ""
    level: float | None = None
    reach: float = np.inf
    is_side: bool = False
    upside_down: bool = False
    latitude: float | None = None
    pixel_count: int = 350_000

    @abstractmethod
    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable | None:
        """Draw the values, and return what a colour bar should describe."""

    @property
    @abstractmethod
    def sampling(self) -> Sampling:
        """The view as an image of the size `size`."""

    def overlays(self) -> list[tuple[np.ndarray, str]]:
        """(h, w) masks of the pixels that take a colour of their own, each with that colour."""
        return []

    def pixels(self, values: np.ndarray) -> np.ndarray:
        """(h, w) the (n,) values at the pixels, the lowest row first."""
        return self.sampling.pixels(values)

    @property
    def shape(self) -> float:
        """The picture's height over its width."""
        width, height = self.window[1] - self.window[0]
        return float(height / width * self._aspect)

    @property
    def size(self) -> tuple[int, int]:
        """An image's height and width, in pixels."""
        width = min(LONGEST_SIDE / max(self.shape, 1), np.sqrt(self.pixel_count / self.shape))
        return max(round(width * self.shape), 1), max(round(width), 1)

    @cached_property
    def is_cropped(self) -> bool:
        """Whether some of the field's sites lie outside the window."""
        return not self.holds(self.rows).all()

    def uncropped(self) -> Self:
        return replace(self, window=self.domain)

    @cached_property
    def shown(self) -> np.ndarray:
        """The rows within the window, and at or nearest to the plane."""
        rows = self.rows[self.holds(self.rows)]
        away = self._off_plane(rows)
        nearest = away.min(initial=np.inf)
        return rows[away <= max(self.reach, 1.000001 * nearest)]

    def close_up(self, sensors: np.ndarray) -> Self | None:
        """The same view of just those sensors that are too crowded to number, if that enlarges them much."""
        places = np.unique(self.places[sensors, :2], axis=0)
        if len(places) < _FEWEST_CROWDED:
            return None
        # In these units the page is as wide as 1.
        units = np.array([1, self.shape]) / np.ptp(self.window, axis=0) / max(1, self.shape / _PAGE_SHAPE)
        to_third_neighbour = [np.partition(np.hypot(*((places - place) * units).T), 3)[3] for place in places]
        crowded = places[np.less(to_third_neighbour, _CROWDED)]
        if len(crowded) < max(_FEWEST_CROWDED, len(places) / 4):
            return None

        # Leave room for the numbers, and keep the close-up from being a strip.
        width, height = np.ptp(crowded, axis=0) * units
        half = np.array([max(0.65 * width + 0.05, 0.8 * height), max(0.65 * height + 0.05, 0.3 * width)]) / units
        middle = (crowded.min(0) + crowded.max(0)) / 2
        window = np.stack([middle - half, middle + half]).clip(*self.window)
        if (np.ptp(window, axis=0) * units >= [0.55, 0.4]).any():
            return None
        return replace(self, window=window)

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """Which of the rows lie within the window."""
        across, up, _ = self.places.take(rows, 0).T
        slack = 1e-6 * np.ptp(self.window, axis=0)
        left, bottom = self.window[0] - slack
        right, top = self.window[1] + slack
        return (left <= across) & (across <= right) & (bottom <= up) & (up <= top)

    def spots(self, sensors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(k, 2) where to mark the sensors."""
        return self.places[sensors, :2]

    def in_image(self, rows: np.ndarray) -> np.ndarray:
        """(k, 2) where some sites are in an image, as shares of its width and height from the least corner."""
        return (self.places[rows, :2] - self.window[0]) / np.ptp(self.window, axis=0)

    def in_sight(self, sensors: np.ndarray) -> np.ndarray:
        """(k,) which sensors lie on what is drawn, and not before or behind it."""
        return self._off_plane(sensors) <= self.reach

    def _off_plane(self, rows: np.ndarray) -> np.ndarray:
        return np.abs(self.places[rows, 2] - (self.level or 0.0))

    @property
    def _aspect(self) -> float:
        return self._stretch / np.cos(np.radians(self.latitude or 0.0))

    @property
    def _stretch(self) -> float:
        """How many times longer a unit is drawn upwards than across."""
        width, height = np.ptp(self.window, axis=0)
        excess = max(width / height, height / width) / _MOST_SLENDER
        if excess <= 1:
            return 1.0
        factor = float(np.ceil(2 * excess))
        return factor if width > height else 1 / factor

    def _draw_axes(self, ax: Axes) -> None:
        ax.set(xlim=self.window[:, 0], ylim=self.window[:, 1], aspect=self._aspect)
        if self.upside_down:
            ax.invert_yaxis()
        if self.labels is None:
            ax.set_axis_off()
        elif self.latitude is not None:
            ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: terms.longitude(x)))
            ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: terms.latitude(y)))
        else:
            ax.set(xlabel=self._across_label(*self.labels), ylabel=self.labels[1])
            ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        # Map coordinates are long, and equal axes may leave little width: Matplotlib allows for neither.
        ax.apply_aspect()
        inches = np.array(ax.bbox.size) / ax.figure.dpi
        label_inches = 0.6 if 0.1 < np.abs(self.window[:, 0]).max() < 1e4 else 0.95
        steps = [1, 2, 5, 10]
        ax.locator_params(axis="x", nbins=int(np.clip(inches[0] / label_inches, 2, 7)), steps=steps)
        ax.locator_params(axis="y", nbins=int(np.clip(inches[1] / 0.4, 2, 6)), steps=steps)

    def _across_label(self, across: str, up: str) -> str:
        """The first axis's label, which also owns up to a stretch or a crop."""
        remarks = []
        if self._stretch > 1:
            remarks.append(f"{up} is stretched {self._stretch:.0f} times")
        elif self._stretch < 1:
            remarks.append(f"{across} is stretched {1 / self._stretch:.0f} times")
        if self.is_cropped:
            share = np.prod(np.ptp(self.window, axis=0) / np.ptp(self.domain, axis=0))
            remarks.append(f"showing {terms.number(100 * min(share, 0.99), 2)}% of the plane")
        return f"{across} ({'; '.join(remarks)})" if remarks else across


def mappable(scale: Scale) -> ScalarMappable:
    """A scale as Matplotlib knows it."""
    return ScalarMappable(norm_of(scale), scale.colours)


def norm_of(scale: Scale) -> Normalize:
    kind = LogNorm if scale.log else Normalize
    return kind(scale.low, scale.high)
