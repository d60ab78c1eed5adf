"""Find what the sensors read some steps ago, among readings at any pace, with holes, and from several runs."""

from dataclasses import dataclass

import torch
from torch import Tensor

# A new run, or a time that does not advance, counts as this many steps: farther than any lag reaches.
_BREAK = 1e4
# Times that passed through float32, or through a text file, are off by up to this share of a step.
_SLACK = 0.02
# Readings up to this many steps apart are interpolated. That allows for months of unequal length.
WIDEST = 1.5


@dataclass(frozen=True, eq=False)
class Readings:
    """What k sensors read, in the order in which it came.

    Attributes:
        values: (t, k), NaN where missing.
        times: (t,).
        runs: (t,).
    """

    values: Tensor
    times: Tensor
    runs: Tensor

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, steps: slice | Tensor) -> "Readings":
        return Readings(self.values[steps], self.times[steps], self.runs[steps])

    def after(self, past: "Readings | None") -> "Readings":
        """These readings, with earlier ones in front."""
        if past is None:
            return self
        return Readings(
            torch.cat([past.values, self.values]),
            torch.cat([past.times, self.times]),
            torch.cat([past.runs, self.runs]),
        )

    def clock(self, pace: float) -> Tensor:
        """(t,) the steps of that length since the first reading. It jumps where the past is of no use."""
        steps = self.times.diff() / pace
        follows = (steps > 0) & (self.runs.diff() == 0)
        steps = steps.clamp_max(_BREAK).masked_fill(~follows, _BREAK)
        return torch.cat([steps.new_zeros(1), steps.cumsum(0)])

    def last(self, steps: int, pace: float) -> "Readings":
        """The readings that a later one may need, if it looks back by up to so many steps."""
        clock = self.clock(pace)
        return self[clock >= clock[-1] - steps - WIDEST]


def usual_pace(times: Tensor, runs: Tensor) -> float:
    """The median time from one snapshot to the next of its run; 1 if none follows another."""
    steps = times.diff()
    steps = steps[(steps > 0) & (runs.diff() == 0)]
    return float(steps.median()) if len(steps) else 1.0


def usual_length(clock: Tensor) -> int:
    """How many snapshots there are in the unbroken stretch that a typical snapshot belongs to."""
    stretch = (clock.diff(prepend=clock[:1]) > _BREAK / 2).cumsum(0)
    return int(stretch.bincount()[stretch].median())


def look_back(values: Tensor, clock: Tensor, steps: slice | Tensor, lags: Tensor) -> Tensor:
    """(s, L, k) the (t, k) values at each of L lags before each of s steps; NaN where nothing was read then."""
    wanted = clock[steps, None] - lags
    later = torch.searchsorted(clock, wanted)
    # Round-off in the clock must not reach past the step itself.
    later = later.minimum(torch.arange(len(clock), device=clock.device)[steps, None])
    earlier = (later - 1).clamp_min(0)
    ahead = clock[later] - wanted
    behind = (wanted - clock[earlier]).abs()

    between = values[earlier].lerp(values[later], (behind / (ahead + behind))[..., None])
    found = between.masked_fill(((ahead + behind > WIDEST) | (later == 0))[..., None], torch.nan)
    found = torch.where((behind <= _SLACK)[..., None], values[earlier], found)
    found = torch.where((ahead <= _SLACK)[..., None], values[later], found)
    return torch.where((lags == 0)[:, None], values[steps, None], found)
