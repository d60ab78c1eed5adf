"""One flat picture of the sites: what all have in common, then dots, and a profile along a line."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import FuncFormatter
from scipy.spatial import KDTree

from sensorplace.report.colours import LINE, RULE, SOLID, Scale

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
        return not self.holds(self.rows).all()

    @cached_property
    def shown(self) -> np.ndarray:
        """The rows within the window, and at or nearest to the plane."""
        rows = self.rows[self.holds(self.rows)]
        away = np.abs(self.places[rows, 2] - (self.level or 0.0))
        return rows[away <= max(self.reach, 1.000001 * away.min(initial=np.inf))]

    def close_up(self, sensors: np.ndarray) -> "View | None":
        """The same view of just those sensors that are too crowded to number, if that enlarges them much."""
        size = self.window[1] - self.window[0]
        # In these units the picture is about as wide as 1, on a page.
        units = np.array([1, self.shape]) / size / max(1, self.shape / 0.7)
        places = np.unique(self.places[sensors, :2], axis=0)
        crowded = places[KDTree(places * units).query(places * units, [4])[0][:, 0] < 0.033] if len(places) else places
        if len(crowded) < max(5, len(places) / 4):
            return None
        spread = np.ptp(crowded, axis=0) * units
        half = np.maximum(0.65 * spread + 0.05, [0.8 * spread[1], 0.3 * spread[0]]) / units
        middle = (crowded.min(0) + crowded.max(0)) / 2
        window = np.stack([middle - half, middle + half]).clip(*self.window)
        return replace(self, window=window) if (np.ptp(window, axis=0) * units < [0.55, 0.4]).all() else None

    def holds(self, rows: np.ndarray) -> np.ndarray:
        """Which of the rows lie within the window."""
        places, slack = self.places[rows, :2], 1e-6 * (self.window[1] - self.window[0])
        return ((places >= self.window[0] - slack) & (places <= self.window[1] + slack)).all(1)

    def spots(self, sensors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(k, 2) where to mark the sensors."""
        return self.places[sensors, :2]

    def in_sight(self, sensors: np.ndarray) -> np.ndarray:
        """(k,) which sensors lie on what is drawn, and not before or behind it."""
        return np.abs(self.places[sensors, 2] - (self.level or 0.0)) <= self.reach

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
        # Map coordinates are long, and equal axes may leave little width: Matplotlib allows for neither.
        ax.apply_aspect()
        label = 0.55 if np.abs(self.window[:, 0]).max() < 1e4 else 0.95
        ax.locator_params(axis="x", nbins=int(np.clip(ax.bbox.width / ax.figure.dpi / label, 1, 7)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Dots(View):
    """Stations, or any sites with no cells between them. A station with no value is an empty ring."""

    def paint(self, ax: Axes, values: np.ndarray, scale: Scale) -> ScalarMappable:
        self._frame(ax)
        # Where dots overlap, the nearer and then the larger value is on top.
        rows = self.shown[np.lexsort((np.abs(np.nan_to_num(values[self.shown])), self.places[self.shown, 2]))]
        (x, y), known, size = self.places[rows, :2].T, np.isfinite(values[rows]), self.diameter(ax)
        ax.grid(color=RULE, linewidth=0.7)
        ax.set_axisbelow(True)
        ax.scatter(x[~known], y[~known], size**2, facecolors="none", edgecolors=SOLID, linewidths=0.6)
        rim = {"edgecolors": SOLID, "linewidths": 0.4 if size > 5 else 0, "rasterized": len(rows) > 5000}
        shades = scale.showable(values[rows][known])
        return ax.scatter(x[known], y[known], size**2, shades, cmap=scale.colours, norm=scale.norm(), **rim)  # type: ignore[arg-type]

    def diameter(self, ax: Axes) -> float:
        """In points: about the distance between neighbours, so that a dense cloud closes up."""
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

    def close_up(self, sensors: np.ndarray) -> None:
        return None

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
