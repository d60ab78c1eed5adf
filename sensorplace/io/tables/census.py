"""The stations of tables that carry their own coordinates."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.errors import ReadError, warn
from sensorplace.io.tables import places
from sensorplace.io.tables.layouts import find, match
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.times import time_columns


class Census:
    """Numbers each distinct name and place as it is first met, and keeps what that row says about it.

    Args:
        wanted: columns to keep in `Sites.data`.
        describe: whether to keep every other numeric column too, unless it changes with time.
    """

    def __init__(self, wanted: Sequence[str], describe: bool) -> None:
        self.wanted, self.describe = wanted, describe
        self.numbers: dict[tuple[str | None, tuple[float, ...]], int] = {}
        self.axes: list[str] = []
        self.data: dict[str, list[np.ndarray]] = {}
        self.weight: str | None = None
        # The last table's points and stations, if it named none. A series of steps repeats them.
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def add(
        self,
        table: Table,
        axes: Mapping[str, int],
        name: int | None,
        taken: Collection[int | None],
        fields: Collection[str],
    ) -> np.ndarray:
        """(rows,) the number of each row's station. The columns that are `taken` describe no station."""
        if self.axes and self.axes != list(axes):
            raise ReadError(f"{table.path} has the coordinates {listed(axes)}, but others have {listed(self.axes)}.")
        self.axes, known, timed = list(axes), len(self), bool(time_columns(table))
        coordinates = np.stack(list(places.read_coordinates(table, axes).values()))
        if name is None and self._last and np.array_equal(coordinates, self._last[0]):
            return self._last[1]
        points = list(zip(*coordinates.tolist(), strict=True))
        labels = [None] * len(table) if name is None else table.texts(name).tolist()
        if (
            timed
            and name is not None
            and table.header[name].lower() == "id"
            and len(set(labels)) == len(table) > len(set(points))
        ):
            labels = [None] * len(table)  # They number the records, not the stations.
        keys = zip(labels, points, strict=True)
        stations = np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])
        self._last = (coordinates, stations) if name is None else None
        if len(self) > known:
            numbers, first, inverse = np.unique(stations, return_index=True, return_inverse=True)
            data = places.covariates(table, table.others(taken)) if self.describe else {}
            if timed:
                data = {key: c for key, c in data.items() if np.array_equal(c, c[first][inverse], equal_nan=True)}
            data |= {key: table.numbers(find(key, table.header, table, "column")) for key in self.wanted}
            if (weight := table.role("weight")) is not None and table.header[weight] not in fields:
                self.weight = table.header[weight]
                data[self.weight] = places.read_weights(table, weight)
            for key, column in data.items():
                self.data.setdefault(key, []).append(column[first[numbers >= known]])
        return stations

    def sites(self, paths: Sequence[Path], notes: list[str]) -> Sites:
        """All that were met."""
        names, points = zip(*self.numbers, strict=True)
        if None not in names and len(set(names)) < len(names):
            twice = names[int((match(names, names) != np.arange(len(names))).argmax())]
            notes.append(warn(f"{paths[0]} puts {twice!r} in several places. Each is a site of its own."))
        data = {key: np.concatenate(parts) for key, parts in self.data.items()}
        return places.make_sites(
            dict(zip(self.axes, np.array(points).T, strict=True)),
            paths,
            names=None if None in names else names,
            weights=data[self.weight] if self.weight else None,
            data=data,
        )
