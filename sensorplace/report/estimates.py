"""The folder of a rebuilt series, and what the command says of it."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import counted
from sensorplace.errors import warn
from sensorplace.estimation import Estimated
from sensorplace.io.atomic import staged
from sensorplace.io.write import write
from sensorplace.io.writers.estimates import clock_column
from sensorplace.io.writers.tabular import Columns, write_csv
from sensorplace.models.reconstruction import Reconstruction

_SPREADSHEET_ROWS = 2**20


def write_estimates(series: Reconstruction, folder: Path, inputs: Collection[Path]) -> list[str]:
    """Write the series in each form that suits its sites, all or none, and give the files' names."""
    names = ["estimate.pvd"]
    if _has_no_mesh(series) and len(series.sites) * len(series) < _SPREADSHEET_ROWS:
        names.insert(0, "estimate.csv")
    if series.sites.source is not None and series.sites.source.grid is not None:
        names.insert(0, "estimate.nc")
    goals = _goal_rows(series)
    with staged(folder, inputs) as scratch:
        if goals is not None:
            write_csv(scratch / "goals.csv", [goals])
        for name in names:
            write(series, scratch / name)
    if goals is not None:
        return [*names, "goals.csv"]
    if (folder / "goals.csv").exists():
        warn(f"{folder}/ also holds goals.csv, which is not from this run: only a study's estimator gives goals.")
    return names


def account(series: Reconstruction, folder: Path, written: Collection[str], shown: Collection[str]) -> str:
    """What was estimated, and from what. `shown` are notes that the reader has seen already."""
    sites = series.sites
    places = counted(len(sites.stations.unique()), "station") if sites.fields else counted(len(sites), "site")
    used = counted(len(series.sensors), "sensor")
    if gaps := int(series.readings.isnan().sum()):
        used += f", with {counted(gaps, 'missing reading')} left out"
    method = "plain kriging" if series.answer is None else "the study's estimator"
    lines = [f"Estimated {series.model.name} at {places} and {counted(len(series), 'time')}, from {used}, by {method}."]
    if notes := [f"  - {note}" for note in series.notes if note not in shown]:
        lines += ["Notes:", *notes]
    lines.append(f"Wrote {folder}/: {', '.join(written)}. ParaView plays the .pvd file.")
    if _has_no_mesh(series) and "estimate.csv" not in written:
        lines.append("estimate.csv was left out: it would have more rows than a spreadsheet holds. Give fewer times.")
    return "\n".join(lines)


def _goal_rows(series: Reconstruction) -> Columns | None:
    """For each time in turn, each goal's estimate and interval, if the estimator has goals."""
    estimated = series.answer
    if not isinstance(estimated, Estimated) or estimated.estimator.quantities is None:
        return None
    quantities = estimated.estimator.quantities
    estimate = quantities.given(estimated)
    heading, clock = clock_column(to_numpy(series.times))
    parts = {
        "estimate": estimate.mean,
        "deviation": estimate.deviation,
        "lower": estimate.lower,
        "upper": estimate.upper,
    }
    return {
        heading: clock.repeat(len(quantities.names)),
        "goal": np.array(quantities.names * len(series), object),
        **{name: to_numpy(part).ravel() for name, part in parts.items()},
    }


def _has_no_mesh(series: Reconstruction) -> bool:
    source = series.sites.source
    return (source is None or source.mesh is None) and series.sites.points.shape[1] <= 3
