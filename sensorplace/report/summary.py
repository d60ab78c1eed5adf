"""A run's result for programs: summary.json."""

import math
from typing import Any

import numpy as np
from torch import Tensor

from sensorplace import __version__
from sensorplace.studies.result import Result


def summarise(result: Result) -> dict[str, Any]:
    """Every key is always there. What does not apply, or is infinite, is null."""
    design = result.design
    evaluation = result.evaluation
    sites = result.model.sites
    summary = {
        "version": __version__,
        "command": result.provenance.command,
        "field": result.model.name,
        "sites": sites.count,
        "criterion": design.criterion,
        "search": design.search,
        "indices": design.indices,
        "ids": sites.take(sites.ids, design.indices),
        "points": design.points,
        "gains": design.gains,
        "existing": design.existing,
        "value": design.value,
        "bound": design.bound,
        "cost": design.cost,
        "test_snapshots": 0 if result.test is None else len(result.test),
        **{name: getattr(evaluation, name, None) for name in ("rmse", "relative_error", "coverage")},
        "error_curve": None if result.trial is None else result.trial.error_curve,
        "baselines": {entry.layout: entry.relative_error for entry in result.rivals},
        "model_details": result.model.details,
        "search_details": dict(design.details),
        "notes": [str(note) for note in result.notes],
    }
    return _plain(summary)


def _plain(value: Any) -> Any:
    if isinstance(value, Tensor | np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
