"""An exact GP, learned by its marginal likelihood."""

from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.memory import require_dense
from sensorplace.fitting.methods.base import Learned, Method, Observations
from sensorplace.fitting.methods.regression import Regression, minimise
from sensorplace.models.covariance.base import cholesky, half_logdet


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Maximise the exact marginal likelihood; with a drift, the restricted likelihood (REML).

    A step costs O(n³) for each pattern of gaps.

    Args:
        max_sites: learn the parameters at this many sites only, drawn at random. By default all.
        steps: the most steps of L-BFGS.
    """

    max_sites: int | None = None
    steps: int = 100

    def check_size(self, sites: int, device: torch.device) -> None:
        require_dense(sites, 14, device, "An exact fit", "Use the method 'auto', 'sparse' or 'svgp'.")

    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        gp = Regression(kernel, data)
        patterns = list(gp.data.patterns())
        count = sum(values.numel() for _, values in patterns)

        def loss() -> Tensor:
            noisy = gp.forward(data.points).covariance_matrix + torch.diag(gp.noise())
            blocks = ((noisy if len(rows) == len(data) else noisy[rows][:, rows], rows, y) for rows, y in patterns)
            return (sum(deviance(block, data.drift[rows], y) for block, rows, y in blocks) + gp.penalty()) / count

        gp.start_well(loss)
        if not minimise(loss, gp.parameters(), self.steps):
            notes.append(f"The likelihood was still rising when the fit stopped, after {self.steps} steps.")
        notes += gp.remarks()
        return gp.learned()


def deviance(noisy: Tensor, drift: Tensor, values: Tensor) -> Tensor:
    """Minus the restricted log likelihood of (t, m) draws, up to a constant. With no drift it is the plain one.

    Each draw gives ½ (log det S + log det FᵀS⁻¹F + rᵀS⁻¹r), for its generalised least-squares residual r.
    """
    factor, terms = cholesky(noisy), drift.shape[1]
    white = torch.linalg.solve_triangular(factor, torch.cat([drift, values.T], 1), upper=False)
    trend, white, logdet = white[:, :terms], white[:, terms:], factor.diagonal().log().sum()
    if terms:
        information = trend.T @ trend
        white, logdet = (
            white - trend @ torch.linalg.solve(information, trend.T @ white),
            logdet + half_logdet(information),
        )
    return len(values) * logdet + 0.5 * white.square().sum()
