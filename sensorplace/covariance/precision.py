"""The inverse P of a noisy covariance, which mutual information needs only a diagonal and a few rows of."""

import torch
from scipy.linalg import lapack
from torch import Tensor

from sensorplace.covariance.base import NOT_DEFINITE, Covariance, CovarianceError, Features, Rows, cholesky
from sensorplace.covariance.dense import Dense
from sensorplace.covariance.low_rank import LowRank, add_residual
from sensorplace.memory import allocate, require_dense, spans


def exact_precision(covariance: Covariance, noise: Tensor) -> Covariance:
    """(K + diag(noise))⁻¹: by Woodbury's identity in O(nr²) for a low rank, else in O(n³)."""
    if isinstance(covariance, LowRank) and covariance.width < covariance.shard.count:
        return Woodbury(covariance, noise)
    covariance.shard.require_whole("Mutual information on a covariance that is not of low rank")
    require_dense(covariance.n, 3, covariance.device, "Exact mutual information", "Use the criterion 'mi-local'.")
    noisy = covariance.to_dense()
    if isinstance(covariance, Dense):
        noisy = allocate((covariance.n, covariance.n), noisy.dtype, noisy.device).copy_(noisy)
    noisy.diagonal().add_(noise)
    if noisy.device.type != "cpu":
        return Dense(torch.cholesky_inverse(cholesky(noisy)).T)
    # On a CPU, LAPACK's own routines work in place, and take about half as long.
    for routine, options in (
        (lapack.dpotrf, {"clean": False, "overwrite_a": True}),
        (lapack.dpotri, {"overwrite_c": True}),
    ):
        if routine(noisy.numpy().T, lower=True, **options)[1]:
            raise CovarianceError(NOT_DEFINITE)
    return Triangle(noisy)


class Triangle(Covariance):
    """A symmetric matrix of which only the upper triangle is filled in."""

    def __init__(self, upper: Tensor) -> None:
        super().__init__(len(upper), upper.device)
        self.upper = upper

    def features(self, rows: Rows) -> Features:
        return (self.numbers(rows),)

    def between(self, left: Features, right: Features) -> Tensor:
        rows, columns = left[0][..., :, None], right[0][..., None, :]
        return self.upper[rows.minimum(columns), rows.maximum(columns)]

    def _diagonal(self) -> Tensor:
        return self.upper.diagonal().clone()


class Woodbury(Covariance):
    """(ΦΦᵀ + D)⁻¹ = D⁻¹ − D⁻¹Φ (I + ΦᵀD⁻¹Φ)⁻¹ ΦᵀD⁻¹, where D holds the residual and the noise."""

    def __init__(self, covariance: LowRank, noise: Tensor) -> None:
        super().__init__(covariance.n, covariance.device, covariance.shard)
        self.root, self.width, self.inverse = covariance.root, covariance.width, 1 / (covariance.residual + noise)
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
        explained = [torch.linalg.solve_triangular(self.factor, block, upper=False).square().sum(0) for block in blocks]
        return self.inverse * (1 - self.inverse * torch.cat(explained))
