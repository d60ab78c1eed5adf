"""A linear variogram, with a nugget at two levels."""

from dataclasses import dataclass, replace

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.covariates import column, first_dependent, varying
from sensorplace.core.support.checks import ArrayLike, as_amount
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.families.parametric import Parametric
from sensorplace.fitting.task import Task
from sensorplace.kernels.linear_variogram import LinearVariogramKernel
from sensorplace.kernels.modules import amplified
from sensorplace.models.model import Model

# A drift holds an intercept already if its columns give a constant to within this.
_SPANNED = 1e-8


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearVariogram(Parametric):
    """θ₂ (1 − h / R), with the noise θ₁ where a covariate is at most its median, and `ratio` × θ₁ above.

    R is the diagonal of the sites' bounding box. A variogram does not fix the constant, so an intercept
    joins a drift that lacks one. Source: Romary, Malherbe and de Fouquet (2014), equation 13.

    Args:
        noisier: that covariate, as a name in `Sites.data` or (n,); or a mask of the noisier sites.
            By default the drift's first column that varies, if there is one.
        ratio: the upper level over the lower. 1 gives a single level.
    """

    noisier: str | ArrayLike | None = None
    ratio: float = 2.0

    def __post_init__(self) -> None:
        check_ratio(self.ratio)

    def kernel(self, task: Task) -> Kernel:
        return amplified(LinearVariogramKernel.spanning(task.sites.points), task.sites.points.new_ones(()))

    def noise_shape(self, task: Task) -> Tensor:
        if self.noisier is not None:
            return two_levels(column(task.sites, self.noisier, "noisier"), self.ratio)
        if task.noise is not None or self.ratio == 1 or task.drift is None or not varying(task.drift).any():
            return super().noise_shape(task)
        first = int(varying(task.drift).nonzero()[0])
        task.notes.append(f"The noise is {self.ratio:g} times as large where the first covariate is above its median.")
        return two_levels(task.drift[:, first], self.ratio)

    def fit(self, task: Task) -> Model:
        ones = torch.ones_like(task.sites.weights)[:, None]
        if task.drift is None:
            return super().fit(replace(task, drift=ones))
        if first_dependent(torch.cat([task.drift, ones], 1), _SPANNED) is None:
            task.notes.append("A linear variogram needs an intercept, so one was put first in the drift.")
            task = replace(task, drift=torch.cat([ones, task.drift], 1))
        return super().fit(task)


def two_levels(covariate: Tensor, ratio: float) -> Tensor:
    """(n,) `ratio` where the covariate is above its median, or at the upper of only two values; elsewhere 1."""
    threshold = covariate.min() if len(covariate.unique()) <= 2 else covariate.median()
    return torch.ones_like(covariate).masked_fill_(covariate > threshold, ratio)


def check_ratio(ratio: float) -> None:
    if not as_amount(ratio, "ratio"):
        raise SensorPlaceError("ratio must be above 0. It is the nugget's upper level over its lower one.")
