"""Curves and bars: how good the design is, and what it was weighed against."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from sensorplace.core.design import Design
from sensorplace.core.support.checks import as_tensor, to_numpy
from sensorplace.core.support.text import percent
from sensorplace.criteria.measure import Measure
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.models.prior import Prior
from sensorplace.report import terms
from sensorplace.report.colours import FIELD, INK, LINE, MUTED, RULE, SENSOR, SOLID
from sensorplace.report.goals import GoalSeries
from sensorplace.report.maps.labels import Labels
from sensorplace.report.scales import Scale
from sensorplace.studies.contest import Entry

if TYPE_CHECKING:
    from sensorplace.studies.curves import SizeCurve
    from sensorplace.studies.trade_off import TradeOff

# A longer curve has no dots, which would run together.
_MOST_DOTS = 40
# A drift fitted to very few sensors can be wild. Relative errors beyond this are cut off, lest they flatten the rest.
_WILD = 2.0
# A variance that falls by more than this ratio gets a logarithmic axis.
_STEEP_FALL = 8
_LONGEST_NAME = 32


def draw_errors(ax: Axes, errors: np.ndarray, design: Design, final: float | None = None) -> Axes:
    """The (k,) relative errors of kriging with the first 1 to k sensors, and the estimator's with all of them."""
    _curve(ax, errors, design, "held-out error", "by kriging")
    ax.axhline(1, color=MUTED, linewidth=0.8, linestyle=":", label="no sensors")
    if final is not None:
        ax.plot(
            terms.count(design),
            final,
            "*",
            color=SENSOR,
            mec="white",
            ms=14,
            label="by the full estimator",
            zorder=5,
            clip_on=False,
        )
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    highest = min(ax.get_ylim()[1], max([_WILD, *(1.1 * errors[-1:])]))
    ax.set_ylim(0, 1.04 * highest)
    ax.legend(edgecolor="none", fontsize="small")
    return ax


def draw_criterion(ax: Axes, model: Prior, design: Design) -> Axes:
    """The criterion's score with the first 1 to k sensors."""
    criterion = terms.criterion_of(design)
    gains = to_numpy(design.gains)
    # What the sensors after each one add.
    to_come = np.append(gains[:0:-1].cumsum()[::-1], 0)[: len(gains)]
    scores = design.value + to_come if criterion.lower_is_better else design.value - to_come
    counts = np.arange(1, len(gains) + 1)
    scores = np.where(counts >= terms.for_the_drift(model, design), scores, np.nan)
    drawn = _curve(ax, scores, design, terms.criterion_label(criterion))
    _scale_scores(ax, criterion, drawn)
    return ax


def draw_sizes(ax: Axes, curve: "SizeCurve") -> Axes:
    """The best score found at each size, in a band from the least to the greatest of the repeats."""
    finite = np.isfinite(_array(curve.values))
    sizes = _array(curve.sizes)[finite]
    scores = _array(curve.values)[finite]
    ax.fill_between(sizes, _array(curve.lowest)[finite], _array(curve.highest)[finite], color=LINE, alpha=0.2, lw=0)
    ax.plot(sizes, scores, color=LINE, marker=_dots(sizes), ms=3.5)
    style(ax, "sensors", terms.criterion_label(curve.measure))
    _count_along(ax)
    _scale_scores(ax, curve.measure, scores)
    return ax


def draw_trade_off(ax: Axes, trade_off: "TradeOff") -> Axes:
    """Each design's score against its cost, labelled with the least cost weight that chose it."""
    designs = np.c_[_array(trade_off.weights), _array(trade_off.costs), _array(trade_off.values)]
    designs = designs[np.argsort(designs[:, 0])]
    designs = designs[np.isfinite(designs[:, 2])]
    spots, first = np.unique(designs[:, 1:], axis=0, return_index=True)
    ax.plot(*spots.T, "o-", color=LINE, ms=5, zorder=6, label="a design, with its cost weight")
    style(ax, "cost", terms.criterion_label(terms.criterion_of(trade_off.designs[0])))
    ax.margins(0.1)
    Labels(ax, spots, [f"{weight:.3g}" for weight in designs[first, 0]], radius=3, size=7)
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def draw_comparison(ax: Axes, entries: Sequence[Entry]) -> Axes:
    """A bar for each layout's held-out error, the best on top, with the plain layouts in grey."""
    entries = sorted(entries, key=error_of)
    errors = np.array([error_of(entry) for entry in entries])
    lengths = bar_lengths(errors)
    bars = ax.barh(range(len(entries)), lengths, 0.68, color=[SOLID if entry.is_plain else LINE for entry in entries])
    ax.bar_label(bars, [percent(error) for error in errors], padding=3, size="small")
    style(ax, "held-out error", "")
    ax.set_yticks(range(len(entries)), [_shortened(name) for name in layout_names(entries)], parse_math=False)
    ax.set_xlim(0, 1.12 * np.nanmax(lengths) or 1)
    ax.set_ylim(len(entries) - 0.4, -0.6)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    return ax


