"""A covariance as plain data. The kinds and keys are the file's own, and never follow a rename in the code."""

from typing import Any

from sensorplace.core.support.memory import require_dense
from sensorplace.errors import warn
from sensorplace.io.store.kernels import UnknownKernelError, build_kernel, describe_kernel
from sensorplace.io.store.values import by_site
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.covariance.low_rank import LowRank

Parts = dict[str, Any]


def describe_covariance(covariance: Covariance) -> Parts:
    """Nested dicts, lists, numbers and tables, from which `build_covariance` makes the same matrix."""
    if isinstance(covariance, LowRank):
        parts = _describe_low_rank(covariance)
    else:
        parts = _describe_kernel_or_matrix(covariance)
    return {**parts, "roundoff": covariance.roundoff, "on_coordinates": covariance.on_coordinates}


def build_covariance(parts: Parts) -> Covariance:
    """The covariance, on the CPU."""
    covariance = _BUILDERS[parts["kind"]](parts)
    covariance.roundoff = parts["roundoff"]
    covariance.on_coordinates = parts["on_coordinates"]
    return covariance


def _describe_low_rank(covariance: LowRank) -> Parts:
    origin = None
    if covariance.origin is not None:
        try:
            origin = _describe_kernel(covariance.origin)
        except UnknownKernelError as error:
            warn(f"{error} The loaded model will have the same covariance, but no .kernel.")
    return {
        "kind": "low rank",
        "root": by_site(covariance.root),
        "residual": by_site(covariance.residual),
        "origin": origin,
    }


def _describe_kernel_or_matrix(covariance: Covariance) -> Parts:
    try:
        if isinstance(covariance, KernelCovariance):
            return _describe_kernel(covariance)
        _refuse_a_trained_gp(getattr(covariance, "origin", None))
    except UnknownKernelError as why:
        require_dense(covariance.n, 1, covariance.device, f"{why} Its matrix", "Keep it with torch.save instead.")
        warn(f"{why} Its matrix is stored instead, so the loaded model will have no .kernel.")
    return {"kind": "dense", "matrix": covariance.to_dense()}


def _describe_kernel(covariance: KernelCovariance) -> Parts:
    _refuse_a_trained_gp(covariance)
    return {
        "kind": "kernel",
        "kernel": describe_kernel(covariance.kernel),
        "points": by_site(covariance.points),
        "scale": by_site(covariance.scale),
        "table": by_site(covariance.table),
    }


def _refuse_a_trained_gp(covariance: KernelCovariance | None) -> None:
    if covariance is not None and isinstance(covariance.kernel, PosteriorKernel):
        raise UnknownKernelError("A model file cannot hold the code of a trained GP.")


def _build_low_rank(parts: Parts) -> LowRank:
    origin = None if parts["origin"] is None else _build_kernel(parts["origin"])
    return LowRank(parts["root"], parts["residual"], origin)


def _build_kernel(parts: Parts) -> KernelCovariance:
    return KernelCovariance(build_kernel(parts["kernel"]).eval(), parts["points"], parts["scale"], parts["table"])


def _build_matrix(parts: Parts) -> Dense:
    return Dense(parts["matrix"])


_BUILDERS = {"low rank": _build_low_rank, "kernel": _build_kernel, "dense": _build_matrix}
