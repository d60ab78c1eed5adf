"""`sensorplace survey`: the job that starts from a grid with covariates."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sensorplace import survey as surveys
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.io.read import read, read_sites
from sensorplace.io.tables import is_table
from sensorplace.io.tables.places import provide
from sensorplace.models.prior import Prior
from sensorplace.models.transforms import Transform
from sensorplace.studies import study as job
from sensorplace.studies.data import named_arrays, table_options
from sensorplace.studies.learning import device, noise
from sensorplace.studies.result import Outcome

_PARAMETERS = ("variance", "range", "nugget", "nugget_share")


def survey(args: Namespace) -> None:
    job.require_size(args)
    job.run(args, _survey)


def _survey(args: Namespace) -> Outcome:
    given = {name: value for name in _PARAMETERS if (value := getattr(args, name)) is not None}
    _check(args, given)
    grid, headings = _grid(args)
    options, constraints = job.searching(args), job.rules(args, grid)
    shared: dict[str, Any] = {"covariates": args.covariates or [], "kernel": args.kernel or "matern12"}
    shared |= {"weights": args.weights, "noise": noise(args, grid), "noisier": args.noisier}
    model = _learned(args, grid, headings, shared) if args.survey else _stated(args, grid, shared | given)
    # A bare logarithm learns nothing from the values, so any will do to carry it to the grid.
    transform = Transform.learn(Snapshots(grid.weights.new_ones(len(grid)), grid), log=True) if args.log else None
    subject = job.Subject(args, model, None, "A survey design has no snapshots to be tested on.", transform)
    return job.place_on(subject, args.k, options, constraints)


def _check(args: Namespace, given: dict[str, Any]) -> None:
    if len(args.field or []) > 1:
        raise SensorPlaceError("A survey is designed for one field. Give --field once.")
    if args.survey and given:
        option = next(iter(given)).replace("_", "-")
        raise SensorPlaceError(f"--{option} would be learned from --survey. Give one or the other.")
    if not args.survey and (args.select or args.method or args.log):
        raise SensorPlaceError("--select, --method and --log learn from a survey. Name its table with --survey.")
    if not (args.survey or given or args.kernel == "linear-variogram"):
        raise SensorPlaceError(
            "Give an earlier survey with --survey, or the covariance with --variance, --range and --nugget."
        )


def _grid(args: Namespace) -> tuple[Sites, dict[str, str]]:
    """The cells and, if they are in a table, the heading of each column that an option names."""
    table, wanted = asdict(table_options(args)), named_arrays(args)
    table.pop("date_format")
    grid = read_sites(args.input[0], association=args.association, data=wanted, **table).to(device(args))
    return grid, provide(grid, wanted, args.input[0]) if is_table(Path(args.input[0])) else {}


def _learned(args: Namespace, grid: Sites, headings: dict[str, str], options: dict[str, Any]) -> Prior:
    readings = read(args.survey, field=args.field and args.field[0], **asdict(table_options(args))).to(device(args))
    # Only under the grid's very heading is the survey's own column sure to be in the grid's units.
    own = readings.sites.data
    own |= {name: own[heading] for name, heading in headings.items() if heading in own}
    if args.log:
        readings = Transform.learn(readings, log=True).apply(readings)
    return surveys.learn(readings, grid, select=args.select, method=args.method or "auto", seed=args.seed, **options)


def _stated(args: Namespace, grid: Sites, options: dict[str, Any]) -> Prior:
    options["name"] = args.field[0] if args.field else "value"
    if (shares := options.pop("nugget_share", None)) is None:
        return surveys.from_parameters(grid, **options)
    if "nugget" in options or not 0 <= shares[0] <= shares[1] <= 1:
        raise SensorPlaceError("--nugget-share takes a range within 0 to 1, in place of --nugget.")
    total = options.pop("variance", 1.0)
    return surveys.ensemble(
        lambda share: surveys.from_parameters(grid, variance=(1 - share) * total, nugget=share * total, **options),
        shares,
    )
