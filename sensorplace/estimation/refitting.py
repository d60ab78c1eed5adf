"""Kriging as it would be had the model not seen a fold. Without this, the folds would flatter it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.checks import add_up
from sensorplace.estimation.kriging import Network
from sensorplace.kernels.mix import MixKernel
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior

# A model's mean is taken for the snapshots' own if it is within this share of their deviation. Filled gaps move it.
_SAME = 0.05
# And its covariance for the sample's, within this share of its size.
_ROUND_OFF = 1e-3
# A record of up to this many snapshots cannot spare a fold for the deviations of the mix's plain term.
_SHORT = 10


@dataclass(frozen=True, eq=False)
class Fitted:
    """Kriging from k sensors to themselves and to the m sites of the panel, in that order.

    Attributes:
        mean: (k + m,) less the model's own.
        weights: (k, k + m).
    """

    mean: Tensor
    weights: Tensor

    def predict(self, anomalies: Tensor) -> Tensor:
        """(t, m) at the panel, from (t, k) at the sensors."""
        k = len(self.weights)
        return torch.addmm(self.mean[k:], anomalies - self.mean[:k], self.weights[:, k:])


class Refitting:
    """Takes each fold's snapshots out of the mean, and out of a covariance that is made of them.

    That is the default covariance, or the sample one. Any other has few numbers, which one fold hardly moves.

    Args:
        panel: (m,) sites.
        values: (T, m) the library there, less the model's mean.
        shares: (m,) the sites' weights.
        folds: (T,) masks.
        steps: (T,) the library's steps in the record.
    """

    def __init__(
        self, model: Prior, panel: Tensor, values: Tensor, shares: Tensor, folds: list[Tensor], steps: Tensor
    ) -> None:
        self.model = model
        self.panel = panel
        self.values = values.nan_to_num()
        self.shares = shares
        self.folds = folds
        length = int(steps[-1]) + 1
        # In a record that is longer than the library, a fold is too little to matter.
        self.is_short = length == len(steps)
        self.mix = _mix_of(model, length) if self.is_short else None
        size = shares @ self.values.square().mean(0)
        self.own_mean = bool(shares @ self.values.mean(0).square() <= _SAME**2 * size)
        self._modes: dict[int, Tensor] = {}

    def kriging(self, network: Network, anomalies: Tensor) -> list[Fitted]:
        """Kriging without each fold, and last with all. `anomalies` (T, k) are the library's at the sensors."""
        sites = torch.cat([network.sensors, self.panel])
        values = torch.cat([anomalies, self.values], 1)
        rests = [~fold for fold in self.folds]
        means = [values[rest].mean(0) * (self.own_mean and self.is_short) for rest in rests]
        members = [(weight, member, _across(member, network.sensors, sites)) for weight, member in self.model.members]
        whole = add_up(weight * _weights(member, sites, across) for weight, member, across in members)

        _, first, across = members[0]
        if self.mix is not None:
            covariances = [self._mix_without(number, sites, len(network.sensors)) for number in range(len(rests))]
            weights = [_weights(first, sites, covariance) for covariance in covariances]
        elif self.is_short and len(members) == 1 and (share := _sample_share(across, values)):
            other = across - share * _sample(values, len(across))
            weights = [_weights(first, sites, other + share * _sample(values[rest], len(across))) for rest in rests]
        else:
            weights = [whole] * len(rests)
        return [*map(Fitted, means, weights), Fitted(torch.zeros_like(values[0]), whole)]

    def _mix_without(self, fold: int, sites: Tensor, k: int) -> Tensor:
        """(k, k + m) the default covariance, with its numbers kept and a fold cut out of every history."""
        assert self.mix is not None
        kernel = self.mix.kernel
        rest = ~self.folds[fold]
        inputs, scale = self.mix.gather(sites)
        history = inputs[:, -len(rest) :][:, rest]
        history = history - history.mean(1, keepdim=True)
        size = self.shares * scale[k:].square()
        history /= (size @ history[k:].square().sum(1) / size.sum()).sqrt().clamp_min(1e-5)
        if fold not in self._modes:
            self._modes[fold] = leading_courses((history[k:] * size.sqrt()[:, None]).T, kernel.modes.shape[1])[0]
        leading = history @ self._modes[fold]
        plain = history.square().sum(1) ** (max(1 - _SHORT / len(rest), 0) / 2)
        pairs = kernel.pairs(inputs[:k], inputs)
        pairs = pairs._replace(
            leading=leading[:k] @ leading.T,
            whole=history[:k] @ history.T,
            plain=pairs.plain * plain[:k, None] * plain,
        )
        return pairs.mixed(kernel.weights, kernel.lengths) * scale[:k, None] * scale


def leading_courses(values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Up to `count` orthonormal time courses (T, r) that hold most of (T, m) values, and the (r,) power of each."""
    if len(values) > values.shape[1]:
        power, patterns = torch.linalg.eigh(values.T @ values)
        return torch.linalg.qr(values @ patterns.flip(1)[:, :count]).Q, power.flip(0)[:count]
    power, courses = torch.linalg.eigh(values @ values.T)
    return courses.flip(1)[:, :count], power.flip(0)[:count]


def _mix_of(model: Prior, length: int) -> KernelCovariance | None:
    """The model's covariance, if it is the default one of so many snapshots."""
    covariance = model.covariance if isinstance(model, Model) else None
    if not isinstance(covariance, KernelCovariance) or not isinstance(covariance.kernel, MixKernel):
        return None
    return covariance if len(covariance.kernel.modes) == length else None


def _across(model: Model, sensors: Tensor, sites: Tensor) -> Tensor:
    covariance = model.covariance
    across = covariance.between(covariance.gather(sensors), covariance.gather(sites))
    return torch.where(sensors[:, None] == sites, model.sites.take(model.prior_variance, sites), across)


def _weights(model: Model, sites: Tensor, across: Tensor) -> Tensor:
    """(k, k + m) the kriging weights for a (k, k + m) covariance, with the model's noise and drift."""
    k = len(across)
    drift = model.sites.take(model.drift_basis, sites)
    noise = model.sites.take(model.stable_noise, sites[:k]) + 1e-9 * across.diagonal()
    kriging = Kriging(across[:, :k] + noise.diag(), drift[:k])
    return kriging.solve(torch.cat([drift.T, across]))[drift.shape[1] :]


def _sample(values: Tensor, k: int) -> Tensor:
    centred = values - values.mean(0)
    return centred[:, :k].T @ centred / max(len(values) - 1, 1)


def _sample_share(across: Tensor, values: Tensor) -> float:
    """The factor by which a covariance between different sites is the sample's; 0 if it is not."""
    sample = _sample(values, len(across))
    # A sensor meets itself among the sensors, and perhaps at the panel. A shrinkage adds to those entries alone.
    apart = ~torch.isclose(sample, sample.diagonal()[:, None], rtol=1e-9, atol=0)
    if not apart.any():
        return 0.0
    share = (across * sample)[apart].sum() / sample[apart].square().sum()
    return float(share) if (across - share * sample)[apart].norm() <= _ROUND_OFF * across[apart].norm() else 0.0
