"""The columns of the tables that only some runs write."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.io.writers.estimates import label_columns, place_columns
from sensorplace.io.writers.tabular import Columns
from sensorplace.studies.comparison import COLUMNS, Entry
from sensorplace.studies.shrinking import Shrinkage
from sensorplace.studies.trade_off import TradeOff


def comparison_rows(entries: Sequence[Entry]) -> Columns:
    columns = {}
    # Programs may go by position, so the estimator's columns come after the older ones.
    for name in sorted((column.name for column in COLUMNS), key=lambda name: name.startswith("estimator")):
        cells = [getattr(entry, name) for entry in entries]
        columns[name] = np.array(cells, object if isinstance(cells[0], str) else None)
    return columns


def tradeoff_rows(found: TradeOff) -> Columns:
    columns = {"cost_weight": found.weights, "count": found.counts, "cost": found.costs, "value": found.values}
    return {name: to_numpy(column) for name, column in columns.items()}


def station_rows(found: Shrinkage, deviation: Tensor, rmse: Tensor | None) -> Columns:
    """Every gauge of the network: whether it stays, how likely that is, and the deviation that is left there."""
    rows = torch.cat([found.kept, found.closed])
    design = found.design
    sites = design.sites.select(rows)
    decisions = ["compulsory"] * len(design.existing) + ["keep"] * len(design) + ["close"] * len(found.closed)
    return {
        **label_columns(sites),
        "decision": np.array(decisions, object),
        "inclusion": to_numpy(found.inclusion[rows]),
        "deviation": to_numpy(deviation[rows]),
        **place_columns(sites),
        "index": to_numpy(rows),
        "held_out_rmse": np.full(len(rows), np.nan) if rmse is None else to_numpy(rmse[rows]),
    }
