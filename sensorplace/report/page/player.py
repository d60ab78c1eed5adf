"""The player of held-out steps, as the template and player.js take it.

A step is one byte for each node of a view's `Sampling`, which the browser spreads over the pixels. That is far
smaller, and far quicker to make, than an image for each step.
"""

import base64
import math
import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensorplace.report import terms
from sensorplace.report.contents import Contents, FieldMaps, HeldOutTest
from sensorplace.report.page.panels import Panel, palette_of, panel_of, shades, upright
from sensorplace.report.playback import Film, Playback
from sensorplace.report.scales import Scale

_MOST_TRACES = 24
# Panels that are at least so high for their width stand three in a row; those below the second figure, alone.
_TALL = 0.8
_WIDE = 0.25


@dataclass(frozen=True, kw_only=True)
class Screen:
    """The three panels of one field.

    Attributes:
        columns: how many stand in a row.
        painted, corners: how many pixels change with the step, and how many nodes each of them blends.
        data: in base 64, and deflated: see `_packed`.
    """

    panels: list[Panel]
    columns: int
    painted: int
    corners: int
    data: str


class Trace(NamedTuple):
    """One figure over the steps: an SVG path in a box of 100 by 100, and the figure at each step in words."""

    name: str
    path: str
    figures: list[str]


@dataclass(frozen=True, kw_only=True)
class Player:
    """All that the template needs. `captions` name the steps, and `start` is the one shown first."""

    captions: list[str]
    start: int
    screens: list[Screen]
    error: Trace
    readings: list[Trace]
    readings_title: str


def player_of(contents: Contents, test: HeldOutTest) -> Player:
    playback = test.playback
    sites = contents.design.sites
    captions = [terms.moment(time, sites) for time in playback.times.tolist()]
    if test.runs is not None:
        runs = test.runs[playback.steps].tolist()
        captions = [f"{terms.run_label(run)}, {caption}" for run, caption in zip(runs, captions, strict=True)]
    error = "Error over the whole region"
    if len(sites.field_names) > 1:
        error += ", with the fields standardised"
    title = "What the sensors read, each on its own scale"
    if playback.readings.shape[1] > _MOST_TRACES:
        title += f" (the first {_MOST_TRACES})"
    return Player(
        captions=captions,
        start=playback.typical,
        screens=[
            _screen(contents, field, film, playback.typical)
            for field, film in zip(contents.fields, playback.films, strict=True)
        ],
        error=_trace(error, playback.errors, terms.field_unit(contents.result.model), low=0),
        readings=_readings(contents, playback),
        readings_title=title,
    )


def _screen(contents: Contents, field: FieldMaps, film: Film, start: int) -> Screen:
    model = contents.result.model
    name = field.name or model.name
    unit = terms.field_unit(model, field.name)
    # The mean decides whether a field is shown in logarithms, unless it is itself of the logarithm.
    log = field.backdrop.scale.log if model.units.transform is None else None
    scale = Scale.of(_sample(film.truth), log=log)
    error = film.rebuilt - film.truth
    shown = [
        (f"True {name}", film.truth, scale, name),
        ("Rebuilt from the sensors", film.rebuilt, scale, name),
        ("Error: red is too high, blue too low", error, Scale.about_zero(_sample(error)), "rebuilt minus true"),
    ]
    panels = []
    frames = []
    for title, values, own_scale, label in shown:
        frames.append(shades(own_scale.positions(values.astype(np.float32))))
        # The typical step lies beneath what the script paints, and stands in for that.
        pixels = film.sampling.spread(values[start])
        panel = panel_of(title, film.view, pixels, own_scale, contents.marks, terms.with_unit(label, unit))
        panels.append(replace(panel, palette=base64.b64encode(palette_of(own_scale).tobytes()).decode()))

    height, width = film.sampling.shape
    columns = 3 if height >= _TALL * width else 2
    return Screen(
        panels=panels,
        columns=columns if height >= _WIDE * width else 1,
        painted=int(_painted(film).sum()),
        corners=int(np.diff(film.sampling.to_pixels.indptr).max(initial=1)),
        data=_packed(film, np.stack(frames)),
    )


def _sample(values: np.ndarray, most: int = 50_000) -> np.ndarray:
    """Enough of the values to choose a scale by."""
    if values.size <= most:
        return values
    return np.random.default_rng(0).choice(values.ravel(), most)


def _painted(film: Film) -> np.ndarray:
    """(h, w) the pixels that change with the step, upright. The still shows through the others."""
    painted = film.sampling.covered
    for where, _ in film.view.overlays():
        painted &= ~where
    return upright(film.view, painted)


def _packed(film: Film, frames: np.ndarray) -> str:
    """The (3, s, m) frames, after all that it takes to spread them over the p pixels that are painted.

    In turn: (c, p) each pixel's nodes, in two bytes; (c, p) their weights; (h, w) whether a pixel is painted; frames.
    """
    sampling = film.sampling
    painted = _painted(film)
    # The matrix has equally many entries for each covered pixel, in order.
    blend = sampling.to_pixels
    entries = upright(film.view, blend.indptr[:-1].reshape(sampling.shape))[painted]
    entries = entries + np.arange(np.diff(blend.indptr).max(initial=1))[:, None]
    weights = np.rint(255 * blend.data[entries].clip(0, 1))
    parts = blend.indices[entries].astype("<u2"), weights.astype(np.uint8), painted.astype(np.uint8), frames
    return base64.b64encode(zlib.compress(b"".join(part.tobytes() for part in parts), 1)).decode()


def _readings(contents: Contents, playback: Playback) -> list[Trace]:
    """The new sensors' by their numbers, and then the existing ones'."""
    design = contents.design
    labels = terms.sensor_labels(design, contents.marks.names[1])
    fields = design.sites.fields
    traces = []
    for column in np.roll(np.arange(len(labels)), -len(design.existing))[:_MOST_TRACES]:
        field = fields[int(design.sensors[column])] if fields else None
        unit = terms.field_unit(contents.result.model, field)
        traces.append(_trace(labels[column], playback.readings[:, column], unit))
    return traces


def _trace(name: str, values: np.ndarray, unit: str, low: float | None = None) -> Trace:
    known = np.isfinite(values)
    if not known.any():
        return Trace(name, "", ["no value"] * len(values))
    if low is None:
        low = values[known].min()
    span = values[known].max() - low
    size = np.abs(values[known]).max()
    # Enough digits to see it change, as a temperature of about 300 K does, but no more than float32 holds.
    digits = min(3 + int(math.log10(size / span)), 7) if 0 < span < size else 3
    figures = [terms.amount(value, unit, digits) for value in values.tolist()]

    across = np.linspace(0, 100, len(values))
    down = 95 - 90 * (values - low) / (span or 1)
    # The pen is lifted over gaps. A stroke of no length makes a dot of a lone value.
    starts = known & ~np.r_[False, known[:-1]]
    strokes = [
        f"M{x:.1f} {y:.0f}h0" if is_start else f"L{x:.1f} {y:.0f}"
        for x, y, is_start in zip(across[known], down[known], starts[known], strict=True)
    ]
    return Trace(
        name, "".join(strokes), [text if has else "no value" for text, has in zip(figures, known, strict=True)]
    )
