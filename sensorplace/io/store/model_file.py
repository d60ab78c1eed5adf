"""Keep a model in one HDF5 file, with its sites and their mesh, a format version, and no pickle.

docs/formats.md gives the schema. Its keys are the file's own, and never follow a rename in the code.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import torch

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import CPU, as_device
from sensorplace.errors import SensorPlaceError
from sensorplace.io.source import files_behind
from sensorplace.io.store import format_1
from sensorplace.io.store.covariances import build_covariance, describe_covariance
from sensorplace.io.store.formats import MODEL
from sensorplace.io.store.notes import build_notes, describe_notes
from sensorplace.io.store.sites import load_sites
from sensorplace.io.store.units import build_units, describe_units
from sensorplace.io.store.values import by_site, load_value
from sensorplace.io.store.writing import write_file
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.transforms import Transform
from sensorplace.models.units import Units

Parts = dict[str, Any]


def save(model: Prior, path: str | os.PathLike[str], *, transform: Transform | None = None) -> None:
    """Store a `Model` or an `Ensemble`, with its units. A `transform` takes the place of the model's own.

    The file appears whole or not at all. A kernel of your own, or a trained GP, is code that a file
    cannot hold: its matrix is stored instead, with a warning. Under torchrun every process calls this, and the
    first writes one file of all the sites, a block at a time.

    Example:
        >>> sp.save(sp.Model(np.eye(2), name="T"), "model.h5")
        >>> sp.load("model.h5").name
        'T'
    """
    model = as_prior(model)
    units = model.units
    if transform is not None:
        units = replace(units, transform=_checked(transform))
    groups = {"model": describe_model(model), "units": describe_units(units)}
    write_file(Path(path), MODEL, groups, model.sites)


def load(path: str | os.PathLike[str], *, device: torch.device | str = "cpu") -> Prior:
    """The `Model` or `Ensemble` that `save` stored, by this release or any earlier one, with its units.

    Example:
        >>> sp.save(sp.Model(np.eye(2), noise=0.5), "model.h5")
        >>> sp.load("model.h5").noise.tolist()
        [0.5, 0.5]
    """
    device = as_device(device)
    with MODEL.open(Path(path).expanduser()) as file:
        parts = format_1.load_model(file) if file.attrs["version"] == 1 else load_value(file["model"])
        model = build_model(parts, load_sites(file["sites"])).with_units(_load_units(file))
    return model if device == CPU else model.to(device)


def load_transform(path: str | os.PathLike[str]) -> Transform | None:
    """The `Transform` that was saved with a model, if one was."""
    with MODEL.open(Path(path).expanduser()) as file:
        return _load_units(file).transform


def describe_model(model: Prior) -> Parts:
    """A model as plain data, but for its sites and its units."""
    shared = {"notes": describe_notes(model.notes, files_behind(model)), "details": model.details}
    if isinstance(model, Ensemble):
        members = [describe_model(member) | {"units": describe_units(member.units)} for member in model.models]
        return {"kind": "ensemble", "members": members, "weights": model.weights, **shared}
    assert isinstance(model, Model)
    return {
        "kind": "gaussian",
        "name": model.name,
        "covariance": describe_covariance(model.covariance),
        "mean": by_site(model.mean),
        "noise": by_site(model.noise),
        "drift": by_site(model.drift),
        "has_places": model.has_places,
        **shared,
    }


def build_model(parts: Parts, sites: Sites) -> Prior:
    """The model that `describe_model` described."""
    if parts["kind"] == "gaussian":
        return _build_gaussian(parts, sites)
    members = [
        _build_gaussian(member, sites).with_units(build_units(member.get("units", {}))) for member in parts["members"]
    ]
    return Ensemble(members, parts["weights"], notes=build_notes(parts["notes"]), details=parts["details"])


def _build_gaussian(parts: Parts, sites: Sites) -> Model:
    model = Model(
        build_covariance(parts["covariance"]),
        sites,
        noise=parts["noise"],
        mean=parts["mean"],
        drift=parts["drift"],
        name=parts["name"],
        notes=build_notes(parts["notes"]),
        details=parts["details"],
    )
    model.has_places = parts["has_places"]
    return model


def _load_units(file: h5py.File) -> Units:
    if file.attrs["version"] == 1:
        return build_units(format_1.load_units(file))
    return build_units(load_value(file["units"]))


def _checked(transform: Any) -> Transform:
    if not isinstance(transform, Transform):
        raise SensorPlaceError(f"transform must come from Transform.learn, and not be a {type(transform).__name__}.")
    return transform
