"""A sparse variational GP, learned in minibatches of sites."""

from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.fitting.methods.base import Learned, Method, Observations
from sensorplace.fitting.methods.sparse import SparseRegression
from sensorplace.models.covariance.base import cholesky


class VariationalRegression(SparseRegression):
    """Each snapshot's whitened inducing values have the distribution N(mean_t, precision⁻¹).

    The precision is shared, as the optimum's is when there are no gaps. A batch of GPyTorch's own
    variational distributions would factorise it once for each snapshot.
    """

    def __init__(self, kernel: Kernel, data: Observations, inducing: int, notes: list[str]) -> None:
        super().__init__(kernel, data, inducing, notes)
        self.identity = torch.eye(len(self.anchors), dtype=torch.float64, device=data.points.device)
        self.precision, self.means = self.identity, self.identity.new_zeros(len(data.values), len(self.anchors))

    def step(self, batch: Tensor, rate: float) -> Tensor:
        """Take a natural-gradient step on the distribution. Gives minus the batch's bound, for the other parameters."""
        root, residual = self.root(self.data.points[batch])
        values, noise, share = self.data.values[:, batch], self.noise()[batch], len(batch) / len(self.data)
        present, values = ~values.isnan(), values.nan_to_num()
        with torch.no_grad():
            target = self.identity + (root / (share * noise)) @ root.T
            self.precision = self.precision.lerp(target, rate)
            factor = cholesky(self.precision)
            gradient = ((values - self.means @ root) * present / (share * noise)) @ root.T - self.means
            self.means = self.means + rate * torch.cholesky_solve(gradient.T, factor).T
        spread = residual + torch.linalg.solve_triangular(factor, root, upper=False).square().sum(0)
        each = noise.log() + ((values - self.means @ root).square() + spread) / noise
        # The divergence from the whitened prior depends on no other parameter, so it is left out.
        return (0.5 * (each * present).sum() + share * self.penalty()) / present.sum().clamp_min(1)


@dataclass(frozen=True, kw_only=True)
class SVGP(Method):
    """Maximise the evidence lower bound in minibatches: natural gradients for the distribution, Adam for the rest.

    A step costs O(bm²), whatever the number of sites. Source: Hensman, Fusi and Lawrence (2013).

    Args:
        inducing: m, the number of inducing points, which is the model's rank.
        batch: b, the sites in a minibatch.
        steps: how many minibatches.
    """

    inducing: int = 256
    batch: int = 1024
    steps: int = 200

    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        gp = VariationalRegression(kernel, data, self.inducing, notes)
        generator = torch.Generator(data.points.device).manual_seed(seed)

        def batch() -> Tensor:
            return torch.randperm(len(data), generator=generator, device=data.points.device)[: self.batch]

        first = batch()
        patterns = list(gp.data.select(first).patterns())[:8]
        gp.start_well(lambda: gp.free_energy(patterns, data.points[first], gp.noise()[first]))
        others = [p for p in gp.parameters() if p.requires_grad and p is not gp.offsets]
        # Moving an inducing point outdates the distribution, so they move slowly.
        adam = torch.optim.Adam([{"params": others, "lr": 0.08}, {"params": [gp.offsets], "lr": 1e-3}])
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, self.steps)
        with torch.enable_grad():
            for number in progress(range(self.steps), "Learning"):
                adam.zero_grad()
                gp.step(batch(), max(1 / (number + 1), 0.3)).backward()
                adam.step()
                schedule.step()
        return gp.finish(notes)
