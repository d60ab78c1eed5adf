"""The page's sections, in their order: what a client needs first, and then what only a modeller does."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from sensorplace.core.support.text import percent
from sensorplace.report import charts, terms
from sensorplace.report.contents import Contents
from sensorplace.report.page import detection, map_sections, question_sections, tables
from sensorplace.report.page.parts import Bars, Section
from sensorplace.report.page.pictures import chart_picture
from sensorplace.studies.comparison import comparison_table

# The width of a chart that has a row to itself, in inches.
_ALONE = 6.0


def sections_of(contents: Contents) -> list[Section]:
    """All that can be shown of a result. What does not apply is left out."""
    makers = (
        _comparison,
        map_sections.sensors,
        question_sections.goals,
        detection.leaks,
        detection.delays,
        map_sections.held_out,
        _sensor_list,
        map_sections.closures,
        question_sections.runs,
        question_sections.failure,
        question_sections.displacement,
        _error_curve,
        _trade_off,
        map_sections.uncertainty,
        map_sections.density,
        _model_score,
        _variogram,
        _convergence,
    )
    return list(filter(None, (make(contents) for make in makers)))


def _comparison(contents: Contents) -> Section | None:
    rivals = contents.result.rivals
    if all(entry.is_plain for entry in rivals):
        return None
    entries = sorted(rivals, key=charts.error_of)
    errors = np.array([charts.error_of(entry) for entry in entries])
    bars = Bars.of(
        "The error that remains, where having no sensors is 100%",
        charts.layout_names(entries),
        charts.bar_lengths(errors),
        [[percent(error)] for error in errors],
        chief=entries.index(rivals[0]),
    )
    text = (
        "Each layout rebuilds the same held-out snapshots, and less error is better. The plain layouts use the "
        f"covariance “{rivals[0].kernel}”. The rest of this page is about the blue bar: the table's first row."
    )
    return Section("Layouts compared", text, bars=bars, table=comparison_table(rivals))


def _sensor_list(contents: Contents) -> Section | None:
    if not len(contents.design):
        return None
    label = terms.criterion_of(contents.design).label
    text = f"Best first. The gain is what each improves the {label} by, given those before it."
    error_curve = None
    if contents.test is not None and not contents.test.goals:
        error_curve = contents.test.error_curve
        text += " The error so far is that of the sensors down to that row, where having none is 100%."
        text += question_sections.simpler_method(contents)
    table = tables.sensor_table(contents.result.model, contents.design, error_curve)
    return Section("The sensors", text, table=table)


def _error_curve(contents: Contents) -> Section | None:
    test = contents.test
    # The curve is of the whole field, which a design for goals does not aim at.
    if test is None or test.goals or not len(contents.design):
        return None
    remark = question_sections.simpler_method(contents)
    final = test.score.relative_error if remark else None

    def draw(ax: Axes) -> None:
        charts.draw_errors(ax, test.error_curve, contents.design, final)
        if contents.result.shrinkage is not None and len(contents.design.existing):
            ax.set_xlabel(f"{terms.noun(contents.design)}s kept, beside {len(contents.design.existing)} compulsory")

    text = "The error with the first sensor, the first two, and so on. Where it levels off, more sensors add little."
    return Section("How many sensors are enough", text + remark, [[chart_picture("", draw, _ALONE)]])


def _trade_off(contents: Contents) -> Section | None:
    trade_off = contents.result.tradeoff
    if trade_off is None:
        return None
    picture = chart_picture("", partial(charts.draw_trade_off, trade_off=trade_off), _ALONE, 3.4)
    text = "The cost weight is what one unit of cost is worth, in the criterion's units. Each gives its own design."
    return Section("Cost against information", text, [[picture]], tables.trade_off_table(trade_off))


def _model_score(contents: Contents) -> Section | None:
    design = contents.design
    if not len(design):
        return None
    label = terms.criterion_label(terms.criterion_of(design))
    title = "The model's own score"
    judge = "By the model"
    if contents.result.detection is not None:
        title = "The score that chose them"
        judge = "On the runs that chose them"
    sentences = [f"{judge}, the sensors bring the {label} to {terms.number(design.value)}."]
    if contents.bound is not None:
        if abs(contents.bound - design.value) <= 1e-9 * abs(design.value):
            sentences.append("On those terms no design of this size does better.")
        elif terms.number(contents.bound) == terms.number(design.value):
            sentences.append("On those terms no design of this size does better, to that many digits.")
        else:
            side = "below" if terms.criterion_of(design).lower_is_better else "above"
            sentences.append(f"On those terms no design of this size gets {side} {terms.number(contents.bound)}.")
    if contents.test is not None:
        sentences.append("That is about the model only: it neither measures nor limits the errors above.")
        return Section(title, " ".join(sentences))
    sentences.append("Where the curve levels off, more sensors add little.")
    picture = chart_picture("", partial(charts.draw_criterion, model=contents.result.model, design=design), _ALONE)
    return Section(title, " ".join(sentences), [[picture]])


def _variogram(contents: Contents) -> Section | None:
    details = contents.result.model.details
    if "variogram_lags" not in details:
        return None
    picture = chart_picture("", partial(charts.draw_variogram, details=details), _ALONE)
    text = "How much the residuals at two sites differ with their distance, and the model that was fitted to that."
    return Section("The variogram", text, [[picture]])


def _convergence(contents: Contents) -> Section | None:
    details = contents.result.model.details
    if not {"watched", "r_hat", "effective_draws"} <= details.keys():
        return None
    text = (
        "The covariance is itself uncertain, and was sampled by Markov chains. Where they agree, R-hat is near 1. "
        "The effective draws are how many independent ones they are worth."
    )
    return Section("How well the sampler converged", text, table=tables.convergence_table(details))
