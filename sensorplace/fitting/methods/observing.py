"""From a task to the observations that a kernel is learned from, and back to the drift's coefficients."""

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


def learning_sites(task: Task, method: Method, scale: Tensor | None) -> Tensor:
    """The rows whose readings can be learned from, or a draw of as many as the method takes."""
    sites = task.sites
    usable = ~task.snapshots.table[0:1, :][0].isnan() if len(task.snapshots) == 1 else task.moments.counts >= 2
    usable = usable if scale is None else usable & (scale > 0)
    count = int(usable.sum())
    if count < 2:
        raise SensorPlaceError(f"To learn how sites are related, two must have readings that vary, not {count}.")
    method.check_size(min(count, method.max_sites or count), usable.device)
    if method.max_sites is None or count <= method.max_sites:
        return usable.nonzero()[:, 0]
    task.notes.append(f"The kernel was learned at {method.max_sites:,} of the {count:,} sites, drawn at random.")
    # Where each site has a scale of its own, the correlation matters most where the field varies most.
    return draw(sites, usable.double() if scale is None else usable * scale, method.max_sites, task.seed)[0]


def observations(task: Task, rows: Tensor, drift: Tensor | None, scale: Tensor | None, shape: Tensor) -> Observations:
    """The readings at those rows, about each site's mean in a series, and divided by the (n,) scale."""
    values, points = task.snapshots.values_at(rows), task.sites.points[rows]
    if len(values) > 1:
        counts = task.moments.counts[rows]
        # Deviations from a site's own sample mean are too small by this factor.
        values = (values - task.moments.mean[rows]) * (counts / (counts - 1)).sqrt()
    deviation = torch.ones_like(shape[rows]) if scale is None else scale[rows]
    noise = shape[rows] if task.noise is None else task.noise[rows] / deviation**2
    basis = points[:, :0] if drift is None else _independent(drift[rows] / deviation[:, None])
    data = Observations(points, values / deviation, basis, noise, noise_known=task.noise is not None)
    if not data.detrended().values.square().nansum() > 1e-26 * data.values.square().nansum():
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
    rows = rows[:: -(-len(rows) // _DRIFT_SITES)]
    noisy = covariance.among(rows)
    noisy.diagonal().mul_(1 + 1e-8).add_((noise if task.noise is None else task.noise)[rows])
    basis, triangle = torch.linalg.qr(drift[rows])
    padded = torch.cat([basis.new_zeros(basis.shape[1], 1), task.snapshots.values_at(rows).T])
    coefficients = Kriging(noisy, basis).solve(padded)[: basis.shape[1]]
    return torch.linalg.solve_triangular(triangle, coefficients, upper=True)[:, 0]
