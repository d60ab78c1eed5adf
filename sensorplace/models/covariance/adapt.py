"""Check whatever a user calls a covariance, and find the structure that it has."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from gpytorch.kernels import InducingPointKernel, Kernel
from gpytorch.lazy import LazyEvaluatedKernelTensor
from linear_operator import LinearOperator, operators
from torch import Tensor
from torch.distributions import Distribution

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import CPU, as_tensor, working_device
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.modules import exact_algebra, private_copy, seeded
from sensorplace.models.covariance.base import NOT_DEFINITE, Covariance, CovarianceError
from sensorplace.models.covariance.dense import Dense, Operator
from sensorplace.models.covariance.kernel import KernelCovariance, at_points
from sensorplace.models.covariance.low_rank import LowRank, nystrom

# Definiteness costs O(n³), so it is proved for this many evenly spaced sites; conditioning watches the rest.
_CHECKED = 1024
# A structured operator up to this size is quicker as a plain matrix.
_FORMED = 8192
# A negative variance beyond this share of the variances is a fault, and not round-off.
_MOST_ROUNDOFF = 1e-4
# Symmetry is checked in tiles of this many rows and columns, which keep the transposed reads in the cache.
_TILE_ROWS = 256
_TILE_COLUMNS = 2048


@torch.no_grad()
def as_covariance(given: Any, sites: Sites | None) -> Covariance:
    """A matrix, a `LinearOperator` or a kernel as a `Covariance` that is known to be valid."""
    if isinstance(given, Covariance):
        return given
    if isinstance(given, Kernel):
        if sites is None:
            raise SensorPlaceError("A kernel or a GP needs sites: pass their (n, d) coordinates.")
        covariance = _from_kernel(private_copy(given, sites.points.device), sites.points)
    elif isinstance(given, LinearOperator):
        device = given.device or CPU
        if working_device(device, "The covariance is on") != device:
            given = given.cpu()
        covariance = _from_operator(given, sites)
    elif callable(given) or isinstance(getattr(given, "distribution", given), Distribution):
        what = f"the class {given.__name__}" if isinstance(given, type) else f"a {type(given).__name__}"
        raise SensorPlaceError(
            "The covariance must be a matrix, a LinearOperator, an instance of a GPyTorch Kernel, or a trained GP "
            f"itself, not {what}."
        )
    else:
        covariance = _from_matrix(as_tensor(given, "The covariance"))
    check_definite(covariance)
    return covariance


def _from_kernel(kernel: Kernel, points: Tensor) -> Covariance:
    if kernel.batch_shape:
        raise SensorPlaceError(f"The kernel is a batch of {tuple(kernel.batch_shape)}. Pass one, or use an Ensemble.")
    require_fixed_grid(kernel)
    if isinstance(kernel, InducingPointKernel):
        return nystrom(KernelCovariance(kernel.base_kernel, points), kernel.inducing_points.detach())
    with explaining_failure(points), seeded(points.device):
        trial = kernel(points[:2], points[:1]).to_dense()
    if trial.shape != (len(points[:2]), 1):
        raise SensorPlaceError("The kernel has several outputs for each point. Pass its matrix, with a row for each.")
    if kernel.ard_num_dims not in (None, points.shape[1]) and kernel.active_dims is None:
        raise SensorPlaceError(f"The kernel has {kernel.ard_num_dims} lengthscales, for {points.shape[1]}-D points.")
    return at_points(kernel, points)


def require_fixed_grid(module: torch.nn.Module) -> None:
    """Refuse a kernel that is not the same for all points."""
    if any(getattr(part, "grid_is_dynamic", False) for part in module.modules()):
        raise SensorPlaceError(
            "A GridInterpolationKernel without grid_bounds lays a new grid for each set of points, so it is no one "
            "covariance. Give it grid_bounds that hold all the sites."
        )


@contextmanager
def explaining_failure(points: Tensor) -> Iterator[None]:
    """Turn whatever a user's module raises on those points into an error of ours, with its usual cause."""
    try:
        yield
    except SensorPlaceError:
        raise
    except Exception as error:
        cause = str(error).rstrip(".")
        hint = ""
        if "float" in cause.lower() and "double" in cause.lower():
            hint = " It is run in float64, so hold its tensors as parameters or with register_buffer."
        raise SensorPlaceError(f"The kernel or GP fails on {points.shape[1]}-D points: {cause}.{hint}") from error


