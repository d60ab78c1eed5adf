"""Which past readings to try, and how to scale them."""

import torch
from torch import Tensor

from sensorplace.estimation.analogues import Window
from sensorplace.estimation.timeline import usual_length

# A short past gives the rates of change. A long one tells apart the states of a flow with several time scales.
_SHORT = (0, 1, 2, 4)
_LONG = (0, 2, 4, 7, 10, 14, 19, 24)
# A lag may take up to this share of a run, so that most snapshots have a whole past to learn from.
_SHARE = 0.2
# In mean absolute deviations. Readings of a plume span decades, and the small ones tell where it is, so the window
# with no past bends them. A phase is better told by readings as they are.
_SOFT_KNEE = 0.5
_NO_KNEE = 1e3


def candidate_windows(anomalies: Tensor, clock: Tensor, history: int | None) -> list[Window]:
    """Windows of no past, a short one and a long one, for (t, k) anomalies. `history` is the longest lag allowed."""
    longest = _SHARE * usual_length(clock)
    if history is not None:
        longest = min(longest, history)
    windows = [_window(anomalies, [0], _SOFT_KNEE)]
    for lags in _SHORT, _LONG:
        kept = [lag for lag in lags if lag <= longest]
        if kept[-1] > windows[-1].lags[-1]:
            windows.append(_window(anomalies, kept, _NO_KNEE))
    return windows


def _window(anomalies: Tensor, lags: list[int], knee: float) -> Window:
    centre = anomalies.median(0).values
    spread = (anomalies - centre).abs().mean(0)
    # A sensor that never varies in training says nothing of which snapshots are alike.
    varies = spread > 0
    knees = knee * spread.where(varies, 1)
    size = ((anomalies - centre) / knees).asinh().std(0) * (len(lags) * varies.sum()).sqrt()
    deviation = anomalies.std(0).where(varies, torch.inf)
    return Window(anomalies.new_tensor(lags), centre, knees, size.reciprocal().where(varies, 0), deviation)
