"""The stations of tables that carry their own coordinates."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables import places
from sensorplace.io.tables.column import first_rows, groups
from sensorplace.io.tables.coordinates import doubt_about_lengths, read_coordinates
from sensorplace.io.tables.headings import plain
from sensorplace.io.tables.stations import match
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.values import find


class Census:
    """Numbers each distinct name and place as it is first met, and keeps what that row says about it.

    Args:
        wanted: columns to keep in `Sites.data`.
        describe: whether to keep every other numeric column too, unless it changes with time.
    """

    def __init__(self, wanted: Sequence[str], describe: bool) -> None:
        self.wanted = wanted
        self.describe = describe
        self.numbers: dict[tuple[str | None, tuple[float, ...]], int] = {}
        self.axes: list[str] = []
        self.data: dict[str, list[np.ndarray]] = {}
        self.weight: str | None = None
        # The last table's points and stations, if it named none. A series of steps repeats them.
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def add(self, table: Table, axes: Mapping[str, int], name: int | None, taken: Collection[int | None]) -> np.ndarray:
        """(rows,) the number of each row's station. The columns that are `taken` describe no station."""
        if self.axes and self.axes != list(axes):
            raise ReadError(f"{table.path} has the coordinates {listed(axes)}, but others have {listed(self.axes)}.")
        by_axis = read_coordinates(table, axes, is_first=not self.axes)
        if not self.axes and (doubt := doubt_about_lengths(table, axes, by_axis)):
            table.notes.append(f"{table.path} {doubt}")
        self.axes = list(axes)
        # Adding zero makes one place of 0.0 and −0.0.
        coordinates = np.stack(list(by_axis.values())) + 0.0
        if name is None and self._last and np.array_equal(coordinates, self._last[0]):
            return self._last[1]
        own = groups(*coordinates)
        if name is not None and _numbers_the_records(table, name, own):
            name = None
        if name is not None:
            table.choose("name", name)
            own = groups(own, table.columns[name].codes)
        first = first_rows(own)
        labels = [None] * len(first) if name is None else table.labels(name)[table.columns[name].codes[first]].tolist()
        points = zip(*coordinates[:, first].tolist(), strict=True)
        known = len(self)
        numbers = np.array([self.numbers.setdefault(key, len(self)) for key in zip(labels, points, strict=True)])
        if len(self) > known:
            distinct, where = np.unique(numbers, return_index=True)
            for key, column in self._descriptions(table, taken, first[own]).items():
                self.data.setdefault(key, []).append(column[first[where[distinct >= known]]])
        self._last = (coordinates, numbers[own]) if name is None else None
        return numbers[own]

    def sites(self, files: Sequence[Path], where: object, notes: list[str]) -> Sites:
        """All that were met."""
        names, points = zip(*self.numbers, strict=True)
        if None not in names and len(set(names)) < len(names):
            twice = names[int((match(names, names) != np.arange(len(names))).argmax())]
            notes.append(warn(f"In {where}, {twice!r} is in several places. Each is a site of its own."))
        data = {key: np.concatenate(parts) for key, parts in self.data.items()}
        data = {key: column for key, column in data.items() if len(column) == len(self)}
        return places.make_sites(
            dict(zip(self.axes, np.array(points).T, strict=True)),
            files,
            names=None if None in names else names,
            weights=data.get(self.weight or ""),
            data=data,
            where=where,
        )

    def _descriptions(self, table: Table, taken: Collection[int | None], first: np.ndarray) -> dict[str, np.ndarray]:
        """The (rows,) columns that describe the stations. `first` is the first row of each row's station."""
        columns = table.others(taken) if self.describe else []
        if "time" in table.chosen:
            columns = [i for i in columns if table.is_numeric(i) and _is_steady(table, i, first)]
        data = places.covariates(table, columns)
        for key in self.wanted:
            data[key] = table.numbers(find(key, table.header, table, "column"))
        weight = table.role("weight")
        if weight is not None and table.header[weight] not in table.chosen.get("value", ()):
            table.choose("weight", weight)
            self.weight = table.header[weight]
            data[self.weight] = places.read_weights(table, weight)
        return data


def _is_steady(table: Table, column: int, first: np.ndarray) -> bool:
    cells = table.columns[column]
    values = cells.codes if cells.plain_numbers is None else cells.plain_numbers
    return np.array_equal(values, values[first], equal_nan=True)


def _numbers_the_records(table: Table, name: int, places: np.ndarray) -> bool:
    is_id = plain(table.header[name]) == "id" and "time" in table.chosen and name not in table.spoken_for
    return is_id and table.columns[name].count == len(table) > places.max() + 1
