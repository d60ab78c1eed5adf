"""The columns of the tables that only some runs write."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import as_dates
from sensorplace.io.writers.tabular import Columns, coordinate_columns
from sensorplace.models.reconstruction import Reconstruction
from sensorplace.studies.comparison import COLUMNS, Entry
from sensorplace.studies.shrinking import Shrinkage
from sensorplace.studies.trade_off import TradeOff


def comparison_rows(entries: Sequence[Entry]) -> Columns:
    columns = {}
    for name, _, _ in COLUMNS:
        cells = [getattr(entry, name) for entry in entries]
        columns[name] = np.array(cells, object if isinstance(cells[0], str) else None)
    return columns


def tradeoff_rows(found: TradeOff) -> Columns:
    columns = {"cost_weight": found.weights, "count": found.counts, "cost": found.costs, "value": found.values}
    return {name: to_numpy(column) for name, column in columns.items()}


def station_rows(found: Shrinkage, deviation: Tensor) -> Columns:
    """Every gauge of the network: whether it stays, how likely that is, and the deviation that is left there."""
    rows = torch.cat([found.kept, found.closed])
    design = found.design
    sites = design.sites.select(rows)
    decisions = ["compulsory"] * len(design.existing) + ["keep"] * len(design) + ["close"] * len(found.closed)
    return {
        **_labels(sites),
        "decision": np.array(decisions, object),
        "inclusion": to_numpy(found.inclusion[rows]),
        "deviation": to_numpy(deviation[rows]),
        **_places(sites),
        "index": to_numpy(rows),
    }


def estimate_rows(series: Reconstruction) -> Iterator[Columns]:
    """For each time in turn, every site's estimate and deviation."""
    times = to_numpy(series.times)
    labels = _labels(series.sites)
    places = _places(series.sites)
    heading, clock = ("time", times) if (dates := as_dates(times)) is None else ("date", dates)
    for step, (estimate, deviation) in enumerate(series):
        figures = {"estimate": to_numpy(estimate), "deviation": to_numpy(deviation)}
        yield {heading: clock[[step]].repeat(len(estimate)), **labels, **figures, **places}


def _labels(sites: Sites) -> Columns:
    labels = {"name": sites.names, "field": sites.fields}
    return {heading: np.array(column, object) for heading, column in labels.items() if column}


def _places(sites: Sites) -> Columns:
    degrees = {name: to_numpy(sites.data[name]) for name in ("longitude", "latitude") if name in sites.data}
    return coordinate_columns(to_numpy(sites.points)) | degrees
