"""Snapshots from whatever a solver or a logger left on disk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require
from sensorplace.errors import ReadError, SensorPlaceError
from sensorplace.io import tables
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, choose_blocks
from sensorplace.io.meshes.find import Found, find
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.selection import Selection
from sensorplace.io.meshes.series import Series, Wanted
from sensorplace.io.meshes.sites import make_sites
from sensorplace.io.source import Source, files_behind
from sensorplace.io.store.series import is_stored, open_series

_FEWER = "Keep fewer steps, with a time range or a stride, or convert the series so that it can be streamed."


def read(
    source: Any,
    *,
    field: str | Sequence[str] | None = None,
    association: str | None = None,
    component: int | str | None = None,
    patch: str | Sequence[str] | None = None,
    data: str | Sequence[str] = (),
    sites: Any = None,
    time_range: tuple[Any, Any] | None = None,
    stride: int = 1,
    pool: bool | None = None,
    last: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> Snapshots:
    """Read a field's snapshots from meshes or tables. Meshes are read one step at a time.

    Args:
        source: a path, a pattern, a folder, a PyVista mesh, or a list of them.
        field: an array's name, which a file with only one does not need. A list gives a row for each site and field.
        association: "cell" or "point". By default cells, where a field has both.
        component: a vector's component, by number or as "x", "y" or "z"; or "all" for a row each, labelled "U.x" and
            so on. By default the magnitude.
        patch: boundary patches or regions to take as the sites, by name or by pattern, such as "wall*".
        data: other arrays to keep in `Sites.data`, from the first step.
        sites: for tables of readings, the table of coordinates.
        time_range: the first and last time to keep. Either may be None, or for a table with dates an ISO date.
        stride: keep every so many steps of those.
        pool: whether each item of the list, or each file of the pattern or folder, is a run of its own. By default
            those are that hold a series: cases, index files and the like.
        last: keep only the last step of each run.
        encoding, separator, decimal, date_format: how a table was saved, where the file leaves it in doubt.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    series = options.open(source)
    if isinstance(series, Snapshots):
        return series
    _require(series.shape, series.dtype)
    values = np.empty(series.shape, series.dtype)
    times, runs = series.fill(values)
    return Snapshots(values[: len(times)], series.sites, times=times, runs=runs, name=series.name, notes=series.notes)


