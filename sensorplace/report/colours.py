"""The palette, and colour scales that suit the values."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import LogNorm, Normalize, SymLogNorm

INK, MUTED, RULE = "#1c2430", "#66707e", "#e3e6eb"
SENSOR, LINE = "#e8402a", "#1f5f99"
# Where the mesh has no cell, and where it has one with no value.
SOLID, BLANK = "#aab0b9", "#eef0f3"
FIELD, UNCERTAINTY, ERROR, DENSITY = "viridis", "magma_r", "RdBu_r", "Blues"

# A logarithmic scale spans at most this ratio.
_RANGE = 1e3


@dataclass(frozen=True)
class Scale:
    """A range of values, and its colours. Pictures that share one can be compared.

    Attributes:
        linear: for a range about zero, the size beyond which it turns logarithmic.
    """

    low: float
    high: float
    colours: str
    log: bool = False
    linear: float | None = None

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
            middle = np.median(values)
            log = bool(low > -0.02 * high and high > 15 * middle and (values > high / _RANGE).mean() > 0.02)
            # On and off, or a few classes, have no orders of magnitude to show.
            log = log and len(np.unique(values)) > 10
        if log and high > 0:
            return cls(max(low, high / _RANGE), high, colours, log=True)
        return cls(low, high, colours)

    @classmethod
    def about_zero(cls, values: np.ndarray, log: bool) -> "Scale":
        """For errors, whose sign matters."""
        high = max(cls.of(np.append(np.abs(values), 0), log=False).high, 1e-300)
        return cls(-high, high, ERROR, linear=10 ** np.floor(np.log10(high / 20)) if log else None)

    @classmethod
    def from_zero(cls, values: np.ndarray) -> "Scale":
        """For a density, which is mostly zero."""
        return cls(0.0, cls.of(np.append(values[values > 0], 0), log=False).high, DENSITY)

    def norm(self) -> Normalize:
        if self.linear:
            return SymLogNorm(self.linear, vmin=self.low, vmax=self.high)
        return (LogNorm if self.log else Normalize)(self.low, self.high)

    def showable(self, values: np.ndarray) -> np.ndarray:
        """The values, with those too low for a logarithm moved to the bottom of the scale."""
        return np.maximum(values, self.low) if self.log else values

    def overflow(self, values: np.ndarray) -> str:
        """Which ends of the colour bar get an arrow, by Matplotlib's names."""
        slack = 1e-9 * (self.high - self.low)
        under, over = (values < self.low - slack).any(), (values > self.high + slack).any()
        return ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
