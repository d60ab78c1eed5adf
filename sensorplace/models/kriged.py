"""One Gaussian model's field, given each snapshot's own readings."""

from typing import Protocol

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.models.conditional import Conditional
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.kriging import Kriging


class Gaussian(Protocol):
    """What kriging needs of a model."""

    sites: Sites
    covariance: Covariance
    mean: Tensor

    @property
    def drift_basis(self) -> Tensor: ...

    @property
    def drift_ridge(self) -> Tensor: ...

    def sensor_system(self, sensors: Tensor) -> tuple[Tensor, Tensor]: ...


class Kriged(Conditional):
    """mean = μ + c̃ᵀ S̃⁻¹ ỹ, with one kriging system for each pattern of gaps."""

    def __init__(self, model: Gaussian, sensors: Tensor, readings: Tensor) -> None:
        self.model = model
        self.sites = model.sites
        self.width = len(sensors) + model.covariance.width
        self.strip = model.covariance.strip(sensors) if len(sensors) else None
        self._last: tuple[slice, Tensor] | None = None

        noisy, drift = model.sensor_system(sensors)
        self.terms = drift.shape[1]
        ridge = model.drift_ridge if self.terms else 0.0
        anomalies = readings - model.sites.take(model.mean, sensors)
        padded = torch.cat([anomalies.new_zeros(len(readings), self.terms), anomalies], 1)
        patterns, self.pattern = distinct_rows(~padded.isnan())

        self.coefficients = torch.zeros_like(padded)
        self.systems: list[tuple[Tensor, Kriging]] = []
        for number, present in enumerate(patterns):
            working = present[self.terms :]
            steps = self.pattern == number
            kriging = Kriging(noisy[working][:, working], drift[working], ridge)
            solved = kriging.solve(padded[steps][:, present].T).T
            self.coefficients[steps[:, None] & present] = solved.flatten() if kriging.determined else torch.nan
            self.systems.append((present, kriging))
        determined = patterns.new_tensor([kriging.determined for _, kriging in self.systems])
        self.determined = determined[self.pattern]

    def mean(self, span: slice) -> Tensor:
        mean = torch.addmm(self.model.mean[span], self.coefficients, self._cross(span))
        if self.terms:
            mean.masked_fill_(~self.determined[:, None], torch.nan)
        return mean

    def variance(self, span: slice) -> Tensor:
        cross = self._cross(span)
        explained = torch.stack([kriging.explained(cross[present]) for present, kriging in self.systems])
        variance = (self.model.covariance.diagonal()[span] - explained).clamp_min_(0)
        return variance if len(variance) == 1 else variance[self.pattern]

    def squared_errors(self, span: slice, anomalies: Tensor, weights: Tensor) -> Tensor:
        """(m, t) the weighted squared errors over a span, of m estimates each of t snapshots that have no gaps.

        All the estimates lie in the span of the sensors' k rows, so they are compared in k dimensions.
        """
        basis, triangle = torch.linalg.qr((self._cross(span) * weights.sqrt()).T)
        anomalies = anomalies * weights.sqrt()
        within = anomalies @ basis
        beyond = torch.addmm(anomalies, within, basis.T, alpha=-1).square_().sum(1)
        estimates = (self.coefficients.nan_to_num() @ triangle.T).view(-1, *within.shape)
        return estimates.sub_(within).square_().sum(2) + beyond

    def _cross(self, span: slice) -> Tensor:
        """(p + k, b) the drift and the sensors' covariances at a span, kept since its mean and variance share them."""
        if self._last is None or self._last[0] != span:
            cross = self.model.drift_basis[span].T
            if self.strip is not None:
                cross = torch.cat([cross, self.strip(span)])
            self._last = span, cross
        return self._last[1]


def distinct_rows(mask: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows of a boolean matrix, and which of them each row is."""
    if mask.all():
        return mask[:1], mask.new_zeros(len(mask), dtype=torch.long)
    return mask.unique(dim=0, return_inverse=True)
