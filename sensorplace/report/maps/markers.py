"""The markers of sensors, candidates, goals and leaks."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox, TransformedBbox

from sensorplace.report.colours import CANDIDATE, INK, MISSED, SENSOR
from sensorplace.report.maps.dots import Dots
from sensorplace.report.maps.sheets import Filled, as_bytes
from sensorplace.report.maps.views import View
from sensorplace.report.marks import MOST_CANDIDATES_MARKED, Marks

# Markers' sizes in points: beside numbers; where those are many; and on a map that has no key.
FULL_SIZE = 7.0
CROWDED_SIZE = 5.5
PLAIN_SIZE = 4.0
# A goal on fewer sites than this has too small an outline to be seen, so each of them is marked.
_FEWEST_OUTLINED = 5


class Kind(NamedTuple):
    """One entry of a map's key: its name, which of `Marks.rows` it has, and how they look."""

    name: str
    chosen: np.ndarray
    marker: str
    face: str
    edge: str
    is_elsewhere: bool = False


def mark_sensors(ax: Axes, view: View, marks: Marks, spots: np.ndarray, size: float) -> tuple[list[Line2D], float]:
    """Draw the markers at the (m, 2) spots of `marks.rows`. Gives one line for each kind, and their size in points."""
    is_plain = size == PLAIN_SIZE
    # Around a station the marker is a ring, so that its colour shows.
    station = view.diameter(ax) if isinstance(view, Dots) else 0.0
    is_ring = station > 5
    if is_ring:
        size = station + (1 if is_plain else 3)
    # A sensor on the boundary shows whole.
    clip = TransformedBbox(Bbox([[-0.012, -0.03], [1.012, 1.03]]), ax.transAxes)

    lines = []
    for order, kind in enumerate(_kinds(view, marks, spots)):
        chosen = kind.chosen & view.holds(marks.rows)
        if not chosen.any() or (is_plain and kind.is_elsewhere):
            continue
        if is_plain:
            kind = kind._replace(face="white", edge=INK)
        style: dict[str, Any] = {"ms": size, "mfc": kind.face, "mec": kind.edge, "mew": 0.7 if is_plain else 1.0}
        if kind.is_elsewhere:
            style["ms"] = 0.7 * (station if is_ring else size)
        elif is_ring and kind.marker == "X":
            style |= {"ms": 0.7 * station, "mew": 0.5}
        elif is_ring:
            colour = kind.edge if kind.face == "white" else kind.face
            style |= {"mfc": "none", "mec": colour, "mew": 1.0 if is_plain else 1.6}
        (line,) = ax.plot(*spots[chosen].T, ls="", marker=kind.marker, label=kind.name, zorder=6 - order / 10, **style)
        line.set(clip_box=clip, in_layout=False)
        lines.append(line)
    return lines, size


def _kinds(view: View, marks: Marks, spots: np.ndarray) -> list[Kind]:
    roles = np.repeat(["new", "existing", "closed"], [len(marks.new), len(marks.existing), len(marks.closed)])
    new = roles == "new"
    existing = roles == "existing"
    own = np.isin(marks.rows, view.field_rows)
    seen = view.in_sight(marks.rows)
    # Where a station reads this field too, its other gauges need no marker.
    beside_own = np.isin(spots @ [1, 1j], spots[own] @ [1, 1j])
    away = "off this plane" if view.labels else "hidden"
    return [
        Kind("sensor" if new.all() else marks.names[0], new & own & seen, "o", SENSOR, "white"),
        Kind(away, new & own & ~seen, "o", "white", SENSOR, is_elsewhere=True),
        Kind("reads another field", new & ~own & ~beside_own, "D", "white", SENSOR, is_elsewhere=True),
        Kind(marks.names[1], existing & seen, "s", INK, "white"),
        Kind(f"{marks.names[1]}, {away}", existing & ~seen, "s", "white", INK, is_elsewhere=True),
        Kind("closed", roles == "closed", "X", "white", INK),
    ]


