"""The top of the page: the error in the field's own units, and what the sensors buy, in plain words."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import counted, percent
from sensorplace.report import charts, terms
from sensorplace.report.contents import Contents, HeldOutTest
from sensorplace.report.page.detection import detection_answer
from sensorplace.report.page.parts import Answer, Bars

if TYPE_CHECKING:
    from sensorplace.studies.shrinking import Shrinkage

# The baselines, for a reader who has not met them. Any other goes by its own name.
_PLAIN_NAMES = {
    "random": "As many, placed at random",
    "evenly spread": "As many, spread evenly",
    "spread where it varies": "As many, spread where the field varies",
    "QR pivots": "As many, by QR pivots (a usual method)",
}
_LAST_STATE = "No sensors, and the last known state"
# Relative errors this near to each other are a tie, for any practical purpose.
_TIE = 0.01
# Another layout is as good as the design if its error is within this factor of it.
_AS_GOOD = 1.02
_COVERED = "of true values lay in their stated 95% range"


class Errors(NamedTuple):
    """Writes a relative error in the field's units, given what 100% is; or as a share, if that is None.

    Attributes:
        of: what the error is of, if that is not the field itself.
    """

    whole: float | None
    unit: str = ""
    of: str = ""

    def amount(self, relative: float) -> str:
        if self.whole is None:
            return percent(relative)
        return terms.amount(relative * self.whole, self.unit)

    def figures(self, relative: float) -> list[str]:
        """For a row of bars: in the field's units, and as a share."""
        if self.whole is None:
            return [percent(relative)]
        return [self.amount(relative), percent(relative)]

    def titled(self, title: str) -> str:
        return f"{title}, in {self.of}" if self.of else title


def answer_of(contents: Contents) -> Answer:
    result = contents.result
    design = contents.design
    if not len(design if result.shrinkage is None else design.sensors):
        return Answer(sentence="No new sensor was placed. The notes say why.", headlines=_counts(contents))
    if result.detection is not None:
        return detection_answer(contents, result.detection)
    if contents.test is None:
        return _untested(contents)
    if contents.test.goals:
        return _for_goals(contents, contents.test)
    return _tested(contents, contents.test)


def errors_of(contents: Contents) -> Errors:
    """For the figures that are of the model's own values. After a logarithm, those are not in the user's units."""
    assert contents.test is not None
    transform = contents.result.model.units.transform
    if transform is not None and transform.logged.any():
        return Errors(None, of="the logarithm")
    return _in_units(contents, contents.test.score.rmse, contents.test.score.relative_error)


def _in_units(contents: Contents, rmse: float, relative: float) -> Errors:
    """Several fields have no unit in common, so their errors are shares."""
    if len(contents.design.sites.field_names) > 1 or not 0 < relative < math.inf:
        return Errors(None)
    return Errors(rmse / relative, terms.field_unit(contents.result.model))


def loss(shrinkage: "Shrinkage") -> str:
    """What a smaller network gives up."""
    stations = shrinkage.design.sites.stations
    kept = len(stations[shrinkage.kept].unique())
    closed = len(stations[shrinkage.closed].unique())
    label = terms.criterion_label(terms.criterion_of(shrinkage.design))
    change = f"goes from {terms.number(shrinkage.before)} to {terms.number(shrinkage.after)}"
    return f"With {kept:,} of the {kept + closed:,} stations kept, the model's {label} {change}."


def _tested(contents: Contents, test: HeldOutTest) -> Answer:
    result = contents.result
    what = contents.rebuilt
    rmse = test.own_score.rmse
    relative = test.own_score.relative_error
    closed = None if result.closure_errors is None else result.closure_errors.closed
    if closed is not None and math.isfinite(closed.relative_error):
        # The stations that stay read their own values, and would flatter the figure.
        what += " at the closed ones"
        rmse = closed.rmse
        relative = closed.relative_error
    errors = _in_units(contents, rmse, relative)
    sentences = [_what_they_buy(relative, errors)]
    if closed is not None and errors_of(contents).of:
        # Its relative error is of the logarithm, and its rmse is not, so the two give no error of guessing.
        sentences = [f"In the logarithm, that is {percent(relative)} of the error with no stations."]
    rivals = _rivals(contents, test)
    sentences += _beyond_the_existing(contents, test)
    sentences += _doubts(test.score.relative_error, rivals)

    headlines = [*_counts(contents), (errors.amount(relative), "typical error")]
    if relative < 1:
        headlines.append((terms.share(1 - relative), "less error than with no sensors"))
    headlines.append((terms.share(test.score.coverage), _COVERED))
    is_comparison = not all(entry.is_plain for entry in result.rivals)
    return Answer(
        sentence=f"{_subject(contents, 'rebuild')} {what} with a typical error of {errors.amount(relative)}.",
        meaning=" ".join(sentences),
        headlines=headlines + _cost(contents),
        bars=None if is_comparison else _bars(contents, test.score.relative_error, rivals),
        small_print=_small_print(contents, test.count, errors),
    )


