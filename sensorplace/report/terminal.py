"""A study's result for people: a few sentences."""

from collections.abc import Collection
from pathlib import Path

from sensorplace.core.support.text import counted, figure
from sensorplace.criteria.names import as_measure
from sensorplace.report import terms
from sensorplace.studies.result import Result


def account(result: Result, shown: Collection[str] = ()) -> str:
    """What was found. `shown` are notes that the reader has seen already."""
    if result.comparison is None:
        paragraphs = [[_placed(result), *_tested(result), _scored(result)], _learned(result)]
        paragraphs += [[str(table)] for table in (result.tradeoff, result.shrinkage) if table is not None]
    else:
        held_out = counted(len(result.test or ()), "held-out snapshot")
        paragraphs = [[f"On {held_out}, where guessing the mean has an error of 100%:"], [str(result.comparison)]]
    seen = {result.provenance.redacted(note) for note in shown}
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
    name = result.model.name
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
        count = f"{count} at {counted(len(sites.stations[design.indices].unique()), 'station')}"
        among = counted(len(sites.stations.unique()), "station")
    beside = f", beside {len(design.existing):,} existing," if len(design.existing) else ""
    cost = f", at a cost of {design.cost:,.10g}" if design.cost else ""
    return f"Placed {count} for {name}{beside} among {among}{cost}."


def _tested(result: Result) -> list[str]:
    if result.trial is None:
        return [result.why_untested]
    evaluation = result.trial.evaluation
    snapshots = counted(len(result.trial.test), "held-out snapshot")
    if (fields := terms.rebuilt(result)) != result.model.name:
        snapshots += f" of {fields}"
    rivals = "".join(f", {entry.layout} sensors {entry.relative_error:.3f}" for entry in result.rivals)
    lines = [
        f"They rebuild {snapshots} with a relative error of "
        f"{evaluation.relative_error:.3f} (guessing the mean scores 1{rivals}).",
        f"The 95% intervals cover {evaluation.coverage:.1%} of the held-out values.",
    ]
    if evaluation.relative_error >= 1:
        lines.append("So they do no better than none. A longer record, or other candidates, may help.")
    return lines


def _scored(result: Result) -> str:
    design = result.design
    criterion = as_measure(design.measure or design.criterion)
    unit = f" {criterion.unit}" if criterion.unit else ""
    score = f"By the model, the {criterion.label} is {figure(design.value)}{unit} (search: {design.search})."
    if design.bound is None:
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
