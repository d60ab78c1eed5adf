"""The folder that a study leaves: all of its files, or none."""

import json
import os
from dataclasses import replace
from pathlib import Path

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.support.launch import is_first_process
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.atomic import staged
from sensorplace.io.source import files_behind
from sensorplace.io.store.model_file import save
from sensorplace.io.write import write, write_field
from sensorplace.io.writers.tabular import write_csv
from sensorplace.paraview import write_view
from sensorplace.report import csv_rows
from sensorplace.studies.result import Result
from sensorplace.studies.setup.subject import MODEL_FILE

# Only some studies write these, so one from an earlier study could pass for a later one's.
_OCCASIONAL = ("report.html", MODEL_FILE, "sensors.geojson", "probes", "tradeoff.csv", "stations.csv")


def write_folder(result: Result, path: str | os.PathLike[str]) -> list[str]:
    """Write a result's files, and give their names. Every process calls this, and the first one writes."""
    folder = Path(path).expanduser()
    whole = result.model.sites.is_whole
    summary = result.summary
    arrays = _field_arrays(result)
    design = replace(result.design, sites=result.model.sites.joined())
    if not is_first_process():
        return []

    used_before = (folder / "summary.json").exists()
    with staged(folder, [*result.provenance.inputs, *files_behind(result.model, result.test)]) as scratch:
        if result.comparison is None:
            _write_design(result, design, scratch)
            write_field(design.sites, arrays, scratch / "field.vtu")
            write_view(scratch)
            if whole and result.provenance.with_model and not _is_input(folder / MODEL_FILE, result):
                save(result.model, scratch / MODEL_FILE)
            (scratch / "summary.json").write_text(json.dumps(summary, indent=1, ensure_ascii=False) + "\n", "utf-8")
        else:
            write_csv(scratch / "comparison.csv", [csv_rows.comparison_rows(result.rivals)])
        if whole and result.provenance.with_report:
            # Matplotlib is slow to import, so only a report brings it in.
            from sensorplace.report.page.render import write_report

            write_report(result, scratch / "report.html")
        written = sorted(path.name for path in scratch.iterdir())
    if not whole:
        warn("model.h5 and report.html need every site in one process, so they were left out.")
    if used_before and result.comparison is None:
        _warn_of_leftovers(result, folder, written)
    return written


def _field_arrays(result: Result) -> dict[str, Tensor]:
    """What field.vtu holds, at all the processes' sites."""
    arrays = {
        "mean": result.model.mean,
        "deviation_before": result.deviation_before,
        "deviation_after": result.deviation_after,
    }
    if result.density is not None:
        arrays["density"] = result.density
    return {name: result.model.sites.join(array) for name, array in arrays.items()}


def _write_design(result: Result, design: Design, scratch: Path) -> None:
    write(design, scratch / "sensors.vtp")
    write(design, scratch / "sensors.csv")
    if {"longitude", "latitude"} <= design.sites.data.keys():
        write(design, scratch / "sensors.geojson")
    else:
        _write_probes(design, result.provenance.fields, scratch / "probes")
    if result.tradeoff is not None:
        write_csv(scratch / "tradeoff.csv", [csv_rows.tradeoff_rows(result.tradeoff)])
    if result.shrinkage is not None:
        write_csv(scratch / "stations.csv", [csv_rows.station_rows(result.shrinkage, result.deviation_after)])


def _write_probes(design: Design, fields: tuple[str, ...], path: Path) -> None:
    try:
        write(design, path, fields=fields or None)
    except SensorPlaceError:
        # The field has a name that no solver's could have, so the probes sample every field.
        write(design, path)


def _warn_of_leftovers(result: Result, folder: Path, written: list[str]) -> None:
    paths = [folder / name for name in _OCCASIONAL if name not in written]
    left = [path.name for path in paths if path.exists() and not _is_input(path, result)]
    if left:
        warn(f"{folder}/ also holds files that are not from this run: {', '.join(left)}.")


def _is_input(path: Path, result: Result) -> bool:
    inputs = [*result.provenance.inputs, *files_behind(result.model)]
    return path.exists() and any(given.exists() and path.samefile(given) for given in inputs)
