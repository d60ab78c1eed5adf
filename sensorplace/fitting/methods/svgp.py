"""A sparse variational GP, learned in minibatches of sites."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.fitting.methods.base import Observations
from sensorplace.fitting.methods.inducing import SparseRegression, Variational
from sensorplace.fitting.methods.optimiser import Adam
from sensorplace.models.covariance.base import cholesky

# Adam's rate on the logarithms of the kernel's parameters, which start near their best.
_RATE = 0.03
# Its rate on the inducing points, in radii of the domain. Moving one outdates the distribution, so they move slowly.
_MOVING_RATE = 1e-3
# The distribution is the mean of the first few batches' optima, and then forgets at this rate.
_NATURAL_RATE = 0.3
# Where only the inducing points are trained, they get this share of the steps, since they start well.
_MOVING_SHARE = 0.05


class Distribution:
    """Each snapshot's whitened inducing values have the distribution N(mean_t, precision⁻¹).

    The precision is shared, as the optimum's is when there are no gaps. A batch of GPyTorch's own
    variational distributions would factorise it once for each snapshot.
    """

    def __init__(self, gp: SparseRegression, data: Observations) -> None:
        self.gp = gp
        self.data = data
        self.identity = torch.eye(len(gp.anchors), dtype=torch.float64, device=data.points.device)
        self.precision = self.identity
        self.means = self.identity.new_zeros(len(data.values), len(gp.anchors))

    def step(self, rows: Tensor, rate: float) -> Tensor:
        """Take a natural-gradient step on a batch of sites. Gives minus its bound, for the other parameters."""
        batch = self.data.select(rows)
        share = len(batch) / len(self.data)
        root, residual = self.gp.root(batch.points)
        noise = self.gp.noise(batch)
        present = ~batch.values.isnan()
        values = batch.values.nan_to_num()
        with torch.no_grad():
            weighted = root / (share * noise)
            self.precision = self.precision.lerp(self.identity + weighted @ root.T, rate)
            factor = cholesky(self.precision)
            gradient = ((values - self.means @ root) * present) @ weighted.T - self.means
            self.means = self.means + rate * torch.cholesky_solve(gradient.T, factor).T
        spread = residual + torch.linalg.solve_triangular(factor, root, upper=False).square().sum(0)
        each = noise.log() + ((values - self.means @ root).square() + spread) / noise
        # The divergence from the whitened prior depends on no other parameter, so it is left out.
        return (0.5 * (each * present).sum() + share * self.gp.penalty()) / present.sum().clamp_min(1)


@dataclass(frozen=True, kw_only=True)
class SVGP(Variational):
    """Maximise the evidence lower bound in minibatches: natural gradients for the distribution, Adam for the rest.

    It starts as `Sparse` does, and likewise keeps the starting kernel where the bound is not tight.
    A step costs O(bm²), whatever the number of sites. Source: Hensman, Fusi and Lawrence (2013).

    Args:
        inducing: m, the number of inducing points, which is the model's rank.
        batch: b, the sites in a minibatch.
        steps: how many minibatches; a twentieth as many where only the inducing points are trained.
    """

    inducing: int = 256
    batch: int = 1024
    steps: int = 200

    def maximise_bound(self, gp: SparseRegression, data: Observations, seed: int, notes: list[str]) -> None:
        device = data.points.device
        generator = torch.Generator(device).manual_seed(seed)
        distribution = Distribution(gp, data)
        others = [parameter for parameter in gp.parameters() if parameter.requires_grad and parameter is not gp.offsets]
        steps = self.steps if others else max(int(_MOVING_SHARE * self.steps), 1)
        trained = [gp.offsets, *others]
        rates = [_MOVING_RATE] + [_RATE for _ in others]
        adams = [Adam(parameter) for parameter in trained]
        for number in progress(range(steps), "Learning"):
            rows = torch.randperm(len(data), generator=generator, device=device)[: self.batch]
            with torch.enable_grad():
                loss = distribution.step(rows, max(1 / (number + 1), _NATURAL_RATE))
                slopes = torch.autograd.grad(loss, trained, materialize_grads=True)
            # The rates fall to nothing along half a cosine.
            decay = (1 + math.cos(math.pi * number / steps)) / 2
            for parameter, rate, adam, slope in zip(trained, rates, adams, slopes, strict=True):
                parameter.data -= decay * rate * adam.direction(slope)
