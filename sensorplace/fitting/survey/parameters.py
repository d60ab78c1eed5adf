"""A model on a grid, from a covariance's parameters."""

import math
from collections.abc import Sequence

from sensorplace.core.covariates import column
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_amount
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.survey.grid import as_grid, as_names, drift_of, noise_shape
from sensorplace.kernels.linear_variogram import LinearVariogramKernel
from sensorplace.kernels.modules import amplified, stationary
from sensorplace.models.model import Model

_SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": math.inf}


def from_parameters(
    grid: Sites | ArrayLike,
    kernel: str = "matern12",
    *,
    variance: float = 1.0,
    range: float | None = None,
    nugget: float = 0.0,
    noisier: str | ArrayLike | None = None,
    ratio: float = 2.0,
    covariates: Sequence[str] = (),
    weights: str | ArrayLike | None = None,
    noise: str | ArrayLike | None = None,
    name: str = "value",
) -> Model:
    """A field with that covariance, about an unknown intercept and unknown multiples of the covariates.

    Args:
        grid: the cells to map, with any named columns in `.data`.
        kernel: "matern12", which is exp(−h / range); "matern32"; "matern52"; "rbf"; or
            "linear-variogram", whose variogram is variance × h / range.
        variance: the sill, without the nugget.
        range: the lengthscale, as in GPyTorch. For the linear variogram, by default the grid's diagonal.
        nugget: the noise variance of a reading.
        noisier: a column, above whose median the nugget is `ratio` times as large; or a mask of those cells.
        ratio: see `noisier`.
        covariates: the columns in the drift.
        weights: how much each cell matters: a column, or (n,). By default the grid's own weights.
        noise: each cell's noise variance, in place of a nugget: a column, or (n,).
        name: what the field is called in outputs.
    """
    grid = as_grid(grid, weights)
    names = as_names(covariates)
    variance = as_amount(variance, "variance")
    nugget = as_amount(nugget, "nugget")
    length = None if range is None else as_amount(range, "range")
    if not variance or length == 0:
        raise SensorPlaceError("variance and range must be above 0.")
    if noise is not None and (nugget or noisier is not None):
        raise SensorPlaceError(
            "noise gives every cell's variance, so it leaves no room for a nugget or its two levels."
        )
    if noisier is not None and not nugget:
        raise SensorPlaceError("noisier raises the nugget in some cells, but the nugget is 0. Give one.")
    if kernel == "linear-variogram":
        correlation = LinearVariogramKernel.spanning(grid.points)
        # The same line, with the constant that makes it a covariance on this grid. The intercept absorbs the change.
        variance = variance * correlation.extent / (length or correlation.extent)
        length = correlation.extent
    elif not isinstance(kernel, str) or kernel not in _SMOOTHNESS:
        raise SensorPlaceError(
            f"The kernel {kernel!r} has no such parameters. Use {', '.join(_SMOOTHNESS)} or linear-variogram."
        )
    elif length is None:
        raise SensorPlaceError(f"The kernel {kernel!r} needs a range, in the units of the grid's coordinates.")
    else:
        correlation = stationary(_SMOOTHNESS[kernel], grid.points.new_tensor(length))

    details = {"covariates": names, "variance": variance, "range": length}
    if noise is None:
        details["nugget"] = nugget
        cell_noise = nugget * noise_shape(grid, noisier, ratio)
    else:
        cell_noise = column(grid, noise, "noise", signed=False)
    covariance = amplified(correlation, grid.points.new_tensor(variance))
    drift = drift_of(grid, names, "on the grid")
    return Model(covariance, grid, noise=cell_noise, drift=drift, name=name, details=details)