def read_sites(
    source: Any,
    *,
    association: str | None = None,
    patch: str | Sequence[str] | None = None,
    data: str | Sequence[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """The sites of a mesh's first step or of a table of places, with no field. The options are those of `read`.

    By default a mesh's sites are where `data` lies or, without it, where its fields do; or else its points.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    found, wanted = find(source, pool=False), options.wanted
    if found.whole:
        path = found.whole[0][0]
        stored = is_stored(path)
        return _stored_sites(path) if stored else tables.read_site_table(path, options=options.table)
    step = found.meshes[0][0]
    loaded = load(step, wanted.request(wanted.data or None))
    with blaming(step.where):
        blocks = choose_blocks(loaded, wanted.patches, step.where)
        keys = fields.available(blocks)
        kinds = [kind for kind, name in keys if name in wanted.data or not (wanted.data or fields.is_incidental(name))]
        domain = Domain(blocks, wanted.association or ("cell" if "cell" in kinds else "point"), step.where)
        return make_sites(domain, step, loaded, blocks, wanted.data)


class ReadOptions(TypedDict, total=False):
    """The keywords of `read`, for the functions that pass them on."""

    field: str | Sequence[str] | None
    association: str | None
    component: int | str | None
    patch: str | Sequence[str] | None
    data: str | Sequence[str]
    sites: Any
    time_range: tuple[Any, Any] | None
    stride: int
    pool: bool | None
    last: bool
    encoding: str | None
    separator: str | None
    decimal: str | None
    date_format: str | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read`, which `convert` and `describe` take too."""

    field: str | Sequence[str] | None = None
    association: Any = None
    component: int | str | None = None
    patch: str | Sequence[str] | None = None
    data: str | Sequence[str] = ()
    sites: Any = None
    time_range: tuple[Any, Any] | None = None
    stride: int = 1
    pool: bool | None = None
    last: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None

    @property
    def wanted(self) -> Wanted:
        if self.association not in (None, "cell", "point"):
            raise SensorPlaceError(f"association must be 'cell' or 'point', not {self.association!r}.")
        names, patches, data = (_names(getattr(self, option), option) for option in ("field", "patch", "data"))
        return Wanted(names, self.association, self.component, patches, data)

    @property
    def selection(self) -> Selection:
        return Selection.of(self.time_range, self.stride, self.last)

    @property
    def table(self) -> tables.TableOptions:
        return tables.TableOptions(
            encoding=self.encoding, separator=self.separator, decimal=self.decimal, date_format=self.date_format
        )

    def find(self, source: Any) -> Found:
        found = find(source, self.pool, ignored=self.sites)
        if found.meshes and self.sites is not None:
            raise SensorPlaceError("sites= gives the coordinates of a table's readings. A mesh has its own.")
        if found.whole and self.patch:
            raise ReadError(f"{found.whole[0][0]} has no values on patches, so {self.patch!r} cannot be read from it.")
        return found

    def open(self, source: Any) -> Series | Snapshots:
        """Meshes, ready to be read step by step; or tables and converted files, already read."""
        wanted, selection, found = self.wanted, self.selection, self.find(source)
        if found.whole:
            return _pooled([self._whole(paths) for paths in found.whole], found)
        series = Series(found.meshes, wanted, selection)
        series.notes[:0] = found.notes
        return series

    def _whole(self, paths: list[Path]) -> Snapshots:
        if is_stored(paths[0]):
            return self._stored(paths[0])
        wanted = self.wanted
        whole = tables.read_tables(
            paths, field=self.field, component=self.component, sites=self.sites, data=wanted.data, options=self.table
        )
        kept = np.zeros(len(whole), bool)
        kept[self.selection.choose(to_numpy(whole.times), str(paths[0]))] = True
        return whole.select_steps(whole.times.new_tensor(kept).bool())

    def _stored(self, path: Path) -> Snapshots:
        series, sites, wanted = open_series(path), _stored_sites(path), self.wanted
        steps = self.selection.choose_in_runs(series.times, series.runs, str(path))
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
            sites, name = sites.select(rows), ", ".join(labels)
            sites.fields = sites.fields if len(labels) > 1 else None
        _require((len(steps), len(sites)), series.dtype)
        return Snapshots(
            series.read(steps, rows),
            sites,
            times=series.times[steps],
            runs=None if series.runs is None else series.runs[steps],
            name=name,
            notes=series.notes,
        )


def _stored_sites(path: Path) -> Sites:
    series = open_series(path)
    sites = series.sites()
    sites.source = series.source()
    return sites


def _pooled(parts: list[Snapshots], found: Found) -> Snapshots:
    """Runs on the same sites, one after another."""
    first = parts[0]
    notes = tuple(dict.fromkeys([*found.notes, *(note for part in parts for note in part.notes)]))
    if len(parts) == 1:
        first.notes = notes
        return first
    runs = [np.full(1, -1)]
    for part, paths in zip(parts, found.whole, strict=True):
        if not np.array_equal(part.sites.points, first.sites.points) or part.sites.fields != first.sites.fields:
            raise ReadError(f"{paths[0]} has other sites than {found.whole[0][0]}, so the two cannot be pooled.")
        runs.append(runs[-1].max() + 1 + (np.zeros(len(part)) if part.runs is None else to_numpy(part.runs)))
    first.sites.source = replace(first.sites.source or Source(), files=tuple(files_behind(*parts)))
    values, times = (np.concatenate([to_numpy(getattr(part, name)) for part in parts]) for name in ("values", "times"))
    return Snapshots(values, first.sites, times=times, runs=np.concatenate(runs[1:]), name=first.name, notes=notes)


def _require(shape: tuple[int, int], dtype: np.dtype) -> None:
    require(shape[0] * shape[1] * dtype.itemsize, CPU, f"Reading {shape[0]:,} steps at {shape[1]:,} sites", _FEWER)


def _names(given: Any, option: str) -> tuple[str, ...]:
    if given is None or isinstance(given, str):
        return () if given is None else (given,)
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise SensorPlaceError(f"{option} must be a name or a list of names, not {given!r}.")
    return tuple(dict.fromkeys(given))
