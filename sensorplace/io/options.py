"""The options of `read`, and what they make of a source. Nothing here imports torch until a table is read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensorplace.errors import ReadError, SensorPlaceError
from sensorplace.io.meshes import formats
from sensorplace.io.meshes.find import Found, find
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.selection import Selection
from sensorplace.io.meshes.series import Series, Wanted
from sensorplace.io.source import set_up
from sensorplace.io.tables.options import Columns, Marks, Period, TableOptions, is_in_memory, is_table, name_of
from sensorplace.io.tables.partitions import beside_partitions, partitions

if TYPE_CHECKING:
    from sensorplace.core.snapshots import Snapshots


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read`, which `convert`, `describe` and `study` take too."""

    field: str | Sequence[str] | None = None
    association: Any = None
    component: int | str | None = None
    patch: str | Sequence[str] | None = None
    data: str | Sequence[str] = ()
    up: str | None = None
    sites: Any = None
    time_range: tuple[Any, Any] | None = None
    stride: int = 1
    pool: bool | None = None
    last: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    columns: Columns | None = None
    missing: Marks | None = None
    resample: Period | None = None
    level: float | None = None

    @property
    def wanted(self) -> Wanted:
        if self.association not in (None, "cell", "point"):
            raise SensorPlaceError(f"association must be 'cell' or 'point', not {self.association!r}.")
        return Wanted(
            names=_names(self.field, "field"),
            association=self.association,
            component=self.component,
            patches=_names(self.patch, "patch"),
            data=_names(self.data, "data"),
            up=self.up,
        )

    @property
    def selection(self) -> Selection:
        return Selection.of(self.time_range, self.stride, self.last)

    @property
    def table(self) -> TableOptions:
        return TableOptions(**{option.name: getattr(self, option.name) for option in fields(TableOptions)})

    def find(self, source: Any) -> Found:
        """The source's runs, none of them read yet."""
        items = list(source) if isinstance(source, list | tuple) else [source]
        if items and all(map(is_in_memory, items)):
            found = Found(whole=[[item] for item in items] if self.pool else [items])
        elif any(map(is_in_memory, items)):
            raise SensorPlaceError("DataFrames and xarray's objects cannot be read together with files or meshes.")
        else:
            found = self._partitioned(items) or find(source, self.pool, self.sites, self.wanted.names)
        if found.meshes:
            self.refuse_table_options("a mesh")
        if found.meshes and self.sites is not None:
            raise SensorPlaceError("sites= gives the coordinates of a table's readings. A mesh has its own.")
        if found.whole and self.patch:
            where = name_of(found.whole[0][0])
            raise ReadError(f"{where} has no values on patches, so {self.patch!r} cannot be read from it.")
        return found

    def _partitioned(self, items: list[Any]) -> Found | None:
        """The items as tables, if each is a folder of Parquet partitions with nothing else to read at its top."""
        if not items or not all(isinstance(item, str | os.PathLike) for item in items):
            return None
        folders = [Path(item).expanduser().absolute() for item in items]
        sites = Path(self.sites).expanduser().resolve() if isinstance(self.sites, str | os.PathLike) else None
        found = Found(whole=[[folder] for folder in folders] if self.pool else [folders])
        for folder in folders:
            with blaming(folder):
                if not partitions(folder):
                    return None
                others = [path for path in beside_partitions(folder) if path.resolve() != sites]
            if any(is_table(path) or formats.rank(path) is not None for path in others if path.parent == folder):
                return None
            found.taken.append(folder)
            found.leave(others, "no Parquet file in a partition")
        return found

    def refuse_table_options(self, what: str) -> None:
        """Refuse the options that would change a table's values, and could do nothing to this source's."""
        for name in "columns", "missing", "resample", "level":
            if getattr(self, name) is not None:
                raise SensorPlaceError(f"{name}= and its flag are for tables and NetCDF, but the source is {what}.")

    def open(self, source: Any) -> "Series | Snapshots":
        """Meshes, ready to be read step by step; or tables and converted files, already read."""
        wanted = self.wanted
        selection = self.selection
        found = self.find(source)
        if found.whole:
            from sensorplace.io.whole import read_whole

            snapshots = read_whole(found, self)[0]
            set_up(snapshots.sites, self.up)
            return snapshots
        series = Series(found.meshes, wanted, selection)
        series.notes[:0] = found.notes
        return series


def _names(given: Any, option: str) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, str):
        return (given,)
    if not isinstance(given, Sequence) or not all(isinstance(name, str) for name in given):
        raise SensorPlaceError(f"{option} must be a name or a list of names, not {given!r}.")
    return tuple(dict.fromkeys(given))
