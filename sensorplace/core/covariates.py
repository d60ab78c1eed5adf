"""Columns that are given by their name in `Sites.data`, or as arrays."""

from collections.abc import Sequence

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_finite, per_site
from sensorplace.errors import SensorPlaceError

# A column is dependent if less than this share of its length is its own. Map coordinates keep about 1e-6.
_DEPENDENT = 1e-10


def column(sites: Sites, given: str | ArrayLike, what: str, *, signed: bool = True) -> Tensor:
    """(n,) finite values, from a column's name, a number or an array. `what` is their role, for messages."""
    if isinstance(given, str):
        if given not in sites.data:
            held = "Pass it in Sites(data=...)."
            if sites.data:
                held = f"They have: {', '.join(sites.data)}."
            raise SensorPlaceError(f"The sites have no column {given!r} for {what}. {held}")
        what = f"The column {given!r}, for {what},"
        given = sites.data[given]
    return per_site(given, len(sites), what, sites.points.device, signed=signed)


def columns(sites: Sites, given: str | Sequence[str] | ArrayLike) -> Tensor:
    """(n, p) covariates, from their names or an array."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        if not given:
            return sites.points.new_empty(len(sites), 0)
        return torch.stack([column(sites, name, "a covariate") for name in given], 1)
    table = as_finite(given, "covariates", sites.points.device)
    if table.ndim not in (1, 2) or len(table) != len(sites):
        raise SensorPlaceError(f"covariates must have the shape ({len(sites)}, p), not {tuple(table.shape)}.")
    return table.reshape(len(sites), -1)


def varying(table: Tensor) -> Tensor:
    """(p,) whether each column of an (n, p) table varies by more than round-off."""
    return table.amax(0) - table.amin(0) > 1e-12 * table.abs().amax(0)


def standardised(table: Tensor) -> Tensor:
    """Each column with mean 0 and variance 1; zeros where it is constant."""
    centred = table - table.mean(0)
    return torch.where(varying(table), centred / centred.square().mean(0).sqrt(), 0.0)


def first_dependent(table: Tensor, tolerance: float = _DEPENDENT) -> int | None:
    """The first column of an (n, p) table that is zero or a combination of those before it; None if there is none."""
    rows, count = table.shape
    unit = table / torch.linalg.vector_norm(table, dim=0).clamp_min(1e-300)
    own_length = torch.linalg.qr(unit, mode="r").R.diagonal().abs()
    dependent = (own_length < tolerance).nonzero()
    if len(dependent):
        return int(dependent[0])
    return rows if count > rows else None
