"""The same model or snapshots, with each row in other units or with other weights."""

import copy
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.models.covariance.base import Covariance, Features, Rows, Table
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model
from sensorplace.models.units import Units

Field = TypeVar("Field", Model, Ensemble, Snapshots)


def sites_of(thing: object) -> Sites:
    if not isinstance(thing, Model | Ensemble | Snapshots):
        raise SensorPlaceError(f"Expected a Model, an Ensemble or Snapshots, not a {type(thing).__name__}.")
    return thing.sites


def rescaled(thing: Field, kept: Tensor, scale: Tensor | None = None) -> Field:
    """A copy in which only the rows of a mask have any weight, and each row's values are times its scale."""
    if isinstance(thing, Ensemble):
        members = [rescaled(member, kept, scale) for member in thing.models]
        ensemble = Ensemble(members, thing.weights, notes=thing.notes, details=thing.details)
        return ensemble.with_units(thing.units) if scale is None else ensemble
    sites = copy.copy(thing.sites)
    sites.weights = sites.weights * kept
    if not sites.total(sites.weights.sum()):
        raise SensorPlaceError("No site with any weight is left to rebuild.")
    changed = copy.copy(thing)
    changed.sites = sites
    if scale is None:
        return changed
    if isinstance(changed, Snapshots):
        changed.table = changed.values * scale.to(changed.values)
        changed.changes += ("rescaled",)
        return changed
    scaled = changed.altered(
        covariance=_scaled(changed.covariance, scale),
        mean=changed.mean * scale,
        noise=changed.noise * scale**2,
        drift=None if changed.drift is None else changed.drift * scale[:, None],
    )
    # The units that the model had no longer lead to it from the user's.
    return scaled.with_units(Units())


def _scaled(covariance: Covariance, scale: Tensor) -> Covariance:
    """sᵢ sⱼ Kᵢⱼ, with the structure that K has."""
    if type(covariance) is Dense:
        origin = covariance.origin and _scaled_kernel(covariance.origin, scale)
        return Dense((covariance.matrix * scale[:, None]).mul_(scale), covariance.roundoff, origin)
    if type(covariance) is KernelCovariance:
        scaled: Covariance = _scaled_kernel(covariance, scale)
    elif type(covariance) is LowRank:
        origin = covariance.origin and _scaled_kernel(covariance.origin, scale)
        scaled = LowRank(ScaledTable(covariance.root, scale), covariance.residual * scale**2, origin, covariance.shard)
    else:
        scaled = Scaled(covariance, scale)
    scaled.roundoff = covariance.roundoff
    return scaled


def _scaled_kernel(covariance: KernelCovariance, scale: Tensor) -> KernelCovariance:
    scale = scale if covariance.scale is None else scale * covariance.scale
    return type(covariance)(covariance.kernel, covariance.points, scale, covariance.table, covariance.shard)


@dataclass(frozen=True)
class ScaledTable:
    """A table whose rows are scaled as they are read, so that a large one is never copied."""

    table: Table
    scale: Tensor

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    def __getitem__(self, rows: Rows) -> Tensor:
        return self.table[rows] * self.scale[rows][..., None]


class Scaled(Covariance):
    """sᵢ sⱼ Kᵢⱼ, for any K."""

    def __init__(self, parent: Covariance, scale: Tensor) -> None:
        super().__init__(parent.n, parent.device, parent.shard)
        self.parent = parent
        self.scale = scale
        self.width = parent.width

    def features(self, rows: Rows) -> Features:
        return self.scale[rows], *self.parent.features(rows)

    def between(self, left: Features, right: Features) -> Tensor:
        return self.parent.between(left[1:], right[1:]) * left[0][..., :, None] * right[0][..., None, :]

    def to(self, device: torch.device) -> Covariance:
        return _scaled(self.parent.to(device), self.scale.to(device))

    def _diagonal(self) -> Tensor:
        return self.parent.diagonal() * self.scale**2
