"""Which part of a domain to show, and where to cut it."""

import numpy as np

# A crop leaves out this share of the activity at each end of each axis.
_TAIL = 0.04
# Around the rest it leaves this share of its longest side.
_MARGIN = 0.13
# It spares a strip that is less than this share of the domain.
_SLIVER = 0.1
# And it is made only if it keeps less than this share of the domain, and still has enough sites for a picture.
_WORTHWHILE = 0.4
_FEWEST_SITES = 50


def bounds_of(points: np.ndarray) -> np.ndarray:
    """(2, d) the least and the greatest corner. Column by column is far quicker than NumPy's way for few columns."""
    return np.array([[column.min() for column in points.T], [column.max() for column in points.T]])


def cropped(points: np.ndarray, activity: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """(n,) which of the (n, 3) points lie in a box that holds most of the (n,) activity and the (k, 3) sensors."""
    everything = np.ones(len(points), bool)
    if not activity.any():
        return everything
    ends = [np.quantile(axis, [_TAIL, 1 - _TAIL], weights=activity, method="inverted_cdf") for axis in points.T]
    core = np.r_[np.transpose(ends), sensors]
    margin = _MARGIN * np.ptp(core, axis=0).max()
    low = core.min(0) - margin
    high = core.max(0) + margin

    least, greatest = bounds_of(points)
    extent = greatest - least
    low = np.where(low < least + _SLIVER * extent, least, low)
    high = np.where(high > greatest - _SLIVER * extent, greatest, high)
    spread = extent > 0
    kept = ((points >= low) & (points <= high)).all(1)
    if np.prod((high - low)[spread] / extent[spread]) >= _WORTHWHILE or kept.sum() < _FEWEST_SITES:
        return everything
    return kept


def busiest_level(sensors: np.ndarray, reach: float) -> float:
    """Of the sensors' (k,) positions along an axis, the one that has most others within about `reach` of it."""
    # The first thousand are enough to tell, and the table of their distances stays small.
    sensors = sensors[:1000]
    apart = (sensors[:, None] - sensors) / (reach or 1)
    return float(sensors[(1 / (1 + apart**2)).sum(1).argmax()])


def off_still_wall(level: float, positions: np.ndarray, active: np.ndarray) -> float:
    """The next layer of sites, if `level` is a wall where nothing happens, as to a no-slip velocity.

    Args:
        positions: (n,) the sites' along the axis.
        active: (n,) whether the field varies at each.
    """
    away = np.abs(positions - level)
    on_wall = away <= 1e-6 * np.ptp(positions)
    # Its rim may vary all the same, where it meets an inlet.
    if not on_wall.any() or active[on_wall].mean() > 0.5:
        return level
    beside = active & ~on_wall
    if not beside.any():
        return level
    return float(positions[beside][away[beside].argmin()])
