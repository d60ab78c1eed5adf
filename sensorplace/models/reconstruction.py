"""The field, estimated from what installed sensors read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import torch
from torch import Tensor

from sensorplace.core.added import own_count
from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_finite
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError
from sensorplace.models.extension import extended
from sensorplace.models.prediction import Z95
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.transforms import Transform
from sensorplace.notes import Note

# Steps are worked out in batches of about this many values, 32 MB for each part of the estimate.
_BATCH = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The noise-free field in the user's units, at t steps and n sites.

    Attributes:
        mean, deviation: (t, n).
        lower, upper: (t, n) the 95% interval.
        suspect: (t, k) the readings that were left out as absurd.
        notes: what a user should know of these readings.
    """

    mean: Tensor
    deviation: Tensor
    lower: Tensor
    upper: Tensor
    suspect: Tensor
    notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        steps = counted(len(self.mean), "step") if self.mean.ndim == 2 else "one step"
        return f"Estimate({steps} of {self.mean.shape[-1]:,} values, {counted(int(self.suspect.sum()), 'suspect')})"

    def step(self, number: int) -> "Estimate":
        """One step's, without the axis of time."""
        parts = self.mean, self.deviation, self.lower, self.upper, self.suspect
        mean, deviation, lower, upper, suspect = (part[number] for part in parts)
        return Estimate(mean, deviation, lower, upper, suspect, self.notes)


class Answer(Protocol):
    """An estimator's answer to some readings, of which no site has been worked out yet."""

    times: Tensor
    suspect: Tensor
    notes: tuple[Note, ...]

    def at_steps(self, steps: slice) -> "Answer": ...

    def whole(self) -> Estimate: ...


