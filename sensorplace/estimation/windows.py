"""Which past readings to try, and how to weigh them."""

import torch
from torch import Tensor

from sensorplace.estimation.analogues import Window
from sensorplace.estimation.timeline import usual_length

_SHORT = (0, 1, 2, 4)
_LONG = (0, 2, 4, 7, 10, 14, 19, 24)
# A lag may take up to this share of a run, so that most snapshots have a whole past to learn from.
_SHARE = 0.2


def candidate_windows(anomalies: Tensor, clock: Tensor, history: int | None) -> list[Window]:
    """Windows of no past, a short one and a long one, for (t, k) anomalies. `history` is the longest lag allowed."""
    longest = _SHARE * usual_length(clock)
    if history is not None:
        longest = min(longest, history)
    mixing = _mixing(anomalies)
    windows: list[Window] = []
    for lags in (0,), _SHORT, _LONG:
        kept = anomalies.new_tensor([lag for lag in lags if lag <= longest])
        if not windows or kept[-1] > windows[-1].lags[-1]:
            windows.append(Window(kept, torch.full_like(kept, len(kept) ** -0.5), mixing))
    return windows


def _mixing(anomalies: Tensor) -> Tensor:
    deviation = anomalies.std(0)
    scale = deviation.reciprocal().where(deviation > 0, 0)
    return scale.diag() / len(scale) ** 0.5
