"""Sensors' numbers, set where they cover neither one another nor a sensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.transforms import IdentityTransform

from sensorplace.report.colours import INK, SOLID

_ANGLES = np.radians(45 + 22.5 * np.array([0, 4, 12, 8, 2, 14, 6, 10, 1, 15, 3, 13, 5, 11, 7, 9]))
# How far beyond its marker a label may go, in points.
_GAPS = np.array([0.5, 5, 10, 16, 23, 31, 40, 50, 62, 76])


class Labels(Artist):
    """Texts beside points. They find their places at each drawing, so they survive resizing and zooming.

    Args:
        spots: (m, 2) all the markers, in data coordinates. The first ones get the texts, and the first choice.
        radius: of a marker, in points.
    """

    zorder = 4

    def __init__(self, ax: Axes, spots: np.ndarray, texts: Sequence[str], radius: float, size: float) -> None:
        super().__init__()
        self.ax, self.spots, self.radius = ax, spots, radius
        # A bold digit is 0.7 of the font's size wide.
        self.halves = np.array([(0.35 * len(text) + 0.26, 0.68) for text in texts]).reshape(-1, 2) * size
        box = {"boxstyle": "round,pad=0.15,rounding_size=0.35", "facecolor": "white", "edgecolor": SOLID, "lw": 0.4}
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": size, "weight": "bold", "color": INK}
        self.texts = [
            ax.annotate(text, tuple(spot), (0, 0), textcoords="offset points", bbox=box, zorder=7, **style)
            for text, spot in zip(texts, spots, strict=False)
        ]
        for artist in self, *self.texts:
            artist.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        unit = renderer.points_to_pixels(1.0)
        spots = self.ax.transData.transform(self.spots) / unit
        offsets = arrange(spots, self.halves, self.radius, self.ax.bbox.get_points() / unit)
        for text, offset in zip(self.texts, offsets, strict=True):
            text.set(visible=not np.isnan(offset[0]), position=np.nan_to_num(offset))
        apart = np.linalg.norm((np.abs(offsets) - self.halves).clip(0), axis=1) > self.radius + 2.5
        lines = np.stack([spots[: len(offsets)], spots[: len(offsets)] + offsets], 1)[apart] * unit
        leaders = LineCollection(list(lines), colors=INK, linewidths=0.6, transform=IdentityTransform())
        leaders.set(figure=self.ax.figure, path_effects=[withStroke(linewidth=1.6, foreground="white")])
        leaders.draw(renderer)


def arrange(spots: np.ndarray, halves: np.ndarray, radius: float, frame: np.ndarray) -> np.ndarray:
    """(k, 2) each label's offset from its marker, or NaN where there is no room. All is in points.

    Args:
        halves: (k, 2) half of each label's width and height.
        frame: (2, 2) the corners that labels must stay within.
    """
    offsets, rays = np.full(halves.shape, np.nan), np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
    centres, sizes = spots, np.full(spots.shape, 0.85 * radius)
    # The most crowded choose first, while there is still room near them.
    crowds = (np.linalg.norm(spots[: len(halves), None] - spots, axis=2) < 18).sum(1)
    for label in np.argsort(-crowds, kind="stable"):
        spot, half = spots[label], halves[label]
        if not ((spot >= frame[0] - 1) & (spot <= frame[1] + 1)).all():
            continue
        touching = ((half + 0.85 * radius) / np.abs(rays).clip(1e-9)).min(1)
        tries = ((touching + _GAPS[:, None])[..., None] * rays).reshape(-1, 2)
        close = (np.abs(centres - spot) < _GAPS[-1] + 60).all(1)
        clash = (np.abs(spot + tries[:, None] - centres[close]) < half + sizes[close]).all(2).any(1)
        free = ~clash & ((spot + tries - half >= frame[0]) & (spot + tries + half <= frame[1])).all(1)
        if not free.any():
            continue
        # A label should be nearer to its own marker than to any other, and its leader should cross nothing.
        tries, gaps = tries[free], np.repeat(_GAPS, len(rays))[free]
        nearest = np.linalg.norm(spot + tries[:, None] - spots[close[: len(spots)]], axis=2).min(1)
        misleading = (nearest < np.linalg.norm(tries, axis=1) - 0.5) & (gaps < 1)
        path = spot + tries[:, None] * np.linspace(0.2, 0.8, 7)[:, None]
        others = close & (np.linalg.norm(centres - spot, axis=1) > radius)
        crossed = (np.abs(path[:, :, None] - centres[others]) < sizes[others] + 0.5).all(3).any(1).sum(1)
        offsets[label] = tries[(gaps + 12 * misleading + 20 * crossed).argmin()]
        centres, sizes = np.r_[centres, [spot + offsets[label]]], np.r_[sizes, [half]]
    return offsets
