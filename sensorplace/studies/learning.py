"""From the learning options to the arguments of `fit`."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import Any, TypeVar

from torch import Tensor

from sensorplace import fitting, network
from sensorplace.cli.console import processes
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.registry import resolve
from sensorplace.core.support.text import DAY
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.survey.grid import drift_of
from sensorplace.models.prior import Prior
from sensorplace.models.transforms import Transform
from sensorplace.studies.data import Data
from sensorplace.studies.values import at_sites, by_field, is_number

T = TypeVar("T")

# Dates are read as seconds.
_PERIODS = {"day": DAY, "week": 7 * DAY, "year": 365.2425 * DAY}


def learn(args: Namespace, train: Snapshots, stated: Tensor | None = None) -> Prior:
    """`stated` is the noise, if the snapshots are no longer in the units that the options give it in."""
    kernel: Any = resolve(args.kernel or "auto", fitting.FAMILIES, fitting.Family, "kernel")
    method: Any = resolve(args.method or "auto", fitting.METHODS, fitting.Method, "method")
    if args.chain_steps is not None:
        if not isinstance(kernel, fitting.Mixture):
            raise SensorPlaceError("--chain-steps applies only to --kernel mixture.")
        kernel = replace(kernel, steps=args.chain_steps)
    return fitting.fit(
        train,
        kernel=tuned(kernel, f"--kernel {args.kernel or 'auto'}", anisotropic=args.anisotropic or None),
        method=tuned(method, f"--method {args.method or 'auto'}", inducing=args.inducing) or "auto",
        noise=noise(args, train.sites) if stated is None else stated,
        drift=drift_of(train.sites, args.covariates, "at these sites") if args.covariates else None,
        device=device(args),
        seed=args.seed,
    )


def transformed(args: Namespace, data: Data) -> Data:
    """The data after any logarithm, trend and season, which are learned from the training snapshots."""
    if not (args.log or args.trend or args.season):
        return data
    if args.season and args.season not in _PERIODS and not is_number(args.season):
        raise SensorPlaceError(f"--season takes day, week, year or a number in the units of time, not {args.season!r}.")
    period = args.season and (_PERIODS.get(args.season) or float(args.season))
    change = Transform.learn(data.train, log=args.log, trend=args.trend or 0, period=period)
    test = None if data.test is None else change.apply(data.test)
    return Data(change.apply(data.train), test, data.why_untested, change)


def footing(args: Namespace, source: Any) -> Callable[[Any], Any]:
    """What puts several fields on one footing, in a model or in snapshots. One field is left as it is."""
    weights, wanted = by_field(vars(args).get("field_weight", []), "--field-weight"), vars(args).get("rebuild")
    if len(source.sites.field_names) < 2:
        if weights or wanted:
            raise SensorPlaceError("--field-weight and --rebuild need several fields. Repeat --field for each.")
        return lambda thing: thing
    standardisation = network.standardise(source, weights=weights)
    return lambda thing: standardisation.apply(network.focus(thing, wanted) if wanted else thing)


def on_one_footing(args: Namespace, train: Snapshots) -> tuple[Snapshots, Tensor | None]:
    """The training snapshots after `footing`, and any stated noise in their new units."""
    apply, stated = footing(args, train), noise(args, train.sites)
    if stated is not None and len(train.sites.field_names) > 1:
        stated = apply(Snapshots(stated.sqrt().expand(len(train.sites)), train.sites)).values[0] ** 2
    return apply(train), stated


def noise(args: Namespace, sites: Sites) -> Tensor | None:
    """The variance of a reading, if the user stated it."""
    if args.precision is None:
        return None if args.noise is None else at_sites(args.noise, sites, "--noise")
    deviation = at_sites(args.precision, sites, "--precision")
    if (deviation < 0).any():
        raise SensorPlaceError("--precision is a standard deviation, so it must not be negative.")
    return deviation**2


def device(args: Namespace) -> str:
    """Under torchrun, "cuda" is each process's own GPU."""
    return f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if args.device == "cuda" and processes() > 1 else args.device


def tuned(choice: T, owner: str, **options: Any) -> T:
    """A kernel, method, criterion or search with the options that were given. One that it lacks is refused."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if not is_dataclass(choice) or name not in choice.__dataclass_fields__:
            raise SensorPlaceError(f"--{name.replace('_', '-')} does not apply to {owner}.")
    return replace(choice, **given) if given else choice  # type: ignore[type-var]
