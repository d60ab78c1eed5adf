"""The top of the page: the error in the field's own units, and what the sensors buy, in plain words."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import counted, percent
from sensorplace.report import charts, terms
from sensorplace.report.contents import Contents
from sensorplace.report.page.parts import Bars
from sensorplace.studies.comparison import Entry

if TYPE_CHECKING:
    from sensorplace.studies.shrinking import Shrinkage

# The baselines, for a reader who has not met them. Any other goes by its own name.
_PLAIN_NAMES = {
    "random": "As many, at random",
    "evenly spread": "As many, evenly spread",
    "QR pivots": "As many, by QR pivots (a common method)",
}


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The result in one sentence, what it means, and a few figures to set large, each with what it is."""

    sentence: str
    meaning: str = ""
    headlines: list[tuple[str, str]]
    bars: Bars | None = None
    small_print: str = ""


class Errors(NamedTuple):
    """Writes a relative error in the field's units, given what 100% is; or as a share, if that is None."""

    whole: float | None
    unit: str

    def amount(self, relative: float) -> str:
        if self.whole is None:
            return percent(relative)
        return f"{terms.number(relative * self.whole, 3)} {self.unit}".strip()

    def figures(self, relative: float) -> list[str]:
        """For a row of bars: in the field's units, and as a share."""
        if self.whole is None:
            return [percent(relative)]
        return [self.amount(relative), percent(relative)]


def answer_of(contents: Contents) -> Answer:
    result = contents.result
    design = contents.design
    if not len(design if result.shrinkage is None else design.sensors):
        return Answer(sentence="No new sensor was placed. The notes say why.", headlines=_counts(contents))
    if result.evaluation is None:
        return _untested(contents)
    return _tested(contents)


def errors_of(contents: Contents) -> Errors:
    """Several fields have no unit in common, so their errors are shares."""
    score = contents.result.evaluation
    assert score is not None
    if len(contents.design.sites.field_names) > 1 or not 0 < score.relative_error < math.inf:
        return Errors(None, "")
    return Errors(score.rmse / score.relative_error, terms.field_unit(contents.result.model))


def loss(shrinkage: "Shrinkage") -> str:
    """What a smaller network gives up."""
    stations = shrinkage.design.sites.stations
    kept = len(stations[shrinkage.kept].unique())
    closed = len(stations[shrinkage.closed].unique())
    label = terms.criterion_label(terms.criterion_of(shrinkage.design))
    change = f"goes from {terms.number(shrinkage.before)} to {terms.number(shrinkage.after)}"
    return f"With {kept:,} of the {kept + closed:,} stations kept, the model's {label} {change}."


def _tested(contents: Contents) -> Answer:
    result = contents.result
    score = result.evaluation
    assert score is not None
    errors = errors_of(contents)
    error = errors.amount(score.relative_error)
    rivals = [entry for entry in result.rivals if entry.is_plain]

    headlines = [*_counts(contents), (error, "typical error")]
    if score.relative_error < 1:
        headlines.append((_share(1 - score.relative_error), "less error than with no sensors"))
    headlines.append((_share(score.coverage), "of true values lay in their stated 95% range"))
    is_comparison = len(rivals) < len(result.rivals)
    return Answer(
        sentence=f"{_subject(contents, 'rebuild')} {contents.rebuilt} with a typical error of {error}.",
        meaning=_meaning(score.relative_error, errors, rivals),
        headlines=headlines + _cost(contents),
        bars=None if is_comparison else _bars(contents, score.relative_error, errors, rivals),
        small_print=_small_print(contents, errors),
    )


def _meaning(relative: float, errors: Errors, rivals: list[Entry]) -> str:
    sentences = ["With no sensors, one can only guess the usual value at each place"]
    if errors.whole is None:
        sentences[0] += ", and the error of that guess counts as 100%."
    else:
        sentences[0] += f", which misses by {errors.amount(1)}."
    if relative < 1:
        sentences.append(f"The sensors remove {_share(1 - relative)} of that error.")
    else:
        sentences.append("So these sensors do no better than none.")
    best = min(rivals, key=lambda entry: entry.relative_error, default=None)
    if best is not None and best.relative_error < min(relative, 1):
        sentences.append(
            f"In this test a simpler choice did better: “{best.layout}”, with {errors.amount(best.relative_error)}."
        )
    return " ".join(sentences)


