"""Pictures of a result. Each plot draws on the Matplotlib axes `ax`, or on a new pyplot figure, and returns the axes.

Given axes, nothing here touches pyplot or needs a display. The maps share these options:

    field: which field to draw, where the sites have several. By default the first.
    normal: "x", "y" or "z", for the plane across that axis. By default the sites' own line or plane, or a plan.
    at: where that plane cuts a volume. By default it passes through sensors.
    log: whether the colours are logarithmic. By default they are where the values fade through powers of ten.
    crop: whether to leave out the parts where little happens, if those are most of the domain.
"""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from matplotlib.axes import Axes

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_tensor, to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.models import evaluation
from sensorplace.models.extension import extended
from sensorplace.models.prior import Prior, as_prior
from sensorplace.report import charts, colours, terms
from sensorplace.report.backdrop import Backdrop
from sensorplace.report.maps.cameras import AXES, Camera
from sensorplace.report.maps.draw import draw_map
from sensorplace.report.maps.views import View
from sensorplace.report.marks import Marks
from sensorplace.report.scales import SHARES, Scale, varies
from sensorplace.studies import curves
from sensorplace.studies.comparison import Comparison
from sensorplace.studies.contest import Contest
from sensorplace.studies.result import Result
from sensorplace.studies.shrinking import Shrinkage
from sensorplace.studies.trade_off import TradeOff
from sensorplace.studies.trial import Trial

if TYPE_CHECKING:
    import pyvista as pv

__all__ = [
    "comparison",
    "density",
    "error_curve",
    "report",
    "scene",
    "sensors",
    "shrinkage",
    "size_curve",
    "trade_off",
    "uncertainty",
    "values",
    "variogram",
]


