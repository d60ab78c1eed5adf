"""The joint entropy of the readings."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.batched import Batched
from sensorplace.criteria.blocks import Blocks
from sensorplace.criteria.bounds.ceilings import DENSE_POOL, Ceiling, Relaxation, screened
from sensorplace.criteria.bounds.determinant import among_few, among_many, of_factor, worths
from sensorplace.criteria.measure import Measure
from sensorplace.errors import warn
from sensorplace.models.covariance.base import half_logdet
from sensorplace.models.covariance.conditioning import Conditioned
from sensorplace.models.model import Model
from sensorplace.notes import Note

# The entropy of a standard normal variable, in nats.
UNIT_ENTROPY = 0.5 * math.log(2 * math.pi * math.e)
# Up to this many sites, a tracker works on a copy of their features instead of on all the sites.
_SMALL_POOL = 8192


@dataclass(frozen=True)
class Entropy(Measure):
    """H(y_A) = ½ log det(2πe Σ_AA) in nats, for the noisy covariance Σ. It depends on the field's units.

    A site's gain is ½ log(2πe Σ_y|A). A pick costs one row of the covariance and O(nk).
    Source: Löwenstein (2019), section 2.3.1.1.
    """

    name = "entropy"
    label = "entropy"
    unit = "nats"
    submodular = True

    def score(self, model: Model, sensors: Tensor) -> float:
        return float(half_logdet(model.sensor_system(sensors)[0])) + UNIT_ENTROPY * len(sensors)

    def track(self, model: Model, scope: Scope) -> Tracker:
        note_unused_drift(model, scope)
        readings = Conditioned(model.covariance, model.stable_noise, small_pool(model, scope))
        return LogDet([readings], UNIT_ENTROPY)

    def serial_part(self, model: Model) -> None:
        return None

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        if not priced:
            return []
        message = "Entropy depends on the field's units, and here a gauge's entropy is negative or below its cost."
        if not len(gains):
            return [message]
        if gains.min() < 0:
            return [warn(f"{message} Check the cost weight, or rescale the field.")]
        return []

    def relaxation(self, model: Model, pool: Tensor, good: Tensor) -> Relaxation:
        if len(pool) <= DENSE_POOL:
            return among_few(model.sensor_system(pool)[0], pool, UNIT_ENTROPY)

        def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
            height, root, rest = among_many(model, fixed, free, good)
            return of_factor(height + UNIT_ENTROPY * len(fixed), root, rest, UNIT_ENTROPY)

        if not len(good):
            return ceilings
        limits = 0.5 * (model.prior_variance + model.stable_noise).log() + UNIT_ENTROPY
        return screened(ceilings, limits, good, worths(model.sensor_system(good)[0]) + UNIT_ENTROPY)


class LogDet(Batched):
    """Tracks Σ ½ log det S_AA over some matrices S, plus a constant for each sensor."""

    submodular = True

    def __init__(self, parts: list[Conditioned], constant: float = 0.0) -> None:
        self.parts = parts
        self.constant = constant
        self.blocks = [Blocks(part) for part in parts]

    def gains(self, candidates: Tensor) -> Tensor:
        return 0.5 * add_up(part.variance(candidates).log_() for part in self.parts) + self.constant

    def block_gains(self, rows: Tensor) -> Tensor:
        factors = (torch.cat([factor for _, _, factor in blocks(rows)]) for blocks in self.blocks)
        return (add_up(factor.diagonal(dim1=1, dim2=2).log() for factor in factors) + self.constant).sum(1)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        return 0.5 * add_up(part.swap_ratio(leaving, entering).log_() for part in self.parts)

    def losses(self, sensors: Tensor) -> Tensor:
        return self.constant - 0.5 * add_up(part.inverse_rows(sensors)[1].log() for part in self.parts)

    def swap_table(self, sensors: Tensor, entering: Tensor) -> Tensor:
        return 0.5 * add_up(part.swap_ratios(sensors, entering).log_() for part in self.parts)

    def add(self, site: int) -> None:
        for part in self.parts:
            part.add(site)

    def remove(self, site: int) -> None:
        for part in self.parts:
            part.remove(site)


def note_unused_drift(model: Model, scope: Scope) -> None:
    if model.drift is not None:
        text = "This criterion leaves the drift out: it takes the field's trend as known."
        scope.notes.append(Note(text, "approximation"))


def small_pool(model: Model, scope: Scope) -> Tensor | None:
    """The whole pool if it is a small part of the model's sites, so that it pays to ignore the rest."""
    sites = model.sites
    if sites.count_of(scope.pool) > min(_SMALL_POOL, sites.count // 2):
        return None
    return sites.join(scope.pool)
