"""A large study at a sample of its sites, on which the baselines' errors are quick to estimate."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.memory import joined
from sensorplace.estimation.units import error_weights
from sensorplace.models.covariance.base import Covariance, Subset
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.model import Model
from sensorplace.models.units import Units

# An error that is summed over so many sites is within about a per cent of that over all.
SAMPLE = 8192


@dataclass(frozen=True, eq=False)
class Miniature:
    """A model and its snapshots at some sites, weighted so that sums over them are unbiased. Each process has all.

    Attributes:
        numbers: (m,) the sites of the whole that it keeps, in increasing order.
    """

    numbers: Tensor
    model: Model
    train: Snapshots | None
    test: Snapshots

    @classmethod
    def of(cls, model: Model, train: Snapshots | None, test: Snapshots, sensors: Tensor, seed: int) -> "Miniature":
        """The sites are drawn by weight × variation, held-out variation included. The sensors are kept too."""
        whole = model.sites
        later = ((values - model.mean[span].to(values)).square_().nanmean(0) for span, values in test.blocks())
        variation = model.prior_variance + joined(later, len(whole)).nan_to_num_().to(model.mean)
        drawn, chances = draw(whole, error_weights(model) * variation.clamp_min(0), SAMPLE, seed)
        numbers = torch.cat([drawn, sensors]).unique()
        weights = chances.new_zeros(len(numbers))
        weights[torch.searchsorted(numbers, drawn)] = whole.take(whole.weights, drawn) / chances

        fields = [whole.field_names[field] for field in whole.take(whole.field_numbers, numbers) if whole.fields]
        sites = Sites(whole.take(whole.points, numbers), weights=weights, fields=fields or None)
        small = Model(
            _among(model.covariance, numbers),
            sites,
            noise=whole.take(model.noise, numbers),
            mean=whole.take(model.mean, numbers),
            drift=None if model.drift is None else whole.take(model.drift, numbers),
            details=model.details,
        )
        # The snapshots have been through the transform already.
        small = small.with_units(Units(standardisation=model.units.standardisation))
        return cls(numbers, small, None if train is None else _at(train, numbers, sites), _at(test, numbers, sites))

    def rows(self, sensors: Tensor) -> Tensor:
        """Where some of the sensors that it was made for are among its sites."""
        return torch.searchsorted(self.numbers, sensors)


def _among(covariance: Covariance, numbers: Tensor) -> Covariance:
    """A kernel's covariance stays one, since the estimator knows how to refit the default kernel."""
    if type(covariance) is not KernelCovariance:
        return Subset(covariance, numbers)
    points, scale, table = (
        None if part is None else covariance.shard.take(part, numbers)  # type: ignore[arg-type]
        for part in (covariance.points, covariance.scale, covariance.table)
    )
    assert points is not None
    small = KernelCovariance(covariance.kernel, points, scale, table)
    small.roundoff = covariance.roundoff
    return small


def _at(snapshots: Snapshots, numbers: Tensor, sites: Sites) -> Snapshots:
    values = snapshots.values_at(numbers.to(snapshots.times.device)).to(snapshots.table.dtype)
    return Snapshots(values, sites, times=snapshots.times, runs=snapshots.runs)
