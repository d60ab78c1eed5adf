"""Keep a model in one HDF5 file, with its sites and their mesh, a format version, and no pickle."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import torch

from sensorplace import __version__
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import CPU, as_device
from sensorplace.core.support.memory import require_dense
from sensorplace.errors import ReadError, warn
from sensorplace.io.atomic import staged_file
from sensorplace.io.source import files_behind
from sensorplace.io.store.kernels import UnknownKernelError, build_kernel, describe_kernel
from sensorplace.io.store.sites import load_sites, store_sites
from sensorplace.io.store.units import build_units, describe_units
from sensorplace.io.store.values import load_value, store_value
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.transforms import Transform
from sensorplace.models.units import Units

FORMAT = "sensorplace model"
VERSION = 2


def save(model: Prior, path: str | os.PathLike[str], *, transform: Transform | None = None) -> None:
    """Store a `Model` or an `Ensemble`, with its units. A `transform` takes the place of the model's own.

    The file appears whole or not at all. A kernel of your own, or a trained GP, is code that a file
    cannot hold: its matrix is stored instead, with a warning.
    """
    model = as_prior(model)
    model.sites.require_whole("Saving a model")
    units = model.units if transform is None else replace(model.units, transform=transform)
    with staged_file(Path(path), files_behind(model)) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, written_by=__version__)
        store_sites(file.create_group("sites"), model.sites)
        store_value(file.create_group("model"), _describe(model))
        store_value(file.create_group("units"), describe_units(units))


def load(path: str | os.PathLike[str], *, device: torch.device | str = "cpu") -> Prior:
    """The `Model` or `Ensemble` that `save` stored, by this release or any earlier one."""
    device = as_device(device)
    with _opened(Path(path).expanduser()) as file:
        model = _build(load_value(file["model"]), load_sites(file["sites"])).with_units(_load_units(file))
    return model if device == CPU else model.to(device)


def load_transform(path: str | os.PathLike[str]) -> Transform | None:
    """The `Transform` that was saved with a model, if one was."""
    with _opened(Path(path).expanduser()) as file:
        return _load_units(file).transform


def _load_units(file: h5py.File) -> Units:
    if file.attrs["version"] > 1:
        return build_units(load_value(file["units"]))
    if "transform" in file:
        return build_units({"transform": load_value(file["transform"])})
    return Units()


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise ReadError(f"There is no file {path}.")
    try:
        with h5py.File(path) as file:
            if file.attrs.get("format") != FORMAT:
                raise ReadError(f"{path} is not a sensorplace model.")
            if (version := int(file.attrs["version"])) > VERSION:
                raise ReadError(
                    f"{path} has model format {version}, from sensorplace {file.attrs.get('written_by')}. "
                    f"This release reads up to format {VERSION}: upgrade it."
                )
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise ReadError(f"{path} is cut short, damaged, or not a sensorplace model: {error}") from error


def is_model_file(path: Path) -> bool:
    """Whether the file means to be a model. A damaged .h5 counts, so that `load` can say what is wrong."""
    if path.suffix.lower() not in (".h5", ".hdf5") or not path.is_file():
        return False
    try:
        with h5py.File(path) as file:
            return file.attrs.get("format") == FORMAT
    except OSError:
        return True


def _describe(model: Prior) -> dict:
    shared = {"notes": list(model.notes), "details": model.details}
    if isinstance(model, Ensemble):
        return {**shared, "members": [_describe(member) for member in model.models], "weights": model.weights}
    assert isinstance(model, Model)
    parts = {"noise": model.noise, "mean": model.mean, "drift": model.drift, "name": model.name}
    flags = {"roundoff": model.covariance.roundoff, "on_coordinates": model.covariance.on_coordinates}
    return {
        **shared,
        **parts,
        "covariance": _describe_safely(model.covariance) | flags,
        "has_places": model.has_places,
    }


def _build(parts: dict, sites: Sites) -> Prior:
    if "members" in parts:
        members = [_build(member, sites) for member in parts.pop("members")]
        return Ensemble(members, **parts)  # type: ignore[arg-type]
    held, has_places = parts.pop("covariance"), parts.pop("has_places")
    flags = held.pop("roundoff"), held.pop("on_coordinates")
    covariance = _build_covariance(held)
    covariance.roundoff, covariance.on_coordinates = flags
    model = Model(covariance, sites, **parts)
    model.has_places = has_places
    return model


def _describe_safely(covariance: Covariance) -> dict:
    try:
        return _describe_covariance(covariance)
    except UnknownKernelError as error:
        if isinstance(covariance, LowRank):
            warn(f"{error} The loaded model will have the same covariance, but no .kernel.")
            return _describe_covariance(LowRank(covariance.root, covariance.residual))
        trained = isinstance(getattr(covariance, "kernel", None), PosteriorKernel)
        why = "A model file cannot hold the code of a trained GP." if trained else error
        require_dense(covariance.n, 1, covariance.device, f"{why} Its matrix", "Keep it with torch.save instead.")
        warn(f"{why} Its matrix is stored instead, so the loaded model will have no .kernel.")
        return _describe_covariance(Dense(covariance.to_dense()))


def _describe_covariance(covariance: Covariance) -> dict:
    if isinstance(covariance, LowRank):
        origin = covariance.origin and _describe_covariance(covariance.origin)
        return {"kind": "low rank", "root": covariance.root, "residual": covariance.residual, "origin": origin}
    if isinstance(covariance, KernelCovariance):
        parts = {"points": covariance.points, "scale": covariance.scale, "table": covariance.table}
        return {"kind": "kernel", "kernel": describe_kernel(covariance.kernel), **parts}
    return {"kind": "dense", "matrix": covariance.to_dense()}


def _build_covariance(parts: dict) -> Covariance:
    kind = parts.pop("kind")
    if kind == "low rank":
        return LowRank(parts["root"], parts["residual"], parts["origin"] and _build_covariance(parts["origin"]))  # type: ignore[arg-type]
    if kind == "kernel":
        return KernelCovariance(build_kernel(parts.pop("kernel")).eval(), **parts)
    return Dense(**parts)
