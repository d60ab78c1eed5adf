"""The commands. Nothing heavy is imported here, so that help appears at once."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from sensorplace import __version__
from sensorplace.cli import options, reading

_EXAMPLES = """\
examples:
  sensorplace demo
  sensorplace info my_case
  sensorplace place my_case --field T -k 20 -o out
  sensorplace place 'run_*.vtu' -k 10 --criterion mi --heights 2 10 --min-distance 5 -o out
  sensorplace place readings.csv --sites stations.csv --target-error 0.4 -o out
  sensorplace compare my_case --field T -k 20 --layout current.csv
  sensorplace reconstruct out/model.h5 readings.csv -o estimate

Each command has its own --help.
"""


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could become ambiguous with the next new option.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        # argparse would take -1e3 and -inf for options.
        self._negative_number_matcher = re.compile(r"^-(\d|\.\d|inf$)")

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        # Left to argparse, the top parser would refuse these, and point to its own help in place of the command's.
        found, rest = super().parse_known_args(*args, **kwargs)
        if rest:
            message = f"unrecognized arguments: {' '.join(rest)}"
            if getattr(found, "field", None) and not rest[0].startswith("-"):
                message += ". Repeat --field for each field"
            self.error(message)
        return found, rest

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sensorplace: error: {message}. See `{self.prog} --help`.\n")


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """A command's flags, as the keywords of the function that does its work."""
    return {name: value for name, value in vars(args).items() if name not in ("handler", "input")}


def build_parser() -> Parser:
    parser = Parser(
        prog="sensorplace",
        description="Where to put k sensors, learned from CFD snapshots or monitoring records.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"sensorplace {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str, usage: str, details: str = "") -> Parser:
        description = f"{summary[0].upper()}{summary[1:]}.\n{details}"
        added = commands.add_parser(name, help=summary, description=description, usage=f"sensorplace {name} {usage}")
        added.set_defaults(handler=handler)
        added.prog = f"sensorplace {name}"
        return added

    place = command(
        "place",
        "studies:place",
        "choose the sensors, and prove them on held-out snapshots",
        "INPUT -k K [options]",
        "INPUT may also be an earlier run's folder or model.h5, which needs no new fit.",
    )
    options.add_placing(place)
    options.add_questions(place)
    reading.add_reading(place)
    options.add_domain(place)
    options.add_learning(place)
    options.add_estimating(place)
    options.add_siting(place)
    options.add_fields(place, placing=True)
    options.add_costs(place)
    options.add_searching(place)
    options.add_machine(place, large=True)

    survey = command(
        "survey",
        "studies:survey",
        "design a survey on a grid with covariates",
        "GRID -k K [options]",
        "The covariance is learned from one earlier survey, or given by its parameters.",
    )
    options.add_surveying(survey)
    options.add_siting(survey)
    options.add_costs(survey)
    options.add_searching(survey)
    options.add_machine(survey, large=False)

    shrink = command(
        "shrink", "studies:shrink", "keep k of a network's stations, and say what is lost", "INPUT -k K [options]"
    )
    options.add_shrinking(shrink)
    reading.add_reading(shrink)
    options.add_domain(shrink)
    options.add_learning(shrink)
    options.add_estimating(shrink)
    options.add_fields(shrink, placing=False)
    options.add_searching(shrink)
    options.add_machine(shrink, large=False)

    compare = command(
        "compare",
        "studies:compare",
        "set criteria and covariances beside plain layouts and your own",
        "INPUT -k K [options]",
        "The plain layouts are random sites, sites spread evenly or where the field varies, and QR pivots.",
    )
    options.add_comparing(compare)
    reading.add_reading(compare)
    options.add_domain(compare)
    options.add_siting(compare)
    options.add_fields(compare, placing=False)
    options.add_machine(compare, large=False)

    reconstruct = command(
        "reconstruct",
        "reconstruct:reconstruct",
        "estimate the whole field from the sensors' readings",
        "MODEL READINGS [options]",
        "Writes the field and its deviation as estimate.pvd, which ParaView plays, and for a table as estimate.csv.",
    )
    options.add_reconstructing(reconstruct)

    info = command("info", "info:info", "list a source's fields, steps, sites and memory", "INPUT [options]")
    reading.add_reading(info)

    convert = command(
        "convert", "convert:convert", "store snapshots in one file that reads fast", "INPUT -o FILE.vtkhdf [options]"
    )
    convert.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="the .vtkhdf file to write")
    reading.add_reading(convert)
    options.add_domain(convert)

    demo = command("demo", "studies:demo", "place 20 sensors in a street, from data in the package", "[-o DIR]")
    options.add_output(demo, "out")

    paraview = command("paraview", "plugin:paraview", "print the path of the ParaView plugin", "[--install [DIR]]")
    paraview.add_argument(
        "--install", nargs="?", const="", metavar="DIR", help="copy it to DIR, by default ParaView's plugin folder"
    )
    return parser
