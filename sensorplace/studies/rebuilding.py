"""The whole job of estimating the field from a file of what the installed sensors read."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from sensorplace.core.added import own_count
from sensorplace.errors import ReadError, warn
from sensorplace.estimation import Estimator
from sensorplace.io.store import estimator_file
from sensorplace.io.store.model_file import load
from sensorplace.io.tables import TableOptions, is_table, locate, read_readings
from sensorplace.models.prior import Prior
from sensorplace.models.reconstruction import Reconstruction, reconstruct
from sensorplace.spelling import option
from sensorplace.studies.files import ESTIMATOR_FILE, MODEL_FILE
from sensorplace.studies.result import Result
from sensorplace.studies.setup.options import FilePath

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class _Installation:
    """A model, the sensors that were placed with it, and their estimator if there is one."""

    model: Prior
    sensors: Tensor | None
    estimator: Estimator | None


def rebuild(
    study: Result | FilePath,
    readings: "FilePath | pd.DataFrame",
    *,
    sensors: "FilePath | pd.DataFrame | None" = None,
    kriging: bool = False,
    field: str | None = None,
    component: int | str | None = None,
    time_range: tuple[Any, Any] | None = None,
    stride: int = 1,
    device: torch.device | str = "cpu",
    **table_options: Any,
) -> Reconstruction:
    """What `sensorplace reconstruct` does: the field at each time in a file of readings, by a study's estimator.

    For readings in an array, use `estimator.predict` or `reconstruct`.

    Args:
        study: a `Result`, the folder that it wrote, or the model file in that.
        readings: a table or DataFrame, long or with a column for each sensor; or OpenFOAM's probes, or their case.
        sensors: a table of where the sensors are. By default they are the study's own.
        kriging: rebuild each step from its own readings by plain kriging, and not by the estimator.
        field: the column or sheet to read, of several. By default the model's own.
        component: of a vector, in place of its magnitude.
        time_range, stride, table_options: as for `read`.
        device: where a stored model is put.

    Example:
        >>> import pandas as pd
        >>> x = np.linspace(0, 1, 30)
        >>> wave = sp.Snapshots(np.sin(6 * x - 0.3 * np.arange(40)[:, None]), x[:, None])
        >>> result = sp.study(wave, 2, kernel="sample")
        >>> measured = pd.DataFrame({"time": [0, 1], "S1": [0.5, 0.4], "S2": [-0.5, -0.6]})
        >>> sp.write(sp.rebuild(result, measured), "estimate.pvd")
    """
    options = TableOptions(**table_options)
    installed = _installation(study, device, needs_sensors=sensors is None)
    model = installed.model
    rows = installed.sensors if sensors is None else locate(sensors, model.sites, options=options)
    rows = model.as_sensors(rows)
    values, times = read_readings(
        readings,
        model.sites,
        rows,
        options=options,
        layout=sensors,
        field=field,
        expected=model.name,
        component=component,
        time_range=time_range,
        stride=stride,
    )

    estimator = None if kriging else installed.estimator
    if estimator is not None and not torch.isin(rows, estimator.sensors).all():
        warn("The estimator was fitted for other sensors than these, so plain kriging is used.")
        estimator = None
    if estimator is None:
        return reconstruct(model, rows, values, times=times, transform=model.units.transform)
    # To the estimator, a sensor of its own that is not listed has failed.
    in_its_order = values.new_full((len(values), len(estimator.sensors)), torch.nan)
    in_its_order[:, (rows[:, None] == estimator.sensors).nonzero()[:, 1]] = values
    return reconstruct(model, estimator.sensors, in_its_order, times=times, estimator=estimator)


def load_estimator(folder: FilePath, *, device: torch.device | str = "cpu") -> Estimator:
    """The estimator in a study's folder, with its model."""
    folder = Path(folder).expanduser()
    folder = folder if folder.is_dir() else folder.parent
    return estimator_file.load_estimator(folder / ESTIMATOR_FILE, load(folder / MODEL_FILE, device=device))


def _installation(study: Result | FilePath, device: torch.device | str, needs_sensors: bool) -> _Installation:
    if isinstance(study, Result):
        model = study.model if study.estimator is None else study.estimator.model
        return _Installation(model, study.design.sensors, study.estimator)
    path = Path(study).expanduser()
    if is_table(path):
        raise ReadError(f"{study} is a table. Name the model, or its folder, first, and then the readings.")
    if path.is_dir():
        path /= MODEL_FILE
    model = load(path, device=device)
    estimator = None
    if path.with_name(ESTIMATOR_FILE).is_file():
        try:
            estimator = estimator_file.load_estimator(path.with_name(ESTIMATOR_FILE), model)
            # It also has the rows of any sensors that were moved off the sites.
            model = estimator.model
        except ReadError as error:
            warn(f"Plain kriging is used, since the estimator cannot be: {error}")
    if not needs_sensors:
        return _Installation(model, None, estimator)
    if estimator is not None and not path.with_name("summary.json").exists():
        return _Installation(model, estimator.sensors, estimator)
    return _Installation(model, _placed_with(model, path), estimator)


def _placed_with(model: Prior, stored: Path) -> Tensor:
    """The existing and new sensors in the summary beside a model."""
    path = stored.with_name("summary.json")
    remedy = f"Give a table of them with {option('sensors')}."
    try:
        summary = json.loads(path.read_text("utf-8"))
        rows = [*summary["existing"], *summary["indices"]]
        is_same = (
            summary["field"] == model.name
            and summary["sites"] == own_count(model.sites)
            and summary["points"] == model.sites.points[summary["indices"]].tolist()
        )
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise ReadError(f"Cannot tell where the sensors are from {path}. {remedy}") from error
    if not is_same:
        raise ReadError(f"{path} is from another run than {stored}, so its sensors are not that model's. {remedy}")
    return model.as_sensors(rows)
