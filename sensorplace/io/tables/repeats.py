"""Readings that fall on one station and time, because a column that tells them apart was missed."""

from collections.abc import Collection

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
    heading = table.header[telling[0]]
    taken = "; ".join(f"{role}: {', '.join(headings)}" for role, headings in table.chosen.items())
    message = (
        f"{table.path} has different readings for one station and time, in {clashing.sum():,} of {len(clashing):,} "
        f"cases. They differ in {listed([table.header[column] for column in telling], 6)}. So far the roles are "
        f"{taken}. Give that column a role with columns= or --column: field='{heading}' to choose one kind, "
        f"replicate='{heading}' for their mean, or as one more column of the station or the time."
    )
    if may_be_fields and _could_name_fields(table, telling[0]):
        names = [label for label in table.labels(telling[0]) if label]
        raise WhichFieldError(f"{message} As fields they are {listed(names, 30)}.", names)
    raise ReadError(message)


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
