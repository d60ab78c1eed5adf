"""The palette, and colour scales that suit the values."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

INK, MUTED, RULE = "#1c2430", "#66707e", "#e3e6eb"
SENSOR, LINE = "#e8402a", "#1f5f99"
# Where the mesh has no cell, and where it has one with no value.
SOLID, BLANK = "#aab0b9", "#eef0f3"
FIELD, UNCERTAINTY, ERROR, DENSITY = "viridis", "magma_r", "RdBu_r", "Blues"

# A logarithmic scale spans at most this ratio.
_RANGE = 1e3


@dataclass(frozen=True)
class Scale:
    """A range of values, and its colours. Pictures that share one can be compared."""

    low: float
    high: float
    colours: str
    log: bool = False

    @classmethod
    def of(cls, values: np.ndarray, colours: str = FIELD, log: bool | None = None) -> "Scale":
        """From the values on show. By default it is logarithmic if a few of them dwarf the rest, as a tracer's do."""
        values = values[np.isfinite(values)]
        if not len(values):
            return cls(0.0, 1.0, colours)
        # A few extreme sites, as at a source or a corner, would otherwise take most of the colours.
        clipped = 0.001 if len(values) > 1000 else 0.0
        low, high = np.quantile(values, [clipped, 1 - clipped]).tolist()
        if high - low <= 1e-9 * abs(high):
            low, high = float(values.min()), float(values.max())
        if high - low <= 1e-9 * abs(high):
            return cls(low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10, colours)
        if log is None:
            tailed = high > 15 * np.median(values) and (values > high / 2).mean() < 0.1
            # On and off, or a few classes, have no orders of magnitude to show.
            graded = (values > high / _RANGE).mean() > 0.02 and len(np.unique(values)) > 10
            log = bool(low > -0.02 * high and tailed and graded)
        if log and high > 0:
            return cls(max(low, high / (_RANGE if colours != UNCERTAINTY else _RANGE / 10)), high, colours, log=True)
        # So would a dead station or two. High values are what people look for, and stay.
        least = float(np.quantile(values, 0.02))
        return cls(max(low, least - (high - least) / 4) if least < high else low, high, colours)

    @classmethod
    def about_zero(cls, values: np.ndarray) -> "Scale":
        """For errors, whose sign matters. It is linear, as the score is."""
        sizes = np.append(np.abs(values[np.isfinite(values)]), 0)
        high = float(np.quantile(sizes, 0.99 if len(sizes) > 1000 else 1) or sizes.max() or 1)
        return cls(-high, high, ERROR)

    @classmethod
    def from_zero(cls, values: np.ndarray) -> "Scale":
        """For a density, which is mostly zero."""
        return cls(0.0, cls.of(np.append(values[values > 0], 0), log=False).high, DENSITY)

    def norm(self) -> Normalize:
        return (LogNorm if self.log else Normalize)(self.low, self.high)

    def showable(self, values: np.ndarray) -> np.ndarray:
        """The values, with those too low for a logarithm moved to the bottom of the scale."""
        return np.maximum(values, self.low) if self.log else values

    def overflow(self, values: np.ndarray) -> str:
        """Which ends of the colour bar get an arrow, by Matplotlib's names."""
        slack = 1e-9 * (self.high - self.low)
        under, over = (values < self.low - slack).any(), (values > self.high + slack).any()
        return ("neither", "min", "max", "both")[int(under) + 2 * int(over)]


SHARES = Scale(0.0, 1.0, DENSITY)


def log_ticks(ax: Axes, ratio: float) -> None:
    """Label a logarithmic y axis that spans this ratio in plain numbers, which are quicker to set than powers."""
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if ratio > 150 else (1, 2, 5) if ratio > 5 else range(1, 10)))
    ax.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
