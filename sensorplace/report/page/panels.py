"""Plain pictures of a view, whose marks and colour bar the template draws. They cost a tenth of a Matplotlib figure."""

from dataclasses import dataclass
from typing import NamedTuple

import matplotlib
import numpy as np
from PIL import Image

from sensorplace.report.colours import BEHIND_STATIONS, BLANK
from sensorplace.report.maps.dots import Dots
from sensorplace.report.maps.sheets import as_bytes
from sensorplace.report.maps.views import View
from sensorplace.report.marks import Marks
from sensorplace.report.page.pictures import as_png
from sensorplace.report.scales import Scale

# A byte is one of this many shades or, at this value, a gap. player.js knows that too.
_GAP = 255
# Under a narrow panel, the ticks' labels have room for about this many letters.
_LETTERS = 32


class ColourBar(NamedTuple):
    """Its label, its colours for CSS, and each tick's label with its place in percent."""

    label: str
    colours: list[str]
    ticks: list[tuple[str, float]]


@dataclass(frozen=True, kw_only=True)
class Panel:
    """All places are in percent of the picture, from the left and from the top.

    Attributes:
        png: in base 64.
        size: its height and width.
        sensors: the place of each that is on the plane.
        has_stations: whether those are stations, whose colours their marks must not hide.
        frame: the left, top, width and height of a part to frame, if there is one.
        palette: if the panel is played, the 256 RGBA colours of its bytes, in base 64.
    """

    title: str
    png: str
    size: tuple[int, int]
    bar: ColourBar
    sensors: list[list[float]]
    has_stations: bool
    frame: list[float] | None = None
    palette: str = ""


def panel_of(
    title: str, view: View, pixels: np.ndarray, scale: Scale, marks: Marks, label: str, part: View | None = None
) -> Panel:
    """From the view's (h, w) values, the lowest row first."""
    palette = palette_of(scale)
    colours = palette.take(shades(scale.positions(pixels)), 0)
    if isinstance(view, Dots):
        # On white, a station with no error would vanish.
        colours[~view.sampling.covered] = as_bytes(BEHIND_STATIONS)
    for where, colour in view.overlays():
        colours[where] = as_bytes("white" if colour == "none" else colour)

    rows = np.unique(np.r_[marks.new, marks.existing])
    rows = rows[np.isin(rows, view.field_rows)]
    rows = rows[view.in_sight(rows) & view.holds(rows)]
    frame = None
    if part is not None:
        corners = _in_percent(view, (part.window - view.window[0]) / np.ptp(view.window, axis=0))
        frame = np.r_[corners.min(0), np.ptp(corners, axis=0)].round(2).tolist()
    return Panel(
        title=title,
        png=as_png(Image.fromarray(upright(view, colours)[..., :3])),
        size=view.size,
        bar=_colour_bar(scale, palette, label),
        sensors=_in_percent(view, view.in_image(rows)).tolist(),
        has_stations=isinstance(view, Dots),
        frame=frame,
    )


def shades(positions: np.ndarray) -> np.ndarray:
    """Places on a scale, from 0 to 1, as bytes."""
    return np.nan_to_num(np.rint((_GAP - 1) * positions), nan=_GAP).astype(np.uint8)


def palette_of(scale: Scale) -> np.ndarray:
    """(256, 4) the colour of each byte."""
    colours = matplotlib.colormaps[scale.colours](np.linspace(0, 1, _GAP), bytes=True)
    return np.r_[colours, [as_bytes(BLANK)]]


def upright(view: View, pixels: np.ndarray) -> np.ndarray:
    """(h, w, ...) pixels with the top row first, as images have it."""
    return pixels if view.upside_down else pixels[::-1]


def _in_percent(view: View, shares: np.ndarray) -> np.ndarray:
    across, up = shares.T
    return (100 * np.c_[across, up if view.upside_down else 1 - up]).round(2)


def _colour_bar(scale: Scale, palette: np.ndarray, label: str) -> ColourBar:
    stops = palette[np.linspace(0, _GAP - 1, 17).round().astype(int), :3]
    ticks = scale.ticks()
    places = (100 * scale.positions(np.array(list(ticks)))).round(1).tolist()
    labelled = list(zip(ticks.values(), places, strict=True))
    if sum(len(text) + 2 for text in ticks.values()) > _LETTERS:
        # Every other one, with the middle among them.
        labelled = labelled[len(labelled) // 2 % 2 :: 2]
    if scale.log:
        label += ", log scale"
    return ColourBar(label, [f"#{bytes(stop).hex()}" for stop in stops], labelled)
