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


def settling_notes(model: Prior, train: Snapshots, test: Snapshots | None) -> list[Note]:
    """A note if one run settles or drifts, with the times to try. Costs O(t) at a sample of the sites."""
    parts = [train] if test is None or test.times.min() <= train.times.max() else [train, test]
    times = torch.cat([part.times for part in parts])
    if len(times) < _BLOCKS or any(part.run_count > 1 for part in parts):
        return []
    times, order = times.sort(stable=True)
    distances = _distances(model, parts, order)
    late = distances[-len(times) * _LATE // _BLOCKS :].square().nanmean().sqrt()
    levels = torch.stack([block.nanmedian() for block in distances.tensor_split(_BLOCKS)])
    if not levels[0] > _ADRIFT * late:
        return []

    # The first block from which on the record stays near its late mean.
    settled = int((levels > _SETTLED * late).nonzero()[-1]) + 1
    start = _written(times, len(times) * min(settled, _BLOCKS // 2 + 1) // _BLOCKS)
    remedy = option("time_range", start, None)
    if late < _STEADY * levels[0]:
        text = (
            "The record settles to a nearly steady state, so the model learned mostly its start-up. "
            f"For what still varies, try {remedy}. For steady flows, pool runs under different conditions."
        )
    elif settled < _BLOCKS - _LATE:
        text = f"The record settles after a start-up, which misleads the model. To leave that out, try {remedy}."
    else:
        text = (
            "The record drifts from start to end, so the future may lie outside what the model has seen. "
            f"If that is a start-up, run for longer, or try {remedy}. If it is a trend, try {option('trend', 1)}."
        )
    return [Note(text, "warning")]


def _distances(model: Prior, parts: list[Snapshots], order: Tensor) -> Tensor:
    """(t,) each snapshot's root mean square distance from the mean of the late ones, in order of time."""
    sites = model.sites
    weights = sites.weights
    if (standardisation := model.units.standardisation) is not None:
        weights = weights * standardisation.factors(sites) ** 2
    drawn, chances = draw(sites, weights * model.prior_variance.clamp_min(0), _SITES, seed=0)
    weights = sites.take(weights, drawn) / chances
    values = torch.cat([part.values_at(drawn.to(part.times.device)) for part in parts])[order].to(model.device)
    squares = (values - values[-len(values) * _LATE // _BLOCKS :].nanmean(0)).square_()
    known = (~squares.isnan()).double() @ weights
    return (squares.nan_to_num_() @ weights / known).sqrt()


def _written(times: Tensor, step: int) -> str | float:
    dates = as_dates(to_numpy(times))
    return float(f"{times[step]:.6g}") if dates is None else str(dates[step])
