"""Curves and bars: how good the design is, and what it was weighed against."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sensorplace.core.design import Design
from sensorplace.core.support.checks import as_tensor, to_numpy
from sensorplace.core.support.text import percent
from sensorplace.criteria.measure import Measure
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.models.prior import Prior
from sensorplace.report.colours import INK, LINE, MUTED, RULE, SENSOR, SOLID, log_ticks
from sensorplace.report.maps.labels import Labels
from sensorplace.report.terms import count, criterion_label, criterion_of, for_the_drift, unit
from sensorplace.studies.comparison import Entry

if TYPE_CHECKING:
    from sensorplace.studies.curves import SizeCurve
    from sensorplace.studies.trade_off import TradeOff


def draw_errors(ax: Axes, errors: np.ndarray, design: Design, rivals: Sequence[Entry] = ()) -> Axes:
    """The (k,) relative errors with the first 1 to k sensors, and the plain layouts' with all k."""
    _curve(ax, errors, design, "held-out error", f"these {unit(design)}s")
    ax.axhline(1, color=MUTED, linewidth=0.8, linestyle=":", label="no sensors")
    plain = [entry for entry in rivals if entry.is_plain]
    for entry, marker in zip(plain, "s^D", strict=False):
        ax.plot(count(design), entry.relative_error, marker, color=INK, mfc="white", ms=6, label=entry.layout)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    # A drift fitted to very few sensors can be wild, and would flatten the rest.
    ax.set_ylim(0, min(ax.get_ylim()[1], max([2.0, *(1.1 * errors[-1:])])) * 1.04)
    ax.legend(edgecolor="none", fontsize="small", ncols=2, columnspacing=1.2)
    return ax


def draw_criterion(ax: Axes, model: Prior, design: Design) -> Axes:
    """The criterion's score with the first 1 to k sensors."""
    criterion = criterion_of(design)
    gains = to_numpy(design.gains)
    to_come = np.r_[gains[:0:-1].cumsum()[::-1], 0][: len(gains)]
    scores = design.value + to_come if criterion.lower_is_better else design.value - to_come
    counts = np.arange(1, len(gains) + 1)
    scores = np.where(counts >= for_the_drift(model, design), scores, np.nan)
    return _scaled(ax, criterion, _curve(ax, scores, design, criterion_label(criterion)))


def draw_sizes(ax: Axes, curve: "SizeCurve") -> Axes:
    """The best score found at each size, in a band from the least to the greatest of the repeats."""
    sizes, scores, lowest, highest = map(_array, (curve.sizes, curve.values, curve.lowest, curve.highest))
    kept = np.isfinite(scores)
    ax.fill_between(sizes[kept], lowest[kept], highest[kept], color=LINE, alpha=0.2, linewidth=0)
    ax.plot(sizes[kept], scores[kept], color=LINE, marker="o" if len(sizes) <= 40 else "", ms=3.5)
    _style(ax, "sensors", criterion_label(curve.measure))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return _scaled(ax, curve.measure, scores[kept])


def draw_trade_off(ax: Axes, trade_off: "TradeOff") -> Axes:
    """Each design's score against its cost, labelled with the least cost weight that chose it."""
    weights, costs, scores = map(_array, (trade_off.weights, trade_off.costs, trade_off.values))
    order = np.array([at for at in np.argsort(weights) if np.isfinite(scores[at])], int)
    spots, first = np.unique(np.c_[costs, scores][order], axis=0, return_index=True)
    ax.plot(*spots.T, "o-", color=LINE, ms=5, zorder=6, label="a design, with its cost weight")
    _style(ax, "cost", criterion_label(criterion_of(trade_off.designs[0])))
    ax.margins(0.1)
    Labels(ax, spots, [f"{weight:.3g}" for weight in weights[order][first]], 3, 7)
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def draw_comparison(ax: Axes, entries: Sequence[Entry]) -> Axes:
    """A bar for each layout's held-out error, the best on top, with the plain layouts in grey."""
    entries, several = sorted(entries, key=lambda entry: entry.relative_error), len({e.kernel for e in entries}) > 1
    plain = [entry.is_plain for entry in entries]
    names = [e.layout if p or not several else f"{e.layout}, {e.kernel}" for e, p in zip(entries, plain, strict=True)]
    errors = np.array([entry.relative_error for entry in entries])
    # A bar far beyond what no sensors would score is cut short. Its figure is still given.
    lengths = np.minimum(errors, max(2.0, 1.5 * errors[0]))
    bars = ax.barh(range(len(entries)), lengths, 0.68, color=[SOLID if p else LINE for p in plain])
    ax.bar_label(bars, [percent(error) for error in errors], padding=3, size="small")
    ax.set_yticks(range(len(entries)), [_short(name) for name in names], parse_math=False)
    _style(ax, "held-out error", "")
    ax.set(ylim=(len(entries) - 0.4, -0.6), xlim=(0, 1.12 * np.nanmax(lengths) or 1))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    return ax


def draw_variogram(ax: Axes, details: Mapping[str, Any]) -> Axes:
    """The empirical variogram, with each dot's area by its number of pairs, and the fitted curve."""
    lags, values, pairs = (_array(details[f"variogram_{name}"]) for name in ("lags", "values", "pairs"))
    ax.scatter(lags, values, 12 + 70 * pairs / pairs.max(), color=LINE, zorder=3, label="measured, sized by pairs")
    if "variogram_fitted" in details:
        ax.plot(lags, _array(details["variogram_fitted"]), color=SENSOR, label="fitted")
    _style(ax, "distance", "semivariance")
    ax.set(xlim=(0, None), ylim=(0, 1.08 * ax.get_ylim()[1]))
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def _curve(ax: Axes, values: np.ndarray, design: Design, ylabel: str, label: str = "") -> np.ndarray:
    """Of the (k,) values with the first 1 to k rows, draw and give those that are finite and complete a probe."""
    ranks, things = ranks_of(design), f"{unit(design)}s"
    kept = np.isfinite(values) & (np.diff(ranks, append=0) != 0)
    counts, values = ranks[kept], values[kept]
    ax.plot(counts, values, color=LINE, marker="o" if len(counts) <= 40 else "", ms=3.5, label=label)
    ax.plot(counts[-1:], values[-1:], "o", color=SENSOR, mec="white", ms=8)
    _style(ax, f"new {things}, beside {len(design.existing)} existing" if len(design.existing) else things, ylabel)
    ax.set_xlim(0, 1.04 * count(design) + 0.2)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return values


def _scaled(ax: Axes, criterion: Measure, scores: np.ndarray) -> Axes:
    """A variance starts from zero, unless it falls so far that it needs a logarithm."""
    if criterion.is_variance and len(scores):
        if scores.max() > 8 * scores.min() > 0:
            ax.set_yscale("log")
            log_ticks(ax, scores.max() / scores.min())
        else:
            ax.set_ylim(0, 1.06 * scores.max() or 1)
    return ax


def _style(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)


def _short(name: str) -> str:
    return name if len(name) <= 32 else f"{name[:31]}…"


def _array(values: Any) -> np.ndarray:
    return to_numpy(as_tensor(values, "The values")).astype(np.float64)
