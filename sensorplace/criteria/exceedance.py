"""How much each site matters to a legal limit."""

import torch
from torch import Tensor

from sensorplace.core.borrowing import borrow
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_amount, as_tensor, per_site
from sensorplace.errors import SensorPlaceError, warn


def exceedance(values: Snapshots | ArrayLike, limit: ArrayLike, *, width: float) -> Tensor:
    """(n,) a utility from 0 to 1 for each site: the mean of 1 / (1 + exp((limit − value) / width)) over its values.

    It is ½ at the limit, and falls by a factor of e for each width further below. With a width of 0 it is
    the share of the values above the limit. Source: after Fuentes, Chaudhuri and Holland, section 4.1.

    Args:
        values: snapshots, or (n,) or (t, n) readings or predictions. NaN is skipped. A site of snapshots that has
            no value borrows its neighbours' utility, with a warning.
        limit: a number or (n,), in the field's units.
        width: how far below the limit a site is still at risk, in the same units.
    """
    sites = None
    if isinstance(values, Snapshots):
        sites = values.sites
        values = values.values
    else:
        values = torch.atleast_2d(as_tensor(values, "values"))
    if values.ndim != 2:
        raise SensorPlaceError(f"values must have the shape (n,) or (t, n), not {tuple(values.shape)}.")
    excess = values.double() - per_site(limit, values.shape[1], "The limit", values.device, signed=True)
    width = as_amount(width, "The width")
    risks = torch.sigmoid(excess / width) if width else (excess > 0).double()
    utility = risks.masked_fill(excess.isnan(), torch.nan).nanmean(0)
    unread = utility.isnan().nonzero()
    if not len(unread):
        return utility
    if sites is None or not sites.is_whole or len(unread) == len(utility):
        raise SensorPlaceError(
            f"There is no value to compare with the limit at site {int(unread[0])} ({len(unread):,} in all). "
            "Pass the model's predictions."
        )
    warn(f"Sites with no readings borrow their neighbours' risk of passing the limit: {len(unread):,} here.")
    return borrow(utility, ~utility.isnan(), sites)
