"""The page's tables, as plain text."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.table import Table
from sensorplace.core.support.text import percent
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.models.prior import Prior
from sensorplace.report.terms import for_the_drift, number

if TYPE_CHECKING:
    from sensorplace.studies.shrinking import Shrinkage
    from sensorplace.studies.trade_off import TradeOff

WORDS = ("Station", "Field")
# The details that have sections of their own, and the longest list of the others that is worth reading.
_SHOWN_ELSEWHERE = ("variogram_", "watched", "r_hat", "effective_draws")
_MOST_ITEMS = 12
_LETTERS_ON_A_PHONE = 36


def sensor_table(model: Prior, design: Design, error_curve: np.ndarray | None = None) -> Table:
    columns = {"No.": [str(rank) for rank in ranks_of(design)]}
    columns |= places(design.sites, to_numpy(design.indices))
    only_ranked = np.arange(len(design)) < for_the_drift(model, design)
    columns["Gain"] = _three_digits(np.where(only_ranked, np.nan, to_numpy(design.gains)))
    if error_curve is not None:
        columns["Error so far"] = [percent(error) for error in error_curve.tolist()]
    return Table(columns, WORDS)


def closure_table(shrinkage: "Shrinkage", rmse: np.ndarray | None) -> Table:
    """The closed gauges, with the (n,) held-out errors if there are any."""
    deviations = to_numpy(shrinkage.deviations)
    order = np.argsort(-deviations, kind="stable")
    rows = to_numpy(shrinkage.closed)[order]
    columns = places(shrinkage.design.sites, rows)
    columns["Expected error"] = _three_digits(deviations[order])
    if rmse is not None:
        columns["Measured error"] = _three_digits(rmse[rows])
    inclusion = to_numpy(shrinkage.inclusion)[rows]
    if inclusion.any():
        columns["Inclusion"] = [f"{share:.0%}" for share in inclusion]
    return Table(columns, WORDS)


def trade_off_table(trade_off: "TradeOff") -> Table:
    columns = {
        "Cost weight": trade_off.weights,
        "Gauges": trade_off.counts,
        "Cost": trade_off.costs,
        "Score": trade_off.values,
    }
    return Table({heading: [number(value) for value in column.tolist()] for heading, column in columns.items()})


def convergence_table(details: Mapping[str, Any]) -> Table:
    columns = {
        "Quantity": list(details["watched"]),
        "R-hat": [f"{value:.2f}" for value in details["r_hat"].tolist()],
        "Effective draws": [f"{value:,.0f}" for value in details["effective_draws"].tolist()],
    }
    return Table(columns, ("Quantity",))


def is_wide(table: Table) -> bool:
    """Whether a table's rows must wrap on a phone. Its headings can wrap anyway, between their words."""
    longest = (max(map(len, [*heading.split(), *cells])) for heading, cells in table.columns.items())
    return sum(letters + 1 for letters in longest) > _LETTERS_ON_A_PHONE


def short_figures(details: Mapping[str, Any]) -> dict[str, str]:
    """Those of a fit's or a search's details that are short enough to read."""
    figures = {}
    for name, value in details.items():
        if hasattr(value, "tolist"):
            value = value.tolist()
        items = value if isinstance(value, list | tuple) else [value]
        is_short = 0 < len(items) <= _MOST_ITEMS and all(isinstance(item, str | int | float) for item in items)
        if is_short and not name.startswith(_SHOWN_ELSEWHERE):
            # A comma also parts the thousands.
            texts = (number(item) if isinstance(item, float) else str(item) for item in items)
            figures[name.replace("_", " ")] = "; ".join(texts)
    return {name: text for name, text in figures.items() if text}


def places(sites: Sites, rows: np.ndarray) -> dict[str, list[str]]:
    """The columns that say where some sites are."""
    columns = {}
    for heading, labels in zip(WORDS, (sites.names, sites.fields), strict=True):
        if labels:
            columns[heading] = [labels[row] for row in rows]
    if {"longitude", "latitude"} <= sites.data.keys():
        for name in "longitude", "latitude":
            # To about a metre.
            columns[name.title()] = _aligned(to_numpy(sites.data[name])[rows], 5)
        return columns

    points = to_numpy(sites.points)
    # To a hundred-thousandth of the domain, wherever its origin is.
    decimals = max(0, 5 - math.ceil(math.log10(np.ptp(points, axis=0).max() or 1)))
    for axis, coordinates in enumerate(points[rows].T):
        heading = "xyz"[axis] if points.shape[1] <= 3 else f"x{axis + 1}"
        columns[heading] = _aligned(coordinates, decimals)
    return columns


def _three_digits(values: Iterable[float]) -> list[str]:
    """Trailing zeros are included, so that a column lines up."""
    return [f"{value:#.3g}".replace("-", "−") if 1e-4 <= abs(value) < 99.5 else number(value, 3) for value in values]


def _aligned(values: np.ndarray, most: int) -> list[str]:
    """With the same number of decimals each, and no more than they need."""
    decimals = next(count for count in range(most + 1) if np.array_equal(values.round(count), values.round(most)))
    return [f"{value:z.{decimals}f}" for value in values]
