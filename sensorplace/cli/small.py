"""`sensorplace info`, `convert` and `demo`."""

from argparse import Namespace
from importlib.resources import as_file, files
from pathlib import Path

from sensorplace.cli.console import say
from sensorplace.core.support.memory import in_words
from sensorplace.core.support.text import counted
from sensorplace.io.describe import describe
from sensorplace.io.store import convert as converting
from sensorplace.io.store.series import open_series
from sensorplace.studies.data import domain, one_or_all, read_options, read_snapshots


def info(args: Namespace) -> None:
    path = Path(args.input[0]).expanduser()
    if path.suffix.lower() in (".h5", ".hdf5"):
        # Only a model needs GPyTorch, which is slow to import.
        from sensorplace.io.store.model_file import is_model_file, load

        if is_model_file(path):
            model = load(path)
            say("\n".join([repr(model), *model.notes]))
            return
    say(describe(one_or_all(args.input), **read_options(args)))


def convert(args: Namespace) -> None:
    if args.box or args.threshold is not None or args.holding_share is not None:
        snapshots = read_snapshots(args, args.input)
        converting.write_series(snapshots.select(domain(args, snapshots)), args.output)
    else:
        converting.convert(one_or_all(args.input), args.output, **read_options(args))
    series = open_series(args.output)
    (steps, sites), size = series.shape, in_words(args.output.stat().st_size)
    say(f"Wrote {args.output}: {counted(steps, 'step')} of {series.name} at {counted(sites, 'site')}, {size}.")


def demo(args: Namespace) -> None:
    from sensorplace.cli.parser import build_parser
    from sensorplace.cli.place import place

    with as_file(files("sensorplace") / "data" / "street.vtkhdf") as street:
        say("A tracer is released between a row of buildings, in a 2-D wind. Where should 20 sensors go?\n")
        job = build_parser().parse_args(["place", str(street), "-k", "20", f"--output={args.output}"])
        job.line, job.warnings = args.line, args.warnings
        place(job)
