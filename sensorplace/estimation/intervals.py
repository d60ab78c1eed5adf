"""Size the intervals on the folds: for each site, each level, and by how unusual the readings are."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.estimation.rehearsal import Rehearsal
from sensorplace.models.prediction import Z95

# The degrees of freedom of the Student's t whose conditional variance says how the error grows with the readings.
# The folds choose. None is higher, since a test may hold larger events than the training data do.
_FREEDOMS = (4.0, 1.0, 0.25)
_AIM = 0.95


@dataclass(frozen=True, eq=False)
class Surprise:
    """The factor (ν + m²) / (ν + k) on a step's variance, for the readings' Mahalanobis distance m.

    Attributes:
        whitening: (k, k), which gives the training anomalies a mean m² of k.
        freedom: ν.
    """

    whitening: Tensor
    freedom: float

    def __call__(self, anomalies: Tensor, gaps: Tensor | int = 0) -> Tensor:
        """(t,) from (t, k) anomalies with (t,) gaps filled, each of which counts as a usual reading."""
        distance = (anomalies @ self.whitening).square().sum(1) + gaps
        return (self.freedom + distance) / (self.freedom + len(self.whitening))


def learn_surprise(rehearsal: Rehearsal) -> Surprise:
    """The one under which the errors of the folds' snapshots are most likely."""
    whitening = torch.linalg.cholesky(rehearsal.network.precision)
    whitening /= (rehearsal.heard @ whitening).square().mean().sqrt().clamp_min(1e-150)
    errors = rehearsal.misses[-1].square() @ rehearsal.training.panel_shares

    def unlikelihood(surprise: Surprise) -> float:
        factors = surprise(rehearsal.heard)
        return float(factors.log().mean() + (errors / factors).mean().log())

    return min((Surprise(whitening, freedom) for freedom in _FREEDOMS), key=unlikelihood)


def learn_variances(rehearsal: Rehearsal, surprise: Surprise, kriging: Tensor, residual: Tensor) -> Tensor:
    """(levels, n) the variance of each level's error at readings of a usual size.

    Args:
        kriging: (n,) the model's own variance given the sensors.
        residual: (n,) the mean square of what kriging misses in the training snapshots, at readings of a usual size.
    """
    training = rehearsal.training
    sites = training.sites
    # The model knows what a short record has not shown yet, and the record what the model has wrong.
    shape = (kriging + residual) / 2 + 1e-12 * training.model.prior_variance
    at_panel = sites.take(shape, training.panel)
    fields = sites.take(sites.field_numbers, training.panel)
    energy = training.panel_shares * sites.take(training.model.prior_variance, training.panel)
    expected = surprise(rehearsal.heard)[:, None] * at_panel
    factors = shape.new_ones(len(rehearsal.misses), max(len(sites.field_names), 1))
    for level, missed in enumerate(rehearsal.misses):
        needed = missed.square() / (Z95**2 * expected)
        for field in fields.unique().tolist():
            own = fields == field
            factors[level, field] = _quantile(needed[:, own], rehearsal.seen[:, own] * energy[own], _AIM)
    return factors[:, sites.field_numbers] * shape


def _quantile(values: Tensor, weights: Tensor, share: float) -> Tensor:
    """By bisection of the logarithm, to 0.1% between e⁻³⁰ and e³⁰, which is far quicker than a sort."""
    values = values.flatten().float()
    weights = (weights / weights.sum()).flatten().float()
    logarithm = values.new_zeros(())
    for halving in range(1, 16):
        below = (values <= logarithm.exp()).float() @ weights
        logarithm = logarithm + (share - below).sign() * 30 / 2**halving
    return logarithm.exp()
