"""The page's sentences, headline figures and tables, as plain text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.arrays import to_numpy
from sensorplace.comparison import Entry
from sensorplace.design import Design
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.outcome import Outcome
from sensorplace.report.charts import count, criterion_label, for_the_drift, percent, unit
from sensorplace.sites import Sites
from sensorplace.words import DAY, are_dates

if TYPE_CHECKING:
    from sensorplace.network import Shrinkage, TradeOff

_SHOWN_ELSEWHERE = ("variogram_", "watched", "r_hat", "effective_draws")


@dataclass(frozen=True)
class Table:
    """Columns of text, by heading. Those named in `words` are set flush left, and the others are figures."""

    columns: Mapping[str, Sequence[str]]
    words: tuple[str, ...] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def answer(outcome: Outcome) -> str:
    """The result in one sentence."""
    design = outcome.design
    if outcome.shrinkage is not None and outcome.evaluation is None:
        return loss(outcome.shrinkage)
    if not len(design.sensors if outcome.shrinkage is not None else design):
        return "No new sensor was placed. The notes say why."
    one = count(design) == 1
    subject = f"This {unit(design)}" if one else f"These {count(design):,} {unit(design)}s"
    if outcome.shrinkage is not None:
        one, subject = False, f"The {len(design.sites._stations[design.sensors].unique()):,} stations kept"
    elif len(design.existing):
        subject += f", with the {len(design.existing):,} already there,"
    if outcome.evaluation is None:
        score = f"{criterion_label(design.criterion)} to {number(design.value)}"
        return f"{subject} bring{'s' * one} the {score}, as the model reckons it."
    plain = [f"{percent(entry.relative_error)} for {entry.layout} ones" for entry in _plain(outcome)]
    error = percent(outcome.evaluation.relative_error)
    against = f", against {' and '.join(plain)}" if plain else ""
    return f"{subject} rebuild{'s' * one} unseen snapshots of {_rebuilt(outcome)} with an error of {error}{against}."


def _rebuilt(outcome: Outcome) -> str:
    """The fields that the error is of. One that is only measured has no weight."""
    sites = outcome._trial[0].sites
    counted = sites._field_numbers[sites.weights > 0].unique().tolist()
    names = sites._field_names
    return ", ".join(names[number] for number in counted) if len(counted) < len(names) else outcome.model.name


def small_print(outcome: Outcome) -> str:
    """What the answer's figures mean, and how sure they are."""
    design, evaluation, sentences = outcome.design, outcome.evaluation, []
    if evaluation is not None and outcome.test is not None:
        units = "" if outcome.model.sites.fields else f" That is {number(evaluation.rmse, 3)} in the field's units."
        sentences.append(
            f"The error is the root mean square over {len(outcome.test):,} held-out snapshots and "
            f"every site with a value, where 100% is the error of guessing the mean.{units}"
        )
        if evaluation.relative_error >= 1:
            sentences.append("So these sensors do no better than none.")
    if design.bound is not None:
        score = f"Their {criterion_label(design.criterion)} is {number(design.value)}"
        if abs(design.bound - design.value) <= 1e-9 * abs(design.value):
            sentences.append(f"{score}, and it is proven that no design of this size does better.")
        else:
            sentences.append(f"{score}, and it is proven that no design of this size beats {number(design.bound)}.")
    return " ".join(sentences)


def headlines(outcome: Outcome) -> list[tuple[str, str]]:
    """The few figures to set large, each with what it is."""
    design, evaluation = outcome.design, outcome.evaluation
    figures = [
        (f"{count(design):,}", f"{'new ' * bool(len(design.existing))}{unit(design)}{'s' * (count(design) != 1)}")
    ]
    if outcome.shrinkage is not None:
        figures = [
            (f"{len(design.sensors):,}", f"{'gauges' if design.sites.fields else 'stations'} kept"),
            (f"{len(outcome.shrinkage.closed):,}", "closed"),
        ]
    if evaluation is None:
        figures += [(f"{len(design.sites):,}", "sites"), (number(design.value), criterion_label(design.criterion))]
    else:
        figures.append((percent(evaluation.relative_error), "error on unseen snapshots"))
        figures += [(percent(entry.relative_error), f"if {entry.layout}") for entry in _plain(outcome)]
        figures.append((percent(evaluation.coverage), "of values within their 95% intervals"))
    return figures + [(f"{design.cost:,.10g}", "cost")] * bool(design.cost)


def sensor_table(outcome: Outcome) -> Table:
    design = outcome.design
    columns = {"No.": list(map(str, ranks_of(design)))} | places(design, to_numpy(design.indices))
    only_ranked = np.arange(len(design)) < for_the_drift(outcome.model, design)
    columns["Gain"] = _column(np.where(only_ranked, np.nan, to_numpy(design.gains)))
    if outcome.errors is not None:
        columns["Error so far"] = [percent(error) if math.isfinite(error) else "–" for error in outcome.errors.tolist()]
    return Table(columns, ("Station", "Field"))


