"""A rebuilt series as a long table."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import as_dates
from sensorplace.io.writers.tabular import Columns, coordinate_columns, write_csv
from sensorplace.models.reconstruction import Reconstruction


def write_estimates_csv(series: Reconstruction, path: Path) -> None:
    """For each time in turn, every site's estimate, deviation and 95% interval."""
    write_csv(path, _rows(series))


def label_columns(sites: Sites) -> Columns:
    labels = {"name": sites.names, "field": sites.fields}
    return {heading: np.array(column, object) for heading, column in labels.items() if column}


def place_columns(sites: Sites) -> Columns:
    degrees = {name: to_numpy(sites.data[name]) for name in ("longitude", "latitude") if name in sites.data}
    return coordinate_columns(to_numpy(sites.points)) | degrees


def clock_column(times: np.ndarray) -> tuple[str, np.ndarray]:
    """The heading and the cells of a column of times, which are dates where they can be."""
    dates = as_dates(times)
    return ("time", times) if dates is None else ("date", dates)


def _rows(series: Reconstruction) -> Iterator[Columns]:
    sites = series.sites
    heading, clock = clock_column(to_numpy(series.times))
    labels = label_columns(sites)
    places = place_columns(sites)
    units = _unit_column(sites, series.model.name)
    for step, estimate in enumerate(series.estimates()):
        yield {
            heading: clock[[step]].repeat(len(sites)),
            **labels,
            "estimate": to_numpy(estimate.mean),
            "deviation": to_numpy(estimate.deviation),
            **places,
            "lower": to_numpy(estimate.lower),
            "upper": to_numpy(estimate.upper),
            **units,
        }


def _unit_column(sites: Sites, name: str) -> Columns:
    if sites.source is None or not sites.source.units:
        return {}
    fields = sites.fields or [name] * len(sites)
    return {"unit": np.array([sites.source.units.get(field, "") for field in fields], object)}
