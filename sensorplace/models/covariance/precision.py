"""The inverse P of a noisy covariance, which mutual information needs only a diagonal and a few rows of."""

from typing import TypeGuard

import torch
from torch import Tensor

from sensorplace.core.support.memory import allocate, joined, require_dense, spans
from sensorplace.models.covariance.base import Covariance, Features, Rows, cholesky
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.low_rank import LowRank, add_residual

# How many rows of a dense inverse are worked out at a time: enough for a matrix product to run at full speed.
_BLOCK = 192


def is_low_rank(covariance: Covariance) -> TypeGuard[LowRank]:
    """Whether Woodbury's identity pays, which also needs no process to hold every site."""
    return isinstance(covariance, LowRank) and covariance.width < covariance.shape[0]


def exact_precision(covariance: Covariance, noise: Tensor) -> Covariance:
    """(K + diag(noise))⁻¹: by Woodbury's identity in O(nr²) for a low rank, else in O(n³)."""
    if is_low_rank(covariance):
        return Woodbury(covariance, noise)
    require_dense(covariance.n, 3, covariance.device, "Exact mutual information", "Use the criterion 'mi-local'.")
    noisy = covariance.to_dense()
    if isinstance(covariance, Dense):
        noisy = allocate((covariance.n, covariance.n), noisy.dtype, noisy.device).copy_(noisy)
    noisy.diagonal().add_(noise)
    return Dense(_invert(noisy))


def _invert(matrix: Tensor) -> Tensor:
    """Overwrite a positive definite matrix with its inverse, in n³ operations that are nearly all matrix products.

    A blocked Cholesky factor UᵀU, then Takahashi's recurrence from the last block up. On a CPU, torch's own inverse
    is slower, and SciPy's leaves threads spinning that slow the search that follows.
    """
    n = len(matrix)
    blocks = [(slice(start, start + _BLOCK), slice(start + _BLOCK, n)) for start in range(0, n, _BLOCK)]
    for own, later in blocks:
        matrix[own, own.start :].addmm_(matrix[: own.start, own].T, matrix[: own.start, own.start :], alpha=-1)
        factor = cholesky(matrix[own, own]).T
        matrix[own, own] = factor
        matrix[own, later] = torch.linalg.solve_triangular(factor.T, matrix[own, later], upper=False)
    for own, later in reversed(blocks):
        factor = matrix[own, own]
        slopes = torch.linalg.solve_triangular(factor, matrix[own, later], upper=True).neg_()
        edge = slopes @ matrix[later, later]
        corner = torch.cholesky_inverse(factor, upper=True).addmm_(edge, slopes.T)
        matrix[own, own] = (corner + corner.T) / 2
        matrix[own, later] = edge
        matrix[later, own] = edge.T
    return matrix


class Woodbury(Covariance):
    """(ΦΦᵀ + D)⁻¹ = D⁻¹ − D⁻¹Φ (I + ΦᵀD⁻¹Φ)⁻¹ ΦᵀD⁻¹, where D holds the residual and the noise."""

    def __init__(self, covariance: LowRank, noise: Tensor) -> None:
        super().__init__(covariance.n, covariance.device, covariance.shard)
        self.root = covariance.root
        self.width = covariance.width
        self.inverse = 1 / (covariance.residual + noise)
        core = covariance.gram(self.inverse)
        core.diagonal().add_(1)
        self.factor = cholesky(core)

    def features(self, rows: Rows) -> Features:
        return self.root[rows].double(), self.inverse[rows], self.numbers(rows)

    def between(self, left: Features, right: Features) -> Tensor:
        solved = torch.cholesky_solve((left[0] * left[1][..., None]).mT, self.factor).mT
        return add_residual((solved @ right[0].mT).mul_(-right[1][..., None, :]), left, right)

    def _diagonal(self) -> Tensor:
        blocks = (self.root[span].double().T for span in spans(self.n, self.width, self.device))
        explained = (torch.linalg.solve_triangular(self.factor, block, upper=False).square().sum(0) for block in blocks)
        return self.inverse * (1 - self.inverse * joined(explained, self.n))
