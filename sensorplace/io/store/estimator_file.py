"""Keep an estimator in one HDF5 file beside its model's, with a format version and no pickle.

The file holds neither the model nor the snapshots: of the sites it has only the few patterns that are added to
kriging, in float32, and the variances.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.added import extended_sites, own_count
from sensorplace.core.interpolation import Places
from sensorplace.errors import ReadError
from sensorplace.estimation.analogues import Window
from sensorplace.estimation.bounds import Bounds
from sensorplace.estimation.correction import Correction, Expert
from sensorplace.estimation.estimator import Estimator
from sensorplace.estimation.faults import Screen
from sensorplace.estimation.intervals import Surprise
from sensorplace.estimation.kriging import Network
from sensorplace.estimation.learned import Learned
from sensorplace.estimation.quantities import Quantities, small_model
from sensorplace.estimation.stand_ins import StandIns
from sensorplace.estimation.timeline import Readings
from sensorplace.io.source import files_behind
from sensorplace.io.store.formats import Format
from sensorplace.io.store.notes import build_notes, describe_notes
from sensorplace.io.store.values import BySite, by_site, load_value
from sensorplace.io.store.writing import write_file
from sensorplace.models.prior import Prior, as_prior

ESTIMATOR = Format("estimator", 1)


def save_estimator(estimator: Estimator, path: str | os.PathLike[str]) -> None:
    """Store an estimator. The file appears whole or not at all. Its model needs a file of its own."""
    parts = _describe(estimator, BySite) | _describe_model(estimator)
    parts["quantities"] = _describe_quantities(estimator.quantities)
    write_file(Path(path), ESTIMATOR, {"estimator": parts}, estimator.model.sites, with_sites=False)


def load_estimator(path: str | os.PathLike[str], model: Prior) -> Estimator:
    """The estimator that `save_estimator` stored, on the device of the model that it was fitted for."""
    path = Path(path).expanduser()
    model = as_prior(model)
    model.sites.require_whole("Loading an estimator")
    with ESTIMATOR.open(path) as file:
        parts = _on_device(load_value(file["estimator"]), model.device)
        if own_count(model.sites) == parts["sites"]:
            estimator = _build(parts, _with_added_rows(model, parts["added"]))
            if torch.allclose(_fingerprint(estimator.network), parts["fingerprint"], rtol=1e-5, atol=0):
                return replace(estimator, quantities=_build_quantities(parts["quantities"], estimator))
    raise ReadError(f"{path} was fitted for another model than {model}. Use the model that was written with it.")


def _describe_model(estimator: Estimator) -> dict[str, Any]:
    """What tells the estimator's model from another."""
    sites = estimator.model.sites
    added = slice(own_count(sites) if sites.is_whole else len(sites), None)
    return {
        "sites": sites.count - len(sites.points[added]),
        "added": {"points": sites.points[added], "fields": sites.field_numbers[added]},
        "fingerprint": _fingerprint(estimator.network),
    }


def _describe(estimator: Estimator, mark: Callable[[Tensor], Any]) -> dict[str, Any]:
    """`mark` marks the arrays that have a row for each site."""
    bounds = estimator.bounds
    return {
        "sensors": estimator.sensors,
        "bounds": {"lower": bounds.lower, "upper": bounds.upper, "slack": bounds.slack, "inferred": bounds.inferred},
        "pace": estimator.pace,
        "notes": describe_notes(estimator.notes, files_behind(estimator.model)),
        "learned": None if estimator.learned is None else _describe_learned(estimator.learned, mark),
    }


def _build(parts: dict[str, Any], model: Prior) -> Estimator:
    bounds = parts["bounds"]
    return Estimator(
        network=Network(model, parts["sensors"]),
        bounds=Bounds(bounds["lower"], bounds["upper"], bounds["slack"], bounds["inferred"]),
        learned=None if parts["learned"] is None else _build_learned(parts["learned"]),
        pace=parts["pace"],
        notes=build_notes(parts["notes"]),
    )


