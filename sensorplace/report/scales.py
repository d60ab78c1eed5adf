"""Colour scales that suit the values: the one rule for the page, the plots and view.py. It imports no Matplotlib."""

import math
from dataclasses import dataclass

import numpy as np

from sensorplace.report.colours import DENSITY, ERROR, FIELD, UNCERTAINTY
from sensorplace.report.terms import number

# The ratio that a logarithmic scale spans at most. A deviation has a floor of noise, so it needs less.
_WIDEST_RATIO = 1000
_WIDEST_RATIO_OF_DEVIATIONS = 100
# A source or a corner would take most of the colours. One value in so many may lie beyond each end, up to a few.
_VALUES_FOR_AN_EXTREME = 1000
_MOST_EXTREMES = 10
# A solver's fractions and concentrations overshoot their range by about this share of it.
_OVERSHOOT = 0.02
_MOST_TICKS = 6


@dataclass(frozen=True)
class Scale:
    """A range of values, and its colours. Pictures that share one can be compared."""

    low: float
    high: float
    colours: str
    log: bool = False

    @classmethod
    def of(cls, values: np.ndarray, colours: str = FIELD, log: bool | None = None) -> "Scale":
        """By default it is logarithmic if the values fade through orders of magnitude, as a tracer's do."""
        ordered = np.sort(values[np.isfinite(values)], axis=None).astype(np.float64)
        if not len(ordered):
            return cls(0.0, 1.0, colours)
        extremes = min(len(ordered) // _VALUES_FOR_AN_EXTREME, _MOST_EXTREMES)
        usual = ordered[extremes : len(ordered) - extremes]
        if not varies(usual):
            usual = ordered
        low = float(usual[0])
        high = float(usual[-1])
        if not varies(usual):
            margin = (abs(high) or 1) / 10
            return cls(low - margin, high + margin, colours)

        if log is None:
            log = _fades(usual) and not _is_fraction(ordered)
        if log and high > 0:
            widest = _WIDEST_RATIO_OF_DEVIATIONS if colours == UNCERTAINTY else _WIDEST_RATIO
            return cls(max(low, high / widest), high, colours, log=True)
        return cls(*_without_tails(usual), colours)

    @classmethod
    def about_zero(cls, values: np.ndarray) -> "Scale":
        """For errors, whose sign matters. It is linear, as the score is."""
        sizes = np.append(np.abs(values[np.isfinite(values)]), 0)
        high = sizes.max()
        if len(sizes) > _VALUES_FOR_AN_EXTREME:
            high = np.quantile(sizes, 0.995) or high
        return cls(-float(high or 1), float(high or 1), ERROR)

    @classmethod
    def from_zero(cls, values: np.ndarray) -> "Scale":
        """For a density, which is mostly zero."""
        positive = np.append(values[values > 0], 0)
        return cls(0.0, cls.of(positive, log=False).high, DENSITY)

    def showable(self, values: np.ndarray) -> np.ndarray:
        """The values, with those too low for a logarithm moved to the bottom of the scale."""
        return np.maximum(values, self.low) if self.log else values

    def positions(self, values: np.ndarray) -> np.ndarray:
        """How far along the scale each value is, from 0 to 1. NaN stays."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def overflow(self, values: np.ndarray) -> str:
        """Which ends of the colour bar get an arrow, by Matplotlib's names."""
        # Less than one shade beyond an end is not worth an arrow.
        under = (values < self.low - (self.low if self.log else self.high - self.low) / 256).any()
        over = (values > self.high + (self.high - self.low) / 256).any()
        if under:
            return "both" if over else "min"
        return "max" if over else "neither"

    def ticks(self) -> dict[float, str]:
        """A few round values within the scale, with labels that tell them apart and need no common factor."""
        if self.log and self.high >= 10 * self.low:
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            factors = (1,) if self.high > 150 * self.low else (1, 3)
            values = [float(f"{factor}e{power}") for power in powers for factor in factors]
            values = [value for value in values if self.low <= value <= self.high]
        else:
            values = round_values(self.low, self.high)
        tiny = any(0 < abs(value) < 1e-4 for value in values)
        return {value: number(value, 12, in_powers=tiny) for value in values}


SHARES = Scale(0.0, 1.0, DENSITY)


def varies(values: np.ndarray) -> bool:
    """Whether the values differ by more than round-off."""
    return bool(np.ptp(values) > 1e-9 * np.abs(values).max())


def _fades(ordered: np.ndarray) -> bool:
    """Whether a few of the sorted values dwarf the rest, and many lie one to three powers of ten below them."""
    high = ordered[-1]
    if ordered[0] < -_OVERSHOOT * high or high <= 15 * np.median(ordered):
        return False
    strong = ordered > high / 10
    faint = ordered[~strong & (ordered > high / _WIDEST_RATIO)]
    # A Gaussian plume has two faint sites for each strong one. A front has few, and classes have few levels.
    return len(faint) > 1.5 * strong.sum() and len(np.unique(faint)) > 10


def _is_fraction(ordered: np.ndarray) -> bool:
    """Whether the sorted values fill the range from 0 to 1, as a phase's share does."""
    return bool(abs(ordered[0]) <= _OVERSHOOT and abs(ordered[-1] - 1) <= _OVERSHOOT)


def _without_tails(ordered: np.ndarray) -> tuple[float, float]:
    """The ends of a linear scale, which a dead station or a heater's few cells must not stretch."""
    low = float(ordered[0])
    high = float(ordered[-1])
    if _is_fraction(ordered):
        return 0.0, 1.0
    # High values are what people look for, so fewer of them count as a tail.
    least, most = np.quantile(ordered, [0.02, 0.995]).tolist()
    bulk = most - least
    if bulk < (high - low) / 10:
        # The tail is all that there is to see.
        return low, high
    return max(low, least - bulk / 2), min(high, most + bulk / 2)


def round_values(low: float, high: float) -> list[float]:
    """The multiples, within a range, of the least step of 1, 2 or 5 times a power of ten that gives few."""
    least = (high - low) / _MOST_TICKS
    power = math.floor(math.log10(least))
    factor = next((factor for factor in (1, 2, 5) if factor * 10.0**power > least), 10)
    step = factor * 10.0**power
    multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [float(f"{multiple * factor}e{power}") for multiple in multiples]
