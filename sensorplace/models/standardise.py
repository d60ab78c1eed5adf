"""Several fields: pick one out, rebuild one from another, and make them all comparable."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_amount
from sensorplace.core.support.table import Table
from sensorplace.errors import SensorPlaceError
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model
from sensorplace.models.rescaling import Field, rescaled, sites_of


def field_mask(sites: Sites, fields: str | Sequence[str]) -> Tensor:
    """(n,) the rows of one or more fields. A vector's name, such as "U", stands for its components, such as "U.x"."""
    names = _field_names(sites)
    numbers = [names.index(name) for name in _named(fields, names)]
    return torch.isin(sites.field_numbers, sites.ids.new_tensor(numbers))


def focus(thing: Field, targets: str | Sequence[str] | ArrayLike) -> Field:
    """The same model or snapshots, in which only some fields, or the rows of a mask, are to be rebuilt.

    The other rows get a weight of 0. They can still be measured, but count neither in the kriging variance
    nor in `evaluate`.
    """
    sites = sites_of(thing)
    if isinstance(targets, str | list | tuple) and len(targets) and isinstance(targets[0], str):
        targets = field_mask(sites, targets)
    return rescaled(thing, torch.isin(sites.numbers, sites.own_rows(targets, "targets")))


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
        return rescaled(thing, self.counted(sites), self.factors(sites))

    def factors(self, sites: Sites) -> Tensor:
        """(n,) what each row's values are multiplied by."""
        weights = self._by_row(self.weights, sites)
        return torch.where(weights > 0, weights.sqrt(), 1.0) / self._by_row(self.deviations, sites)

    def counted(self, sites: Sites) -> Tensor:
        """(n,) whether each row is to be rebuilt."""
        return self._by_row(self.weights, sites) > 0

    def rebuilding(self, fields: str | Sequence[str]) -> "Standardisation":
        """The same, with a weight of 0 for all but some fields."""
        wanted = _named(fields, list(self.weights))
        weights = {name: weight if name in wanted else 0.0 for name, weight in self.weights.items()}
        return replace(self, weights=weights)

    def __repr__(self) -> str:
        columns = {
            "field": list(self.deviations),
            "deviation": [f"{deviation:.6g}" for deviation in self.deviations.values()],
            "weight": [f"{self.weights[name]:.6g}" for name in self.deviations],
        }
        return str(Table(columns))

    def _by_row(self, by_field: Mapping[str, float], sites: Sites) -> Tensor:
        unknown = set(sites.field_names or [None]) - set(by_field)
        if unknown:
            raise SensorPlaceError(f"These sites have other fields ({unknown.pop()}) than {', '.join(by_field)}.")
        return sites.weights.new_tensor([by_field[name] for name in sites.field_names])[sites.field_numbers]


def standardise(source: Model | Ensemble | Snapshots, *, weights: Mapping[str, float] | None = None) -> Standardisation:
    """Measure each field's deviation, so that units need not decide between the fields.

    It is the root of the field's mean variance, by the sites' weights: a model's prior variance, the variance in
    time of a series, or the variance in space of one snapshot. The components of a vector share one deviation,
    so that a component which hardly varies stays unimportant. A field that never varies keeps its units.

    Args:
        source: a model, or the snapshots that one is learned from.
        weights: how much each field or vector matters, by name. 1 by default.
    """
    names = _field_names(sites_of(source))
    importance = dict.fromkeys(names, 1.0)
    for field, weight in (weights or {}).items():
        importance |= dict.fromkeys(_named(field, names), as_amount(weight, f"The weight of {field!r}"))
    if not any(importance.values()):
        raise SensorPlaceError("Every field has a weight of 0, so nothing is to be rebuilt.")

    variances = {name: _variance(source, name) for name in names}
    deviations = {}
    for name in names:
        shared = [variances[other] for other in names if _vector(other) == _vector(name)]
        deviations[name] = math.sqrt(sum(shared) / len(shared)) or 1.0
    return Standardisation(deviations, importance)


def _variance(source: Model | Ensemble | Snapshots, name: str) -> float:
    sites = source.sites
    rows = field_mask(sites, name)
    weights = sites.weights[rows]
    if not sites.total(weights.sum()):
        weights = torch.ones_like(weights)

    def mean(values: Tensor, weights: Tensor) -> Tensor:
        return (sites.total(weights @ values) / sites.total(weights.sum())).nan_to_num()

    if not isinstance(source, Snapshots):
        return float(mean(source.prior_variance[rows], weights))
    values = source.values[:, rows].double()
    counts = (~values.isnan()).sum(0)
    if not sites.total(counts.sum()):
        raise SensorPlaceError(f"The field {name!r} has no readings. Leave it out.")
    if sites.total((counts > 1).sum()):
        weights = weights * (counts > 1)
        centre = values.nanmean(0)
    else:
        weights = weights * counts
        centre = mean(values.nansum(0), weights)
    return float(mean((values - centre).square_().nanmean(0).nan_to_num(), weights))


def _field_names(sites: Sites) -> tuple[str, ...]:
    if not isinstance(sites, Sites) or not sites.fields:
        raise SensorPlaceError("These sites have no fields. Read several, or give Sites(..., fields=...).")
    return sites.field_names


def _vector(name: str) -> str:
    """The vector or tensor that a field is a component of, or else the field itself."""
    component = re.fullmatch(r"(.+)[._][xyz]{1,2}", name)
    return component[1] if component else name


def _named(fields: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """Those of the names that some fields or vectors stand for."""
    found = []
    for field in [fields] if isinstance(fields, str) else fields:
        meant = [field] if field in names else [name for name in names if _vector(name) == field]
        if not meant:
            raise SensorPlaceError(f"There is no field {field!r}. The fields are: {', '.join(names)}.")
        found += meant
    return found
