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
from sensorplace.report.maps import Marks, draw_map
from sensorplace.report.views import View

# The page's column, in inches of 100 CSS pixels.
FULL, HALF = 9.0, 4.4
_DPI = 160
_STYLE = {
    "font.size": 9,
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
    title: str, view: View, values: np.ndarray, scale: Scale, marks: Marks, *, numbered: bool, width: float
) -> Picture:
    """A map as large as fits the width, and a height that suits it."""
    across = min(width - 1.35, (0.62 * width if width == FULL else 0.85 * width) / view.shape)
    # There is room to spare on every side, which is trimmed once it is known what the labels take.
    figure = Figure((across + 2.8, across * view.shape + 1.2), _DPI)
    total = figure.get_size_inches()
    ax = figure.add_axes((1.3 / total[0], 0.7 / total[1], across / total[0], across * view.shape / total[1]))
    draw_map(ax, view, values, scale, marks, numbered=numbered)
    return _picture(figure, title)


def chart_picture(title: str, draw: Callable[[Axes], Any], width: float = HALF, height: float = 3.0) -> Picture:
    figure = Figure((width, height), _DPI, layout="tight")
    draw(figure.add_subplot())
    return _picture(figure, title)


def _picture(figure: Figure, title: str) -> Picture:
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (np.flatnonzero(inked.any(axis)) for axis in (1, 0))
    image = Image.fromarray(pixels[max(rows[0] - 3, 0) : rows[-1] + 4, max(columns[0] - 3, 0) : columns[-1] + 4])
    image.convert("RGB").save(file, "png", compress_level=3)
    width, height = (round(side * 100 / _DPI) for side in image.size)
    return Picture(base64.b64encode(file.getvalue()).decode(), width, height, title)
