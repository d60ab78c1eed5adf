"""A sparse GP, learned by Titsias' variational free energy."""

from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.sampling import spread_out
from sensorplace.core.support.memory import require
from sensorplace.fitting.methods.base import Learned, Method, Observations
from sensorplace.fitting.methods.regression import Regression, minimise
from sensorplace.models.covariance.base import cholesky


class SparseRegression(Regression):
    """A GP summarised at m inducing points, which start evenly spread and are trained with the kernel."""

    def __init__(self, kernel: Kernel, data: Observations, inducing: int, notes: list[str]) -> None:
        if data.drift.shape[1]:
            notes.append("The sparse fit learned from the residuals of the drift's ordinary least-squares fit.")
        super().__init__(kernel, data.detrended())
        self.anchors = data.points[spread_out(data.points, inducing)]
        self.offsets = torch.nn.Parameter(torch.zeros_like(self.anchors))

    @property
    def inducing(self) -> Tensor:
        return self.anchors + self.radius * self.offsets

    def root(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(m, b) Φ = L⁻¹ K_mx, so that K ≈ ΦᵀΦ, and (b,) the variance that this leaves out."""
        kernel, inducing = self.covar_module, self.inducing
        among = kernel(inducing).to_dense() / self.variance
        factor = cholesky(among + torch.diag(1e-7 * among.diagonal()))
        root = torch.linalg.solve_triangular(factor, kernel(inducing, x).to_dense() / self.variance, upper=False)
        return root, kernel(x, diag=True) / self.variance - root.square().sum(0)

    def free_energy(self, patterns: list[tuple[Tensor, Tensor]], x: Tensor, noise: Tensor) -> Tensor:
        """Minus the bound log N(y | 0, ΦᵀΦ + N) − ½ tr N⁻¹(K − ΦᵀΦ), for each value and up to a constant."""
        root, residual = self.root(x)
        root, each, total = root / noise.sqrt(), noise.log() + residual / noise, self.penalty()
        for rows, values in patterns:
            part, white = root if len(rows) == len(x) else root[:, rows], values / noise[rows].sqrt()
            factor = cholesky(part @ part.T + torch.eye(len(part), dtype=x.dtype, device=x.device))
            explained = torch.linalg.solve_triangular(factor, part @ white.T, upper=False).square().sum()
            logdet = factor.diagonal().log().sum() + 0.5 * each[rows].sum()
            total = total + len(values) * logdet + 0.5 * (white.square().sum() - explained)
        return total / sum(values.numel() for _, values in patterns)

    def finish(self, notes: list[str]) -> Learned:
        notes.append(f"The covariance is low rank + diagonal, from {len(self.anchors)} learned inducing points.")
        notes += self.remarks()
        return self.learned(self.inducing.detach())


@dataclass(frozen=True, kw_only=True)
class Sparse(Method):
    """Maximise the variational free energy (VFE) over the kernel, the noise and the inducing points.

    A step costs O(nm²) for each pattern of gaps. On a rough field the bound overstates the variance and
    the lengthscale, though it predicts well. Source: Titsias (2009); Löwenstein (2019), equation 2.7.

    Args:
        inducing: m, the number of inducing points, which is the model's rank.
        max_sites: learn at this many sites only, drawn at random. None takes all.
        steps: the most steps of L-BFGS.
    """

    inducing: int = 256
    max_sites: int | None = 10_000
    steps: int = 50

    def check_size(self, sites: int, device: torch.device) -> None:
        what = f"A sparse fit at {sites:,} sites"
        require(
            8 * 16 * sites * self.inducing, device, what, "Use fewer sites or inducing points, or the method 'svgp'."
        )

    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        gp = SparseRegression(kernel, data, self.inducing, notes)
        patterns = list(gp.data.patterns())

        def loss() -> Tensor:
            return gp.free_energy(patterns, data.points, gp.noise())

        gp.start_well(loss)
        # The inducing points are many, and would slow the few parameters that matter most.
        minimise(loss, [p for p in gp.parameters() if p is not gp.offsets], self.steps)
        minimise(loss, gp.parameters(), self.steps // 2)
        return gp.finish(notes)
