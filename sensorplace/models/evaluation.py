"""How well sensors rebuild snapshots that the model has not seen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike
from sensorplace.core.support.memory import spans
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError
from sensorplace.models.kriged import Kriged
from sensorplace.models.prediction import Z95
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.units import is_transformed


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """Errors over all test snapshots and sites, by the sites' weights, with NaN skipped.

    Attributes:
        rmse: the root mean square error, in the field's units.
        relative_error: the same, over that of predicting the model's mean.
        coverage: the share of values within their 95% intervals, noise included.
        snapshot_rmse: (t,) each snapshot's own root mean square error.
    """

    rmse: float
    relative_error: float
    coverage: float
    snapshot_rmse: Tensor

    def __repr__(self) -> str:
        return (
            f"Evaluation(rmse={self.rmse:.4g}, relative_error={self.relative_error:.4g}, coverage={self.coverage:.3f})"
        )


@torch.no_grad()
def evaluate(model: Prior, design: Design | ArrayLike, test: Snapshots) -> Evaluation:
    """Rebuild each test snapshot from its values at the sensors, and compare it with the truth. Costs O(tnk).

    Args:
        model: a `Model` or an `Ensemble`.
        design: a `Design`, whose existing sensors count too, or the sensors' indices.
        test: snapshots at the model's sites. A NaN at a sensor is a failed sensor.
    """
    model, sensors, readings = _inputs(model, design, test)
    estimate = model.checked_condition(sensors, readings)
    sums = readings.new_zeros(4, len(test))
    for span, truth, weights in _blocks(model, test, len(test) + estimate.width):
        missed = (estimate.mean(span) - truth).square_()
        covered = missed <= Z95**2 * (estimate.variance(span) + model.noise[span])
        parts = missed, (truth - model.mean[span]).square_(), covered.double(), ~truth.isnan()
        sums += torch.stack([_weigh(part, weights) for part in parts])
    missed, spread, covered, weight = model.sites.total(sums) * estimate.determined
    if not weight.any():
        raise SensorPlaceError("The test snapshots hold no value to compare with.")
    return Evaluation(
        rmse=math.sqrt(missed.sum() / weight.sum()),
        relative_error=math.sqrt(missed.sum() / spread.sum()),
        coverage=float(covered.sum() / weight.sum()),
        snapshot_rmse=(missed / weight).sqrt(),
    )


@torch.no_grad()
def error_curve(model: Prior, design: Design | ArrayLike, test: Snapshots) -> Tensor:
    """(k,) the relative error with the first 1, 2, ..., k of the sensors, beside any existing ones.

    It is NaN while those do not determine the drift. One pass over the test snapshots, in about O(tnk);
    k times that for an ensemble, or where the test has gaps.
    """
    model, sensors, readings = _inputs(model, design, test)
    k = len(design.indices) if isinstance(design, Design) else len(sensors)
    if not k:
        return readings.new_empty(0)
    # Having only the first j sensors is having the others fail.
    ranks = torch.arange(k - len(sensors), k, device=model.device)
    estimate = model.condition(sensors, readings.masked_fill(ranks > ranks[-k:, None, None], torch.nan).flatten(0, 1))
    missed, spread = readings.new_zeros(k, len(test)), readings.new_zeros(len(test))
    for span, truth, weights in _blocks(model, test, (len(test) + estimate.width) // 4):
        anomalies = truth - model.mean[span]
        if isinstance(estimate, Kriged) and not truth.isnan().any():
            missed += estimate.squared_errors(span, anomalies, weights)
        else:
            for part in spans(len(weights), k * len(test), model.device):
                means = estimate.mean(slice(span.start + part.start, span.start + part.stop)).view(k, len(test), -1)
                missed += _weigh(means.sub_(truth[:, part]).square_(), weights[part])
        spread += _weigh(anomalies.square_(), weights)
    total, counted = model.sites.total, estimate.determined.view(k, -1)
    return ((total(missed) * counted).sum(1) / (total(spread) * counted).sum(1)).sqrt()


def _inputs(model: Prior, design: Design | ArrayLike, test: Snapshots) -> tuple[Prior, Tensor, Tensor]:
    model = as_prior(model)
    if not isinstance(test, Snapshots):
        raise SensorPlaceError(f"The test data must be Snapshots, not a {type(test).__name__}.")
    model.sites.require_same(test.sites, "The test data")
    if not is_transformed(test):
        model.units.warn_of_transform("the test snapshots have not been through it")
    model.units.warn_of_standardisation()
    sensors = model.as_sensors(design)
    return model, sensors, test.values_at(sensors.to(test.times.device)).to(model.device)


def _blocks(model: Prior, test: Snapshots, width: int) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """Each span of sites, with its true values and its weights."""
    for span in progress(list(spans(len(model.sites), width, model.device)), "Testing"):
        yield span, test.table[:, span].to(model.mean), test.sites.weights[span].to(model.device)


def _weigh(values: Tensor, weights: Tensor) -> Tensor:
    return values.double().nan_to_num_(posinf=torch.inf) @ weights
