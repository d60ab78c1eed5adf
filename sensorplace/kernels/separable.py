"""Several fields that share one spatial correlation."""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.checks import ArrayLike, as_finite
from sensorplace.errors import SensorPlaceError


class SeparableKernel(Kernel):
    """k([x, a], [x′, b]) = Λ(x, x′) Ω_ab, where the last input column is the field's number, from 0.

    Λ's parameters and Ω are trainable. Source: Zidek, Sun and Le (2000), section 2.2.

    Args:
        base_kernel: Λ, a kernel on the coordinates.
        field_covariance: (q, q) Ω, which is positive definite.
    """

    units: Tensor

    def __init__(self, base_kernel: Kernel, field_covariance: ArrayLike) -> None:
        given = as_finite(field_covariance, "field_covariance")
        with torch.device(given.device):
            super().__init__()
        if given.ndim != 2 or len(given) != given.shape[1] or torch.linalg.cholesky_ex(given).info:
            raise SensorPlaceError("field_covariance must be a square, positive definite matrix.")
        self.base_kernel = base_kernel
        # Each field's unit is kept apart, so that a step in training means the same in all of them.
        self.register_buffer("units", given.diagonal().sqrt())
        self.root = torch.nn.Parameter((torch.linalg.cholesky(given) / self.units[:, None])[self._lower])

    @property
    def field_covariance(self) -> Tensor:
        """(q, q) Ω, in the fields' units."""
        root = self.root.new_zeros(len(self.units), len(self.units)).index_put(self._lower, self.root)
        return self.units[:, None] * (root @ root.T) * self.units

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        a = x1[..., -1].long()
        b = x2[..., -1].long()
        if not diag:
            a = a[..., :, None]
            b = b[..., None, :]
        spatial = self.base_kernel(x1[..., :-1], x2[..., :-1], diag=diag).to_dense()
        return (spatial * self.field_covariance[a, b]).to(x1.dtype)

    @property
    def _lower(self) -> tuple[Tensor, ...]:
        return torch.tril_indices(len(self.units), len(self.units), device=self.units.device).unbind()
