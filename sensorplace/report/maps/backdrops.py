"""What the maps of a result show, chosen alike for the page and for single plots."""

import numpy as np
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.models.prior import Prior
from sensorplace.report.maps.cameras import Atlas
from sensorplace.report.maps.draw import Marks
from sensorplace.studies.result import Result


def atlas_of(model: Prior, marks: Marks, field: str | None, crop: bool = True) -> Atlas:
    """The views of one of a model's fields, cropped to where it varies."""
    model.sites.require_whole("Drawing a field")
    return Atlas(model.sites, field, marks.rows, to_numpy(model.prior_variance.clamp_min(0)) if crop else None)


def backdrop(result: Result, rows: np.ndarray) -> tuple[Tensor, str]:
    """What to draw beneath the sensors at these sites, and its name: the mean, unless that is the same everywhere."""
    if varies(to_numpy(result.model.mean)[rows]):
        return result.model.mean, "mean"
    if not len(result.design.sensors) or not result.deviation_after.isfinite().any():
        return result.deviation_before, "standard deviation"
    return result.deviation_after, "remaining standard deviation"


def varies(values: np.ndarray) -> bool:
    """Whether the values differ by more than round-off."""
    return bool(np.ptp(values) > 1e-9 * np.abs(values).max())


def typical_snapshot(result: Result) -> tuple[float, np.ndarray, np.ndarray]:
    """The held-out snapshot of median error: its time, its (n,) true values, and those rebuilt from the sensors."""
    assert result.test is not None and result.evaluation is not None
    errors, model, sensors = result.evaluation.snapshot_rmse, result.model, result.design.sensors
    chosen = errors.new_zeros(len(errors)).bool()
    chosen[errors.nanmedian(0).indices] = True
    step = result.test.select_steps(chosen.to(result.test.times.device))
    truth = step.values.to(model.mean)
    rebuilt = to_numpy(model.condition(sensors, truth[:, sensors]).means()[0])
    return float(step.times[0]), to_numpy(truth[0]), rebuilt
