"""Options that may be text, as a command gives them, or Python's own values."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any, TypeGuard, TypeVar

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_count, as_tensor
from sensorplace.errors import SensorPlaceError
from sensorplace.models.standardise import field_mask
from sensorplace.spelling import option

T = TypeVar("T")
# A number as it is printed, such as £5,000.
_AMOUNT = re.compile(r"[$£€]?\d[\d., ]*[$£€]?")
_SIZE = re.compile(r"(\d+\.?\d*) ?([kmgt])(i?)b?")


def is_given(value: Any) -> bool:
    """Whether an option was set, where None, False and an empty list leave it unset."""
    if value is None or value is False:
        return False
    return not isinstance(value, list | tuple | dict) or len(value) > 0


def is_path(value: Any) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(value, str | os.PathLike)


def is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, RuntimeError):
        return False
    return True


def listed(value: Any) -> list[Any]:
    """The items of a list, a lone value as one item, and None as none."""
    if value is None:
        return []
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, np.ndarray | Tensor):
        return value.reshape(-1).tolist()
    return [value]


def number(value: Any, name: str) -> float:
    if not is_number(value):
        raise SensorPlaceError(f"{option(name)} needs a number, not {value!r}.")
    return float(value)


def size_in_bytes(value: int | str, name: str) -> int:
    """A number of bytes, or a text such as "800MB" or "2GiB"."""
    if not isinstance(value, str):
        return as_count(value, option(name), 1)
    found = _SIZE.fullmatch(value.lower())
    if not found:
        raise SensorPlaceError(f"{option(name, value)} is not a size, such as 800MB or 2GiB.")
    amount, prefix, binary = found.groups()
    base = 1024 if binary else 1000
    return int(float(amount) * base ** ("kmgt".index(prefix) + 1))


def names_an_array(value: Any) -> bool:
    if not isinstance(value, str) or not value:
        return False
    return not (is_number(value) or "=" in value or _AMOUNT.fullmatch(value))


def by_field(given: Mapping[str, float] | Sequence[str], name: str) -> dict[str, float]:
    """A number for each field, from a dict or from texts such as "T=0.1"."""
    if isinstance(given, Mapping):
        return {field: number(value, name) for field, value in given.items()}
    numbers = {}
    for pair in listed(given):
        field, _, value = str(pair).rpartition("=")
        if not field:
            raise SensorPlaceError(f"{option(name)} takes FIELD=NUMBER.")
        numbers[field.strip()] = number(value, name)
    return numbers


def at_sites(given: Any, sites: Sites, name: str) -> Tensor:
    """One number for all the sites, or (n,): from an array, from its name, or from a number for each field."""
    if isinstance(given, Mapping):
        return _by_field_at_sites(given, sites, name)
    if not isinstance(given, str):
        values = as_tensor(given, option(name), sites.points.device).double()
        if values.shape not in ((), (len(sites),)):
            shape = tuple(values.shape)
            raise SensorPlaceError(f"{option(name)} has the shape {shape}, but there are {len(sites):,} sites.")
        return values
    if is_number(given):
        return sites.weights.new_tensor(float(given))
    if _AMOUNT.fullmatch(given):
        raise SensorPlaceError(f"{option(name)} needs a plain number, such as 5000 or 0.5, not {given!r}.")
    if not names_an_array(given):
        return _by_field_at_sites(given.split(","), sites, name)
    if given not in sites.data:
        held = ", ".join(sites.data) or "none"
        raise SensorPlaceError(f"{option(name)} names the array {given!r}, but the sites have: {held}.")
    return sites.data[given]


def tuned(choice: T, owner: str, **settings: Any) -> T:
    """A kernel, method, criterion or search with the settings that were given. One that it lacks is refused."""
    given = {name: value for name, value in settings.items() if value is not None}
    if not given:
        return choice
    for name in given:
        if not is_dataclass(choice) or name not in choice.__dataclass_fields__:
            raise SensorPlaceError(f"{option(name)} does not apply to {owner}.")
    return replace(choice, **given)  # type: ignore[type-var]


def _by_field_at_sites(given: Mapping[str, float] | Sequence[str], sites: Sites, name: str) -> Tensor:
    if not sites.fields:
        raise SensorPlaceError(f"{option(name)} names fields, but there is one field: give only the number.")
    values = torch.full_like(sites.weights, torch.nan)
    for field, value in by_field(given, name).items():
        values[field_mask(sites, field)] = value
    if values.isnan().any():
        raise SensorPlaceError(f"{option(name)} needs a number for each field: {', '.join(sites.field_names)}.")
    return values
