"""Values on a view, with the sensors on top."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox, TransformedBbox

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.report.colours import INK, SENSOR, Scale, log_ticks
from sensorplace.report.maps.labels import Labels
from sensorplace.report.maps.views import Dots, View

if TYPE_CHECKING:
    from sensorplace.network import Shrinkage

# Beyond so many, numbers would hide the field.
MOST_NUMBERED = 150


def _nobody() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Marks:
    """The rows to mark: new sensors in their order, existing ones, and stations that close.

    Attributes:
        ranks: the number of each new row, which the rows of one probe share.
    """

    new: np.ndarray = field(default_factory=_nobody)
    ranks: np.ndarray = field(default_factory=_nobody)
    existing: np.ndarray = field(default_factory=_nobody)
    closed: np.ndarray = field(default_factory=_nobody)
    names: tuple[str, str] = ("new", "existing")

    @classmethod
    def of(cls, design: Design | None) -> "Marks":
        return cls() if design is None else cls(to_numpy(design.indices), ranks_of(design), to_numpy(design.existing))

    @classmethod
    def of_shrinkage(cls, shrinkage: "Shrinkage") -> "Marks":
        return replace(cls.of(shrinkage.design), closed=to_numpy(shrinkage.closed), names=("kept", "compulsory"))

    def among(self, rows: np.ndarray) -> "Marks":
        """With one row for each probe: the one among these rows, if it has any."""
        order = np.lexsort((~np.isin(self.new, rows), self.ranks))
        ranks, first = np.unique(self.ranks[order], return_index=True)
        return replace(self, new=self.new[order[first]], ranks=ranks)

    @property
    def rows(self) -> np.ndarray:
        return np.r_[self.new, self.existing, self.closed]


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
        numbered: whether new sensors show their numbers.
        keyed: whether the marks are drawn in full and with a key, or as small dots. By default, if numbered.
        close_up: a part to frame, whose numbers are left to a picture of its own.
    """
    colours = view.paint(ax, values, scale)
    if colours is None:
        ax.set_ylabel(label, parse_math=False)
    else:
        width = 0.022 * max(view.shape, 1)
        beside = ax.inset_axes((1 + width, 0, width, 1))
        bar = ax.figure.colorbar(colours, cax=beside, extend=scale.overflow(values[view.shown]))
        bar.set_label(label, parse_math=False)
        bar.outline.set_linewidth(0.5)
        _tick(beside, scale)
    if view.title:
        ax.set_title(view.title, loc="left", size="medium")
    if not len(marks.rows):
        return ax
    marks = marks.among(view.rows)
    spots = view.spots(marks.rows, scale.showable(values))
    small = close_up is not None or view.holds(marks.rows).sum() > 50
    size = _mark(ax, view, spots, marks, numbered if keyed is None else keyed, small)
    if numbered:
        first = np.arange(min(len(marks.new), MOST_NUMBERED))
        if close_up is not None:
            first = first[~close_up.holds(marks.new[first])]
            corner, (width, height) = close_up.window[0], np.ptp(close_up.window, axis=0)
            frame = Rectangle(tuple(corner), width, height, fill=False, edgecolor=INK, linewidth=1.0, zorder=3)
            ax.add_artist(frame).set_path_effects([withStroke(linewidth=2.6, foreground="white")])
        spots = np.r_[spots[first], np.delete(spots, first, 0)]
        Labels(ax, spots, list(map(str, marks.ranks[first])), size / 2 + 0.5, 6.5 if len(first) > 50 else 8.0)
    return ax


def _tick(bar: Axes, scale: Scale) -> None:
    if scale.log:
        log_ticks(bar, scale.high / scale.low)
    else:
        bar.ticklabel_format(axis="y", scilimits=(-3, 5))
        bar.yaxis.set_offset_position("left")


def _mark(ax: Axes, view: View, spots: np.ndarray, marks: Marks, keyed: bool, small: bool) -> float:
    """Draw the markers, with a key if there are several kinds, and give their size in points."""
    kind = np.repeat([0, 1, 2], [len(marks.new), len(marks.existing), len(marks.closed)])
    own, seen = np.isin(marks.rows, view.rows), view.in_sight(marks.rows)
    # Where a station reads this field too, its other gauges need no marker.
    shared = (spots[:, None] == spots[own]).all(2).any(1)
    # Around a station the marker is a ring, so that its colour shows.
    station = view.diameter(ax) if isinstance(view, Dots) else 0.0
    ring = station > 5
    size = station + (3 if keyed else 1) if ring else 4.0 if not keyed else 5.5 if small else 7.0
    away = "off this plane" if view.labels else "hidden"
    groups = [
        (marks.names[0] if kind.any() else "sensor", (kind == 0) & own & seen, "o", SENSOR, "white"),
        (away, (kind == 0) & own & ~seen, "o", "white", SENSOR),
        ("reads another field", (kind == 0) & ~own & ~shared, "D", "white", SENSOR),
        (marks.names[1], kind == 1, "s", INK, "white"),
        ("closed", kind == 2, "X", "white", INK),
    ]
    # A sensor on the boundary shows whole.
    clip, handles = TransformedBbox(Bbox([[-0.012, -0.03], [1.012, 1.03]]), ax.transAxes), []
    for order, (name, chosen, marker, face, edge) in enumerate(groups):
        if not keyed:
            chosen, face, edge = chosen & seen & own, "white", INK
        if not (chosen := chosen & view.holds(marks.rows)).any():
            continue
        style: dict[str, Any] = {"marker": marker, "ms": size, "mfc": face, "mec": edge, "mew": 1.0 if keyed else 0.7}
        if ring and marker == "X":
            style |= {"ms": 0.7 * station, "mew": 0.5}
        elif ring and name == away:
            style["ms"] = 0.7 * station
        elif ring:
            style |= {"mfc": "none", "mec": edge if face == "white" else face, "mew": 1.6 if keyed else 1.0}
        handles += ax.plot(*spots[chosen].T, ls="", label=name, zorder=6 - order / 10, **style)
        handles[-1].set(clip_box=clip, in_layout=False)
    if keyed and handles and [handle.get_label() for handle in handles] != ["sensor"]:
        tight = {"borderaxespad": 0.1, "borderpad": 0.2, "handletextpad": 0.0, "columnspacing": 0.8}
        ax.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, **tight)
    return size
