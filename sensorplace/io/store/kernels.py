"""A kernel as plain data: its kind, and the actual values of its parameters.

A state dict would not do: it loads without complaint into another class, smoothness or constraint. The kinds and keys
here are the file's own, and never follow a rename in the code.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gpytorch.kernels as theirs
import torch
from gpytorch.kernels import Kernel

import sensorplace.kernels as ours
from sensorplace.core.support.checks import CPU
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import logarithmic

Parts = dict[str, Any]


class UnknownKernelError(SensorPlaceError):
    """The kernel's class is not one that a model file can rebuild."""


@dataclass(frozen=True)
class _Kind:
    """How one class of kernel is stored.

    Attributes:
        describe: gives the kernel's entries.
        build: makes the kernel from those.
        parameters: for each entry that can be trained, the torch parameter behind it.
        assigned: whether those are no arguments of the constructor, as in GPyTorch's own kernels. They are then read
            and set through their constraints, and `describe` and `build` leave them out.
    """

    cls: type[Kernel]
    describe: Callable[[Any], Parts]
    build: Callable[[Parts], Kernel]
    parameters: Mapping[str, str] = field(default_factory=dict)
    assigned: bool = False


def describe_kernel(kernel: Kernel) -> Parts:
    """Nested dicts, lists, numbers and tensors, from which `build_kernel` makes the same kernel."""
    name = _NAMES.get(type(kernel))
    if name is None:
        raise UnknownKernelError(f"A model file cannot hold the code of a {type(kernel).__name__}.")
    kind = _KINDS[name]
    with torch.no_grad():
        parts = kind.describe(kernel)
        if kind.assigned:
            parts |= {key: _value(kernel, parameter) for key, parameter in kind.parameters.items()}
    frozen = [key for key, parameter in kind.parameters.items() if not getattr(kernel, parameter).requires_grad]
    return {"kind": name, **parts, "frozen": frozen, "columns": kernel.active_dims}


def build_kernel(parts: Parts) -> Kernel:
    """A float64 kernel on the CPU. Bounds and priors on its parameters are not kept: they change no value."""
    kind = _KINDS[parts["kind"]]
    # Some constructors draw their starting values, which must not disturb the caller's random numbers.
    with torch.device(CPU), torch.random.fork_rng([]):
        kernel = logarithmic(kind.build(parts).double())
    for key, parameter in kind.parameters.items():
        if kind.assigned:
            _assign(kernel, parameter, parts[key])
        getattr(kernel, parameter).requires_grad_(key not in parts["frozen"])
    kernel.active_dims = parts["columns"]
    return kernel


def _value(kernel: Kernel, parameter: str) -> torch.Tensor:
    return getattr(kernel, f"{parameter}_constraint").transform(getattr(kernel, parameter))


def _assign(kernel: Kernel, parameter: str, value: torch.Tensor) -> None:
    raw = getattr(kernel, parameter)
    raw.data = getattr(kernel, f"{parameter}_constraint").inverse_transform(value).reshape(raw.shape)


def _by_axis(cls: type[Kernel], **parameters: str) -> _Kind:
    """One of GPyTorch's whose only argument says whether each axis has parameters of its own."""
    return _Kind(
        cls,
        lambda kernel: {"axes": kernel.ard_num_dims},
        lambda parts: cls(ard_num_dims=parts["axes"]) if parts["axes"] else cls(),
        parameters,
        assigned=True,
    )


def _of_several(cls: type[Kernel]) -> _Kind:
    return _Kind(
        cls,
        lambda kernel: {"kernels": [describe_kernel(part) for part in kernel.kernels]},
        lambda parts: cls(*map(build_kernel, parts["kernels"])),
    )


def _describe_mix(kernel: ours.MixKernel) -> Parts:
    return {
        "modes": kernel.modes,
        "weights": kernel.weights,
        "lengths": kernel.lengths,
        "tells_fields": kernel.tells_fields,
        "has_nugget": kernel.has_nugget,
    }


def _build_mix(parts: Parts) -> Kernel:
    return ours.MixKernel(
        modes=parts["modes"],
        weights=parts["weights"],
        lengths=parts["lengths"],
        tells_fields=parts["tells_fields"],
        has_nugget=parts["has_nugget"],
    )


def _describe_mixture(kernel: ours.MixtureKernel) -> Parts:
    return {
        "centres": kernel.centres,
        "bandwidths": kernel.bandwidths,
        "variances": kernel.log_variances.exp(),
        "lengthscales": kernel.log_lengthscales.exp(),
        "smoothnesses": kernel.nus,
    }


