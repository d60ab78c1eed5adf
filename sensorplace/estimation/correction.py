"""What the estimator adds to kriging, as r numbers for each step, which weigh r patterns of the field."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.estimation.analogues import Window, similarity

# Far from every training snapshot, as in a record flood, a GP is not trusted: by half at this distance from the
# nearest. Two snapshots taken at random are √2 apart.
_STRANGE = 1.5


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

    A step takes the highest level whose inputs it has, so that a start, a hole, a gap or readings unlike
    any in training fall back towards kriging.

    Attributes:
        windows: from the shortest to the longest.
        libraries: for each, the (T, Lk) inputs of the training snapshots.
        tolerance: a level is not trusted at all once this share of its inputs' variance is guessed.
    """

    windows: list[Window]
    libraries: list[Tensor]
    experts: list[Expert]
    tolerance: float = 1.0

    @property
    def reach(self) -> int:
        """The longest lag, in steps."""
        return max((int(window.lags[-1]) for window in self.windows), default=0)

    def apply(self, anomalies: Tensor, guessed: Tensor, clock: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Each level's (s, levels) share and the patterns' (s, r) weights, in the last s = `count` steps.

        Costs O(T(Lk + r)) for each step and GP.

        Args:
            anomalies: (t, k) with the gaps filled.
            guessed: (t, k) the variance of what was filled in.
        """
        if not self.experts:
            return anomalies.new_ones(count, 1), anomalies.new_zeros(count, 0)
        size, rank = self.experts[0].coefficients.shape
        levels = anomalies.new_empty(count, len(self.windows) + 1)
        weights = anomalies.new_zeros(count, rank)
        unknown = [window.unknown(guessed, clock, slice(-count, None)) for window in self.windows]
        first = len(anomalies) - count
        for span in spans(count, size, anomalies.device):
            steps = slice(first + span.start, first + span.stop)
            inputs = [window.inputs(anomalies, clock, steps) for window in self.windows]
            levels[span] = self._levels(inputs, [share[span] for share in unknown])
            distances = [torch.cdist(*pair) for pair in zip(inputs, self.libraries, strict=True)]
            for expert in self.experts:
                share = levels[span] @ expert.shares
                if share.any():
                    alike = similarity(distances[expert.window], expert.length)
                    weights[span] += share[:, None] * (alike @ expert.coefficients)
        return levels, weights

    @cached_property
    def _straight(self) -> list[Tensor]:
        return [window.straight(library) for window, library in zip(self.windows, self.libraries, strict=True)]

    def _levels(self, inputs: list[Tensor], unknown: list[Tensor]) -> Tensor:
        left = torch.ones_like(unknown[0])
        shares = left.new_empty(len(left), len(self.windows))
        for number, window in reversed(list(enumerate(self.windows))):
            trust = (1 - unknown[number] / self.tolerance).clamp_min(0)
            nearest = torch.cdist(window.straight(inputs[number]), self._straight[number]).amin(1)
            shares[:, number] = left * trust / (1 + (nearest / _STRANGE) ** 4)
            left = left * (1 - trust)
        return torch.cat([(1 - shares.sum(1, keepdim=True)).clamp_min(0), shares], 1)
