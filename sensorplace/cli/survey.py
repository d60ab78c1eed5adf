"""`sensorplace survey`: the job that starts from a grid with covariates."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from sensorplace import survey as surveys
from sensorplace.cli import job
from sensorplace.cli.data import named_arrays, table_options
from sensorplace.cli.learning import device, noise
from sensorplace.errors import SensorPlaceError
from sensorplace.io.read import read, read_sites
from sensorplace.outcome import Outcome
from sensorplace.prediction import Prior
from sensorplace.sites import Sites

_PARAMETERS = ("variance", "range", "nugget", "nugget_share")


def survey(args: Namespace) -> None:
    job.require_size(args)
    job.run(args, _survey)


def _survey(args: Namespace) -> Outcome:
    table = asdict(table_options(args))
    table.pop("date_format")
    grid = read_sites(args.input[0], association=args.association, data=named_arrays(args), **table).to(device(args))
    options, constraints = job.searching(args), job.rules(args, grid)
    subject = job.Subject(args, _model(args, grid), why_untested="A survey design has no snapshots to be tested on.")
    return job.place_on(subject, args.k, options, constraints)


def _model(args: Namespace, grid: Sites) -> Prior:
    given = {name: value for name in _PARAMETERS if (value := getattr(args, name)) is not None}
    shared: dict[str, Any] = {"covariates": args.covariates or [], "kernel": args.kernel or "matern12"}
    shared |= {"weights": args.weights, "noise": noise(args, grid), "noisier": args.noisier}
    if args.survey:
        if given:
            raise SensorPlaceError(
                f"--{next(iter(given)).replace('_', '-')} would be learned from --survey. Give one or the other."
            )
        readings = read(args.survey, field=args.field and args.field[0], **asdict(table_options(args))).to(
            grid.points.device
        )
        return surveys.learn(readings, grid, select=args.select, method=args.method or "auto", seed=args.seed, **shared)
    if args.select or args.method:
        raise SensorPlaceError("--select and --method learn from a survey. Name its table with --survey.")
    if not given and args.kernel != "linear-variogram":
        raise SensorPlaceError(
            "Give an earlier survey with --survey, or the covariance with --variance, --range and --nugget."
        )
    shared["name"] = args.field[0] if args.field else "value"
    if (shares := given.pop("nugget_share", None)) is None:
        return surveys.from_parameters(grid, **shared, **given)
    if "nugget" in given or not 0 <= shares[0] <= shares[1] <= 1:
        raise SensorPlaceError("--nugget-share takes a range within 0 to 1, in place of --nugget.")
    total = given.pop("variance", 1.0)
    return surveys.ensemble(
        lambda share: surveys.from_parameters(
            grid, variance=(1 - share) * total, nugget=share * total, **shared, **given
        ),
        shares,
    )
