"""Learn from one survey, and carry the model to a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from torch import Tensor

from sensorplace import fitting
from sensorplace.core.covariates import column
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike
from sensorplace.core.support.registry import resolve
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.families.linear import LinearVariogram
from sensorplace.fitting.families.parametric import Given, Parametric
from sensorplace.fitting.methods.base import Method, Observations
from sensorplace.fitting.methods.variogram import Binned, Variogram
from sensorplace.fitting.survey.grid import as_grid, as_names, drift_of, noise_shape, readings_of, within
from sensorplace.fitting.survey.selection import select_covariates
from sensorplace.fitting.task import Family, Task
from sensorplace.kernels.linear_variogram import LinearVariogramKernel
from sensorplace.kernels.modules import amplified
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.model import Model
from sensorplace.notes import Note

# The variogram and the leave-one-out errors take O(m²) and O(m³), so they see no more of a survey's sites than this.
_CHECKED = 3000


@torch.no_grad()
def learn(
    survey: Snapshots,
    grid: Sites | ArrayLike,
    *,
    covariates: Sequence[str] = (),
    select: bool = False,
    kernel: str | Kernel | Family = "matern12",
    method: str | Method = "auto",
    noisier: str | ArrayLike | None = None,
    ratio: float = 2.0,
    weights: str | ArrayLike | None = None,
    noise: str | ArrayLike | None = None,
    seed: int = 0,
) -> Model:
    """A prior for a new survey on the grid, with the covariance and the drift learned at an earlier survey's sites.

    `Model.details` gets the covariates, the drift_coefficients (the intercept first), the variance, range and
    nugget, the variogram, and kriging's leave-one-out errors: loo_errors, loo_rmse, and loo_standardised,
    the root mean square of each error over its own deviation, which should be near 1.

    Args:
        survey: one snapshot, at sites within the grid. Where it lacks a covariate, the nearest cell's serves.
        grid: the cells to map, with the named columns in `.data`.
        covariates: the columns in the drift, beside an intercept.
        select: keep only those that `select_covariates` picks. Its steps go to selection_steps and selection_errors.
        kernel: as in `fit`, but for the kernels that need a series.
        method: as in `fit`: "variogram", or by default restricted maximum likelihood.
        noisier: a column, above whose median on the grid the nugget is `ratio` times as large; or a mask.
        ratio: see `noisier`.
        weights: how much each cell matters: a column, or (n,). By default the grid's own weights.
        noise: each cell's noise variance, if it is known: a column, a number or (n,). By default it is learned.
        seed: for all that is drawn at random.
    """
    grid = as_grid(grid, weights)
    names = as_names(covariates)
    family = _parametric(kernel)
    if isinstance(family, LinearVariogram) and family.noisier is not None:
        noisier = family.noisier
        ratio = family.ratio
    if noise is not None and noisier is not None:
        raise SensorPlaceError("noise gives every cell's variance, so it leaves no room for a two-level nugget.")
    notes: list[str] = []
    details: dict[str, Any] = {}
    survey, cells = within(readings_of(survey), grid, names, notes)
    shape = noise_shape(grid, noisier, ratio) if noise is None else column(grid, noise, "noise", signed=False)
    if select:
        selection = select_covariates(survey, names or None, grid=grid, seed=seed)
        notes.append(f"LASSO and backward elimination kept {', '.join(selection.names) or 'no covariate'}.")
        details.update(selection_steps=list(selection.steps), selection_errors=selection.errors)
        names = list(selection.names)
        survey, _ = within(survey, grid, names, notes)

    drift = drift_of(grid, names, "on the grid")
    fitted = fitting.fit(
        survey,
        kernel=_ForGrid(family, grid, shape[cells]),
        method=method,
        noise=None if noise is None else shape[cells],
        drift=drift_of(survey.sites, names, "at the survey's sites"),
        seed=seed,
    )
    assert isinstance(fitted, Model)
    if noise is None:
        details["nugget"] = float(fitted.noise[0] / shape[cells[0]])
    if getattr(fitted.covariance, "origin", None) is not None:
        notes.append("The model on the grid has the learned kernel in full, without the inducing points.")
    checks = _checks(fitted, survey.values[0].double(), notes)
    return Model(
        fitted.kernel,
        grid,
        noise=shape * details.get("nugget", 1.0),
        mean=drift @ fitted.details["drift_coefficients"],
        drift=drift,
        name=survey.name,
        notes=[*fitted.notes, *notes],
        details={"covariates": names, **_parameters(fitted.kernel), **details, **checks, **fitted.details},
    )


@dataclass(frozen=True)
class _ForGrid(Parametric):
    """A family, learned at a survey's sites in a form that holds on the whole grid."""

    family: Parametric
    grid: Sites
    shape: Tensor

    def kernel(self, task: Task) -> Kernel:
        if isinstance(self.family, LinearVariogram):
            points = torch.cat([self.grid.points, task.sites.points])
            return amplified(LinearVariogramKernel.spanning(points), points.new_ones(()))
        return self.family.kernel(task)

    def scale(self, task: Task) -> Tensor | None:
        return self.family.scale(task)

    def noise_shape(self, task: Task) -> Tensor:
        return self.shape


