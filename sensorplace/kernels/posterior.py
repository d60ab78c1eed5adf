"""A trained GP's posterior, as a kernel."""

from typing import Any

import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from gpytorch.kernels import Kernel
from linear_operator import LinearOperator
from linear_operator.operators import DiagLinearOperator, SumLinearOperator
from torch import Tensor

from sensorplace.arrays import add_up
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import exact_algebra


class PosteriorKernel(Kernel):
    """k(x, x′) = Cov(f(x), f(x′) | the GP's training data), for a GPyTorch or BoTorch GP with one output.

    BoTorch's input and outcome transforms apply, so the kernel is in the user's coordinates and units.
    """

    def __init__(self, gp: torch.nn.Module) -> None:
        super().__init__()
        self.gp: Any = gp

    def posterior(self, x: Tensor) -> MultivariateNormal:
        """The noise-free field's distribution at (..., n, d) points."""
        with exact_algebra(x.device):
            found = getattr(self.gp.posterior(x), "distribution", None) if self._is_botorch else self.gp(x)
        if not isinstance(found, MultivariateNormal):
            raise SensorPlaceError("The GP's posterior is not Gaussian. Remove its nonlinear outcome transform.")
        if isinstance(found, MultitaskMultivariateNormal) or found.batch_shape != x.shape[:-2]:
            raise SensorPlaceError("The GP has several outputs or a batch of models. Pass one, or an Ensemble of them.")
        return found

    def noise(self, x: Tensor) -> Tensor:
        """The GP's own noise variance at (n, d) points: the mean of fixed noises, and 0 with no likelihood."""
        if self._is_botorch:
            with exact_algebra(x.device):
                noisy = self.gp.posterior(x, observation_noise=True).distribution
            return (noisy.lazy_covariance_matrix.diagonal() - self.forward(x, x, diag=True)).clamp_min(0)
        noise = getattr(getattr(self.gp, "likelihood", None), "noise", x.new_zeros(1))
        return noise.to(x).mean().expand(len(x))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        same, n = torch.equal(x1, x2), x1.shape[-2]
        joint = self.posterior(x1 if same else torch.cat([x1, x2], -2)).lazy_covariance_matrix
        with exact_algebra(x1.device):
            if same:
                return joint.diagonal(dim1=-2, dim2=-1) if diag else joint.to_dense()
            block = _corner(joint, n)
        return block.diagonal(dim1=-2, dim2=-1) if diag else block

    @property
    def _is_botorch(self) -> bool:
        return hasattr(self.gp, "posterior") and hasattr(self.gp, "num_outputs")


def _corner(joint: LinearOperator, n: int) -> Tensor:
    """The block from the first n points to the rest. Slices are lazy, so no more than that is formed."""
    if not isinstance(joint, SumLinearOperator):
        return joint[..., :n, n:].to_dense()
    # A diagonal has nothing in this corner, and slicing one would form a whole matrix.
    return add_up(_corner(term, n) for term in joint.linear_ops if not isinstance(term, DiagLinearOperator))