def error_of(entry: Entry) -> float:
    """The relative error of a layout's estimator or, if it was given none, of kriging."""
    return entry.relative_error if math.isnan(entry.estimator_error) else entry.estimator_error


def layout_names(entries: Sequence[Entry]) -> list[str]:
    """Each layout's name, with its covariance where that tells it from others."""
    if len({entry.kernel for entry in entries if not entry.is_plain}) < 2:
        return [entry.layout for entry in entries]
    return [entry.layout if entry.is_plain else f"{entry.layout}, {entry.kernel}" for entry in entries]


def bar_lengths(errors: np.ndarray) -> np.ndarray:
    """A bar far beyond what no sensors would score is cut short. Its figure is still given."""
    return np.minimum(errors, max(_WILD, 1.5 * np.nanmin(errors)))


def draw_goal(ax: Axes, goal: GoalSeries, are_dates: bool) -> Axes:
    """A goal's estimate and its 95% interval, beside the truth."""
    along = goal.times
    xlabel = "time"
    if len(along) < 2 or (np.diff(along) <= 0).any():
        # Pooled runs each start their own clock.
        along = np.arange(1, len(along) + 1)
        xlabel = "held-out snapshot, run after run"
    elif are_dates:
        along = along.astype("datetime64[s]")
        xlabel = ""
    ax.fill_between(along, goal.lower, goal.upper, color=LINE, alpha=0.18, linewidth=0, label="95% range")
    ax.plot(along, goal.truth, color=INK, linewidth=1.0, marker=_dots(along), ms=3, label="true", zorder=3)
    ax.plot(along, goal.estimate, color=LINE, linewidth=1.8, marker=_dots(along), ms=3, label="from the sensors")
    style(ax, xlabel, "")
    if not xlabel:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.margins(x=0.01)
    ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=3)
    return ax


def draw_variogram(ax: Axes, details: Mapping[str, Any]) -> Axes:
    """The empirical variogram, with each dot's area by its number of pairs, and the fitted curve."""
    lags = _array(details["variogram_lags"])
    pairs = _array(details["variogram_pairs"])
    areas = 12 + 70 * pairs / pairs.max()
    ax.scatter(lags, _array(details["variogram_values"]), areas, color=LINE, zorder=3, label="measured, sized by pairs")
    if "variogram_fitted" in details:
        ax.plot(lags, _array(details["variogram_fitted"]), color=SENSOR, label="fitted")
    style(ax, "distance", "semivariance")
    ax.set_xlim(0, None)
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def style(ax: Axes, xlabel: str, ylabel: str) -> None:
    """The look that every chart shares."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    # A common factor or offset, set apart at the axis's end, is easily missed.
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: terms.number(value, 9)))
    ax.locator_params(axis="y", nbins=6)


def _curve(ax: Axes, values: np.ndarray, design: Design, ylabel: str, label: str = "") -> np.ndarray:
    """Of the (k,) values with the first 1 to k rows, draw and give those that are finite and complete a probe."""
    ranks = ranks_of(design)
    ends_a_probe = np.diff(ranks, append=0) != 0
    drawn = np.isfinite(values) & ends_a_probe
    ax.plot(ranks[drawn], values[drawn], color=LINE, marker=_dots(ranks[drawn]), ms=3.5, label=label)
    xlabel = f"{terms.noun(design)}s"
    if len(design.existing):
        xlabel = f"new {xlabel}, beside {len(design.existing)} existing"
    style(ax, xlabel, ylabel)
    ax.set_xlim(0, 1.04 * terms.count(design) + 0.2)
    _count_along(ax)
    return values[drawn]


def _scale_scores(ax: Axes, criterion: Measure, scores: np.ndarray) -> None:
    """A variance starts from zero, unless it falls so far that it needs a logarithm."""
    if not criterion.is_variance or not len(scores):
        return
    if scores.max() > _STEEP_FALL * scores.min() > 0:
        ax.set_yscale("log")
        ticks = Scale(*ax.get_ylim(), FIELD, log=True).ticks()
        ax.set_yticks(list(ticks), list(ticks.values()))
        ax.yaxis.set_minor_locator(NullLocator())
    else:
        ax.set_ylim(0, 1.06 * scores.max() or 1)


def _count_along(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def _dots(counts: np.ndarray) -> str:
    return "o" if len(counts) <= _MOST_DOTS else ""


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _array(values: Any) -> np.ndarray:
    return to_numpy(as_tensor(values, "The values")).astype(np.float64)
