"""Several fields: pick one out, rebuild one from another, and put them all on one footing."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_amount
from sensorplace.core.support.text import aligned
from sensorplace.errors import SensorPlaceError
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model
from sensorplace.models.rescaling import Field, rescaled, sites_of


def field_mask(sites: Sites, fields: str | Sequence[str]) -> Tensor:
    """(n,) the rows of one or more fields. A vector's name, such as "U", stands for its components, such as "U.x"."""
    if not isinstance(sites, Sites) or not sites.fields:
        raise SensorPlaceError("These sites have no fields. Read several, or give Sites(..., fields=...).")
    names = sites.field_names
    wanted = [name for field in ([fields] if isinstance(fields, str) else fields) for name in _named(field, names)]
    return torch.isin(sites.field_numbers, sites.ids.new_tensor([names.index(name) for name in wanted]))


def focus(thing: Field, targets: str | Sequence[str] | ArrayLike) -> Field:
    """The same model or snapshots, in which only some fields, or the rows of a mask, are to be rebuilt.

    The other rows get a weight of 0. They can still be measured, but count neither in the kriging variance
    nor in `evaluate`.
    """
    sites = sites_of(thing)
    named = isinstance(targets, str | list | tuple) and len(targets) and isinstance(targets[0], str)
    rows = sites.own_rows(field_mask(sites, targets) if named else targets, "targets") - sites.shard.start
    return rescaled(thing, torch.zeros_like(sites.weights).index_fill_(0, rows, 1))


@dataclass(frozen=True, repr=False)
class Standardisation:
    """Each field's deviation, in its own units, and its weight."""

    deviations: Mapping[str, float]
    weights: Mapping[str, float]

    def apply(self, thing: Field) -> Field:
        """A copy of a model or of snapshots, with each field times √weight / deviation. The rows stay as they are.

        A field of weight 0 is standardised, and can be measured, but is not to be rebuilt.
        """
        sites = sites_of(thing)
        if unknown := set(sites.field_names or [None]) - set(self.deviations):
            raise SensorPlaceError(
                f"These sites have other fields ({unknown.pop()}) than {', '.join(self.deviations)}."
            )
        rows = [(self.weights[name], self.deviations[name]) for name in sites.field_names]
        weights, deviations = sites.weights.new_tensor(rows)[sites.field_numbers].T
        return rescaled(thing, weights > 0, torch.where(weights > 0, weights.sqrt(), 1.0) / deviations)

    def __repr__(self) -> str:
        rows = ((name, deviation, self.weights[name]) for name, deviation in self.deviations.items())
        return aligned(["field", "deviation", "weight"], rows)


def standardise(source: Model | Ensemble | Snapshots, *, weights: Mapping[str, float] | None = None) -> Standardisation:
    """Measure each field's deviation, so that units need not decide between the fields.

    It is the root of the field's mean variance, by the sites' weights: a model's prior variance, the variance in
    time of a series, or the variance in space of one snapshot. The components of a vector share one deviation,
    so that a component which hardly varies stays unimportant. A field that never varies keeps its units.

    Args:
        source: a model, or the snapshots that one is learned from.
        weights: how much each field or vector matters, by name. 1 by default.
    """
    sites = sites_of(source)
    names = sites.field_names
    given: dict[str, float] = {}
    field_mask(sites, [])
    sites.require_whole("Standardising fields")
    for field, weight in (weights or {}).items():
        given |= dict.fromkeys(_named(field, names), as_amount(weight, f"The weight of {field!r}"))
    if len(given) == len(names) and not any(given.values()):
        raise SensorPlaceError("Every field has a weight of 0, so nothing is to be rebuilt.")
    variances = {name: _variance(source, name) for name in names}
    deviations = {}
    for name in names:
        shared = [variances[other] for other in names if _vector(other) == _vector(name)]
        deviations[name] = math.sqrt(sum(shared) / len(shared)) or 1.0
    return Standardisation(deviations, {name: given.get(name, 1.0) for name in names})


def _variance(source: Model | Ensemble | Snapshots, name: str) -> float:
    rows = field_mask(source.sites, name)
    weights = source.sites.weights[rows]
    weights = weights if weights.any() else torch.ones_like(weights)
    if not isinstance(source, Snapshots):
        return float(weights @ source.prior_variance[rows] / weights.sum())
    values = source.values[:, rows].double()
    counts = (~values.isnan()).sum(0)
    if not counts.any():
        raise SensorPlaceError(f"The field {name!r} has no readings. Leave it out.")
    if counts.max() > 1:
        weights, centre = weights * (counts > 1), values.nanmean(0)
    else:
        weights = weights * counts
        centre = weights @ values.nansum(0) / weights.sum()
    return float((weights @ (values - centre).square_().nanmean(0).nan_to_num() / weights.sum()).nan_to_num())


def _vector(name: str) -> str:
    """The vector or tensor that a field is a component of, or else the field itself."""
    component = re.fullmatch(r"(.+)[._][xyz]{1,2}", name)
    return component[1] if component else name


def _named(field: str, names: Sequence[str]) -> list[str]:
    found = [field] if field in names else [name for name in names if _vector(name) == field]
    if not found:
        raise SensorPlaceError(f"There is no field {field!r}. The fields are: {', '.join(names)}.")
    return found
