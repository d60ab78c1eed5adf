"""A background Matérn process plus local ones, each confined to a ball."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.checks import ArrayLike, as_finite
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.matern import SMOOTHNESSES, distances, matern


def epanechnikov(x: Tensor, centres: Tensor, bandwidths: Tensor) -> Tensor:
    """(..., n, c) the weights (1 − |x − r|² / h²)₊, which are 1 at a centre r and 0 beyond its bandwidth h."""
    return (1 - (distances(x, centres) / bandwidths).square()).clamp_min(0)


class MixtureKernel(Kernel):
    """k(x, x′) = σ₀² M₀(|x − x′| / ℓ₀) + Σᵢ wᵢ(x) wᵢ(x′) σᵢ² Mᵢ(|x − x′| / ℓᵢ), for Matérn Mᵢ and Epanechnikov wᵢ.

    The variances and lengthscales are trainable. Source: Fuentes, Chaudhuri and Holland, equation 3.

    Args:
        centres: (c, d) the places of the local processes. c may be 0.
        bandwidths: (c,) how far each reaches.
        variances: (c + 1,) σ², the background's first.
        lengthscales: (c + 1,) ℓ, as GPyTorch's `MaternKernel` means it.
        nus: (c + 1,) the smoothnesses, each 0.5, 1, 1.5, 2 or 2.5.
    """

    centres: Tensor
    bandwidths: Tensor

    def __init__(
        self,
        centres: ArrayLike,
        bandwidths: ArrayLike,
        variances: ArrayLike,
        lengthscales: ArrayLike,
        nus: Sequence[float],
    ) -> None:
        centres = as_finite(centres, "centres")
        with torch.device(centres.device):
            super().__init__()
        if centres.ndim != 2:
            raise SensorPlaceError(f"centres must have the shape (c, d), not {tuple(centres.shape)}.")
        count = len(centres)
        self.nus = [float(nu) for nu in nus]
        if len(self.nus) != count + 1 or not set(self.nus) <= set(SMOOTHNESSES):
            raise SensorPlaceError(f"nus must be {count + 1} of the numbers {SMOOTHNESSES}, not {self.nus}.")

        def positive(array: ArrayLike, name: str, size: int) -> Tensor:
            tensor = as_finite(array, name, centres.device)
            if tensor.shape != (size,) or (tensor <= 0).any():
                raise SensorPlaceError(f"With {count} centres, {name} must be {size} positive numbers.")
            return tensor

        self.register_buffer("centres", centres)
        self.register_buffer("bandwidths", positive(bandwidths, "bandwidths", count))
        self.log_variances = torch.nn.Parameter(positive(variances, "variances", count + 1).log())
        self.log_lengthscales = torch.nn.Parameter(positive(lengthscales, "lengthscales", count + 1).log())

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        dtype = x1.dtype
        x1 = x1.double()
        x2 = x2.double()
        variances = self.log_variances.exp()
        lengths = self.log_lengthscales.exp()
        apart = distances(x1, x2, diag)
        total = variances[0] * matern(apart / lengths[0], self.nus[0])

        left = epanechnikov(x1, self.centres, self.bandwidths).unbind(-1)
        right = epanechnikov(x2, self.centres, self.bandwidths).unbind(-1)
        for process, (w1, w2) in enumerate(zip(left, right, strict=True), 1):
            weight = w1 * w2 if diag else w1[..., :, None] * w2[..., None, :]
            # A local process is worked out only for the pairs within its ball.
            inside = weight.nonzero(as_tuple=True)
            if len(inside[0]):
                correlation = matern(apart[inside] / lengths[process], self.nus[process])
                total = total.index_put(inside, total[inside] + variances[process] * weight[inside] * correlation)
        return total.to(dtype)
