"""Numbers that are not values: NaN, a writer's mark for no data, and what a run that blew up leaves."""

import numpy as np

from sensorplace.errors import ReadError

# Just below the largest float32, which converters write in place of infinity.
DIVERGED = 3.4e38
# Basilisk's mark is 1e30, and netCDF's 9.97e36. No quantity in SI units that varies gets here by one exact number.
_SURE_MARK = 1e29
# Marks that a true value could equal. They count only if they stand far from a field that otherwise varies.
_CUSTOMARY = {
    float(precision(mark))
    for mark in (-999, -9999, -99999, -999999, -32768, -1e10, -1e20, 1e20)
    for precision in (np.float32, np.float64)
}
_FAR = 10.0


def without_marks(values: np.ndarray, label: str, where: str) -> tuple[np.ndarray, float | None]:
    """The values with NaN for any mark of no data, and that mark; or the mark NaN if they had gaps already.

    The marks of a run that blew up are an error. Costs two passes where there is nothing to find.
    """
    if not values.size or values.dtype.kind == "b":
        return values, None
    ends = float(values.min()), float(values.max())
    found = None
    if np.isnan(ends[0]):
        if np.isnan(values).all():
            raise _diverged(f"{label!r} is NaN everywhere in {where}")
        ends = float(np.nanmin(values)), float(np.nanmax(values))
        found = np.nan
    for end in ends:
        if abs(end) >= DIVERGED:
            raise _diverged(f"{label!r} reaches {end:g} in {where}")
        if _is_mark(end, values):
            return np.where(values == end, np.nan, values), end
    return values, found


def _is_mark(end: float, values: np.ndarray) -> bool:
    sure = abs(end) >= _SURE_MARK
    if not sure and end not in _CUSTOMARY:
        return False
    rest = values[(values != end) & ~np.isnan(values)].astype(np.float64)
    if not len(rest):
        return False
    if sure:
        return bool(np.abs(rest).max() < 1e-9 * abs(end))
    return bool(rest.min() < rest.max() and _FAR * np.abs(rest - np.median(rest)).max() < abs(end - np.median(rest)))


def _diverged(finding: str) -> ReadError:
    return ReadError(
        f"{finding}, so the run seems to have diverged. "
        "Read the steps before that one, with time_range= or --time-range."
    )
