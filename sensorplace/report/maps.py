"""Values on a view, with the sensors on top."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, NullFormatter, StrMethodFormatter

from sensorplace.arrays import to_numpy
from sensorplace.design import Design
from sensorplace.report.colours import INK, SENSOR, Scale
from sensorplace.report.labels import Labels
from sensorplace.report.views import Dots, View

# Beyond so many, numbers would hide the field.
MOST_NUMBERED = 150


def _nobody() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Marks:
    """The rows to mark: new sensors in their order, existing ones, and stations that close."""

    new: np.ndarray = field(default_factory=_nobody)
    existing: np.ndarray = field(default_factory=_nobody)
    closed: np.ndarray = field(default_factory=_nobody)
    names: tuple[str, str] = ("new", "existing")

    @classmethod
    def of(cls, design: Design | None) -> "Marks":
        return cls() if design is None else cls(to_numpy(design.indices), to_numpy(design.existing))

    @property
    def rows(self) -> np.ndarray:
        return np.r_[self.new, self.existing, self.closed]


def draw_map(
    ax: Axes, view: View, values: np.ndarray, scale: Scale, marks: Marks, label: str = "", numbered: bool = True
) -> Axes:
    """Draw (n,) values with their colour bar, and the marks: in full with their numbers, or else as small dots."""
    colours = view.paint(ax, values, scale)
    if colours is None:
        ax.set_ylabel(label, parse_math=False)
    else:
        width = 0.022 * max(view.shape, 1)
        beside = ax.inset_axes((1 + width, 0, width, 1))
        bar = ax.figure.colorbar(colours, cax=beside, extend=scale.overflow(values[view.shown]))
        bar.set_label(label, parse_math=False)
        bar.outline.set_linewidth(0.5)  # type: ignore[operator]
        _tick(beside, scale)
    if view.title:
        ax.set_title(view.title, loc="left", size="medium")
    if len(marks.rows):
        _mark(ax, view, scale.showable(values), marks, numbered)
    return ax


def _tick(bar: Axes, scale: Scale) -> None:
    if scale.linear:
        powers = scale.linear * 10.0 ** np.arange(np.log10(scale.high / scale.linear))
        bar.set_yticks(np.r_[-powers[::-1], 0, powers])
    if scale.linear or (scale.log and scale.high > 30 * scale.low):
        # Plain text, since typesetting powers of ten takes longer than drawing the field.
        bar.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        bar.yaxis.set_minor_formatter(NullFormatter())
    elif scale.log:
        bar.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.5)))
    else:
        bar.ticklabel_format(axis="y", scilimits=(-3, 5))
        bar.yaxis.set_offset_position("left")


def _mark(ax: Axes, view: View, values: np.ndarray, marks: Marks, numbered: bool) -> None:
    rows, many = marks.rows, len(marks.rows) > 50
    spots, ring = view.spots(rows, values), isinstance(view, Dots) and view.diameter(ax) > 5
    size = view.diameter(ax) + 3 if isinstance(view, Dots) and ring else 4.0 if not numbered else 5.5 if many else 7.0
    kind = np.repeat([0, 1, 2], [len(marks.new), len(marks.existing), len(marks.closed)])
    own, seen = np.isin(rows, view.rows), view.in_sight(rows)
    new, existing = marks.names
    groups = [
        (new if len(marks.rows) > len(marks.new) else "sensor", (kind == 0) & own & seen, "o", SENSOR, "white"),
        ("off this plane" if view.labels else "hidden", (kind == 0) & own & ~seen, "o", "white", SENSOR),
        ("reads another field", (kind == 0) & ~own, "D", "white", SENSOR),
        (existing, kind == 1, "s", INK, "white"),
        ("closed", kind == 2, "X", "white", INK),
    ]
    handles = []
    for order, (name, chosen, marker, face, edge) in enumerate(groups):
        if not numbered:
            chosen, face, edge = chosen & seen & own, "white", INK
        if not chosen.any():
            continue
        style: dict[str, Any] = {"marker": marker, "ms": size * (0.85 if marker in "sD" else 1), "mfc": face}
        style |= {"mec": edge, "mew": 1.0 if numbered else 0.7}
        if ring and marker == "X":
            style |= {"marker": "x", "ms": 0.6 * size, "mec": INK}
        elif ring:
            # A station's own colour shows through.
            style |= {"ms": size, "mfc": "none", "mec": INK if face == INK else edge if face == "white" else face}
            style["mew"] = 1.6 if numbered else 1.0
        handles += ax.plot(*spots[chosen].T, ls="", label=name, zorder=6 - order / 10, clip_on=False, **style)
    if not numbered:
        return
    texts = [str(number + 1) for number in range(min(len(marks.new), MOST_NUMBERED))]
    Labels(ax, spots, texts, size / 2 + 0.5, 6.5 if many else 8.0)
    if len(handles) > 1 or not (own & seen).all():
        tight = {"borderaxespad": 0.1, "borderpad": 0.2, "handletextpad": 0.0, "columnspacing": 0.8}
        ax.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, **tight)
