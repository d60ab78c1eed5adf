"""The sources that are read in one go, and not step by step: tables and converted files."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.copies import Fingerprints, warn_of_copies
from sensorplace.io.meshes.find import Found
from sensorplace.io.source import Source, files_behind
from sensorplace.io.store.series import is_stored, open_series
from sensorplace.io.tables.options import name_of

if TYPE_CHECKING:
    from sensorplace.io.options import Options

_FEWER = "Keep fewer steps, with a time range or a stride, or convert the series so that it can be streamed."


def read_whole(found: Found, options: "Options") -> tuple[Snapshots, dict[str, list[str]]]:
    """Each run that was found, one after another; and the headings that a table's roles were given."""
    runs = []
    roles: dict[str, list[str]] = {}
    for sources in found.whole:
        if is_converted(sources[0]):
            runs.append(_converted(sources[0], options))
        else:
            snapshots, roles = _tables(sources, options)
            runs.append(snapshots)
    return _pooled(runs, found), roles


def is_converted(source: Any) -> bool:
    """Whether one of `Found.whole` is a file that `convert` wrote."""
    return isinstance(source, Path) and is_stored(source)


def stored_sites(path: Path) -> Sites:
    """The sites of a converted file, with the mesh behind them."""
    series = open_series(path)
    sites = series.sites()
    sites.source = series.source()
    return sites


def require_room(shape: tuple[int, int], dtype: np.dtype) -> None:
    """Refuse to read (steps, sites) values that would not fit in memory."""
    steps, sites = shape
    require(steps * sites * dtype.itemsize, CPU, f"Reading {steps:,} steps at {sites:,} sites", _FEWER)


def _tables(sources: list[Any], options: "Options") -> tuple[Snapshots, dict[str, list[str]]]:
    from sensorplace.io.tables.records import read_tables

    selection = options.selection
    snapshots, roles = read_tables(
        sources,
        field=options.field,
        component=options.component,
        sites=options.sites,
        data=options.wanted.data,
        options=options.table,
        span=(selection.start, selection.stop),
    )
    kept = np.zeros(len(snapshots), bool)
    runs = None if snapshots.runs is None else to_numpy(snapshots.runs)
    kept[selection.choose_in_runs(to_numpy(snapshots.times), runs, str(name_of(sources[0])))] = True
    return snapshots.select_steps(snapshots.times.new_tensor(kept).bool()), roles


def _converted(path: Path, options: "Options") -> Snapshots:
    options.refuse_table_options("a converted file")
    series = open_series(path)
    sites = stored_sites(path)
    wanted = options.wanted
    steps = options.selection.choose_in_runs(series.times, series.runs, str(path))
    held = sites.field_names or (series.name,)
    labels = fields.choose_labels(held, wanted.names, wanted.component, str(path))
    if lacking := [name for name in wanted.data if name not in sites.data]:
        raise ReadError(f"{path} has no array {lacking[0]!r}. Convert the source again, with it among the data.")
    if wanted.association not in (None, sites.source.association):
        raise ReadError(f"{path} holds {sites.source.association} data only. Leave the association out.")
    rows: Any = slice(None)
    name = series.name
    if len(labels) < len(held):
        rows = np.concatenate([np.flatnonzero(np.array(sites.fields) == label) for label in labels])
        sites = sites.select(rows)
        name = ", ".join(labels)
        if len(labels) == 1:
            sites.fields = None
    require_room((len(steps), len(sites)), series.dtype)
    return Snapshots(
        series.read(steps, rows),
        sites,
        times=series.times[steps],
        runs=None if series.runs is None else series.runs[steps],
        name=name,
        notes=series.notes,
    )


def _pooled(parts: list[Snapshots], found: Found) -> Snapshots:
    """Runs on the same sites, one after another."""
    first = parts[0]
    notes = tuple(dict.fromkeys([*found.notes, *(note for part in parts for note in part.notes)]))
    if len(parts) == 1:
        first.notes = notes
        return first
    runs = []
    count = 0
    for part, sources in zip(parts, found.whole, strict=True):
        if not np.array_equal(part.sites.points, first.sites.points) or part.sites.fields != first.sites.fields:
            which = f"{name_of(sources[0])} has other sites than {name_of(found.whole[0][0])}"
            raise ReadError(f"{which}, so the two cannot be pooled.")
        own = np.zeros(len(part), int) if part.runs is None else to_numpy(part.runs)
        runs.append(count + own)
        count += own.max() + 1
    if is_converted(found.whole[0][0]) and len(names := dict.fromkeys(part.name for part in parts)) > 1:
        notes += (warn(f"The files hold fields of different names, which are pooled as one: {', '.join(names)}."),)
    first.sites.source = replace(first.sites.source or Source(), files=tuple(files_behind(*parts)))
    copies, warnings = _copies(parts, runs, found)
    kept = [np.flatnonzero(~np.isin(own, copies)) if copies else slice(None) for own in runs]
    return Snapshots(
        np.concatenate([to_numpy(part.values)[steps] for part, steps in zip(parts, kept, strict=True)]),
        first.sites,
        times=np.concatenate([to_numpy(part.times)[steps] for part, steps in zip(parts, kept, strict=True)]),
        runs=np.concatenate([own[steps] for own, steps in zip(runs, kept, strict=True)]),
        name=first.name,
        notes=(*notes, *warnings),
    )


def _copies(parts: list[Snapshots], runs: list[np.ndarray], found: Found) -> tuple[list[int], list[str]]:
    """The runs to drop, since another holds all their steps; and the warnings. `runs` has each step's, by part."""
    prints = Fingerprints(len(parts[0].sites))
    starts: dict[int, str] = {}
    times: dict[int, set[float]] = {}
    for part, own, sources in zip(parts, runs, found.whole, strict=True):
        starts |= dict.fromkeys(own.tolist(), str(name_of(sources[0])))
        for run, time, values in zip(own.tolist(), part.times.tolist(), to_numpy(part.values), strict=True):
            prints.add(run, values)
            times.setdefault(run, set()).add(time)
    copies, partly = prints.copies()
    # A few stations with rounded readings repeat a snapshot by chance, in any two periods.
    partly = [(run, other, count) for run, other, count in partly if not times[run].isdisjoint(times[other])]
    return list(copies), warn_of_copies(copies, partly, starts)
