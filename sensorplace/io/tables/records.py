"""Station records, surveys, exported steps and arrays, as snapshots."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.errors import ReadError, warn
from sensorplace.io.source import Source
from sensorplace.io.tables import places
from sensorplace.io.tables.arrays import read_arrays
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.marks import make_gaps
from sensorplace.io.tables.options import (
    ARRAY_SUFFIXES,
    DETECT,
    NETCDF_SUFFIXES,
    ROLE_KEYS,
    TableOptions,
    is_dataset,
    is_in_memory,
    name_of,
)
from sensorplace.io.tables.packing import read_member, zip_members
from sensorplace.io.tables.partitions import partitions
from sensorplace.io.tables.periods import means_note, period_means
from sensorplace.io.tables.reader import Reader
from sensorplace.io.tables.restarts import restart_times
from sensorplace.io.tables.stations import match
from sensorplace.io.tables.steps import are_fields_of_steps, folder_time
from sensorplace.io.tables.table import Table, listed, tables_of
from sensorplace.io.tables.values import Component
from sensorplace.io.tables.zones import zone_column

# The headings that were taken for each role.
Roles = dict[str, list[str]]


def read_tables(
    sources: Sequence[Any],
    *,
    field: str | Sequence[str] | None = None,
    component: Component = None,
    sites: Any = None,
    data: Sequence[str] = (),
    options: TableOptions = DETECT,
    span: tuple[float, float] = (-np.inf, np.inf),
) -> tuple[Snapshots, Roles]:
    """The readings in order of time, and the roles that were chosen. docs/tables.md gives the layouts.

    Args:
        sources: paths, DataFrames or xarray's objects.
        field: a column or a parameter, or several, which give a row for each (station, field).
        sites: where the stations are, as a table, `Sites` or (n, d) points, unless the sources say.
        data: columns that must be in `Sites.data`. Any that describe the stations are there anyway.
        span: the times that are wanted. Others may be left unread.
    """
    fields = list(dict.fromkeys([field] if isinstance(field, str) else field or []))
    sites = places.as_source(sites)
    if isinstance(sites, Path):
        # A folder may hold the table of sites beside the readings.
        others = [each for each in sources if not isinstance(each, Path) or each.resolve() != sites.resolve()]
        sources = others or sources
    files = [source for source in sources if isinstance(source, Path)]
    where = name_of(sources[0]) if len(sources) == 1 else "the tables"
    sources = [each for source in sources for each in _datasets_in(source) or [source]]
    if options.level is not None and not all(map(is_dataset, sources)):
        raise ReadError(f"level= or --level is for NetCDF and xarray, which {name_of(sources[0])} is not.")
    roles: Roles = {}
    snapshots = None
    if len(files) == len(sources) and all(path.suffix.lower() in ARRAY_SUFFIXES for path in files):
        given = None if sites is None else _given_sites(sites, options)
        snapshots = read_arrays(files, fields, component, given, data)
        _with_gaps(snapshots, options, where)
    elif sites is None and all(map(is_dataset, sources)):
        from sensorplace.io.tables.grids import read_grids

        # A period may reach past the times that are wanted.
        span = span if options.resample is None else (-np.inf, np.inf)
        snapshots = read_grids(sources, fields, component, options, span, roles)
    if snapshots is None:
        reader = Reader(fields, component, data, options, alone=len(sources) == 1)
        roles = _read_each(reader, sources, sites)
        snapshots = reader.snapshots(files, where)
    elif options.resample is not None:
        snapshots = _resampled(snapshots, options.resample)
    places.provide(snapshots.sites, data, name_of(sites) if _is_table(sites) else name_of(sources[0]))
    parts = [part for path in files for part in partitions(path)]
    source = snapshots.sites.source or Source()
    snapshots.sites.source = replace(source, files=tuple(dict.fromkeys([*files, *parts, *source.files])))
    return snapshots, roles


def _datasets_in(source: Any) -> list[Any]:
    """The NetCDF files of a zip archive, in memory. Any other source has none."""
    if not isinstance(source, Path) or source.suffix.lower() != ".zip":
        return []
    members = zip_members(source)
    names = [name for name in members if Path(name).suffix.lower() in NETCDF_SUFFIXES]
    if not names:
        return []
    from sensorplace.io.tables.cf import from_bytes

    if others := [name for name in members if name not in names]:
        warn(f"Of {source}, only the NetCDF files are read, and not {listed(others, 5)}.")
    return [from_bytes(read_member(source, name), source / name.lstrip("/")) for name in names]


def _read_each(reader: Reader, sources: Sequence[Any], sites: Any) -> Roles:
    """Give the reader every table. The roles are those of the first, and of the table of sites."""
    roles: Roles | None = None
    restarts = restart_times(sources)
    for source, time in zip(progress(sources, "Reading", len(sources)), _folder_times(sources), strict=True):
        end = restarts.get(source) if isinstance(source, Path) else None
        for table in _tables(source, reader.options, reader.fields):
            if roles is not None:
                reader.add(table, time, end)
                continue
            listing = places.open_places(sites, reader.options) if _is_table(sites) else None
            if not is_dataset(source):
                _require_headings(reader.options, table, listing)
            _set_sites(reader, sites, listing, table)
            reader.add(table, time, end)
            _warn_of_zones(table, listing, reader.notes)
            roles = {role: table.chosen[role] for role in ROLE_KEYS if role in table.chosen}
            if listing is not None:
                roles |= {f"{role} (sites)": headings for role, headings in listing.chosen.items()}
    if roles is None:
        raise ReadError(f"{name_of(sources[0])} has a header, but no rows.")
    return roles


def _set_sites(reader: Reader, sites: Any, listing: Table | None, readings: Table) -> None:
    """Give the reader its stations, under the names that the readings use. `listing` is their table, if any."""
    if listing is not None:
        reader.sites = _once_each(places.sites_of(listing, readings=readings), listing.path)
        reader.key = listing.chosen.get("station", [""])[0]
    elif sites is not None:
        reader.sites = _once_each(_given_sites(sites, reader.options), "sites")


def _warn_of_zones(readings: Table, listing: Table | None, notes: list[str]) -> None:
    """A list of stations gives their zones whether the readings are in local time or not, so it cannot settle that."""
    if listing is None or not readings.lacks_zone:
        return
    zones = zone_column(listing)
    if zones is not None and listing.columns[zones].count > 1:
        notes.append(
            warn(
                f"{listing.path} has stations in several time zones, but {readings.path} states none, so its times "
                f"are taken as UTC. If they are local, add the column {listing.header[zones]!r} to the readings."
            )
        )


def _tables(source: Any, options: TableOptions, fields: Sequence[str]) -> Iterator[Table]:
    if not is_dataset(source):
        return tables_of(source, options, fields)
    from sensorplace.io.tables.datasets import station_tables

    return station_tables(source, options, fields)


def _is_table(sites: Any) -> bool:
    return sites.suffix.lower() != ".npy" if isinstance(sites, Path) else is_in_memory(sites)


def _given_sites(given: Any, options: TableOptions) -> Sites:
    if isinstance(given, Path) or is_in_memory(given):
        return places.read_site_table(given, options=options)
    return as_sites(given).to(CPU)


def _once_each(sites: Sites, where: object) -> Sites:
    """The stations, where a table may list one for each of its gauges."""
    if not sites.names or len(set(sites.names)) == len(sites):
        return sites
    first = match(sites.names, sites.names)
    points = to_numpy(sites.points)
    if len(moved := np.flatnonzero((points != points[first]).any(1))):
        raise ReadError(f"{where} puts {sites.names[moved[0]]!r} in two places. Give each station its own name.")
    sites = sites.select(np.unique(first))
    sites.fields = None
    return sites


def _require_headings(options: TableOptions, readings: Table, sites: Table | None) -> None:
    """Refuse a heading from the user that is in neither table."""
    held = [*readings.header, *(sites.header if sites else ())]
    named = [heading for headings in options.headings.values() for heading in headings]
    for heading in (*named, *(heading for heading, _ in options.rejected)):
        if not meant(heading, held):
            raise ReadError(f"{readings.path} has no column {heading!r}. The columns are: {listed(held, 40)}.")


def _folder_times(sources: Sequence[Any]) -> Sequence[float | None]:
    """Each file's time, where each is in a folder that is named after one, as OpenFOAM's samples are."""
    times = [folder_time(source) if isinstance(source, Path) else None for source in sources]
    if times and None not in times:
        is_sampled = len(times) > 1 or "postProcessing" in sources[0].parts
        if is_sampled and (len(set(times)) == len(sources) or are_fields_of_steps(sources)):
            return times
    return [None] * len(sources)


def _with_gaps(snapshots: Snapshots, options: TableOptions, where: object) -> None:
    """Make gaps of the marks for no data in snapshots that were read as arrays."""
    notes = list(snapshots.notes)
    fields = to_numpy(snapshots.sites.field_numbers)
    # This shares the snapshots' memory.
    values = snapshots.values.numpy()
    for field in range(fields.max() + 1):
        own = np.flatnonzero(fields == field) if fields.any() else slice(None)
        part = values[:, own]
        make_gaps(part, options, where, notes)
        values[:, own] = part
    snapshots.notes = tuple(notes)


def _resampled(snapshots: Snapshots, period: Any) -> Snapshots:
    """The means over each period, within each run."""
    values = to_numpy(snapshots.values)
    times = to_numpy(snapshots.times)
    runs = np.zeros(len(times)) if snapshots.runs is None else to_numpy(snapshots.runs)
    starts, means = zip(
        *(period_means(times[runs == run], values[runs == run], period) for run in np.unique(runs)), strict=True
    )
    return Snapshots(
        np.concatenate(means),
        snapshots.sites,
        times=np.concatenate(starts),
        runs=None if snapshots.runs is None else np.unique(runs).repeat(list(map(len, starts))),
        name=snapshots.name,
        notes=[*snapshots.notes, means_note(period)],
    )
