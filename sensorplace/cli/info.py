"""`sensorplace info`."""

from argparse import Namespace
from pathlib import Path

import sensorplace as sp
from sensorplace.cli.console import say
from sensorplace.cli.parser import keywords
from sensorplace.io.describe import describe


def info(args: Namespace) -> None:
    path = Path(args.input[0]).expanduser()
    if _is_model(path):
        model = sp.load(path)
        say("\n".join([repr(model), *model.notes]))
        return
    options = keywords(args)
    # To `read` a list means several, even a list of one.
    if args.field and len(args.field) == 1:
        options["field"] = args.field[0]
    say(describe(args.input[0] if len(args.input) == 1 else args.input, **options))


def _is_model(path: Path) -> bool:
    if path.suffix.lower() not in (".h5", ".hdf5"):
        return False
    from sensorplace.io.store.formats import is_model_file

    return is_model_file(path)
