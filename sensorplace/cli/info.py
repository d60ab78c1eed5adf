"""`sensorplace info`."""

from argparse import Namespace
from pathlib import Path

from sensorplace.cli.console import say
from sensorplace.cli.parser import keywords
from sensorplace.io.describe import describe


def info(args: Namespace) -> None:
    path = Path(args.input[0]).expanduser()
    if path.suffix.lower() in (".h5", ".hdf5") and _tell_of_model(path):
        return
    options = keywords(args)
    # To `read` a list means several, even a list of one.
    if args.field and len(args.field) == 1:
        options["field"] = args.field[0]
    say(describe(args.input[0] if len(args.input) == 1 else args.input, **options))


def _tell_of_model(path: Path) -> bool:
    # Only a model needs GPyTorch, which is slow to import.
    from sensorplace.io.store.model_file import is_model_file, load

    if not is_model_file(path):
        return False
    model = load(path)
    say("\n".join([repr(model), *model.notes]))
    return True
