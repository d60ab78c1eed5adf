"""Regions that need only coordinates and values. Each is an (n,) boolean mask on the sites' device."""

import math

import torch
from torch import Tensor

from sensorplace.core.axes import varying_axes, vertical
from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_amount, as_count, as_tensor
from sensorplace.errors import SensorPlaceError, warn


def box(sites: Sites | ArrayLike, bounds: ArrayLike) -> Tensor:
    """The sites in a box, its faces included.

    Args:
        bounds: xmin, xmax, ymin, ymax, zmin, zmax, flat or as (d, 2). Any may be infinite, and axes left off
            the end are not limited.
    """
    points = as_sites(sites).points
    limits = as_tensor(bounds, "bounds", points.device).double()
    most = max(points.shape[1], 3)
    pairs = (limits.ndim == 1 and len(limits) % 2 == 0) or (limits.ndim == 2 and limits.shape[1] == 2)
    if not pairs or not 0 < limits.numel() <= 2 * most:
        raise SensorPlaceError(f"bounds must be xmin, xmax, ymin, ymax[, zmin, zmax], not {limits.tolist()}.")
    # Sites in a plane lie at z = 0, as they do in every output.
    axes = torch.nn.functional.pad(points, (0, most - points.shape[1])).T
    ranges = enumerate(limits.reshape(-1, 2).tolist())
    return torch.stack([_between(axes[i], low, high, f"axis {i} of the box") for i, (low, high) in ranges]).all(0)


def heights(
    sites: Sites | ArrayLike, low: float | None = None, high: float | None = None, *, axis: int | str | None = None
) -> Tensor:
    """The sites whose height is from `low` to `high`. None leaves that end open.

    Args:
        axis: the vertical, as 0, 1, 2 or "x", "y", "z". By default the `up` that the sites were read with, or the
            opposite of their case's gravity. Failing both, z, or y for a mesh that is flat or one cell thick in z.
    """
    sites = as_sites(sites)
    d = sites.points.shape[1]
    sign = 1
    if axis is None:
        if d == 2 and "latitude" in sites.data:
            raise SensorPlaceError("These sites are on a map, and have no height. Use regions.where on a column.")
        axis, sign = vertical(sites)
    number = {"x": 0, "y": 1, "z": 2}.get(axis.lower()) if isinstance(axis, str) else axis
    if not isinstance(number, int) or not -d <= number < d:
        raise SensorPlaceError(f"The sites have {d} coordinates, and no axis {axis!r}.")
    return _between(sign * sites.points[:, number], low, high, "the heights")


def swept(sites: Sites) -> Tensor:
    """The sites that a moving mesh leaves uncovered at a step or between two, as where a body passes."""
    if sites.source is None or sites.source.swept is None:
        return torch.zeros_like(sites.ids, dtype=torch.bool)
    return torch.isin(sites.ids, sites.ids.new_tensor(sites.source.swept))


def where(sites: Sites, name: str, low: float | None = None, high: float | None = None) -> Tensor:
    """The sites where `sites.data[name]` is from `low` to `high`. None leaves that end open; NaN is outside."""
    data = as_sites(sites).data
    if name not in data:
        held = f"They have: {', '.join(data)}." if data else f"Read it with data=[{name!r}]."
        raise SensorPlaceError(f"The sites have no array {name!r}. {held}")
    return _between(data[name], low, high, name)


def above_threshold(snapshots: Snapshots, threshold: float, *, bins: int = 25) -> Tensor:
    """The sites of every cuboid D with C(D) = Σ_t Σ_{i ∈ D} y_ti > threshold (Löwenstein 2019, 3.4 and 3.5).

    The sites' bounding box is cut into `bins` equal parts along each axis. The sum is in the field's units,
    unweighted, and skips NaN. Costs one pass over the snapshots.
    """
    threshold = _number(threshold, "The threshold")
    cuboids, totals = _cuboid_totals(snapshots, bins, magnitudes=False)
    if not (totals > threshold).any():
        warn(f"No cuboid's sum is above the threshold {threshold:g}. The greatest is {float(totals.max()):g}.")
    return (totals > threshold)[cuboids]


def holding_share(snapshots: Snapshots, share: float, *, bins: int = 25) -> Tensor:
    """The sites of the fewest cuboids that hold `share` of the total, Σ_t Σ_i |y_ti|.

    It is `above_threshold` for those who do not know the threshold. Negative values count by their magnitude.
    """
    if not 0 < as_amount(share, "The share") <= 1:
        raise SensorPlaceError(f"The share must be above 0 and at most 1, such as 0.99, not {share}.")
    cuboids, totals = _cuboid_totals(snapshots, bins, magnitudes=True)
    if not totals.any():
        raise SensorPlaceError(f"{snapshots.name} is zero or missing everywhere, so no region holds a share of it.")
    # Summing from the smallest keeps the faintest cuboids from being lost to round-off at a share of 1.
    ascending, order = totals.sort(stable=True)
    left_out = ascending.cumsum(0)
    kept = left_out > (1 - share) * left_out[-1] * (1 + 1e-12)
    kept[-1] = True
    return kept[order.argsort()][cuboids]


def _cuboid_totals(snapshots: Snapshots, bins: int, magnitudes: bool) -> tuple[Tensor, Tensor]:
    """Each of this process's sites' cuboid, and the total of each cuboid that holds any site."""
    if not isinstance(snapshots, Snapshots):
        raise SensorPlaceError(f"A threshold needs Snapshots, not {type(snapshots).__name__}.")
    bins = as_count(bins, "bins", 1)
    sites = snapshots.sites
    points = sites.join(sites.points)
    cuboids = points.new_zeros(len(points), dtype=torch.long)
    for axis in points.T[varying_axes(points)]:
        part = ((axis - axis.min()) / (axis.max() - axis.min()) * bins).long().clamp_max(bins - 1)
        # Numbering only the occupied cuboids keeps the memory at O(n), whatever bins ** d is.
        cuboids = (cuboids * bins + part).unique(return_inverse=True)[1]
    own = cuboids[sites.numbers]
    totals = points.new_zeros(int(cuboids.max()) + 1)
    for span, values in snapshots.blocks():
        counted = values.abs() if magnitudes else values
        totals.index_add_(0, own[span], counted.nansum(0, dtype=torch.float64))
    return own, sites.total(totals)


def _between(values: Tensor, low: float | None, high: float | None, what: str) -> Tensor:
    low = -math.inf if low is None else _number(low, f"The lower limit of {what}")
    high = math.inf if high is None else _number(high, f"The upper limit of {what}")
    if low > high:
        raise SensorPlaceError(f"The lower limit of {what}, {low:g}, is above its upper limit, {high:g}.")
    return (values >= low) & (values <= high)


def _number(value: float, name: str) -> float:
    tensor = as_tensor(value, name)
    if tensor.numel() != 1 or math.isnan(tensor):
        raise SensorPlaceError(f"{name} must be a number, not {value!r}.")
    return float(tensor)
