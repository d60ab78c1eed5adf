"""From a task to the observations that a kernel is learned from, and back to the drift's coefficients."""

import math

import torch
from torch import Tensor

from sensorplace.core.covariates import first_dependent
from sensorplace.core.sampling import draw
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.methods.base import Method, Observations
from sensorplace.fitting.task import Task
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.model import orthonormal

# The drift's coefficients take a dense solve, at no more sites than this.
_DRIFT_SITES = 4800
# A site of no weight keeps this share of the mean weight: its readings still show the kernel, if there are no others.
_LEAST_WEIGHT = 1e-6


def learning_sites(task: Task, method: Method, scale: Tensor | None) -> tuple[Tensor, Tensor]:
    """The rows whose readings can be learned from, or a draw of as many as the method takes; and each one's chance."""
    is_series = len(task.snapshots) > 1
    usable = task.moments.counts >= 2 if is_series else ~task.snapshots.values[0].isnan()
    if scale is not None:
        usable = usable & (scale > 0)
    count = int(usable.sum())
    if count < 2:
        raise SensorPlaceError(f"To learn how sites are related, two must have readings that vary, not {count}.")
    method.check_size(min(count, method.max_sites or count), usable.device)
    if method.max_sites is None or count <= method.max_sites:
        return usable.nonzero()[:, 0], task.sites.weights.new_ones(count)
    task.approximates(f"The kernel was learned at {method.max_sites:,} of the {count:,} sites, drawn at random.")
    # Where each site has a scale of its own, the correlation matters most where the field varies most.
    importance = usable.double() if scale is None else usable * scale
    return draw(task.sites, importance, method.max_sites, task.seed)


def observations(
    task: Task, rows: Tensor, chances: Tensor, drift: Tensor | None, scale: Tensor | None, shape: Tensor
) -> Observations:
    """The readings at those rows, about each site's mean in a series, and divided by the (n,) scale."""
    values = task.snapshots.values_at(rows)
    if len(values) > 1:
        counts = task.moments.counts[rows]
        # Deviations from a site's own sample mean are too small by this factor.
        values.sub_(task.moments.mean[rows]).mul_((counts / (counts - 1)).sqrt())
    deviation = torch.ones_like(chances) if scale is None else scale[rows]
    basis = values.new_empty(len(rows), 0) if drift is None else _independent(drift[rows] / deviation[:, None])
    weights = task.sites.weights[rows].clamp_min(_LEAST_WEIGHT * task.sites.weights.mean())
    data = Observations(
        points=task.sites.points[rows],
        values=values.div_(deviation),
        drift=basis,
        noise=shape[rows] if task.noise is None else task.noise[rows] / deviation**2,
        noise_known=task.noise is not None,
        importance=weights * deviation**2 / chances,
    )
    # A series with no drift is known to vary already.
    if drift is not None and not data.detrended().values.square().nansum() > 1e-26 * data.values.square().nansum():
        raise SensorPlaceError(
            f"The field {task.snapshots.name!r} never varies about its trend, so nothing can be learned."
        )
    return data


def _independent(drift: Tensor) -> Tensor:
    if len(drift) <= drift.shape[1] or first_dependent(drift) is not None:
        raise SensorPlaceError(
            f"The {len(drift)} sites with readings are too few for the drift's {drift.shape[1]} terms, or its "
            "covariates are collinear there. Leave some out."
        )
    return orthonormal(drift)


def generalised_least_squares(task: Task, covariance: Covariance, noise: Tensor, drift: Tensor, rows: Tensor) -> Tensor:
    """(p,) the drift's coefficients in the one snapshot. They set the model's mean, and no prediction needs them."""
    rows = rows[:: math.ceil(len(rows) / _DRIFT_SITES)]
    if task.noise is not None:
        noise = task.noise
    noisy = covariance.among(rows)
    noisy.diagonal().mul_(1 + 1e-8).add_(noise[rows])
    terms = drift.shape[1]
    basis, triangle = torch.linalg.qr(drift[rows])
    padded = torch.cat([basis.new_zeros(terms, 1), task.snapshots.values_at(rows).T])
    coefficients = Kriging(noisy, basis).solve(padded)[:terms]
    return torch.linalg.solve_triangular(triangle, coefficients, upper=True)[:, 0]
