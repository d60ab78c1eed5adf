"""`sensorplace compare`."""

from argparse import Namespace
from collections.abc import Sequence

from sensorplace.cli.console import say
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables import locate
from sensorplace.report import folder as results
from sensorplace.studies import comparison, siting
from sensorplace.studies.data import read_data, table_options
from sensorplace.studies.learning import device, footing, on_one_footing
from sensorplace.studies.result import Outcome


def compare(args: Namespace) -> None:
    if args.k is None and not args.layout:
        raise SensorPlaceError("Say how many sensors to place, with -k or --layout.")
    results.check_folder(args)
    data = read_data(args)
    if data.test is None:
        raise SensorPlaceError(f"A comparison needs held-out snapshots. {data.why_untested}")
    sites = data.train.sites
    sites.require_whole("A comparison")
    layouts = {str(path): locate(path, sites, options=table_options(args)) for path in args.layout}
    (train, stated), test = on_one_footing(args, data.train), footing(args, data.train)(data.test)
    notes = ["Each field was standardised and weighted first."] * (len(sites.field_names) > 1)
    found = comparison.compare(
        train,
        test,
        len(next(iter(layouts.values()))) if args.k is None else args.k,
        kernels=args.kernel,
        criteria=args.criterion,
        layouts=layouts,
        search=args.search,
        noise=stated,
        device=device(args),
        seed=args.seed,
        **siting.constraints(args, sites),
    )
    notes += _untested(found.entries, test)
    outcome = Outcome(
        model=found.model,
        design=found.design,
        test=test,
        rivals=found.entries,
        settings=results.settings(args, found.design),
        command=args.line,
        notes=(*notes, *args.warnings),
    )
    written = results.write_comparison(outcome, args)
    held_out = counted(len(data.test), "held-out snapshot")
    say(f"On {held_out}, where predicting the mean has an error of 1:\n\n{found}\n")
    if notes:
        say("\n".join(["Notes:", *(f"  - {note}" for note in notes), ""]))
    say(f"Wrote {args.output}/: {', '.join(written)}.")


def _untested(entries: Sequence[comparison.Entry], test: Snapshots) -> list[str]:
    """A note on the layouts that use sites with no held-out readings, since their errors look worse than they are."""
    unread = test.values.isnan().all(0)
    layouts = dict.fromkeys(entry.layout for entry in entries if unread[entry.sensors.to(unread.device)].any())
    remedy = "To compare on equal terms, list the sites that have readings in --candidates."
    note = f"Sensors with no held-out readings earn no credit, which counts against: {', '.join(layouts)}. {remedy}"
    return [note] if layouts else []
