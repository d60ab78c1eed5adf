"""`sensorplace reconstruct`."""

import json
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from sensorplace.cli.console import say
from sensorplace.core.support.text import counted
from sensorplace.errors import ReadError
from sensorplace.io.atomic import staged
from sensorplace.io.store.model_file import load, load_transform
from sensorplace.io.tables import TableOptions, is_table, locate, read_readings
from sensorplace.io.write import write
from sensorplace.io.writers.tabular import write_csv
from sensorplace.models import reconstruction
from sensorplace.models.prior import Prior
from sensorplace.report.csv_rows import estimate_rows

_SPREADSHEET_ROWS = 2**20


def reconstruct(args: Namespace) -> None:
    if is_table(args.model):
        raise ReadError(f"{args.model} is a table. Name the model, or its folder, first, and then the readings.")
    path = args.model / "model.h5" if args.model.is_dir() else args.model
    model, options = (
        load(path, device=args.device),
        TableOptions(**{each.name: getattr(args, each.name) for each in fields(TableOptions)}),
    )
    rows = locate(args.sensors, model.sites, options=options) if args.sensors else _placed_with(model, path)
    sensors = model.as_sensors(rows)
    if args.readings.is_dir():
        raise ReadError(f"{args.readings} is a folder. Name one table, or one field's probes, such as probes/0/T.")
    # OpenFOAM names the file after the vector, of which the model may be one component.
    vector, _, component = model.name.rpartition(".")
    if args.component is None and vector == args.readings.name:
        args.component = int(component) if component.isdigit() else component
    which = {"field": args.field, "expected": model.name, "component": args.component}
    readings, times = read_readings(args.readings, model.sites, sensors, options=options, layout=args.sensors, **which)
    series = reconstruction.reconstruct(model, sensors, readings, times=times, transform=load_transform(path))
    _deliver(series, args.output, [path, args.readings, *filter(None, [args.sensors])], int(readings.isnan().sum()))


def _deliver(series: reconstruction.Reconstruction, folder: Path, inputs: list[Path], gaps: int) -> None:
    sites = series.sites
    meshless = (sites.source is None or sites.source.mesh is None) and sites.points.shape[1] <= 3
    as_table = meshless and len(sites) * len(series) < _SPREADSHEET_ROWS
    with staged(folder, inputs) as scratch:
        write(series, scratch / "estimate.pvd")
        if as_table:
            write_csv(scratch / "estimate.csv", estimate_rows(series))
    used = counted(len(series.sensors), "sensor")
    used += f", with {counted(gaps, 'missing reading')} left out" if gaps else ""
    places = counted(len(sites.stations.unique()), "station") if sites.fields else counted(len(sites), "site")
    say(f"Estimated {series.model.name} at {places} and {counted(len(series), 'time')}, from {used}.")
    say(f"Wrote {folder}/: {'estimate.csv, ' * as_table}estimate.pvd. ParaView plays the .pvd file.")
    if meshless and not as_table:
        say("estimate.csv was left out: it would have more rows than a spreadsheet holds. Give fewer times.")


def _placed_with(model: Prior, stored: Path) -> list[int]:
    """The existing and new sensors in the summary beside a model."""
    path, remedy = stored.with_name("summary.json"), "Give a table of them with --sensors."
    try:
        summary = json.loads(path.read_text("utf-8"))
        rows, new = [*summary["existing"], *summary["indices"]], summary["indices"]
        same = (summary["field"], summary["sites"]) == (model.name, len(model.sites))
        same = same and summary["points"] == model.sites.points[new].tolist()
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise ReadError(f"Cannot tell where the sensors are from {path}. {remedy}") from error
    if not same:
        raise ReadError(f"{path} is from another run than {stored}, so its sensors are not that model's. {remedy}")
    return rows
