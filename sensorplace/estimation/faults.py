"""Find readings that the other sensors and the training data make absurd. A flood is not one of them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.estimation.kriging import Network

# A reading is absurd beyond this many of its deviations given the others, or this many times the worst in training.
_DEVIATIONS = 12.0
_TIMES_THE_WORST = 3.0
# On the side of a long tail, as of rain or of a plume, one gauge alone can see a hundred times its record.
_TAIL = 100.0
# A side has a long tail if the training values reach this many times as far on it as on the other, from their median.
_LOPSIDED = 4.0


@dataclass(frozen=True, eq=False)
class Screen:
    """What the training data say of each of k sensors, in anomalies.

    Attributes:
        least, greatest: (k,) the range of its training values.
        below, above: (k,) how far it may lie from what the other sensors say, on each side, in deviations.
    """

    least: Tensor
    greatest: Tensor
    below: Tensor
    above: Tensor

    @classmethod
    def learn(cls, network: Network, anomalies: Tensor) -> "Screen":
        """From the (t, k) training anomalies."""
        filled, _ = network.filled(anomalies)
        # A sensor with a short record, or none, has the model's deviation to go by.
        deviation = network.covariance.diagonal().sqrt()
        least = filled.amin(0)
        greatest = filled.amax(0)
        middle = filled.median(0).values
        limit = (_TIMES_THE_WORST * _departures(network, anomalies).abs().amax(0)).clamp_min(_DEVIATIONS)
        below = limit.where(middle - least <= _LOPSIDED * (greatest - middle), _TAIL * limit)
        above = limit.where(greatest - middle <= _LOPSIDED * (middle - least), _TAIL * limit)
        return cls(least - deviation, greatest + deviation, below, above)

    def opened(self) -> "Screen":
        """One that suspects nothing."""
        endless = torch.full_like(self.least, torch.inf)
        return Screen(-endless, endless, self.below, self.above)

    def suspects(self, network: Network, anomalies: Tensor) -> Tensor:
        """(t, k) the readings to leave out. Each step is judged alone, and its worst reading goes first."""
        suspect = torch.zeros_like(anomalies, dtype=torch.bool)
        steps = (self._excess(anomalies) > 0).any(1).nonzero()[:, 0]
        while len(steps):
            left = anomalies[steps].masked_fill(suspect[steps], torch.nan)
            departures = _departures(network, left)
            excess = self._excess(left)
            # In a large event every sensor is far out, and so each may depart further from the rest.
            event = 1 + _median_of_others(excess)
            limit = torch.where(departures > 0, self.above, self.below) * event
            absurd = (excess > 0) & (departures.abs() > limit)
            worst = (departures.abs() * absurd).argmax(1)
            found = absurd.any(1)
            steps = steps[found]
            suspect[steps, worst[found]] = suspect.new_ones(())
        return suspect

    def foreign(self, anomalies: Tensor) -> bool:
        """Whether most readings are so far from any in training that they are likely to be in other units."""
        return bool(self._excess(anomalies).nanmedian() > 1)

    def _excess(self, anomalies: Tensor) -> Tensor:
        """(t, k) how far each reading lies outside its sensor's range, in units of that range."""
        beyond = torch.maximum(self.least - anomalies, anomalies - self.greatest)
        return beyond.clamp_min(0) / (self.greatest - self.least)


def _departures(network: Network, anomalies: Tensor) -> Tensor:
    """(t, k) each reading less what the others say of it, in deviations; 0 for a gap."""
    filled, _ = network.filled(anomalies)
    return filled @ network.precision / network.precision.diagonal().sqrt()


def _median_of_others(values: Tensor) -> Tensor:
    """(t, k) the lower median of each row without each of its entries, with NaN skipped; 0 if no other is left."""
    ranked, order = values.nan_to_num(torch.inf).sort(1)
    others = (~values.isnan()).sum(1, keepdim=True) - 1
    middle = ((others - 1) // 2).clamp_min(0)
    place = (middle + (order.argsort(1) <= middle)).clamp_max(values.shape[1] - 1)
    return ranked.gather(1, place).where(others > 0, 0)
