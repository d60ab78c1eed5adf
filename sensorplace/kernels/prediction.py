"""One GP's prediction at some points, in one form, however GPyTorch or BoTorch lays it out.

Shapes: s models in a batch, n points, q outputs. All values are in the user's units, but for a logarithm.
"""

from functools import cached_property
from typing import Any

import gpytorch
import torch
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from gpytorch.kernels import GridInterpolationKernel
from gpytorch.lazy import LazyEvaluatedKernelTensor
from gpytorch.likelihoods import MultitaskGaussianLikelihood, _GaussianLikelihoodBase
from gpytorch.likelihoods.noise_models import FixedGaussianNoise, HomoskedasticNoise, MultitaskHomoskedasticNoise
from gpytorch.models import ExactGP
from gpytorch.models.exact_prediction_strategies import DefaultPredictionStrategy
from linear_operator import LinearOperator
from linear_operator.operators import DiagLinearOperator, MatmulLinearOperator, SumLinearOperator
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import exact_algebra

# Strips of so many rows keep a kernel's temporaries in the cache, and are few enough that calls of it cost little.
_TILE = 256


class JointPrediction:
    """The noise-free outputs of one GP, not a list of them, at (n, d) points.

    The GP itself is called. BoTorch's `posterior` would form the whole covariance in order to rescale it, and for
    a Kronecker model it holds only the variances.

    Args:
        cached: whether to keep the inverse of the training data's factor for later calls. It is exact either way.
    """

    def __init__(self, gp: Any, x: Tensor, *, cached: bool = True) -> None:
        self.gp = gp
        self.count = len(x)
        self.x = _with_tasks(gp, x)
        self.inputs = _inputs(gp, self.x)
        # KISS-GP's cache is made from random vectors.
        self.cached = cached and not any(isinstance(part, GridInterpolationKernel) for part in gp.modules())
        with exact_algebra(x.device), gpytorch.settings.fast_pred_var(self.cached):
            lazy = _lazy_posterior(gp, self.inputs) if self.cached else None
            self.latent = gp(*self.inputs) if lazy is None else lazy
        if not isinstance(self.latent, MultivariateNormal):
            raise SensorPlaceError(f"The GP gives a {type(self.latent).__name__}, not a multivariate normal.")
        # BoTorch holds independent outputs as the last axis of a batch.
        self.is_multitask = isinstance(self.latent, MultitaskMultivariateNormal)
        self.independent = 1 if self.is_multitask or hasattr(gp, "_task_feature") else getattr(gp, "_num_outputs", 1)
        size = self.latent.event_shape[0]
        if size != len(self.x):
            raise SensorPlaceError(f"The GP turns {len(self.x)} points into {size}. Remove that input transform.")
        self.outputs = self.independent * self.latent.event_shape.numel() // self.count

    @property
    def mean(self) -> Tensor:
        """(s, n, q)."""
        shift, scale = self._units
        mean = self.latent.mean
        if self.independent > 1:
            mean = mean.mT
        return shift + scale * mean.reshape(-1, self.count, self.outputs)

    @property
    def variance(self) -> Tensor:
        """(s, n, q)."""
        with exact_algebra(self.x.device):
            return self._laid_out(self.latent.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)) * self._units[1] ** 2

    def covariance(self, split: int | None = None) -> Tensor:
        """(s, a, q, b, q) among all the points, or between the first `split` of them and the rest."""
        first = slice(None, split)
        rest = slice(split, None)
        with exact_algebra(self.x.device):
            block = self._of_tasks()[:, first, :, rest] if self.is_multitask else self._of_points(split)
        if not outcome_steps(self.gp):
            return block
        _, scale = self._units
        return block * scale[:, first, :, None, None] * scale[:, None, None, rest]

    def likelihood_noise(self) -> Tensor:
        """(s, n, q) what a Gaussian likelihood adds to the variance."""
        mean = self.latent.mean
        nothing = DiagLinearOperator(mean.new_zeros(*self.latent.batch_shape, self.latent.event_shape.numel()))
        layout = {"interleaved": self._interleaved} if self.is_multitask else {}
        with exact_algebra(self.x.device):
            noisy = self.gp.likelihood(type(self.latent)(mean, nothing, **layout), self.inputs)
            return self._laid_out(noisy.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)) * self._units[1] ** 2

    def _of_points(self, split: int | None) -> Tensor:
        """The block of a normal with a row for each point, or for each point and task in turn."""
        joint = self.latent.lazy_covariance_matrix
        tasks = len(self.x) // self.count
        block = _whole(joint) if split is None else _corner(joint, split * tasks)
        rows, columns = block.shape[-2:]
        if self.independent == 1:
            return block.reshape(-1, rows // tasks, tasks, columns // tasks, tasks)
        by_output = block.reshape(-1, self.independent, rows, columns).movedim(1, -1)
        return torch.diag_embed(by_output, dim1=2, dim2=4)

    def _of_tasks(self) -> Tensor:
        """The whole of a multitask normal, which cannot be sliced while it is lazy."""
        joint = self.latent.lazy_covariance_matrix.to_dense()
        if self._interleaved:
            return joint.reshape(-1, self.count, self.outputs, self.count, self.outputs)
        return joint.reshape(-1, self.outputs, self.count, self.outputs, self.count).permute(0, 2, 1, 4, 3)

    def _laid_out(self, diagonal: Tensor) -> Tensor:
        if self.independent > 1 or not self._interleaved:
            return diagonal.reshape(-1, self.outputs, self.count).mT
        return diagonal.reshape(-1, self.count, self.outputs)

    @property
    def _interleaved(self) -> bool:
        return getattr(self.latent, "_interleaved", True)

    @cached_property
    def _units(self) -> tuple[Tensor, Tensor]:
        """The (1 or s, n, q) shift and scale that undo BoTorch's standardisations, which may differ between tasks."""
        shift = self.x.new_zeros(len(self.x), self.outputs * self.count // len(self.x))
        scale = torch.ones_like(shift)
        for step in reversed(outcome_steps(self.gp)):
            if not is_a(step, "Log"):
                # A variance is only scaled, so no shift, however large, costs it any digits.
                shift, square = step.untransform(shift, scale**2, X=self.x)
                scale = square.sqrt()
        return shift.reshape(-1, self.count, self.outputs), scale.reshape(-1, self.count, self.outputs)


def separate_gps(gp: Any) -> list[Any]:
    """The independent GPs in a list of models, or else the GP itself."""
    if isinstance(getattr(gp, "models", None), torch.nn.ModuleList):
        return [part for model in gp.models for part in separate_gps(model)]
    return [gp]


def outcome_steps(gp: Any) -> list[Any]:
    """BoTorch's outcome transforms, in the order in which the training values went through them."""

    def steps(transform: Any) -> list[Any]:
        if isinstance(transform, torch.nn.ModuleDict):
            return [step for link in transform.values() for step in steps(link)]
        return [] if transform is None else [transform]

    return steps(getattr(gp, "outcome_transform", None))


def is_a(thing: object, name: str) -> bool:
    """`isinstance` for a class of BoTorch's, which need not be installed."""
    return any(kind.__name__ == name for kind in type(thing).__mro__)


def has_gaussian_noise(gp: Any) -> bool:
    """Whether the GP holds a likelihood that adds Gaussian noise."""
    return isinstance(getattr(gp, "likelihood", None), _GaussianLikelihoodBase)


def has_fixed_noise(gp: Any) -> bool:
    """Whether the GP's noise is given for each training point, and so for no other."""
    return has_gaussian_noise(gp) and isinstance(getattr(gp.likelihood, "noise_covar", None), FixedGaussianNoise)


def has_even_noise(gp: Any) -> bool:
    """Whether each output's noise is the same at every new point of one task."""
    if any(is_a(step, "StratifiedStandardize") for step in outcome_steps(gp)):
        return False
    likelihood = getattr(gp, "likelihood", None)
    level = type(getattr(likelihood, "noise_covar", None))
    if level is MultitaskHomoskedasticNoise:
        # Only BoTorch's model says which column holds the task.
        return hasattr(gp, "_task_feature")
    return level in (HomoskedasticNoise, FixedGaussianNoise) or type(likelihood) is MultitaskGaussianLikelihood


def noise_at(gp: Any, x: Tensor) -> Tensor:
    """(s, n, q) the variance that a reading adds. `likelihood.noise` is not that, if it varies or has tasks."""
    # A learned level needs none of BoTorch's rules, which cost two posteriors.
    is_learned_level = has_even_noise(gp) and not has_fixed_noise(gp)
    if has_gaussian_noise(gp) and hasattr(gp, "posterior") and not is_learned_level:
        # With no floor under them, the variances of a field in small units keep their difference.
        unfloored = gpytorch.settings.min_variance(-torch.inf, -torch.inf)
        with exact_algebra(x.device), unfloored:
            noise = gp.posterior(x, observation_noise=True).variance - gp.posterior(x).variance
        return noise.clamp_min(0).reshape(-1, *noise.shape[-2:])
    prediction = JointPrediction(gp, x)
    if has_gaussian_noise(gp) and not has_fixed_noise(gp):
        return prediction.likelihood_noise()
    levels = getattr(getattr(gp, "likelihood", None), "noise", x.new_zeros(1))
    return levels.to(x).mean(-1).reshape(-1, 1, 1).expand_as(prediction.mean)


def task_axes(gp: Any, axes: int) -> list[int]:
    """Which of the points' columns hold a task's number, and so are no coordinate."""
    if hasattr(gp, "_task_feature"):
        return [] if axes == gp.num_non_task_features else [gp._task_feature]  # noqa: SLF001
    trained = getattr(gp, "train_inputs", None) or ()
    is_task = [not inputs.is_floating_point() for inputs in trained for _ in range(inputs.shape[-1])]
    return [axis for axis, task in enumerate(is_task) if task]


def _with_tasks(gp: Any, x: Tensor) -> Tensor:
    """For BoTorch's multi-task GP and points with no task's column: each point once for each task in turn."""
    if not hasattr(gp, "_task_feature") or x.shape[1] != gp.num_non_task_features:
        return x
    # BoTorch has no public way to ask for either of these.
    column = gp._task_feature  # noqa: SLF001
    tasks = x.new_tensor(gp._output_tasks)  # noqa: SLF001
    points = x.repeat_interleave(len(tasks), 0)
    return torch.cat([points[:, :column], tasks.repeat(len(x))[:, None], points[:, column:]], 1)


def _inputs(gp: Any, x: Tensor) -> list[Tensor]:
    """The GP's arguments. One that was trained on several, such as points and tasks, takes the columns in turn."""
    # BoTorch's other models leave the input transform to their `posterior`.
    if is_a(gp, "PairwiseGP"):
        return [x]
    if hasattr(gp, "transform_inputs"):
        x = gp.transform_inputs(x)
        # A batch of input transforms gives a batch of points, which all of a model's outputs share.
        return [x.unsqueeze(-3) if x.ndim > 2 and getattr(gp, "_num_outputs", 1) > 1 else x]
    trained = getattr(gp, "train_inputs", None) or ()
    if len(trained) < 2:
        return [x]
    widths = [inputs.shape[-1] for inputs in trained]
    if sum(widths) != x.shape[1]:
        raise SensorPlaceError(
            f"The GP takes {len(widths)} inputs, with {sum(widths)} columns in all, but the points have {x.shape[1]}. "
            "Put its inputs side by side, a task's number included."
        )
    return [columns.to(inputs.dtype) for columns, inputs in zip(x.split(widths, 1), trained, strict=True)]


def _lazy_posterior(gp: Any, inputs: list[Tensor]) -> MultivariateNormal | None:
    """K − A Aᵀ with K unevaluated, for a plain exact GP; None for any other.

    The GP's own call would evaluate K among all the points, where a row of it or its diagonal is wanted.
    """
    if type(gp).__call__ is not ExactGP.__call__ or len(gp.train_inputs or ()) != 1 or gp.train_targets is None:
        return None
    (x,) = inputs
    if gp.prediction_strategy is None:
        gp(x[..., :1, :])
    strategy = gp.prediction_strategy
    if type(strategy) is not DefaultPredictionStrategy or type(strategy.train_prior_dist) is not MultivariateNormal:
        return None
    (seen,) = gp.train_inputs
    m = seen.shape[-2]
    batch = torch.broadcast_shapes(seen.shape[:-2], x.shape[:-2])
    prior = gp.forward(torch.cat([seen.expand(*batch, -1, -1), x.expand(*batch, -1, -1)], -2))
    joint = prior.lazy_covariance_matrix
    across = joint[..., m:, :m].to_dense()
    mean = prior.mean[..., m:] + (across @ strategy.mean_cache[..., None])[..., 0]
    root = across @ strategy.covar_cache
    return MultivariateNormal(mean, SumLinearOperator(joint[..., m:, m:], MatmulLinearOperator(root, -root.mT)))


def _whole(joint: LinearOperator) -> Tensor:
    """The matrix. A sum's own way to form it starts from 0, which costs a copy."""
    if type(joint) is not SumLinearOperator:
        return joint.to_dense()
    n = joint.shape[-1]
    if n <= _TILE or [type(term) for term in joint.linear_ops] != [LazyEvaluatedKernelTensor, MatmulLinearOperator]:
        return add_up(term.to_dense() for term in joint.linear_ops)
    # An exact GP's is unevaluated, and symmetric, so only the tiles on and above the diagonal are worked out.
    whole = torch.empty(joint.shape, dtype=joint.dtype, device=joint.device)
    for start in range(0, n, _TILE):
        rows = slice(start, min(start + _TILE, n))
        whole[..., rows, rows] = _whole(joint[..., rows, rows])
        if rows.stop < n:
            beyond = slice(rows.stop, n)
            whole[..., rows, beyond] = add_up(term[..., rows, beyond].to_dense() for term in joint.linear_ops)
            whole[..., beyond, rows] = whole[..., rows, beyond].mT
    return whole


def _corner(joint: LinearOperator, n: int) -> Tensor:
    """The block from the first n rows to the rest. Slices are lazy, so no more than that is formed."""
    if not isinstance(joint, SumLinearOperator):
        return joint[..., :n, n:].to_dense()
    # A diagonal has nothing in this corner, and slicing one would form a whole matrix.
    return add_up(_corner(term, n) for term in joint.linear_ops if not isinstance(term, DiagLinearOperator))
