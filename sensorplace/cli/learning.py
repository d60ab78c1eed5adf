"""From the learning options to the arguments of `fit`."""

import os
from argparse import Namespace
from dataclasses import is_dataclass, replace
from typing import Any, TypeVar

from torch import Tensor

from sensorplace import fitting
from sensorplace.cli.console import processes
from sensorplace.cli.data import number_or_array
from sensorplace.errors import SensorPlaceError
from sensorplace.names import resolve
from sensorplace.prediction import Prior
from sensorplace.sites import Sites
from sensorplace.snapshots import Snapshots

T = TypeVar("T")


def learn(args: Namespace, train: Snapshots) -> Prior:
    kernel: Any = resolve(args.kernel or "auto", fitting._FAMILIES, fitting.Family, "kernel")
    method: Any = resolve(args.method or "auto", fitting._METHODS, fitting.Method, "method")
    kernel = tuned(kernel, f"--kernel {args.kernel or 'auto'}", anisotropic=args.anisotropic or None)
    method = tuned(method, f"--method {args.method or 'auto'}", inducing=args.inducing) or "auto"
    return fitting.fit(
        train, kernel=kernel, method=method, noise=noise(args, train.sites), device=device(args), seed=args.seed
    )


def noise(args: Namespace, sites: Sites) -> Tensor | None:
    """The variance of a reading, if the user stated it."""
    if args.precision is None:
        return None if args.noise is None else number_or_array(args.noise, sites)
    deviation = number_or_array(args.precision, sites)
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
