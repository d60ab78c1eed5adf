"""A trained GP's posterior, as a kernel."""

from typing import Any

import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from gpytorch.kernels import Kernel
from linear_operator import LinearOperator
from linear_operator.operators import DiagLinearOperator, SumLinearOperator
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import exact_algebra


class PosteriorKernel(Kernel):
    """k(x, x′) = Cov(f(x), f(x′) | the GP's training data), for a GPyTorch or BoTorch GP with one output.

    BoTorch's input transforms and its `Standardize` apply, so the kernel is in the user's coordinates and units.
    """

    def __init__(self, gp: torch.nn.Module) -> None:
        super().__init__()
        self.gp: Any = gp
        outcome = getattr(gp, "outcome_transform", None)
        if outcome is not None and type(outcome).__name__ != "Standardize":
            raise SensorPlaceError(
                f"The GP's outcome transform is a {type(outcome).__name__}, so its posterior is not known to be "
                "Gaussian. Transform the values yourself, and give it Standardize or none."
            )

    def mean(self, x: Tensor) -> Tensor:
        """The posterior mean at (n, d) points."""
        mean = self._latent(x).mean
        return mean * self._unit("stdvs", 1.0) + self._unit("means", 0.0)

    def noise(self, x: Tensor) -> Tensor:
        """The GP's own noise variance at (n, d) points: the mean of fixed noises, and 0 with no likelihood."""
        noise = getattr(getattr(self.gp, "likelihood", None), "noise", x.new_zeros(1))
        return (noise.to(x).mean() * self._unit("stdvs", 1.0) ** 2).expand(len(x))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        same, n = torch.equal(x1, x2), x1.shape[-2]
        joint = self._latent(x1 if same else torch.cat([x1, x2], -2)).lazy_covariance_matrix
        with exact_algebra(x1.device):
            block = joint if same else _corner(joint, n)
            block = block.diagonal(dim1=-2, dim2=-1) if diag else block.to_dense()
        return block * self._unit("stdvs", 1.0) ** 2

    def _latent(self, x: Tensor) -> MultivariateNormal:
        # BoTorch's own `posterior` would form the whole covariance in order to rescale it.
        with exact_algebra(x.device):
            found = self.gp(self.gp.transform_inputs(x) if hasattr(self.gp, "transform_inputs") else x)
        single = isinstance(found, MultivariateNormal) and not isinstance(found, MultitaskMultivariateNormal)
        if not single or found.batch_shape != x.shape[:-2]:
            raise SensorPlaceError("The GP has several outputs or a batch of models. Pass one, or an Ensemble of them.")
        return found

    def _unit(self, name: str, default: float) -> Tensor | float:
        """The shift or the scale of BoTorch's `Standardize`."""
        outcome = getattr(self.gp, "outcome_transform", None)
        return default if outcome is None else getattr(outcome, name).flatten()[0]


def _corner(joint: LinearOperator, n: int) -> Tensor:
    """The block from the first n points to the rest. Slices are lazy, so no more than that is formed."""
    if not isinstance(joint, SumLinearOperator):
        return joint[..., :n, n:].to_dense()
    # A diagonal has nothing in this corner, and slicing one would form a whole matrix.
    return add_up(_corner(term, n) for term in joint.linear_ops if not isinstance(term, DiagLinearOperator))
