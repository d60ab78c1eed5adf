"""The GPyTorch model that the likelihood methods train, and its optimiser."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel, ScaleKernel
from linear_operator.operators import DenseLinearOperator
from scipy.optimize import minimize
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.fitting.methods.base import Learned, Observations
from sensorplace.fitting.methods.starts import assign, suit_domain
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.kernels.modules import logarithmic
from sensorplace.models.covariance.base import NOT_DEFINITE, CovarianceError


class Regression(gpytorch.models.ExactGP):
    """A zero-mean GP on observations scaled to unit variance, around a kernel that stays in the user's units.

    Positive parameters are trained as logarithms. With that, no step of the optimiser and none of
    GPyTorch's absolute floors depends on the units.
    """

    def __init__(self, kernel: Kernel, data: Observations) -> None:
        variance = data.detrended().values.square().nanmean()
        likelihood = gpytorch.likelihoods.GaussianLikelihood(
            noise_constraint=GreaterThan(NOISE_FLOOR, torch.exp, torch.log)
        )
        super().__init__(None, None, likelihood.to(data.values))
        self.covar_module, self.variance = logarithmic(kernel), variance
        self.noise_unit = variance if data.noise_known else data.noise.mean()
        self.data = replace(data, values=data.values / variance.sqrt(), noise=data.noise / self.noise_unit)
        self.likelihood.noise = variance.new_tensor(0.1)
        self.likelihood.requires_grad_(not data.noise_known)
        self.radius = (data.points - data.points.mean(0)).square().sum(1).mean().sqrt().clamp_min(1e-150)
        # GPyTorch's kernels cache their matrices unless they are training. Dropout and batch norm must stay off.
        for part in self.modules():
            part.training = isinstance(part, gpytorch.Module)

    def forward(self, x: Tensor) -> MultivariateNormal:
        # As a plain tensor it would be factorised at once, and without its noise it may well be singular.
        prior = DenseLinearOperator(self.covar_module(x).to_dense() / self.variance)
        return MultivariateNormal(x.new_zeros(len(x)), prior)

    def noise(self) -> Tensor:
        """(m,) in the scaled units."""
        return self.data.noise.clamp_min(1e-8) if self.data.noise_known else self.likelihood.noise * self.data.noise

    def penalty(self) -> Tensor:
        """Minus the log density of any priors that the kernel carries."""
        terms = (prior.log_prob(value(owner)).sum() for _, owner, prior, value, _ in self.named_priors())
        try:
            return -sum(terms, self.variance.new_zeros(()))
        except ValueError as error:
            raise CovarianceError(
                "A parameter left the support of its prior. Give it a constraint to match."
            ) from error

    def remarks(self) -> list[str]:
        """What a reader should know about the finished fit."""
        noisy = not self.data.noise_known and bool(self.likelihood.noise > 0.5)
        return ["The kernel explains under half of the variance, and the rest is taken as noise."] * noisy

    def learned(self, inducing: Tensor | None = None) -> Learned:
        level = self.likelihood.noise.detach()[0] * self.variance / self.noise_unit
        return Learned(torch.ones_like(level) if self.data.noise_known else level, inducing)

    @torch.no_grad()
    def start_well(self, loss: Callable[[], Tensor]) -> None:
        """Keep the kernel's own parameters only if none of a few sets that suit the domain does better.

        A default lengthscale of 0.7 on a map in metres would give no gradient at all.
        """
        kernel, tried = self.covar_module, []
        own = [parameter.clone() for parameter in kernel.parameters()]
        for share in None, 2.0, 1.0, 0.3, 0.1, 0.03:
            _restore(kernel, own)
            if share is not None:
                suit_domain(kernel, self.data.points, share)
            if isinstance(kernel, ScaleKernel):
                assign(
                    kernel, "outputscale", self.variance / kernel.base_kernel(self.data.points[:1024], diag=True).mean()
                )
            tried.append((_value_or_infinity(loss), [parameter.clone() for parameter in kernel.parameters()]))
        value, best = min(tried, key=lambda trial: trial[0])
        if not math.isfinite(value):
            raise CovarianceError(f"The kernel's priors rule out every start that was tried. Or: {NOT_DEFINITE}")
        _restore(kernel, best)


def _restore(kernel: Kernel, values: list[Tensor]) -> None:
    for parameter, value in zip(kernel.parameters(), values, strict=True):
        parameter.copy_(value)


def minimise(loss: Callable[[], Tensor], parameters: Iterable[Tensor], steps: int, reach: float = 10.0) -> bool:
    """Minimise by L-BFGS, in place, within `reach` of the start. Gives whether it converged within `steps`."""
    free = [parameter for parameter in parameters if parameter.requires_grad]
    if not free:
        return True
    start, worst = to_numpy(torch.cat([parameter.flatten() for parameter in free])), [-math.inf]

    def put(vector: np.ndarray) -> None:
        for parameter, part in zip(free, free[0].new_tensor(vector).split([p.numel() for p in free]), strict=True):
            parameter.data = part.view_as(parameter)

    def value_and_gradient(vector: np.ndarray) -> tuple[float, np.ndarray]:
        put(vector)
        try:
            with torch.enable_grad():
                value = loss()
                parts = torch.autograd.grad(value, free, materialize_grads=True)
            gradient = to_numpy(torch.cat([value.view(1), *(part.flatten() for part in parts)]))
        except CovarianceError:
            gradient = np.array([np.nan])
        if not np.isfinite(gradient).all():
            # A finite, bad value makes the line search step back, where an infinite one would end it.
            return worst[0] + 1 if math.isfinite(worst[0]) else 0.0, np.zeros_like(vector)
        worst[0] = max(worst[0], gradient[0])
        return gradient[0], gradient[1:]

    bounds, options = np.c_[start - reach, start + reach], {"maxiter": steps, "ftol": 1e-7, "gtol": 1e-6}
    result = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    put(result.x)
    return result.status != 1


def _value_or_infinity(loss: Callable[[], Tensor]) -> float:
    try:
        return float(loss().nan_to_num(math.inf, math.inf))
    except CovarianceError:
        return math.inf