def _for_goals(contents: Contents, test: HeldOutTest) -> Answer:
    """The sensors were chosen for the goals, so those lead, and the whole field follows."""
    names = [terms.goal_in_words(goal.name, contents.result.model.name) for goal in test.goals]
    scores = [goal.score for goal in test.goals]
    errors = [terms.number(score.rmse, 3) for score in scores]
    relative = np.array([score.relative_error for score in scores])
    headlines = _counts(contents)
    if len(scores) == 1:
        sentence = f"{_subject(contents, 'estimate')} {names[0]} with a typical error of {errors[0]}."
        whole = scores[0].rmse / relative[0] if 0 < relative[0] < math.inf else None
        meaning = _what_they_buy(relative[0], Errors(whole), "its usual value")
        headlines.append((errors[0], "typical error"))
        headlines.append((terms.share(scores[0].coverage), _COVERED))
        bars = None
    else:
        helped = int((relative < 1).sum())
        sentence = f"{_subject(contents, 'beat')} a guess for only {helped} of the {len(scores)} goals."
        if helped == len(scores):
            least = terms.share(1 - relative.max())
            sentence = f"{_subject(contents, 'remove')} {least} or more of the error in each of {len(scores)} goals."
        headlines += [(error, f"typical error of {name}") for error, name in zip(errors[:3], names, strict=False)]
        meaning = "With no sensors, one can only guess each goal's usual value. The error of that counts as 100%."
        figures = [[error, percent(share)] for error, share in zip(errors, relative.tolist(), strict=True)]
        bars = Bars.of(
            "Each goal's typical error, in its own units",
            [*names, "Any of them, with no sensors"],
            charts.bar_lengths(np.append(relative, 1)),
            [*figures, ["", percent(1)]],
            chief=int(relative.argmax()),
        )
    field = _in_units(contents, test.own_score.rmse, test.own_score.relative_error)
    small_print = (
        f"Measured on {counted(test.count, 'snapshot')} that played no part in choosing the sensors. The typical error "
        f"is the root mean square. The sensors were not chosen for the whole of {contents.rebuilt}, which they rebuild "
        f"with an error of {field.amount(test.own_score.relative_error)}"
    )
    small_print += "." if field.whole is None else f", where a guess misses by {field.amount(1)}."
    headlines += _cost(contents)
    return Answer(sentence=sentence, meaning=meaning, headlines=headlines, bars=bars, small_print=small_print)


def _what_they_buy(relative: float, errors: Errors, usual: str = "the usual value at each place") -> str:
    guess = f"With no sensors, one can only guess {usual}"
    if errors.whole is None:
        guess += ", and the error of that guess counts as 100%."
    else:
        guess += f", which misses by {errors.amount(1)}."
    if relative < 1:
        return f"{guess} The sensors remove {terms.share(1 - relative)} of that error."
    return f"{guess} So these sensors do no better than none."


def _beyond_the_existing(contents: Contents, test: HeldOutTest) -> list[str]:
    """A sentence on what the new sensors add, lest they take the credit for those that were there."""
    if test.existing_error is None or contents.result.shrinkage is not None:
        return []
    errors = errors_of(contents)
    before = errors.amount(test.existing_error)
    after = errors.amount(test.kriging_error)
    sentence = errors.titled(f"The existing ones alone miss by {before}, and the new bring that to {after}")
    if not test.is_kriging:
        sentence += " (both by kriging, a simpler way to rebuild the field)"
    return [f"{sentence}."]


def _doubts(relative: float, rivals: dict[str, float]) -> list[str]:
    """A sentence, if a simpler choice takes the credit from the design."""
    last_state = rivals.get(_LAST_STATE, math.inf)
    if relative < 1 and last_state < min(relative + _TIE, 1):
        how = "better" if last_state < relative - _TIE else "about as well"
        return [f"But the field changed so little that its last known state, with no sensors, does {how}."]
    best = min(rivals, key=rivals.__getitem__, default=None)
    if best is None:
        return []
    if rivals[best] < min(relative, 1) - _TIE:
        return [f"In this test a simpler choice did better: “{best}”."]
    if rivals[best] < min(_AS_GOOD * relative, 1):
        return [f"In this test a simpler choice did about as well: “{best}”."]
    return []


