"""The page's sentences and headline figures, as plain text."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from sensorplace.core.sites import Sites
from sensorplace.core.support.text import DAY, are_dates, percent
from sensorplace.report.terms import count, criterion_label, criterion_of, number, rebuilt, unit
from sensorplace.studies.comparison import Entry
from sensorplace.studies.result import Result

if TYPE_CHECKING:
    from sensorplace.studies.shrinking import Shrinkage

_SHOWN_ELSEWHERE = ("variogram_", "watched", "r_hat", "effective_draws")


def answer(result: Result) -> str:
    """The result in one sentence."""
    design = result.design
    if result.shrinkage is not None and result.evaluation is None:
        return loss(result.shrinkage)
    if not len(design.sensors if result.shrinkage is not None else design):
        return "No new sensor was placed. The notes say why."
    one = count(design) == 1
    subject = f"This {unit(design)}" if one else f"These {count(design):,} {unit(design)}s"
    if result.shrinkage is not None:
        one, subject = False, f"The {len(design.sites.stations[design.sensors].unique()):,} stations kept"
    elif len(design.existing):
        subject += f", with the {len(design.existing):,} already there,"
    if result.evaluation is None:
        score = f"{criterion_label(criterion_of(design))} to {number(design.value)}"
        return f"{subject} bring{'s' * one} the {score}, as the model reckons it."
    plain = [f"{percent(entry.relative_error)} for {entry.layout} ones" for entry in _plain(result)]
    error = percent(result.evaluation.relative_error)
    against = f", against {' and '.join(plain)}" if plain else ""
    return f"{subject} rebuild{'s' * one} unseen snapshots of {rebuilt(result)} with an error of {error}{against}."


def small_print(result: Result) -> str:
    """What the answer's figures mean, and how sure they are."""
    design, evaluation, sentences = result.design, result.evaluation, []
    if evaluation is not None and result.test is not None:
        units = "" if result.model.sites.fields else f" That is {number(evaluation.rmse, 3)} in the field's units."
        sentences.append(
            f"The error is the root mean square over {len(result.test):,} held-out snapshots and "
            f"every site with a value, where 100% is the error of guessing the mean.{units}"
        )
        if evaluation.relative_error >= 1:
            sentences.append("So these sensors do no better than none.")
    if design.bound is not None:
        score = f"Their {criterion_label(criterion_of(design))} is {number(design.value)}"
        if abs(design.bound - design.value) <= 1e-9 * abs(design.value):
            sentences.append(f"{score}, and it is proven that no design of this size does better.")
        else:
            sentences.append(f"{score}, and it is proven that no design of this size beats {number(design.bound)}.")
    return " ".join(sentences)


def headlines(result: Result) -> list[tuple[str, str]]:
    """The few figures to set large, each with what it is."""
    design, evaluation = result.design, result.evaluation
    figures = [
        (f"{count(design):,}", f"{'new ' * bool(len(design.existing))}{unit(design)}{'s' * (count(design) != 1)}")
    ]
    if result.shrinkage is not None:
        figures = [
            (f"{len(design.sensors):,}", f"{'gauges' if design.sites.fields else 'stations'} kept"),
            (f"{len(result.shrinkage.closed):,}", "closed"),
        ]
    if evaluation is None:
        figures += [(f"{len(design.sites):,}", "sites"), (number(design.value), criterion_label(criterion_of(design)))]
    else:
        figures.append((percent(evaluation.relative_error), "error on unseen snapshots"))
        figures += [(percent(entry.relative_error), f"if {entry.layout}") for entry in _plain(result)]
        figures.append((percent(evaluation.coverage), "of values within their 95% intervals"))
    return figures + [(f"{design.cost:,.10g}", "cost")] * bool(design.cost)


def loss(shrinkage: "Shrinkage") -> str:
    """What a smaller network gives up."""
    design = shrinkage.design
    kept, closed = (len(design.sites.stations[rows].unique()) for rows in (shrinkage.kept, shrinkage.closed))
    change = f"goes from {number(shrinkage.before)} to {number(shrinkage.after)}"
    return (
        f"With {kept:,} of the {kept + closed:,} stations kept, the {criterion_label(criterion_of(design))} {change}."
    )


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
    if sites.source and sites.source.mesh is None and are_dates(time):
        return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M UTC" if time % DAY else "%Y-%m-%d")
    return f"time {time:.10g}"


def _plain(result: Result) -> list[Entry]:
    return [entry for entry in result.rivals if entry.layout in ("random", "evenly spread")]
