"""How a kernel's covariance changes with each of its trainable parameters."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.overrides import TorchFunctionMode

from sensorplace.core.support.memory import spans
from sensorplace.kernels.modules import exact_algebra, private_copy
from sensorplace.models.covariance.base import FEW_SITES, Features
from sensorplace.models.covariance.kernel import KernelCovariance


class Derivatives:
    """K and ∂K/∂θ for q parameters, stacked along a first axis of length 1 + q, by autograd.

    A constrained parameter that is positive counts by its logarithm, and any other by its value. So
    the result does not depend on how the kernel stores them.

    Attributes:
        names: (q,) the parameters' names.
    """

    def __init__(self, covariance: KernelCovariance) -> None:
        kernel = private_copy(covariance.kernel, covariance.device)
        self.covariance = KernelCovariance(kernel, covariance.points, covariance.scale, covariance.table)
        free = {name: raw for name, raw in kernel.named_parameters() if raw.requires_grad}
        self.parameters = list(free.values())
        self.names = [
            name.replace("raw_", "") + (f"[{number}]" if raw.numel() > 1 else "")
            for name, raw in free.items()
            for number in range(raw.numel())
        ]
        self.rates = torch.cat([covariance.points.new_zeros(0), *(_rate(kernel, name) for name in free)])

    def between(self, left: Tensor, right: Tensor) -> Tensor:
        """(1 + q, a, b) between two lists of sites."""
        return self._between(left, right) if self._whole is None else self._whole[0][:, left[:, None], right]

    def diagonal(self, sites: Tensor) -> Tensor:
        """(1 + q, b) at each site."""
        return self._diagonal(sites) if self._whole is None else self._whole[1][:, sites]

    @cached_property
    def _whole(self) -> tuple[Tensor, Tensor] | None:
        """Both of those at all the sites, if they are few."""
        if self.covariance.n > FEW_SITES:
            return None
        sites = self.covariance.numbers(slice(None))
        return self._between(sites, sites), self._diagonal(sites)

    def _between(self, left: Tensor, right: Tensor) -> Tensor:
        features = self.covariance.features
        # Autograd keeps about eight numbers for each entry.
        width = 8 * len(left) + self.covariance.width
        blocks = (features(right[span]) for span in spans(len(right), width, right.device))
        return torch.cat([self._of(self.covariance.between, features(left), block) for block in blocks], 2)

    def _diagonal(self, sites: Tensor) -> Tensor:
        blocks = (sites[span] for span in spans(len(sites), max(self.covariance.width, 512), sites.device))
        return torch.cat([self._of(self._variances, self.covariance.features(block)) for block in blocks], 1)

    def _variances(self, features: Features) -> Tensor:
        return self.covariance.kernel(features[0], diag=True) * features[1] ** 2

    def _of(self, function: Callable[..., Tensor], *features: Features) -> Tensor:
        """The gradient of ⟨v, K⟩ is linear in v, so its own gradient in v is ∂K/∂θ: one pass for each parameter."""
        with torch.enable_grad(), exact_algebra(self.rates.device), _SmoothDistances():
            values = function(*features)
            slopes = values.new_zeros(len(self.rates), *values.shape)
            if values.requires_grad:
                probe = torch.zeros_like(values, requires_grad=True)
                pulled = torch.autograd.grad(values, self.parameters, probe, create_graph=True, materialize_grads=True)
                entries = (entry for part in pulled for entry in part.flatten())
                for slope, entry, rate in zip(slopes, entries, self.rates, strict=True):
                    if entry.requires_grad:
                        slope += torch.autograd.grad(entry, probe, retain_graph=True, materialize_grads=True)[0] / rate
        return torch.cat([values.detach()[None], slopes])


class _SmoothDistances(TorchFunctionMode):
    """`torch.cdist` has no second derivative, so spell it out."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func is torch.cdist and (args[2] if len(args) > 2 else kwargs.get("p", 2)) == 2:
            return (args[0][..., :, None, :] - args[1][..., None, :, :]).square().sum(-1).clamp_min(1e-60).sqrt()
        return func(*args, **kwargs)


@torch.enable_grad()
def _rate(kernel: Kernel, name: str) -> Tensor:
    """dθ / d raw for each entry of a parameter."""
    raw = kernel.get_parameter(name)
    constraint = kernel.constraint_for_parameter_name(name)
    if constraint is None:
        return torch.ones_like(raw).flatten()
    value = constraint.transform(raw)
    (rate,) = torch.autograd.grad(value.sum(), raw)
    if (constraint.lower_bound >= 0).all():
        rate = rate / value.detach()
    return rate.flatten().nan_to_num(1, 1).clamp_min(1e-300)
