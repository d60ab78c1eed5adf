"""An exact GP, learned by its marginal likelihood."""

from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.autograd.function import once_differentiable

from sensorplace.core.support.memory import require_dense
from sensorplace.fitting.methods.base import MOST_PATTERNS, Learned, Method, Observations
from sensorplace.fitting.methods.optimiser import minimise
from sensorplace.fitting.methods.regression import Regression
from sensorplace.models.covariance.base import cholesky
from sensorplace.notes import Note

# The dense matrices that a step holds, with those that autograd keeps.
_COPIES = 14
# With fewer sites than this, few pairs are close enough to show a lengthscale.
_FEWEST_SITES = 200


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Maximise the exact marginal likelihood; with a drift, the restricted likelihood (REML).

    A step costs O(n³) for each pattern of gaps. A record with over 256 patterns is thinned to that many snapshots.

    Args:
        max_sites: learn the parameters at this many sites only, drawn at random. By default all.
        steps: the most steps of L-BFGS.
    """

    max_sites: int | None = None
    steps: int = 100

    def check_size(self, sites: int, device: torch.device) -> None:
        require_dense(sites, _COPIES, device, "An exact fit", "Use the method 'auto', 'sparse' or 'svgp'.")

    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        data = data.with_few_patterns(notes)
        instead = "Each pattern of gaps takes a matrix of its own. Use the method 'auto', 'sparse' or 'svgp'."
        require_dense(len(data), _COPIES + data.pattern_count, data.points.device, "An exact fit", instead)
        gp = Regression(kernel, data)
        if not maximise_likelihood(gp, gp.data, self.steps):
            text = f"The likelihood was still rising when the fit stopped, after {self.steps} steps."
            notes.append(Note(text, "approximation"))
        notes += gp.remarks()
        return gp.learned()


def affordable_sites(sites: int, patterns: int) -> int:
    """How many sites cost as much, with so many patterns of gaps, as `sites` do with none."""
    return max(int(sites / min(patterns, MOST_PATTERNS) ** (1 / 3)), _FEWEST_SITES)


def maximise_likelihood(gp: Regression, data: Observations, steps: int) -> bool:
    """Learn from the GP's own scaled data, or a part of them. Gives whether that converged."""
    patterns = list(data.patterns())
    count = sum(values.numel() for _, values in patterns)

    def loss() -> Tensor:
        noisy = gp.forward(data.points).covariance_matrix + torch.diag(gp.noise(data))
        total = gp.penalty()
        for rows, values in patterns:
            block = noisy if len(rows) == len(data) else noisy[rows][:, rows]
            total = total + deviance(block, data.drift[rows], values)
        return total / count

    gp.start_well(loss)
    return minimise(loss, gp.parameters(), steps)


def deviance(noisy: Tensor, drift: Tensor, values: Tensor) -> Tensor:
    """Minus the restricted log likelihood of (t, m) draws, up to a constant. With no drift it is the plain one.

    Each draw gives ½ (log det S + log det FᵀS⁻¹F + rᵀS⁻¹r), for its generalised least-squares residual r.
    Only S has a gradient, and only a first one.
    """
    return _Deviance.apply(noisy, drift, values)


class _Deviance(torch.autograd.Function):
    """The gradient in closed form, which costs far less than autograd's way back through the factorisation.

    It is ½ (t P − Σ S⁻¹r rᵀS⁻¹) over the draws, with P = S⁻¹ − S⁻¹F (FᵀS⁻¹F)⁻¹ FᵀS⁻¹.
    """

    @staticmethod
    def forward(context: Any, noisy: Tensor, drift: Tensor, values: Tensor) -> Tensor:
        factor = cholesky(noisy)
        logdet = factor.diagonal().log().sum()
        white = torch.linalg.solve_triangular(factor, torch.cat([drift, values.T], 1), upper=False)
        trend, residuals = white.split([drift.shape[1], len(values)], 1)
        if drift.shape[1]:
            information = cholesky(trend.T @ trend)
            logdet = logdet + information.diagonal().log().sum()
            # The whitened covariates are made orthonormal.
            trend = torch.linalg.solve_triangular(information, trend.T, upper=False).T
            residuals = residuals - trend @ (trend.T @ residuals)
        context.save_for_backward(factor, trend, residuals)
        return len(values) * logdet + 0.5 * residuals.square().sum()

    @staticmethod
    @once_differentiable
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, None, None]:
        factor, trend, residuals = context.saved_tensors
        draws = residuals.shape[1]
        white = torch.cat([draws**0.5 * trend, residuals], 1)
        solved = torch.linalg.solve_triangular(factor.T, white, upper=True)
        gradient = torch.cholesky_inverse(factor).addmm_(solved, solved.T, beta=draws, alpha=-1)
        return gradient.mul_(slope / 2), None, None