def _rivals(contents: Contents, test: HeldOutTest) -> dict[str, float]:
    """The relative error of each simpler choice, by its name."""
    plain = [entry for entry in contents.result.rivals if entry.is_plain]
    rivals = {_PLAIN_NAMES.get(entry.layout, entry.layout): charts.error_of(entry) for entry in plain}
    if test.existing_error is not None:
        name = f"Only the {len(contents.design.existing):,} {contents.marks.names[1]}"
        rivals[name if test.is_kriging else f"{name}, by kriging"] = test.existing_error
    if test.last_snapshot_error is not None:
        rivals[_LAST_STATE] = test.last_snapshot_error
    return {name: error for name, error in rivals.items() if math.isfinite(error)}


def _bars(contents: Contents, relative: float, rivals: dict[str, float]) -> Bars:
    errors = errors_of(contents)
    rivals = rivals | {"No sensors, and the usual value": 1.0}
    names = sorted(rivals, key=rivals.__getitem__)
    values = np.array([relative, *(rivals[name] for name in names)])
    title = "The typical error" if contents.result.shrinkage is None else "The typical error over all the stations"
    ours = _sensors(contents)[0]
    if contents.result.shrinkage is None:
        ours = terms.beside_existing(ours, contents.design).removesuffix(",")
    return Bars.of(
        f"{errors.titled(title)}, beside simpler choices",
        [ours, *names],
        charts.bar_lengths(values),
        [errors.figures(value) for value in values.tolist()],
        chief=0,
    )


def _small_print(contents: Contents, count: int, errors: Errors) -> str:
    sentences = [
        f"Measured on {counted(count, 'snapshot')} that played no part in choosing the sensors.",
        "The typical error is the root mean square over times and places. It is larger where the field varies most.",
    ]
    if len(contents.design.sites.field_names) > 1:
        sentences.append("Each field counts by its own variation, whatever its units.")
    elif not errors.unit:
        sentences.append(f"Errors are in the units of {contents.rebuilt}.")
    return " ".join(sentences)


def _untested(contents: Contents) -> Answer:
    design = contents.design
    label = terms.criterion_label(terms.criterion_of(design))
    value = terms.number(design.value)
    headlines = [*_counts(contents), (f"{len(design.sites):,}", "sites")]
    expected = expected_error(contents, contents.arrays["deviation_after"])
    if contents.result.shrinkage is not None:
        sentence = loss(contents.result.shrinkage)
    elif expected is None:
        sentence = f"{_subject(contents, 'bring')} the model's {label} to {value}."
    else:
        field = terms.in_a_sentence(terms.field_label(contents.result.model))
        sentence = f"{_subject(contents, 'leave')} an expected error of {expected} in {field}."
    headlines.append((value, label) if expected is None else (expected, "expected error"))
    return Answer(
        sentence=sentence,
        meaning="That is the model's own reckoning, and has not been tested against held-out data.",
        headlines=headlines + _cost(contents),
    )


def expected_error(contents: Contents, deviation: np.ndarray) -> str | None:
    """The root mean square of an (n,) deviation, if there is one field and that has a limit."""
    sites = contents.design.sites
    if len(sites.field_names) > 1 or not np.isfinite(deviation).all():
        return None
    weights = to_numpy(sites.weights)[: len(deviation)]
    return terms.number(math.sqrt(np.average(deviation**2, weights=weights)), 3)


def _sensors(contents: Contents) -> tuple[str, int]:
    """What to call the design at the start of a sentence, and how many that is."""
    design = contents.design
    if contents.result.shrinkage is not None:
        count = len(design.sites.stations[design.sensors].unique())
        return f"The {counted(count, 'station')} kept", count
    count = terms.count(design)
    if count == 1:
        return f"This {terms.noun(design)}", count
    return f"These {counted(count, terms.noun(design))}", count


def _subject(contents: Contents, verb: str) -> str:
    """The new sensors and any existing ones, with a verb that agrees with them."""
    subject, count = _sensors(contents)
    if contents.result.shrinkage is None:
        subject = terms.beside_existing(subject, contents.design)
    return f"{subject} {verb}s" if count == 1 else f"{subject} {verb}"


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
