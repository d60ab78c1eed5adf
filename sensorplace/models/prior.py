"""What a `Model` and an `Ensemble` have in common: all that placement, kriging and the outputs ask of either."""

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_indices, as_tensor
from sensorplace.core.support.memory import require
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.models.conditional import Conditional
from sensorplace.models.posterior import Posterior, posterior_of
from sensorplace.models.prediction import Prediction
from sensorplace.models.units import Units

if TYPE_CHECKING:
    from gpytorch.kernels import Kernel

    from sensorplace.models.model import Model


class Prior(ABC):
    """A distribution for the field at the sites, before any reading."""

    sites: Sites
    mean: Tensor
    noise: Tensor
    name: str
    notes: tuple[str, ...]
    details: dict[str, Any]
    units: Units = Units()
    # False if the model was given no coordinates, so that distances mean nothing.
    has_places: bool

    @property
    def device(self) -> torch.device:
        """Where the model's tensors are."""
        return self.sites.points.device

    @property
    def kernel(self) -> "Kernel | None":
        """None, for a prior that has no one kernel."""
        return None

    def predict(self, indices: ArrayLike | Design, readings: ArrayLike) -> Prediction:
        """The Gaussian conditional of the field, given (t, k) readings at k sites or at a design's sensors.

        A NaN reading is left out of its snapshot. Readings and results are those that the model was fitted to:
        after a transform, the transformed ones.
        """
        n = len(self.sites)
        if isinstance(indices, Design) and len(indices.sites) > n:
            # A refined design has rows of its own, for its sensors between the sites.
            whole = self.extended(indices.sites).predict(indices, readings)
            return Prediction(whole.mean[:, :n], whole.variance[:n])
        sensors = self.as_sensors(indices)
        readings = self.as_readings(readings, sensors)
        require(8 * len(readings) * len(self.sites), self.device, "The prediction", "Pass fewer snapshots at a time.")
        self._warn_if_untransformed(sensors, readings)
        conditional = self.checked_condition(sensors, readings)
        if not readings.isnan().any():
            return Prediction(conditional.means(), conditional.mean_variance())
        # With gaps, the variance for a full set of sensors needs a conditional of its own.
        filled = torch.where(readings.isnan(), self.sites.take(self.mean, sensors), readings)
        return Prediction(conditional.means(), self.condition(sensors, filled).mean_variance())

    def posterior(self, indices: ArrayLike | Design, readings: ArrayLike) -> Posterior:
        """The field given one snapshot's (k,) readings: its mean, its covariance as a `LinearOperator`, and draws."""
        return posterior_of(self, indices, readings)

    @abstractmethod
    def to(self, device: torch.device | str) -> "Prior":
        """The same on another device."""

    @abstractmethod
    def at(self, points: ArrayLike) -> "Prior":
        """The same at other points."""

    @abstractmethod
    def extended(self, sites: Sites) -> "Prior":
        """The same with the further rows that some longer sites have. If they have none, itself."""

    def with_units(self, units: Units) -> Self:
        """The same, with another transform or standardisation."""
        changed = copy.copy(self)
        changed.units = units
        return changed

    @property
    @abstractmethod
    def members(self) -> "list[tuple[float, Model]]":
        """The Gaussian models that this is a mixture of, with their weights."""

    @property
    @abstractmethod
    def prior_variance(self) -> Tensor:
        """(n,) the variance of the noise-free field, without the drift's."""

    @property
    def drift_terms(self) -> int:
        """How many unknown coefficients the drift has."""
        return max(member.drift_basis.shape[1] for _, member in self.members)

    @abstractmethod
    def condition(self, sensors: Tensor, readings: Tensor) -> Conditional:
        """The field given (t, k) readings, each snapshot by its own."""

    def checked_condition(self, sensors: Tensor, readings: Tensor) -> Conditional:
        """`condition`, refused if no snapshot determines the drift, and with a warning if some do not."""
        conditional = self.condition(sensors, readings)
        self.check_determined(conditional.determined, len(sensors))
        return conditional

    def check_determined(self, determined: Tensor, k: int) -> None:
        """Given whether k sensors determine the drift in each snapshot: refuse if in none, and warn if not in all."""
        if not determined.any():
            raise SensorPlaceError(
                f"The readings of {k} sensors do not determine the drift's "
                f"{self.drift_terms} terms. Use more sensors, at sites whose covariates differ."
            )
        if lost := int((~determined).sum()):
            warn(f"In {lost} snapshots too few sensors work to determine the drift, so their estimate is NaN.")

    def variance_given(self, sensors: Tensor) -> Tensor | None:
        """(n,) the variance that is left with all those sensors working; None if they do not determine the drift."""
        conditional = self.condition(sensors, self.sites.take(self.mean, sensors)[None])
        if not conditional.determined.all():
            return None
        return conditional.mean_variance()

    def as_sensors(self, indices: ArrayLike | Design, name: str = "indices") -> Tensor:
        """Site numbers, the same in every process, from a mask, indices or a design."""
        if isinstance(indices, Design):
            self.sites.require_same(indices.sites, "The design")
            return indices.sensors.to(self.device)
        given = as_tensor(indices, name)
        if given.dtype == torch.bool:
            return self.sites.join(self.sites.own_rows(given, name))
        return as_indices(given, self.sites.count, name, self.device)

    def as_readings(self, readings: ArrayLike, sensors: Tensor) -> Tensor:
        """(t, k) checked readings, in float64."""
        values = torch.atleast_2d(as_tensor(readings, "readings", self.device)).double()
        if values.ndim != 2 or values.shape[1] != len(sensors) or not len(values):
            raise SensorPlaceError(f"readings must have the shape (t, {len(sensors)}), not {tuple(values.shape)}.")
        if values.isinf().any():
            raise SensorPlaceError("readings holds an infinity. Use NaN for a failed sensor.")
        return values

    def _warn_if_untransformed(self, sensors: Tensor, readings: Tensor) -> None:
        """Bare numbers do not say what they went through, but those that missed a logarithm are far from the mean."""
        transform = self.units.transform
        if transform is None or not len(sensors):
            return
        logged = self.sites.take(transform.logged.to(self.device), sensors)
        mean = self.sites.take(self.mean, sensors)[logged]
        given = readings[:, logged]
        if not given.numel() or (given <= 0).any():
            return
        deviation = self.sites.take(self.prior_variance + self.noise, sensors)[logged].sqrt()
        as_given = ((given - mean) / deviation).abs().nanmedian()
        as_logarithms = ((given.log() - mean) / deviation).abs().nanmedian()
        # Readings that are typically three deviations out are rare, even in a large event.
        if as_logarithms < 3 < as_given:
            self.units.warn_of_transform("these readings seem not to have been through it")


def as_prior(model: Any) -> Prior:
    """The model itself, if it is one."""
    if not isinstance(model, Prior):
        raise SensorPlaceError(
            f"Expected a Model or an Ensemble, not a {type(model).__name__}. Learn one from snapshots "
            "with fit, or wrap a kernel, a matrix or a GP in Model."
        )
    return model
