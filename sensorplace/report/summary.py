"""A run's result for programs: summary.json."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from torch import Tensor

from sensorplace import __version__
from sensorplace.core.design import Design
from sensorplace.estimation import Score
from sensorplace.io.tables.labels import sensor_names
from sensorplace.models.evaluation import Evaluation
from sensorplace.studies.result import Result


def summarise(result: Result) -> dict[str, Any]:
    """Every key is always there. What does not apply, or is infinite, is null."""
    design = result.design
    trial = result.trial
    sites = result.model.sites
    summary = {
        "version": __version__,
        "command": result.provenance.command,
        "field": result.model.name,
        "sites": sites.count,
        "criterion": design.criterion,
        "search": design.search,
        "indices": design.indices,
        "ids": design.sites.take(design.sites.ids, design.indices),
        "points": design.points,
        "gains": design.gains,
        "existing": design.existing,
        "value": design.value,
        "bound": design.bound,
        "cost": design.cost,
        "test_snapshots": 0 if result.test is None else len(result.test),
        **_scores(result.evaluation),
        "error_curve": None if trial is None else trial.error_curve,
        "baselines": _baselines(result, {entry.layout: entry.relative_error for entry in result.rivals}),
        "estimator": _estimator(result),
        "worst_loss": _worst_loss(result),
        "goals": {} if trial is None else {name: _scores(score) for name, score in trial.goal_scores.items()},
        "runs": {} if trial is None else {str(run): {"rmse": rmse} for run, rmse in trial.run_errors.items()},
        "displaced": result.displaced and result.displaced._asdict(),
        "detection": result.detection and {"held_out": result.detection_is_held_out, **result.detection.summary},
        "closures": _closures(result),
        "units": dict(sites.source.units) if sites.source else {},
        "model_details": result.model.details,
        "search_details": dict(design.details),
        "notes": [str(note) for note in result.notes],
    }
    return _plain(summary)


def sensor_name(design: Design, position: int) -> str:
    """What sensors.csv and a table of readings call one of `design.sensors`."""
    sites = design.sites.joined() if design.sites.names else design.sites
    return sensor_names(sites, design.sensors.tolist())[position]


def _baselines(result: Result, layouts: dict[str, float]) -> dict[str, float]:
    frozen = None if result.trial is None else result.trial.last_snapshot_error
    return layouts if frozen is None else layouts | {"last snapshot": frozen}


def _estimator(result: Result) -> dict[str, Any] | None:
    if result.estimator is None:
        return None
    score = None if result.trial is None else result.trial.score
    own_units = None if score is None else score.in_user_units
    return {
        **_scores(score),
        "in_user_units": own_units and _scores(own_units),
        "baselines": _baselines(result, {entry.layout: entry.estimator_error for entry in result.rivals}),
        **result.estimator.summary,
    }


def _scores(score: Score | Evaluation | None) -> dict[str, float | None]:
    return {name: getattr(score, name, None) for name in ("rmse", "relative_error", "coverage")}


def _worst_loss(result: Result) -> dict[str, Any] | None:
    loss = result.worst_loss
    if loss is None:
        return None
    name = sensor_name(result.design, loss.position)
    return {"sensor": loss.site, "name": name, "relative_error": loss.relative_error, "held_out": loss.is_held_out}


def _closures(result: Result) -> dict[str, Any] | None:
    errors = result.closure_errors
    return None if errors is None else {"closed": asdict(errors.closed), "kept": asdict(errors.kept)}


def _plain(value: Any) -> Any:
    if isinstance(value, Tensor | np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
