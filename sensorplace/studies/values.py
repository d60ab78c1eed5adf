"""Options whose value is a number, an array's name, or one number for each field."""

import re
from collections.abc import Iterable

from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.errors import SensorPlaceError
from sensorplace.network import field_mask

# A number as it is printed, such as £5,000.
_AMOUNT = re.compile(r"[$£€]?\d[\d., ]*[$£€]?")


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def number(text: str, option: str) -> float:
    if not is_number(text):
        raise SensorPlaceError(f"{option} needs a number, not {text!r}.")
    return float(text)


def names_an_array(text: str | None) -> bool:
    return bool(text) and not is_number(str(text)) and "=" not in str(text) and not _AMOUNT.fullmatch(str(text))


def by_field(pairs: Iterable[str], option: str) -> dict[str, float]:
    """The numbers in texts such as "T=0.1"."""
    parts = [pair.rpartition("=") for pair in pairs]
    if not all(name for name, _, _ in parts):
        raise SensorPlaceError(f"{option} takes FIELD=NUMBER.")
    return {name.strip(): number(text, option) for name, _, text in parts}


def at_sites(text: str, sites: Sites, option: str) -> Tensor:
    """One number for all, or (n,) from an array's name or from a list such as "T=0.1,p=5"."""
    if is_number(text):
        return sites.weights.new_tensor(float(text))
    if names_an_array(text):
        if text not in sites.data:
            raise SensorPlaceError(
                f"{option} names the array {text!r}, but the sites have: {', '.join(sites.data) or 'none'}."
            )
        return sites.data[text]
    if _AMOUNT.fullmatch(text):
        raise SensorPlaceError(f"{option} needs a plain number, such as 5000 or 0.5, not {text!r}.")
    if not sites.fields:
        raise SensorPlaceError(f"{option} {text} is for several fields. With one, give only the number.")
    values = sites.weights.new_full((len(sites),), float("nan"))
    for field, value in by_field(text.split(","), option).items():
        values[field_mask(sites, field)] = value
    if values.isnan().any():
        raise SensorPlaceError(f"{option} needs a number for each field: {', '.join(sites.field_names)}.")
    return values
