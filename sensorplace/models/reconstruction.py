"""The field, estimated from what installed sensors read."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_finite
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prediction import Prediction
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.transforms import Transform

# Steps are worked out in batches of about this many values, 64 MB each for the estimate and its deviation.
_BATCH = 2**23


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

    @property
    def sites(self) -> Sites:
        """Where the estimates are."""
        return self.model.sites

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"Reconstruction({self.model.name!r}: {len(self):,} steps from {len(self.sensors)} sensors)"

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        size = max(_BATCH // len(self.model.sites), 1)
        for readings, times in zip(self.readings.split(size), self.times.split(size), strict=True):
            for mean, variance, time in zip(*self._batch(readings), times, strict=True):
                if self.transform is None:
                    yield mean, variance.sqrt()
                else:
                    means, deviations = self.transform.undo(Prediction(mean[None], variance), time[None])
                    yield means[0], deviations[0]

    @torch.no_grad()
    def _batch(self, readings: Tensor) -> tuple[Tensor, Tensor]:
        return self.model.condition(self.sensors, readings).moments()


def reconstruct(
    model: Prior,
    indices: ArrayLike | Design,
    readings: ArrayLike,
    *,
    times: ArrayLike | None = None,
    transform: Transform | None = None,
) -> Reconstruction:
    """The estimated field and its deviation at each time, from (t, k) readings at k sites or at a design's sensors.

    Args:
        readings: a NaN is left out of its step.
        times: (t,), by default 0, 1, 2 and so on.
        transform: what the model's snapshots went through. Readings and results stay in the user's units.
    """
    model = as_prior(model)
    sensors = model.as_sensors(indices)
    readings = model.as_readings(readings, sensors)
    if transform is not None:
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
