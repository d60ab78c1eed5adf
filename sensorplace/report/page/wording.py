"""The page's sentences and headline figures, as plain text."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from sensorplace.core.sites import Sites
from sensorplace.core.support.text import DAY, are_dates
from sensorplace.report.terms import count, criterion_label, number, percent, rebuilt, unit
from sensorplace.studies.comparison import Entry
from sensorplace.studies.result import Outcome

if TYPE_CHECKING:
    from sensorplace.network import Shrinkage

_SHOWN_ELSEWHERE = ("variogram_", "watched", "r_hat", "effective_draws")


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
        one, subject = False, f"The {len(design.sites.stations[design.sensors].unique()):,} stations kept"
    elif len(design.existing):
        subject += f", with the {len(design.existing):,} already there,"
    if outcome.evaluation is None:
        score = f"{criterion_label(design.criterion)} to {number(design.value)}"
        return f"{subject} bring{'s' * one} the {score}, as the model reckons it."
    plain = [f"{percent(entry.relative_error)} for {entry.layout} ones" for entry in _plain(outcome)]
    error = percent(outcome.evaluation.relative_error)
    against = f", against {' and '.join(plain)}" if plain else ""
    return f"{subject} rebuild{'s' * one} unseen snapshots of {rebuilt(outcome)} with an error of {error}{against}."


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


def loss(shrinkage: "Shrinkage") -> str:
    """What a smaller network gives up."""
    design = shrinkage.design
    kept, closed = (len(design.sites.stations[rows].unique()) for rows in (shrinkage.kept, shrinkage.closed))
    change = f"goes from {number(shrinkage.before)} to {number(shrinkage.after)}"
    return f"With {kept:,} of the {kept + closed:,} stations kept, the {criterion_label(design.criterion)} {change}."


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


def _plain(outcome: Outcome) -> list[Entry]:
    return [entry for entry in outcome.rivals if entry.layout in ("random", "evenly spread")]
