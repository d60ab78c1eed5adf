"""Which past readings to try, and how to scale them."""

from dataclasses import replace

import torch
from torch import Tensor

from sensorplace.estimation.analogues import Window
from sensorplace.estimation.timeline import usual_length

# A short past gives the rates of change. A long one tells apart the states of a flow with several time scales.
_SHORT = (0, 1, 2, 4)
_LONG = (0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 21, 24)
# In the long window a lag's weight falls by e in so many steps, since turbulence soon forgets.
_MEMORY = 8.0
# A lag may take up to this share of a run, so that most snapshots have a whole past to learn from.
_SHARE = 0.2
# In mean absolute deviations. Readings of a plume span decades, and the small ones tell where it is, so the window
# with no past bends them. A phase is better told by readings as they are.
_SOFT_KNEE = 0.5
_NO_KNEE = 1e3
# Pressures rise and fall together, and only their differences tell where an eddy is, so the short window whitens the
# readings. Differences with less than this share of a reading's variance are likely to be noise, and stay small.
_FAINT = 0.01


def candidate_windows(anomalies: Tensor, clock: Tensor, history: int | None) -> list[Window]:
    """Windows of no past, a short one and a long one, for (t, k) anomalies. `history` is the longest lag allowed."""
    longest = _SHARE * usual_length(clock)
    if history is not None:
        longest = min(longest, history)
    windows = [_window(anomalies, [0], _SOFT_KNEE)]
    short = [lag for lag in _SHORT if lag <= longest]
    long = [lag for lag in _LONG if lag <= longest]
    if short[-1] > 0:
        windows.append(replace(_window(anomalies, short, _NO_KNEE), mixing=_whitening(anomalies)))
    if long[-1] > 0:
        windows.append(_faded(_window(anomalies, long, _NO_KNEE)))
    return windows


def _window(anomalies: Tensor, lags: list[int], knee: float) -> Window:
    centre = anomalies.median(0).values
    spread = (anomalies - centre).abs().mean(0)
    # A sensor that never varies in training says nothing of which snapshots are alike.
    varies = spread > 0
    knees = knee * spread.where(varies, 1)
    size = ((anomalies - centre) / knees).asinh().std(0) * (len(lags) * varies.sum()).sqrt()
    deviation = anomalies.std(0).where(varies, torch.inf)
    scale = size.reciprocal().where(varies, 0)
    unmixed = torch.ones_like(scale).diag()
    return Window(anomalies.new_tensor(lags), centre, knees, scale, unmixed, deviation)


def _faded(window: Window) -> Window:
    weights = (-window.lags / _MEMORY).exp()
    return replace(window, scale=window.scale * (weights / weights.mean()).sqrt()[:, None])


def _whitening(anomalies: Tensor) -> Tensor:
    """(k, k) (R + faint I)^(−½) for the readings' correlation R, scaled to keep the sum of their variances."""
    correlation = torch.atleast_2d(anomalies.T.corrcoef()).nan_to_num()
    power, directions = torch.linalg.eigh(correlation)
    gains = (power + _FAINT).rsqrt()
    if power.sum() > 0:
        gains *= (power.sum() / (power @ gains.square())).sqrt()
    return (directions * gains) @ directions.T
