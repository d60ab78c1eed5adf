"""A quantity that is only recorded beside the snapshots, such as a drag: reading it, and a goal for it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_tensor, to_numpy
from sensorplace.criteria.alarms import runs_of
from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.tables.options import DETECT, TableOptions

File: TypeAlias = str | os.PathLike[str]
# Times, in increasing order, and the values at them.
Record: TypeAlias = tuple[np.ndarray, np.ndarray]

# Solvers write times to six digits, so two that agree to this share of a snapshot's step are the same.
_SAME_TIME = 1e-2
# A record is interpolated over a stretch of up to so many of its usual steps. A longer one is a gap.
_LONGEST_STEP = 5
# The goal is fitted on so many sites: more than a series has snapshots, and few enough to be summed exactly.
_SITES = 1024
# The ridges tried, as shares of the snapshots' mean square. The least is nearly an exact fit, the most a correlation.
_RIDGES = [10.0**power for power in range(-4, 3)]
_FOLDS = 4


def read_recorded(
    files: File | Sequence[File], column: str | None, snapshots: Snapshots, *, options: TableOptions = DETECT
) -> Tensor:
    """(t,) a recorded quantity at the snapshots' times, interpolated between its own. NaN where it has none.

    Args:
        files: a table with a column of times; or what an OpenFOAM function such as forceCoeffs wrote, as a .dat file or
            its folder in postProcessing, whose restarts are joined. For pooled runs, one for each.
        column: the quantity's heading. It may be left out where there is only one.
    """
    paths = [Path(file).expanduser() for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    labels, runs = runs_of(snapshots).unique(return_inverse=True)
    if len(paths) != len(labels):
        raise SensorPlaceError(f"A recorded quantity needs one file for each run: {len(labels)}, not {len(paths)}.")
    values = torch.empty_like(snapshots.times)
    for run, path in enumerate(paths):
        times = to_numpy(snapshots.times[runs == run])
        values[runs == run] = values.new_tensor(_at_times(_read(path, column, options), times, path))
    return values


def recorded_goal(train: Snapshots, values: ArrayLike, name: str = "The recorded quantity") -> Tensor:
    """(n,) the goal that best gives a recorded quantity from the field, so that sensors can be chosen for it.

    It is a ridge regression on sites drawn by how much of the quantity each one explains. The ridge is chosen on blocks
    of time. Costs one pass over the snapshots.

    Args:
        values: (t,) the quantity at each snapshot, NaN where missing.
    """
    sites = train.sites
    values = as_tensor(values, name, sites.points.device).double()
    if values.shape != (len(train),):
        raise SensorPlaceError(f"{name} has the shape {tuple(values.shape)}, but there are {len(train)} snapshots.")
    known = values.isfinite()
    if known.sum() < 2 * _FOLDS:
        raise SensorPlaceError(f"{name} is known at only {int(known.sum())} of the snapshots that are learned from.")
    target = values[known] - values[known].mean()
    if target.abs().max() <= 1e-12 * values[known].abs().max():
        raise SensorPlaceError(f"{name} never varies, so no sensor can tell of it. Leave it out.")

    explained = []
    for _, block in train.blocks():
        standard, _ = _standardised(block[known].double())
        explained.append((target @ standard).square())
    support, _ = draw(sites, torch.cat(explained), _SITES, 0)
    if not len(support):
        raise SensorPlaceError(f"The field never varies, so it tells nothing of {name}.")
    inputs, deviations = _standardised(train.values_at(support)[known])
    folds = [fold[known] for fold in train.folds(_FOLDS)]
    ridge = min(_RIDGES, key=lambda ridge: _held_out_error(inputs, target, ridge, folds))
    weights = _ridge_weights(inputs, target, ridge) / deviations
    goal = torch.zeros_like(sites.weights)
    goal[sites.local_rows(support)] = weights[torch.isin(support, sites.numbers)]
    return goal


def _standardised(values: Tensor) -> tuple[Tensor, Tensor]:
    """(t, b) anomalies in units of each site's deviation, 0 in gaps and where it never varies; and the deviations."""
    means = values.nanmean(0)
    anomalies = (values - means).nan_to_num_()
    deviations = anomalies.square().mean(0).sqrt()
    # Less than this is the round-off of a constant in float32.
    varies = deviations > 1e-6 * means.abs().nan_to_num()
    return torch.where(varies, anomalies / deviations, 0.0), deviations


def _ridge_weights(inputs: Tensor, target: Tensor, ridge: float) -> Tensor:
    """(s,) solved among the snapshots or among the sites, whichever are fewer."""
    steps, count = inputs.shape
    gram = inputs @ inputs.T if steps < count else inputs.T @ inputs
    gram.diagonal().add_(ridge * count)
    if steps < count:
        return inputs.T @ torch.linalg.solve(gram, target)
    return torch.linalg.solve(gram, inputs.T @ target)


def _held_out_error(inputs: Tensor, target: Tensor, ridge: float, folds: list[Tensor]) -> float:
    error = 0.0
    for fold in folds:
        weights = _ridge_weights(inputs[~fold], target[~fold], ridge)
        error += float((inputs[fold] @ weights - target[fold]).square().sum())
    return error