class Estimating(Protocol):
    """What a reconstruction needs of an estimator."""

    @property
    def model(self) -> Prior: ...

    @property
    def sensors(self) -> Tensor: ...

    def condition(self, readings: ArrayLike, times: ArrayLike | None = None) -> Answer: ...


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """A series of estimates, worked out as it is iterated, so that a long record needs little memory.

    Each step gives (estimate, deviation), both (n,). The deviation is that of the noise-free field, given
    the sensors that worked at that time. `write` stores the series as a .pvd that ParaView plays.
    """

    model: Prior
    sensors: Tensor
    readings: Tensor
    times: Tensor
    transform: Transform | None = None
    answer: Answer | None = None

    @cached_property
    def sites(self) -> Sites:
        """Where the estimates are."""
        sites = self.model.sites
        n = own_count(sites)
        return sites if n == len(sites) else sites.select(range(n))

    @property
    def suspect(self) -> Tensor:
        """(t, k) the readings that an estimator left out as absurd."""
        if self.answer is None:
            return torch.zeros_like(self.readings, dtype=torch.bool)
        return self.answer.suspect

    @property
    def notes(self) -> tuple[Note, ...]:
        """What an estimator has to say of the readings."""
        return () if self.answer is None else self.answer.notes

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"Reconstruction({self.model.name!r}: {len(self):,} steps from {len(self.sensors)} sensors)"

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        for estimate in self.estimates():
            yield estimate.mean, estimate.deviation

    def estimates(self) -> Iterator[Estimate]:
        """Each step's whole `Estimate`, whose parts are (n,), with its interval and its (k,) suspects."""
        size = max(_BATCH // len(self.model.sites), 1)
        for start in range(0, len(self), size):
            batch = self._batch(slice(start, start + size))
            yield from map(batch.step, range(len(batch.mean)))

    @torch.no_grad()
    def _batch(self, steps: slice) -> Estimate:
        if self.answer is not None:
            return self.answer.at_steps(steps).whole()
        mean, variance = self.model.condition(self.sensors, self.readings[steps]).moments()
        own = slice(len(self.sites))
        return interval(self.transform, mean[:, own], variance[:, own], self.times[steps], own, self.suspect[steps])


def interval(
    transform: Transform | None, mean: Tensor, variance: Tensor, times: Tensor, span: slice, suspect: Tensor
) -> Estimate:
    """The estimate in the user's units, from a (t, b) Gaussian mean and variance at a span of the model's sites."""
    deviation = variance.sqrt().expand_as(mean)
    lower = restored(transform, mean.add(deviation, alpha=-Z95), times, span)
    upper = restored(transform, mean.add(deviation, alpha=Z95), times, span)
    if transform is not None:
        # After a logarithm they are the lognormal's: exp(μ + v/2), and that times √(eᵛ − 1).
        logged = transform.logged[span].to(mean.device)
        mean = restored(transform, mean + logged * variance / 2, times, span)
        deviation = torch.where(logged, mean * variance.expm1().sqrt(), deviation)
    return Estimate(mean, deviation, lower, upper, suspect)


def restored(transform: Transform | None, values: Tensor, times: Tensor, span: slice) -> Tensor:
    """(t, b) transformed values at a span of sites, in the user's units. Quantiles stay quantiles."""
    if transform is None:
        return values
    values = values + transform.terms(times) @ transform.coefficients[:, span].to(times)
    return torch.where(transform.logged[span].to(times.device), values.exp(), values)


def reconstruct(
    model: Prior,
    indices: ArrayLike | Design,
    readings: ArrayLike,
    *,
    times: ArrayLike | None = None,
    transform: Transform | None = None,
    estimator: Estimating | None = None,
) -> Reconstruction:
    """The estimated field and its deviation at each time, from (t, k) readings at k sites or at a design's sensors.

    Args:
        readings: a NaN is left out of its step.
        times: (t,), by default 0, 1, 2 and so on; or with an estimator, at the training's pace.
        transform: what the model's snapshots went through. Readings and results stay in the user's units.
        estimator: one that was fitted for this model and these sensors, to use in place of plain kriging.
            It applies the model's own transform.

    Example:
        >>> model = sp.Model(np.array([[1.0, 0.5], [0.5, 1.0]]), noise=1.0)
        >>> for estimate, deviation in sp.reconstruct(model, [0], [[4.0], [-2.0]]):
        ...     print(estimate.round(decimals=3).tolist())
        [2.0, 1.0]
        [-1.0, -0.5]
    """
    model = as_prior(extended(model, indices))
    if estimator is not None:
        return _by_estimator(estimator, model, indices, readings, times)
    sensors = model.as_sensors(indices)
    readings = model.as_readings(readings, sensors)
    if transform is not None:
        transform = extended(transform, indices)
        readings = transform.apply_to_readings(sensors, readings, times).to(model.device)
    else:
        model.units.warn_of_transform("reconstruct was given no transform=, so it works on transformed values")
    model.checked_condition(sensors, readings)
    times = as_finite(range(len(readings)) if times is None else times, "times", model.device)
    if times.shape != (len(readings),):
        raise SensorPlaceError(
            f"times has the shape {tuple(times.shape)}, but there are {len(readings)} rows of readings."
        )
    return Reconstruction(model, sensors, readings, times, transform)


def _by_estimator(
    estimator: Estimating, model: Prior, indices: ArrayLike | Design, readings: ArrayLike, times: ArrayLike | None
) -> Reconstruction:
    own = estimator.model
    if own_count(own.sites) != own_count(model.sites):
        raise SensorPlaceError(f"The estimator was fitted at {own.sites}, but the model has {model.sites}.")
    sensors = own.as_sensors(indices)
    if not torch.equal(sensors, estimator.sensors):
        raise SensorPlaceError(
            "The estimator was fitted for other sensors, or for these in another order. Give estimator.sensors, "
            "with NaN for any that has failed, or fit one for these."
        )
    readings = own.as_readings(readings, sensors)
    answer = estimator.condition(readings, times)
    return Reconstruction(own, sensors, readings, answer.times, answer=answer)
