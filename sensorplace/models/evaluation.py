"""How well sensors rebuild snapshots that the model has not seen."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike
from sensorplace.errors import SensorPlaceError
from sensorplace.models.held_out import HeldOut, weigh
from sensorplace.models.prediction import Z95
from sensorplace.models.prior import Prior
from sensorplace.models.subsets import Subsets, subset_errors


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

    Example:
        >>> x = np.linspace(0, 1, 30)
        >>> wave = sp.Snapshots(np.sin(6 * x - 0.3 * np.arange(60)[:, None]), x[:, None])
        >>> train, test = wave.split(0.3)
        >>> model = sp.fit(train)
        >>> sp.evaluate(model, sp.place(model, 3), test).relative_error < 0.1
        True
    """
    held_out = HeldOut.of(model, design, test)
    k = len(held_out.sensors)
    batches = [_sums(part) for part in held_out.in_batches(k * k if held_out.readings.isnan().any() else k)]
    determined = torch.cat([determined for _, determined in batches])
    held_out.model.check_determined(determined, k)
    sums = held_out.model.sites.total(torch.cat([sums for sums, _ in batches], 1))
    missed, spread, covered, weight = sums * determined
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
    held_out = HeldOut.of(model, design, test)
    count = len(design) if isinstance(design, Design) else len(held_out.sensors)
    return subset_errors(held_out, Subsets(len(held_out.sensors), count, with_losses=False))


@torch.no_grad()
def curve_and_losses(model: Prior, design: Design, test: Snapshots) -> tuple[Tensor, Tensor]:
    """`error_curve`, and from the same pass the relative error without each of the design's sensors, existing first."""
    held_out = HeldOut.of(model, design, test)
    errors = subset_errors(held_out, Subsets(len(held_out.sensors), len(design), with_losses=True))
    return errors[: len(design)], errors[len(design) :]


@torch.no_grad()
def error_of_guess(model: Prior, guess: Tensor, test: Snapshots) -> float:
    """The relative error of one (n,) guess for every snapshot, with no sensor. Where it is NaN, the mean serves."""
    held_out = HeldOut.of(model, [], test)
    guess = torch.where(guess.isnan(), model.mean, guess)
    sums = guess.new_zeros(2)
    for span, truth, weights in held_out.blocks(len(test)):
        sums += torch.stack([weigh((truth - level[span]).square_(), weights).sum() for level in (guess, model.mean)])
    missed, spread = model.sites.total(sums)
    return math.sqrt(missed / spread)


def _sums(held_out: HeldOut) -> tuple[Tensor, Tensor]:
    """The (4, t) squared error, squared anomaly, covered weight and weight of each step, and whether it counts."""
    model = held_out.model
    conditional = model.condition(held_out.sensors, held_out.readings)
    sums = held_out.readings.new_zeros(4, len(held_out))
    for span, truth, weights in held_out.blocks(len(held_out) + conditional.width):
        missed = (conditional.mean(span) - truth).square_()
        covered = missed <= Z95**2 * (conditional.variance(span) + model.noise[span])
        spread = (truth - model.mean[span]).square_()
        sums += torch.stack([weigh(part, weights) for part in (missed, spread, covered, ~truth.isnan())])
    return sums, conditional.determined
