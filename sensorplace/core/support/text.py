"""Counts, figures, times and tables, as people write them."""

from collections.abc import Iterable, Sequence

import numpy as np

DAY = 86_400


def counted(count: int, noun: str) -> str:
    """Such as "1 site" or "1,200 sites"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def figure(value: float) -> str:
    """Four digits, or all of those before the point."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def are_dates(times: np.ndarray | float) -> bool:
    """Whether a table's times are dates, as seconds since 1970: no table counts in steps to three years' seconds."""
    return bool(1e8 < np.abs(times).max() < 1e10)


def as_dates(times: np.ndarray) -> np.ndarray | None:
    """A table's times as NumPy's dates, if they are dates."""
    if not are_dates(times) or (times % 1).any():
        return None
    return times.astype("datetime64[s]").astype("datetime64[s]" if (times % DAY).any() else "datetime64[D]")


def aligned(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The rows under their headings, each column set to the right."""
    lines = [headings, *([f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
