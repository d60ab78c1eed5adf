"""Station records, surveys and exported steps, as snapshots."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.errors import ReadError
from sensorplace.io.source import Source
from sensorplace.io.tables import places
from sensorplace.io.tables.arrays import read_arrays
from sensorplace.io.tables.census import Census
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.layouts import Component, Records, dated_columns, gather, long_values, match, wide_columns
from sensorplace.io.tables.locating import snap_rows
from sensorplace.io.tables.options import ARRAY_SUFFIXES, DETECT, WORKBOOK_SUFFIXES, TableOptions
from sensorplace.io.tables.table import Table, listed, tables_of
from sensorplace.io.tables.times import read_times, time_columns


def read_tables(
    paths: Sequence[Path],
    *,
    field: str | Sequence[str] | None = None,
    component: Component = None,
    sites: object | None = None,
    data: Sequence[str] = (),
    options: TableOptions = DETECT,
) -> Snapshots:
    """The readings in tables or NumPy files, in order of time. docs/tables.md gives the layouts.

    Args:
        field: a column or a parameter, or several, which give a row for each (station, field).
        sites: where the stations are, as a table's path, `Sites` or (n, d) points, unless the tables say.
        data: columns that must be in `Sites.data`. Any that describe the stations are there anyway.
    """
    fields = list(dict.fromkeys([field] if isinstance(field, str) else field or []))
    if isinstance(sites, str | os.PathLike):
        # A folder may hold the table of sites beside the readings.
        sites = Path(sites).expanduser()
        paths = [path for path in paths if path.resolve() != sites.resolve()] or paths
    if all(path.suffix.lower() in ARRAY_SUFFIXES for path in paths):
        given = places.read_site_table(sites, options=options) if isinstance(sites, Path) else sites
        snapshots = read_arrays(paths, fields, component, None if given is None else as_sites(given), data)
    else:
        reader = _Reader(fields, component, data, alone=len(paths) == 1)
        for path in progress(paths, "Reading", len(paths)):
            for table in tables_of(path, options, fields):
                if sites is not None and reader.sites is None:
                    reader.sites = _given_sites(sites, table)
                reader.add(table)
        snapshots = reader.snapshots(paths)
    places.provide(snapshots.sites, data, sites if isinstance(sites, Path) else paths[0])
    source = snapshots.sites.source or Source()
    snapshots.sites.source = dataclasses.replace(source, files=tuple(dict.fromkeys([*paths, *source.files])))
    return snapshots


def _given_sites(given: object, readings: Table) -> Sites:
    """The stations, each once."""
    if isinstance(given, Path) and given.suffix.lower() != ".npy":
        spoken = {*readings.header, readings.path.stem, *(n for i in readings.roles("name") for n in readings.texts(i))}
        sites = places.sites_of(places.open_places(given, readings.options), spoken=spoken)
    else:
        sites = places.read_site_table(given) if isinstance(given, Path) else as_sites(given).to(CPU)
    if sites.names and len(set(sites.names)) < len(sites):
        first = match(sites.names, sites.names)
        if len(moved := np.flatnonzero((to_numpy(sites.points) != to_numpy(sites.points)[first]).any(1))):
            where = given if isinstance(given, Path) else "sites"
            raise ReadError(f"{where} puts {sites.names[moved[0]]!r} in two places. Give each station its own name.")
        sites = sites.select(np.unique(first))
        sites.fields = None
    return sites


class _Reader:
    """Takes tables one at a time, and keeps only their numbers."""

    def __init__(self, fields: list[str], component: Component, data: Sequence[str], alone: bool) -> None:
        self.fields, self.component, self.alone = fields, component, alone
        self.sites: Sites | None = None
        self.parts: list[Records] = []
        self.labels: list[str] = []
        self.notes: list[str] = []
        # Tables with no times count their snapshots on from one to the next.
        self.step, self.timed = 0, set[bool]()
        self.census = Census(data, describe=alone)

    def add(self, table: Table) -> None:
        """Read one table, in whichever layout it has."""
        names = self.sites.names or () if self.sites else ()
        axes, name = places.axis_columns(table), places.name_column(table, names)
        is_wide = 2 * (match(table.header, names) >= 0).sum() >= len(table.header)
        if self.sites is None and not axes:
            book = ", which may be this workbook" if table.path.suffix.lower() in WORKBOOK_SUFFIXES else ""
            raise table.lacks(f"coordinates. Give a table of the stations' places with sites= or --sites{book}")
        if self.sites and (is_wide or not (axes or name is not None or table.path.stem in names)):
            self._add_wide(table, self.sites)
        else:
            self._add_long(table, axes, name)
        if len(self.timed) > 1:
            raise ReadError(f"Only some of the tables have a column of times. {table.path} is the first to differ.")
        self.notes += table.notes

    def snapshots(self, paths: Sequence[Path]) -> Snapshots:
        """All that was added."""
        stations = self.sites or self.census.sites(paths, self.notes)
        values, times = gather(self.parts, len(stations), paths[0] if self.alone else "the tables", self.notes)
        for label, empty in zip(self.labels, np.isnan(values).all((0, 1)), strict=True):
            if empty:
                raise ReadError(f"The field {label!r} has no readings in {paths[0]}.")
        if len(silent := np.flatnonzero(np.isnan(values).all((0, 2)))):
            which = listed([stations.names[i] if stations.names else f"row {i}" for i in silent], 5)
            self.notes.append(f"There are no readings at {len(silent):,} of the {len(stations):,} sites: {which}.")
        return Snapshots(
            values.reshape(len(times), -1),
            places.with_fields(stations, self.labels),
            times=times,
            name=", ".join(self.labels),
            notes=self.notes,
        )

    def _add_wide(self, table: Table, sites: Sites) -> None:
        if not sites.names and table.has_numbers_for_header() and not _counts_up(table.header):
            table.take_header_as_row([f"column {i}" for i in range(len(table.header))])
        times, columns = wide_columns(table, sites.names or ())
        headings = [table.header[column] for column in columns]
        if not sites.names and len(columns) != len(sites):
            raise ReadError(f"{table.path} has {len(columns)} columns of readings, but there are {len(sites)} sites.")
        if not columns:
            raise table.lacks("readings")
        stations = _known(table, headings, sites) if sites.names else np.arange(len(sites))
        self._add_grid(
            table, self._times(times, np.arange(len(table))), stations, np.stack([table.numbers(i) for i in columns], 1)
        )

    def _add_grid(self, table: Table, times: np.ndarray, stations: np.ndarray, values: np.ndarray) -> None:
        """(t, s) values of one field, which of several is the one that the table is named after."""
        self.labels = self.labels or self.fields or [table.path.stem if self.alone else "value"]
        part = Records.of_grid(times, stations, values)
        if len(self.labels) > 1:
            if len(which := meant(table.title, self.labels)) != 1:
                raise ReadError(
                    f"{table.path} holds one field. For several, name each file or sheet after its field, or use "
                    "long form."
                )
            part = dataclasses.replace(part, values=np.where(np.arange(len(self.labels)) == which, part.values, np.nan))
        self.parts.append(part)

    def _add_long(self, table: Table, axes: dict[str, int], name: int | None) -> None:
        asked = [i for i, heading in enumerate(table.header) if heading in self.fields]
        clock = [i for i in time_columns(table) if i not in asked]
        weights = [i for i in table.roles("weight") if i not in asked]
        taken = [*axes.values(), *clock, *weights, *(i for i in table.roles("name") if i not in asked), name]
        if "z" in axes and (axes["z"] in asked or not (self.fields or any(map(table.is_numeric, table.others(taken))))):
            # Geostatistics calls its variable z.
            taken.remove(axes.pop("z"))
        if not asked and (dated := dated_columns(table, taken)):
            times, columns = dated
            stations = self._stations(table, axes, name, [*taken, *columns])
            self._add_grid(table, self._times(times, times), stations, np.stack([table.numbers(i) for i in columns]))
            return
        values, columns = long_values(table, taken, self.fields, self.component)
        if self.labels and list(values) != self.labels:
            raise ReadError(f"{table.path} holds {listed(values)}, where the tables before hold {listed(self.labels)}.")
        self.labels, stations = list(values), self._stations(table, axes, name, [*taken, *columns])
        times = self._times(read_times(table, clock) if clock else None, np.zeros(len(table)))
        if self.alone and not self.sites and len(self.census) == len(table) and np.ptp(times):
            table.warn("has one reading for each place, so it is read as one survey, though their times differ.")
            times = np.full(len(table), times.min())
        self.parts.append(Records(times, stations, np.stack(list(values.values()), 1)))

    def _times(self, stated: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
        self.timed.add(stated is not None)
        if stated is not None:
            return stated
        start, self.step = self.step, self.step + int(steps.max()) + 1
        return start + steps.astype(np.float64)

    def _stations(self, table: Table, axes: dict[str, int], name: int | None, taken: list[int | None]) -> np.ndarray:
        """(rows,) the number of each row's station."""
        if self.sites is None:
            return self.census.add(table, axes, name, taken, self.fields)
        if self.sites.names and (name is not None or not axes):
            return _known(
                table, [table.path.stem] * len(table) if name is None else table.texts(name).tolist(), self.sites
            )
        if not axes:
            raise ReadError(f"{table.path} names its stations, but the sites have no names. Add a column named site.")
        return snap_rows(table, self.sites, np.arange(len(table)))


def _known(table: Table, labels: Sequence[str], sites: Sites) -> np.ndarray:
    stations = match(labels, sites.names or ())
    if (stations < 0).any():
        unknown = listed(dict.fromkeys(np.array(labels, object)[stations < 0]), 5)
        raise ReadError(
            f"{table.path} has readings of {unknown}, which the sites lack: they are {listed(sites.names or (), 5)}. "
            "Add those stations to the sites, or remove their readings."
        )
    return stations


def _counts_up(headings: list[str]) -> bool:
    return any(headings == [str(i + start) for i in range(len(headings))] for start in (0, 1))
