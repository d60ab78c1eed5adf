"""`sensorplace paraview`."""

from argparse import Namespace
from pathlib import Path

from sensorplace.cli.console import say
from sensorplace.paraview import install, plugin_path


def paraview(args: Namespace) -> None:
    say(plugin_path() if args.install is None else install(Path(args.install) if args.install else None))