def mark_candidates(ax: Axes, view: View, marks: Marks, values: np.ndarray) -> list[Line2D]:
    """A cross at each unused candidate, or hatching outside their zone. Gives the lines for a key."""
    own = marks.candidates[np.isin(marks.candidates, view.field_rows)]
    if not len(own):
        return []
    if isinstance(view, Filled) and len(own) > min(MOST_CANDIDATES_MARKED, len(view.rows) / 4):
        return _hatch_outside(ax, view, own)
    rows = own
    look: dict[str, Any] = {"label": "candidate", "marker": "P", "ms": 5, "mfc": CANDIDATE, "mec": INK, "mew": 0.4}
    if len(own) > len(view.rows) / 2:
        # Marks on most of the stations would hide their colours.
        rows = view.rows[~np.isin(view.rows, own)]
        look = {"label": "no candidate", "marker": "x", "ms": 4, "mec": INK, "mew": 0.8}
    rows = rows[~np.isin(rows, marks.rows)]
    rows = rows[view.holds(rows)]
    if view.is_side:
        rows = rows[view.in_sight(rows)]
    if not len(rows):
        return []
    return ax.plot(*view.spots(rows, values).T, ls="", zorder=5, scalex=False, **look)


def _hatch_outside(ax: Axes, view: View, rows: np.ndarray) -> list[Line2D]:
    from scipy import ndimage

    allowed = np.zeros(len(view.places))
    allowed[rows] = 1
    barred = view.pixels(allowed) < 0.5
    if not barred.any():
        return []
    height, width = barred.shape
    stripes = np.add.outer(np.arange(height), np.arange(width)) % max(max(height, width) // 50, 4) == 0
    rim = barred & ~ndimage.binary_erosion(barred, iterations=2, border_value=1)
    colours = np.zeros((height, width, 4), np.uint8)
    colours[rim | (barred & stripes)] = as_bytes(CANDIDATE)
    left, right, bottom, top = view.window.T.ravel()
    ax.imshow(colours, extent=(left, right, bottom, top), origin="lower", aspect=ax.get_aspect())
    return [Line2D([], [], color=CANDIDATE, linewidth=2, label=" hatched: no sensor may go")]


def mark_goals(ax: Axes, view: View, marks: Marks, values: np.ndarray) -> list[Line2D]:
    """An outline around each goal's sites, or a diamond on each if they are few. Gives the lines for a key."""
    edged = [withStroke(linewidth=2.8, foreground=INK)]
    lines = {}
    for goal in marks.goals:
        rows = goal[np.isin(goal, view.rows)]
        # A goal that covers every site has no place to show.
        if len(rows) == len(view.rows) or not view.holds(rows).any():
            continue
        if isinstance(view, Filled) and len(rows) >= _FEWEST_OUTLINED:
            if _outline(ax, view, rows, edged):
                lines["outline"] = Line2D([], [], color="white", lw=1.2, path_effects=edged, label=" goal's region")
        elif len(rows) <= min(MOST_CANDIDATES_MARKED, len(view.rows) / 2):
            look: dict[str, Any] = {"marker": "D", "ms": 8, "mfc": "none", "mec": "white", "path_effects": edged}
            spots = view.spots(rows[view.holds(rows)], values)
            (lines["marker"],) = ax.plot(*spots.T, ls="", label=" goal's site", zorder=5, scalex=False, **look)
    return list(lines.values())


def _outline(ax: Axes, view: View, rows: np.ndarray, effects: list[Any]) -> bool:
    """Draw a white line around some sites, and say whether the view's plane meets them."""
    member = np.zeros(len(view.places))
    member[rows] = 1
    shares = view.pixels(member)
    if not ((shares < 0.5).any() and (shares > 0.5).any()):
        return False
    extent = tuple(view.window.T.ravel())
    line = ax.contour(shares, [0.5], colors="white", linewidths=1.2, extent=extent, origin="lower", zorder=3)
    line.set_path_effects(effects)
    return True


def mark_leaks(ax: Axes, view: View, marks: Marks, values: np.ndarray) -> list[Line2D]:
    """Mark every leak, on the plane or not. Gives the lines for a key."""
    looks: list[tuple[np.ndarray, dict[str, Any]]] = [
        (marks.detected, {"label": "leak, detected", "marker": "^", "ms": 6, "mfc": "white"}),
        (marks.missed, {"label": "leak, missed", "marker": "X", "ms": 10, "mfc": MISSED}),
    ]
    lines = []
    for rows, look in looks:
        if len(rows):
            lines += ax.plot(*view.spots(rows, values).T, ls="", mec=INK, mew=0.6, zorder=5.5, scalex=False, **look)
    return lines
