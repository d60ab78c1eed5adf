"""Figures as images to embed in the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sensorplace.report.colours import INK, MUTED
from sensorplace.report.maps.draw import draw_map
from sensorplace.report.maps.views import View
from sensorplace.report.marks import Marks
from sensorplace.report.scales import Scale

# The page's column, in inches of 100 CSS pixels.
FULL = 9.0
HALF = 4.4
_DPI = 150
_STYLE = {
    "font.size": 9,
    # A fixed place spares the measuring of every tick label.
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "text.color": INK,
    "legend.fontsize": 8,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}
# In inches: what a map's ticks, labels and colour bar usually take beside it, and what a chart's take.
_BESIDE_A_MAP = 1.4
_AROUND_A_CHART = 0.75, 0.55
# Axes get this much space on each side, which is trimmed once it is known what the labels take.
_SPARE = 1.4, 0.8


class Room(NamedTuple):
    """In inches: the greatest width of a whole picture, and the greatest height of its map."""

    width: float
    height: float


@dataclass(frozen=True)
class Picture:
    """A PNG image in base 64, its size in CSS pixels, and the words above it."""

    png: str
    width: int
    height: int
    title: str


@contextmanager
def house_style() -> Iterator[None]:
    """The page looks the same whatever the user's Matplotlib settings, and leaves them as they were."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks is also on the page as text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def map_picture(
    title: str, view: View, values: np.ndarray, scale: Scale, marks: Marks, room: Room, **options: Any
) -> Picture:
    """A map as large as fits the room. The options are those of `draw_map`."""
    width = min(room.width - _BESIDE_A_MAP, room.height / view.shape)
    ax = _axes(width, width * view.shape)
    draw_map(ax, view, values, scale, marks, **options)
    return _picture(ax, title, room.width)


def chart_picture(title: str, draw: Callable[[Axes], Any], width: float = HALF, height: float = 2.8) -> Picture:
    ax = _axes(width - _AROUND_A_CHART[0], height - _AROUND_A_CHART[1])
    draw(ax)
    return _picture(ax, title, width)


def as_png(image: Image.Image) -> str:
    """In base 64."""
    file = io.BytesIO()
    image.save(file, "png", compress_level=2)
    return base64.b64encode(file.getvalue()).decode()


def _axes(width: float, height: float) -> Axes:
    """Axes of a size in inches, in the middle of their figure. Matplotlib's layouts would measure every label twice."""
    # Above a narrow map, the title and the key reach far beyond it.
    across = max(width + 2 * _SPARE[0], 6.0)
    up = height + 2 * _SPARE[1]
    figure = Figure((across, up), _DPI)
    return figure.add_axes(((1 - width / across) / 2, (1 - height / up) / 2, width / across, height / up))


def _picture(ax: Axes, title: str, widest: float) -> Picture:
    assert isinstance(ax.figure, Figure)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    image = Image.fromarray(_trimmed(np.asarray(canvas.buffer_rgba()))).convert("RGB")
    shrink = 100 * min(1 / _DPI, widest / image.width)
    return Picture(as_png(image), round(shrink * image.width), round(shrink * image.height), title)


def _trimmed(pixels: np.ndarray, margin: int = 3) -> np.ndarray:
    """(h, w, 4) pixels without most of the white around them."""
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    top, bottom = np.flatnonzero(inked.any(1))[[0, -1]]
    left, right = np.flatnonzero(inked.any(0))[[0, -1]]
    return pixels[max(top - margin, 0) : bottom + margin + 1, max(left - margin, 0) : right + margin + 1]
