"""The field given readings, worked out for one span of sites at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.memory import joined, spans


class Conditional(ABC):
    """The mean and variance of the noise-free field in t snapshots, given what the sensors read.

    All that depends on the readings, and on their times or their past, is settled when one is made. What is left
    is work for each site, which goes block by block, so that it can stream and be shared among processes.

    Attributes:
        sites: where the field is.
        determined: (t,) whether each snapshot's working sensors determine the drift. Where not, its mean is NaN.
        width: the numbers that one site's answer takes, beyond its t means.
    """

    sites: Sites
    determined: Tensor
    width: int

    @abstractmethod
    def mean(self, span: slice) -> Tensor:
        """(t, b)."""

    @abstractmethod
    def variance(self, span: slice) -> Tensor:
        """(t, b) given each snapshot's working sensors, or (1, b) if that is the same for all."""

    def spans(self) -> Iterator[slice]:
        """The sites, in blocks of a size that suits this work."""
        return spans(len(self.sites), len(self.determined) + self.width, self.determined.device)

    def moments(self) -> tuple[Tensor, Tensor]:
        """The (t, n) mean and variance at every site. Both are NaN where the drift is undetermined."""
        shape = len(self.determined), len(self.sites)
        mean = self.sites.weights.new_empty(shape)
        variance = self.sites.weights.new_empty(shape)
        for span in self.spans():
            mean[:, span] = self.mean(span)
            variance[:, span] = self.variance(span)
        return mean, variance.masked_fill_(~self.determined[:, None], torch.nan)

    def means(self) -> Tensor:
        """(t, n) the mean at every site."""
        mean = self.sites.weights.new_empty(len(self.determined), len(self.sites))
        for span in self.spans():
            mean[:, span] = self.mean(span)
        return mean

    def mean_variance(self) -> Tensor:
        """(n,) the variance at every site, averaged over the snapshots."""
        return joined((self.variance(span).mean(0) for span in self.spans()), len(self.sites))
