"""The folder that a run leaves: all of its files, or none."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from sensorplace.cli.console import is_first
from sensorplace.core.design import Design
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.atomic import check_targets, staged
from sensorplace.io.source import files_behind
from sensorplace.io.store.model_file import save
from sensorplace.io.write import write, write_field
from sensorplace.io.writers.tabular import write_csv
from sensorplace.paraview import write_view
from sensorplace.report.csv_rows import comparison_rows, station_rows, tradeoff_rows
from sensorplace.report.summary import summarise
from sensorplace.studies.result import Outcome
from sensorplace.studies.siting import files_named

_FILES = (
    *("sensors.vtp", "sensors.csv", "sensors.geojson", "probes"),
    *("field.vtu", "view.py", "report.html", "summary.json"),
)
# Only some runs write these, so one from an earlier run could pass for a later one's.
_OCCASIONAL = ("report.html", "model.h5", "sensors.geojson", "probes", "tradeoff.csv", "stations.csv")
# The options that a report lists, if they were given. The command line beside them has the rest.
_SETTINGS = ("field", "kernel", "method", "holdout", "precision", "noise", "min_distance", "target_error", "seed")


def model_within(name: str) -> str:
    """A folder that holds an earlier run's results and nothing else stands for its model. Any other input is itself."""
    folder = Path(name).expanduser()
    if (folder / "model.h5").is_file() and {path.name for path in folder.glob("[!.]*")} <= {*_FILES, *_OCCASIONAL}:
        return str(folder / "model.h5")
    return name


def check_folder(args: Namespace) -> None:
    """Refuse before the work, not after it, an output that could not be written."""
    check_targets([args.output.expanduser() / name for name in _FILES], _inputs(args))


def settings(args: Namespace, design: Design) -> dict[str, str]:
    given = {"input": args.input, "criterion": design.criterion, "search": design.search}
    given |= {name: value for name in _SETTINGS if (value := getattr(args, name, None)) is not None}
    if args.line.startswith("sensorplace demo"):
        given["input"] = "the street that comes with sensorplace"
    return {
        name.replace("_", " "): ", ".join(value) if isinstance(value, list) else str(value)
        for name, value in given.items()
    }


def write_all(outcome: Outcome, args: Namespace) -> list[str]:
    """Write what `place` delivers, and give the files' names. Every process calls it; the first one writes."""
    model, report = not args.no_model, not args.no_report
    shard, summary = outcome.model.sites.shard, summarise(outcome)
    arrays = {
        "mean": outcome.model.mean,
        "deviation_before": outcome.deviation_before,
        "deviation_after": outcome.deviation_after,
        **({} if outcome.density is None else {"density": outcome.density}),
    }
    arrays = {name: shard.join(array) for name, array in arrays.items()}
    design = replace(outcome.design, sites=outcome.model.sites.joined())
    if not shard.whole and (model or report):
        summary["notes"].append("model.h5 and report.html need every site in one process, so they were left out.")
        model = report = False
    if not is_first():
        return []
    used_before = (args.output.expanduser() / "summary.json").exists()
    with _folder(outcome, args) as (scratch, written):
        write(design, scratch / "sensors.vtp")
        write(design, scratch / "sensors.csv")
        if "longitude" in design.sites.data and "latitude" in design.sites.data:
            write(design, scratch / "sensors.geojson")
        else:
            _write_probes(design, args, scratch / "probes")
        write_field(design.sites, arrays, scratch / "field.vtu")
        write_view(scratch)
        if outcome.tradeoff:
            write_csv(scratch / "tradeoff.csv", [tradeoff_rows(outcome.tradeoff)])
        if outcome.shrinkage:
            write_csv(scratch / "stations.csv", [station_rows(outcome.shrinkage, outcome.deviation_after)])
        if model and not _is_input(args.output.expanduser() / "model.h5", args):
            save(outcome.model, scratch / "model.h5", transform=outcome.transform)
        if report:
            _write_report(outcome, scratch)
        (scratch / "summary.json").write_text(json.dumps(summary, indent=1, ensure_ascii=False) + "\n", "utf-8")
    if used_before:
        _warn_of_leftovers(args, written)
    return written


def write_comparison(outcome: Outcome, args: Namespace) -> list[str]:
    with _folder(outcome, args) as (scratch, written):
        write_csv(scratch / "comparison.csv", [comparison_rows(outcome.rivals)])
        if not args.no_report:
            _write_report(outcome, scratch)
    return written


@contextmanager
def _folder(outcome: Outcome, args: Namespace) -> Iterator[tuple[Path, list[str]]]:
    written: list[str] = []
    with staged(args.output, [*files_named(args), *files_behind(outcome.model, outcome.test)]) as scratch:
        yield scratch, written
        written += sorted(path.name for path in scratch.iterdir())


def _write_probes(design: Design, args: Namespace, path: Path) -> None:
    try:
        write(design, path, fields=args.field)
    except SensorPlaceError:
        # The field has a name that no solver's could have, so the probes sample every field.
        write(design, path)


def _write_report(outcome: Outcome, folder: Path) -> None:
    from sensorplace.report.page.render import write_report

    write_report(outcome, folder / "report.html")


def _warn_of_leftovers(args: Namespace, written: list[str]) -> None:
    paths = [args.output.expanduser() / name for name in _OCCASIONAL if name not in written]
    if left := [path.name for path in paths if path.exists() and not _is_input(path, args)]:
        warn(f"{args.output}/ also holds files that are not from this run: {', '.join(left)}.")


def _inputs(args: Namespace) -> list[Path]:
    return [*(Path(name).expanduser() for name in args.input), *files_named(args)]


def _is_input(path: Path, args: Namespace) -> bool:
    return path.exists() and any(given.exists() and path.samefile(given) for given in _inputs(args))
