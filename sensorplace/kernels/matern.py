"""Matérn correlations of every half-step of smoothness from ½ to 5/2. GPyTorch lacks ν = 1 and 2."""

import torch
from torch import Tensor

from sensorplace.arrays import add_up

SMOOTHNESSES = (0.5, 1.0, 1.5, 2.0, 2.5)


def distances(x1: Tensor, x2: Tensor, diag: bool = False) -> Tensor:
    """(..., a, b) between two sets of points, or (..., a) between their pairs. The gradient at zero is zero."""
    left, right = (x1, x2) if diag else (x1[..., :, None, :], x2[..., None, :, :])
    return add_up((left[..., axis] - right[..., axis]).square() for axis in range(x1.shape[-1])).clamp_min(1e-200).sqrt()


def matern(distance: Tensor, nu: float) -> Tensor:
    """2^(1−ν) / Γ(ν) · xᵛ K_ν(x) with x = √(2ν) · distance, for positive distances in lengthscales."""
    x = (2 * nu) ** 0.5 * distance
    if nu == 0.5:
        return torch.exp(-x)
    if nu == 1.5:
        return (1 + x) * torch.exp(-x)
    if nu == 2.5:
        return (1 + x * (1 + x / 3)) * torch.exp(-x)
    at = x.detach()
    k0, k1 = at * torch.special.modified_bessel_k0(at), at * torch.special.modified_bessel_k1(at)
    value, slope = (k1, -k0) if nu == 1 else (k1 + at * k0 / 2, -at * k1 / 2)
    # torch's Bessel functions have no derivatives. This tangent adds nothing to the value, and supplies the first.
    return value + slope * (x - at)
