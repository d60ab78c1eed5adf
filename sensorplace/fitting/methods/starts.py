"""Starting values for a kernel's parameters that suit the domain, whatever its units."""

import torch
from gpytorch.kernels import Kernel, LinearKernel, PeriodicKernel, ScaleKernel
from torch import Tensor

# A period starts at this many lengths, so that its first quarter falls off as a plain kernel does.
_PERIOD = 4
# A spectral mixture's first frequency and its spread, in cycles for each length: broad, and all but centred on 0.
_FREQUENCY = 0.02
_FREQUENCY_SPREAD = 0.1


def suit_domain(kernel: Kernel, points: Tensor, share: float, rank: int = 0) -> None:
    """Set each length in the kernel and its parts to about that share of the points' radius, axis by axis."""
    # A ScaleKernel only repeats its base's active dimensions.
    if kernel.active_dims is not None and not isinstance(kernel, ScaleKernel):
        points = points[:, kernel.active_dims]
    spread = points.std(0) * points.shape[1] ** 0.5
    radius = spread.square().mean().sqrt().clamp_min(1e-150)
    extent = radius
    if (kernel.ard_num_dims or 1) > 1:
        extent = spread.where(spread > 0, radius)
    # Several parts start apart, or they could never come to differ.
    length = share * 0.5**rank * extent

    if kernel.has_lengthscale and not isinstance(kernel, PeriodicKernel):
        assign(kernel, "lengthscale", length)
    assign(kernel, "period_length", _PERIOD * length)
    if isinstance(kernel, LinearKernel):
        assign(kernel, "variance", 1 / points.square().sum(1).mean())
    if hasattr(kernel, "raw_mixture_means"):
        octaves = 2.0 ** torch.arange(kernel.num_mixtures, device=points.device)[:, None, None]
        assign(kernel, "mixture_means", _FREQUENCY * octaves / length)
        assign(kernel, "mixture_scales", _FREQUENCY_SPREAD * octaves / length)
    parts = [*kernel.children(), *getattr(kernel, "kernels", ())]
    for number, part in enumerate(part for part in parts if isinstance(part, Kernel)):
        suit_domain(part, points, share, rank + number)


def assign(kernel: Kernel, name: str, value: Tensor) -> None:
    """Set a parameter by its value, if the kernel has it, it is trainable, and its constraint allows that value."""
    raw = getattr(kernel, f"raw_{name}", None)
    constraint = getattr(kernel, f"raw_{name}_constraint", None)
    if raw is not None and raw.requires_grad and constraint is not None and constraint.check(value):
        raw.copy_(constraint.inverse_transform(value))
