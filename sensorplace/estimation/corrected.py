"""Kriging with what was learned beyond it, for some readings."""

import torch
from torch import Tensor

from sensorplace.estimation.kriging import Network
from sensorplace.estimation.learned import Learned
from sensorplace.models.conditional import Conditional


class Corrected(Conditional):
    """mean = μ + y W + weights · patterns, in the model's space and without bounds. Costs O((k + r) n) a step.

    Args:
        readings: (t, k).
        levels: (t, levels) the share of each of the correction's levels.
        weights: (t, r) those of the patterns.
    """

    def __init__(self, network: Network, learned: Learned, readings: Tensor, levels: Tensor, weights: Tensor) -> None:
        self.network = network
        self.learned = learned
        self.sites = network.model.sites
        # The weights and the patterns are at hand, so a site takes no room beyond its means.
        self.width = 0
        self._weights = weights.to(learned.patterns)
        self._anomalies, _ = network.filled(readings - network.mean)
        self._scales = levels * learned.surprise(self._anomalies, readings.isnan().sum(1))[:, None]

        # The model itself says what a gap adds to the variance, and whether the drift is still determined.
        self._gaps = readings.isnan().any(1)
        self._with_gaps = None
        self.determined = torch.ones_like(self._gaps)
        if self._gaps.any():
            self._with_gaps = network.model.condition(network.sensors, readings[self._gaps])
            self.determined[self._gaps] = self._with_gaps.determined
            self.width = self._with_gaps.width

    def mean(self, span: slice) -> Tensor:
        weights, _ = self.network.kriging
        mean = torch.addmm(self.network.model.mean[span], self._anomalies, weights[:, span])
        if len(self.learned.patterns):
            mean += self._weights @ self.learned.patterns[:, span]
        if self._with_gaps is not None:
            mean.masked_fill_(~self.determined[:, None], torch.nan)
        return mean

    def variance(self, span: slice) -> Tensor:
        variance = self._scales @ self.learned.variances[:, span]
        if self._with_gaps is not None:
            _, complete = self.network.kriging
            added = (self._with_gaps.variance(span) - complete[span]).clamp_min(0)
            variance[self._gaps] += added * self._scales[self._gaps].sum(1, keepdim=True).clamp_min(1)
        return variance
