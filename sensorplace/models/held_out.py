"""Held-out snapshots, cut into blocks of work."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike
from sensorplace.core.support.memory import spans
from sensorplace.core.support.progress import progress
from sensorplace.errors import SensorPlaceError
from sensorplace.models.extension import extended
from sensorplace.models.kriged import KEPT_ENTRIES
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.units import is_transformed

# A long record is tested this many steps at a time, so that a block of work still spans a hundred sites.
_MOST_STEPS = 4096


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A model, some sensors, snapshots to rebuild, and the sensors' (t, k) readings in them."""

    model: Prior
    sensors: Tensor
    test: Snapshots
    readings: Tensor

    @classmethod
    def of(cls, model: Prior, design: Design | ArrayLike, test: Snapshots) -> "HeldOut":
        """From a user's arguments, which are checked."""
        model = extended(as_prior(model), design)
        if not isinstance(test, Snapshots):
            raise SensorPlaceError(f"The test data must be Snapshots, not a {type(test).__name__}.")
        test = extended(test, design)
        model.sites.require_same(test.sites, "The test data")
        if not is_transformed(test):
            model.units.warn_of_transform("the test snapshots have not been through it")
        model.units.warn_of_standardisation()
        sensors = model.as_sensors(design)
        return cls(model, sensors, test, test.values_at(sensors.to(test.times.device)).to(model.device))

    def __len__(self) -> int:
        return len(self.test)

    def in_batches(self, each_step: int) -> Iterator["HeldOut"]:
        """The same, a few steps at a time, for work that holds so many entries for each step."""
        size = min(max(KEPT_ENTRIES // max(each_step, 1), 1), _MOST_STEPS)
        if size >= len(self):
            yield self
            return
        steps = torch.arange(len(self), device=self.test.times.device)
        for start in range(0, len(self), size):
            test = self.test.select_steps((steps >= start) & (steps < start + size))
            yield replace(self, test=test, readings=self.readings[start : start + size])

    def blocks(self, width: int) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Each span of sites, with its true values and its weights, for work of that width at each site."""
        device = self.model.device
        for span in progress(list(spans(len(self.model.sites), width, device)), "Testing"):
            yield span, self.test.table[:, span].to(self.model.mean), self.test.sites.weights[span].to(device)


def weigh(values: Tensor, weights: Tensor) -> Tensor:
    """The weighted sum over sites, along the last axis, with NaN skipped. It overwrites the NaNs."""
    return values.double().nan_to_num_(posinf=torch.inf) @ weights
