"""Takes tables one at a time, in whichever layout each has, and keeps only their numbers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import ReadError, warn
from sensorplace.io.source import Source
from sensorplace.io.tables import places
from sensorplace.io.tables.census import Census
from sensorplace.io.tables.codes import tell_of_codes
from sensorplace.io.tables.coordinates import axis_columns
from sensorplace.io.tables.gathering import Records, gather
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.layouts import Dated, chosen_fields, dated_columns, unfolded, wide_columns
from sensorplace.io.tables.locating import snap_rows
from sensorplace.io.tables.options import WORKBOOK_SUFFIXES, TableOptions, WhichFieldError
from sensorplace.io.tables.quality import Quality, one_unit
from sensorplace.io.tables.repeats import Origin, refuse_clash, refuse_collapse
from sensorplace.io.tables.stations import Names, name_column
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.time_columns import time_columns, time_zone_columns
from sensorplace.io.tables.times import read_times
from sensorplace.io.tables.values import Component, Fields, NoSuchFieldError

# A survey takes days, and a few of its places may be sampled twice.
_ONCE_EACH = 0.9
# Steps of one thing share nearly all their places. Two surfaces share at most a line.
_FEW_SHARED = 0.5


class Reader:
    """The readings of some fields, from any number of tables.

    Args:
        fields: those to read. With none, the only one that there is.
        data: the columns to keep in `Sites.data`.
        alone: whether there is only one source.

    Attributes:
        sites: the stations, where they were given. Otherwise the tables' own coordinates make them.
        key: the heading of the stations' names in the table of sites.
    """

    def __init__(
        self, fields: list[str], component: Component, data: Sequence[str], options: TableOptions, alone: bool
    ) -> None:
        self.fields = fields
        self.component = component
        self.options = options
        self.alone = alone
        self.sites: Sites | None = None
        self.key = ""
        self.notes: list[str] = []
        self._census = Census(data, describe=alone)
        self._parts: list[Records] = []
        self._origins: list[Origin] = []
        # Each label's field as it was asked for, and the units that it has come in.
        self._labels: dict[str, str] = {}
        self._units: dict[str, list[str]] = {}
        self._lacking: dict[str, list[NoSuchFieldError]] = {}
        # What the readings call each station whose name differs from the sites' by a prefix.
        self._prefixed: dict[int, str] = {}
        # Tables with no times count their snapshots on from one to the next.
        self._step = 0
        self._timed: bool | None = None
        self._exported_steps = 0

    def add(self, table: Table, time: float | None = None, end: float | None = None) -> None:
        """Read one table.

        Args:
            time: that of its folder, which serves if it is one step and states none.
            end: the time from which a restart replaces its readings.
        """
        names = Names(self.sites.names or () if self.sites else ())
        axes = axis_columns(table)
        name = name_column(table, self.sites.names or () if self.sites else (), self.key)
        if self.sites is None and not axes:
            book = ", which may be this workbook" if table.path.suffix.lower() in WORKBOOK_SUFFIXES else ""
            raise table.lacks(f"coordinates. Give a table of the stations' places with sites= or --sites{book}")
        is_named = name is not None and any(names.in_column(label) >= 0 for label in table.labels(name))
        if self.sites and self.sites.names and not is_named and names.of_file(table.title) >= 0:
            name = None
        if self.sites and _is_wide(table, names, is_long=bool(axes) or is_named, has_names=name is not None):
            self._add_wide(table, self.sites, names)
        else:
            self._add_long(table, axes, name, names, time)
        if end is not None:
            self._end_at(end, table)
        self._origins += [Origin.of(table, _chosen_columns(table))] * (len(self._parts) - len(self._origins))
        self.notes += table.notes

    def snapshots(self, files: Sequence[Path], where: object) -> Snapshots:
        """All that was added."""
        self._account_for_fields()
        if "replicate" not in self.options.headings:
            refuse_clash(self._parts, self._origins)
        stations = self.sites or self._census.sites(files, where, self.notes)
        values, times = gather(
            self._parts, len(stations), where, self.notes, options=self.options, timed=bool(self._timed)
        )
        labels = list(self._labels)
        if len(self.fields) > 1:
            order = np.argsort([self.fields.index(field) for field in self._labels.values()], kind="stable")
            labels = [labels[place] for place in order]
            values = values[:, :, order]
        if self._exported_steps > 1 and len(times) > 1 and not self.sites:
            self._tell_of_other_places(values)
        unread = np.isnan(values).all(0)
        for label, is_empty in zip(labels, unread.all(0), strict=True):
            if is_empty:
                raise ReadError(f"The field {label!r} has no readings in {where}.")
        if len(silent := np.flatnonzero(unread.all(1))):
            which = listed([stations.names[i] if stations.names else f"row {i}" for i in silent], 5)
            self.notes.append(f"There are no readings at {len(silent):,} of the {len(stations):,} sites: {which}.")
        units = {label: one_unit(self._units[label], f"{label!r} is given in {where}") for label in labels}
        sites = places.with_fields(stations, labels)
        sites.source = replace(sites.source or Source(), units={label: unit for label, unit in units.items() if unit})
        return Snapshots(values.reshape(len(times), -1), sites, times=times, name=", ".join(labels), notes=self.notes)

    def _tell_of_other_places(self, values: np.ndarray) -> None:
        """Warn if the first two of the (t, n, f) exported steps lie apart."""
        known = ~np.isnan(values[:2]).all(2)
        if known.all(0).sum() < _FEW_SHARED * known.sum(1).min():
            self.notes.append(
                warn(
                    f"{self._origins[0].path} and the other tables are read as steps, though they hold different "
                    "places. Each place is a site, with gaps at the other steps. If they are different things, such "
                    "as two surfaces, name the files of one."
                )
            )

    def _end_at(self, end: float, table: Table) -> None:
        """Drop the readings of the table that was just added, from a time on."""
        for number in range(len(self._origins), len(self._parts)):
            part = self._parts[number]
            kept = part.times < end
            self._parts[number] = Records(part.times[kept], part.stations[kept], part.values[kept], part.field)
            note = f"A restart replaces what {table.path} holds from the time {end:g} on."
            if not kept.all() and note not in table.notes:
                table.notes.append(note)

    def _account_for_fields(self) -> None:
        """Refuse a field that no table had, and tell of the tables that had none of the fields."""
        for field, errors in self._lacking.items():
            if field not in self._labels.values():
                raise errors[0]
        for field, errors in self._lacking.items():
            if len(self.fields) == 1:
                self.notes.append(warn(f"{len(errors):,} of the tables lack {field!r} and are left out: {errors[0]}"))
        if unread := [field for field in self.fields if field not in self._labels.values()]:
            raise ReadError(f"No table holds {listed(unread)}. They hold {listed(self._labels)}.")

    def _number(self, table: Table, label: str, field: str, unit: str) -> int:
        """The number of a field, counted in the order in which they are met."""
        label = next((other for other in self._labels if not self.fields and meant(label, [other])), label)
        if not self.fields and self._labels and field not in self._labels.values() and label not in self._labels:
            held = [*dict.fromkeys(self._labels.values()), field]
            raise WhichFieldError(f"{table.path} holds {field!r}, where the tables before hold {held[0]!r}.", held)
        self._labels.setdefault(label, field)
        self._units.setdefault(label, []).append(unit)
        return list(self._labels).index(label)

    def _times(self, table: Table, stated: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
        if self._timed not in (None, stated is not None):
            raise ReadError(f"Only some of the tables have a column of times. {table.path} is the first to differ.")
        self._timed = stated is not None
        if stated is not None:
            return stated
        start = self._step
        self._step += int(steps.max()) + 1
        return start + steps.astype(np.float64)

    def _add_wide(self, table: Table, sites: Sites, names: Names) -> None:
        if not sites.names and table.has_numbers_for_header() and not _counts_up(table.header):
            table.take_header_as_row([f"column {i}" for i in range(len(table.header))])
        stated, columns = wide_columns(table, sites.names or ())
        if not sites.names and len(columns) != len(sites):
            raise ReadError(f"{table.path} has {len(columns)} columns of readings, but there are {len(sites)} sites.")
        if not columns:
            raise table.lacks("readings")
        over = {column: names.over(table, column) for column in columns}
        if not sites.names:
            _tell_of_order(table, [table.header[column] for column in columns])
            over = {column: (station, "", over[column][2]) for station, column in enumerate(columns)}
        unknown = [table.header[column] for column in columns if over[column][0] < 0]
        if len(unknown) == len(columns):
            names_are = listed(sites.names or (), 5)
            raise table.lacks(f"heading or column with the stations' names, which the sites give as {names_are}")
        _require_known(table, unknown, sites)
        table.chosen["station"] = ["the headings"]
        times = self._times(table, stated, np.arange(len(table)))
        quality = Quality(table, [*time_columns(table), *time_zone_columns(table), *columns], readings=columns)
        headed = [field for _, field, _ in over.values()]
        for held, label, rows in self._fields_of_grid(table, headed, [*time_columns(table), *columns], columns[0]):
            own = [column for column in columns if over[column][1] == held]
            read = [quality.read(column, rows, label, over[column][2]) for column in own]
            unit = one_unit([part.unit for part in read], f"{table.path} gives {label!r}")
            values = np.stack([part.values for part in read], 1)
            when = times if rows is None else times[rows]
            lines = Records(when, np.zeros(len(when), int), _fingerprints(values))
            refuse_collapse(table, lines, rows, [*_chosen_columns(table), *columns], may_be_fields=not self.fields)
            stations = np.array([over[column][0] for column in own])
            self._parts.append(Records.of_grid(when, stations, values, self._number(table, label, label, unit)))

    def _fields_of_grid(
        self, table: Table, headed: list[str], taken: list[Any], values: int
    ) -> list[tuple[str, str, np.ndarray | None]]:
        """The wanted fields of a table with many columns of values: each one's name in the headings, label and rows.

        Args:
            headed: the field that each of those columns' headings names, or "".
            values: one of those columns.
        """
        held = Fields(table, taken, self.fields, values=values)
        # A table of one field may be given any name.
        is_renamed = len(self.fields) == 1 and held.parameter is not None and table.columns[held.parameter].count == 1
        if held.parameter is None or any(headed) or (is_renamed and self.alone):
            return [(field, label, None) for field, label in self._fields_of_headings(table, headed).items()]
        found = []
        for field in self.fields or [held.only()]:
            try:
                found.append(("", field, held.rows_of(field)))
            except NoSuchFieldError as error:
                self._lacking.setdefault(field, []).append(error)
        return found

    def _fields_of_headings(self, table: Table, held: list[str]) -> dict[str, str]:
        """The label for each wanted field that the headings name. If they name none, the table holds one, ""."""
        if any(held):
            try:
                return chosen_fields(table, held, self.fields)
            except NoSuchFieldError as error:
                self._lacking.setdefault(self.fields[0], []).append(error)
                return {}
        if len(self.fields) > 1:
            if len(which := meant(table.title, self.fields)) != 1:
                raise ReadError(
                    f"{table.path} holds one field. For several, name each file or sheet after its field, or use "
                    "long form."
                )
            return {"": self.fields[which[0]]}
        is_named = self.alone and bool(table.files)
        return {"": [*self.fields, *self._labels, table.title if is_named else "value"][0]}

    def _add_long(self, table: Table, axes: dict[str, int], name: int | None, names: Names, time: float | None) -> None:
        asked = [i for i, heading in enumerate(table.header) if heading in self.fields]
        clock = [i for i in time_columns(table) if i not in asked and i != name]
        about = [i for i in table.roles("weight", "name") if i not in asked]
        taken = [*axes.values(), *clock, *time_zone_columns(table), *about, name]
        if "z" in axes and (axes["z"] in asked or not (self.fields or any(map(table.is_numeric, table.others(taken))))):
            # Geostatistics calls its variable z.
            taken.remove(axes.pop("z"))
        stated: np.ndarray | None
        if clock and not asked and (by_row := unfolded(table, clock, taken)):
            table, stated = by_row
        elif not asked and (dated := dated_columns(table, taken)):
            self._add_dated(table, dated, taken, self._stations(table, axes, name, names, [*taken, *dated]))
            return
        else:
            stated = read_times(table, clock) if clock else None
        if stated is None:
            self._exported_steps += 1
        if stated is None and time is not None:
            stated = np.full(len(table), time)
        times = self._times(table, stated, np.zeros(len(table)))
        held = Fields(table, taken, self.fields)
        read = {}
        for field in self.fields or [held.only()]:
            try:
                read[field] = held.read(field, self.component)
            except NoSuchFieldError as error:
                if stated is None:
                    raise
                self._lacking.setdefault(field, []).append(error)
        if not read:
            return
        taken = [*taken, *held.used, *held.quality.columns]
        stations = self._stations(table, axes, name, names, taken)
        is_one_table = self.alone and not self.sites and not self._parts
        if is_one_table and len(self._census) >= _ONCE_EACH * len(table) and np.ptp(times):
            table.warn("has one reading for each place, so it is read as one survey, though their times differ.")
            times = np.full(len(table), times.min())
        for field, parts in read.items():
            for label, part in parts.items():
                rows = slice(None) if part.rows is None else part.rows
                number = self._number(table, label, field, part.unit)
                records = Records(times[rows], stations[rows], part.values[:, None], number)
                may_be_fields = held.parameter is None and not self.fields
                refuse_collapse(table, records, part.rows, _chosen_columns(table), may_be_fields)
                if clock:
                    tell_of_codes(held.quality, part, records.stations, taken)
                self._parts.append(records)

    def _add_dated(self, table: Table, dated: dict[int, Dated], taken: list[int | None], stations: np.ndarray) -> None:
        table.chosen["time"] = ["the headings"]
        quality = Quality(table, [*taken, *dated], readings=list(dated))
        headed = [column.field for column in dated.values()]
        for field, label, rows in self._fields_of_grid(table, headed, [*taken, *dated], next(iter(dated))):
            own = {column: about for column, about in dated.items() if about.field == field}
            read = [quality.read(column, rows, label, about.unit) for column, about in own.items()]
            unit = one_unit([part.unit for part in read], f"{table.path} gives {label!r}")
            times = np.array([about.time for about in own.values()], np.float64)
            at = stations if rows is None else stations[rows]
            values = np.stack([part.values for part in read])
            lines = Records(np.zeros(len(at)), at, _fingerprints(values.T))
            refuse_collapse(table, lines, rows, [*_chosen_columns(table), *dated], may_be_fields=not self.fields)
            number = self._number(table, label, label, unit)
            self._parts.append(Records.of_grid(self._times(table, times, times), at, values, number))

    def _stations(
        self, table: Table, axes: dict[str, int], name: int | None, names: Names, taken: list[int | None]
    ) -> np.ndarray:
        """(rows,) the number of each row's station."""
        if self.sites is None:
            return self._census.add(table, axes, name, taken)
        if self.sites.names and name is not None:
            table.choose("name", name)
            codes, labels = table.columns[name].distinct
            stations = np.array([names.in_column(label) for label in labels])
            _require_known(table, labels[stations < 0].tolist(), self.sites)
            self._account_for_prefixes(table, labels, names, self.sites.names)
            return stations[codes]
        if axes:
            return snap_rows(table, self.sites, np.arange(len(table)))
        if not self.sites.names:
            raise ReadError(f"{table.path} names its stations, but the sites have no names. Add a column named site.")
        table.chosen["station"] = ["the file's name"]
        return np.full(len(table), names.of_file(table.title))

    def _account_for_prefixes(self, table: Table, labels: np.ndarray, names: Names, known: Sequence[str]) -> None:
        """Say once that names were matched but for a prefix, and refuse two prefixes that would make one station."""
        for label in labels:
            if names.place(label) >= 0:
                continue
            station = names.in_column(label)
            if not self._prefixed:
                table.notes.append(
                    f"{table.path} and the sites differ by a prefix to the stations' names, so {label!r} is taken "
                    f"for {known[station]!r}, and so on."
                )
            first = self._prefixed.setdefault(station, label)
            if first.casefold() != label.casefold():
                raise ReadError(
                    f"{table.path}: both {first!r} and {label!r} could be the station {known[station]!r}. Give the "
                    "names in full in the table of sites."
                )


