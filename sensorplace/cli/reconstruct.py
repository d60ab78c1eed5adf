"""`sensorplace reconstruct`."""

from argparse import Namespace

from sensorplace.cli.console import say, warnings_shown
from sensorplace.cli.parser import keywords
from sensorplace.report.estimates import account, write_estimates
from sensorplace.studies.rebuilding import rebuild


def reconstruct(args: Namespace) -> None:
    options = keywords(args)
    model = options.pop("model")
    readings = options.pop("readings")
    folder = options.pop("output")
    series = rebuild(model, readings, **options)
    written = write_estimates(series, folder, [model, readings, *filter(None, [args.sensors])])
    say(account(series, folder, written, shown=warnings_shown()))
