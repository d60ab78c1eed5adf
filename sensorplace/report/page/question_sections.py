"""The page's sections on an engineer's further questions: what if a sensor fails, and is every run served?"""

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import percent
from sensorplace.report import charts, terms
from sensorplace.report.contents import Contents
from sensorplace.report.page.answer import errors_of
from sensorplace.report.page.parts import Bars, Section

# A chart lists this many of the sensors that matter most, or of the runs that go worst.
_MOST_SENSORS = 5
_MOST_RUNS = 12


def failure(contents: Contents) -> Section | None:
    test = contents.test
    if test is None or len(test.losses) < 2:
        return None
    errors = errors_of(contents)
    names = terms.sensor_labels(contents.design, contents.marks.names[1])
    # Without some sensors the rest do not determine the drift, and nothing can be rebuilt.
    losses = np.nan_to_num(test.losses, nan=np.inf, posinf=np.inf)
    worst = np.argsort(-losses, kind="stable")[:_MOST_SENSORS]
    values = np.r_[test.kriging_error, losses[worst]]
    bars = Bars.of(
        errors.titled("The typical error"),
        ["With all of them", *(f"Without {names[position]}" for position in worst)],
        charts.bar_lengths(values),
        [errors.figures(value) for value in values.tolist()],
        chief=1,
    )
    text = f"{names[worst[0]]} matters most. Without it, "
    if np.isfinite(values[1]):
        text += f"the error goes from {errors.amount(values[0])} to {errors.amount(values[1])}."
    else:
        text += "the field cannot be rebuilt."
    return Section("If a sensor fails", f"{text}{simpler_method(contents)}", bars=bars)


def simpler_method(contents: Contents) -> str:
    """A sentence, after a space, for figures that are kriging's, if those differ from the estimator's."""
    assert contents.test is not None
    if percent(contents.test.kriging_error) == percent(contents.test.score.relative_error):
        return ""
    return " These figures are for kriging, a simpler way to rebuild the field than the one at the top of this page."


def runs(contents: Contents) -> Section | None:
    test = contents.test
    if test is None or test.runs is None:
        return None
    squares = to_numpy(test.own_score.snapshot_rmse) ** 2
    tested = np.isfinite(squares)
    numbers, run = np.unique(test.runs[tested], return_inverse=True)
    rmse = np.sqrt(np.bincount(run, squares[tested]) / np.bincount(run))
    worst = np.argsort(-rmse, kind="stable")[:_MOST_RUNS]
    unit = terms.field_unit(contents.result.model)
    title = "The typical error"
    if len(contents.design.sites.field_names) > 1:
        title += ", with the fields standardised"
    bars = Bars.of(
        title,
        [terms.run_label(number) for number in numbers[worst].tolist()],
        rmse[worst],
        [[terms.amount(value, unit)] for value in rmse[worst].tolist()],
        chief=0,
    )
    text = "The held-out runs, the worst first. They are numbered in the order in which they were given."
    if len(numbers) > _MOST_RUNS:
        text += f" The other {len(numbers) - _MOST_RUNS:,} do better than these."
    return Section("The error in each run", text, bars=bars)
