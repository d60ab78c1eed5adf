"""A model's units as plain data. The keys are the file's own, and never follow a rename in the code."""

from typing import Any

from sensorplace.io.store.values import BySite
from sensorplace.models.standardise import Standardisation
from sensorplace.models.transforms import Transform
from sensorplace.models.units import Units


def describe_units(units: Units) -> dict[str, Any]:
    """Nested dicts, lists, numbers and tensors, from which `build_units` makes the same units."""
    parts: dict[str, Any] = {}
    if units.transform is not None:
        parts["transform"] = _describe_transform(units.transform)
    if units.standardisation is not None:
        parts["standardisation"] = _describe_standardisation(units.standardisation)
    return parts


def build_units(parts: dict[str, Any]) -> Units:
    """The units that `describe_units` described."""
    transform = standardisation = None
    if "transform" in parts:
        transform = _build_transform(parts["transform"])
    if "standardisation" in parts:
        standardisation = _build_standardisation(parts["standardisation"])
    return Units(transform=transform, standardisation=standardisation)


def _describe_transform(transform: Transform) -> dict[str, Any]:
    return {
        "logged": BySite(transform.logged),
        "coefficients": BySite(transform.coefficients.T),
        "offsets": transform.offsets,
        "trend": transform.trend,
        "period": transform.period,
        "harmonics": transform.harmonics,
        "middle": transform.middle,
        "reach": transform.reach,
    }


def _build_transform(parts: dict[str, Any]) -> Transform:
    return Transform(
        logged=parts["logged"],
        coefficients=parts["coefficients"].T,
        offsets=parts["offsets"],
        trend=parts["trend"],
        period=parts["period"],
        harmonics=parts["harmonics"],
        middle=parts["middle"],
        reach=parts["reach"],
    )


def _describe_standardisation(standardisation: Standardisation) -> list[dict[str, Any]]:
    return [
        {"field": name, "deviation": deviation, "weight": standardisation.weights[name]}
        for name, deviation in standardisation.deviations.items()
    ]


def _build_standardisation(rows: list[dict[str, Any]]) -> Standardisation:
    deviations = {row["field"]: row["deviation"] for row in rows}
    weights = {row["field"]: row["weight"] for row in rows}
    return Standardisation(deviations, weights)
