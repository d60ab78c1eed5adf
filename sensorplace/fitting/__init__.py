"""Learn a model from snapshots. The families and methods here are what `fit` takes in place of names."""

import math
from collections.abc import Callable
from functools import partial

import torch
from gpytorch.kernels import Kernel
from gpytorch.models import GP

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, Device, as_count, per_site
from sensorplace.core.support.registry import resolve
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.families.auto import Auto
from sensorplace.fitting.families.linear import LinearVariogram
from sensorplace.fitting.families.mixture.family import Mixture
from sensorplace.fitting.families.parametric import Given, Scaled, Stationary
from sensorplace.fitting.families.sample import Sample
from sensorplace.fitting.families.separable.family import Separable
from sensorplace.fitting.methods.base import Method
from sensorplace.fitting.methods.exact import Exact
from sensorplace.fitting.methods.sparse import Sparse
from sensorplace.fitting.methods.svgp import SVGP
from sensorplace.fitting.methods.variogram import Variogram
from sensorplace.fitting.task import Family, Task
from sensorplace.models.model import as_drift
from sensorplace.models.prior import Prior
from sensorplace.models.units import Units

__all__ = [
    "SVGP",
    "Exact",
    "LinearVariogram",
    "Mixture",
    "Sample",
    "Scaled",
    "Separable",
    "Sparse",
    "Stationary",
    "Variogram",
]


FAMILIES: dict[str, Callable[[], Family]] = {
    "auto": Auto,
    "matern12": partial(Stationary, 0.5),
    "matern32": partial(Stationary, 1.5),
    "matern52": partial(Stationary, 2.5),
    "rbf": partial(Stationary, math.inf),
    "scaled": Scaled,
    "sample": Sample,
    "linear-variogram": LinearVariogram,
    "separable": Separable,
    "mixture": Mixture,
}
METHODS: dict[str, Callable[[], Method | None]] = {
    "auto": lambda: None,
    "exact": Exact,
    "sparse": Sparse,
    "svgp": SVGP,
    "variogram": Variogram,
}


@torch.inference_mode(False)
@torch.no_grad()
def fit(
    snapshots: Snapshots,
    *,
    kernel: str | Kernel | Family = "auto",
    method: str | Method = "auto",
    noise: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    device: Device = None,
    seed: int = 0,
) -> Prior:
    """Learn a prior for a new snapshot: a `Model`, or for the kernel "mixture" an `Ensemble`.

    A series gives each site its own mean, and a site with no readings borrows from its neighbours.
    A single snapshot has a drift instead.

    Args:
        snapshots: the training data. NaN is a gap.
        kernel: a name, an object from `sensorplace.fitting`, or any GPyTorch kernel, which is copied.
        method: how the kernel's parameters are learned: a name, or an object from `sensorplace.fitting`.
        noise: the variance of a reading, a number or (n,), which is kept as it is. By default it is learned.
        drift: (n, p) covariates with unknown coefficients. For one snapshot, by default a constant.
        device: where to learn, and where the model lives. By default where the snapshots are.
        seed: for all that is drawn at random.

    Example:
        >>> x = np.linspace(0, 1, 30)
        >>> wave = sp.Snapshots(np.sin(6 * x - 0.3 * np.arange(60)[:, None]), x[:, None])
        >>> model = sp.fit(wave, noise=0.05**2)
        >>> model.covariance.to_dense().shape
        torch.Size([30, 30])
    """
    if not isinstance(snapshots, Snapshots):
        raise SensorPlaceError(
            f"fit needs Snapshots, not a {type(snapshots).__name__}. Use read, or Snapshots(values, points)."
        )
    if isinstance(kernel, GP):
        raise SensorPlaceError("A trained GP needs no fit: use Model(gp, points). To learn its kernel, pass that.")
    family: Family = Given(kernel) if isinstance(kernel, Kernel) else resolve(kernel, FAMILIES, Family, "kernel")
    if device is not None:
        snapshots = snapshots.to(device)
    sites = snapshots.sites
    task = Task(
        snapshots,
        method=resolve(method, METHODS, Method, "method"),
        noise=None if noise is None else per_site(noise, len(sites), "noise", sites.points.device),
        drift=None if drift is None else as_drift(drift, sites),
        seed=as_count(seed, "seed"),
    )
    family = family.suited_to(task)
    if not family.distributes:
        sites.require_whole("This fit, unlike that of a series by the kernel 'auto' or 'sample' with no method named,")
    return family.fit(task).with_units(Units.of(snapshots))
