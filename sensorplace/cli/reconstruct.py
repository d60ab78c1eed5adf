"""`sensorplace reconstruct`."""

import json
from argparse import Namespace
from functools import partial
from pathlib import Path

from sensorplace import reconstruction
from sensorplace.cli.console import say
from sensorplace.cli.data import table_options
from sensorplace.cli.tables import estimate_rows
from sensorplace.errors import ReadError
from sensorplace.io.atomic import staged
from sensorplace.io.model_file import load, load_transform
from sensorplace.io.tables import locate, read_readings
from sensorplace.io.tables.options import WhichFieldError
from sensorplace.io.write import write
from sensorplace.io.writers.tabular import write_csv
from sensorplace.words import counted

_SPREADSHEET_ROWS = 2**20


def reconstruct(args: Namespace) -> None:
    path = args.model / "model.h5" if args.model.is_dir() else args.model
    model, options = load(path, device=args.device), table_options(args)
    sensors = model._sensors(locate(args.sensors, model.sites, options=options) if args.sensors else _placed_with(path))
    if args.readings.is_dir():
        raise ReadError(f"{args.readings} is a folder. Name one table, or one field's probes, such as probes/0/T.")
    # OpenFOAM names the file after the vector, of which the model may be one component.
    vector, _, component = model.name.rpartition(".")
    if args.component is None and vector == args.readings.name:
        args.component = int(component) if component.isdigit() else component
    read = partial(
        read_readings,
        args.readings,
        model.sites,
        sensors,
        options=options,
        layout=args.sensors,
        component=args.component,
    )
    try:
        readings, times = read(field=args.field)
    except WhichFieldError as error:
        if model.name.casefold() not in map(str.casefold, error.names):
            raise
        readings, times = read(field=model.name)
    series = reconstruction.reconstruct(model, sensors, readings, times=times, transform=load_transform(path))
    sites = model.sites
    is_table = (sites._source is None or sites._source.mesh is None) and sites.points.shape[1] <= 3
    as_table = is_table and len(sites) * len(series) < _SPREADSHEET_ROWS
    with staged(args.output, [path, args.readings, *filter(None, [args.sensors])]) as scratch:
        write(series, scratch / "estimate.pvd")
        if as_table:
            write_csv(scratch / "estimate.csv", estimate_rows(series))
    gaps = int(readings.isnan().sum())
    used = counted(len(sensors), "sensor") + (f", with {counted(gaps, 'missing reading')} left out" if gaps else "")
    places = counted(len(sites._stations.unique()), "station") if sites.fields else counted(len(sites), "site")
    say(f"Estimated {model.name} at {places} and {counted(len(series), 'time')}, from {used}.")
    say(f"Wrote {args.output}/: {'estimate.csv, ' * as_table}estimate.pvd. ParaView plays the .pvd file.")
    if is_table and not as_table:
        say("estimate.csv was left out: it would have more rows than a spreadsheet holds. Give fewer times.")


def _placed_with(model: Path) -> list[int]:
    """The existing and new sensors in the summary beside a model."""
    path = model.with_name("summary.json")
    try:
        summary = json.loads(path.read_text("utf-8"))
        return [*summary["existing"], *summary["indices"]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ReadError(
            f"Cannot tell where the sensors are from {path}. Give a table of them with --sensors."
        ) from error
