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

# The sixteen directions in which a label may lie, in order of preference: corners, sides, and those between.
_ANGLES = np.radians(45 + 22.5 * np.array([0, 4, 12, 8, 2, 14, 6, 10, 1, 15, 3, 13, 5, 11, 7, 9]))
_RAYS = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
# All lengths are in points. How far beyond its marker a label may go:
_GAPS = np.array([0.5, 5, 10, 16, 23, 31, 40, 50, 62, 76])
# Beyond this gap, a line leads from the marker to its label.
_GAP_FOR_A_LEADER = 2.5
# Markers this near to one another compete for the same places.
_CROWD = 18
# How much further a label would rather go than seem to be another marker's, or have its leader cross something.
_MISLEADING = 12
_CROSSING = 20


class Labels(Artist):
    """Texts beside points. They find their places at each drawing, so they survive resizing and zooming.

    Args:
        spots: (m, 2) all the markers, in data coordinates. The first ones get the texts, and the first choice.
        radius: of a marker, in points.
        size: of the font, in points.
    """

    zorder = 4

    def __init__(self, ax: Axes, spots: np.ndarray, texts: Sequence[str], radius: float, size: float) -> None:
        super().__init__()
        self.ax = ax
        self.spots = spots
        self.radius = radius
        self.halves = np.array([(_width(text) / 2 + 0.26, 0.68) for text in texts]).reshape(-1, 2) * size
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
        point = renderer.points_to_pixels(1.0)
        spots = self.ax.transData.transform(self.spots) / point
        offsets = arrange(spots, self.halves, self.radius, self.ax.bbox.get_points() / point)
        for text, offset in zip(self.texts, offsets, strict=True):
            text.set_visible(not np.isnan(offset[0]))
            text.set_position(np.nan_to_num(offset))

        gaps = np.linalg.norm((np.abs(offsets) - self.halves).clip(0), axis=1) - self.radius
        labelled = spots[: len(offsets)]
        lines = np.stack([labelled, labelled + offsets], 1)[gaps > _GAP_FOR_A_LEADER] * point
        leaders = LineCollection(list(lines), colors=INK, linewidths=0.6, transform=IdentityTransform())
        leaders.set(figure=self.ax.figure, path_effects=[withStroke(linewidth=1.6, foreground="white")])
        leaders.draw(renderer)


def _width(text: str) -> float:
    """In bold, as a share of the font's size."""
    return sum(0.38 if letter in ", ." else 0.7 for letter in text)


def arrange(spots: np.ndarray, halves: np.ndarray, radius: float, frame: np.ndarray) -> np.ndarray:
    """(k, 2) each label's offset from its marker, or NaN where there is no room. All is in points.

    Args:
        spots: (m, 2) the markers, of which the first k have labels.
        halves: (k, 2) half of each label's width and height.
        frame: (2, 2) the corners that labels must stay within.
    """
    offsets = np.full(halves.shape, np.nan)
    # What labels must avoid, as boxes: the markers, and then each label that has been set.
    centres = spots
    sizes = np.full(spots.shape, 0.85 * radius)
    # The most crowded choose first, while there is still room near them.
    crowds = (np.linalg.norm(spots[: len(halves), None] - spots, axis=2) < _CROWD).sum(1)
    for label in np.argsort(-crowds, kind="stable"):
        spot = spots[label]
        if ((spot < frame[0] - 1) | (spot > frame[1] + 1)).any():
            continue
        near = (np.abs(centres - spot) < 2 * _GAPS[-1]).all(1)
        markers = int(near[: len(spots)].sum())
        offset = _best_offset(halves[label], radius, frame - spot, centres[near] - spot, sizes[near], markers)
        if offset is not None:
            offsets[label] = offset
            centres = np.r_[centres, [spot + offset]]
            sizes = np.r_[sizes, [halves[label]]]
    return offsets


def _best_offset(
    half: np.ndarray, radius: float, frame: np.ndarray, centres: np.ndarray, sizes: np.ndarray, markers: int
) -> np.ndarray | None:
    """The place for the label of a marker at the origin, among boxes of which the first so many are markers."""
    touching = ((half + 0.85 * radius) / np.abs(_RAYS).clip(1e-9)).min(1)
    tries = ((touching + _GAPS[:, None])[..., None] * _RAYS).reshape(-1, 2)
    gaps = np.repeat(_GAPS, len(_RAYS))
    clashes = (np.abs(tries[:, None] - centres) < half + sizes).all(2).any(1)
    free = ~clashes & ((tries - half >= frame[0]) & (tries + half <= frame[1])).all(1)
    if not free.any():
        return None
    tries = tries[free]
    gaps = gaps[free]

    # A label with no leader should be nearer to its own marker than to any other.
    to_nearest = np.linalg.norm(tries[:, None] - centres[:markers], axis=2).min(1)
    misleading = (to_nearest < np.linalg.norm(tries, axis=1) - 0.5) & (gaps < _GAP_FOR_A_LEADER)
    leaders = tries[:, None] * np.linspace(0.2, 0.8, 7)[:, None]
    others = np.linalg.norm(centres, axis=1) > radius
    crossings = (np.abs(leaders[:, :, None] - centres[others]) < sizes[others] + 0.5).all(3).any(1).sum(1)
    return tries[(gaps + _MISLEADING * misleading + _CROSSING * crossings).argmin()]
