"""A kernel that is stationary on a bent map."""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.kernels.matern import distances


def spline_terms(x: Tensor, knots: Tensor) -> Tensor:
    """(..., n, 1 + r + m) a thin-plate spline's terms in r dimensions: 1, x, and φ(|x − knot|) for m knots.

    φ(h) is h³ on a line, h² log h on a plane, and −h in space.
    """
    apart = distances(x, knots)
    dimension = x.shape[-1]
    if dimension == 1:
        radial = apart**3
    elif dimension == 2:
        radial = apart**2 * apart.log()
    else:
        radial = -apart
    return torch.cat([torch.ones_like(x[..., :1]), x, radial], -1)


class DeformationKernel(Kernel):
    """k(x, x′) = s(x) s(x′) base(f(x), f(x′)), where the map f and log s are thin-plate splines.

    The base kernel's parameters are trainable; the splines' are too after `coefficients.requires_grad_()`.
    Source: Sampson and Guttorp's method, as in Zidek, Sun and Le (2000), section 2.2.

    Args:
        base_kernel: a stationary kernel in r dimensions.
        origin: (d,) and
        axes: (d, r), which give the splines' own coordinates u = (x − origin) · axes.
        knots: (m, r) in those coordinates.
        coefficients: (1 + r + m, r + 1) on `spline_terms`. The first r columns give f − u, and the last log s.
        limits: (2,) the least and the greatest log s, since a spline grows without bound away from its knots.
    """

    origin: Tensor
    axes: Tensor
    knots: Tensor
    limits: Tensor

    def __init__(
        self, base_kernel: Kernel, origin: Tensor, axes: Tensor, knots: Tensor, coefficients: Tensor, limits: Tensor
    ) -> None:
        with torch.device(origin.device):
            super().__init__()
        self.base_kernel = base_kernel
        for name, tensor in ("origin", origin), ("axes", axes), ("knots", knots), ("limits", limits):
            self.register_buffer(name, tensor.detach().clone())
        self.coefficients = torch.nn.Parameter(coefficients.detach().clone(), requires_grad=False)

    def deform(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The (..., n, r) places f(x) on the bent map, and the (..., n) deviations s(x)."""
        u = (x - self.origin) @ self.axes
        splines = spline_terms(u, self.knots) @ self.coefficients
        log_deviation = splines[..., -1].clamp(self.limits[0], self.limits[1])
        return u + splines[..., :-1], log_deviation.exp()

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        f1, s1 = self.deform(x1)
        f2, s2 = self.deform(x2)
        if diag:
            return (s1 * s2 * self.base_kernel(f1, f2, diag=True)).to(x1.dtype)
        return (s1[..., :, None] * self.base_kernel(f1, f2).to_dense() * s2[..., None, :]).to(x1.dtype)
