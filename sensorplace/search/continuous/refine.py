"""Move a design's sensors off the sites, along the criterion's gradient."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.added import extended_sites
from sensorplace.core.design import Design
from sensorplace.core.interpolation import Places
from sensorplace.core.support.checks import ArrayLike, as_count, to_numpy
from sensorplace.core.support.text import counted
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import merit_of
from sensorplace.criteria.mutual_information import MutualInformation
from sensorplace.criteria.names import as_measure
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.prediction import separate_gps, task_axes
from sensorplace.models.extension import extended
from sensorplace.models.prior import Prior, as_prior
from sensorplace.models.trained import trained_behind
from sensorplace.models.units import Units
from sensorplace.notes import Note
from sensorplace.search.continuous.objective import Objective
from sensorplace.search.continuous.room import Predicate, Room
from sensorplace.search.place import place

# A step starts as this share of the sites' spacing, and is never more than this share of the domain along its axis.
_FIRST_STEP = 0.25
_LONGEST_STEP = 0.05
# Rprop's usual factors: for a step whose slope kept its sign, and for one that overshot.
_GROWTH = 1.2
_SHRINKAGE = 0.5
# The ascent ends when this many steps in a row have added less than this share to what it has gained so far.
_PATIENCE = 12
_PROGRESS = 1e-3


@torch.inference_mode(False)
@torch.no_grad()
def refine(model: Prior, design: Design, *, within: Predicate | ArrayLike | None = None, steps: int = 200) -> Design:
    """The design with its new sensors moved off the sites by gradient. It is never worse by its own criterion.

    A sensor stays among the sites, inside their mesh, and within the design's rules: in the zone of its candidates,
    at its distance from the others, in its quotas' regions, and where it costs no more. Candidates of which most
    have no other beside them mark out no zone. The sensors of one station move together.

    Each moved sensor is one more row of the result's `sites`. Whatever takes a design takes this one, with the same
    model; `design.readings(snapshots)` gives what it reads. Between the sites, the model is that of `model.at`.

    Args:
        model: the `Model` or `Ensemble` that the design was placed on.
        design: one placed by variance, entropy or mutual information.
        within: where sensors may go, beyond those rules: a mask of the sites, or a function from (m, d) points to
            (m,) booleans.
        steps: the most steps to take.

    Example:
        >>> from gpytorch.kernels import RBFKernel
        >>> model = sp.Model(RBFKernel(), np.linspace(0, 3, 10)[:, None], noise=0.01)
        >>> round(sp.refine(model, sp.place(model, 1)).points.item(), 1)  # the middle, where there is no site
        1.5
    """
    if not isinstance(design, Design):
        raise SensorPlaceError(f"refine takes a Design, as place gives, not a {type(design).__name__}.")
    model = extended(as_prior(model), design)
    measure = as_measure(design.measure or design.criterion)
    if not measure.has_goals:
        model.units.warn_of_standardisation()
    model = model.with_units(Units())
    sensors = model.as_sensors(design)
    steps = as_count(steps, "steps", 1)
    objective = Objective(model, measure, design.existing.to(model.device), trainable=False)
    if not len(design):
        return design

    room = Room(model.sites, design, within, _task_axes(model))
    stations, ending = _ascend(objective, room, steps)
    moved = torch.as_tensor((stations != room.start).any(1)[room.station], device=model.device)
    if moved.any():
        points = model.sites.points.new_tensor(stations[room.station])
        refined = _with_moved(model, design, moved, Places.among(model.sites, points[moved], room.fields[moved]))
        before = merit_of(suited(measure, model), model, sensors)
        sign = -1 if measure.lower_is_better else 1
        if sign * refined.value > before:
            notes = [*room.notes, *objective.notes, ending, *_remarks(model, design, int(moved.sum()))]
            details = {**design.details, "unrefined_value": sign * before}
            return replace(refined, notes=tuple(dict.fromkeys([*design.notes, *notes])), details=details)
    unmoved = Note("Refining found no better places than the sites, so no sensor was moved.")
    return replace(design, notes=tuple(dict.fromkeys([*design.notes, unmoved])))


def _ascend(objective: Objective, room: Room, steps: int) -> tuple[np.ndarray, Note]:
    """The best (g, d) points that were met, and why the ascent ended.

    It is Rprop: each coordinate has a step of its own, and takes only its sign from the gradient. So the axes'
    units do not matter, nor the kinks that interpolation leaves, and a blocked sensor holds up no other.
    """
    longest = _LONGEST_STEP * np.ptp(room.points, axis=0)
    longest[room.labels] = 0
    size = np.minimum(_FIRST_STEP * room.spacing[:, None], longest)
    here = best = room.start
    gain, slope = _gain_and_slope(objective, room, here)
    records = [gain]
    last_direction = np.zeros_like(here)
    for _ in range(steps):
        direction = np.sign(slope)
        agreement = direction * last_direction
        size = np.where(agreement > 0, np.minimum(_GROWTH * size, longest), size)
        size = np.where(agreement < 0, _SHRINKAGE * size, size)
        there = room.move(here, here + direction * size)
        # A step that a rule cut short counts as one that overshot.
        blocked = ((there - here) * direction < size / 4) & (direction != 0)
        size = np.where(blocked, _SHRINKAGE * size, size)
        last_direction = np.where(blocked | (agreement < 0), 0, direction)
        here = there
        gain, slope = _gain_and_slope(objective, room, here)
        if gain > records[-1]:
            best = here
        records.append(max(gain, records[-1]))
        if len(records) > _PATIENCE and records[-1] - records[-1 - _PATIENCE] <= _PROGRESS * (records[-1] - records[0]):
            return best, Note(f"Refining settled after {len(records) - 1} steps.", "routine")
    return best, Note(f"Refining was stopped after {counted(steps, 'step')}, while it was still gaining.")


@torch.enable_grad()
def _gain_and_slope(objective: Objective, room: Room, stations: np.ndarray) -> tuple[float, np.ndarray]:
    points = room.sites.points.new_tensor(stations).requires_grad_()
    gain = objective.of_fields(points[None, room.station.tolist()], room.fields)[0]
    if not gain.requires_grad:
        return float(gain), np.zeros_like(stations)
    (slope,) = torch.autograd.grad(gain, points, materialize_grads=True)
    return float(gain.detach()), to_numpy(slope.nan_to_num(0))


def _with_moved(model: Prior, design: Design, moved: Tensor, places: Places) -> Design:
    """The design with the sensors of a (k,) mask at those places, best first again, and with exact figures."""
    longer = model.extended(extended_sites(model.sites, places))
    rows = design.indices.to(model.device).masked_scatter(moved, longer.sites.numbers[len(model.sites) :])
    probes = design.probes is not None
    ranked = place(
        longer,
        len(longer.sites.points[rows].unique(dim=0)) if probes else len(rows),
        criterion=design.measure or design.criterion,
        search="greedy",
        candidates=rows,
        existing=design.existing,
        probes=probes,
    )
    inclusion = design.inclusion
    if inclusion is not None:
        inclusion = torch.cat([inclusion, inclusion.new_zeros(len(places.points))])
    return replace(
        design,
        sites=longer.sites,
        indices=ranked.indices,
        gains=ranked.gains,
        value=ranked.value,
        probes=ranked.probes,
        inclusion=inclusion,
        # What was proved of the sites does not hold between them.
        _prove=None,
    )


def _remarks(model: Prior, design: Design, moved: int) -> list[str]:
    remarks: list[str] = [f"Refining moved {moved} of the {counted(len(design), 'new sensor')} off the sites."]
    for _, member in model.members:
        remarks += member.notes_between_sites
    if isinstance(design.measure, MutualInformation):
        remarks.append("A site that a sensor has left is one more to inform, which itself raises the information.")
    return remarks


def _task_axes(model: Prior) -> list[int]:
    gp = trained_behind(model.members[0][1].covariance)
    if gp is None:
        return []
    return task_axes(separate_gps(gp.kernel.gp)[0], model.sites.points.shape[1])
