"""How much each site matters to a legal limit."""

import torch
from torch import Tensor

from sensorplace.arrays import ArrayLike, as_amount, as_tensor, per_site
from sensorplace.errors import SensorPlaceError
from sensorplace.snapshots import Snapshots


def exceedance(values: Snapshots | ArrayLike, limit: ArrayLike, *, width: float) -> Tensor:
    """(n,) a utility from 0 to 1 for each site: the mean of 1 / (1 + exp((limit − value) / width)) over its values.

    It is ½ at the limit, and falls by a factor of e for each width further below. With a width of 0 it is
    the share of the values above the limit. Source: after Fuentes, Chaudhuri and Holland, section 4.1.

    Args:
        values: snapshots, or (n,) or (t, n) readings or predictions. NaN is skipped.
        limit: a number or (n,), in the field's units.
        width: how far below the limit a site is still at risk, in the same units.
    """
    values = values.values if isinstance(values, Snapshots) else torch.atleast_2d(as_tensor(values, "values"))
    if values.ndim != 2:
        raise SensorPlaceError(f"values must have the shape (n,) or (t, n), not {tuple(values.shape)}.")
    excess = values.double() - per_site(limit, values.shape[1], "The limit", values.device, signed=True)
    width = as_amount(width, "The width")
    risks = torch.sigmoid(excess / width) if width else (excess > 0).double().masked_fill(excess.isnan(), torch.nan)
    utility = risks.nanmean(0)
    if len(unread := utility.isnan().nonzero()):
        raise SensorPlaceError(
            f"{len(unread):,} sites have no value to compare with the limit, the first being site {int(unread[0])}. "
            "Pass the model's predictions for them."
        )
    return utility