def places(design: Design, rows: np.ndarray) -> dict[str, list[str]]:
    """The columns that say where some sites are."""
    sites, columns = design.sites, {}
    for heading, labels in ("Station", sites.names), ("Field", sites.fields):
        if labels:
            columns[heading] = [labels[row] for row in rows]
    if {"longitude", "latitude"} <= sites.data.keys():
        degrees = {name.title(): to_numpy(sites.data[name])[rows] for name in ("longitude", "latitude")}
        return columns | {name: _aligned(values, 5) for name, values in degrees.items()}
    points = to_numpy(sites.points)
    # To a hundred-thousandth of the domain, wherever its origin is.
    digits = max(0, 5 - math.ceil(math.log10(np.ptp(points, axis=0).max() or 1)))
    names = "xyz" if points.shape[1] <= 3 else [f"x{axis + 1}" for axis in range(points.shape[1])]
    return columns | {name: _aligned(axis, digits) for name, axis in zip(names, points[rows].T, strict=False)}


def comparison_table(entries: Sequence[Entry]) -> Table:
    columns = {
        "Sensors by": [entry.layout for entry in entries],
        "Covariance": [entry.kernel for entry in entries],
        "Count": [str(len(entry.sensors)) for entry in entries],
        "Error": [percent(entry.relative_error) for entry in entries],
        "Coverage": [percent(entry.coverage) for entry in entries],
        "MI (nats)": _column([entry.information for entry in entries]),
        "Seconds": ["–" if math.isnan(entry.seconds) else f"{entry.seconds:.2f}" for entry in entries],
    }
    return Table(columns, ("Sensors by", "Covariance"))


def loss(shrinkage: "Shrinkage") -> str:
    """What a smaller network gives up."""
    design = shrinkage.design
    kept, closed = (len(design.sites._stations[rows].unique()) for rows in (shrinkage.kept, shrinkage.closed))
    change = f"goes from {number(shrinkage.before)} to {number(shrinkage.after)}"
    return f"With {kept:,} of the {kept + closed:,} stations kept, the {criterion_label(design.criterion)} {change}."


def closure_table(shrinkage: "Shrinkage") -> Table:
    order = np.argsort(-to_numpy(shrinkage.deviations), kind="stable")
    rows = to_numpy(shrinkage.closed)[order]
    columns = places(shrinkage.design, rows)
    columns["Deviation"] = _column(to_numpy(shrinkage.deviations)[order])
    if (inclusion := to_numpy(shrinkage.inclusion)[rows]).any():
        columns["Inclusion"] = [f"{share:.0%}" for share in inclusion]
    return Table(columns, ("Station", "Field"))


def trade_off_table(trade_off: "TradeOff") -> Table:
    columns = {"Cost weight": trade_off.weights, "Gauges": trade_off.counts, "Cost": trade_off.costs}
    columns["Score"] = trade_off.values
    return Table({heading: list(map(number, column.tolist())) for heading, column in columns.items()})


def convergence_table(details: Mapping[str, Any]) -> Table:
    columns = {
        "Quantity": list(details["watched"]),
        "R-hat": [f"{value:.2f}" for value in details["r_hat"].tolist()],
        "Effective draws": [f"{value:,.0f}" for value in details["effective_draws"].tolist()],
    }
    return Table(columns, ("Quantity",))


def figures(details: Mapping[str, Any]) -> dict[str, str]:
    """Those of a fit's or a search's details that are short enough to read."""
    short = {}
    for name, value in details.items():
        value = value.tolist() if hasattr(value, "tolist") else value
        items = value if isinstance(value, list | tuple) else [value]
        if len(items) <= 12 and all(isinstance(item, str | int | float) for item in items):
            short[name] = ", ".join(number(item) if isinstance(item, float) else str(item) for item in items)
    shown = {name: text for name, text in short.items() if text and not name.startswith(_SHOWN_ELSEWHERE)}
    return {name.replace("_", " "): text for name, text in shown.items()}


def moment(time: float, sites: Sites) -> str:
    """A snapshot's time. The readers of tables turn dates into seconds since 1970, and this turns them back."""
    if sites._source and sites._source.mesh is None and are_dates(time):
        return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M UTC" if time % DAY else "%Y-%m-%d")
    return f"time {time:.10g}"


def number(value: float, digits: int = 4) -> str:
    """So many digits, but a large number in full."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return text.replace("-", "−")


def _column(values: Iterable[float]) -> list[str]:
    """Three digits each, trailing zeros included."""
    return [f"{value:#.3g}".replace("-", "−") if 0 < abs(value) < 99.5 else number(value, 3) for value in values]


def _aligned(values: np.ndarray, most: int) -> list[str]:
    """With the same number of decimals each, and no more than they need."""
    digits = next(digits for digits in range(most + 1) if np.allclose(values.round(digits), values.round(most), 0, 0))
    return [f"{value:z.{digits}f}" for value in values]


def _plain(outcome: Outcome) -> list[Entry]:
    return [entry for entry in outcome.rivals if entry.layout in ("random", "evenly spread")]
