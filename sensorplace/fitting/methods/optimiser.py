"""SciPy's L-BFGS-B on torch's parameters, and Adam."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.models.covariance.base import CovarianceError

# The losses are per value and the parameters are logarithms, so these tolerances hold in any units.
_TOLERANCES = {"ftol": 1e-7, "gtol": 1e-6}
_OUT_OF_STEPS = 1


def minimise(loss: Callable[[], Tensor], parameters: Iterable[Tensor], steps: int, reach: float = 10.0) -> bool:
    """Minimise in place, within `reach` of the start. Gives whether it converged within `steps`."""
    from scipy.optimize import minimize

    free = [parameter for parameter in parameters if parameter.requires_grad and parameter.numel()]
    if not free:
        return True
    worst = -math.inf

    def put(vector: np.ndarray) -> None:
        parts = free[0].new_tensor(vector).split([parameter.numel() for parameter in free])
        for parameter, part in zip(free, parts, strict=True):
            parameter.data = part.view_as(parameter)

    def value_and_gradient(vector: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal worst
        put(vector)
        try:
            with torch.enable_grad():
                value = loss()
                slopes = torch.autograd.grad(value, free, materialize_grads=True)
            found = _flat([value, *slopes])
        except CovarianceError:
            found = np.array([np.nan])
        if not np.isfinite(found).all():
            # A finite, bad value makes the line search step back, where an infinite one would end it.
            bad = worst + 1 if math.isfinite(worst) else 0.0
            return bad, np.zeros_like(vector)
        worst = max(worst, found[0])
        return found[0], found[1:]

    start = _flat(free)
    bounds = np.c_[start - reach, start + reach]
    options = {"maxiter": steps, **_TOLERANCES}
    result = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    put(result.x)
    return result.status != _OUT_OF_STEPS


class Adam:
    """Adam's direction for one tensor, from its gradients in turn. Source: Kingma and Ba (2015).

    It is written out because making any of torch's optimisers imports its compiler, which takes longer than a fit.
    """

    def __init__(self, like: Tensor, momentum: float = 0.9, squares_momentum: float = 0.999) -> None:
        self.momentum = momentum
        self.squares_momentum = squares_momentum
        self.mean = torch.zeros_like(like)
        self.mean_square = torch.zeros_like(like)
        self.steps = 0

    def direction(self, slope: Tensor) -> Tensor:
        """Uphill, and about 1 in size where the gradients agree."""
        self.steps += 1
        self.mean = slope.lerp(self.mean, self.momentum)
        self.mean_square = slope.square().lerp(self.mean_square, self.squares_momentum)
        size = (self.mean_square / (1 - self.squares_momentum**self.steps)).sqrt()
        return self.mean / (1 - self.momentum**self.steps) / (size + 1e-8)


def _flat(tensors: list[Tensor]) -> np.ndarray:
    return to_numpy(torch.cat([tensor.flatten() for tensor in tensors]))
