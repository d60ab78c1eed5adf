"""The small linear system of the sensors, with or without a drift."""

from functools import cached_property

import torch
from torch import Tensor

from sensorplace.models.covariance.base import cholesky


class Kriging:
    """Solves with S̃ = [[−εI, Fᵀ], [F, S]], for k sensors' noisy covariance S and their (k, p) drift F.

    The drift's columns act as p more sensors, placed first, whose covariance with a site is the drift
    there. With c̃ a site's (p + k,) covariances, its variance given the readings is K − c̃ᵀ S̃⁻¹ c̃, which
    is universal kriging; p = 0 is simple kriging.

    ε is 0 once the sensors determine the drift. Until then it is `ridge`, the precision of a vague
    prior on the coefficients, which serves to rank the first picks and never to predict.
    """

    def __init__(self, noisy: Tensor, drift: Tensor, ridge: Tensor | float = 0.0) -> None:
        self.factor = cholesky(noisy)
        self.drift = drift
        self.ridge = ridge
        self.terms = drift.shape[1]

    @cached_property
    def determined(self) -> bool:
        """Whether the sensors fix every coefficient of the drift."""
        if not self.terms:
            return True
        if len(self.drift) < self.terms:
            return False
        # The drift's columns have unit root mean square over the sites, so this threshold is relative.
        return bool(torch.linalg.svdvals(self.drift)[-1] > 1e-7)

    def solve(self, cross: Tensor) -> Tensor:
        """S̃⁻¹ times a (p + k, m) matrix. Costs O(k²m)."""
        weights = torch.cholesky_solve(cross[self.terms :], self.factor)
        if not self.terms:
            return weights
        solved, information = self._drift_system
        multipliers = torch.linalg.lu_solve(*information, self.drift.T @ weights - cross[: self.terms])
        return torch.cat([multipliers, weights - solved @ multipliers])

    def explained(self, cross: Tensor) -> Tensor:
        """(m,) c̃ᵀ S̃⁻¹ c̃ for each column: the variance that the readings remove."""
        return (cross * self.solve(cross)).sum(0)

    @cached_property
    def _drift_system(self) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """S⁻¹F, and the LU factors of the coefficients' information FᵀS⁻¹F + εI."""
        solved = torch.cholesky_solve(self.drift, self.factor)
        information = self.drift.T @ solved
        if not self.determined:
            information.diagonal().add_(self.ridge)
        return solved, torch.linalg.lu_factor(information)
