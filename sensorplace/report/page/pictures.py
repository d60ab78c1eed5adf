"""Figures as images to embed in the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sensorplace.report.colours import INK, MUTED, Scale
from sensorplace.report.maps.draw import Marks, draw_map
from sensorplace.report.maps.views import View

# The page's column, in inches of 100 CSS pixels.
FULL, HALF = 9.0, 4.4
_DPI = 160
_STYLE = {
    "font.size": 9,
    # A fixed place spares the measuring of every tick label.
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "text.color": INK,
    "legend.fontsize": 8,
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in (("color", MUTED), ("labelsize", 8))},
}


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
    title: str, view: View, values: np.ndarray, scale: Scale, marks: Marks, room: tuple[float, float], **options: Any
) -> Picture:
    """A map as large as fits the room: the whole picture's width, and the map's own height, in inches."""
    across = min(room[0] - 1.2, room[1] / view.shape)
    # There is space to spare on every side, which is trimmed once it is known what the labels take.
    width, height = max(across + 2.6, 6.0), across * view.shape + 1.2
    figure = Figure((width, height), _DPI)
    ax = figure.add_axes((1 - (across + 1.3) / width, 0.7 / height, across / width, across * view.shape / height))
    draw_map(ax, view, values, scale, marks, **options)
    return _picture(figure, title, room[0])


def chart_picture(title: str, draw: Callable[[Axes], Any], width: float = HALF, height: float = 3.0) -> Picture:
    figure = Figure((width + 0.25, height), _DPI, layout="tight")
    draw(figure.add_subplot())
    return _picture(figure, title, width)


def _picture(figure: Figure, title: str, widest: float) -> Picture:
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (np.flatnonzero(inked.any(axis)) for axis in (1, 0))
    image = Image.fromarray(pixels[max(rows[0] - 3, 0) : rows[-1] + 4, max(columns[0] - 3, 0) : columns[-1] + 4])
    image.convert("RGB").save(file, "png", compress_level=3)
    width, height = (round(side * 100 * min(1 / _DPI, widest / image.width)) for side in image.size)
    return Picture(base64.b64encode(file.getvalue()).decode(), width, height, title)
