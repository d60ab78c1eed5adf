"""Families that are a GPyTorch kernel with a few parameters, which any method can learn."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

import torch
from gpytorch.kernels import InducingPointKernel, Kernel, ScaleKernel
from torch import Tensor

from sensorplace.core.sampling import radius, weighted_mean
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.methods.base import Method
from sensorplace.fitting.methods.exact import Exact, affordable_sites
from sensorplace.fitting.methods.observing import generalised_least_squares, learning_sites, observations
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.kernels.modules import amplified, exact_algebra, private_copy, stationary
from sensorplace.models.covariance.adapt import as_covariance
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.covariance.low_rank import nystrom
from sensorplace.models.gappy import distinct_rows
from sensorplace.models.model import Model

# With the method "auto", the exact likelihood is taken at no more sites than this, which takes a few seconds.
_AUTO_SITES = 1200
# In radii of the domain. It is one of several starts that a method tries.
_START_LENGTH = 0.2
# A user's kernel is tried at a few sites first, so that a wrong one is refused before any work.
_TRIAL_SITES = 8


class Parametric(Family):
    """K_ij = sᵢ sⱼ kernel(xᵢ, xⱼ). A series is taken about each site's mean; one snapshot about its drift."""

    @abstractmethod
    def kernel(self, task: Task) -> Kernel:
        """A new float64 kernel on the task's device, in the user's coordinates."""

    def scale(self, task: Task) -> Tensor | None:
        """(n,) the deviations s, if they are not all one."""
        return None

    def noise_shape(self, task: Task) -> Tensor:
        """(n,) how a learned noise varies between sites, relative to s²."""
        return torch.ones_like(task.sites.weights)

    def fit(self, task: Task) -> Model:
        sites = task.sites
        if len(sites.field_names) > 1:
            raise SensorPlaceError("This kernel describes one field. For several, use 'auto', 'sample' or 'separable'.")
        is_series = len(task.snapshots) > 1
        drift = task.drift
        if drift is None and not is_series:
            drift = torch.ones_like(sites.weights)[:, None]
        kernel = self.kernel(task)
        scale = self.scale(task)
        shape = self.noise_shape(task)

        method = task.method or _suited(task)
        rows, chances = learning_sites(task, method, scale)
        data = observations(task, rows, chances, drift, scale, shape)
        with exact_algebra(sites.points.device):
            learned = method.learn(kernel, data, task.seed, task.notes)
        kernel.zero_grad()

        full = KernelCovariance(kernel.eval(), sites.points, scale)
        covariance: Covariance = full if learned.inducing is None else nystrom(full, learned.inducing)
        noise = learned.noise_level * shape
        if scale is not None:
            noise = noise * scale**2 + NOISE_FLOOR * weighted_mean(sites, scale**2)
        if is_series:
            return task.model(covariance, noise, details=learned.details)
        assert drift is not None
        coefficients = generalised_least_squares(task, covariance, noise, drift, rows)
        details = {**learned.details, "drift_coefficients": coefficients}
        return task.model(covariance, noise, mean=drift @ coefficients, drift=drift, details=details)


@dataclass(frozen=True)
class Stationary(Parametric):
    """σ² Matérn(|x − x′| / ℓ), the same everywhere.

    Args:
        nu: the smoothness: 0.5, 1.5, 2.5, or `math.inf` for the RBF.
        anisotropic: learn one lengthscale for each axis.
    """

    nu: float = 1.5
    _: KW_ONLY
    anisotropic: bool = False

    def __post_init__(self) -> None:
        if self.nu not in (0.5, 1.5, 2.5, float("inf")):
            raise SensorPlaceError(f"nu must be 0.5, 1.5, 2.5 or math.inf, not {self.nu}.")

    def kernel(self, task: Task) -> Kernel:
        length = _START_LENGTH * radius(task.sites)
        lengths = length.repeat(task.sites.points.shape[1]) if self.anisotropic else length
        return amplified(stationary(self.nu, lengths), torch.ones_like(length))


@dataclass(frozen=True)
class Scaled(Stationary):
    """A Matérn correlation times each site's own deviation over the series. The options are `Stationary`'s."""

    def kernel(self, task: Task) -> Kernel:
        return super().kernel(task).base_kernel

    def scale(self, task: Task) -> Tensor:
        task.require_series("scaled")
        return task.moments.variance.sqrt()


@dataclass(frozen=True)
class Given(Parametric):
    """A copy of the user's kernel. Its trainable parameters are learned, with an overall variance if it has none."""

    given: Kernel

    def kernel(self, task: Task) -> Kernel:
        base = self.given
        if isinstance(base, InducingPointKernel):
            base = base.base_kernel
            task.notes.append("The kernel's own inducing points were left out. The method 'sparse' learns new ones.")
        as_covariance(base, task.sites.select(range(min(len(task.sites), _TRIAL_SITES))))
        kernel = private_copy(base, task.sites.points.device)
        frozen = [not parameter.requires_grad for parameter in kernel.parameters()]
        if isinstance(kernel, ScaleKernel) or (frozen and all(frozen)):
            return kernel
        return amplified(kernel, task.sites.points.new_ones(()))


def _suited(task: Task) -> Method:
    """The exact likelihood, at as many sites as is quick. Each pattern of gaps costs a factorisation."""
    patterns = len(distinct_rows(~task.snapshots.table[:, : 4 * _AUTO_SITES].isnan())[0])
    return Exact(max_sites=affordable_sites(_AUTO_SITES, patterns))
