"""Kriging from one set of sensors, worked out once for all the readings to come."""

from functools import cached_property

import torch
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.core.support.memory import spans
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.prior import Prior


class Network:
    """What a model says of k sensors. An anomaly is a reading less the model's mean.

    Attributes:
        mean, noise, fields: (k,) the model's, at the sensors.
    """

    def __init__(self, model: Prior, sensors: Tensor) -> None:
        self.model = model
        self.sensors = sensors
        self.mean = model.sites.take(model.mean, sensors)
        self.noise = model.sites.take(model.noise, sensors)
        self.fields = model.sites.take(model.sites.field_numbers, sensors)

    @cached_property
    def covariance(self) -> Tensor:
        """(k, k) that of the readings. An ensemble counts as one Gaussian, and a drift has a vague prior."""
        parts = []
        for weight, member in self.model.members:
            noisy, drift = member.sensor_system(self.sensors)
            offset = member.sites.take(member.mean, self.sensors) - self.mean
            parts.append(weight * (noisy + offset.outer(offset) + drift @ drift.T / member.drift_ridge))
        return add_up(parts)

    @cached_property
    def precision(self) -> Tensor:
        """(k, k) the inverse of the covariance."""
        return torch.cholesky_inverse(cholesky(self.covariance))

    @cached_property
    def kriging(self) -> tuple[Tensor, Tensor]:
        """The (k, n) weights of the anomalies, and the (n,) variance, with every sensor working.

        Kriging is linear, so a sensor's weights are the answer to an anomaly at that sensor alone.
        """
        size = self.covariance.diagonal().sqrt()
        conditional = self.model.condition(self.sensors, torch.cat([self.mean[None], self.mean + size.diag()]))
        weights = self.mean.new_empty(len(self.sensors), len(self.model.sites))
        variance = torch.empty_like(self.model.mean)
        for span in conditional.spans():
            means = conditional.mean(span)
            weights[:, span] = (means[1:] - means[0]) / size[:, None]
            variance[span] = conditional.variance(span)[0]
        return weights, variance

    def filled(self, anomalies: Tensor) -> tuple[Tensor, Tensor]:
        """(t, k) anomalies with each gap kriged from the other sensors, and the variance of each: 0 where it was read.

        With P the precision and M the missing sensors, they are −P_MM⁻¹ P_MO y_O, of covariance P_MM⁻¹.
        """
        missing = anomalies.isnan()
        filled = anomalies.nan_to_num()
        variance = torch.zeros_like(filled)
        steps = missing.any(1).nonzero()[:, 0]
        for span in spans(len(steps), len(self.sensors) ** 2, filled.device):
            rows = steps[span]
            # Each step's missing sensors come first, padded with working ones to the same number.
            gaps, order = missing[rows].double().topk(int(missing[rows].sum(1).max()))
            among = self.precision[order[:, :, None], order[:, None]] * gaps[:, :, None] * gaps[:, None]
            inverse = torch.linalg.inv(among + torch.diag_embed(1 - gaps))
            pull = (filled[rows] @ self.precision).gather(1, order) * gaps
            filled[rows] = filled[rows].scatter_add(1, order, -(inverse @ pull[..., None])[..., 0])
            variance[rows] = variance[rows].scatter(1, order, inverse.diagonal(dim1=1, dim2=2) * gaps)
        return filled, variance
