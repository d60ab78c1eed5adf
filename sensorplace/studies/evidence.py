"""From a design to its `Result`: the held-out test, and the plain layouts that it should beat."""

from dataclasses import replace

from sensorplace.core.design import Design
from sensorplace.core.support.text import counted
from sensorplace.estimation import Estimator, fit_quantities
from sensorplace.models.extension import extended
from sensorplace.models.prior import Prior
from sensorplace.notes import Note
from sensorplace.spelling import option
from sensorplace.studies.baselines import QR_SNAPSHOTS
from sensorplace.studies.contest import Contest
from sensorplace.studies.curves import density
from sensorplace.studies.miniature import SAMPLE
from sensorplace.studies.questions import displaced
from sensorplace.studies.result import Result
from sensorplace.studies.settling import settling_notes
from sensorplace.studies.setup import siting
from sensorplace.studies.setup.learning import estimator_options
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.quantities import Quantities
from sensorplace.studies.setup.subject import Subject
from sensorplace.studies.trial import Trial


def with_evidence(options: Options, subject: Subject, design: Design, *remarks: str) -> Result:
    """The result of a design that was chosen for the subject."""
    model = subject.model
    design = replace(design, sites=extended(model.sites, design))
    remarks += (*siting.notes(options, design),)
    if subject.train is not None:
        remarks += (*settling_notes(model, subject.train, subject.test),)
    if model.units.standardisation is not None and subject.quantities is None:
        remarks += ("Each field was standardised and weighted for the placement, its scores and its errors.",)
    result = Result(model=model, design=design, why_untested=subject.why_untested, remarks=remarks)
    if design.inclusion is not None:
        result = replace(result, density=density(design))
    contest = Contest(model, subject.train, subject.test, may_sample=True, **estimator_options(options))
    if _determines_drift(model, design):
        result = replace(result, estimator=_estimator(contest, design, subject.quantities))
    if subject.test is None:
        return result
    if result.estimator is None:
        return replace(result, why_untested="These sensors do not determine the drift, so they rebuild nothing.")

    # Only a sensor with held-out readings can be tested. Without any, a fully gauged network would seem perfect.
    is_unread = design.readings(subject.test).isnan().all(0)
    unread = int(is_unread[len(design.existing) :].sum())
    if unread and unread == len(design):
        why = (
            "The new sites have no held-out readings, so they cannot be tested, and are judged by the model alone. "
            f"To learn from the whole record, give {option('holdout', 0)}."
        )
        return replace(result, why_untested=why)
    if unread:
        remarks += (
            f"The held-out error gives no credit for {counted(unread, 'new sensor')} with no readings to test.",
        )

    if silent := int(is_unread[: len(design.existing)].sum()):
        remarks += (
            f"The held-out error gives no credit for {counted(silent, 'existing sensor')} with no readings to test.",
        )

    recorded = {} if subject.quantities is None else subject.quantities.recorded_later
    trial = Trial(model, design, subject.test, result.estimator, subject.train, recorded)
    result = replace(result, trial=trial, remarks=remarks)
    if options.tolerance is not None and len(design.sensors):
        result = replace(result, displaced=displaced(trial, options.tolerance, options.seed))
    if options.no_report or not len(design):
        return result
    if contest.samples_sites:
        sampled = f"The baselines' errors are estimated at {SAMPLE:,} sites, drawn by how much the field varies there."
        remarks += (Note(sampled, "approximation"),)
    if subject.train is not None and len(subject.train) > QR_SNAPSHOTS:
        thinned = f"The baseline of QR pivots takes its modes from at most {QR_SNAPSHOTS:,} evenly spread snapshots."
        remarks += (Note(thinned, "approximation"),)
    return replace(result, rivals=tuple(contest.plain_layouts(design)), remarks=remarks)


def _estimator(contest: Contest, design: Design, quantities: Quantities | None) -> Estimator:
    estimator = contest.estimator(design)
    if quantities is None:
        return estimator
    return fit_quantities(
        estimator, contest.training, goals=quantities.linear, recorded=quantities.recorded, history=contest.history
    )


def _determines_drift(model: Prior, design: Design) -> bool:
    if not model.drift_terms:
        return True
    readings = model.mean.new_zeros(1, len(design.sensors))
    return bool(extended(model, design).condition(design.sensors, readings).determined.all())
