"""What sensors at any points gain under one Gaussian model, in tensor code that has gradients.

Shapes: b sets of k new sensors, e existing ones, t targets, and p terms of the drift.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.interpolation import Places, SiteIndex, own_count
from sensorplace.core.sampling import draw, weighted_mean
from sensorplace.core.support.memory import require_dense
from sensorplace.criteria.entropy import UNIT_ENTROPY
from sensorplace.criteria.mutual_information import MutualInformation
from sensorplace.criteria.variance import Variance
from sensorplace.kernels.modules import clear_caches, private_copy
from sensorplace.models.covariance.base import Covariance, Features, cholesky, half_logdet
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.model import Model
from sensorplace.notes import Note

# A sensor that is free to move is drawn to single targets, so it needs more of them than a search among sites does.
_TARGETS = 8192
# Mutual information is given all of up to this many sites, whose factor then takes 0.5 GB.
_EXACT_SITES = 8192
# This share of the model's vague prior keeps a drift's terms finite where the sensors do not determine them.
_VAGUER = 1e-6


@dataclass(frozen=True)
class Readings:
    """The readings of b sets of new sensors.

    Attributes:
        places: their b·k places, set by set.
        covariance: among those places.
        noisy: (b, k, k) the covariance of each set's readings.
    """

    places: Places
    covariance: Covariance
    noisy: Tensor

    def against(self, sites: Features) -> Tensor:
        """(b, k, s) their covariance with s sites."""
        return self.covariance.against(sites).unflatten(0, self.noisy.shape[:2])


class Gain(torch.nn.Module, ABC):
    """A criterion's gain from new sensors, beside the existing ones.

    Args:
        trainable: whether to hold a copy of the kernel, whose parameters are then this module's.
    """

    def __init__(self, model: Model, criterion: Any, existing: Tensor, trainable: bool) -> None:
        super().__init__()
        self.model = model
        self.criterion = criterion
        self.existing = existing
        self.notes: list[str] = []
        kernel = model.covariance.continuation
        self.covariance = kernel or model.covariance
        if kernel is not None and trainable:
            self.kernel = private_copy(kernel.kernel, model.device)
            kernel = copy.copy(kernel)
            kernel.kernel = self.kernel
            self.covariance = kernel
        self._fixed: Any = None
        # The parameters from which `_fixed` was worked out, or None if it cannot be used again.
        self._fixed_at: Tensor | None = None

    @abstractmethod
    def fixed_parts(self) -> Any:
        """All that does not depend on the new sensors."""

    @abstractmethod
    def of_readings(self, readings: Readings, fixed: Any) -> Tensor:
        """(b,) the gain."""

    def forward(self, points: Tensor, fields: Tensor) -> Tensor:
        """(b,) for sensors at (b, k, d) points, which read the fields of (k,) numbers."""
        fixed = self._current_fixed_parts()
        sets, k, _ = points.shape
        places = Places.among(self.model.sites, points.flatten(0, 1), fields.repeat(sets))
        covariance = self.covariance.at(places)
        features = covariance.features(torch.arange(sets * k, device=points.device).view(sets, k))
        among = covariance.between(features, features)
        floor = self.model.noise_floor(among.diagonal(dim1=1, dim2=2))
        noise = self.model.noise_at(places).view(sets, k).maximum(floor)
        return self.of_readings(Readings(places, covariance, among + torch.diag_embed(noise)), fixed)

    def noisy_among(self, sites: Tensor) -> Tensor:
        """(s, s) the covariance of readings at some sites."""
        if not len(sites):
            return self.model.mean.new_empty(0, 0)
        features = self.covariance.features(sites)
        return self.covariance.between(features, features) + torch.diag(self.model.stable_noise[sites])

    def given(self, readings: Readings, sites: Tensor, factor: Tensor) -> tuple[Tensor, Tensor]:
        """Condition on readings at s sites, whose covariance has the Cholesky factor L.

        Returns:
            The (b, k, k) covariance that is left, and (b, k, s) C L⁻ᵀ for the covariance C with those sites.
        """
        if not len(sites):
            return readings.noisy, readings.noisy[..., :0]
        across = readings.against(self.covariance.features(sites))
        whitened = _whiten(factor, across.flatten(0, 1).T).T.reshape(across.shape)
        return readings.noisy - whitened @ whitened.mT, whitened

    def _current_fixed_parts(self) -> Any:
        """They are kept until a parameter changes, but a graph to the parameters serves only one call."""
        parameters = list(self.parameters())
        values = torch.cat([self.model.mean[:0], *(parameter.detach().flatten() for parameter in parameters)])
        learning = torch.is_grad_enabled() and any(parameter.requires_grad for parameter in parameters)
        if learning or self._fixed_at is None or not torch.equal(values, self._fixed_at):
            clear_caches(self)
            with torch.set_grad_enabled(learning):
                self._fixed = self.fixed_parts()
            self._fixed_at = None if learning else values
        return self._fixed


class EntropyGain(Gain):
    """H(y_X | y_E), for the new sensors X and the existing ones E. Costs O(b (k + e)³)."""

    def fixed_parts(self) -> Tensor:
        return cholesky(self.noisy_among(self.existing))

    def of_readings(self, readings: Readings, fixed: Tensor) -> Tensor:
        left, _ = self.given(readings, self.existing, fixed)
        return half_logdet(left) + UNIT_ENTROPY * left.shape[-1]


class InformationGain(Gain):
    """H(y_X | y_E) − H(y_X | y_V), for readings at all the sites V. Costs O(n³) once, and then O(bkn²).

    By local kernels, V is only the sites nearest to each set's sensors, and E.
    """

    def __init__(self, model: Model, criterion: MutualInformation, existing: Tensor, trainable: bool) -> None:
        super().__init__(model, criterion, existing, trainable)
        self.local = len(model.sites) > _EXACT_SITES if criterion.local is None else criterion.local
        if self.local:
            text = f"Off the sites, mutual information goes by the {criterion.neighbours} nearest to each sensor."
            self.notes.append(Note(text, "approximation"))
        else:
            require_dense(len(model.sites), 4, model.device, "Mutual information off the sites", "Use 'mi-local'.")

    def fixed_parts(self) -> tuple[Tensor, Tensor | None]:
        everywhere = None if self.local else cholesky(self.noisy_among(self._everywhere))
        return cholesky(self.noisy_among(self.existing)), everywhere

    def of_readings(self, readings: Readings, fixed: tuple[Tensor, Tensor | None]) -> Tensor:
        of_existing, of_all = fixed
        before, _ = self.given(readings, self.existing, of_existing)
        after = self._given_nearest(readings) if of_all is None else self.given(readings, self._everywhere, of_all)[0]
        return half_logdet(before) - half_logdet(after)

    @cached_property
    def _everywhere(self) -> Tensor:
        return self.model.sites.numbers[: own_count(self.model.sites)]

    def _given_nearest(self, readings: Readings) -> Tensor:
        sites = self.model.sites
        fields = sites.field_numbers[readings.places.rows[:, 0]]
        nearest, _ = SiteIndex.of(sites).nearest(readings.places.points, fields, self.criterion.neighbours)
        left = []
        for number, rows in enumerate(nearest.view(len(readings.noisy), -1)):
            near = torch.cat([rows, self.existing]).unique()
            left.append(self.given(readings, near, cholesky(self.noisy_among(near)))[0][number])
        return torch.stack(left)


class VarianceGain(Gain):
    """The fall in the targets' weighted mean kriging variance. Costs O(b (k + e) k t).

    With a drift, the variance also holds Σ wᵢ uᵢᵀ (FᵀS⁻¹F)⁻¹ uᵢ, for uᵢ = fᵢ − FᵀS⁻¹cᵢ. That is infinite until the
    sensors determine the drift, so if the existing ones do not, the gain is over their variance without it.
    """

    def __init__(self, model: Model, criterion: Variance, existing: Tensor, trainable: bool) -> None:
        super().__init__(model, criterion, existing, trainable)
        # (s, t) each goal's weights on the rows. Without goals, the rows themselves are the targets.
        self.goals: Tensor | None = None
        if criterion.goals is None:
            self.rows, self.shares = self._targets()
            self.target_drift = model.drift_basis[self.rows].T
        else:
            goals = criterion.goals_under(model)
            self.rows = goals.support
            self.goals = goals.weights
            self.shares = torch.full_like(goals.variances, 1 / len(goals.variances))
            self.target_drift = goals.drift
            self.notes += goals.notes
        self.determined = Kriging(*model.sensor_system(existing)).determined

    def fixed_parts(self) -> tuple[Features, Tensor, Tensor, Tensor]:
        """The rows' features, the existing sensors' factor L, and L⁻¹ times their covariances and their drift."""
        features = self.covariance.features(self.rows)
        factor = cholesky(self.noisy_among(self.existing))
        across = self.shares.new_empty(0, len(self.rows))
        if len(self.existing):
            across = self.covariance.between(self.covariance.features(self.existing), features)
        drift = self.model.drift_basis[self.existing]
        return features, factor, _whiten(factor, self._at_targets(across)), _whiten(factor, drift)

    def of_readings(self, readings: Readings, fixed: tuple[Features, Tensor, Tensor, Tensor]) -> Tensor:
        features, old_factor, old_across, old_drift = fixed
        left, through_old = self.given(readings, self.existing, old_factor)
        factor = cholesky(left)
        across = self._at_targets(readings.against(features))
        if len(self.existing):
            across = across - through_old @ old_across
        across = _whiten(factor, across)
        gain = across.square().sum(1) @ self.shares
        if not self.model.drift_terms:
            return gain

        drift = readings.places.interpolate(self.model.drift_basis).unflatten(0, left.shape[:2])
        drift = _whiten(factor, drift - through_old @ old_drift)
        information = old_drift.T @ old_drift
        unexplained = self.target_drift - old_drift.T @ old_across
        if self.determined:
            gain = gain + self._drift_variance(information, unexplained)
        return gain - self._drift_variance(information + drift.mT @ drift, unexplained - drift.mT @ across)

    def _drift_variance(self, information: Tensor, unexplained: Tensor) -> Tensor:
        ridge = _VAGUER * self.model.drift_ridge.expand(information.shape[-1])
        return _whiten(cholesky(information + torch.diag(ridge)), unexplained).square().sum(-2) @ self.shares

    def _at_targets(self, across: Tensor) -> Tensor:
        return across if self.goals is None else across @ self.goals

    def _targets(self) -> tuple[Tensor, Tensor]:
        """The rows that have any weight, or a sample of them, and their shares of the mean."""
        sites = self.model.sites
        shares = sites.weights / sites.weights.sum()
        rows = shares.nonzero()[:, 0]
        most = self.criterion.max_targets or _TARGETS
        if self.criterion.exact or len(rows) <= most:
            return rows, shares[rows]
        variance = self.model.prior_variance
        if self.model.drift_terms:
            # A site that never varies about an unknown drift is uncertain all the same.
            variance = variance + weighted_mean(sites, variance)
        drawn, chances = draw(sites, shares * variance, most, 0)
        text = (
            f"Off the sites, the variance is summed over {len(drawn):,} of the {len(rows):,}, "
            "drawn in proportion to weight × variance."
        )
        self.notes.append(Note(text, "approximation"))
        return drawn, shares[drawn] / chances


def _whiten(factor: Tensor, matrix: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor, matrix, upper=False)
