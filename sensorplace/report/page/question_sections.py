"""The page's sections on an engineer's further questions: goals, a failed sensor, a loose mounting, each run."""

from functools import partial

import numpy as np

from sensorplace.core.support.text import percent
from sensorplace.report import charts, terms
from sensorplace.report.contents import Contents
from sensorplace.report.page.answer import errors_of
from sensorplace.report.page.parts import Bars, Section
from sensorplace.report.page.pictures import FULL, chart_picture

# A chart lists this many of the sensors that matter most, or of the runs that go worst.
_MOST_SENSORS = 5
_MOST_RUNS = 12


def goals(contents: Contents) -> Section | None:
    test = contents.test
    if test is None or not test.goals:
        return None
    groups = []
    for goal in test.goals:
        score = goal.score
        name = terms.goal_in_words(goal.name, contents.result.model.name)
        title = (
            f"For {name}: a typical error of {terms.number(score.rmse, 3)}, and "
            f"{terms.share(score.coverage)} of the true values within the band"
        )
        are_dates = terms.has_dates(goal.times, contents.design.sites)
        groups.append([chart_picture(title, partial(charts.draw_goal, goal=goal, are_dates=are_dates), FULL, 2.5)])
    text = "Each goal as the sensors tell it, beside its true value, in snapshots that the model never saw."
    shown = len(test.goals[0].times)
    if shown < test.count:
        text += f" The charts show the first {shown:,} of the {test.count:,}, and the figures are of them all."
    return Section("The goals", text, groups)


def displacement(contents: Contents) -> Section | None:
    displaced = contents.result.displaced
    if displaced is None or contents.test is None:
        return None
    errors = errors_of(contents)
    values = np.array([contents.test.score.relative_error, displaced.relative_error, displaced.worst])
    bars = Bars.of(
        errors.titled("The typical error over the whole field"),
        ["Mounted exactly", "A typical mounting", "The worst mounting tried"],
        charts.bar_lengths(values),
        [errors.figures(value) for value in values.tolist()],
        chief=1,
    )
    text = (
        f"With each sensor moved at random by up to {terms.number(displaced.tolerance)}, and nobody aware of it, "
        f"the error goes from {errors.amount(values[0])} to {errors.amount(values[1])}."
    )
    return Section("If the sensors are not mounted exactly", text, bars=bars)


def failure(contents: Contents) -> Section | None:
    test = contents.test
    if len(contents.design.sensors) < 2:
        return None
    if test is None:
        return _expected_failure(contents)
    errors = errors_of(contents)
    names = terms.sensor_labels(contents.design, contents.marks.names[1])
    # Without some sensors the rest do not determine the drift, and nothing can be rebuilt.
    losses = np.nan_to_num(test.losses, nan=np.inf, posinf=np.inf)
    worst = np.argsort(-losses, kind="stable")[:_MOST_SENSORS]
    values = np.r_[test.kriging_error, losses[worst]]
    bars = Bars.of(
        errors.titled("The typical error over the whole field"),
        ["With all of them", *(f"Without {names[position]}" for position in worst)],
        charts.bar_lengths(values),
        [errors.figures(value) for value in values.tolist()],
        chief=1,
    )
    text = f"For the whole field, {names[worst[0]]} matters most. Without it, "
    if np.isfinite(values[1]):
        text += f"the error goes from {errors.amount(values[0])} to {errors.amount(values[1])}."
    else:
        text += "the field cannot be rebuilt."
    return Section("If a sensor fails", f"{text}{simpler_method(contents)}", bars=bars)


def _expected_failure(contents: Contents) -> Section | None:
    loss = contents.worst_loss
    if loss is None:
        return None
    name = terms.sensor_labels(contents.design, contents.marks.names[1])[loss.position]
    outcome = "the field cannot be rebuilt"
    if np.isfinite(loss.relative_error):
        outcome = f"the model expects the error to go from {percent(loss.with_all)} to {percent(loss.relative_error)}"
    return Section("If a sensor fails", f"For the whole field, {name} matters most. Without it, {outcome}.")


def simpler_method(contents: Contents) -> str:
    """A sentence, after a space, for figures that are kriging's, if those differ from the estimator's."""
    assert contents.test is not None
    if contents.test.is_kriging:
        return ""
    return " These figures are for kriging, a simpler way to rebuild the field than the one at the top of this page."


def runs(contents: Contents) -> Section | None:
    test = contents.test
    if test is None or test.runs is None:
        return None
    numbers = np.array(list(test.run_errors))
    rmse = np.array(list(test.run_errors.values()))
    worst = np.argsort(-rmse, kind="stable")[:_MOST_RUNS]
    errors = errors_of(contents)
    title = errors.titled("The typical error")
    if len(contents.design.sites.field_names) > 1:
        title += ", with the fields standardised"
    bars = Bars.of(
        title,
        [terms.run_label(number) for number in numbers[worst].tolist()],
        rmse[worst],
        [[terms.amount(value, errors.unit)] for value in rmse[worst].tolist()],
        chief=0,
    )
    text = "The held-out runs, the worst first. Pooled files are numbered from 0, in the order given."
    if len(numbers) > _MOST_RUNS:
        text += f" The other {len(numbers) - _MOST_RUNS:,} do better than these."
    return Section("The error in each run", text, bars=bars)
