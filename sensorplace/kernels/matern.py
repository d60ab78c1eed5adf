"""Matérn correlations of every half-step of smoothness from ½ to 5/2. GPyTorch lacks ν = 1 and 2."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import add_up

SMOOTHNESSES = (0.5, 1.0, 1.5, 2.0, 2.5)
# So many cubic pieces are good to 1e-12.
_PIECES = 8192
# The table ends at x = 6.5², where the correlation is below round-off.
_STEP = 6.5 / _PIECES


def distances(x1: Tensor, x2: Tensor, diag: bool = False) -> Tensor:
    """(..., a, b) between two sets of points, or (..., a) between their pairs. The gradient at zero is zero."""
    if not diag:
        x1 = x1[..., :, None, :]
        x2 = x2[..., None, :, :]
    squared = add_up((x1[..., axis] - x2[..., axis]).square() for axis in range(x1.shape[-1]))
    return squared.clamp_min(torch.finfo(squared.dtype).tiny ** 0.5).sqrt()


def matern(distance: Tensor, nu: float) -> Tensor:
    """2^(1−ν) / Γ(ν) · xᵛ K_ν(x) with x = √(2ν) · distance, for positive distances in lengthscales."""
    x = (2 * nu) ** 0.5 * distance
    if nu == 0.5:
        return torch.exp(-x)
    if nu == 1.5:
        return (1 + x) * torch.exp(-x)
    if nu == 2.5:
        return (1 + x * (1 + x / 3)) * torch.exp(-x)
    # torch's Bessel functions are slow and have no derivatives. A table has neither fault.
    place = (x.sqrt() / _STEP).clamp_max(_PIECES)
    piece = place.detach().nan_to_num().long()
    within = place - piece
    cubic, square, linear, value = _table(nu, x.device).index_select(0, piece.flatten()).view(*x.shape, 4).unbind(-1)
    return value.addcmul(within, linear.addcmul(within, square.addcmul(within, cubic)))


@cache
def _table(nu: float, device: torch.device) -> Tensor:
    """(pieces + 1, 4) a cubic spline of the correlation against √x, in steps. The last piece is zero."""
    from scipy.interpolate import CubicSpline
    from scipy.special import kv

    steps = np.arange(_PIECES + 1)
    x = (steps[1:] * _STEP) ** 2
    spline = CubicSpline(steps, np.r_[1, x**nu * kv(nu, x) / nu], bc_type="clamped")
    return torch.tensor(np.r_[spline.c.T, np.zeros((1, 4))], device=device)
