"""From lists of (time, station, value) to an array of snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.core.support.text import counted
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.column import codes_of
from sensorplace.io.tables.marks import check_marks
from sensorplace.io.tables.options import DETECT, TableOptions
from sensorplace.io.tables.periods import means_note, misalignment, period_starts

# The bytes that each entry of the array takes while it is filled.
_ENTRY = 26


@dataclass(frozen=True)
class Records:
    """m readings of f fields: (m,) times, (m,) stations or −1, and (m, f) values with NaN for a gap.

    `field` is the number of the first of those fields.
    """

    times: np.ndarray
    stations: np.ndarray
    values: np.ndarray
    field: int = 0

    @staticmethod
    def of_grid(times: np.ndarray, stations: np.ndarray, values: np.ndarray, field: int = 0) -> "Records":
        """From (t, s) values of one field."""
        return Records(times.repeat(len(stations)), np.tile(stations, len(times)), values.reshape(-1, 1), field)


def gather(
    parts: Sequence[Records],
    count: int,
    where: object,
    notes: list[str],
    *,
    options: TableOptions = DETECT,
    timed: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The (t, count, f) values and their (t,) times, in order. Costs O(m + t count f).

    Marks for no data become gaps, and the odd repeated reading gives its mean.

    Args:
        timed: whether the tables stated their times, and did not merely count their steps.
    """
    width = max(part.field + part.values.shape[1] for part in parts)
    for field in range(width):
        own = [part.values[:, field - part.field] for part in parts if 0 <= field - part.field < part.values.shape[1]]
        check_marks(own, options, where, notes)
    times, steps = _steps(parts, count, options)
    shape = (len(times), count, width)
    instead = "If the stations do not report together, take means over periods with resample= or --resample."
    require(_ENTRY * float(np.prod(shape)), CPU, f"{len(times):,} times at {count:,} sites in {where}", instead)
    entries, readings = zip(
        *(_entries(part, step, shape) for part, step in zip(parts, steps, strict=True)), strict=True
    )
    values, differing = _means(np.concatenate(entries), np.concatenate(readings), int(np.prod(shape)))
    values = values.reshape(shape)
    present = ~np.isnan(values)
    if options.resample is not None:
        notes.append(means_note(options.resample))
    elif differing and "replicate" not in options.headings:
        if timed and differing > 1 and 2 * differing >= np.count_nonzero(present):
            raise ReadError(
                f"In {where}, most stations have several different readings at one time ({differing:,} cases), and no "
                "column tells them apart. Is a time of day missing, or do the files hold different fields or runs? "
                "For their means, give resample= or --resample with the period."
            )
        cases = counted(differing, "case")
        notes.append(warn(f"In {where}, a site and time repeat with different values ({cases}). Each takes the mean."))
    if timed and (sentence := misalignment(times, present.any(2))):
        notes.append(warn(f"In {where}, {sentence}"))
    return values, times


def _steps(parts: Sequence[Records], count: int, options: TableOptions) -> tuple[np.ndarray, list[np.ndarray]]:
    """The times of the snapshots, and for each part the snapshot that each of its readings belongs to."""
    # Adding zero makes one time of 0.0 and −0.0.
    encoded = [codes_of(part.times + 0.0) for part in parts]
    stated = np.concatenate([distinct for _, distinct in encoded])
    if options.resample is not None:
        interval = np.ptp(stated) * count / sum(len(part.times) for part in parts)
        stated = period_starts(stated, options.resample, interval)
    times, places = np.unique(stated, return_inverse=True)
    starts = np.cumsum([len(distinct) for _, distinct in encoded])
    return times, [own[codes] for own, (codes, _) in zip(np.split(places, starts[:-1]), encoded, strict=True)]


def _entries(part: Records, steps: np.ndarray, shape: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The flat place in the array of each of the part's readings, and its value."""
    first = (steps * shape[1] + part.stations) * shape[2] + part.field
    entries = first[:, None] + np.arange(part.values.shape[1])
    kept = ~np.isnan(part.values) & (part.stations >= 0)[:, None]
    return entries[kept], part.values[kept]


def _means(entries: np.ndarray, readings: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    """(size,) the mean of the readings of each entry, and how many entries had readings that differ."""
    values = np.full(size, np.nan)
    values[entries] = readings
    # Starting from a reading, and not from zero, keeps one that is repeated exactly as it was.
    excess = readings - values[entries]
    if not excess.any():
        return values, 0
    values += np.bincount(entries, excess, size) / np.maximum(np.bincount(entries, minlength=size), 1)
    return values, len(np.unique(entries[excess != 0]))
