"""Values on a view, with the sensors on top."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from sensorplace.report.colours import INK
from sensorplace.report.maps.labels import Labels
from sensorplace.report.maps.markers import (
    CROWDED_SIZE,
    FULL_SIZE,
    PLAIN_SIZE,
    mark_candidates,
    mark_goals,
    mark_leaks,
    mark_sensors,
)
from sensorplace.report.maps.views import View
from sensorplace.report.marks import Marks
from sensorplace.report.scales import Scale

# Beyond so many, numbers would hide the field.
MOST_NUMBERED = 150
# Beyond so many, markers and numbers are smaller.
_MANY = 50
# Sensors within this share of the window of one another, as on one mast, share a label, which lists a few.
_SAME_SPOT = 0.004
_MOST_IN_A_LABEL = 4
# The size of the key's words, and the height of one of its rows, in points.
_KEY_SIZE = 8
_KEY_ROW = 12.5


def draw_map(
    ax: Axes,
    view: View,
    values: np.ndarray,
    scale: Scale,
    marks: Marks,
    label: str = "",
    *,
    numbered: bool = True,
    keyed: bool | None = None,
    close_up: View | None = None,
) -> Axes:
    """Draw (n,) values with their colour bar, and the marks.

    Args:
        label: what the values are.
        numbered: whether new sensors show their numbers.
        keyed: whether the marks are drawn in full and with a key, or as small dots. By default, if numbered.
        close_up: a part to frame, whose numbers are left to a picture of its own.
    """
    if keyed is None:
        keyed = numbered
    colours = view.paint(ax, values, scale)
    if colours is None:
        ax.set_ylabel(label, parse_math=False)
    else:
        _draw_colour_bar(ax, view, colours, scale, scale.overflow(values[view.shown]), label)
    if close_up is not None:
        _draw_frame(ax, close_up)

    marks = marks.among(view.field_rows)
    values = scale.showable(values)
    spots = view.spots(marks.rows, values)
    size = FULL_SIZE
    if not keyed:
        size = PLAIN_SIZE
    elif close_up is not None or view.holds(marks.rows).sum() > _MANY:
        size = CROWDED_SIZE
    lines, size = mark_sensors(ax, view, marks, spots, size)
    key_rows = 0
    if keyed:
        lines += mark_candidates(ax, view, marks, values)
        lines += mark_goals(ax, view, marks, values)
        lines += mark_leaks(ax, view, marks, values)
        key_rows = _draw_key(ax, lines)
    if view.title:
        ax.set_title(view.title, loc="left", size="medium", y=1, pad=5 + _KEY_ROW * key_rows)
    if numbered and len(marks.new):
        _draw_numbers(ax, view, marks, spots, size, close_up)
    return ax


def _draw_colour_bar(ax: Axes, view: View, colours: ScalarMappable, scale: Scale, arrows: str, label: str) -> None:
    width = 0.022 * max(view.shape, 1)
    beside = ax.inset_axes((1 + width, 0, width, 1))
    bar = ax.figure.colorbar(colours, cax=beside, extend=arrows)
    ticks = scale.ticks()
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    bar.minorticks_off()
    bar.set_label(label, parse_math=False)
    bar.outline.set_linewidth(0.5)


def _draw_frame(ax: Axes, part: View) -> None:
    left, bottom = part.window[0]
    width, height = np.ptp(part.window, axis=0)
    frame = Rectangle((left, bottom), width, height, fill=False, edgecolor=INK, linewidth=1.0, zorder=3)
    ax.add_artist(frame).set_path_effects([withStroke(linewidth=2.6, foreground="white")])


def _draw_key(ax: Axes, lines: list[Line2D]) -> int:
    """Set the key above the map, in as many rows as its width needs, and give their number."""
    names = [str(line.get_label()) for line in lines]
    if names in ([], ["sensor"]):
        return 0
    # A marker and its gaps are about three letters high, and a letter is 0.55 as wide as it is high.
    widths = sorted(((3 + 0.55 * len(name)) * _KEY_SIZE for name in names), reverse=True)
    columns = max(int((np.cumsum(widths) <= ax.bbox.width * 72 / ax.figure.dpi).sum()), 1)
    ax.legend(
        handles=lines,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        fontsize=_KEY_SIZE,
        frameon=False,
        borderaxespad=0.1,
        borderpad=0.2,
        handletextpad=0.0,
        columnspacing=0.8,
    )
    return math.ceil(len(lines) / columns)


def _draw_numbers(ax: Axes, view: View, marks: Marks, spots: np.ndarray, size: float, close_up: View | None) -> None:
    """Number the new sensors, which are the first of the (m, 2) spots. The others are only kept clear of."""
    numbered = np.arange(len(marks.new)) < MOST_NUMBERED
    if close_up is not None:
        numbered &= ~close_up.holds(marks.new)
    if view.is_side:
        numbered &= view.in_sight(marks.new)

    # Each sensor goes to the label of the first one at its spot.
    positions = np.flatnonzero(numbered)
    shares = view.in_image(marks.new[positions])
    ranks_by_first: dict[int, list[int]] = {}
    for position, share in zip(positions, shares, strict=True):
        first = positions[(np.abs(shares - share).max(1) <= _SAME_SPOT).argmax()]
        ranks_by_first.setdefault(int(first), []).append(int(marks.ranks[position]))
    firsts = list(ranks_by_first)
    texts = [_listed(ranks) for ranks in ranks_by_first.values()]
    in_order = np.r_[spots[firsts], np.delete(spots, positions, 0)]
    Labels(ax, in_order, texts, radius=size / 2 + 0.5, size=6.5 if len(texts) > _MANY else 8.0)


def _listed(ranks: list[int]) -> str:
    if len(ranks) <= _MOST_IN_A_LABEL:
        return ", ".join(map(str, ranks))
    return f"{ranks[0]} and {len(ranks) - 1} more"
