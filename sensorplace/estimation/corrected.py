"""Kriging with what was learned beyond it, for some readings."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.estimation.kriging import Network
from sensorplace.estimation.learned import Learned
from sensorplace.estimation.timeline import Readings
from sensorplace.models.conditional import Conditional


@dataclass(frozen=True, eq=False)
class Inferred:
    """What the GPs make of each of t steps' readings, and of their past.

    Attributes:
        anomalies: (t, k) with the gaps filled.
        doubt: (t,) the share of the variance of kriging's guesses at the gaps that is left in these.
        levels: (t, levels) the share of each of the correction's levels.
        weights: (t, r) those of its patterns.
    """

    anomalies: Tensor
    doubt: Tensor
    levels: Tensor
    weights: Tensor

    @classmethod
    def of(cls, network: Network, learned: Learned, known: Readings, pace: float, count: int) -> "Inferred":
        """For the last `count` of the known readings."""
        kriged, kriged_variance = network.filled(known.values - network.mean)
        anomalies = kriged
        variance = kriged_variance
        if learned.stand_ins is not None:
            anomalies, variance = learned.stand_ins.refilled(kriged, kriged_variance)
        levels, weights = learned.correction.apply(anomalies, variance, known.clock(pace), count)

        # A stand-in is trusted as far as the GPs are, so that level 0 stays plain kriging.
        new = slice(-count, None)
        trust = 1 - levels[:, 0]
        left = (variance[new].sum(1) / kriged_variance[new].sum(1)).nan_to_num(1)
        return cls(kriged[new].lerp(anomalies[new], trust[:, None]), 1 - trust * (1 - left), levels, weights)

    def __getitem__(self, steps: slice | Tensor) -> "Inferred":
        return Inferred(self.anomalies[steps], self.doubt[steps], self.levels[steps], self.weights[steps])


class Corrected(Conditional):
    """mean = μ + y W + weights · patterns, in the model's space and without bounds. Costs O((k + r) n) a step.

    Args:
        readings: (t, k).
    """

    def __init__(self, network: Network, learned: Learned, readings: Tensor, inferred: Inferred) -> None:
        self.network = network
        self.learned = learned
        self.sites = network.model.sites
        # The weights and the patterns are at hand, so a site takes no room beyond its means.
        self.width = 0
        self._weights = inferred.weights.to(learned.patterns)
        self._anomalies = inferred.anomalies
        self._scales = inferred.levels * learned.surprise(self._anomalies, readings.isnan().sum(1))[:, None]

        # The model itself says what a gap adds to the variance, and whether the drift is still determined.
        self._gaps = readings.isnan().any(1)
        self._gap_scales = self._scales[self._gaps].sum(1).clamp_min(1) * inferred.doubt[self._gaps]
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
            variance[self._gaps] += added * self._gap_scales[:, None]
        return variance
