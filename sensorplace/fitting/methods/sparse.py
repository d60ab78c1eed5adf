"""A sparse GP, learned by Titsias' variational free energy."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.memory import require
from sensorplace.fitting.methods.base import Observations
from sensorplace.fitting.methods.inducing import SparseRegression, Variational
from sensorplace.fitting.methods.optimiser import minimise
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.gappy import distinct_rows

# The (n, m) matrices that a step holds, with those that autograd keeps.
_COPIES = 16
# The inducing points start well, so they get this share of the steps.
_MOVING_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class Sparse(Variational):
    """Maximise the variational free energy (VFE) over the kernel, the noise and the inducing points.

    The inducing points go where the field varies. Where they leave out too much for the bound to be tight,
    the kernel stays as the exact likelihood at a few hundred sites gives it. A step costs O(nm²), and O(m³)
    for each pattern of gaps. Source: Titsias (2009); Löwenstein (2019), equation 2.7.

    Args:
        inducing: m, the number of inducing points, which is the model's rank.
        max_sites: learn at this many sites only, drawn at random. None takes all.
        steps: the most steps of L-BFGS.
    """

    inducing: int = 256
    max_sites: int | None = 10_000
    steps: int = 50

    def check_size(self, sites: int, device: torch.device) -> None:
        instead = "Use fewer sites or inducing points, or the method 'svgp'."
        require(8 * _COPIES * sites * min(self.inducing, sites), device, f"A sparse fit at {sites:,} sites", instead)

    def maximise_bound(self, gp: SparseRegression, data: Observations, seed: int, notes: list[str]) -> None:
        data = data.with_few_patterns(notes)

        def loss() -> Tensor:
            return free_energy(gp, data)

        # The inducing points are many, and would slow the few parameters that matter most.
        minimise(loss, [parameter for parameter in gp.parameters() if parameter is not gp.offsets], self.steps)
        minimise(loss, [gp.offsets], max(int(_MOVING_SHARE * self.steps), 1))


def free_energy(gp: SparseRegression, data: Observations) -> Tensor:
    """Minus the bound log N(y | 0, ΦᵀΦ + N) − ½ tr N⁻¹(K − ΦᵀΦ), for each value and up to a constant."""
    noise = gp.noise(data)
    root, residual = gp.root(data.points)
    root = root / noise.sqrt()
    present = ~data.values.isnan()
    white = data.values.nan_to_num() / noise.sqrt()
    projected = root @ white.T
    precision = root @ root.T + torch.eye(len(root), dtype=root.dtype, device=root.device)

    each_reading = noise.log() + residual / noise
    total = gp.penalty() + 0.5 * (present.sum(0).to(noise) @ each_reading + white.square().sum())
    masks, pattern = distinct_rows(present)
    for number, mask in enumerate(masks):
        # Gaps are few as a rule, so their part is taken out of the whole.
        absent = root[:, ~mask]
        factor = cholesky(precision - absent @ absent.T)
        explained = torch.linalg.solve_triangular(factor, projected[:, pattern == number], upper=False)
        total = total + explained.shape[1] * factor.diagonal().log().sum() - 0.5 * explained.square().sum()
    return total / present.sum()
