"""Gather all that the page shows, so that one process can draw it without the others or their snapshots."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.launch import is_first_process
from sensorplace.core.support.text import percent
from sensorplace.errors import SensorPlaceError
from sensorplace.estimation import Score
from sensorplace.models.evaluation import evaluate
from sensorplace.notes import Note
from sensorplace.report import terms
from sensorplace.report.backdrop import Backdrop
from sensorplace.report.goals import GoalSeries, gather_goals, goal_places
from sensorplace.report.maps.cameras import Camera
from sensorplace.report.maps.views import HALF_PAGE_PIXELS, View
from sensorplace.report.marks import Marks
from sensorplace.report.playback import Playback, gather_playback
from sensorplace.report.uncertainty import Uncertainty, gather_uncertainty
from sensorplace.studies.losses import Loss
from sensorplace.studies.result import Result
from sensorplace.studies.trial import Trial


class FieldMaps(NamedTuple):
    """How one field is drawn.

    Attributes:
        name: None for the only field.
        half_page: the first view with fewer pixels, which the panels and the player share.
    """

    name: str | None
    views: list[View]
    half_page: View
    backdrop: Backdrop


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOutTest:
    """What a `Trial` found. The errors but those of the scores are relative, and of the model's own values.

    Attributes:
        score: the estimator's, for the model's own values.
        own_score: the same in the user's units, which differs only after a transform.
        kriging_error, error_curve, losses: kriging's with all the sensors, the first 1 to k, and all but each one.
        existing_error: kriging's with only the sensors that were there before, if there are any.
        run_errors: the root mean square error of each held-out run, by its number.
        runs: (t,) each snapshot's run, where several are held out.
    """

    count: int
    score: Score
    own_score: Score
    kriging_error: float
    error_curve: np.ndarray
    losses: np.ndarray
    existing_error: float | None
    last_snapshot_error: float | None
    runs: np.ndarray | None
    run_errors: dict[int, float]
    playback: Playback
    goals: list[GoalSeries]

    @property
    def is_kriging(self) -> bool:
        """Whether the estimator's error is kriging's, to the digits that the page gives."""
        return percent(self.kriging_error) == percent(self.score.relative_error)


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """What the page is drawn from. Nothing here asks another process for anything.

    Attributes:
        result: for its figures, which have been worked out, and not for anything that has a row for each site.
        design: with all the processes' sites.
        arrays: the (n,) arrays of field.vtu, by name.
        fields: those that are drawn. Only the first process, which holds the mesh, has any.
        rebuilt: the fields that the error is of, in words.
        has_drift: whether the model has one, so that its deviation with no sensor is without limit.
    """

    result: Result
    design: Design
    bound: float | None
    notes: tuple[Note, ...]
    marks: Marks
    arrays: dict[str, np.ndarray]
    uncertainty: Uncertainty | None
    fields: list[FieldMaps]
    test: HeldOutTest | None
    worst_loss: Loss | None
    rebuilt: str
    has_drift: bool


@torch.no_grad()
def gather(result: Result) -> Contents:
    """Every process calls this. It moves a few (n,) arrays, and a bounded number of held-out values."""
    sites = result.model.sites
    design = replace(result.design, sites=result.design.sites.joined())
    marks = replace(Marks.of_result(result), goals=goal_places(result))
    arrays = {name: to_numpy(array) for name, array in result.field_arrays().items()}

    fields = []
    if sites.is_whole or is_first_process():
        # Detectors have no model of the field's variance, and must watch the whole domain.
        activity = arrays["deviation_before"] ** 2 if result.detection is None else None
        for name in terms.drawn_fields(design.sites, marks.rows):
            camera = Camera(design.sites, name, marks.rows, activity)
            views = camera.views()
            half_page = replace(views[0], pixel_count=HALF_PAGE_PIXELS)
            fields.append(FieldMaps(name, views, half_page, Backdrop.of(arrays, camera.rows)))
    test = None
    if result.trial is not None:
        test = _held_out(result.trial, [field.half_page for field in fields])
    return Contents(
        result=result,
        design=design,
        bound=result.design.bound,
        notes=result.notes,
        marks=marks,
        arrays=arrays,
        uncertainty=gather_uncertainty(result, arrays),
        fields=fields,
        test=test,
        worst_loss=result.worst_loss,
        rebuilt=terms.in_a_sentence(terms.rebuilt(result)),
        has_drift=result.model.drift_terms > 0,
    )


def _held_out(trial: Trial, views: list[View]) -> HeldOutTest:
    own_score = trial.score.in_user_units or trial.score
    runs = trial.test.runs
    return HeldOutTest(
        count=len(trial.test),
        score=trial.score,
        own_score=own_score,
        kriging_error=trial.evaluation.relative_error,
        error_curve=to_numpy(trial.error_curve),
        losses=to_numpy(trial.losses),
        existing_error=_existing_error(trial),
        last_snapshot_error=trial.last_snapshot_error,
        runs=None if runs is None or len(runs.unique()) < 2 else to_numpy(runs),
        run_errors=trial.run_errors,
        playback=gather_playback(trial, to_numpy(own_score.snapshot_rmse), views),
        goals=gather_goals(trial),
    )


def _existing_error(trial: Trial) -> float | None:
    if not (len(trial.design.existing) and len(trial.design)):
        return None
    model, test = trial.standardised
    try:
        return evaluate(model, trial.design.existing, test).relative_error
    except SensorPlaceError:
        # On their own they do not determine the drift, and rebuild nothing.
        return None
