"""Whether a record is still on its way somewhere, so that its start is a poor guide to its end."""

import torch
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import as_dates
from sensorplace.models.prior import Prior
from sensorplace.notes import Note
from sensorplace.spelling import option

# The record is judged on this many sites, drawn by weight × variance, and in this many blocks of time.
_SITES = 256
_BLOCKS = 10
# Its last three blocks stand for where it is going.
_LATE = 3
# Distances from the late mean are in units of the late snapshots' own. A stationary record starts near 1, even if it
# is slow or has storms; a steady drift starts at 9.
_ADRIFT = 3.0
_SETTLED = 1.5
# A late variation below this share of the early distance is a steady state, with little left to measure.
_STEADY = 0.05
# A start-up is not over while the record goes on at this share of its mean pace. A steady drift keeps all of it.
_STILL_MOVING = 0.5
# A late change is looked for in the last twentieth, but in enough steps for their median to pass over one spike.
_END = 20
_FEWEST_AT_END = 3
# A time is written with as many digits as a solver's folders have, or more, up to those that float64 holds.
_DIGITS = range(6, 16)


def settling_notes(model: Prior, train: Snapshots, test: Snapshots | None) -> list[Note]:
    """A note if one run settles, drifts or leaves its state, with the times to try. Costs O(t) at some of the sites."""
    parts = [train] if test is None or test.times.min() <= train.times.max() else [train, test]
    times = torch.cat([part.times for part in parts])
    if len(times) < _BLOCKS or any(part.run_count > 1 for part in parts):
        return []
    times, order = times.sort(stable=True)
    values, weights = _sample(model, parts, order)
    text = _on_start(values, weights, times) or _on_end(values, weights, times)
    return [Note(text, "warning")] if text else []


def _on_start(values: Tensor, weights: Tensor, times: Tensor) -> str | None:
    """What to say if the record starts far from where it ends."""
    ending = slice(-len(times) * _LATE // _BLOCKS, None)
    distances = _distances(values, weights, ending)
    late = distances[ending].square().nanmean().sqrt()
    levels = torch.stack([block.nanmedian() for block in distances.tensor_split(_BLOCKS)])
    if not levels[0] > _ADRIFT * late:
        return None

    # The first block from which on the record stays near its late mean.
    settled = int((levels > _SETTLED * late).nonzero()[-1]) + 1
    start = _written(times, len(times) * min(settled, _BLOCKS // 2 + 1) // _BLOCKS)
    remedy = option("time_range", start, None)
    if late < _STEADY * levels[0]:
        return (
            "The record settles to a nearly steady state, so the model learned mostly its start-up. "
            f"For what still varies, try {remedy}. For steady flows, pool runs under different conditions."
        )
    if settled < _BLOCKS - _LATE and not _moves_on(values, weights, len(times) * settled // _BLOCKS):
        return f"The record settles after a start-up, which misleads the model. To leave that out, try {remedy}."
    return (
        "The record drifts from start to end, so the future may lie outside what the model has seen. "
        f"If that is a start-up, run for longer, or try {remedy}. If it is a trend, try {option('trend', 1)}."
    )


def _on_end(values: Tensor, weights: Tensor, times: Tensor) -> str | None:
    """What to say if the record ends further from its earlier mean than it has ever been, as after a late jump."""
    count = len(times) * (_BLOCKS - _LATE) // _BLOCKS
    distances = _distances(values, weights, slice(count))
    earlier = distances[:count]
    reach = torch.maximum(_ADRIFT * earlier.square().nanmean().sqrt(), earlier.nan_to_num().max())
    if not distances[-max(len(times) // _END, _FEWEST_AT_END) :].nanmedian() > reach:
        return None
    beyond = (distances > reach).nonzero()
    remedy = option("time_range", None, _written(times, int(beyond[0]) - 1))
    return (
        "The record jumps or drifts near its end, to a state unlike any before it. To design for the earlier state, "
        f"try {remedy}. For the new one, record more of it."
    )


def _moves_on(values: Tensor, weights: Tensor, step: int) -> bool:
    """Whether the record keeps on from a step in the direction that it has taken overall."""
    way = _change(values)
    share = (_change(values[step:]) * way) @ weights / (way.square() @ weights)
    return bool(share > _STILL_MOVING * (1 - step / len(values)))


def _change(values: Tensor) -> Tensor:
    """(s,) the mean of the last third of (t, s) values, less that of the first."""
    first, _, last = values.tensor_split(3)
    return (last.nanmean(0) - first.nanmean(0)).nan_to_num()


def _sample(model: Prior, parts: list[Snapshots], order: Tensor) -> tuple[Tensor, Tensor]:
    """The (t, s) values at some sites, in order of time, and the (s,) weights by which those stand for all."""
    sites = model.sites
    weights = sites.weights
    if (standardisation := model.units.standardisation) is not None:
        weights = weights * standardisation.factors(sites) ** 2
    drawn, chances = draw(sites, weights * model.prior_variance.clamp_min(0), _SITES, seed=0)
    values = torch.cat([part.values_at(drawn.to(part.times.device)) for part in parts])[order].to(model.device)
    return values, sites.take(weights, drawn) / chances


def _distances(values: Tensor, weights: Tensor, steps: slice) -> Tensor:
    """(t,) each snapshot's root mean square distance from the mean of some."""
    squares = (values - values[steps].nanmean(0)).square_()
    known = (~squares.isnan()).double() @ weights
    return (squares.nan_to_num_() @ weights / known).sqrt()


def _written(times: Tensor, step: int) -> str | float:
    """A step's time, as a date or in few digits, but enough to tell it from the others."""
    dates = as_dates(to_numpy(times))
    if dates is not None:
        return str(dates[step])
    time = float(times[step])
    others = times[times != time]
    for digits in _DIGITS:
        rounded = float(f"{time:.{digits}g}")
        if ((others - time).abs() > 2 * abs(rounded - time)).all():
            return rounded
    return time
