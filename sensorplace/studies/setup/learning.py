"""From the learning options to a model that owns its units."""

from dataclasses import replace
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace import fitting
from sensorplace.core.covariates import columns
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.launch import own_device
from sensorplace.core.support.registry import resolve
from sensorplace.core.support.text import DAY
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.survey.grid import drift_of
from sensorplace.models.prior import Prior
from sensorplace.models.standardise import Standardisation, standardise
from sensorplace.models.transforms import Transform
from sensorplace.spelling import option
from sensorplace.studies.setup.data import Data
from sensorplace.studies.setup.narrowing import is_array
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import at_sites, by_field, is_given, is_number, listed, number, tuned

# Dates are read as seconds.
_PERIODS = {"day": DAY, "week": 7 * DAY, "year": 365.2425 * DAY}


def learn(options: Options, train: Snapshots) -> Prior:
    """The model of some snapshots, which have been through any transform."""
    model = fitting.fit(
        train,
        kernel=_family(options),
        method=_method(options),
        noise=stated_noise(options, train.sites),
        drift=_drift(options, train.sites),
        device=device(options),
        seed=options.seed,
    )
    return with_standardisation(options, model)


def transformed(options: Options, data: Data) -> Data:
    """The data after any logarithm, trend and season, which are learned from the training snapshots."""
    if not (options.log or options.trend or options.season):
        return data
    transform = Transform.learn(data.train, log=options.log, trend=options.trend or 0, period=_period(options.season))
    test = None if data.test is None else transform.apply(data.test)
    return replace(data, train=transform.apply(data.train), test=test)


def with_standardisation(options: Options, model: Prior) -> Prior:
    """The model with its fields' scales and weights: those that the options ask for, or else any that it has."""
    if model.units.standardisation is not None and not _weighs_fields(options):
        return model
    return model.with_units(replace(model.units, standardisation=standardisation(options, model)))


def standardisation(options: Options, source: Any) -> Standardisation | None:
    """What makes the fields of a model, or of snapshots, comparable. One field needs none."""
    if len(source.sites.field_names) < 2:
        if _weighs_fields(options):
            raise SensorPlaceError(f"{option('field_weight')} and {option('rebuild')} need several fields.")
        return None
    found = standardise(source, weights=by_field(options.field_weight, "field_weight"))
    return found.rebuilding(listed(options.rebuild)) if options.rebuild else found


def stated_noise(options: Options, sites: Sites) -> Tensor | None:
    """The variance of a reading, if the user stated it."""
    if options.precision is None:
        return None if options.noise is None else at_sites(options.noise, sites, "noise")
    if options.noise is not None:
        raise SensorPlaceError(f"{option('precision')} and {option('noise')} say the same thing. Give one.")
    deviation = at_sites(options.precision, sites, "precision")
    if (deviation < 0).any():
        raise SensorPlaceError(f"{option('precision')} is a standard deviation, so it must not be negative.")
    return deviation**2


def estimator_options(options: Options) -> dict[str, Any]:
    """The keywords of `fit_estimator`. A command gives the bounds as text: "none", or two numbers."""
    bounds = options.bounds
    if isinstance(bounds, list | tuple) and len(bounds) == 1:
        bounds = bounds[0]
    if isinstance(bounds, list | tuple):
        bounds = tuple(None if end is None else number(end, "bounds") for end in bounds)
    elif isinstance(bounds, str) and bounds.lower() == "none":
        bounds = None
    history = "auto" if options.history is None else options.history
    return {"history": history, "bounds": bounds, "seed": options.seed}


def device(options: Options) -> torch.device | str | None:
    return None if options.device is None else own_device(options.device)


def _weighs_fields(options: Options) -> bool:
    return is_given(options.field_weight) or is_given(options.rebuild)


def _family(options: Options) -> Any:
    kernel = options.kernel or "auto"
    family = kernel if isinstance(kernel, Kernel) else resolve(kernel, fitting.FAMILIES, fitting.Family, "kernel")
    if options.chain_steps is not None:
        if not isinstance(family, fitting.Mixture):
            raise SensorPlaceError(f"{option('chain_steps')} applies only to {option('kernel', 'mixture')}.")
        family = replace(family, steps=options.chain_steps)
    return tuned(family, option("kernel", kernel), anisotropic=options.anisotropic or None)


def _method(options: Options) -> Any:
    name = options.method or "auto"
    method = resolve(name, fitting.METHODS, fitting.Method, "method")
    return tuned(method, option("method", name), inducing=options.inducing) or "auto"


def _drift(options: Options, sites: Sites) -> Tensor | None:
    """A constant, and the covariates."""
    if not is_given(options.covariates):
        return None
    if not is_array(options.covariates):
        return drift_of(sites, listed(options.covariates), "at these sites")
    return torch.cat([torch.ones_like(sites.weights)[:, None], columns(sites, options.covariates)], 1)


def _period(season: str | float | None) -> float | None:
    if not season:
        return None
    if season in _PERIODS:
        return _PERIODS[str(season)]
    if not is_number(season):
        raise SensorPlaceError(
            f"{option('season')} takes day, week, year or a number in the units of time, not {season!r}."
        )
    return float(season)
