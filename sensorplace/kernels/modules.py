"""Handle GPyTorch modules without changing the caller's, and without GPyTorch's silent approximations."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import gpytorch
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel, ScaleKernel
from torch import Tensor

M = TypeVar("M", bound=torch.nn.Module)


def private_copy(module: M, device: torch.device) -> M:
    """A float64 copy on the device, without the original's cached predictions."""
    caches = ("_memoize_cache", "_cached_kernel_mat", "_cached_kernel_inv_root", "prediction_strategy")
    # Caches may hold tensors from the middle of a graph, which cannot be copied.
    held = (vars(part).get(name) for part in module.modules() for name in caches)
    skip: dict[int, dict] = {id(cache): {} for cache in held if cache is not None}
    with torch.device(device):
        twin = copy.deepcopy(module, skip)
    return twin.to(device, torch.float64).train().eval()


@contextmanager
def exact_algebra(device: torch.device) -> Iterator[None]:
    """Make GPyTorch factorise at any size, whatever other imports have set, and build its tensors on the device."""
    with (
        torch.device(device),
        gpytorch.settings.fast_computations(False, False, False),
        gpytorch.settings.max_cholesky_size(2**62),
        gpytorch.settings.fast_pred_var(False),
        gpytorch.settings.debug(False),
        gpytorch.settings.lazily_evaluate_kernels(True),
    ):
        yield


@torch.no_grad()
def takes_batches(kernel: Kernel, inputs: Tensor) -> bool:
    """Whether the kernel is right on (b, n, d) inputs. One written for (n, d) may fail, or mix up the axes."""
    expected = torch.stack([kernel(points).to_dense() for points in inputs])
    try:
        found = kernel(inputs).to_dense()
    except Exception:
        return False
    return found.shape == expected.shape and bool((found - expected).abs().max() <= 1e-6 * expected.abs().max())


def trial_batch(n: int, device: torch.device) -> Tensor:
    """(2, 3) rows out of n, on which to try that."""
    return torch.arange(6, device=device).view(2, 3) * n // 6


def logarithmic(kernel: Kernel) -> Kernel:
    """The same kernel, changed in place so that its positive parameters are stored as their logarithms."""
    for part in kernel.modules():
        for name, parameter in part.named_parameters(recurse=False):
            constraint: Any = getattr(part, f"{name}_constraint", None)
            # GPyTorch has no public way to ask a constraint for its transform.
            if isinstance(constraint, Positive) and constraint.enforced and constraint._transform is not torch.exp:  # noqa: SLF001
                parameter.data = constraint.transform(parameter.data).log()
                part.register_constraint(name, Positive(torch.exp, torch.log).to(parameter))
    return kernel


def stationary(nu: float, lengthscale: Tensor) -> Kernel:
    """A float64 Matérn correlation, or the RBF for ν = ∞. Several lengthscales make it anisotropic."""
    with torch.device(lengthscale.device):
        axes = lengthscale.numel() if lengthscale.numel() > 1 else None
        kernel = RBFKernel(ard_num_dims=axes) if nu == float("inf") else MaternKernel(nu, ard_num_dims=axes)
        kernel.double().lengthscale = lengthscale
    return kernel


def amplified(kernel: Kernel, variance: Tensor) -> ScaleKernel:
    """The kernel times a trainable variance, in float64."""
    with torch.device(variance.device):
        scaled = ScaleKernel(kernel).double()
        scaled.outputscale = variance
    return scaled
