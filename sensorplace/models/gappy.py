"""Kriging systems for many patterns of gaps at once."""

from functools import cached_property

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from sensorplace.models.covariance.base import cholesky

# The flags that one int64 holds, with room left to number the rows beside them.
_BITS = 32


class GappySystems:
    """Universal kriging from k sensors, for each of P patterns of which of them work.

    A sensor that does not work becomes an independent unit variable that reads 0. It then changes nothing, and all
    the systems have one shape. With S = LLᵀ and G = L⁻¹F, the drift's coefficients are β = (GᵀG)⁻¹GᵀL⁻¹y, and the
    sensors' are α = L⁻ᵀ(L⁻¹y − Gβ). Costs O(Pk³).

    Args:
        noisy: (k, k) the sensors' covariance S, noise included.
        drift: (k, p) the drift F at the sensors, of unit root mean square over the sites.
        working: (P, k).
    """

    def __init__(self, noisy: Tensor, drift: Tensor, working: Tensor) -> None:
        self.working = working
        self.terms = drift.shape[1]
        both = working[:, :, None] & working[:, None, :]
        self.factors = cholesky(torch.where(both, noisy, _identity(noisy)))
        self.drift = drift * working[:, :, None]

    @cached_property
    def determined(self) -> Tensor:
        """(P,) whether the working sensors fix every coefficient of the drift."""
        if not self.terms or self.drift.shape[1] < self.terms:
            return self.working.new_full((len(self.working),), not self.terms)
        return torch.linalg.svdvals(self.drift)[:, -1] > 1e-7

    def coefficients(self, anomalies: Tensor, pattern: Tensor) -> Tensor:
        """(t, p + k) β and α, for (t, k) anomalies that are 0 in the gaps, and the (t,) pattern of each."""
        factors, columns = self._aligned(self.factors, pattern), self._as_columns(anomalies)
        whitened = solve_triangular(factors, columns, upper=False)
        trend = whitened[:, :0]
        if self.terms:
            basis, triangle = (self._aligned(part, pattern) for part in self._whitened_drift)
            projected = basis.mT @ whitened
            trend = solve_triangular(triangle, projected, upper=True)
            whitened = whitened - basis @ projected
        weights = solve_triangular(factors.mT, whitened, upper=True)
        return torch.cat([trend, weights], 1).mT.flatten(0, 1)

    def explained(self, drift: Tensor, cross: Tensor) -> Tensor:
        """(P, b) the variance that the readings remove at b sites, with (p, b) drift and (k, b) covariances."""
        whitened = solve_triangular(self.factors, cross * self.working[:, :, None], upper=False)
        if not self.terms:
            return whitened.square_().sum(1)
        basis, triangle = self._whitened_drift
        unexplained = solve_triangular(triangle.mT, drift, upper=False) - basis.mT @ whitened
        return whitened.square_().sum(1) - unexplained.square_().sum(1)

    def inverse_factors(self) -> Tensor:
        """(P, k, k) L⁻¹."""
        return solve_triangular(self.factors, _identity(self.factors[0]), upper=False)

    @cached_property
    def _whitened_drift(self) -> tuple[Tensor, Tensor]:
        """The QR factors of G. Where the drift is undetermined they are stand-ins, whose results are not used."""
        whitened = solve_triangular(self.factors, self.drift, upper=False)
        stand_in = torch.eye(*whitened.shape[1:], dtype=whitened.dtype, device=whitened.device)
        basis, triangle = torch.linalg.qr(torch.where(self.determined[:, None, None], whitened, stand_in))
        # With fewer sensors than terms, the factors are padded to their usual shapes.
        lacking = self.terms - triangle.shape[1]
        if lacking:
            basis = torch.nn.functional.pad(basis, (0, lacking))
            triangle = _identity(triangle[0].T @ triangle[0]).expand(len(basis), -1, -1)
        return basis, triangle

    def _aligned(self, matrices: Tensor, pattern: Tensor) -> Tensor:
        """Each step's matrix; or, where there is one pattern, that alone, so that the steps are solved together."""
        return matrices if len(matrices) == 1 else matrices[pattern]

    def _as_columns(self, anomalies: Tensor) -> Tensor:
        return anomalies.T[None] if len(self.factors) == 1 else anomalies[:, :, None]


def distinct_rows(mask: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows of a boolean matrix, in order, and which of them each row is. Costs O(tk)."""
    numbers = mask.new_zeros(len(mask), dtype=torch.long)
    if mask.all():
        return mask[:1], numbers
    # torch's own unique(dim=0) compares rows one pair at a time, which takes minutes on a long record.
    for flags in mask.split(_BITS, 1):
        powers = 2 ** torch.arange(flags.shape[1] - 1, -1, -1, device=mask.device)
        numbers = (numbers * 2**_BITS + (flags * powers).sum(1)).unique(return_inverse=True)[1]
    rows = torch.arange(len(mask), device=mask.device)
    first = rows.new_zeros(int(numbers.max()) + 1).scatter_reduce_(0, numbers, rows, "amin", include_self=False)
    return mask[first], numbers


def _identity(like: Tensor) -> Tensor:
    return torch.eye(len(like), dtype=like.dtype, device=like.device)
