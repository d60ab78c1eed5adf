"""From coordinates to the sites that they mean."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.axes import varying_axes
from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.support.checks import CPU, ArrayLike, as_amount, as_finite, to_numpy
from sensorplace.errors import SensorPlaceError

# A point inside a mesh is within one spacing of a site. The rest allows for grading.
_SPACINGS = 1.5


def nearest(sites: Sites | ArrayLike, points: ArrayLike, *, tolerance: float | None = None) -> Tensor:
    """(m,) the index of the site nearest to each of the (m, d) points; of its first row, with several fields.

    Points with two coordinates match a flat mesh in 3-D. Costs O((n + m) log n).

    Args:
        tolerance: how far a point may be from its site, beyond which it is an error. By default, one and a half
            times the spacing of the sites there.
    """
    return snap(as_sites(sites), points, tolerance, lambda number: f"Point {number}")


def snap(sites: Sites, points: ArrayLike, tolerance: float | None, describe: Callable[[int], str]) -> Tensor:
    """`nearest`, where `describe` names a point in a message."""
    from scipy.spatial import KDTree

    asked = as_finite(points, "points", CPU)
    if not asked.numel():
        return sites.ids.new_zeros(0)
    if asked.ndim < 2 and sites.points.shape[1] == 1:
        asked = asked.reshape(-1, 1)
    asked = torch.atleast_2d(asked)
    everywhere, targets = _in_common_axes(sites.join(sites.points), asked)
    places, rows = np.unique(everywhere, axis=0, return_index=True)
    tree = KDTree(places)
    distances, found = tree.query(targets)
    if tolerance is None:
        neighbour = min(2 * places.shape[1] + 1, len(places))
        limits = _SPACINGS * tree.query(places[found], [neighbour])[0][:, 0]
    else:
        limits = np.full(len(targets), np.inf if tolerance == np.inf else as_amount(tolerance, "tolerance"))
    for i in np.flatnonzero(distances > limits + 1e-12 * np.abs(places).max()):
        site = places[found[i]]
        if tolerance is None:
            limits[i] = max(limits[i], _SPACINGS * _spacing_towards(places - site, targets[i] - site))
        if distances[i] > limits[i]:
            raise SensorPlaceError(
                f"{describe(int(i))}, at {_written(asked[i].tolist())}, is {distances[i]:.4g} from the nearest site, "
                f"at {_written(site)}; at most {limits[i]:.4g} is allowed. Check its units, and that it "
                "lies in the region that was selected."
            )
    return sites.ids.new_tensor(rows[found].tolist())


def _in_common_axes(sites: Tensor, points: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The (n, d) sites and the points in the same coordinates, where one of them has axes that say nothing."""
    d = sites.shape[1]
    given = points.shape[-1]
    varying = varying_axes(sites)
    if points.ndim == 2 and given >= d and not points[:, d:].any():
        return to_numpy(sites), to_numpy(points[:, :d])
    if points.ndim == 2 and len(varying) <= given < d:
        flat = [axis for axis in range(d) if axis not in varying]
        return to_numpy(sites[:, sorted(varying + flat[: given - len(varying)])]), to_numpy(points)
    raise SensorPlaceError(f"The sites have {d} coordinates, but the points have the shape {tuple(points.shape)}.")


def _spacing_towards(offsets: np.ndarray, direction: np.ndarray) -> float:
    """The distance to the next site within 60° of a line: in stretched cells, far more than to the nearest."""
    lengths = np.linalg.norm(offsets, axis=1)
    along = lengths[np.abs(offsets @ direction) > 0.5 * lengths * np.linalg.norm(direction)]
    return float(along.min()) if len(along) else 0.0


def _written(point: ArrayLike) -> str:
    return f"({', '.join(f'{x:.8g}' for x in point)})"