def _describe_quantities(quantities: Quantities | None) -> list[dict[str, Any]]:
    if quantities is None:
        return []
    entries = []
    for name, estimator in quantities.estimators.items():
        ((_, model),) = estimator.model.members
        entries.append(
            {
                "name": name,
                "goal": by_site(quantities.goals.get(name)),
                "covariance": model.covariance.to_dense(),
                "mean": model.mean,
                "noise": model.noise,
                # Every process holds the whole of a quantity's small field.
                "estimator": _describe(estimator, torch.Tensor.contiguous),
            }
        )
    return entries


def _build_quantities(entries: list[dict[str, Any]], field: Estimator) -> Quantities | None:
    estimators = {}
    for entry in entries:
        model = small_model(entry["name"], entry["covariance"], entry["mean"], entry["noise"])
        estimators[entry["name"]] = _build(entry["estimator"], model)
    goals = {entry["name"]: entry["goal"] for entry in entries if entry["goal"] is not None}
    return Quantities(field, estimators, goals) if entries else None


def _describe_learned(learned: Learned, mark: Callable[[Tensor], Any]) -> dict[str, Any]:
    screen = learned.screen
    past = learned.past
    return {
        "correction": _describe_correction(learned.correction),
        "patterns": mark(learned.patterns.T),
        "variances": mark(learned.variances.T),
        "surprise": {"whitening": learned.surprise.whitening, "freedom": learned.surprise.freedom},
        "screen": {"least": screen.least, "greatest": screen.greatest, "below": screen.below, "above": screen.above},
        "stand_ins": None if learned.stand_ins is None else learned.stand_ins.heard,
        "past": {"values": past.values, "times": past.times, "runs": past.runs},
        "errors": [{"rmse": rmse, "relative": relative} for rmse, relative in learned.errors],
    }


def _build_learned(parts: dict[str, Any]) -> Learned:
    screen = parts["screen"]
    past = parts["past"]
    return Learned(
        correction=_build_correction(parts["correction"]),
        patterns=parts["patterns"].T.contiguous(),
        variances=parts["variances"].T.contiguous(),
        surprise=Surprise(parts["surprise"]["whitening"], parts["surprise"]["freedom"]),
        screen=Screen(screen["least"], screen["greatest"], screen["below"], screen["above"]),
        stand_ins=None if parts["stand_ins"] is None else StandIns(parts["stand_ins"]),
        past=Readings(past["values"], past["times"], past["runs"]),
        errors=[(error["rmse"], error["relative"]) for error in parts["errors"]],
    )


def _describe_correction(correction: Correction) -> dict[str, Any]:
    windows = [
        {
            "lags": window.lags,
            "centre": window.centre,
            "knee": window.knee,
            "scale": window.scale,
            "mixing": window.mixing,
            "deviation": window.deviation,
            "library": library,
        }
        for window, library in zip(correction.windows, correction.libraries, strict=True)
    ]
    experts = [
        {"window": expert.window, "length": expert.length, "coefficients": expert.coefficients, "shares": expert.shares}
        for expert in correction.experts
    ]
    return {"windows": windows, "experts": experts, "tolerance": correction.tolerance}


def _build_correction(parts: dict[str, Any]) -> Correction:
    return Correction(
        [
            Window(each["lags"], each["centre"], each["knee"], each["scale"], each["mixing"], each["deviation"])
            for each in parts["windows"]
        ],
        [window["library"] for window in parts["windows"]],
        [Expert(each["window"], each["length"], each["coefficients"], each["shares"]) for each in parts["experts"]],
        parts["tolerance"],
    )


def _fingerprint(network: Network) -> Tensor:
    """(2k,) numbers that another model would not share: the size of the mean and the variance at the sensors."""
    variance = network.model.sites.take(network.model.prior_variance, network.sensors)
    return torch.cat([network.mean.abs() + variance.sqrt(), variance])


def _with_added_rows(model: Prior, added: dict[str, Tensor]) -> Prior:
    """The model, with a row for each sensor that was moved off the sites."""
    sites = model.sites
    if not len(added["points"]) or own_count(sites) < len(sites):
        return model
    places = Places.among(sites, added["points"], added["fields"])
    return model.extended(extended_sites(sites, places))


def _on_device(value: Any, device: torch.device) -> Any:
    if isinstance(value, dict):
        return {key: _on_device(part, device) for key, part in value.items()}
    if isinstance(value, list):
        return [_on_device(part, device) for part in value]
    return value.to(device) if isinstance(value, Tensor) else value
