"""When each step of a run is, and which of them to keep."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from sensorplace.core.support.progress import progress
from sensorplace.errors import ReadError, SensorPlaceError
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.step import Request, Step, stated_time


@dataclass(frozen=True)
class Selection:
    """The steps from `start` to `stop` inclusive, then every `stride`-th of those, or only the last."""

    start: float = -math.inf
    stop: float = math.inf
    stride: int = 1
    last: bool = False

    @classmethod
    def of(cls, time_range: Any, stride: int, last: bool) -> "Selection":
        """From the options as the user gave them."""
        try:
            start, stop = (None, None) if time_range is None else time_range
            start = -math.inf if start is None else _instant(start)
            stop = math.inf if stop is None else _instant(stop, end=True)
        except (TypeError, ValueError) as error:
            message = f"time_range must be (start, stop), each a number, an ISO date or None, not {time_range!r}."
            raise SensorPlaceError(message) from error
        if not start <= stop:
            raise SensorPlaceError(f"time_range must not end before it starts, as {time_range!r} does.")
        return cls(start, stop, _as_stride(stride), last)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.start) or math.isfinite(self.stop)

    def choose(self, times: np.ndarray, where: str) -> np.ndarray:
        """The positions to keep, in order."""
        # A time that was summed or stored in single precision misses its round value by a hair.
        gaps = np.diff(np.unique(times))
        slack = np.minimum(1e-6 * np.abs(times), min(1e-3 * gaps.min(initial=math.inf), 0.5))
        inside = np.flatnonzero((times + slack >= self.start) & (times - slack <= self.stop))
        if not len(inside):
            raise ReadError(
                f"{where} has no step from time {self.start:.10g} to {self.stop:.10g}. "
                f"Its times run from {times.min():.10g} to {times.max():.10g}."
            )
        return inside[-1:] if self.last else inside[:: self.stride]

    def choose_in_runs(self, times: np.ndarray, runs: np.ndarray | None, where: str) -> np.ndarray:
        """The positions to keep of snapshots that may be pooled, chosen within each run."""
        members = [np.arange(len(times))] if runs is None else [np.flatnonzero(runs == run) for run in np.unique(runs)]
        return np.sort(np.concatenate([steps[self.choose(times[steps], where)] for steps in members]))


def time_of(step: Step) -> float | None:
    """A step's time, which costs a read of its mesh unless an index states it."""
    if step.time is not None:
        return step.time
    with blaming(step.where):
        stated = stated_time(load(step, Request(frozenset())))
    return step.folder_time if stated is None else stated


def choose_steps(steps: Sequence[Step], selection: Selection) -> np.ndarray:
    """The positions of a run's steps to keep. Files are opened for their times only if a range was asked for."""
    times = [step.time for step in steps]
    if selection.bounded and None in times and (time_of(steps[0]) is not None or time_of(steps[-1]) is not None):
        times = [time_of(step) for step in progress(steps, "Finding times")]
    known = None not in times or selection.bounded
    numbered = [time if known and time is not None else number for number, time in enumerate(times)]
    return selection.choose(np.array(numbered, float), f"The series that starts with {steps[0].where}")


def _as_stride(stride: Any) -> int:
    try:
        if not isinstance(stride, bool) and operator.index(stride) >= 1:
            return operator.index(stride)
    except TypeError:
        pass
    raise SensorPlaceError(f"stride must be a whole number of at least 1, not {stride!r}.")


def _instant(time: Any, end: bool = False) -> float:
    """A number as it is, and a date in seconds since 1970 UTC, as tables have them. A day can `end` a range whole."""
    text = str(time).strip()
    if not re.match(r"\d{4}-\d\d-", text):
        return float(time)
    moment = datetime.fromisoformat(text)
    if end and len(text) == len("2024-01-31"):
        moment += timedelta(days=1, seconds=-1)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
