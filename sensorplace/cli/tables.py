"""The columns of the tables that only some runs write."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sensorplace.arrays import to_numpy
from sensorplace.comparison import Entry
from sensorplace.io.writers.tabular import Columns, coordinate_columns
from sensorplace.network import Shrinkage, TradeOff


def comparison_rows(entries: Sequence[Entry]) -> Columns:
    columns = {name: np.array([getattr(entry, name) for entry in entries], object) for name in ("layout", "kernel")}
    columns["count"] = np.array([len(entry.sensors) for entry in entries])
    figures = ("relative_error", "coverage", "information", "seconds")
    return columns | {name: np.array([getattr(entry, name) for entry in entries]) for name in figures}


def tradeoff_rows(found: TradeOff) -> Columns:
    columns = {"cost_weight": found.weights, "count": found.counts, "cost": found.costs, "value": found.values}
    return {name: to_numpy(column) for name, column in columns.items()}


def station_rows(found: Shrinkage, deviation: Tensor) -> Columns:
    """Every gauge of the network: whether it stays, how likely that is, and the deviation that is left there."""
    rows, design = torch.cat([found.kept, found.closed]), found.design
    sites = design.sites.select(rows)
    labels = {"name": sites.names, "field": sites.fields}
    decisions = ["compulsory"] * len(design.existing) + ["keep"] * len(design) + ["close"] * len(found.closed)
    return {
        **{heading: np.array(column, object) for heading, column in labels.items() if column},
        "decision": np.array(decisions, object),
        "inclusion": to_numpy(found.inclusion[rows]),
        "deviation": to_numpy(deviation[rows]),
        **coordinate_columns(to_numpy(sites.points)),
        **{name: to_numpy(sites.data[name]) for name in ("longitude", "latitude") if name in sites.data},
        "index": to_numpy(rows),
    }
