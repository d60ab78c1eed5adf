"""Turn what a model file of format 1 holds into what format 2 would. Data goes in and data comes out.

Format 1 named each kernel's class, its constructor's arguments and its raw parameters as release 0.1.0's code did.
"""

from typing import Any

import h5py
import torch

from sensorplace.io.store.values import load_value

Parts = dict[str, Any]

_KINDS = {
    "MaternKernel": "matern",
    "RBFKernel": "rbf",
    "RQKernel": "rational quadratic",
    "PeriodicKernel": "periodic",
    "LinearKernel": "linear",
    "PolynomialKernel": "polynomial",
    "CosineKernel": "cosine",
    "ScaleKernel": "scaled",
    "AdditiveKernel": "sum",
    "ProductKernel": "product",
    "LinearVariogramKernel": "linear variogram",
    "MixKernel": "mix",
    "MixtureKernel": "mixture",
    "DeformationKernel": "deformation",
    "SeparableKernel": "separable",
}
# The arguments that have other names now.
_ARGUMENTS = {"nu": "smoothness", "nus": "smoothnesses", "ard_num_dims": "axes", "base_kernel": "base"}
_PARAMETERS = {
    "raw_lengthscale": "lengthscale",
    "raw_alpha": "alpha",
    "raw_period_length": "period",
    "raw_variance": "variance",
    "raw_offset": "offset",
    "raw_outputscale": "variance",
    "raw_weights": "weights",
    "raw_lengths": "lengths",
    "log_variances": "variances",
    "log_lengthscales": "lengthscales",
    "coefficients": "coefficients",
    "root": "field_covariance",
}


def load_model(file: h5py.File) -> Parts:
    return _model(load_value(file["model"]))


def load_units(file: h5py.File) -> Parts:
    if "transform" not in file:
        return {}
    transform = load_value(file["transform"])
    return {"transform": transform | {"coefficients": transform["coefficients"].T}}


def _model(old: Parts) -> Parts:
    if "members" in old:
        return old | {"kind": "ensemble", "members": [_model(member) for member in old["members"]]}
    return old | {"kind": "gaussian", "covariance": _covariance(old["covariance"])}


def _covariance(old: Parts) -> Parts:
    if old["kind"] == "kernel":
        return old | {"kernel": _kernel(old["kernel"])}
    if old["kind"] == "low rank" and old["origin"] is not None:
        return old | {"origin": _covariance(old["origin"])}
    return old


def _kernel(old: Parts) -> Parts:
    new = {"kind": _KINDS[old["class"]], "axes": None, "columns": old["active_dims"], "frozen": []}
    for name, value in old["arguments"].items():
        new[_ARGUMENTS.get(name, name)] = value
    if "base" in new:
        new["base"] = _kernel(new["base"])
    if "kernels" in new:
        new["kernels"] = [_kernel(part) for part in new["kernels"]]
    for name, held in old["values"].items():
        key = _PARAMETERS[name]
        # Our own kernels' values were among their arguments too.
        new.setdefault(key, held["value"])
        if not held["trainable"]:
            new["frozen"].append(key)
    if new["kind"] == "separable":
        new["field_covariance"] = _field_covariance(new["field_covariance"], old["values"]["root"]["value"])
    return new


def _field_covariance(initial: torch.Tensor, entries: torch.Tensor) -> torch.Tensor:
    """Ω = D R Rᵀ D, where R is lower triangular and D holds the deviations that the kernel began with."""
    rows, columns = torch.tril_indices(len(initial), len(initial), device=initial.device)
    root = torch.zeros_like(initial).index_put((rows, columns), entries)
    root = initial.diagonal().sqrt()[:, None] * root
    return root @ root.T
