"""A run's result for people: a few sentences."""

from pathlib import Path

from sensorplace.core.support.text import counted, figure
from sensorplace.notes import as_note
from sensorplace.report import terms
from sensorplace.studies.result import Outcome


def in_words(outcome: Outcome, folder: Path, written: list[str], warned: list[str]) -> str:
    """`warned` are the notes that have been shown already."""
    notes = [f"  - {note}" for note in outcome.all_notes if as_note(note).kind != "routine" and note not in warned]
    report = f"Open {folder / 'report.html'} in a browser, or run" if "report.html" in written else "To see it, run"
    paragraphs = [
        [_placed(outcome), *_tested(outcome), _scored(outcome)],
        _learned(outcome),
        *([str(table)] for table in (outcome.tradeoff, outcome.shrinkage) if table),
        notes and ["Notes:", *notes],
        [f"Wrote {folder}/: {', '.join(written)}.", f"{report}: paraview --script {folder / 'view.py'}"],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _placed(outcome: Outcome) -> str:
    design, name, sites = outcome.design, outcome.model.name, outcome.model.sites
    if outcome.shrinkage:
        kept, fixed = (len(sites.stations[rows].unique()) for rows in (design.sensors, design.existing))
        return f"Kept {counted(kept, 'station')} for {name}{f', {fixed:,} of them compulsory' if fixed else ''}."
    count, among = counted(len(design), "sensor"), counted(sites.count, "site")
    if len(sites.field_names) > 1 and sites.is_whole:
        if design.probes is not None and len(design):
            count = f"{counted(terms.count(design), 'probe')}, or {count},"
        count = f"{count} at {counted(len(sites.stations[design.indices].unique()), 'station')}"
        among = counted(len(sites.stations.unique()), "station")
    beside = f", beside {len(design.existing):,} existing," if len(design.existing) else ""
    cost = f", at a cost of {design.cost:,.10g}" if design.cost else ""
    return f"Placed {count} for {name}{beside} among {among}{cost}."


def _tested(outcome: Outcome) -> list[str]:
    if outcome.test is None or (evaluation := outcome.evaluation) is None:
        return [outcome.why_untested]
    rivals = "".join(f", {entry.layout} sensors {entry.relative_error:.3f}" for entry in outcome.rivals)
    which = "" if (fields := terms.rebuilt(outcome)) == outcome.model.name else f" of {fields}"
    return [
        f"They rebuild {counted(len(outcome.test), 'held-out snapshot')}{which} with a relative error of "
        f"{evaluation.relative_error:.3f} (guessing the mean scores 1{rivals}).",
        f"The 95% intervals cover {evaluation.coverage:.1%} of the held-out values.",
        *["So they do no better than none. A longer record, or other candidates, may help."]
        * (evaluation.relative_error >= 1),
    ]


def _scored(outcome: Outcome) -> str:
    design = outcome.design
    measure, unit = terms.MEASURES.get(design.criterion, (f"{design.criterion} score", ""))
    unit = unit and f" {unit}"
    rivals = "No design of this size, at any cost," if design.cost else "No design of this size"
    proof = "" if design.bound is None else f" {rivals} can do better than {figure(design.bound)}{unit}."
    return f"The {measure} is {figure(design.value)}{unit}, by the search {design.search!r}.{proof}"


def _learned(outcome: Outcome) -> list[str]:
    """What an earlier survey taught, if there was one."""
    details = outcome.model.details
    if "loo_rmse" not in details:
        return []
    found = [f"{name} {figure(details[name])}" for name in ("variance", "range", "nugget") if name in details]
    terms = zip(["intercept", *details["covariates"]], details["drift_coefficients"].tolist(), strict=True)
    lines = [
        *([f"The survey's variogram has the {', '.join(found)}."] if found else []),
        f"Its drift: {', '.join(f'{name} {figure(amount)}' for name, amount in terms)}.",
        f"Kriging each reading from the others misses by {figure(details['loo_rmse'])} (root mean square), which is "
        f"{details['loo_standardised']:.2f} times what the model expects.",
    ]
    if "selection_steps" in details:
        steps = zip(details["selection_steps"], details["selection_errors"].tolist(), strict=True)
        lines += ["The regressions tried, with their leave-one-out errors:"]
        lines += [f"  {figure(error):>9}  {step}" for step, error in steps]
    return lines
