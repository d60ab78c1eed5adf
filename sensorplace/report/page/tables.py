"""The page's tables, as plain text."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.table import Table
from sensorplace.core.support.text import percent
from sensorplace.io.writers.sensors import ranks_of
from sensorplace.report.terms import for_the_drift, number
from sensorplace.studies.result import Result

if TYPE_CHECKING:
    from sensorplace.studies.shrinking import Shrinkage
    from sensorplace.studies.trade_off import TradeOff


def sensor_table(result: Result) -> Table:
    design = result.design
    columns = {"No.": list(map(str, ranks_of(design)))} | _places(design, to_numpy(design.indices))
    only_ranked = np.arange(len(design)) < for_the_drift(result.model, design)
    columns["Gain"] = _column(np.where(only_ranked, np.nan, to_numpy(design.gains)))
    if result.trial is not None:
        columns["Error so far"] = [percent(error) for error in result.trial.error_curve.tolist()]
    return Table(columns, ("Station", "Field"))


def _places(design: Design, rows: np.ndarray) -> dict[str, list[str]]:
    """The columns that say where some sites are."""
    sites, columns = design.sites, {}
    for heading, labels in ("Station", sites.names), ("Field", sites.fields):
        if labels:
            columns[heading] = [labels[row] for row in rows]
    if {"longitude", "latitude"} <= sites.data.keys():
        degrees = {name.title(): to_numpy(sites.data[name])[rows] for name in ("longitude", "latitude")}
        return columns | {name: _aligned(values, 5) for name, values in degrees.items()}
    points = to_numpy(sites.points)
    # To a hundred-thousandth of the domain, wherever its origin is.
    digits = max(0, 5 - math.ceil(math.log10(np.ptp(points, axis=0).max() or 1)))
    names = "xyz" if points.shape[1] <= 3 else [f"x{axis + 1}" for axis in range(points.shape[1])]
    return columns | {name: _aligned(axis, digits) for name, axis in zip(names, points[rows].T, strict=False)}


def closure_table(shrinkage: "Shrinkage") -> Table:
    order = np.argsort(-to_numpy(shrinkage.deviations), kind="stable")
    rows = to_numpy(shrinkage.closed)[order]
    columns = _places(shrinkage.design, rows)
    columns["Deviation"] = _column(to_numpy(shrinkage.deviations)[order])
    if (inclusion := to_numpy(shrinkage.inclusion)[rows]).any():
        columns["Inclusion"] = [f"{share:.0%}" for share in inclusion]
    return Table(columns, ("Station", "Field"))


def trade_off_table(trade_off: "TradeOff") -> Table:
    columns = {"Cost weight": trade_off.weights, "Gauges": trade_off.counts, "Cost": trade_off.costs}
    columns["Score"] = trade_off.values
    return Table({heading: list(map(number, column.tolist())) for heading, column in columns.items()})


def convergence_table(details: Mapping[str, Any]) -> Table:
    columns = {
        "Quantity": list(details["watched"]),
        "R-hat": [f"{value:.2f}" for value in details["r_hat"].tolist()],
        "Effective draws": [f"{value:,.0f}" for value in details["effective_draws"].tolist()],
    }
    return Table(columns, ("Quantity",))


def _column(values: Iterable[float]) -> list[str]:
    """Three digits each, trailing zeros included."""
    return [f"{value:#.3g}".replace("-", "−") if 0 < abs(value) < 99.5 else number(value, 3) for value in values]


def _aligned(values: np.ndarray, most: int) -> list[str]:
    """With the same number of decimals each, and no more than they need."""
    digits = next(digits for digits in range(most + 1) if np.allclose(values.round(digits), values.round(most), 0, 0))
    return [f"{value:z.{digits}f}" for value in values]
