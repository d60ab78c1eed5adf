"""Gather all that the page shows, so that one process can draw it without the others or their snapshots."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.launch import is_first_process
from sensorplace.notes import Note
from sensorplace.report import terms
from sensorplace.report.backdrop import Backdrop
from sensorplace.report.maps.cameras import Camera
from sensorplace.report.maps.views import View
from sensorplace.report.marks import Marks
from sensorplace.report.playback import Playback, gather_playback
from sensorplace.studies.result import Result


class FieldMaps(NamedTuple):
    """One field's name, or None for the only one; its views; and what they show beneath the sensors."""

    name: str | None
    views: list[View]
    backdrop: Backdrop


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """What the page is drawn from. Nothing here asks another process for anything.

    Attributes:
        result: for its figures, which have been worked out, and not for anything that has a row for each site.
        design: with all the processes' sites.
        arrays: the (n,) arrays of field.vtu, by name.
        fields: those that are drawn. Only the first process, which holds the mesh, has any.
        rebuilt: the fields that the error is of, in words.
        has_drift: whether the model has one, so that its deviation with no sensor is without limit.
    """

    result: Result
    design: Design
    bound: float | None
    notes: tuple[Note, ...]
    marks: Marks
    arrays: dict[str, np.ndarray]
    fields: list[FieldMaps]
    playback: Playback | None
    error_curve: np.ndarray | None
    rebuilt: str
    has_drift: bool


@torch.no_grad()
def gather(result: Result) -> Contents:
    """Every process calls this. It moves a few (n,) arrays, and a bounded number of held-out values."""
    sites = result.model.sites
    design = replace(result.design, sites=result.design.sites.joined())
    marks = Marks.of(result.design) if result.shrinkage is None else Marks.of_shrinkage(result.shrinkage)
    names = ["mean", "deviation_before", "deviation_after"]
    if result.density is not None:
        names.append("density")
    arrays = {name: to_numpy(sites.join(field_array(result, name))) for name in names}

    fields = []
    if sites.is_whole or is_first_process():
        for name in terms.drawn_fields(design.sites, marks.rows):
            camera = Camera(design.sites, name, marks.rows, arrays["deviation_before"] ** 2)
            fields.append(FieldMaps(name, camera.views(), Backdrop.of(arrays.__getitem__, camera.rows)))
    playback = None
    error_curve = None
    if result.trial is not None:
        playback = gather_playback(result, [field.views[0] for field in fields])
        error_curve = to_numpy(result.trial.error_curve)
    return Contents(
        result=result,
        design=design,
        bound=result.design.bound,
        notes=result.notes,
        marks=marks,
        arrays=arrays,
        fields=fields,
        playback=playback,
        error_curve=error_curve,
        rebuilt=terms.rebuilt(result),
        has_drift=result.model.drift_terms > 0,
    )


def field_array(result: Result, name: str) -> torch.Tensor:
    """One of field.vtu's arrays, at this process's sites."""
    return result.model.mean if name == "mean" else getattr(result, name)