def _build_mixture(parts: Parts) -> Kernel:
    return ours.MixtureKernel(
        centres=parts["centres"],
        bandwidths=parts["bandwidths"],
        variances=parts["variances"],
        lengthscales=parts["lengthscales"],
        nus=parts["smoothnesses"],
    )


def _describe_deformation(kernel: ours.DeformationKernel) -> Parts:
    return {
        "base": describe_kernel(kernel.base_kernel),
        "origin": kernel.origin,
        "axes": kernel.axes,
        "knots": kernel.knots,
        "coefficients": kernel.coefficients,
        "limits": kernel.limits,
    }


def _build_deformation(parts: Parts) -> Kernel:
    return ours.DeformationKernel(
        base_kernel=build_kernel(parts["base"]),
        origin=parts["origin"],
        axes=parts["axes"],
        knots=parts["knots"],
        coefficients=parts["coefficients"],
        limits=parts["limits"],
    )


def _describe_separable(kernel: ours.SeparableKernel) -> Parts:
    return {"base": describe_kernel(kernel.base_kernel), "field_covariance": kernel.field_covariance}


def _build_separable(parts: Parts) -> Kernel:
    return ours.SeparableKernel(base_kernel=build_kernel(parts["base"]), field_covariance=parts["field_covariance"])


def _describe_site(kernel: ours.SiteKernel) -> Parts:
    return {
        "base": describe_kernel(kernel.base_kernel),
        "points": kernel.points,
        "scale": kernel.scale,
        "features": kernel.features,
    }


def _build_site(parts: Parts) -> Kernel:
    return ours.SiteKernel(
        base_kernel=build_kernel(parts["base"]),
        points=parts["points"],
        scale=parts["scale"],
        features=parts["features"],
    )


# The only kernels that a file can name.
_KINDS = {
    "matern": _Kind(
        theirs.MaternKernel,
        lambda kernel: {"smoothness": kernel.nu, "axes": kernel.ard_num_dims},
        lambda parts: theirs.MaternKernel(parts["smoothness"], ard_num_dims=parts["axes"]),
        {"lengthscale": "raw_lengthscale"},
        assigned=True,
    ),
    "rbf": _by_axis(theirs.RBFKernel, lengthscale="raw_lengthscale"),
    "rational quadratic": _by_axis(theirs.RQKernel, lengthscale="raw_lengthscale", alpha="raw_alpha"),
    "periodic": _by_axis(theirs.PeriodicKernel, lengthscale="raw_lengthscale", period="raw_period_length"),
    "linear": _by_axis(theirs.LinearKernel, variance="raw_variance"),
    "cosine": _by_axis(theirs.CosineKernel, period="raw_period_length"),
    "polynomial": _Kind(
        theirs.PolynomialKernel,
        lambda kernel: {"power": kernel.power},
        lambda parts: theirs.PolynomialKernel(parts["power"]),
        {"offset": "raw_offset"},
        assigned=True,
    ),
    "scaled": _Kind(
        theirs.ScaleKernel,
        lambda kernel: {"base": describe_kernel(kernel.base_kernel)},
        lambda parts: theirs.ScaleKernel(build_kernel(parts["base"])),
        {"variance": "raw_outputscale"},
        assigned=True,
    ),
    "sum": _of_several(theirs.AdditiveKernel),
    "product": _of_several(theirs.ProductKernel),
    "linear variogram": _Kind(
        ours.LinearVariogramKernel,
        lambda kernel: {"extent": kernel.extent},
        lambda parts: ours.LinearVariogramKernel(extent=parts["extent"]),
    ),
    "mix": _Kind(ours.MixKernel, _describe_mix, _build_mix, {"weights": "raw_weights", "lengths": "raw_lengths"}),
    "mixture": _Kind(
        ours.MixtureKernel,
        _describe_mixture,
        _build_mixture,
        {"variances": "log_variances", "lengthscales": "log_lengthscales"},
    ),
    "deformation": _Kind(
        ours.DeformationKernel, _describe_deformation, _build_deformation, {"coefficients": "coefficients"}
    ),
    "separable": _Kind(ours.SeparableKernel, _describe_separable, _build_separable, {"field_covariance": "root"}),
    "site": _Kind(ours.SiteKernel, _describe_site, _build_site),
}
_NAMES = {kind.cls: name for name, kind in _KINDS.items()}
