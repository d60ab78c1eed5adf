"""Counts, figures and times, as people write them."""

import math

import numpy as np

DAY = 86_400


def counted(count: int, noun: str) -> str:
    """Such as "1 site" or "1,200 sites"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def figure(value: float, digits: int = 4) -> str:
    """So many digits, but a large number in full."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    """A share with two or three digits, so that a small error does not read as none."""
    if not math.isfinite(share):
        return "–"
    if share >= 0.01 or not share:
        return f"{share:.1%}"
    return f"{100 * share:.2g}%"


def are_dates(times: np.ndarray | float) -> bool:
    """Whether a table's times are dates, as seconds since 1970: no table counts in steps to three years' seconds."""
    return bool(1e8 < np.abs(times).max() < 1e10)


def as_dates(times: np.ndarray) -> np.ndarray | None:
    """A table's times as NumPy's dates, if they are dates."""
    if not are_dates(times) or (times % 1).any():
        return None
    return times.astype("datetime64[s]").astype("datetime64[s]" if (times % DAY).any() else "datetime64[D]")
