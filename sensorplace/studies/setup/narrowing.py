"""Arrays and masks are given for the source's sites. Where a study keeps only a region, they are cut to it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import as_indices, as_tensor
from sensorplace.errors import SensorPlaceError
from sensorplace.search.rules.costs import Costs
from sensorplace.search.rules.quotas import Quota
from sensorplace.spelling import option
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import listed

_PER_SITE = ("noise", "precision", "cost", "further_cost", "covariates", "alarm")
# Sensors that are there already count for nothing outside the region, so the user must hear of it.
_WITHIN = ("existing", "compulsory")


def narrowed(options: Options, region: Tensor | None) -> Options:
    """The same options, for the sites of an (n,) mask."""
    if region is None:
        return options
    changes = {name: _values(getattr(options, name), region) for name in _PER_SITE}
    changes |= {name: _selection(getattr(options, name), region, name) for name in ("candidates", *_WITHIN)}
    changes["quota"] = [_quota(quota, region) for quota in listed(options.quota)]
    if isinstance(options.layout, Mapping):
        changes["layout"] = {name: _selection(sites, region, "layout") for name, sites in options.layout.items()}
    return replace(options, **changes)


def is_array(value: Any) -> bool:
    """Whether an option holds numbers, and not text, a table or a design."""
    if isinstance(value, list | tuple):
        return not any(isinstance(item, str) for item in value)
    return isinstance(value, np.ndarray | Tensor | range | set) or type(value).__name__ == "Series"


def _values(value: Any, region: Tensor) -> Any:
    if isinstance(value, Costs):
        return Costs(_values(value.first, region), _values(value.further, region))
    if not is_array(value):
        return value
    values = as_tensor(value, "An option", region.device)
    return values[region] if values.shape[:1] == region.shape else values


def _selection(value: Any, region: Tensor, name: str) -> Any:
    if not is_array(value):
        return value
    rows = as_indices(value, len(region), option(name), region.device)
    outside = rows[~region[rows]]
    if len(outside) and name in (*_WITHIN, "layout"):
        raise SensorPlaceError(f"{option(name)} holds site {int(outside[0])}, which is outside the region.")
    renumbered = torch.cumsum(region, 0) - 1
    return renumbered[rows[region[rows]]]


def _quota(quota: Any, region: Tensor) -> Any:
    if isinstance(quota, Quota):
        return replace(quota, mask=_selection(quota.mask, region, "quota"))
    sites, least, most = quota
    return _selection(sites, region, "quota"), least, most
