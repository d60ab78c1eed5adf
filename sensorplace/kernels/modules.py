"""Handle GPyTorch modules without changing the caller's, and without GPyTorch's silent approximations."""

import copy
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import gpytorch
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import InducingPointKernel, Kernel, MaternKernel, RBFKernel, ScaleKernel
from gpytorch.models import GP
from torch import Tensor

from sensorplace.core.support.checks import CPU, working_device

M = TypeVar("M", bound=torch.nn.Module)

# The attributes in which GPyTorch's modules keep what they have worked out from their parameters.
_CACHES = ("_memoize_cache", "_cached_kernel_mat", "_cached_kernel_inv_root", "prediction_strategy")


def private_copy(module: M, device: torch.device) -> M:
    """A float64 copy on the device, in eval mode, without the original's cached predictions."""
    return in_float64(faithful_copy(module), device)


def faithful_copy(module: M) -> M:
    """A copy in eval mode, with the original's types and devices, and none of its cached predictions.

    It is never put in training mode on the way, which would wipe a fully Bayesian model's draws.
    """
    memo: dict[int, Any] = {}
    for part in module.modules():
        for name, held in [*vars(part).items(), *part.named_buffers(recurse=False)]:
            if name in _CACHES and held is not None:
                memo[id(held)] = None
            elif isinstance(held, Tensor) and not held.is_leaf:
                # A tensor from the middle of a graph cannot be copied as it is.
                memo[id(held)] = held.detach().clone()
        # Nor can the terms that the last step of training added to its loss.
        for term in vars(part).get("_added_loss_terms", {}).values():
            memo[id(term)] = None
    by_hand = [part for part in module.modules() if _copies_itself_badly(part)]
    for part in by_hand:
        memo[id(part)] = object.__new__(type(part))
    with _building_on(_device_of(module)):
        for part in by_hand:
            vars(memo[id(part)]).update(copy.deepcopy(vars(part), memo))
        twin = copy.deepcopy(module, memo)
        clear_caches(twin)
        return twin.eval()


def _copies_itself_badly(part: torch.nn.Module) -> bool:
    """BoTorch's PairwiseGP drops its data, and an InducingPointKernel shares its likelihood with the original."""
    return isinstance(part, GP | InducingPointKernel) and hasattr(part, "__deepcopy__")


def in_float64(module: M, device: torch.device) -> M:
    """The same module, changed in place. Tensors that it holds as plain attributes are cast too."""
    working_device(_device_of(module), "The kernel or GP is on")
    if all(tensor.dtype == torch.float64 and tensor.device == device for tensor in _real_tensors(module)):
        # What it has worked out so far still holds.
        return module.to(device)
    _keep_jitter(module)
    # In two steps, since the device that it leaves may have no float64.
    module.to(device).double()
    for part in module.modules():
        for name, held in vars(part).items():
            if isinstance(held, Tensor) and held.is_floating_point():
                vars(part)[name] = held.to(device).double()
    clear_caches(module)
    return module


def _real_tensors(module: torch.nn.Module) -> Iterator[Tensor]:
    """Those of floating point that it holds in any way, its training inputs included."""
    held = [*module.parameters(), *module.buffers()]
    for part in module.modules():
        held += vars(part).values()
        held += vars(part).get("train_inputs") or ()
    return (tensor for tensor in held if isinstance(tensor, Tensor) and tensor.is_floating_point())


def _keep_jitter(module: torch.nn.Module) -> None:
    """A variational GP's jitter goes by its type. It was trained with float32's, and would be another GP without."""
    with exact_algebra(_device_of(module)):
        for part in module.modules():
            if "_jitter_val" in vars(part):
                vars(part)["_jitter_val"] = part.jitter_val


def clear_caches(module: torch.nn.Module) -> None:
    """Forget all that GPyTorch has worked out from the parameters. Its only public way is to start training."""
    for part in module.modules():
        for name in _CACHES:
            if name not in vars(part):
                continue
            if name == "prediction_strategy":
                vars(part)[name] = None
            else:
                del vars(part)[name]


@contextmanager
def left_as_found(module: torch.nn.Module) -> Iterator[None]:
    """Let the caller's own module predict, and then undo what that changed: its mode, caches and first draws."""
    attributes = []
    for part in module.modules():
        held = {name: copy.copy(value) if isinstance(value, dict) else value for name, value in vars(part).items()}
        attributes.append((part, held))
    values = [(tensor, tensor.detach().clone()) for tensor in (*module.parameters(), *module.buffers())]
    try:
        yield
    finally:
        for part, held in attributes:
            vars(part).clear()
            vars(part).update(held)
        for tensor, value in values:
            if not torch.equal(tensor, value):
                tensor.data = value


@contextmanager
def seeded(device: torch.device) -> Iterator[None]:
    """Some modules draw their parameters at their first call. Make that repeatable, and keep the caller's state."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.default_generator.manual_seed(0)
        if device.type == "cuda":
            torch.cuda.default_generators[device.index or 0].manual_seed(0)
        yield


@contextmanager
def exact_algebra(device: torch.device) -> Iterator[None]:
    """Make GPyTorch factorise at any size, whatever has been set elsewhere, and build its tensors on the device."""
    settings = gpytorch.settings
    with (
        _building_on(device),
        settings.fast_computations(False, False, False),
        settings.max_cholesky_size(2**62),
        settings.fast_pred_var(False),
        settings.fast_pred_samples(False),
        settings.prior_mode(False),
        settings.skip_posterior_variances(False),
        settings.skip_logdet_forward(False),
        settings.sgpr_diagonal_correction(True),
        # These are GPyTorch's defaults.
        settings.variational_cholesky_jitter(float_value=1e-4, double_value=1e-6),
        settings.trace_mode(False),
        settings.debug(False),
        settings.lazily_evaluate_kernels(True),
    ):
        yield


def _building_on(device: torch.device) -> AbstractContextManager:
    """Make it torch's default device. That sends every call of torch through Python, so only if it is not already."""
    if torch.empty(0).device == device:
        return nullcontext()
    return device


def _device_of(module: torch.nn.Module) -> torch.device:
    return next((tensor.device for tensor in (*module.parameters(), *module.buffers())), CPU)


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
