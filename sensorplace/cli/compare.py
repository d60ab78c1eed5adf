"""`sensorplace compare`."""

from argparse import Namespace

from sensorplace import comparison
from sensorplace.cli import results, siting
from sensorplace.cli.console import say
from sensorplace.cli.data import read_data, table_options
from sensorplace.cli.learning import device, noise
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables import locate
from sensorplace.outcome import Outcome


def compare(args: Namespace) -> None:
    if args.k is None and not args.layout:
        raise SensorPlaceError("Say how many sensors to place, with -k or --layout.")
    results.check_folder(args)
    data = read_data(args)
    if data.test is None:
        raise SensorPlaceError(f"A comparison needs held-out snapshots. {data.why_untested}")
    sites = data.train.sites
    sites._shard.require_whole("A comparison")
    layouts = {str(path): locate(path, sites, options=table_options(args)) for path in args.layout}
    found = comparison.compare(
        data.train,
        data.test,
        len(next(iter(layouts.values()))) if args.k is None else args.k,
        kernels=args.kernel,
        criteria=args.criterion,
        layouts=layouts,
        search=args.search,
        noise=noise(args, sites),
        device=device(args),
        seed=args.seed,
        **siting.constraints(args, sites),
    )
    outcome = Outcome(
        model=found.model,
        design=found.design,
        test=data.test,
        rivals=found.entries,
        settings=results.settings(args, found.design),
        command=args.line,
        notes=tuple(args.warnings),
    )
    written = results.write_comparison(outcome, args)
    say(f"On {len(data.test):,} held-out snapshots, where predicting the mean has an error of 1:\n\n{found}\n")
    say(f"Wrote {', '.join(written)} in {args.output}.")
