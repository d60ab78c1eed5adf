"""GPs from what the sensors read, now and before, to what kriging misses.

A flow is often near a curve or a surface in the space of fields, and the readings tell where on it we are. Each GP's
prediction is a weighted sum of what kriging missed in the training snapshots whose readings were alike.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import torch
from gpytorch.kernels import MaternKernel
from torch import Tensor

from sensorplace.estimation.timeline import look_back

# Each GP's length and nugget, for inputs of unit variance: from nearest neighbours to what is all but a plane.
SHAPES = ((0.4, 0.03), (1.0, 0.01), (3.0, 0.01), (30.0, 1e-6))
# The prior variance of a constant, beside the Matérn's 1: large, so that the mean is left to the data.
_CONSTANT = 10.0


@dataclass(frozen=True, eq=False)
class Window:
    """How readings become a GP's inputs.

    Attributes:
        lags: (L,) in steps, from 0 upwards.
        centre, knee: (k,) an input is asinh((anomaly − centre) / knee): linear near the centre, logarithmic beyond.
        scale: (k,) or (L, k) the factors that make the inputs' variances sum to 1.
        mixing: (k, k) symmetric. It is applied to each lag's inputs, and keeps the sum of their variances.
        deviation: (k,) that of the training anomalies.
    """

    lags: Tensor
    centre: Tensor
    knee: Tensor
    scale: Tensor
    mixing: Tensor
    deviation: Tensor

    def inputs(self, anomalies: Tensor, clock: Tensor, steps: slice | Tensor) -> Tensor:
        """(s, Lk) from (t, k) anomalies without gaps. Where there is no past, the lag before stands in."""
        window = look_back(anomalies, clock, steps, self.lags)
        known = ~window[:, :, :1].isnan()
        nearest = (known * torch.arange(len(self.lags), device=clock.device)[:, None]).cummax(1).values
        window = window.gather(1, nearest.expand_as(window))
        bent = ((window - self.centre) / self.knee).asinh()
        return ((bent * self.scale) @ self.mixing).flatten(1)

    def straight(self, inputs: Tensor) -> Tensor:
        """(s, Lk) inputs without their bend or mixing, again with variances that sum to 1."""
        unmixed = inputs.unflatten(1, (len(self.lags), -1)) @ self._unmixing
        bent = unmixed / self.scale.where(self.scale > 0, 1)
        return (bent.sinh() * (self.knee / self.deviation)).flatten(1) / inputs.shape[1] ** 0.5

    def unknown(self, variance: Tensor, clock: Tensor, steps: slice | Tensor) -> Tensor:
        """(s,) the share of the inputs' variance that was guessed, from the (t, k) variance of the filled gaps."""
        shares = variance / self.deviation.square() * self.mixing.square().sum(1)
        each_step = shares.clamp_max(1).mean(1, keepdim=True)
        return look_back(each_step, clock, steps, self.lags)[:, :, 0].nan_to_num(1).mean(1)

    @cached_property
    def _unmixing(self) -> Tensor:
        return torch.linalg.inv(self.mixing)


def similarity(distances: Tensor, length: float) -> Tensor:
    """A Matérn 3/2 kernel of that length plus a constant, at (s, T) distances, which a window's GPs share."""
    apart = (distances / length).view(-1, 1)
    kernel = _matern(distances.device).forward(apart, torch.zeros_like(apart), diag=True)
    return kernel.view_as(distances).add_(_CONSTANT)


def solve(among: Tensor, nugget: float, targets: Tensor) -> Tensor:
    """(K + nugget I)⁻¹ targets."""
    return torch.cholesky_solve(targets, _factor(among, nugget))


def fold_weights(among: Tensor, nugget: float, folds: list[Tensor], across: Tensor | None = None) -> list[Tensor]:
    """For each fold F, the (F, T) weights by which a GP on the other folds predicts it. Its own weights are 0.

    One inverse P = (K + nugget I)⁻¹ serves them all: they are Q_F − Q_FF P_FF⁻¹ P_F, with Q = across P.

    Args:
        across: (T, T) the kernel from the inputs to predict at, where those are not the library's own.
    """
    precision = torch.cholesky_inverse(_factor(among, nugget))
    weights = []
    for fold in folds:
        steps = fold.nonzero()[:, 0]
        rows = precision[steps]
        own = -torch.cholesky_solve(rows, torch.linalg.cholesky(rows[:, steps]))
        if across is not None:
            # Only the change in the inputs goes through P, which spares the digits that K P would lose.
            change = (across[steps] - among[steps]) @ precision
            own = own + change + change[:, steps] @ own
        weights.append(own.index_fill_(1, steps, 0))
    return weights


def _factor(among: Tensor, nugget: float) -> Tensor:
    """The nugget keeps the kernel definite, even where snapshots repeat."""
    noisy = among.clone()
    noisy.diagonal().add_(nugget)
    return torch.linalg.cholesky(noisy)


@cache
def _matern(device: torch.device) -> MaternKernel:
    with torch.device(device):
        kernel = MaternKernel(nu=1.5).double().requires_grad_(False)
        kernel.lengthscale = torch.ones(1, dtype=torch.float64)
    return kernel.eval()
