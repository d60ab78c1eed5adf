"""Snapshots that are too large for one process's memory: left on disk, or shared out between processes."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.streamed import Stored
from sensorplace.core.support.checks import CPU
from sensorplace.core.support.memory import require
from sensorplace.core.support.processes import own_shard
from sensorplace.core.support.shard import Shard
from sensorplace.errors import ReadError
from sensorplace.io.read import Options
from sensorplace.io.source import Source, set_up
from sensorplace.io.store.series import StoredSeries, open_series
from sensorplace.io.whole import is_converted

_STREAMED = "The snapshots were streamed from disk, in blocks of sites."


def stream(source: Any, **read_options: Any) -> Snapshots:
    """Like `read`, for a file that `convert` wrote, but the values stay on disk and are read in blocks of sites.

    A model fitted to them reads the file too, so keep it in place for as long as the model is in use.
    """
    return _read(source, Options(**read_options), streamed=True, sliced=False)


def read_slice(source: Any, *, streamed: bool = False, **read_options: Any) -> Snapshots:
    """Like `read`, but under torchrun each process gets only its own slice of the sites. Alone, it gets them all.

    Every process then makes the same calls, and gets the same design. Indices count over all the
    sites; masks and (n,) arrays cover the process's own. From a converted file only the slice is
    read, and `streamed` leaves even that on disk. Other sources are read one whole step at a time.
    """
    return _read(source, Options(**read_options), streamed, sliced=True)


def converted(source: Any, options: Options) -> StoredSeries | None:
    """The source as one converted file, if it is one, and if all its fields are wanted."""
    whole = options.find(source).whole
    if len(whole) != 1 or not is_converted(whole[0][0]):
        return None
    series = open_series(whole[0][0])
    wanted = options.wanted
    return series if wanted.component is None and ", ".join(wanted.names) in ("", series.name) else None


def _read(source: Any, options: Options, streamed: bool, sliced: bool) -> Snapshots:
    if series := converted(source, options):
        options.refuse_table_options("a converted file")
        count = series.shape[1]
        return _from_converted(series, options, own_shard(count) if sliced else Shard(0, count, count), streamed)
    if streamed:
        raise ReadError(f"Only a converted file can be streamed, with all of its fields. Convert {source} first.")
    opened = options.open(source)
    shard = own_shard(len(opened.sites))
    span = slice(shard.start, shard.stop)
    if isinstance(opened, Snapshots):
        values = opened.values[:, span].clone()
        times: Any = opened.times
        runs: Any = opened.runs
    else:
        rows = _Slice(opened.shape, opened.dtype, span)
        times, runs = opened.fill(rows)
        values = torch.as_tensor(rows.values[: len(times)], device=CPU)
    sites = _own(opened.sites.select(shard.numbers(CPU)), shard)
    return Snapshots(values, sites, times=times, runs=runs, name=opened.name, notes=opened.notes)


def _from_converted(series: StoredSeries, options: Options, shard: Shard, streamed: bool) -> Snapshots:
    sites = series.sites(slice(shard.start, shard.stop))
    sites.source = series.source(mesh=shard.start == 0)
    set_up(sites, options.up)
    steps = options.selection.choose_in_runs(series.times, series.runs, str(series.path))
    values = Stored(series.read, steps, range(shard.start, shard.stop), getattr(torch, series.dtype.name))
    runs = None if series.runs is None else series.runs[steps]
    held = values if streamed else values.load()
    notes = [*series.notes, _STREAMED] if streamed else series.notes
    return Snapshots(held, _own(sites, shard), times=series.times[steps], runs=runs, name=series.name, notes=notes)


def _own(sites: Sites, shard: Shard) -> Sites:
    """The sites as one process's slice. The first process writes the results, so only it keeps the mesh."""
    sites.shard = shard
    if shard.start:
        sites.source = replace(sites.source or Source(), mesh=None, ids=None)
    if sites.fields:
        vars(sites)["field_names"] = tuple(dict.fromkeys(shard.join_text(sites.field_names, CPU)))
    return sites


class _Slice:
    """Takes whole steps, and keeps one span of each."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype, span: slice) -> None:
        steps = shape[0]
        width = span.stop - span.start
        require(
            steps * width * dtype.itemsize, CPU, f"Reading {steps:,} steps at {width:,} sites", "Use more processes."
        )
        self.values = np.empty((steps, width), dtype)
        self.span = span

    def __getitem__(self, step: int) -> np.ndarray:
        return self.values[step]

    def __setitem__(self, step: int, row: np.ndarray) -> None:
        self.values[step] = row if len(row) == self.values.shape[1] else row[self.span]
