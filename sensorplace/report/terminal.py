"""A study's result for people: a few sentences."""

import math
from collections.abc import Collection
from pathlib import Path

from sensorplace.core.support.table import Table
from sensorplace.core.support.text import counted, figure, percent
from sensorplace.criteria.names import as_measure
from sensorplace.estimation import Score
from sensorplace.io.store.notes import without_folders_of
from sensorplace.report import terms
from sensorplace.report.summary import sensor_name
from sensorplace.studies.detection import DetectionProof
from sensorplace.studies.result import Result
from sensorplace.studies.trial import Trial


def account(result: Result, shown: Collection[str] = ()) -> str:
    """What was found. `shown` are notes that the reader has seen already."""
    if result.comparison is None:
        paragraphs = [[_placed(result), *_tested(result), _scored(result)], _learned(result)]
        paragraphs += [[str(table)] for table in (result.tradeoff, result.shrinkage) if table is not None]
    else:
        held_out = counted(len(result.test or ()), "held-out snapshot")
        paragraphs = [[f"On {held_out}, where guessing the mean has an error of 100%:"], [str(result.comparison)]]
    seen = without_folders_of(result.provenance.inputs, list(shown))
    notes = [f"  - {note}" for note in result.notes if note.kind != "routine" and note not in seen]
    if notes:
        paragraphs.append(["Notes:", *notes])
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def where_to_look(folder: Path, written: Collection[str]) -> str:
    """What was written, and how to see it."""
    wrote = f"Wrote {folder}/: {', '.join(written)}."
    if "view.py" not in written:
        return wrote
    paraview = f"paraview --script {folder / 'view.py'}"
    if "report.html" in written:
        return f"{wrote}\nOpen {folder / 'report.html'} in a browser, or run: {paraview}"
    return f"{wrote}\nTo see it, run: {paraview}"


def _placed(result: Result) -> str:
    design = result.design
    sites = result.model.sites
    name = terms.in_a_sentence(result.model.name)
    if result.shrinkage is not None:
        kept = counted(len(sites.stations[design.sensors].unique()), "station")
        compulsory = len(sites.stations[design.existing].unique())
        if compulsory:
            return f"Kept {kept} for {name}, {compulsory:,} of them compulsory."
        return f"Kept {kept} for {name}."

    count = counted(len(design), "sensor")
    among = counted(sites.count, "site")
    if len(sites.field_names) > 1 and sites.is_whole:
        if design.probes is not None and len(design):
            count = f"{counted(terms.count(design), 'probe')}, or {count},"
        count = f"{count} at {counted(len(design.sites.stations[design.indices].unique()), 'station')}"
        among = counted(len(sites.stations.unique()), "station")
    beside = f", beside {len(design.existing):,} existing," if len(design.existing) else ""
    cost = f", at a cost of {design.cost:,.10g}" if design.cost else ""
    return f"Placed {count} for {name}{beside} among {among}{cost}."


def _tested(result: Result) -> list[str]:
    trial = result.trial
    if result.detection is not None:
        return _detected(result, result.detection)
    if trial is None:
        return [result.why_untested, *_worst_loss(result)]
    score = trial.score
    snapshots = counted(len(trial.test), "held-out snapshot")
    if (fields := terms.rebuilt(result)) != result.model.name:
        snapshots += f" of {fields}"
    subject = "The rest is about the whole field. The sensors" if trial.goal_scores else "They"
    lines = [f"{subject} rebuild {snapshots} with {_errors_in_words(result, score)}."]
    others = ["guessing the mean 1", f"kriging alone {trial.evaluation.relative_error:.3f}"]
    if trial.last_snapshot_error is not None:
        others.append(f"the last training snapshot {trial.last_snapshot_error:.3f}")
    lines.append(f"To compare: {', '.join(others)}.")
    if result.rivals:
        layouts = ", ".join(f"{entry.layout} {entry.estimator_error:.3f}" for entry in result.rivals)
        lines.append(f"As many other sensors: {layouts}.")
    lines.append(f"The 95% intervals cover {score.coverage:.1%} of the held-out values.")
    if score.relative_error >= 1:
        lines.append("So they do no better than none. A longer record, or other candidates, may help.")
    return [*_goals(trial), *lines, *_closures(result), *_worst_run(trial), *_displaced(result), *_worst_loss(result)]


def _goals(trial: Trial) -> list[str]:
    return [
        f"The goal {name!r} has a held-out error of {figure(score.rmse, 3)}, a relative error of "
        f"{score.relative_error:.3f}, and 95% intervals that cover {score.coverage:.0%}."
        for name, score in trial.goal_scores.items()
    ]


