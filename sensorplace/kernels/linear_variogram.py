"""The covariance of a linear variogram on a bounded domain."""

import math
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor


class LinearVariogramKernel(Kernel):
    """k(x, x′) = 1 − |x − x′| / R. Times a variance θ, its variogram is the line θ h / R.

    It is a covariance only within a domain that R spans: see `spanning`. A variogram does not fix the
    constant, so keep an intercept in the drift. Source: Romary, Malherbe and de Fouquet (2014), equation 13.

    Args:
        extent: R, which is fixed.
    """

    def __init__(self, extent: float) -> None:
        super().__init__()
        self.extent = float(extent)

    @classmethod
    def spanning(cls, points: Tensor) -> "LinearVariogramKernel":
        """The kernel whose R is the diagonal of the (n, d) points' bounding box, and more in over three dimensions."""
        sides = points.amax(0) - points.amin(0)
        extent = float(sides.norm()) or 1.0
        d = int((sides > 0).sum())
        if d > 3:
            # In a ball of diameter 1, c − h is positive definite from this c on. It is 1 in three dimensions.
            extent *= 0.5 * math.sqrt(math.pi) * math.exp(math.lgamma((d + 1) / 2) - math.lgamma(d / 2))
        with torch.device(points.device):
            return cls(extent)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if diag:
            return 1 - torch.linalg.vector_norm(x1 - x2, dim=-1) / self.extent
        # By a matrix product, distances in map coordinates would lose most of their digits.
        return 1 - torch.cdist(x1, x2, compute_mode="donot_use_mm_for_euclid_dist") / self.extent
