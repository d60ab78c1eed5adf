"""The numbers that loggers and agencies write where they have no reading."""

import re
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

# The digits of their kin, wherever the point is: nines, one digit repeated, the ends of integers, and NetCDF's fill.
_KIN = re.compile(r"999\d{0,2}|(\d)\1{3,}|3276[678]|6553[45]|214748|429497|996921")
# Below zero, where few readings are, −998 and −1000 count too; and so do powers of ten that no instrument reads.
_ROUND = re.compile(r"99\d|1")
_LEAST_KIN = 500
_LEAST_ROUND = 1e15
# A short mark, such as 99 or −9, is also an ordinary peak. It has to come this often.
_LEAST_REPEATS = 3
# Among fewer distinct values than this, as in a field of 0 and 1, none stands out.
_LEAST_VARIETY = 10
# A whole number this far below zero is doubted even if it comes once. Frosts and offsets of instruments stay above it.
_LONE_MARK = -50
# No other value may reach this share of it, as those of a flux or a depth that is truly negative would.
_LONE_SHARE = 0.1
_SAMPLED = 100_000


def make_gaps(values: np.ndarray, options: TableOptions, where: object, notes: list[str]) -> None:
    """Make gaps, in place, of the marks in one field's array: the user's own, or else the usual ones."""
    if options.numeric_marks:
        values[is_among(values, options.numeric_marks)] = np.nan
    check_marks([values], options, where, notes)


def check_marks(arrays: Sequence[np.ndarray], options: TableOptions, where: object, notes: list[str]) -> None:
    """Make gaps of the usual marks in one field's arrays. If the user gave their own, only warn of any that is left."""
    if options.finds_marks:
        remove_marks(arrays, where, notes)
    elif options.marks:
        for mark in _far_marks(arrays, short=True)[0]:
            remedy = "If it marks a gap, give it to missing= or --missing too."
            notes.append(warn(f"In {where}, {mark:.10g} is far from the other values, but is read as one. {remedy}"))


def remove_marks(arrays: Sequence[np.ndarray], where: object, notes: list[str], *, short: bool = True) -> None:
    """Make gaps, in place, of the usual marks for no data among one field's values.

    A mark counts if 99% of the other values stay on the near side of half of it, and fewer pass that than equal it.

    Args:
        short: whether marks such as 99, 9999 and −9 count. Among prices and heights they are real.
    """
    far, doubtful = _far_marks(arrays, short)
    for mark, count in far.items():
        for array in arrays:
            array[is_among(array, [mark])] = np.nan
        taken = f"is far from the other values, and is taken for no data ({counted(count, 'case')})"
        notes.append(warn(f"In {where}, {mark:.10g} {taken}. To keep it, give missing=() or --missing none."))
    for mark, reason in doubtful.items():
        remedy = "If it marks a gap, give it to missing= or --missing."
        notes.append(warn(f"In {where}, {mark:.10g} is read as a value, {reason}. {remedy}"))


def _far_marks(arrays: Sequence[np.ndarray], short: bool) -> tuple[dict[float, int], dict[float, str]]:
    """The marks that count, with how often each comes; and values that may be marks, with the reason for the doubt."""
    arrays = [array for array in arrays if array.size]
    least = float(np.fmin.reduce([np.fmin.reduce(array, None) for array in arrays] or [np.nan]))
    most = float(np.fmax.reduce([np.fmax.reduce(array, None) for array in arrays] or [np.nan]))
    far: dict[float, int] = {}
    doubtful: dict[float, str] = {}
    if np.isnan(least):
        return far, doubtful
    stride = sum(array.size for array in arrays) // _SAMPLED | 1
    sample = np.concatenate([array.flat[::stride] for array in arrays])
    sample = sample[~np.isnan(sample)]
    marks = [*MARKS.tolist(), *_kin(np.r_[least, most, sample])]
    others = sample[~is_among(sample, marks)]
    low, high = np.quantile(others, [0.01, 0.99], method="nearest") if len(others) else (0, 0)
    for mark in marks:
        slack = 1e-6 * abs(mark)
        if not least - slack <= mark <= most + slack or not (short or mark <= -99 or mark > 1e8):
            continue
        is_far = low > mark / 2 if mark < 0 else high < mark / 2
        is_plain = (mark <= -999 or mark >= 9999) and mark in MARKS
        is_extreme = bool(is_among(np.array([least, most]), [mark]).any())
        if not (is_far and (len(others) or is_plain)) and not (is_plain and is_extreme):
            continue
        count = sum(int(np.count_nonzero(is_among(array, [mark]))) for array in arrays)
        if count < (_LEAST_REPEATS if -90 < mark <= 99 else 1):
            continue
        if is_far and _count_beyond(arrays, mark / 2, marks) < count:
            far[mark] = count
        elif is_plain:
            doubtful[mark] = "since others come near it"
    for extreme in (least, most) if short else ():
        if _stands_alone(extreme, arrays, others, marks):
            doubtful[extreme] = "though it comes again and again, far from all the others"
    # A usual mark may lie below it.
    lowest = float(others.min(initial=0)) if is_among(np.array([least]), marks)[0] else least
    if short and lowest not in doubtful and _is_lone_mark(lowest, arrays, others, marks):
        doubtful[lowest] = "though it is far below all the others"
    return far, doubtful


def _kin(values: np.ndarray) -> list[float]:
    """The ends of these values' range that are written as marks are, but are not among the usual ones."""
    values = values[~is_among(values, MARKS.tolist())]
    kin = []
    for end in np.unique([values.min(initial=0), values.max(initial=0)]).tolist():
        # Single precision holds six digits.
        digits = f"{abs(end):.5e}".partition("e")[0].replace(".", "").rstrip("0")
        is_round = _ROUND.fullmatch(digits) and (end < 0 or end >= _LEAST_ROUND)
        if abs(end) >= _LEAST_KIN and (_KIN.fullmatch(digits) or is_round):
            kin.append(end)
    return kin


def _stands_alone(extreme: float, arrays: Sequence[np.ndarray], others: np.ndarray, marks: list[float]) -> bool:
    """Whether the least or the greatest value repeats, with no other within half of it, as −200 or −1 may."""
    rest = others[others != extreme]
    if 0 <= extreme < min(_LONG) or is_among(np.array([extreme]), marks)[0] or (rest / extreme > 0.5).any():
        return False
    count = sum(int(np.count_nonzero(array == extreme)) for array in arrays)
    is_alone = count >= _LEAST_REPEATS and _count_beyond(arrays, extreme / 2, marks) == count
    return is_alone and len(np.unique(rest)) >= _LEAST_VARIETY


def _is_lone_mark(lowest: float, arrays: Sequence[np.ndarray], others: np.ndarray, marks: list[float]) -> bool:
    """Whether the least value is whole and far below zero, as −200 is, in a field that hardly goes below zero."""
    if lowest > _LONE_MARK or not lowest.is_integer():
        return False
    rest = others[others != lowest]
    # Beside one other value, as a sink is in a field of zeros, neither is the odd one.
    if not len(rest) or rest.min() == rest.max():
        return False
    return not _count_beyond(arrays, _LONE_SHARE * lowest, [*marks, lowest])


def _count_beyond(arrays: Sequence[np.ndarray], bound: float, marks: list[float]) -> int:
    beyond = np.concatenate([array[array < bound] if bound < 0 else array[array > bound] for array in arrays])
    return int(np.count_nonzero(~is_among(beyond, marks)))