def _is_wide(table: Table, names: Names, is_long: bool, has_names: bool) -> bool:
    """Whether there is a column for each station. A long table has coordinates, or a column of known names."""
    named = sum(names.place(heading) >= 0 for heading in table.header)
    if 2 * named >= len(table.header):
        return True
    if is_long or (not named and names.place(table.title) >= 0):
        return False
    if any(names.over(table, column)[0] >= 0 for column in range(len(table.header))):
        return True
    return not has_names and names.of_file(table.title) < 0


def _fingerprints(values: np.ndarray) -> np.ndarray:
    """(rows, 1) a number that differs where the (rows, columns) values do, and is NaN where they all are."""
    mixed = np.nansum(values * np.sqrt(np.arange(2, values.shape[1] + 2)), 1)
    return np.where(np.isnan(values).all(1), np.nan, mixed)[:, None]


def _chosen_columns(table: Table) -> list[int]:
    """The columns that made a station, a time or a value. A flag or a unit may still tell readings apart."""
    headings = {heading for role, own in table.chosen.items() if role not in ("flag", "unit") for heading in own}
    return [column for column, heading in enumerate(table.header) if heading in headings]


def _require_known(table: Table, unknown: Sequence[str], sites: Sites) -> None:
    if unknown:
        raise ReadError(
            f"{table.path} has readings of {listed(dict.fromkeys(unknown), 5)}, which the sites lack: they are "
            f"{listed(sites.names or (), 5)}. Add those stations to the sites, or remove their readings. If a column "
            "was mistaken, give it its role with columns= or --column, such as station=HEADING or hour=HEADING."
        )


def _tell_of_order(table: Table, headings: list[str]) -> None:
    """Say that the headings are not matched to the sites. Numbers out of order were surely meant to be."""
    message = f"has the columns {listed(headings, 5)}. The sites have no names, and so take them in order."
    numbers = sorted(headings, key=lambda heading: (len(heading), heading))
    if _counts_up(numbers) and numbers != headings:
        table.warn(message)
    elif not _counts_up([heading.removeprefix("column ") for heading in headings]):
        table.notes.append(f"{table.path} {message}")


def _counts_up(headings: list[str]) -> bool:
    return any(headings == [str(i + start) for i in range(len(headings))] for start in (0, 1))
