"""A grid of candidates, and a survey within it."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from sensorplace.core.covariates import column, columns, first_dependent
from sensorplace.core.masks import varying_axes
from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.families.linear import check_ratio, two_levels

# Covariates come from files, in which a combination of others is exact to about seven digits.
FILE_PRECISION = 1e-7
# One for each of a mean, a variance, a range and a nugget.
_FEWEST_READINGS = 4


def as_grid(grid: Sites | ArrayLike, weights: str | ArrayLike | None = None) -> Sites:
    """The grid's sites, with other weights if any are given."""
    grid = as_sites(grid)
    grid.require_whole("Survey design")
    if len(grid.field_names) > 1:
        raise SensorPlaceError(f"A survey maps one field, but the grid has {', '.join(grid.field_names)}. Select one.")
    if weights is None:
        return grid
    grid = copy.copy(grid)
    grid.weights = column(grid, weights, "weights", signed=False)
    if not grid.weights.any():
        raise SensorPlaceError("weights are all zero, so no site matters.")
    return grid


def as_names(covariates: str | Sequence[str]) -> list[str]:
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    if not all(isinstance(name, str) for name in names):
        raise SensorPlaceError("Give covariates by their names, and put their values in Sites(data=...).")
    return names


def drift_of(sites: Sites, names: Sequence[str], where: str) -> Tensor:
    """(n, 1 + p) an intercept and the named covariates, checked to be independent."""
    drift = torch.cat([torch.ones_like(sites.weights)[:, None], columns(sites, list(names))], 1)
    if len(drift) < drift.shape[1]:
        raise SensorPlaceError(
            f"The {len(drift)} sites {where} are too few for an intercept and {len(names)} covariates."
        )
    if (number := first_dependent(drift, FILE_PRECISION)) is not None:
        raise SensorPlaceError(
            f"The covariates are collinear {where}: {names[number - 1]!r} is constant, or a combination of "
            f"{', '.join(['the intercept', *names[: number - 1]])}. Leave it out."
        )
    return drift


def noise_shape(grid: Sites, noisier: str | ArrayLike | None, ratio: float) -> Tensor:
    """(n,) the nugget at each cell, over its lower level."""
    check_ratio(ratio)
    if noisier is None:
        return torch.ones_like(grid.weights)
    return two_levels(column(grid, noisier, "noisier"), ratio)


def readings_of(survey: Snapshots) -> Snapshots:
    """The survey at the sites that have a reading."""
    if not isinstance(survey, Snapshots):
        raise SensorPlaceError(
            f"A survey must be Snapshots, not a {type(survey).__name__}. Use Snapshots(values, sites)."
        )
    if len(survey) > 1 or len(survey.sites.field_names) > 1:
        raise SensorPlaceError(
            f"A survey is one snapshot of one field, unlike {survey}. Average the snapshots, or learn from each "
            "and make an Ensemble."
        )
    present = ~survey.values[0].isnan()
    if present.sum() < _FEWEST_READINGS:
        raise SensorPlaceError(f"The survey has {int(present.sum())} readings: too few to learn from.")
    return survey.select(present)


def within(survey: Snapshots, grid: Sites, names: Sequence[str], notes: list[str]) -> tuple[Snapshots, Tensor]:
    """The survey in the grid's axes, with the nearest cell's covariates where it lacks its own; and those cells."""
    survey = survey.to(grid.points.device)
    sites = survey.sites
    labels = sites.names or sites.ids.tolist()
    points = _on_the_map(sites, grid)
    cells = snap(grid, points, None, lambda row: f"The survey lies outside the grid: its site {labels[row]}")
    data = {}
    # Covariates that as many sites lack share one note.
    borrowed: dict[int, list[str]] = {}
    for name in names:
        nearest = column(grid, name, "a covariate")[cells]
        own = sites.data.get(name, torch.full_like(nearest, torch.nan))
        data[name] = torch.where(own.isnan(), nearest, own)
        if lacking := int(own.isnan().sum()):
            borrowed.setdefault(lacking, []).append(repr(name))
    for count, which in borrowed.items():
        notes.append(f"{count} of the survey's {len(sites)} sites took {', '.join(which)} from their nearest cell.")
    placed = Sites(_in_axes(points, grid, cells), names=sites.names, data={**sites.data, **data})
    return Snapshots(survey.values, placed, name=survey.name, notes=survey.notes), cells


def _on_the_map(sites: Sites, grid: Sites) -> Tensor:
    """The survey's points. Tables in degrees are each projected about their own centre, so they go by the degrees."""
    if not getattr(grid.source, "crs", None):
        if getattr(sites.source, "crs", None):
            raise SensorPlaceError("The survey gives longitudes and latitudes, but the grid is in x and y. Give those.")
        return sites.points
    if not {"longitude", "latitude"} <= sites.data.keys():
        return sites.points
    metres = grid.source.in_metres(to_numpy(sites.data["longitude"]), to_numpy(sites.data["latitude"]))
    return torch.cat([sites.points.new_tensor(metres), sites.points[:, 2:]], 1)


def _in_axes(points: Tensor, grid: Sites, cells: Tensor) -> Tensor:
    """Points with two coordinates, on a flat mesh with three; or the reverse."""
    d = grid.points.shape[1]
    given = points.shape[1]
    if given >= d:
        return points[:, :d]
    moving = varying_axes(grid.points)
    flat = [axis for axis in range(d) if axis not in moving]
    placed = grid.points[cells]
    placed[:, sorted(moving + flat[: given - len(moving)])] = points
    return placed