@torch.no_grad()
def sensors(
    model: Prior,
    design: Design,
    *,
    field: str | None = None,
    normal: str | None = None,
    at: float | None = None,
    log: bool | None = None,
    crop: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The numbered sensors on the mean field or, if that is the same everywhere, on the uncertainty that remains."""
    result = _result(model, design)
    view = _view(_camera(result, field, crop), normal, at)
    backdrop = _backdrop(result, view.rows, log)
    label = backdrop.label(_label(model, field))
    return draw_map(_axes(ax, view), view, backdrop.values, backdrop.scale, Marks.of(design), label)


@torch.no_grad()
def uncertainty(
    model: Prior,
    design: Design,
    *,
    field: str | None = None,
    normal: str | None = None,
    at: float | None = None,
    log: bool | None = None,
    crop: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The standard deviation that remains given the sensors, in the field's units."""
    result = _result(model, design)
    deviation = to_numpy(result.deviation_after)
    if np.isnan(deviation).all():
        raise SensorPlaceError("These sensors do not determine the drift, so the uncertainty has no limit.")
    view = _view(_camera(result, field, crop), normal, at)
    mean = to_numpy(model.mean)[view.rows]
    if log is None:
        log = Scale.of(mean).log
    scale = Scale.of(deviation[view.shown], colours.UNCERTAINTY, log)
    label = f"standard deviation of {_label(model, field)}"
    return draw_map(_axes(ax, view), view, deviation, scale, Marks.of(design), label)


def values(
    sites: Sites | ArrayLike,
    values: ArrayLike,
    *,
    design: Design | None = None,
    label: str = "",
    cmap: str = colours.FIELD,
    limits: tuple[float, float] | None = None,
    field: str | None = None,
    normal: str | None = None,
    at: float | None = None,
    log: bool | None = None,
    crop: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Any (n,) values on the sites. NaN is left blank.

    Args:
        design: sensors to mark.
        label: for the colour bar.
        cmap: the name of a Matplotlib colour map.
        limits: the ends of the colour scale, so that two pictures can share them.
    """
    sites = as_sites(sites)
    shown = _one_for_each(values, sites)
    if design is not None:
        sites = extended(sites, _checked(design, Design))
        sites.require_same(design.sites, "The design")
    marks = Marks.of(design)
    activity = None
    if crop and np.isfinite(shown).any():
        activity = (shown - np.median(shown[np.isfinite(shown)])) ** 2
    view = _view(Camera(sites, field, marks.rows, activity), normal, at)
    if limits is None:
        scale = Scale.of(shown[view.shown], cmap, log)
    elif (0 if log else -np.inf) < limits[0] < limits[1] < np.inf:
        scale = Scale(*limits, cmap, bool(log))
    else:
        raise SensorPlaceError(f"limits must be finite and rising, and positive on a log scale, not {limits}.")
    return draw_map(_axes(ax, view), view, shown, scale, marks, label)


def density(
    design: Design,
    *,
    bandwidth: float | None = None,
    field: str | None = None,
    normal: str | None = None,
    at: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Where good designs put sensors, as `survey.density` gives it for a design found by annealing or particles."""
    shown = to_numpy(curves.density(design, bandwidth=bandwidth))
    marks = Marks.of(design)
    view = _view(Camera(design.sites, field, marks.rows), normal, at)
    scale = Scale.from_zero(shown[view.rows])
    return draw_map(_axes(ax, view), view, shown, scale, marks, "density of sensors", numbered=False)


def shrinkage(shrinkage: Shrinkage, *, field: str | None = None, ax: Axes | None = None) -> Axes:
    """The stations that stay and those that close, coloured by their probability of inclusion."""
    marks = Marks.of_shrinkage(_checked(shrinkage, Shrinkage))
    view = Camera(shrinkage.design.sites, field, marks.rows).views()[0]
    shown = to_numpy(shrinkage.inclusion)
    label = "probability of inclusion"
    return draw_map(_axes(ax, view), view, shown, SHARES, marks, label, numbered=False, keyed=True)


def error_curve(model: Prior, design: Design, test: Snapshots, *, ax: Axes | None = None) -> Axes:
    """The relative error on held-out snapshots with the first 1 to k sensors."""
    errors = to_numpy(evaluation.error_curve(model, _checked(design, Design), test))
    return charts.draw_errors(_axes(ax), errors, design)


def size_curve(curve: curves.SizeCurve, *, ax: Axes | None = None) -> Axes:
    """What `survey.size_curve` found: the criterion against the number of sensors, and its range over repeats."""
    _checked(curve, curves.SizeCurve)
    return charts.draw_sizes(_axes(ax), curve)


def trade_off(trade_off: TradeOff, *, ax: Axes | None = None) -> Axes:
    """What `network.trade_off` found: each design's score against its cost, labelled with its cost weight."""
    _checked(trade_off, TradeOff)
    return charts.draw_trade_off(_axes(ax), trade_off)


def comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """What `compare` found, as a bar for each layout's held-out error."""
    entries = _checked(comparison, Comparison).entries
    return charts.draw_comparison(_axes(ax), entries)


def variogram(model: Prior, *, ax: Axes | None = None) -> Axes:
    """The empirical variogram of a model that was fitted to one, and the fitted curve."""
    if "variogram_lags" not in as_prior(model).details:
        raise SensorPlaceError("This model has no variogram. Fit one with method='variogram'.")
    return charts.draw_variogram(_axes(ax), model.details)


def report(model: Prior, design: Design, path: str | os.PathLike[str], *, test: Snapshots | None = None) -> None:
    """Write the page that the command line writes as report.html.

    Args:
        test: held-out snapshots. With them the page shows kriging's measured errors, beside those of as many random
            and spread sensors. Those keep to the design's candidates and minimum distance.
    """
    from sensorplace.report.page.render import write_report

    result = _result(model, design)
    if test is not None:
        trial = Trial(model, design, model.units.transformed(test))
        rivals = tuple(Contest(model, None, trial.test).plain_layouts(design)) if len(design) else ()
        result = replace(result, trial=trial, rivals=rivals)
    write_report(result, path)


@torch.no_grad()
def scene(
    model: Prior,
    design: Design,
    *,
    values: ArrayLike | None = None,
    field: str | None = None,
    plotter: "pv.Plotter | None" = None,
) -> "pv.Plotter":
    """The field and the numbered sensors in a PyVista plotter, to turn and zoom. Its `show()` needs OpenGL.

    Args:
        values: (n,) what to colour by. By default, as in `sensors`.
        plotter: one to add to. By default a new one.
    """
    from sensorplace.report.maps.scene import add_scene

    result = _result(model, design)
    camera = _camera(result, field, crop=True)
    if values is None:
        backdrop = _backdrop(result, camera.rows, None)
        label = backdrop.label(_label(model, field))
        return add_scene(plotter, camera, backdrop.values, backdrop.scale, Marks.of(design), label)
    shown = _one_for_each(values, model.sites)
    return add_scene(plotter, camera, shown, Scale.of(shown[camera.rows]), Marks.of(design), "value")


def _result(model: Prior, design: Design) -> Result:
    sites = as_prior(model).sites
    sites.require_whole("Drawing a field")
    extended(sites, _checked(design, Design)).require_same(design.sites, "The design")
    return Result(model=model, design=design)


def _checked(thing: Any, kind: type) -> Any:
    if not isinstance(thing, kind):
        raise SensorPlaceError(f"Expected a {kind.__name__} to draw, not a {type(thing).__name__}.")
    return thing


def _one_for_each(values: ArrayLike, sites: Sites) -> np.ndarray:
    shown = to_numpy(as_tensor(values, "values")).astype(np.float64)
    if shown.shape != (len(sites),):
        raise SensorPlaceError(f"values has the shape {shown.shape}, but there are {len(sites)} sites.")
    return shown


def _label(model: Prior, field: str | None) -> str:
    return terms.field_label(model, field or next(iter(model.sites.field_names), None))


def _camera(result: Result, field: str | None, crop: bool) -> Camera:
    activity = to_numpy(result.deviation_before) ** 2 if crop else None
    sites = extended(result.model.sites, result.design)
    return Camera(sites, field, Marks.of(result.design).rows, activity)


def _backdrop(result: Result, rows: np.ndarray, log: bool | None) -> Backdrop:
    arrays = {"mean": to_numpy(result.model.mean)}
    # The uncertainty is costly, and seldom needed.
    if not varies(arrays["mean"][rows]):
        arrays = {name: to_numpy(array) for name, array in result.field_arrays().items()}
    return Backdrop.of(arrays, rows, log)


def _view(camera: Camera, normal: str | None, at: float | None) -> View:
    if normal is None and at is None:
        return camera.views()[0]
    return camera.section(normal or AXES[camera.up_axis], at)


def _axes(ax: Axes | None, view: View | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    size = None
    if view is not None:
        # In inches: the map, and the room for its labels and its colour bar.
        width = min(7.0, 5.5 / view.shape)
        size = width + 1.8, width * view.shape + 0.9
    return pyplot.subplots(figsize=size, layout="constrained")[1]
