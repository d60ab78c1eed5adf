"""What the estimator adds to kriging, as r numbers for each step, which weigh r patterns of the field."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.estimation.analogues import Window, similarity

# A level is not trusted at all once this share of its inputs' variance is guessed. On a wake with two sensors,
# that is about where a wrong input costs as much as the level gains.
_DOUBT = 0.2


@dataclass(frozen=True, eq=False)
class Expert:
    """One GP.

    Attributes:
        window: which of the correction's windows it reads.
        length: its kernel's.
        coefficients: (T, r) from the kernel's values to the patterns' weights.
        shares: (levels,) its weight in the blend of each level.
    """

    window: int
    length: float
    coefficients: Tensor
    shares: Tensor


@dataclass(frozen=True, eq=False)
class Correction:
    """A blend of GPs for each level of knowledge. Level 0 is plain kriging, and level i reads the first i windows.

    A step takes the highest level whose inputs it has, so that a start, a hole or a gap falls back towards kriging.

    Attributes:
        windows: from the shortest to the longest.
        libraries: for each, the (T, Lk) inputs of the training snapshots.
    """

    windows: list[Window]
    libraries: list[Tensor]
    experts: list[Expert]

    @property
    def reach(self) -> int:
        """The longest lag, in steps."""
        return max((int(window.lags[-1]) for window in self.windows), default=0)

    def levels(self, variance: Tensor, clock: Tensor, steps: slice) -> Tensor:
        """(s, levels) each level's share in each step, from the (t, k) variance of the filled gaps."""
        left = torch.ones_like(clock[steps])
        shares = []
        for window in reversed(self.windows):
            trust = (1 - window.unknown(variance, clock, steps) / _DOUBT).clamp_min(0)
            shares.append(left * trust)
            left = left * (1 - trust)
        return torch.stack([left, *reversed(shares)], 1)

    def weights(self, anomalies: Tensor, clock: Tensor, levels: Tensor) -> Tensor:
        """(s, r) the patterns' weights in the last s of (t, k) anomalies without gaps. Costs O(sT(Lk + r))."""
        if not self.experts:
            return anomalies.new_zeros(len(levels), 0)
        size, rank = self.experts[0].coefficients.shape
        weights = anomalies.new_zeros(len(levels), rank)
        first = len(anomalies) - len(levels)
        for span in spans(len(levels), size, anomalies.device):
            steps = slice(first + span.start, first + span.stop)
            inputs = [window.inputs(anomalies, clock, steps) for window in self.windows]
            for expert in self.experts:
                share = levels[span] @ expert.shares
                if share.any():
                    alike = similarity(inputs[expert.window], self.libraries[expert.window], expert.length)
                    weights[span] += share[:, None] * (alike @ expert.coefficients)
        return weights
