"""A kernel as plain data: its class, its constructor's arguments, and the actual values of its parameters.

A state dict would not do: it loads without complaint into another class, smoothness or constraint.
"""

from collections.abc import Callable
from typing import Any

import gpytorch.kernels as theirs
import torch
from gpytorch.kernels import Kernel

import sensorplace.kernels as ours
from sensorplace.core.support.checks import CPU
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import logarithmic


class UnknownKernelError(SensorPlaceError):
    """The kernel's class is not one that a model file can rebuild."""


def _attributes(*names: str) -> Callable[[Any], dict[str, Any]]:
    return lambda kernel: {name: value for name in names if (value := getattr(kernel, name)) is not None}


# The only classes that a file can name, and how to find each one's arguments.
_KNOWN: dict[type, Callable[[Any], dict[str, Any]]] = {
    theirs.MaternKernel: _attributes("nu", "ard_num_dims"),
    theirs.RBFKernel: _attributes("ard_num_dims"),
    theirs.RQKernel: _attributes("ard_num_dims"),
    theirs.PeriodicKernel: _attributes("ard_num_dims"),
    theirs.LinearKernel: _attributes("ard_num_dims"),
    theirs.PolynomialKernel: _attributes("power"),
    theirs.CosineKernel: _attributes(),
    theirs.ScaleKernel: _attributes("base_kernel"),
    theirs.AdditiveKernel: lambda kernel: {"kernels": list(kernel.kernels)},
    theirs.ProductKernel: lambda kernel: {"kernels": list(kernel.kernels)},
    **{
        kind: lambda kernel: kernel.settings
        for name in ours.__all__
        if hasattr(kind := getattr(ours, name), "settings")
    },
}


def describe_kernel(kernel: Kernel) -> dict[str, Any]:
    """Nested dicts, lists, numbers and tensors, from which `build_kernel` makes the same kernel."""
    if type(kernel) not in _KNOWN:
        raise UnknownKernelError(f"A model file cannot hold the code of a {type(kernel).__name__}.")
    values = {}
    for name, raw in kernel.named_parameters(recurse=False):
        constraint = getattr(kernel, f"{name}_constraint", None)
        value = raw if constraint is None else constraint.transform(raw)
        values[name] = {"value": value.detach(), "trainable": raw.requires_grad}
    arguments = {
        name: _each_kernel(value, Kernel, describe_kernel) for name, value in _KNOWN[type(kernel)](kernel).items()
    }
    return {"class": type(kernel).__name__, "arguments": arguments, "active_dims": kernel.active_dims, "values": values}


def build_kernel(parts: dict[str, Any]) -> Kernel:
    """A float64 kernel on the CPU. Bounds and priors on its parameters are not kept: they change no value."""
    kind = {kind.__name__: kind for kind in _KNOWN}[parts["class"]]
    arguments = {name: _each_kernel(value, dict, build_kernel) for name, value in parts["arguments"].items()}
    # Some constructors draw their starting values, which must not disturb the caller's random numbers.
    with torch.device(CPU), torch.random.fork_rng([]):
        is_sum_or_product = kind in (theirs.AdditiveKernel, theirs.ProductKernel)
        kernel = (kind(*arguments["kernels"]) if is_sum_or_product else kind(**arguments)).double()
        logarithmic(kernel)
    kernel.active_dims = parts["active_dims"]
    for name, held in parts["values"].items():
        raw, value, constraint = getattr(kernel, name), held["value"], getattr(kernel, f"{name}_constraint", None)
        raw.data = (value if constraint is None else constraint.inverse_transform(value)).reshape(raw.shape)
        raw.requires_grad_(held["trainable"])
    return kernel


def _each_kernel(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, list | tuple | torch.nn.ModuleList):
        return [_each_kernel(item, kind, change) for item in value]
    return change(value) if isinstance(value, kind) else value
