"""The command line: a thin layer on the library, and the only part that prints or exits."""

import atexit
import gc
import os
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module

from sensorplace.cli.console import complain, console, tolerate_any_encoding
from sensorplace.cli.parser import build_parser
from sensorplace.errors import SensorPlaceError
from sensorplace.spelling import run_by


def main(words: Sequence[str] | None = None) -> int:
    """Run one command. Exit status 2 is bad input: one plain message, and no half-written output."""
    if words is None:
        words = sys.argv[1:]
        _spare_the_collector()
    tolerate_any_encoding()
    parser = build_parser()
    if not words:
        parser.print_help()
        return 0
    args = parser.parse_args(words)
    try:
        # Each command's module is imported only now, since most bring torch with them.
        module, _, function = args.handler.partition(":")
        command = getattr(import_module(f"{__name__}.{module}"), function)
        with console(), run_by(shlex.join(["sensorplace", *words])):
            command(args)
    except SensorPlaceError as error:
        complain(f"error: {error}")
        return 2
    except MemoryError:
        complain("error: The memory ran out. Keep fewer snapshots or sites, or convert the series and give --memory.")
        return 2
    except KeyboardInterrupt:
        complain("interrupted.")
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _spare_the_collector() -> None:
    """As a program of its own, do not search the objects of torch's import for cycles again and again, or at exit.

    They are half a million, and none is garbage. Arrays are freed by their reference counts, as before.
    """
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)
