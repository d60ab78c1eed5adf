"""The commands' options, in the groups that their help shows."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path

from sensorplace.cli.reading import add_table, component, time

KERNELS = "auto, sample, scaled, matern12, matern32, matern52, rbf, linear-variogram, separable or mixture"
CRITERIA = "variance, mi, mi-local, entropy, fisher, predictive-entropy or detection"
SEARCHES = "auto, greedy, lazy, exchange, anneal, particles or exact"


def add_output(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(default), metavar="DIR", help=f"where to write (default: {default})"
    )


def add_placing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", type=int, help="how many new sensors")
    add("--target-error", type=float, metavar="E", help="the fewest sensors, up to -k or 128, that reach this error")
    _add_refine(add)
    _add_job(parser)


def add_shrinking(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", type=int, required=True, help="how many stations stay, the compulsory ones included")
    add("--compulsory", type=Path, metavar="TABLE", help="stations that must stay, by name or coordinates")
    _add_quota(add)
    _add_job(parser)


def _add_job(parser: ArgumentParser) -> None:
    add = parser.add_argument
    _add_choices(parser, f"{KERNELS} (default: auto)")
    _add_holdout(parser)
    add("--test", nargs="+", metavar="INPUT", help="test on these snapshots, and learn from all of INPUT")
    add("--limit", nargs=2, type=float, metavar=("VALUE", "WIDTH"), help="by entropy, favour sites near or above it")
    _add_results(parser)


def add_surveying(parser: ArgumentParser) -> None:
    parser.add_argument("input", nargs=1, metavar="GRID", help="a table or a mesh of the cells to map")
    parser.add_argument("-k", type=int, help="how many new sensors")
    _add_refine(parser.add_argument)
    _add_choices(parser, "matern12, matern32, matern52, rbf or linear-variogram (default: matern12)")
    _add_results(parser)
    add = parser.add_argument_group("the grid's columns").add_argument
    _add_columns(add)
    add("--noisier", metavar="ARRAY", help="the nugget is doubled where this is above its median")
    add("--association", choices=["cell", "point"], help="for a mesh that has both (default: cell)")
    add = parser.add_argument_group("the covariance, from an earlier survey").add_argument
    add("--survey", type=Path, metavar="TABLE", help="its coordinates and values")
    add("--field", action="append", metavar="NAME", help="the column of values")
    add("--log", action="store_true", help="model the logarithm of the values; variances are then of that")
    add("--method", metavar="NAME", help="exact (restricted likelihood, the default) or variogram")
    add("--select", action="store_true", help="keep only the covariates that LASSO and stepwise elimination pick")
    add = parser.add_argument_group("or by its parameters").add_argument
    add("--variance", type=float, metavar="SILL", help="without the nugget (default: 1)")
    add("--range", type=float, metavar="LENGTH", help="in the coordinates' units; in metres, for degrees")
    add("--nugget", type=float, metavar="VARIANCE", help="default: 0")
    add("--nugget-share", nargs=2, type=float, metavar=("LOW", "HIGH"), help="an uncertain share of --variance")
    add_table(parser)


def _add_choices(parser: ArgumentParser, kernels: str) -> None:
    add = parser.add_argument
    add("--criterion", default="variance", metavar="NAME", help=f"{CRITERIA} (default: variance)")
    add("--search", default="auto", metavar="NAME", help=f"{SEARCHES} (default: auto)")
    add("--kernel", metavar="NAME", help=kernels)
    _add_noise(parser)


def _add_results(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_output(parser, "out")
    add("--no-report", action="store_true", help="leave out report.html and its baselines")
    add("--no-model", action="store_true", help="leave out model.h5, which is about as large as the snapshots")


def _add_columns(add: Callable[..., object]) -> None:
    add("--covariates", nargs="+", metavar="ARRAY", help="the field follows these, by unknown amounts")
    add("--weights", metavar="ARRAY", help="how much each site matters (default: its size)")


def _add_refine(add: Callable[..., object]) -> None:
    add("--refine", action="store_true", help="then move the sensors between the sites, by gradient")


def _add_quota(add: Callable[..., object]) -> None:
    text = "sensors in a region: COLUMN=VALUE, an array, a table or a closed surface; MOST may be inf"
    add("--quota", nargs=3, action="append", default=[], metavar=("REGION", "LEAST", "MOST"), help=text)


def add_comparing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-k", type=int, help="how many new sensors (default: as many as the first layout has)")
    add("--kernel", action="append", metavar="NAME", help="repeat for each (default: auto, sample, scaled, matern32)")
    add("--criterion", action="append", metavar="NAME", help="repeat for each (default: variance, mi, entropy)")
    add("--search", default="auto", metavar="NAME", help=f"{SEARCHES} (default: auto)")
    add("--layout", action="append", type=Path, default=[], metavar="TABLE", help="score your own sensors too")
    _add_noise(parser)
    _add_holdout(parser)
    add_output(parser, "comparison")
    add("--no-report", action="store_true", help="leave out report.html")


def _add_holdout(parser: ArgumentParser) -> None:
    text = "the last share of time or runs to test on; 0 learns from all (default: 0.3)"
    parser.add_argument("--holdout", type=float, metavar="SHARE", help=text)


def _add_noise(parser: ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--precision", metavar="SD", help="a sensor's standard error: a number, an array, or T=0.1,p=5")
    add("--noise", metavar="VARIANCE", help="the same, as a variance (default: learned)")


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
    add("--min-distance", type=float, metavar="D", help="between sensors; in metres, for longitudes and latitudes")


def add_learning(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("learning").add_argument
    add("--method", metavar="NAME", help="auto, exact, sparse, svgp or variogram (default: auto)")
    add("--inducing", type=int, metavar="M", help="inducing points, for sparse and svgp (default: 256)")
    add("--chain-steps", type=int, metavar="N", help="the length of each chain, for the kernel mixture (default: 4500)")
    add("--anisotropic", action="store_true", help="one lengthscale for each axis, for the Matérn kernels and scaled")
    _add_columns(add)
    add("--log", action="store_true", help="model the logarithm; errors and --precision are then of that")
    add("--trend", type=int, metavar="DEGREE", help="first remove each site's trend in time")
    add("--season", metavar="PERIOD", help="and its season: day, week, year, or a length of time (seconds, for dates)")


def add_estimating(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the estimator, which rebuilds the field from the sensors").add_argument
    add("--history", type=int, metavar="STEPS", help="look back no further; 0 uses no past readings (default: learned)")
    text = "LOW HIGH, within which the field must stay, or none (default: those of the training data, such as 0)"
    add("--bounds", nargs="+", default="auto", metavar="B", help=text)


def add_questions(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the question, if it is not the whole field from sensors that all work"
    ).add_argument
    forms = "box XMIN XMAX ..., mean [REGION], point X Y Z, force PATCH x, or recorded FILE COLUMN"
    text = f"a quantity to measure: {forms}; repeat for several; with several fields, as in force:p"
    add("--goal", nargs="+", action="append", dest="goals", metavar=("KIND", "WHAT"), help=text)
    add("--survive", type=int, metavar="N", help="design for the worst loss of N sensors")
    add("--tolerance", type=float, metavar="D", help="a sensor may be mounted up to D from its place")
    add("--worst-run", action="store_true", help="design for the worst of the pooled runs, not for their mean")
    add("--alarm", metavar="LEVEL", help="for --criterion detection, where each run is a leak: the reading that alarms")
    add("--detect", choices=["time", "share"], help="the least mean time to an alarm, or the most runs detected")
    add("--run-weights", nargs="+", type=float, metavar="W", help="how likely or grave each leak is (default: alike)")


def add_fields(parser: ArgumentParser, placing: bool) -> None:
    add = parser.add_argument_group("several fields, which are each standardised first").add_argument
    add("--field-weight", action="append", default=[], metavar="FIELD=W", help="how much a field matters (default: 1)")
    add("--rebuild", action="append", metavar="FIELD", help="only these fields matter")
    if placing:
        add("--measure", action="append", metavar="FIELD", help="only these fields can be measured")
        add("--probes", action="store_true", help="a sensor reads all the fields at its place")


def add_costs(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("costs and quotas").add_argument
    add("--cost", metavar="COST", help="of a gauge: a number, an array, or O3=900,SO4=400")
    add("--further-cost", metavar="COST", help="of a gauge at a station that has one already (default: the same)")
    add("--budget", type=float, metavar="TOTAL", help="the most to spend; -k may then be left out")
    add(
        "--cost-weight", nargs="+", type=float, metavar="W", help="a unit of cost, in the criterion's units; or several"
    )
    _add_quota(add)


def add_searching(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("criteria and searches").add_argument
    add("--neighbours", type=int, metavar="M", help="for mutual information by local kernels (default: 30)")
    add("--epsilon", type=float, metavar="EPS", help="of those, keep only the ones with a correlation above this")
    add("--steps", type=int, metavar="N", help="moves to try, for anneal and particles")
    add("--seconds", type=float, metavar="S", help="a limit on time, for anneal, particles and exact")
    add("--start", choices=["greedy", "spread"], help="for anneal and particles (default: greedy)")
    add("--reweight", metavar="CRITERION", help="for particles: prefer the designs that are good by this too")


def add_machine(parser: ArgumentParser, large: bool) -> None:
    add = parser.add_argument_group("the machine").add_argument
    _add_device(add)
    add("--seed", type=int, default=0, metavar="N", help="for all that is drawn at random (default: 0)")
    if large:
        add("--memory", metavar="SIZE", help="stay under this, such as 2GB, by streaming a converted file")


def _add_device(add: Callable[..., object]) -> None:
    add("--device", default="cpu", metavar="NAME", help="cpu, cuda or cuda:N (default: cpu)")


def add_reconstructing(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="model.h5, or the folder that `place` wrote")
    add(
        "readings",
        type=Path,
        metavar="READINGS",
        help="a table with a column for each sensor, or OpenFOAM's probes or case",
    )
    add("--sensors", type=Path, metavar="TABLE", help="where they are (default: those placed with this model)")
    add("--kriging", action="store_true", help="rebuild each step alone by plain kriging, not by the estimator")
    add("--time-range", nargs=2, type=time, metavar=("FIRST", "LAST"), help="times or dates to keep; '' is open")
    add("--stride", type=int, default=1, metavar="N", help="keep every Nth step")
    add("--field", metavar="NAME", help="the column or sheet to read, of several (default: the model's field)")
    add("--component", type=component, metavar="C", help="x, y, z or a number (default: the magnitude)")
    _add_device(add)
    add_output(parser, "estimate")
    add_table(parser)