def _parametric(kernel: str | Kernel | Family) -> Parametric:
    if isinstance(kernel, Kernel):
        return Given(kernel)
    family = resolve("matern12" if kernel == "auto" else kernel, fitting.FAMILIES, Family, "kernel")
    if not isinstance(family, Parametric):
        raise SensorPlaceError(
            f"The kernel {kernel!r} cannot be carried from a survey to a grid. Use 'matern12', 'matern32', "
            "'matern52', 'rbf', 'linear-variogram' or a GPyTorch kernel."
        )
    return family


def _parameters(kernel: Kernel | None) -> dict[str, float]:
    """The variance and the range, as `from_parameters` takes them, where the kernel has one of each."""
    if not isinstance(kernel, ScaleKernel):
        return {}
    base = kernel.base_kernel
    found = {"variance": float(kernel.outputscale)}
    if isinstance(base, LinearVariogramKernel):
        found["range"] = base.extent
    elif base.has_lengthscale and base.lengthscale.numel() == 1:
        found["range"] = float(base.lengthscale)
    return found


def _checks(fitted: Model, values: Tensor, notes: list[str]) -> dict[str, Any]:
    """The leave-one-out errors, and the variogram unless the fit has one, for `Model.details`."""
    rows = torch.arange(0, len(values), math.ceil(len(values) / _CHECKED), device=values.device)
    if len(rows) < len(values):
        text = f"The fit was checked at {len(rows):,} of the survey's {len(values):,} sites."
        notes.append(Note(text, "approximation"))
    noisy, basis = fitted.sensor_system(rows)
    checks = _leave_one_out(noisy, basis, fitted.drift_ridge, values[rows])
    if "variogram_lags" in fitted.details or fitted.kernel is None:
        return checks
    data = Observations(
        points=fitted.sites.points[rows],
        values=values[None, rows],
        drift=basis,
        noise=fitted.noise[rows],
        noise_known=True,
        importance=fitted.sites.weights[rows],
    )
    binned = Binned(data, Variogram())
    if len(binned.lags):
        checks |= binned.details(fitted.kernel, data.noise)
    return checks


def _leave_one_out(noisy: Tensor, basis: Tensor, ridge: Tensor, values: Tensor) -> dict[str, Any]:
    """How kriging misses each reading from the others. Costs O(m³).

    With B the inverse of the kriging system, leaving out reading i misses it by (By)ᵢ / Bᵢᵢ, with the
    variance 1 / Bᵢᵢ. Source: Dubrule (1983).
    """
    terms = basis.shape[1]
    identity = torch.eye(terms + len(values), dtype=values.dtype, device=values.device)
    inverse = Kriging(noisy, basis, ridge).solve(identity[:, terms:])[terms:]
    # A reading that alone fixes one of the drift's terms cannot be predicted from the others.
    precision = inverse.diagonal().where(inverse.diagonal() * noisy.diagonal() > 1e-9, torch.nan)
    errors = inverse @ values / precision
    return {
        "loo_errors": errors,
        "loo_rmse": float(errors.square().nanmean().sqrt()),
        "loo_standardised": float((errors.square() * precision).nanmean().sqrt()),
    }
