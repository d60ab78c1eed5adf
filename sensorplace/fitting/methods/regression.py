"""The GPyTorch model that the likelihood methods train."""

import math
from collections.abc import Callable
from dataclasses import replace

import gpytorch
import torch
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel, ScaleKernel
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.core.support.memory import spans
from sensorplace.fitting.methods.base import Learned, Observations
from sensorplace.fitting.methods.starts import assign, suit_domain
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.kernels.modules import logarithmic
from sensorplace.models.covariance.base import NOT_DEFINITE, CovarianceError

# As shares of the variance: where a learned noise starts, and the least given noise that keeps a matrix definite.
_START_NOISE = 0.1
_LEAST_NOISE = 1e-8
# The lengths to start from, in radii of the domain: from a plain trend down to the spacing of a thousand sites.
_START_LENGTHS = (2.0, 1.0, 0.3, 0.1, 0.03)
# So many sites show a kernel's typical variance.
_TRIED_SITES = 1024


class Regression(gpytorch.models.ExactGP):
    """A zero-mean GP on observations scaled to unit variance, around a kernel that stays in the user's units.

    Positive parameters are trained as logarithms. With that, no step of the optimiser and none of
    GPyTorch's absolute floors depends on the units.
    """

    def __init__(self, kernel: Kernel, data: Observations) -> None:
        floor = GreaterThan(NOISE_FLOOR, torch.exp, torch.log)
        super().__init__(None, None, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=floor).to(data.values))
        self.covar_module = logarithmic(kernel)
        self.variance = _mean_square(data.detrended().values)
        self.noise_unit = self.variance if data.noise_known else data.noise.mean()
        self.data = replace(data, values=data.values / self.variance.sqrt(), noise=data.noise / self.noise_unit)
        self.likelihood.noise = self.variance.new_tensor(_START_NOISE)
        self.likelihood.requires_grad_(not data.noise_known)
        # GPyTorch's kernels cache their matrices unless they are training. Dropout and batch norm must stay off.
        for part in self.modules():
            part.training = isinstance(part, gpytorch.Module)

    def forward(self, x: Tensor) -> MultivariateNormal:
        # As a plain tensor it would be factorised at once, and without its noise it may well be singular.
        prior = DenseLinearOperator(self.covar_module(x).to_dense() / self.variance)
        return MultivariateNormal(x.new_zeros(len(x)), prior)

    def noise(self, data: Observations) -> Tensor:
        """(m,) in the scaled units, at the sites of `self.data` or of a part of them."""
        if data.noise_known:
            return data.noise.clamp_min(_LEAST_NOISE)
        return self.likelihood.noise * data.noise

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
        if not self.data.noise_known and self.likelihood.noise > 0.5:
            return ["The kernel explains under half of the variance, and the rest is taken as noise."]
        return []

    def learned(self, inducing: Tensor | None = None) -> Learned:
        if self.data.noise_known:
            return Learned(torch.ones_like(self.variance), inducing)
        return Learned(self.likelihood.noise.detach()[0] * self.variance / self.noise_unit, inducing)

    @torch.no_grad()
    def start_well(self, loss: Callable[[], Tensor]) -> None:
        """Keep the kernel's own parameters only if none of a few sets that suit the domain does better.

        A default lengthscale of 0.7 on a map in metres would give no gradient at all.
        """
        kernel = self.covar_module
        own = _values_of(kernel)
        tried = []
        for length in None, *_START_LENGTHS:
            _restore(kernel, own)
            if length is not None:
                suit_domain(kernel, self.data.points, length)
            if isinstance(kernel, ScaleKernel):
                typical = kernel.base_kernel(self.data.points[:_TRIED_SITES], diag=True).mean()
                assign(kernel, "outputscale", self.variance / typical)
            tried.append((_value_or_infinity(loss), _values_of(kernel)))
        value, best = min(tried, key=lambda trial: trial[0])
        if not math.isfinite(value):
            raise CovarianceError(f"The kernel's priors rule out every start that was tried. Or: {NOT_DEFINITE}")
        _restore(kernel, best)


def _mean_square(values: Tensor) -> Tensor:
    """Of the (t, m) values that are present. In blocks, since they may be those of a whole mesh."""
    blocks = [values[:, span] for span in spans(values.shape[1], len(values), values.device)]
    total = add_up(block.square().nansum() for block in blocks)
    missing = add_up(block.isnan().count_nonzero() for block in blocks)
    return total / (values.numel() - missing)


def _values_of(kernel: Kernel) -> list[Tensor]:
    return [parameter.clone() for parameter in kernel.parameters()]


def _restore(kernel: Kernel, values: list[Tensor]) -> None:
    for parameter, value in zip(kernel.parameters(), values, strict=True):
        parameter.copy_(value)


def _value_or_infinity(loss: Callable[[], Tensor]) -> float:
    try:
        return float(loss().nan_to_num(math.inf, math.inf))
    except CovarianceError:
        return math.inf
