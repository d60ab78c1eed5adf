"""One Gaussian model's field, given each snapshot's own readings."""

from collections.abc import Iterator
from typing import Protocol

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.memory import spans
from sensorplace.models.conditional import Conditional
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.gappy import GappySystems, distinct_rows

# The systems of snapshots with gaps are kept up to this many entries, 130 MB. Beyond that they are made again.
KEPT_ENTRIES = 2**24


class Gaussian(Protocol):
    """What kriging needs of a model."""

    sites: Sites
    covariance: Covariance
    mean: Tensor

    @property
    def drift_basis(self) -> Tensor: ...

    def sensor_system(self, sensors: Tensor) -> tuple[Tensor, Tensor]: ...


class Kriged(Conditional):
    """mean = μ + fᵀβ + cᵀα, for a site's drift f and its covariances c with the sensors.

    Attributes:
        anomalies: (t, k) the readings less the mean, and 0 in the gaps.
        coefficients: (t, p + k) β and α.
    """

    def __init__(self, model: Gaussian, sensors: Tensor, readings: Tensor) -> None:
        self.model = model
        self.sites = model.sites
        self.width = len(sensors) + model.covariance.width
        self._strip = model.covariance.kept_strip(sensors) if len(sensors) else None
        self._last: tuple[slice, Tensor] | None = None
        self._noisy, self._drift = model.sensor_system(sensors)
        self.terms = self._drift.shape[1]
        self._working = ~readings.isnan()
        self.anomalies = (readings - model.sites.take(model.mean, sensors)).nan_to_num_()

        self._kept: list[tuple[slice, GappySystems, Tensor]] | None = None
        if self._working.all() or readings.numel() * len(sensors) <= KEPT_ENTRIES:
            self._kept = list(self.systems())
        self.coefficients = readings.new_empty(len(readings), self.terms + len(sensors))
        self.determined = self._working.new_empty(len(readings))
        for steps, systems, pattern in self.systems():
            self.coefficients[steps] = systems.coefficients(self.anomalies[steps], pattern)
            self.determined[steps] = systems.determined[pattern]

    def mean(self, span: slice) -> Tensor:
        mean = torch.addmm(self.model.mean[span], self.coefficients, self.cross(span))
        if self.terms:
            mean.masked_fill_(~self.determined[:, None], torch.nan)
        return mean

    def variance(self, span: slice) -> Tensor:
        drift, cross = self.cross(span).tensor_split([self.terms])
        parts = []
        for _, systems, pattern in self.systems():
            blocks = spans(cross.shape[1], systems.working.numel(), cross.device)
            explained = torch.cat([systems.explained(drift[:, block], cross[:, block]) for block in blocks], 1)
            is_shared = len(explained) == 1 and len(pattern) == len(self.determined)
            parts.append(explained if is_shared else explained[pattern])
        return (self.model.covariance.diagonal()[span] - torch.cat(parts)).clamp_min_(0)

    def systems(self) -> Iterator[tuple[slice, GappySystems, Tensor]]:
        """For each batch of steps: the systems of its patterns of gaps, and which of them each step has."""
        if self._kept is not None:
            yield from self._kept
            return
        steps, k = self._working.shape
        batches = [slice(0, steps)] if self._working.all() else spans(steps, k * k, self._working.device)
        for batch in batches:
            patterns, pattern = distinct_rows(self._working[batch])
            yield batch, GappySystems(self._noisy, self._drift, patterns), pattern

    def cross(self, span: slice) -> Tensor:
        """(p + k, b) the drift and the sensors' covariances at a span, kept since its mean and variance share them."""
        if self._last is None or self._last[0] != span:
            cross = self.model.drift_basis[span].T
            if self._strip is not None:
                cross = torch.cat([cross, self._strip(span)])
            self._last = span, cross
        return self._last[1]