def _worst_run(trial: Trial) -> list[str]:
    errors = trial.run_errors
    if len(errors) < 2:
        return []
    worst = max(errors, key=errors.__getitem__)
    extremes = f"from {figure(min(errors.values()), 3)} to {figure(errors[worst], 3)}"
    units = trial.model.units
    error = "the error"
    if units.standardisation is not None:
        error = "the error of the standardised fields"
    elif units.transform is not None:
        error = "the error after the transform"
    return [f"In the {len(errors):,} held-out runs {error} goes {extremes}, which is that of run {worst}."]


def _displaced(result: Result) -> list[str]:
    moved = result.displaced
    if moved is None:
        return []
    errors = f"{moved.relative_error:.3f}, and {moved.worst:.3f} in the worst mounting tried"
    return [f"With each sensor moved by up to {moved.tolerance:g}, the relative error is typically {errors}."]


def _detected(result: Result, proof: DetectionProof) -> list[str]:
    if result.detection_is_held_out:
        heading = f"In {counted(len(proof.runs), 'held-out run')}:"
    else:
        heading = f"No run was held out, so these figures flatter the design. In the {len(proof.runs):,} that chose it:"
    layouts = proof.layouts.values()
    columns = {"Detectors": list(proof.layouts), "Detected": [percent(layout.share) for layout in layouts]}
    # Steady runs have no time.
    if proof.lengths.any():
        columns["Mean time"] = [figure(layout.mean_time, 3) for layout in layouts]
        columns["When detected"] = [figure(layout.mean_delay, 3) for layout in layouts]
    return [heading, str(Table(columns, words=("Detectors",)))]


def _errors_in_words(result: Result, score: Score) -> str:
    """The error in the field's units, where there is one field, and as a share of its variation."""
    relative = f"a relative error of {score.relative_error:.3f}"
    own = score.in_user_units or score
    if round(own.relative_error, 3) != round(score.relative_error, 3):
        relative += f" after the transform, and {own.relative_error:.3f} in the user's units"
    if len(result.model.sites.field_names) > 1:
        return relative
    return f"a root mean square error of {_in_units(result, own.rmse)}, which is {relative}"


def _in_units(result: Result, amount: float) -> str:
    source = result.model.sites.source
    unit = source.units.get(result.model.name, "") if source else ""
    return f"{figure(amount, 3)} {unit}".rstrip()


def _closures(result: Result) -> list[str]:
    found = result.closure_errors
    if found is None or math.isnan(found.closed.relative_error):
        return []
    amount = "" if math.isnan(found.closed.rmse) else f", or {_in_units(result, found.closed.rmse)}"
    closed = f"At the closed stations alone the relative error is {found.closed.relative_error:.3f}{amount}"
    return [f"{closed}; at the kept ones, {found.kept.relative_error:.3f}."]


def _worst_loss(result: Result) -> list[str]:
    loss = result.worst_loss
    if loss is None or len(result.design.sensors) < 2:
        return []
    name = sensor_name(result.design, loss.position)
    if math.isnan(loss.relative_error):
        return [f"{name} matters most: without it the others do not determine the drift."]
    error = "kriging's error" if loss.is_held_out else "the relative error that the model expects"
    return [f"{name} matters most: without it {error} goes from {loss.with_all:.3f} to {loss.relative_error:.3f}."]


def _scored(result: Result) -> str:
    design = result.design
    criterion = as_measure(design.measure or design.criterion)
    unit = f" {criterion.unit}" if criterion.unit else ""
    basis = "By the model" if result.detection is None else "In the runs that chose them"
    score = f"{basis}, the {criterion.label} is {figure(design.value)}{unit} (search: {design.search})."
    # Only information can be negative, so of a variance or a time such a bound says nothing.
    if design.bound is None or (design.bound < 0 <= design.value and criterion.unit != "nats"):
        return score
    rivals = "No design of this size, at any cost," if design.cost else "No design of this size"
    return f"{score} {rivals} can do better than {figure(design.bound)}{unit}."


def _learned(result: Result) -> list[str]:
    """What an earlier survey taught, if there was one."""
    details = result.model.details
    if "loo_rmse" not in details:
        return []
    lines = []
    variogram = [f"{name} {figure(details[name])}" for name in ("variance", "range", "nugget") if name in details]
    if variogram:
        lines.append(f"The survey's variogram has the {', '.join(variogram)}.")
    drift = zip(["intercept", *details["covariates"]], details["drift_coefficients"].tolist(), strict=True)
    lines.append(f"Its drift: {', '.join(f'{name} {figure(amount)}' for name, amount in drift)}.")
    lines.append(
        f"Kriging each reading from the others misses by {figure(details['loo_rmse'])} (root mean square), which is "
        f"{details['loo_standardised']:.2f} times what the model expects."
    )
    if "selection_steps" in details:
        steps = zip(details["selection_steps"], details["selection_errors"].tolist(), strict=True)
        lines.append("The regressions tried, with their leave-one-out errors:")
        lines += [f"  {figure(error):>9}  {step}" for step, error in steps]
    return lines
