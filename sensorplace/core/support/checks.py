"""Turn what users pass into checked tensors, once, at the boundary."""

import functools
import numbers
import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from sensorplace.errors import SensorPlaceError, warn

# A NumPy array, a tensor, or nested sequences of numbers.
ArrayLike: TypeAlias = Any
Device: TypeAlias = torch.device | str | None

CPU = torch.device("cpu")


def as_device(device: torch.device | str) -> torch.device:
    """The device of that name, if this machine has it and it can compute in float64. For MPS, the CPU."""
    try:
        found = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise SensorPlaceError(f"{device!r} is not a device. Use 'cpu', 'cuda' or 'cuda:N'.") from error
    if found.type == "cuda" and (found.index or 0) >= torch.cuda.device_count():
        count = torch.cuda.device_count()
        raise SensorPlaceError(f"There is no device {device}: torch sees {count} CUDA devices here. Use 'cpu'.")
    found = working_device(found, "The device asked for is")
    if found.type not in ("cpu", "cuda"):
        raise SensorPlaceError(f"The device {device} is not supported. Use 'cpu' or 'cuda'.")
    return found


def working_device(device: torch.device, what: str) -> torch.device:
    """Where to work on something that is on that device. `what` begins a sentence, as in "The kernel is on"."""
    if device.type != "mps":
        return device
    warn(f"{what} Apple's MPS, which has no float64. The work is done on the CPU, and the results are there.")
    return CPU


def as_tensor(array: ArrayLike, name: str, device: Device = None) -> Tensor:
    """A tensor of real numbers or booleans, which shares the array's memory where it can."""
    if isinstance(array, Tensor):
        if array.is_complex():
            raise SensorPlaceError(f"{name} must hold real numbers, not complex ones.")
        own = working_device(array.device, f"{name} is on")
        return array.detach().to(device or own)
    try:
        plain = _as_array(array)
    except (TypeError, ValueError, RuntimeError) as error:
        raise SensorPlaceError(f"{name} must be a rectangular array of numbers: {error}") from error
    if plain.dtype.kind not in "biuf":
        raise SensorPlaceError(f"{name} must hold real numbers, not {plain.dtype}.")
    if not plain.dtype.isnative or any(stride < 0 for stride in plain.strides):
        plain = plain.astype(plain.dtype.newbyteorder("="), order="C")
    with warnings.catch_warnings():
        # Nothing here writes to its input, so read-only arrays are safe to share.
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.as_tensor(plain, device=device or CPU)


def _as_array(array: ArrayLike) -> np.ndarray:
    """A set in order, a masked array with NaN for what is masked, and Python's objects as floats."""
    if isinstance(array, set):
        array = sorted(array)
    if np.ma.isMaskedArray(array):
        return np.ma.filled(array.astype(float), np.nan)
    plain = np.asarray(array)
    return plain.astype(float) if plain.dtype == object else plain


def as_finite(array: ArrayLike, name: str, device: Device = None) -> Tensor:
    """A float64 copy with no NaN or infinity in it."""
    tensor = as_tensor(array, name, device).to(torch.float64, copy=True)
    if not tensor.isfinite().all():
        first = (~tensor.isfinite()).nonzero()[0].tolist()
        where = f" at {first}" if first else ""
        raise SensorPlaceError(f"{name} must be finite, but holds NaN or infinity{where}.")
    return tensor


def per_site(array: ArrayLike, n: int, name: str, device: Device, *, signed: bool = False) -> Tensor:
    """A number or an (n,) array as (n,) finite float64, none negative unless `signed`."""
    tensor = as_finite(array, name, device)
    if tensor.shape not in ((), (1,), (n,), (n, 1)):
        raise SensorPlaceError(f"{name} must be a number, or {n} of them, but has the shape {tuple(tensor.shape)}.")
    if not signed and (tensor < 0).any():
        where = f" at site {int(tensor.argmin())}" if tensor.numel() > 1 else ""
        raise SensorPlaceError(f"{name} must not be negative, but is {float(tensor.min()):g}{where}.")
    return tensor.flatten().expand(n).contiguous()


def as_indices(selection: ArrayLike, n: int, name: str, device: Device) -> Tensor:
    """An (n,) mask, or a list of distinct rows, as rows in the order given."""
    tensor = as_tensor(selection, name, device)
    if tensor.dtype == torch.bool:
        if tensor.shape != (n,):
            raise SensorPlaceError(f"{name} is a mask of the shape {tuple(tensor.shape)}, but there are {n} sites.")
        return tensor.nonzero()[:, 0]
    if tensor.ndim > 1 or (tensor.is_floating_point() and tensor.numel()):
        raise SensorPlaceError(
            f"{name} must be a boolean mask or a flat list of whole numbers. For coordinates, use regions.nearest."
        )
    rows = tensor.long().reshape(-1)
    outside = rows[(rows < 0) | (rows >= n)]
    if len(outside):
        raise SensorPlaceError(f"{name} holds {int(outside[0])}, but the sites are numbered 0 to {n - 1}.")
    distinct, counts = rows.unique(return_counts=True)
    if len(distinct) < len(rows):
        hint = " For a mask, use booleans." if len(rows) == n and rows.max() <= 1 else ""
        raise SensorPlaceError(f"{name} holds site {int(distinct[counts.argmax()])} more than once.{hint}")
    return rows


def as_count(value: Any, name: str, least: int = 0) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, Tensor | np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SensorPlaceError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_amount(value: Any, name: str) -> float:
    """A finite number that is not negative."""
    tensor = as_finite(value, name)
    if tensor.numel() != 1 or float(tensor) < 0:
        raise SensorPlaceError(f"{name} must be one number that is not negative, not {value!r}.")
    return float(tensor)


def add_up(terms: Iterable[Tensor]) -> Tensor:
    """The sum of one or more tensors."""
    return functools.reduce(torch.add, terms)


def to_numpy(tensor: Tensor) -> np.ndarray:
    """The tensor's values on the host."""
    return tensor.detach().cpu().numpy()
