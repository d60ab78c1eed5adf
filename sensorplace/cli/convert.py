"""`sensorplace convert`."""

from argparse import Namespace

from sensorplace.cli.console import say
from sensorplace.cli.parser import keywords
from sensorplace.core.support.memory import in_words
from sensorplace.core.support.text import counted
from sensorplace.io.store import convert as converting
from sensorplace.io.store.series import open_series
from sensorplace.studies.setup.data import read_data
from sensorplace.studies.setup.inputs import lone, reading
from sensorplace.studies.setup.options import Options


def convert(args: Namespace) -> None:
    options = Options(args.input, holdout=0, **keywords(args))
    if args.box or args.threshold is not None or args.holding_share is not None:
        converting.write_series(read_data(options).train, args.output)
    else:
        converting.convert(lone(args.input), args.output, **reading(options))
    series = open_series(args.output)
    steps, sites = series.shape
    size = in_words(args.output.stat().st_size)
    say(f"Wrote {args.output}: {counted(steps, 'step')} of {series.name} at {counted(sites, 'site')}, {size}.")
