"""Held-out errors with only some of the sensors: the first few, or all but one."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.models.conditional import Conditional
from sensorplace.models.held_out import HeldOut, weigh
from sensorplace.models.kriged import Kriged


@dataclass(frozen=True)
class Subsets:
    """Of k sensors: each run from the first to one of the last `growing`, and perhaps then each set of all but one."""

    k: int
    growing: int
    with_losses: bool

    def __len__(self) -> int:
        return self.growing + (self.k if self.with_losses else 0)

    def masks(self, device: torch.device) -> Tensor:
        """(m, k) which sensors each subset has."""
        ranks = torch.arange(self.k, device=device)
        masks = [ranks <= ranks[self.k - self.growing :, None]]
        if self.with_losses:
            masks.append(ranks != ranks[:, None])
        return torch.cat(masks)

    def coefficients(self, kriged: Kriged) -> Tensor:
        """(m, t, k) each subset's kriging coefficients, from the factors of the whole set. There must be no drift.

        With W = L⁻¹ and z = Wy, the first j sensors have α = Σ_{i ≤ j} zᵢ Wᵢ. With B = WᵀW, all but sensor i
        have α − αᵢ Bᵢ / Bᵢᵢ.
        """
        parts = []
        for steps, systems, pattern in kriged.systems():
            inverse = systems.inverse_factors()
            rows = inverse[pattern]
            whitened = rows @ kriged.anomalies[steps, :, None]
            found = [(whitened * rows).cumsum(1)[:, self.k - self.growing :]]
            if self.with_losses:
                precision = inverse.mT @ inverse
                shares = (precision / precision.diagonal(dim1=1, dim2=2)[:, :, None])[pattern]
                whole = kriged.coefficients[steps]
                found.append(whole[:, None, :] - whole[:, :, None] * shares)
            parts.append(torch.cat(found, 1))
        return torch.cat(parts).transpose(0, 1)


def subset_errors(held_out: HeldOut, subsets: Subsets) -> Tensor:
    """(m,) the relative error of each subset."""
    sums = held_out.readings.new_zeros(2, len(subsets))
    if not len(subsets):
        return sums[0]
    model = held_out.model
    is_simple = len(model.members) == 1 and not model.drift_terms
    each_step = len(subsets) * subsets.k * (1 if is_simple else subsets.k)
    for part in held_out.in_batches(each_step):
        missed, spread, determined = _simple(part, subsets) if is_simple else _general(part, subsets)
        sums += torch.stack([(missed * determined).sum(1), (spread * determined).sum(1)])
    missed, spread = model.sites.total(sums)
    return (missed / spread).sqrt()


def _simple(held_out: HeldOut, subsets: Subsets) -> tuple[Tensor, Tensor, Tensor]:
    """For one model with no drift: the (m, t) squared errors, the (t,) squared anomalies, and which of them count."""
    model = held_out.model.members[0][1]
    kriged = model.condition(held_out.sensors, held_out.readings)
    coefficients = subsets.coefficients(kriged)
    missed = coefficients.new_zeros(coefficients.shape[:2])
    spread = coefficients.new_zeros(len(held_out))
    # The covariances and the factorisation cost most, and both want wide blocks.
    for span, truth, weights in held_out.blocks((len(held_out) + kriged.width) // 4):
        anomalies = truth - model.mean[span]
        cross = kriged.cross(span)
        if anomalies.isnan().any():
            for block in spans(len(weights), missed.numel(), weights.device):
                missed += weigh((coefficients @ cross[:, block]).sub_(anomalies[:, block]).square_(), weights[block])
        else:
            missed += _in_the_sensors_span(coefficients, cross * weights.sqrt(), anomalies * weights.sqrt())
        spread += weigh(anomalies.square_(), weights)
    return missed, spread, torch.ones_like(missed)


def _in_the_sensors_span(coefficients: Tensor, cross: Tensor, anomalies: Tensor) -> Tensor:
    """(m, t) squared errors. All estimates lie in the span of the sensors' k rows, so they compare in k dimensions."""
    basis, triangle = torch.linalg.qr(cross.T)
    within = anomalies @ basis
    beyond = torch.addmm(anomalies, within, basis.T, alpha=-1).square_().sum(1)
    return (coefficients @ triangle.T).sub_(within).square_().sum(2) + beyond


def _general(held_out: HeldOut, subsets: Subsets) -> tuple[Tensor, Tensor, Tensor]:
    """The same for any model, since having only some sensors is having the others fail."""
    model = held_out.model
    shape = len(subsets), len(held_out)
    readings = held_out.readings.masked_fill(~subsets.masks(model.device)[:, None], torch.nan)
    conditional: Conditional = model.condition(held_out.sensors, readings.flatten(0, 1))
    missed = readings.new_zeros(shape)
    spread = readings.new_zeros(len(held_out))
    for span, truth, weights in held_out.blocks(missed.numel() + conditional.width):
        missed += weigh(conditional.mean(span).view(*shape, -1).sub_(truth).square_(), weights)
        spread += weigh((truth - model.mean[span]).square_(), weights)
    return missed, spread, conditional.determined.view(shape)
