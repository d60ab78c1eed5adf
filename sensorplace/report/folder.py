"""The folder that a study leaves: all of its files, or none."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch

from sensorplace.core.design import Design
from sensorplace.core.support.launch import is_first_process
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io import frames
from sensorplace.io.source import files_behind
from sensorplace.io.store.estimator_file import save_estimator
from sensorplace.io.store.model_file import save
from sensorplace.io.together import is_writer, staged_together
from sensorplace.io.write import write, write_field
from sensorplace.io.writers.tabular import write_csv
from sensorplace.paraview import write_view
from sensorplace.report import csv_rows
from sensorplace.report.view_scene import view_scene
from sensorplace.studies.files import ESTIMATOR_FILE, MODEL_FILE, OCCASIONAL
from sensorplace.studies.result import Result

Writer = Callable[[Path], None]


def write_folder(result: Result, path: str | os.PathLike[str]) -> list[str]:
    """Write a result's files, and give their names. Every process calls this, and the first one writes."""
    folder = Path(path).expanduser()
    sites = result.model.sites
    if sites.is_whole and not is_first_process():
        return []
    # Whatever the processes must gather together is gathered before any of them could fail to write.
    writers = [_comparison(result) if result.comparison else _design(result)]
    if result.provenance.with_report:
        writers.append(_report(result))

    used_before = (folder / "summary.json").exists()
    written = []
    with staged_together(folder, sites, [*result.provenance.inputs, *files_behind(sites, result.test)]) as scratch:
        if result.provenance.with_model and result.comparison is None and result.detection is None:
            _store(result, folder, scratch)
        if is_writer(sites):
            for writer in writers:
                writer(scratch)
            written = sorted(path.name for path in scratch.iterdir())
    if used_before and written and result.comparison is None:
        _warn_of_leftovers(result, folder, written)
    return written


def _store(result: Result, folder: Path, scratch: Path) -> None:
    if not _is_input(folder / MODEL_FILE, result):
        save(result.model, scratch / MODEL_FILE)
    if result.estimator is not None:
        save_estimator(result.estimator, scratch / ESTIMATOR_FILE)


def _comparison(result: Result) -> Writer:
    return lambda scratch: write_csv(scratch / "comparison.csv", [csv_rows.comparison_rows(result.rivals)])


def _design(result: Result) -> Writer:
    summary = json.dumps(result.summary, indent=1, ensure_ascii=False)
    arrays = result.field_arrays()
    design = replace(result.design, sites=result.design.sites.joined())
    sites = result.model.sites.joined()
    scene = view_scene(result, design.sites, arrays)

    def write_files(scratch: Path) -> None:
        _write_design(result, design, scratch)
        write_field(sites, arrays, scratch / "field.vtu")
        if sites.source is not None and sites.source.grid is not None:
            frames.write_netcdf(frames.arrays_to_xarray(sites, arrays, name=result.model.name), scratch / "field.nc")
        write_view(scratch, scene)
        (scratch / "summary.json").write_text(f"{summary}\n", "utf-8")

    return write_files


def _report(result: Result) -> Writer:
    # Matplotlib is slow to import, so only a report brings it in.
    from sensorplace.report.contents import gather
    from sensorplace.report.page.render import write_page

    contents = gather(result)
    return lambda scratch: write_page(contents, scratch / "report.html")


def _write_design(result: Result, design: Design, scratch: Path) -> None:
    write(design, scratch / "sensors.vtp")
    if result.shrinkage is not None:
        design = _whole_network(design)
    write(design, scratch / "sensors.csv")
    if {"longitude", "latitude"} <= design.sites.data.keys():
        write(design, scratch / "sensors.geojson")
    else:
        _write_probes(design, result.provenance.fields, scratch / "probes")
    if result.tradeoff is not None:
        write_csv(scratch / "tradeoff.csv", [csv_rows.tradeoff_rows(result.tradeoff)])
    if result.shrinkage is not None:
        rmse = None if result.closure_errors is None else result.closure_errors.rmse
        write_csv(scratch / "stations.csv", [csv_rows.station_rows(result.shrinkage, result.deviation_after, rmse)])


def _whole_network(design: Design) -> Design:
    """The compulsory stations and the others that stay, as one design, so that its table serves as existing sensors."""
    sensors = design.sensors
    return replace(
        design,
        indices=sensors,
        existing=sensors[:0],
        gains=torch.cat([design.gains.new_full((len(design.existing),), torch.nan), design.gains]),
        probes=design.sites.stations[sensors].unique_consecutive(return_inverse=True)[1],
    )


def _write_probes(design: Design, fields: tuple[str, ...], path: Path) -> None:
    try:
        write(design, path, fields=fields or None)
    except SensorPlaceError:
        # The field has a name that no solver's could have, so the probes sample every field.
        write(design, path)


def _warn_of_leftovers(result: Result, folder: Path, written: list[str]) -> None:
    paths = [folder / name for name in OCCASIONAL if name not in written]
    left = [path.name for path in paths if path.exists() and not _is_input(path, result)]
    if left:
        warn(f"{folder}/ also holds files that are not from this run: {', '.join(left)}.")


def _is_input(path: Path, result: Result) -> bool:
    inputs = [*result.provenance.inputs, *files_behind(result.model)]
    return path.exists() and any(given.exists() and path.samefile(given) for given in inputs)