def _at_times(record: Record, times: np.ndarray, path: Path) -> np.ndarray:
    own, values = record
    steps = np.diff(np.unique(times))
    slack = _SAME_TIME * steps.min() if len(steps) else 0.0
    after = np.searchsorted(own, times).clip(0, len(own) - 1)
    before = (after - 1).clip(0)
    is_met = np.minimum(np.abs(own[after] - times), np.abs(own[before] - times)) <= slack
    usual = np.median(np.diff(own)) if len(own) > 1 else 0.0
    # A solver's step varies widely, and a stretch that is shorter than the snapshots' own is no gap.
    longest = max(_LONGEST_STEP * usual, np.median(steps) if len(steps) else 0.0)
    is_between = (own[0] <= times) & (times <= own[-1]) & (own[after] - own[before] <= longest)
    missing = ~(is_met | is_between)
    spans = f"It runs from {own[0]:.10g} to {own[-1]:.10g}, and they from {times.min():.10g} to {times.max():.10g}."
    if missing.all():
        raise ReadError(f"{path} has no value at any snapshot's time. {spans}")
    if missing.any():
        warn(f"{path} has no value at {missing.sum():,} of the {len(times):,} snapshots, which are left out. {spans}")
    return np.where(missing, np.nan, np.interp(times, own, values))


def _read(path: Path, column: str | None, options: TableOptions) -> Record:
    if path.is_dir():
        times, values = _restarts(path, column)
    elif not path.is_file():
        raise ReadError(f"There is no file {path}.")
    elif _is_openfoam(path):
        times, values = _openfoam(path, column)
    else:
        times, values = _table(path, column, options)
    if np.isinf(values).any():
        raise ReadError(f"{path} is infinite at the time {times[np.isinf(values)][0]:g}: the run diverged.")
    known = ~np.isnan(values)
    if not known.any():
        raise ReadError(f"{path} holds no value of {column or 'its quantity'}.")
    # Where a time comes twice, as after a restart, the later row counts.
    times, last = np.unique(times[known][::-1], return_index=True)
    return times, values[known][::-1][last]


def _table(path: Path, column: str | None, options: TableOptions) -> Record:
    from sensorplace.io.tables.table import tables_of
    from sensorplace.io.tables.time_columns import time_columns
    from sensorplace.io.tables.times import read_times

    table = next(tables_of(path, options, []))
    clocks = time_columns(table)
    if not clocks:
        raise table.lacks("column of times")
    others = [number for number in range(len(table.header)) if number not in clocks]
    chosen = others[_position(column, [table.header[number] for number in others], path)]
    times = read_times(table, clocks)
    if len(np.unique(times)) < len(times):
        raise ReadError(f"{path} has several rows for one time. A recorded quantity has one.")
    return times, table.numbers(chosen)


def _is_openfoam(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb"^#\s*Time\s+[^\s,;]", file.read(2**16), re.MULTILINE))


def _openfoam_headings(path: Path) -> list[str]:
    """The last comment that starts with Time, without the brackets around vectors."""
    with path.open(errors="replace") as file:
        found = re.findall(r"^#\s*(Time\s.*)", file.read(2**16), re.MULTILINE)
    # In a name such as Cd(f) they stay.
    return [word if re.fullmatch(r"\w+\(\w+\)", word) else word.strip("()") for word in found[-1].split()]


def _openfoam(path: Path, column: str | None) -> Record:
    headings = _openfoam_headings(path)
    chosen = 1 + _position(column, headings[1:], path)
    *lines, unfinished = path.read_text(errors="replace").split("\n")
    if unfinished.strip():
        warn(f"{path} ends in the middle of a line, which is left out.")
    rows = []
    for number, line in enumerate(lines, 1):
        words = line.replace("(", " ").replace(")", " ").split()
        if not words or words[0].startswith("#"):
            continue
        if len(words) != len(headings):
            raise ReadError(f"{path}, line {number} has {len(words)} values under {len(headings)} headings.")
        try:
            rows.append((float(words[0]), float(words[chosen])))
        except ValueError as error:
            raise ReadError(f"{path}, line {number} is not numbers: {error}") from error
    times, values = np.array(rows).reshape(-1, 2).T
    return times, values


def _restarts(folder: Path, column: str | None) -> Record:
    """A function's files, one in a folder for each start. Each start replaces all that came from its time on."""
    files = [path for path in [*folder.glob("*.dat"), *folder.glob("*/*.dat")] if _is_openfoam(path)]
    if column is not None:
        files = [path for path in files if column.lower() in map(str.lower, _openfoam_headings(path))] or files[:1]
    if not files:
        raise ReadError(f"{folder} holds no .dat file of an OpenFOAM function, such as 0/coefficient.dat.")
    # A start from the same time again adds that time to the file's name.
    if len(kinds := sorted({path.stem.split("_")[0] for path in files})) > 1:
        raise ReadError(f"{folder} holds several records: {', '.join(kinds)}. Give one of the files.")
    records = [_openfoam(path, column) for path in sorted(files, key=lambda path: (len(path.name), path.name))]
    times = np.zeros(0)
    values = np.zeros(0)
    for later, their_values in sorted((each for each in records if len(each[0])), key=lambda each: each[0][0]):
        kept = times < later[0]
        times = np.concatenate([times[kept], later])
        values = np.concatenate([values[kept], their_values])
    return times, values


def _position(column: str | None, headings: list[str], path: Path) -> int:
    if column is None:
        if len(headings) == 1:
            return 0
        raise ReadError(f"Say which column of {path} is the quantity: {', '.join(headings)}.")
    if column in headings:
        return headings.index(column)
    alike = [number for number, heading in enumerate(headings) if heading.lower() == column.lower()]
    if len(alike) != 1:
        raise ReadError(f"{path} has no column {column!r}. It has: {', '.join(headings)}.")
    return alike[0]
