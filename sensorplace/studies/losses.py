"""Which sensor matters most, and what its loss costs."""

from typing import NamedTuple

import torch
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.estimation.kriging import Network
from sensorplace.estimation.units import error_weights


class Loss(NamedTuple):
    """The sensor whose loss costs most.

    Attributes:
        position, site: its place in `design.sensors`, and among the sites.
        relative_error: kriging's without it; NaN if the others do not determine the drift.
        with_all: kriging's with every sensor.
        is_held_out: whether those were measured, and are not what the model expects.
    """

    position: int
    site: int
    relative_error: float
    with_all: float
    is_held_out: bool


def worst_of(sensors: Tensor, errors: Tensor, with_all: float, *, is_held_out: bool) -> Loss | None:
    """From the (k,) relative errors without each sensor. None if there is no sensor."""
    if not len(sensors):
        return None
    position = int(errors.nan_to_num(torch.inf).argmax())
    return Loss(position, int(sensors[position]), float(errors[position]), with_all, is_held_out)


def expected_worst_loss(network: Network) -> Loss | None:
    """By the model alone, where an error is the root of the share of its variance that is left. Costs O(k²n)."""
    model = network.model
    sensors = network.sensors
    if not len(sensors):
        return None
    weights = error_weights(model)
    parts = []
    for share, member in model.members:
        own = network if member is model else Network(member, sensors)
        parts.append(share * _variances(own, weights))
    sums = model.sites.total(add_up(parts))
    errors = (sums[1:] / sums[0]).sqrt()
    without = errors[1:].masked_fill(_are_needed_for_the_drift(network), torch.nan)
    return worst_of(sensors, without, float(errors[0]), is_held_out=False)


def _variances(network: Network, weights: Tensor) -> Tensor:
    """(2 + k,) the weighted variance with no sensor, with all, and without each.

    Losing sensor j adds Wⱼᵢ² / Pⱼⱼ at site i, for the kriging weights W and the readings' precision P.
    """
    kriging_weights, variance = network.kriging
    before = weights @ network.model.prior_variance
    after = weights @ variance
    added = kriging_weights.square() @ weights / network.precision.diagonal()
    return torch.cat([before[None], after[None], after + added])


def _are_needed_for_the_drift(network: Network) -> Tensor:
    """(k,) whether the other sensors alone leave it undetermined."""
    if not network.model.drift_terms:
        return torch.zeros_like(network.sensors, dtype=torch.bool)
    readings = network.mean.repeat(len(network.sensors), 1).fill_diagonal_(torch.nan)
    return ~network.model.condition(network.sensors, readings).determined
