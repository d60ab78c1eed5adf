"""`sensorplace reconstruct`."""

import json
from argparse import Namespace
from pathlib import Path

from sensorplace import reconstruction
from sensorplace.cli.console import say
from sensorplace.cli.data import table_options
from sensorplace.errors import ReadError
from sensorplace.io.atomic import staged
from sensorplace.io.model_file import load, load_transform
from sensorplace.io.tables import locate, read_readings
from sensorplace.io.write import write


def reconstruct(args: Namespace) -> None:
    path = args.model / "model.h5" if args.model.is_dir() else args.model
    model, options = load(path, device=args.device), table_options(args)
    sensors = model._sensors(locate(args.sensors, model.sites, options=options) if args.sensors else _placed_with(path))
    readings, times = read_readings(
        args.readings,
        model.sites,
        sensors,
        options=options,
        layout=args.sensors,
        field=args.field,
        component=args.component,
    )
    series = reconstruction.reconstruct(model, sensors, readings, times=times, transform=load_transform(path))
    with staged(args.output, [path, args.readings, *filter(None, [args.sensors])]) as scratch:
        write(series, scratch / "estimate.pvd")
    gaps = int(readings.isnan().sum())
    used = f"{len(sensors)} sensors" + (f", with {gaps:,} missing readings left out" if gaps else "")
    say(f"Estimated {model.name} at {len(model.sites):,} sites and {len(series):,} times, from {used}.")
    say(f"Wrote {args.output / 'estimate.pvd'}, with the arrays estimate and deviation. Open it in ParaView.")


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