def _from_operator(operator: LinearOperator, sites: Sites | None) -> Covariance:
    _check_shape(operator.shape)
    if isinstance(operator, LazyEvaluatedKernelTensor) and operator.shape[0] == len(operator.x1):
        if not torch.equal(operator.x1, operator.x2):
            raise CovarianceError("The covariance is a kernel between two different sets of points.")
        kernel = private_copy(operator.kernel, operator.device)
        inputs = operator.x1.detach().double()
        # The operator's inputs are the active dimensions already.
        kernel.active_dims = None
        covariance = _from_kernel(kernel, inputs)
        covariance.on_coordinates = sites is None or torch.equal(inputs, sites.points.to(inputs))
        return covariance
    parts = _low_rank_parts(operator)
    if parts is not None and parts[0].shape[1]:
        return LowRank(*parts)
    if operator.shape[0] > _FORMED and not isinstance(operator, operators.DenseLinearOperator):
        return Operator(operator.detach(), _roundoff(operator.dtype))
    with exact_algebra(operator.device or CPU):
        return _from_matrix(operator.to_dense().detach())


def _low_rank_parts(operator: LinearOperator) -> tuple[Tensor, Tensor] | None:
    """The root and the diagonal of an operator that is made of those alone."""
    zeros = torch.zeros(operator.shape[0], dtype=torch.float64, device=operator.device or CPU)
    if isinstance(operator, operators.DiagLinearOperator):
        return zeros.new_empty(len(zeros), 0), operator.diagonal().detach().double()
    if isinstance(operator, operators.RootLinearOperator) and not isinstance(operator, operators.CholLinearOperator):
        return operator.root.to_dense().detach(), zeros
    if isinstance(operator, operators.MatmulLinearOperator):
        left = operator.left_linear_op
        right = operator.right_linear_op
        if left.shape[1] < left.shape[0] and torch.equal(left.to_dense(), right.to_dense().T):
            return left.to_dense().detach(), zeros
    if isinstance(operator, operators.ConstantMulLinearOperator):
        factor = operator.expanded_constant.detach().double()
        parts = _low_rank_parts(operator.base_linear_op)
        if parts and factor >= 0:
            root, diagonal = parts
            return root * factor.sqrt(), diagonal * factor.squeeze()
    if isinstance(operator, operators.SumLinearOperator):
        terms = [_low_rank_parts(term) for term in operator.linear_ops]
        if all(terms):
            roots, diagonals = zip(*terms, strict=True)
            return torch.cat(roots, 1), sum(diagonals, zeros)
    return None


def _from_matrix(matrix: Tensor) -> Dense:
    _check_shape(matrix.shape)
    dense = Dense(matrix, _roundoff(matrix.dtype))
    tolerance = max(1e-6, dense.roundoff) * dense.matrix.diagonal().abs().max()
    gap = _asymmetry(dense.matrix)
    if not gap.isfinite():
        raise CovarianceError("The covariance holds NaN or infinity.")
    if gap > tolerance:
        raise CovarianceError(f"The covariance is not symmetric: it differs from its transpose by up to {gap:g}.")
    return dense


def _asymmetry(matrix: Tensor) -> Tensor:
    """max |K − Kᵀ|, which is not finite if any entry is not."""
    gaps = []
    for top in range(0, len(matrix), _TILE_ROWS):
        rows = slice(top, top + _TILE_ROWS)
        for left in range(top, len(matrix), _TILE_COLUMNS):
            columns = slice(left, left + _TILE_COLUMNS)
            gaps.append((matrix[rows, columns] - matrix[columns, rows].T).abs_().max())
    return torch.stack(gaps).max()


def _roundoff(dtype: torch.dtype) -> float:
    """The relative error of entries that came in that type, after a sum of many terms."""
    if not dtype.is_floating_point:
        return Covariance.roundoff
    return max(Covariance.roundoff, 100 * torch.finfo(dtype).eps)


def _check_shape(shape: torch.Size) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise CovarianceError(f"The covariance must be a square matrix, but has the shape {tuple(shape)}.")


def check_definite(covariance: Covariance) -> None:
    """Refuse what is no covariance, and raise its `roundoff` to what its entries show."""
    variance = covariance.diagonal()
    if not variance.isfinite().all():
        raise CovarianceError("The covariance holds NaN or infinity.")
    if variance.min() < -_MOST_ROUNDOFF * variance.max():
        raise CovarianceError(f"The covariance gives site {int(variance.argmin())} the variance {variance.min():g}.")
    if not variance.any():
        raise CovarianceError("The covariance is zero everywhere, so a sensor would tell nothing.")
    sites = torch.arange(0, covariance.n, math.ceil(covariance.n / _CHECKED), device=covariance.device)
    among = covariance.among(sites)
    scale = variance[sites] + variance.mean()
    # Entries that came through float32, or from the difference of a prior and its data, are less exact than they look.
    while torch.linalg.cholesky_ex(among + torch.diag(covariance.roundoff * scale)).info:
        if covariance.roundoff >= _MOST_ROUNDOFF:
            raise CovarianceError(NOT_DEFINITE)
        covariance.roundoff = min(100 * covariance.roundoff, _MOST_ROUNDOFF)
