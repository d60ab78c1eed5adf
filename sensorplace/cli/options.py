"""The commands' options, in the groups that their help shows."""

import argparse
import re
from argparse import ArgumentParser
from pathlib import Path

KERNELS = "auto, sample, scaled, matern12, matern32, matern52, rbf, linear-variogram, separable or mixture"
CRITERIA = "variance, mi, mi-local, entropy, fisher or predictive-entropy"
SEARCHES = "auto, greedy, lazy, exchange, anneal, particles or exact"


def add_output(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(default), metavar="DIR", help=f"where to write (default: {default})"
    )


def add_placing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", type=int, help="how many new sensors")
    add("--target-error", type=float, metavar="E", help="the fewest sensors, up to -k or 128, that reach this error")
    add("--criterion", default="variance", metavar="NAME", help=f"{CRITERIA} (default: variance)")
    add("--search", default="auto", metavar="NAME", help=f"{SEARCHES} (default: auto)")
    add("--kernel", metavar="NAME", help=f"{KERNELS} (default: auto)")
    _add_proof(parser)
    add("--test", nargs="+", metavar="INPUT", help="test on these snapshots, and learn from all of INPUT")
    add_output(parser, "out")
    add("--no-report", action="store_true", help="leave out report.html and its baselines")
    add("--no-model", action="store_true", help="leave out model.h5, which is about as large as the snapshots")


def add_comparing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", type=int, help="how many new sensors (default: as many as the first layout has)")
    add("--kernel", action="append", metavar="NAME", help="repeat for each (default: auto, sample, scaled, matern32)")
    add("--criterion", action="append", metavar="NAME", help="repeat for each (default: variance, mi, entropy)")
    add("--search", default="auto", metavar="NAME", help=f"{SEARCHES} (default: auto)")
    add("--layout", action="append", type=Path, default=[], metavar="TABLE", help="score your own sensors too")
    _add_proof(parser)
    add_output(parser, "comparison")
    add("--no-report", action="store_true", help="leave out report.html")


def _add_proof(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--holdout", type=float, metavar="SHARE", help="the last share of time or runs to test on (default: 0.3)")
    noise = parser.add_mutually_exclusive_group().add_argument
    noise("--precision", metavar="SD", help="the standard deviation of a sensor's error, in the field's units")
    noise("--noise", metavar="VARIANCE", help="the same as a variance; each may name an array (default: learned)")


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to read").add_argument
    add("input", nargs="+", metavar="INPUT", help="a file, a pattern, a folder or an OpenFOAM case; or several")
    add("--field", action="append", metavar="NAME", help="not needed if there is only one; repeat for several")
    add("--component", type=_component, metavar="C", help="x, y, z, a number, or all (default: the magnitude)")
    add("--association", choices=["cell", "point"], help="where a field has both (default: cell)")
    add("--patch", action="append", metavar="NAME", help="take the sites from this boundary patch, such as 'wall*'")
    add("--sites", metavar="TABLE", help="the stations' coordinates, for a table of readings")
    add("--time-range", nargs=2, type=_time, metavar=("FIRST", "LAST"), help="times or dates to keep; '' is open")
    add("--stride", type=int, default=1, metavar="N", help="keep every Nth step")
    add("--pool", action="store_true", default=None, help="take each input or file as a run, and hold out whole runs")
    add("--last", action="store_true", help="keep only the last step of each run, as for steady cases")
    _add_table(parser)


def _add_table(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("tables, where the file leaves it in doubt").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--separator", metavar="CHAR", help="between columns")
    add("--decimal", metavar="CHAR", help="the decimal mark")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")


def add_domain(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the region that matters (default: everywhere)").add_argument
    add("--box", nargs="+", type=float, metavar="B", help="xmin xmax ymin ymax [zmin zmax]")
    add("--threshold", type=float, metavar="TAU", help="the cuboids where the field sums to more than this")
    add("--holding-share", type=float, metavar="SHARE", help="the fewest cuboids that hold this share of the total")
    add("--bins", type=int, default=25, metavar="N", help="cuboids along each axis (default: 25)")


def add_siting(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("where sensors may go (all that are given must hold)").add_argument
    add("--within", nargs="+", type=float, metavar="B", help="in the box xmin xmax ymin ymax [zmin zmax]")
    add("--heights", nargs=2, type=float, metavar=("LOW", "HIGH"), help="in this range of heights")
    add("--near", nargs=2, action="append", default=[], metavar=("SURFACE", "D"), help="within D of a patch or a file")
    add("--inside", action="append", default=[], metavar="SURFACE", help="inside a closed surface")
    add("--outside", action="append", default=[], metavar="SURFACE", help="outside a closed surface")
    add("--where", nargs=3, action="append", default=[], metavar=("ARRAY", "LOW", "HIGH"), help="where it is in range")
    add("--candidates", type=Path, metavar="TABLE", help="at these mounting points")
    add("--existing", type=Path, metavar="TABLE", help="sensors that are there already, by name or coordinates")
    add("--min-distance", type=float, metavar="D", help="the least distance between sensors")


def add_learning(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("learning").add_argument
    add("--method", metavar="NAME", help="auto, exact, sparse, svgp or variogram (default: auto)")
    add("--inducing", type=int, metavar="M", help="inducing points, for sparse and svgp (default: 256)")
    add("--anisotropic", action="store_true", help="one lengthscale for each axis, for the Matérn kernels and scaled")


def add_searching(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("criteria and searches").add_argument
    add("--neighbours", type=int, metavar="M", help="for mutual information by local kernels (default: 30)")
    add("--epsilon", type=float, metavar="EPS", help="of those, keep only the ones with a correlation above this")


def add_machine(parser: ArgumentParser, large: bool) -> None:
    add = parser.add_argument_group("the machine").add_argument
    add("--device", default="cpu", metavar="NAME", help="cpu, cuda or cuda:N (default: cpu)")
    add("--seed", type=int, default=0, metavar="N", help="for all that is drawn at random (default: 0)")
    if large:
        add("--memory", type=_size, metavar="SIZE", help="stay under this, such as 2GB, by streaming a converted file")


def add_reconstructing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="model.h5, or the folder that `place` wrote")
    add("readings", type=Path, metavar="READINGS", help="a table with a column for each sensor, or OpenFOAM's probes")
    add("--sensors", type=Path, metavar="TABLE", help="where they are (default: those placed with this model)")
    add("--field", metavar="NAME", help="the column to read, where a long table has several")
    add("--component", type=_component, metavar="C", help="x, y, z or a number (default: the magnitude)")
    add("--device", default="cpu", metavar="NAME", help="cpu, cuda or cuda:N (default: cpu)")
    add_output(parser, "estimate")
    _add_table(parser)


def _component(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def _time(text: str) -> float | str | None:
    try:
        return float(text)
    except ValueError:
        return text or None


def _size(text: str) -> int:
    found = re.fullmatch(r"(\d+\.?\d*) ?([kmgt])(i?)b?", text.lower())
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, such as 800MB or 2GiB")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** ("kmgt".index(found[2]) + 1))
