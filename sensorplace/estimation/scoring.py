"""How well an estimator rebuilds snapshots that it has not seen, and whether its intervals hold."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.fields import field_means
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError
from sensorplace.estimation.estimated import Estimated
from sensorplace.estimation.units import error_weights
from sensorplace.models.prior import Prior
from sensorplace.models.reconstruction import interval, restored
from sensorplace.notes import Note

# A 95% interval that covers less than this is too narrow to rely on.
_NARROW = 0.85
# One that is this many times as wide as the errors call for says little.
_WIDE = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """Errors over all test snapshots and sites, by the sites' weights, with NaN skipped.

    Attributes:
        rmse: the root mean square error.
        relative_error: the same, over that of predicting the model's mean.
        coverage: the share of the values that lie between `lower` and `upper`.
        width_ratio: the root mean square of the stated deviation, over the rmse. It is near 1 if they are honest.
        snapshot_rmse: (t,) each snapshot's own root mean square error.
        notes: on intervals that are too narrow or too wide, and on the readings.
        in_user_units: the same after the model's transform is undone, if it has one.
    """

    rmse: float
    relative_error: float
    coverage: float
    width_ratio: float
    snapshot_rmse: Tensor
    notes: tuple[Note, ...] = ()
    in_user_units: "Score | None" = None

    def __repr__(self) -> str:
        return f"Score(rmse={self.rmse:.4g}, relative_error={self.relative_error:.4g}, coverage={self.coverage:.3f})"


def score(model: Prior, estimated: Estimated, test: Snapshots) -> Score:
    """One pass over test snapshots that have been through the model's transform."""
    transform = model.units.transform
    weights = error_weights(model)
    user_weights = weights_in_user_units(model)
    times = estimated.times
    sums = weights.new_zeros(5, len(test))
    user_sums = weights.new_zeros(5, len(test))
    for span in progress(list(estimated.spans()), "Testing"):
        truth = test.table[:, span].to(weights)
        found = estimated.estimate(span)
        user_truth = restored(transform, truth, times, span)
        covered = (found.lower <= user_truth) & (user_truth <= found.upper)
        if transform is None:
            sums += summed(truth, found.mean, found.deviation, model.mean[span], covered, weights[span])
            continue
        deviation = estimated.variance(span).sqrt().expand_as(truth)
        sums += summed(truth, estimated.mean(span), deviation, model.mean[span], covered, weights[span])
        usual = interval(transform, model.mean[span], model.prior_variance[span], times, span, found.suspect).mean
        user_sums += summed(user_truth, found.mean, found.deviation, usual, covered, user_weights[span])

    result = as_score(model.sites.total(sums).where(estimated.determined, 0), "The estimator's")
    result = replace(result, notes=(*result.notes, *estimated.notes))
    if transform is None:
        return result
    in_user_units = as_score(model.sites.total(user_sums).where(estimated.determined, 0), "The estimator's")
    return replace(result, in_user_units=replace(in_user_units, notes=()))


def summed(truth: Tensor, mean: Tensor, deviation: Tensor, usual: Tensor, covered: Tensor, weights: Tensor) -> Tensor:
    """(5, t) sums over b sites: the squared error, anomaly and deviation, the cover, and the weight."""
    parts = [(mean - truth).square_(), (truth - usual).square_(), deviation.square(), covered.double()]
    gaps = truth.isnan()
    if not gaps.any():
        return torch.stack([*(part @ weights for part in parts), weights.sum().expand(len(truth))])
    return torch.stack([part.masked_fill_(gaps, 0) @ weights for part in [*parts, torch.ones_like(truth)]])


def as_score(sums: Tensor, whose: str) -> Score:
    """From what `summed` gives."""
    totals = sums.sum(1)
    missed, spread, stated, covered, weight = totals
    if not weight:
        raise SensorPlaceError("The test snapshots hold no value to compare with.")
    coverage = float(covered / weight)
    width_ratio = math.sqrt(stated / missed)
    notes = []
    if coverage < _NARROW:
        text = f"{whose} 95% intervals cover only {coverage:.0%} of the held-out values, so they are too narrow."
        notes.append(Note(f"{text} The held-out data may be unlike the training data.", "warning"))
    elif width_ratio > _WIDE and math.isfinite(width_ratio):
        text = f"{whose} 95% intervals are {width_ratio:.1f} times as wide as the held-out errors call for."
        notes.append(Note(f"{text} Parts of the training data were harder to rebuild.", "warning"))
    return Score(
        rmse=math.sqrt(missed / weight),
        relative_error=math.sqrt(missed / spread),
        coverage=coverage,
        width_ratio=width_ratio,
        snapshot_rmse=(sums[0] / sums[4]).sqrt(),
        notes=tuple(notes),
    )


def weights_in_user_units(model: Prior) -> Tensor:
    """(n,) a logged field was standardised as a logarithm, so its errors count relative to its typical value."""
    weights = error_weights(model)
    transform = model.units.transform
    if transform is None or model.units.standardisation is None:
        return weights
    typical = field_means(model.sites, model.mean).exp()
    return torch.where(transform.logged.to(weights.device), weights / typical.square(), weights)
