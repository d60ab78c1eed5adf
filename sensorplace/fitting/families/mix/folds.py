"""A rehearsal at a few hundred sites: place trial sensors, and rebuild snapshots that the covariance has not seen."""

import copy
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.kernels.mix import MixKernel, Pairs

# The share of the weighted variance that the leading modes hold.
_LEADING = 0.6
_SENSORS = 40
# The most snapshots of one fold that are rebuilt.
_SCORED = 256
# A record of up to this many snapshots is short.
_SHORT = 10
# The share of each variance that is added to it, to outweigh round-off.
_JITTER = {torch.float32: 1e-5, torch.float64: 1e-10}


@dataclass(frozen=True)
class Panel:
    """m drawn sites, the same in every process, and free of units.

    Attributes:
        inputs: (m, D) for a `MixKernel`.
        deviation: (m,) relative to the typical one of the site's field.
        weights: (m,) the share of its field that each site stands for.
        fields: (m, f) 1 in the column of each site's field.
        seen: (m, t) false where a value was filled in.
    """

    inputs: Tensor
    deviation: Tensor
    weights: Tensor
    fields: Tensor
    seen: Tensor

    @property
    def history(self) -> Tensor:
        """(m, t) of unit length."""
        return self.inputs[:, -self.seen.shape[1] :]

    def leading_modes(self, history: Tensor) -> Tensor:
        """(t, r) the orthonormal time courses of the fewest POD modes that hold most of the variance."""
        weighted = (history * (self.deviation * self.weights.sqrt())[:, None]).float()
        wide = weighted.shape[1] > len(weighted)
        power, vectors = torch.linalg.eigh(weighted @ weighted.T if wide else weighted.T @ weighted)
        rank = int((power.flip(0).cumsum(0) < _LEADING * power.sum()).sum()) + 1
        return torch.linalg.qr((weighted.T @ vectors[:, -rank:] if wide else vectors[:, -rank:]).double()).Q

    def sensors(self, kernel: MixKernel, noise: Tensor) -> Tensor:
        """Trial sensors, by greedy kriging variance, at no more than half of the sites."""
        rest = kernel.forward(self.inputs, self.inputs) * self.deviation[:, None] * self.deviation
        taken, chosen = torch.zeros_like(self.seen[:, 0]), []
        for _ in range(min(_SENSORS, max(len(rest) // 2, 1))):
            variance = rest.diagonal().clamp_min(0) + noise
            best = (rest.square() @ self.weights / variance).masked_fill_(taken, -1).argmax(0, keepdim=True)
            column = rest[best][0] / variance[best].sqrt()
            rest.addr_(column, column, alpha=-1)
            taken.index_fill_(0, best, True)
            chosen.append(best)
        return torch.cat(chosen)


class Folds:
    """Blocks of time, each with the mean, the sample covariance and the modes of the others.

    Attributes:
        held: (folds, m, τ) the held-out anomalies.
        scored: (folds, m, τ) 1 where that is a real reading. Filled-in values are read by sensors, but never scored.
        across: (folds, k, m) the pairs from the sensors to all sites.
        own: (folds, m) each site paired with itself.
    """

    def __init__(self, panel: Panel, kernel: MixKernel, sensors: Tensor, masks: list[Tensor]) -> None:
        self.panel, self.sensors = panel, sensors
        history, energy = panel.history, panel.weights * panel.deviation**2
        length, longest = history.shape[1], min(max(int(mask.sum()) for mask in masks), _SCORED)
        self.held = history.new_zeros(len(masks), len(history), longest)
        self.scored = torch.zeros_like(self.held)
        across, own = kernel.pairs(panel.inputs[sensors], panel.inputs), kernel.pairs(panel.inputs, panel.inputs, True)
        between, within = [], []
        for fold, mask in enumerate(masks):
            mean, steps = history[:, ~mask].mean(1, keepdim=True), mask.nonzero()[:, 0]
            steps = steps[:: math.ceil(len(steps) / longest)]
            self.held[fold, :, : len(steps)] = (
                (history[:, steps] - mean) * panel.deviation[:, None] * (length - 1) ** 0.5
            )
            self.scored[fold, :, : len(steps)] = panel.seen[:, steps]
            # One factor for all sites: one for each would break the rank of a low-rank field.
            rest = history[:, ~mask] - mean
            rest /= (energy @ rest.square().sum(1) / energy.sum()).sqrt().clamp_min(1e-5)
            lead, size = rest @ panel.leading_modes(rest), rest.square().sum(1)
            # A short record cannot spare a fold for the deviations of the term that has nothing else.
            plain = size ** (max(1 - _SHORT / length, 0) / 2)
            between.append(
                (lead[sensors] @ lead.T, rest[sensors] @ rest.T, across.plain * plain[sensors, None] * plain)
            )
            within.append((lead.square().sum(1), size, own.plain * plain**2))
        self.across, self.own = _stacked(between, across), _stacked(within, own)

    def rounded(self) -> "Folds":
        """The same in float32, which is quicker and does for learning."""
        twin = copy.copy(self)
        twin.held, twin.scored = self.held.float(), self.scored.float()
        twin.across = self.across._replace(
            **{name: part.float() for name, part in self.across._asdict().items() if part is not None}
        )
        return twin

    def whiten(self, weights: Tensor, lengths: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """A (folds, k, m) factor and (folds, k, τ) innovations, whose first j rows predict from the first j sensors."""
        like, sensors = self.held, self.sensors
        deviation, jitter = self.panel.deviation.to(like), _JITTER[like.dtype]
        rows = self.across.mixed(weights.to(like), lengths.to(like)) * (deviation[sensors, None] * deviation)
        among = rows[:, :, sensors].double()
        root = torch.linalg.cholesky(among + torch.diag_embed(noise[sensors] + jitter * among.diagonal(dim1=1, dim2=2)))
        identity = torch.eye(len(sensors), dtype=root.dtype, device=root.device)
        inverse = torch.linalg.solve_triangular(root, identity, upper=False).to(like)
        return inverse @ rows, inverse @ self.held[:, sensors]

    def misses(self, factor: Tensor, innovations: Tensor, count: int) -> Tensor:
        """(folds, m, τ) the squared errors with the first `count` sensors."""
        return torch.baddbmm(self.held, factor[:, :count].mT, innovations[:, :count], alpha=-1).square() * self.scored


def _stacked(folds: list[tuple[Tensor, Tensor, Tensor]], shared: Pairs) -> Pairs:
    leading, whole, plain = map(torch.stack, zip(*folds, strict=True))
    return shared._replace(leading=leading, whole=whole, plain=plain)
