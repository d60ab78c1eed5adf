"""Readings that fall on one station and time, because a column that tells them apart was missed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables.column import codes_of, first_rows, groups
from sensorplace.io.tables.dates import is_clock, is_date
from sensorplace.io.tables.gathering import Records
from sensorplace.io.tables.headings import hints_at
from sensorplace.io.tables.options import WhichFieldError
from sensorplace.io.tables.table import Table, listed

# Up to this share of the stations' times may repeat by accident, as where two downloads overlap.
_ODD = 0.05
# A column is named if it differs within this share of the repeats.
_TELLING = 0.25
_MOST_FIELDS = 200
# A column says what kind of readings a table holds if it has at most this many labels.
_MOST_KINDS = 5


@dataclass(frozen=True)
class Origin:
    """The table that some readings came from, and the labels in each of its unused columns that has only a few."""

    path: Path
    kinds: dict[str, frozenset[str]]

    @staticmethod
    def of(table: Table, used: Collection[int | None]) -> "Origin":
        columns = {table.header[i]: table.columns[i] for i in table.others(used)}
        labelled = {heading: cells for heading, cells in columns.items() if cells.is_whole or not cells.is_numeric}
        kinds = {heading: frozenset(cells.sample) for heading, cells in labelled.items()}
        return Origin(table.path, {heading: own for heading, own in kinds.items() if 0 < len(own) <= _MOST_KINDS})

    def differences(self, other: "Origin") -> list[str]:
        """The headings under which the two tables share no label."""
        return [heading for heading, own in self.kinds.items() if own.isdisjoint(other.kinds.get(heading, own))]


def refuse_collapse(
    table: Table, part: Records, rows: np.ndarray | None, used: Collection[int | None], may_be_fields: bool
) -> None:
    """Refuse one field's readings if many share a station and a time, and some other column tells them apart.

    Args:
        rows: the row of the table that each reading is from, unless there is one from each.
        used: the columns that gave the stations, the times and the values.
        may_be_fields: whether that other column could be the names of fields, for the user to choose from.
    """
    rows = np.arange(len(table)) if rows is None else rows
    steps, times = codes_of(part.times)
    keys = steps.astype(np.int64) * (int(part.stations.max()) + 1) + part.stations
    if (np.diff(np.sort(keys)) > 0).all():
        return
    present = ~np.isnan(part.values[:, 0])
    if not present.any():
        return
    rows = rows[present]
    replicates = [table.columns[column].codes[rows] for column in table.given("replicate") or ()]
    slots = groups(keys[present], *replicates)
    clashing = _differs_within(slots, part.values[present, 0])
    # When the clocks go back, every station repeats one time.
    at_one_time = len(times) > 1 and len(np.unique(steps[present][clashing[slots]])) == 1
    if clashing.sum() <= max(1, _ODD * len(clashing)) or at_one_time:
        return
    shares = {}
    for column in table.others(used):
        if not _is_measurement(table, column):
            shares[column] = _differs_within(slots, table.columns[column].codes[rows])[clashing].mean()
    telling = sorted((column for column in shares if shares[column] >= _TELLING), key=lambda column: -shares[column])
    if not telling:
        return
    taken = "; ".join(f"{role}: {', '.join(headings)}" for role, headings in table.chosen.items())
    message = (
        f"{table.path} has different readings for one station and time, in {clashing.sum():,} of {len(clashing):,} "
        f"cases. They differ in {listed([table.header[column] for column in telling], 6)}. So far the roles are "
        f"{taken}. {_remedy(table.header[telling[0]])}"
    )
    if may_be_fields and _could_name_fields(table, telling[0]):
        names = [label for label in table.labels(telling[0]) if label]
        raise WhichFieldError(f"{message} As fields they are {listed(names, 30)}.", names)
    raise ReadError(message)


def refuse_clash(parts: Sequence[Records], origins: Sequence[Origin]) -> None:
    """Refuse many different readings for one station and time in two tables, if a column tells those tables apart."""
    labelled = [i for i, origin in enumerate(origins) if origin.kinds and len(parts[i].times)]
    if len(labelled) < 2 or not _may_overlap([parts[i] for i in labelled]):
        return
    values = np.concatenate([part.values[:, 0] for part in parts])
    present = ~np.isnan(values)
    if not present.any():
        return
    owners = np.arange(len(parts)).repeat([len(part.times) for part in parts])[present]
    times = np.concatenate([part.times for part in parts])[present]
    stations = np.concatenate([part.stations for part in parts])[present]
    slots = groups(times, stations, np.array([part.field for part in parts])[owners])
    values = values[present]
    first = first_rows(slots)[slots]
    clashing = np.flatnonzero((owners != owners[first]) & (values != values[first]))
    if len(clashing) <= max(1, _ODD * (slots.max() + 1)):
        return
    for pair in np.unique(np.stack([owners[first[clashing]], owners[clashing]], 1), axis=0):
        one, other = (origins[part] for part in pair)
        if telling := one.differences(other):
            raise ReadError(
                f"Tables such as {one.path} and {other.path} have different readings for one station and time, in "
                f"{len(clashing):,} cases. They differ in {listed(telling, 6)}. {_remedy(telling[0])}"
            )


def _may_overlap(parts: Sequence[Records]) -> bool:
    """Whether two parts share a field, and a range of times and of stations. Files for each step or station do not."""
    lows = np.array([(part.field, part.times.min(), part.stations.min()) for part in parts])
    highs = np.array([(part.field, part.times.max(), part.stations.max()) for part in parts])
    return any(((lows[:i] <= highs[i]) & (highs[:i] >= lows[i])).all(1).any() for i in range(len(parts)))


def _remedy(heading: str) -> str:
    return (
        f"Give that column a role with columns= or --column: field='{heading}' to choose one kind, "
        f"replicate='{heading}' for their mean, or as one more column of the station or the time."
    )


def _differs_within(slots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each slot, whether its rows differ in these values."""
    differs = values != values[first_rows(slots)][slots]
    return np.bincount(slots, differs) > 0


def _is_measurement(table: Table, column: int) -> bool:
    """Whether the column is another field, which differs from row to row and so explains nothing."""
    cells = table.columns[column]
    if not cells.is_numeric or hints_at(table.header[column], "time"):
        return False
    if 2 * cells.count <= len(cells):
        return False
    # A count of hours or seconds rises from row to row, but for a fresh start at each station or day.
    numbers = cells.to_numbers(".")[0]
    return len(numbers) < 4 or (np.diff(numbers) > 0).mean() < 0.9 or "time" not in table.chosen


def _could_name_fields(table: Table, column: int) -> bool:
    cells = table.columns[column]
    is_time = cells.has_dates or any(is_date(cell) or is_clock(cell) for cell in cells.sample)
    return not (cells.is_numeric or is_time) and cells.count <= _MOST_FIELDS
