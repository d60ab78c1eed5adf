"""Rebuild the field from the sensors' readings."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_indices, as_tensor
from sensorplace.core.support.memory import require, spans
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.models.covariance.kriging import Kriging

if TYPE_CHECKING:
    from sensorplace.models.model import Model

# A normal variable lies within this many deviations of its mean 95% of the time.
Z95 = 1.959963984540054


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The noise-free field given the readings.

    Attributes:
        mean: (t, n).
        variance: (n,), with every sensor working.
    """

    mean: Tensor
    variance: Tensor

    def __repr__(self) -> str:
        return f"Prediction({len(self.mean):,} snapshots at {len(self.variance):,} sites)"


class Estimator(Protocol):
    """The field given t snapshots' readings, to be worked out for one span of sites at a time."""

    # (t,) whether each snapshot's working sensors determine the drift. Where not, its mean is NaN.
    determined: Tensor
    # The numbers that one site's answer takes, beyond its t means.
    width: int

    def mean(self, span: slice) -> Tensor:
        """(t, b)."""

    def variance(self, span: slice) -> Tensor:
        """(t, b) given each snapshot's working sensors, or (1, b) if that is the same for all."""


class Prior(ABC):
    """What a `Model` and an `Ensemble` have in common."""

    sites: Sites
    mean: Tensor
    noise: Tensor
    name: str
    notes: tuple[str, ...]
    details: dict[str, Any]
    # False if the model was given no coordinates, so that distances mean nothing.
    _has_places: bool

    @property
    def device(self) -> torch.device:
        """Where the model's tensors are."""
        return self.sites.points.device

    def predict(self, indices: ArrayLike | Design, readings: ArrayLike) -> Prediction:
        """The Gaussian conditional of the field, given (t, k) readings at k sites or at a design's sensors.

        A NaN reading is left out of its snapshot.
        """
        sensors = self._sensors(indices)
        readings = self._readings(readings, sensors)
        require(8 * len(readings) * len(self.sites), self.device, "The prediction", "Pass fewer snapshots at a time.")
        estimate = self._checked_estimate(sensors, readings)
        # With gaps, the variance for a full set of sensors needs an estimate of its own.
        complete = self._estimate(sensors, self._filled(readings, sensors)) if readings.isnan().any() else estimate
        mean, variance = readings.new_empty(len(readings), len(self.sites)), readings.new_empty(len(self.sites))
        for span in self._spans(estimate):
            mean[:, span], variance[span] = estimate.mean(span), complete.variance(span).mean(0)
        return Prediction(mean, variance)

    @abstractmethod
    def to(self, device: torch.device | str) -> "Prior":
        """The same on another device."""

    @property
    @abstractmethod
    def _members(self) -> "list[tuple[float, Model]]":
        """The Gaussian models that this is a mixture of, with their weights."""

    @property
    @abstractmethod
    def _variance(self) -> Tensor:
        """(n,) the prior variance of the noise-free field, without the drift's."""

    @abstractmethod
    def _estimate(self, sensors: Tensor, readings: Tensor) -> Estimator: ...

    def _sensors(self, indices: ArrayLike | Design, name: str = "indices") -> Tensor:
        """Site numbers, the same in every process, from a mask, indices or a design."""
        if isinstance(indices, Design):
            self.sites._require_same(indices.sites, "The design")
            return indices.sensors.to(self.device)
        shard, given = self.sites._shard, as_tensor(indices, name)
        if given.dtype == torch.bool:
            return shard.join(self.sites._own(given, name))
        return as_indices(given, shard.count, name, self.device)

    def _spans(self, estimate: Estimator) -> Iterator[slice]:
        return spans(len(self.sites), len(estimate.determined) + estimate.width, self.device)

    def _readings(self, readings: ArrayLike, sensors: Tensor) -> Tensor:
        values = torch.atleast_2d(as_tensor(readings, "readings", self.device)).double()
        if values.ndim != 2 or values.shape[1] != len(sensors) or not len(values):
            raise SensorPlaceError(f"readings must have the shape (t, {len(sensors)}), not {tuple(values.shape)}.")
        if values.isinf().any():
            raise SensorPlaceError("readings holds an infinity. Use NaN for a failed sensor.")
        return values

    def _filled(self, readings: Tensor, sensors: Tensor) -> Tensor:
        return torch.where(readings.isnan(), self.sites._shard.take(self.mean, sensors), readings)

    def _checked_estimate(self, sensors: Tensor, readings: Tensor) -> Estimator:
        """The estimate, refused if no snapshot determines the drift, and with a warning if some do not."""
        estimate = self._estimate(sensors, readings)
        if not estimate.determined.any():
            raise SensorPlaceError(
                f"The readings of {len(sensors)} sensors do not determine the drift's "
                f"{self._members[0][1]._basis.shape[1]} terms. Use more sensors, at sites whose covariates differ."
            )
        if lost := int((~estimate.determined).sum()):
            warn(f"In {lost} snapshots too few sensors work to determine the drift, so their estimate is NaN.")
        return estimate


def as_prior(model: Any) -> Prior:
    """The model itself, if it is one."""
    if not isinstance(model, Prior):
        raise SensorPlaceError(
            f"Expected a Model or an Ensemble, not a {type(model).__name__}. Learn one from snapshots "
            "with fit, or wrap a kernel, a matrix or a GP in Model."
        )
    return model


class Estimate:
    """One model's `Estimator`: mean = μ + c̃ᵀ S̃⁻¹ ỹ, with one kriging system for each pattern of gaps."""

    def __init__(self, model: "Model", sensors: Tensor, readings: Tensor) -> None:
        self.model, self.strip = model, model.covariance.strip(sensors) if len(sensors) else None
        self.width = len(sensors) + model.covariance.width
        noisy, drift = model._system(sensors)
        terms, anomalies = drift.shape[1], readings - model.sites._shard.take(model.mean, sensors)
        padded = torch.cat([anomalies.new_zeros(len(readings), terms), anomalies], 1)
        patterns, self.pattern = distinct_rows(~padded.isnan())
        self.coefficients = torch.zeros_like(padded)
        self.systems: list[tuple[Tensor, Kriging]] = []
        for number, present in enumerate(patterns):
            working, steps = present[terms:], self.pattern == number
            kriging = Kriging(noisy[working][:, working], drift[working], model._ridge if terms else 0.0)
            solved = kriging.solve(padded[steps][:, present].T).T
            self.coefficients[steps[:, None] & present] = solved.flatten() if kriging.determined else torch.nan
            self.systems.append((present, kriging))
        self.determined = patterns.new_tensor([kriging.determined for _, kriging in self.systems])[self.pattern]
        self._last: tuple[slice, Tensor] | None = None

    def mean(self, span: slice) -> Tensor:
        mean = torch.addmm(self.model.mean[span], self.coefficients, self._cross(span))
        return mean if self.model.drift is None else mean.masked_fill_(~self.determined[:, None], torch.nan)

    def variance(self, span: slice) -> Tensor:
        cross = self._cross(span)
        explained = torch.stack([kriging.explained(cross[present]) for present, kriging in self.systems])
        variance = (self.model._variance[span] - explained).clamp_min_(0)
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
        if self._last is None or self._last[0] != span:
            drift = self.model._basis[span].T
            self._last = span, drift if self.strip is None else torch.cat([drift, self.strip(span)])
        return self._last[1]


def distinct_rows(mask: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows of a boolean matrix, and which of them each row is."""
    if mask.all():
        return mask[:1], mask.new_zeros(len(mask), dtype=torch.long)
    return mask.unique(dim=0, return_inverse=True)
