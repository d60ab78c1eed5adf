"""Means over periods of time, and the check for stations that need them."""

import re
from datetime import timedelta
from typing import Any

import numpy as np

from sensorplace.core.support.text import are_dates
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables.dates import DAY, HOUR, since_1970

_SECONDS = {
    r"ms|millisec\w*": 1e-3,
    r"|s|S|sec\w*": 1,
    r"min\w*|T": 60,
    r"h|H|hr|hour\w*": HOUR,
    r"d|D|days?|daily": DAY,
    r"w|W|week\w*": 7 * DAY,
}
_MONTHS = {r"M|MS|ME|mo|month\w*": 1, r"Q|QS|QE|quarter\w*": 3, r"y|Y|YS|YE|A|year\w*|annual": 12}
# 1970 began on a Thursday, and weeks begin on Monday.
_FIRST_MONDAY = 4 * DAY
# A clock may run early by this share of the time between readings, and by at most a minute.
_EARLY, _MOST_EARLY = 0.05, 60
# Fuller than this, a record has little to gain from periods; and they must fill it by this factor to be advised.
_FULL, _GAIN = 0.9, 1.15


def period_starts(times: np.ndarray, period: Any, interval: float = 0) -> np.ndarray:
    """The start of the period that each time is in. Periods count from midnight in UTC, and months are the calendar's.

    Args:
        interval: the usual time between one station's readings. One that is just short of a period counts in it.
    """
    seconds, months = _parsed(period)
    times = times + min(_EARLY * interval, _EARLY * (seconds or np.inf), _MOST_EARLY)
    if months:
        if not are_dates(times):
            raise SensorPlaceError(f"These times are no dates, so the period must be a number, not {period!r}.")
        counts = np.floor(times).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        return since_1970((counts // months * months).astype("datetime64[M]"))
    origin = _FIRST_MONDAY if seconds % (7 * DAY) == 0 else 0
    # 0.3 / 0.1 falls short of 3 by a hair.
    return origin + seconds * np.floor((times - origin) / seconds + 1e-9)


def period_means(times: np.ndarray, values: np.ndarray, period: Any) -> tuple[np.ndarray, np.ndarray]:
    """The starts of the periods, and the mean of the (t, n) values in each, gaps apart."""
    starts = period_starts(times, period, np.ptp(times) / len(times))
    distinct = np.unique(starts)
    means = np.empty((len(distinct), values.shape[1]), values.dtype)
    order = starts.argsort(kind="stable")
    for i, steps in enumerate(np.split(order, np.searchsorted(starts[order], distinct[1:]))):
        block = values[steps]
        counts = np.count_nonzero(~np.isnan(block), axis=0)
        means[i] = np.nansum(block, 0, np.float64) / np.where(counts, counts, np.nan)
    return distinct, means


def means_note(period: Any) -> str:
    return f"Each snapshot is the mean over a period of {period}, and goes by the period's start."


def misalignment(times: np.ndarray, present: np.ndarray) -> str | None:
    """A sentence, if the stations report at different times and periods would bring them together.

    Args:
        times: (t,) in order.
        present: (t, s) whether each station has a reading.
    """
    present = present[:, present.sum(0) > 1]
    if present.shape[1] < 2 or present.mean() > _FULL:
        return None
    steps = [np.diff(times[own]) for own in present.T]
    # A low quantile of a station's steps is its pace, whatever gaps it has.
    pace = np.quantile([np.quantile(own, 0.1, method="lower") for own in steps], 0.5, method="higher")
    periods = np.floor((times - times[0]) / pace + 0.25)
    together = np.logical_or.reduceat(present, np.flatnonzero(np.diff(periods, prepend=-1)))
    share = present[present.any(1)].mean()
    # One odd time shows nothing.
    if together[together.any(1)].mean() < _GAIN * share or len(together) + 1 >= len(times):
        return None
    usual = np.quantile([np.median(own) for own in steps], 0.5, method="higher")
    example = _in_words(usual) if are_dates(times) else f"{usual:.3g}"
    return (
        f"the stations do not report at the same times: on average only {share:.0%} of them are in a snapshot, which "
        f"hides how they vary together. Take means over periods with resample= or --resample, such as {example}."
    )


def _parsed(period: Any) -> tuple[float, int]:
    """The period as seconds or as months. The other is 0."""
    # One of pandas' offsets.
    period = getattr(period, "freqstr", period)
    if isinstance(period, str) and re.fullmatch(r"P[\dT].*|\d+:\d\d:\d\d|(?:\d+(?:d|h|min|s) ?){2,}", period):
        period = _duration(period)
    if isinstance(period, np.timedelta64):
        period = period / np.timedelta64(1, "s")
    elif isinstance(period, timedelta):
        period = period.total_seconds()
    found = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)? ?([A-Za-z]*)", str(period).strip())
    count = float(found[1] or 1) if found and any(found.groups()) else 0.0
    if found and count > 0:
        for unit, seconds in _SECONDS.items():
            if re.fullmatch(unit, found[2]):
                return count * seconds, 0
        for unit, months in _MONTHS.items():
            if re.fullmatch(unit, found[2]) and count.is_integer():
                return 0, int(count) * months
    raise SensorPlaceError(
        f"resample must be a period such as '15min', '1h', '1d', 'week' or 'month', or a number, not {period!r}."
    )


def _duration(text: str) -> timedelta | str:
    """A period such as PT1H, 01:00:00 or 1h30min, or else the text as it is. Months and years have no one length."""
    import pandas as pd

    try:
        return text if re.match(r"P[^T]*[YM]", text) else pd.Timedelta(text.replace("d", "D"))
    except ValueError:
        return text


def _in_words(seconds: float) -> str:
    for unit, size in ("month", 30 * DAY), ("d", DAY), ("h", HOUR), ("min", 60):
        if seconds > 0.9 * size:
            return f"{round(seconds / size)}{unit}"
    return f"{seconds:.2g}s"
