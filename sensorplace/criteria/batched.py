"""Questions about all of a tracker's sensors at once, which some trackers can answer without moving any."""

from abc import abstractmethod

import torch
from torch import Tensor

from sensorplace.criteria.base import Tracker


class Batched(Tracker):
    """A tracker with closed forms for `losses` and `swap_table`."""

    @abstractmethod
    def losses(self, sensors: Tensor) -> Tensor: ...

    @abstractmethod
    def swap_table(self, sensors: Tensor, entering: Tensor) -> Tensor: ...


def losses(tracker: Tracker, sensors: Tensor) -> Tensor:
    """(b,) what removing each of some present sensors, alone, would lose."""
    if isinstance(tracker, Batched):
        return tracker.losses(sensors)
    lost = []
    for site in sensors.tolist():
        tracker.remove(site)
        lost.append(tracker.gains(sensors.new_tensor([site])))
        tracker.add(site)
    return torch.cat(lost)


def swap_table(tracker: Tracker, sensors: Tensor, entering: Tensor) -> Tensor:
    """(b, c) what replacing each of some present sensors by each entering site would gain."""
    if isinstance(tracker, Batched):
        return tracker.swap_table(sensors, entering)
    return torch.stack([tracker.swaps(sensor, entering) for sensor in sensors.split(1)])
