"""What a silent sensor would have read, by a GP over the others.

Kriging fills a gap linearly. Where the field is far from linear in the readings, as in a periodic wake, that guess is
too poor for the GPs to use, and one dead sensor would cost all that they add.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.estimation.analogues import SHAPES, fold_weights, similarity, solve

# Blocks of the training steps, in which a stand-in is tested.
_FOLDS = 4
# A stand-in serves only if it leaves less than this share of the variance that kriging's guess does.
_CLEAR = 0.25


@dataclass(frozen=True, eq=False)
class _StandIn:
    """A GP from the other sensors to one, and the variance of its error on the folds."""

    length: float
    coefficients: Tensor
    variance: Tensor


@dataclass(frozen=True, eq=False)
class StandIns:
    """One GP for each of k sensors, which is learned when that sensor is first missed, at a cost of O(T³).

    Attributes:
        heard: (T, k) the training anomalies, with the sensors' noise.
    """

    heard: Tensor
    _learned: dict[int, _StandIn] = field(default_factory=dict, init=False, repr=False)

    def refilled(self, anomalies: Tensor, guessed: Tensor) -> tuple[Tensor, Tensor]:
        """The same, with better guesses in the steps that lack one reading. The others keep kriging's.

        Args:
            anomalies: (t, k) with the gaps filled by kriging.
            guessed: (t, k) the variance of what was filled in, and 0 elsewhere.
        """
        missing = guessed > 0
        missing &= missing.sum(1, keepdim=True) == 1
        anomalies = anomalies.clone()
        guessed = guessed.clone()
        for sensor in missing.any(0).nonzero()[:, 0].tolist():
            stand_in = self._stand_in(sensor)
            is_better = stand_in.variance < _CLEAR * guessed[:, sensor]
            steps = (missing[:, sensor] & is_better).nonzero()[:, 0]
            for span in spans(len(steps), len(self.heard), anomalies.device):
                alike = similarity(self._distances(anomalies[steps[span]], sensor), stand_in.length)
                anomalies[steps[span], sensor] = alike @ stand_in.coefficients
            guessed[steps, sensor] = stand_in.variance
        return anomalies, guessed

    def _stand_in(self, sensor: int) -> _StandIn:
        if sensor not in self._learned:
            self._learned[sensor] = self._learn(sensor)
        return self._learned[sensor]

    def _learn(self, sensor: int) -> _StandIn:
        """Of the shapes, the one that does best on the folds."""
        wanted = self.heard[:, sensor]
        blocks = torch.arange(len(wanted), device=wanted.device) * _FOLDS // len(wanted)
        folds = [blocks == block for block in range(_FOLDS)]
        apart = self._distances(self.heard, sensor)
        variances = []
        for length, nugget in SHAPES:
            held_out = torch.cat(fold_weights(similarity(apart, length), nugget, folds)) @ wanted
            variances.append((held_out - wanted).square().mean())
        best = int(torch.stack(variances).argmin())
        length, nugget = SHAPES[best]
        coefficients = solve(similarity(apart, length), nugget, wanted[:, None])[:, 0]
        return _StandIn(length, coefficients, variances[best])

    def _distances(self, anomalies: Tensor, sensor: int) -> Tensor:
        """(s, T) to the training steps, by the other sensors' readings, with variances scaled to sum to 1."""
        deviation = self.heard.std(0) * max(self.heard.shape[1] - 1, 1) ** 0.5
        scale = deviation.reciprocal().where(deviation > 0, 0)
        scale[sensor] = 0
        return torch.cdist(anomalies * scale, self.heard * scale)
