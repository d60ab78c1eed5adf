"""Several models of the same sites, for when the covariance itself is uncertain."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, add_up, per_site
from sensorplace.errors import SensorPlaceError
from sensorplace.models.conditional import Conditional
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior


class Ensemble(Prior):
    """A prior's quadrature points or a posterior's draws. It is accepted wherever a `Model` is.

    It predicts the mixture's mean and variance, with the weights as given. The variance includes the
    spread of the members' means, averaged over the snapshots. Each argument is kept as the attribute
    of its name, beside the mixture's `sites`, `mean` and `noise`.

    Args:
        models: `Model`s of the same sites.
        weights: one for each, which are normalised. Equal by default.
        notes: the approximations made, beyond the members' own.
        details: figures and curves from the fit, by name.
    """

    def __init__(
        self,
        models: Sequence[Model],
        weights: ArrayLike | None = None,
        *,
        notes: Sequence[str] = (),
        details: Mapping[str, Any] | None = None,
    ) -> None:
        self.models = tuple(models) if isinstance(models, Iterable) else ()
        if not self.models or not all(isinstance(model, Model) for model in self.models):
            raise SensorPlaceError("An Ensemble needs a list of one or more Models.")
        first = self.models[0]
        for number, model in enumerate(self.models):
            if model.device != first.device or not torch.equal(model.sites.points, first.sites.points):
                raise SensorPlaceError(
                    f"Model {number} of the Ensemble has other sites than model 0, or another device."
                )
        self.sites = first.sites
        self.name = first.name
        self.has_places = first.has_places
        weights = per_site(1.0 if weights is None else weights, len(self.models), "weights", self.device)
        if not weights.any():
            raise SensorPlaceError("The Ensemble's weights are all zero.")
        self.weights = weights / weights.sum()
        self.mean = self.weights @ torch.stack([model.mean for model in self.models])
        self.noise = self.weights @ torch.stack([model.noise for model in self.models])
        inherited = [note for model in self.models for note in model.notes]
        self.notes = tuple(dict.fromkeys([*notes, *inherited]))
        self.details = dict(details or {})

    def __len__(self) -> int:
        return len(self.models)

    def __repr__(self) -> str:
        return f"Ensemble({len(self)} models of {self.name!r} at {self.sites})"

    def to(self, device: torch.device | str) -> "Ensemble":
        """The same ensemble on another device."""
        return self._of([model.to(device) for model in self.models]).with_units(self.units)

    def at(self, points: ArrayLike) -> "Ensemble":
        """The same ensemble at (m, d) other points, as by `Model.at`."""
        models = [model.with_units(self.units).at(points) for model in self.models]
        return self._of(models).with_units(models[0].units)

    def extended(self, sites: Sites) -> "Ensemble":
        """The same ensemble at sites that are its own and then some added ones, as a refined design's are."""
        if len(sites) <= len(self.sites):
            return self
        models = [model.with_units(self.units).extended(sites) for model in self.models]
        return self._of(models).with_units(models[0].units)

    def _of(self, models: Sequence[Model]) -> "Ensemble":
        return Ensemble(models, self.weights, notes=self.notes, details=self.details)

    @cached_property
    def members(self) -> list[tuple[float, Model]]:
        return [(weight, model) for weight, model in zip(self.weights.tolist(), self.models, strict=True) if weight]

    @cached_property
    def prior_variance(self) -> Tensor:
        about_the_mean = [model.prior_variance + (model.mean - self.mean) ** 2 for model in self.models]
        return self.weights @ torch.stack(about_the_mean)

    def condition(self, sensors: Tensor, readings: Tensor) -> "Mixed":
        return Mixed(self, sensors, readings)


class Mixed(Conditional):
    """The mixture's mean Σ wₘ μₘ, and its variance Σ wₘ (vₘ + (μₘ − μ)²)."""

    def __init__(self, ensemble: Ensemble, sensors: Tensor, readings: Tensor) -> None:
        self.sites = ensemble.sites
        self.parts = [(weight, model.condition(sensors, readings)) for weight, model in ensemble.members]
        self.determined = torch.stack([part.determined for _, part in self.parts]).all(0)
        self.width = max(part.width for _, part in self.parts)

    def mean(self, span: slice) -> Tensor:
        return add_up(weight * part.mean(span) for weight, part in self.parts)

    def variance(self, span: slice) -> Tensor:
        mean = self.mean(span)
        return add_up(weight * (part.variance(span) + (part.mean(span) - mean) ** 2) for weight, part in self.parts)
