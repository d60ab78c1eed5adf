"""The numbers that loggers and agencies write where they have no reading."""

from collections.abc import Sequence

import numpy as np

from sensorplace.core.support.text import counted
from sensorplace.errors import warn
from sensorplace.io.tables.options import TableOptions
from sensorplace.io.tables.table import is_among

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 10) for part in range(5)]
# Campbell's loggers, the ends of 16-bit integers, and the fill values of NetCDF, GRIB and climate models.
_OTHERS = [6999, 7999, 7777, 8888, 9998, 32767, 32768, 65535, 1e20, 9.999e20, 1e30, 1e35, 1e36, 9.969209968386869e36]
_LONG = [mark for mark in (*_NINES, *_OTHERS) if mark > 90]
MARKS = np.array([*_LONG, *(-mark for mark in (*_NINES, *_OTHERS)), -555, -777, -888])

# A short mark, such as 99 or −9, is also an ordinary peak. It has to come this often.
_LEAST_REPEATS = 3
_SAMPLED = 100_000


def make_gaps(values: np.ndarray, options: TableOptions, where: object, notes: list[str]) -> None:
    """Make gaps, in place, of the marks in one field's array: the user's own, or else the usual ones."""
    if options.finds_marks:
        remove_marks([values], where, notes)
    else:
        values[is_among(values, options.numeric_marks)] = np.nan


def remove_marks(arrays: Sequence[np.ndarray], where: object, notes: list[str], *, short: bool = True) -> None:
    """Make gaps, in place, of the usual marks for no data among one field's values.

    A mark counts if 99% of the other values stay on the near side of half of it, and fewer pass that than equal it.

    Args:
        short: whether marks such as 99, 9999 and −9 count. Among prices and heights they are real.
    """
    arrays = [array for array in arrays if array.size]
    least = np.fmin.reduce([np.fmin.reduce(array, None) for array in arrays] or [np.nan])
    most = np.fmax.reduce([np.fmax.reduce(array, None) for array in arrays] or [np.nan])
    slack = 1e-6 * np.abs(MARKS)
    possible = MARKS[(least <= MARKS + slack) & (most >= MARKS - slack)]
    if not short:
        possible = possible[(possible <= -99) | (possible > 1e8)]
    if not len(possible):
        return
    stride = sum(array.size for array in arrays) // _SAMPLED | 1
    others = np.concatenate([array.flat[::stride] for array in arrays])
    others = others[~np.isnan(others) & ~is_among(others, MARKS.tolist())]
    low, high = np.quantile(others, [0.01, 0.99], method="nearest") if len(others) else (0, 0)
    for mark in possible.tolist():
        is_far = low > mark / 2 if mark < 0 else high < mark / 2
        is_plain = mark <= -999 or mark >= 9999
        is_extreme = bool(is_among(np.array([least, most]), [mark]).any())
        if not (is_far and (len(others) or is_plain)) and not (is_plain and is_extreme):
            continue
        hits = [is_among(array, [mark]) for array in arrays]
        count = sum(map(np.count_nonzero, hits))
        if count < (_LEAST_REPEATS if -90 < mark <= 99 else 1):
            continue
        if is_far and _count_beyond(arrays, mark / 2) < count:
            for array, hit in zip(arrays, hits, strict=True):
                array[hit] = np.nan
            taken = f"is far from the other values, and is taken for no data ({counted(count, 'case')})"
            notes.append(warn(f"In {where}, {mark:.10g} {taken}. To keep it, give missing=() or --missing none."))
        elif is_plain:
            remedy = "If it marks a gap, give it to missing= or --missing."
            notes.append(warn(f"In {where}, {mark:.10g} is read as a value, since others come near it. {remedy}"))


def _count_beyond(arrays: Sequence[np.ndarray], bound: float) -> int:
    beyond = np.concatenate([array[array < bound] if bound < 0 else array[array > bound] for array in arrays])
    return int(np.count_nonzero(~is_among(beyond, MARKS.tolist())))