def _bars(contents: Contents, relative: float, errors: Errors, rivals: list[Entry]) -> Bars:
    rivals = sorted(rivals, key=lambda entry: entry.relative_error)
    names = [
        _subject(contents, "").partition(", with")[0].strip(),
        *(_PLAIN_NAMES.get(entry.layout, entry.layout[:1].upper() + entry.layout[1:]) for entry in rivals),
        "No sensors: the usual value",
    ]
    values = np.array([relative, *(entry.relative_error for entry in rivals), 1])
    figures = [errors.figures(value) for value in values.tolist()]
    return Bars.of("The typical error, beside simpler choices", names, charts.bar_lengths(values), figures, chief=0)


def _small_print(contents: Contents, errors: Errors) -> str:
    snapshots = counted(len(contents.result.test or ()), "snapshot")
    text = (
        f"Measured on {snapshots} that played no part in choosing the sensors. The typical error is the root mean "
        "square over those and the whole region. Where the field varies most, errors are larger."
    )
    if errors.whole is None:
        return f"{text} Each field counts by its own variation, whatever its units."
    if not errors.unit:
        return f"{text} Errors are in the units of {contents.rebuilt}."
    return text


def _untested(contents: Contents) -> Answer:
    design = contents.design
    label = terms.criterion_label(terms.criterion_of(design))
    value = terms.number(design.value)
    headlines = [*_counts(contents), (f"{len(design.sites):,}", "sites")]
    expected = _expected_error(contents)
    if contents.result.shrinkage is not None:
        sentence = loss(contents.result.shrinkage)
    elif expected is None:
        sentence = f"{_subject(contents, 'bring')} the model's {label} to {value}."
    else:
        field = terms.field_label(contents.result.model)
        sentence = f"{_subject(contents, 'leave')} an expected error of {expected} in {field}."
    headlines.append((value, label) if expected is None else (expected, "expected error"))
    return Answer(
        sentence=sentence,
        meaning="That is the model's own reckoning, and has not been tested against held-out data.",
        headlines=headlines + _cost(contents),
    )


def _expected_error(contents: Contents) -> str | None:
    """The root mean square of the deviation that remains, if there is one field and that has a limit."""
    deviation = contents.arrays["deviation_after"]
    sites = contents.design.sites
    if len(sites.field_names) > 1 or not np.isfinite(deviation).all():
        return None
    weights = to_numpy(sites.weights)[: len(deviation)]
    return terms.number(math.sqrt(np.average(deviation**2, weights=weights)), 3)


def _subject(contents: Contents, verb: str) -> str:
    """The sensors as the start of a sentence, with a verb that agrees with them."""
    design = contents.design
    count = terms.count(design)
    subject = f"This {terms.noun(design)}" if count == 1 else f"These {count:,} {terms.noun(design)}s"
    if contents.result.shrinkage is not None:
        count = len(design.sites.stations[design.sensors].unique())
        subject = f"The {counted(count, 'station')} kept"
    elif len(design.existing):
        subject += f", with the {len(design.existing):,} already there,"
    return f"{subject} {verb}s" if verb and count == 1 else f"{subject} {verb}"


def _counts(contents: Contents) -> list[tuple[str, str]]:
    design = contents.design
    shrinkage = contents.result.shrinkage
    if shrinkage is not None:
        kept = "gauges kept" if design.sites.fields else "stations kept"
        return [(f"{len(design.sensors):,}", kept), (f"{len(shrinkage.closed):,}", "closed")]
    figure, noun = counted(terms.count(design), terms.noun(design)).split()
    return [(figure, f"new {noun}" if len(design.existing) else noun)]


def _cost(contents: Contents) -> list[tuple[str, str]]:
    cost = contents.design.cost
    return [(f"{cost:,.10g}", "cost")] if cost else []


def _share(share: float) -> str:
    """In whole percents, unless that would make a share near 0 or 1 read as none or all."""
    if 0.01 <= share <= 0.99 or share in (0, 1):
        return f"{share:.0%}"
    return f"{min(max(share, 0.001), 0.999):.1%}"
