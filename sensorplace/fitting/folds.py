"""A rehearsal at a few hundred sites: place trial sensors, and rebuild snapshots that the covariance has not seen."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from sensorplace.kernels.mix import MixKernel, Pairs

# The share of the weighted variance that the leading modes hold.
_LEADING = 0.6
_SENSORS = 40
# The most snapshots of one fold that are rebuilt.
_SCORED = 256


@dataclass(frozen=True)
class Panel:
    """m drawn sites, the same in every process, in float32 and free of units.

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
        """(t, r) in float64, the orthonormal time courses of the fewest POD modes that hold most of the variance."""
        weighted = history * (self.deviation * self.weights.sqrt())[:, None]
        wide = weighted.shape[1] > len(weighted)
        power, vectors = torch.linalg.eigh(weighted @ weighted.T if wide else weighted.T @ weighted)
        rank = int((power.flip(0).cumsum(0) < _LEADING * power.sum()).sum()) + 1
        return torch.linalg.qr((weighted.T @ vectors[:, -rank:] if wide else vectors[:, -rank:]).double()).Q

    def sensors(self, kernel: MixKernel, noise: Tensor) -> Tensor:
        """Trial sensors, by greedy kriging variance, at no more than half of the sites."""
        rest = (kernel.forward(self.inputs, self.inputs) * self.deviation[:, None] * self.deviation).double()
        weights, taken, chosen = self.weights.double(), torch.zeros_like(self.seen[:, 0]), []
        for _ in range(min(_SENSORS, max(len(rest) // 2, 1))):
            variance = rest.diagonal().clamp_min(0) + noise + 1e-5 * self.deviation**2
            best = (rest.square() @ weights / variance).masked_fill_(taken, -1).argmax(0, keepdim=True)
            column = rest[best][0] / variance[best].sqrt()
            rest.addr_(column, column, alpha=-1)
            taken.index_fill_(0, best, True)
            chosen.append(best)
        return torch.cat(chosen)


class Folds:
    """Blocks of time, each with the mean, the correlation and the modes of the others.

    The deviations are those of all snapshots, which is far better on short records and no worse on long ones.

    Attributes:
        held: (folds, m, τ) the held-out anomalies.
        scored: (folds, m, τ) 1 where that is a real reading. Filled-in values are read by sensors, but never scored.
    """

    def __init__(self, panel: Panel, kernel: MixKernel, sensors: Tensor, masks: list[Tensor]) -> None:
        self.panel, self.sensors = panel, sensors
        history, longest = panel.history, min(max(int(mask.sum()) for mask in masks), _SCORED)
        self.held = history.new_zeros(len(masks), len(history), longest)
        self.scored = torch.zeros_like(self.held)
        size = panel.deviation[:, None] * (panel.seen.sum(1, keepdim=True) * 0 + history.shape[1] - 1) ** 0.5
        bands = []
        for fold, mask in enumerate(masks):
            mean, steps = history[:, ~mask].mean(1, keepdim=True), mask.nonzero()[:, 0]
            steps = steps[
                torch.linspace(0, len(steps) - 1, min(len(steps), longest), device=mask.device).round().long()
            ]
            self.held[fold, :, : len(steps)] = (history[:, steps] - mean) * size
            self.scored[fold, :, : len(steps)] = panel.seen[:, steps]
            # The floor keeps round-off from passing for a history, at a site that varies in this fold alone.
            rest = normalize(history[:, ~mask] - mean, eps=1e-5)
            lead = rest @ panel.leading_modes(rest).float()
            bands.append((lead[sensors] @ lead.T, rest[sensors] @ rest.T, lead.square().sum(1), rest.square().sum(1)))
        leading, whole, own_leading, own_whole = map(torch.stack, zip(*bands, strict=True))
        self.across: Pairs = kernel.pairs(panel.inputs[sensors], panel.inputs)._replace(leading=leading, whole=whole)
        self.own: Pairs = kernel.pairs(panel.inputs, panel.inputs, True)._replace(leading=own_leading, whole=own_whole)

    def whiten(self, weights: Tensor, lengths: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """A (folds, k, m) factor and (folds, k, τ) innovations, whose first j rows predict from the first j sensors."""
        deviation, sensors = self.panel.deviation, self.sensors
        rows = self.across.mixed(weights, lengths) * (deviation[sensors, None] * deviation)
        among = rows[:, :, sensors].double()
        root = torch.linalg.cholesky(among + torch.diag_embed(noise[sensors] + 1e-5 * among.diagonal(dim1=1, dim2=2)))
        identity = torch.eye(len(sensors), dtype=root.dtype, device=root.device)
        inverse = torch.linalg.solve_triangular(root, identity, upper=False).float()
        return inverse @ rows, inverse @ self.held[:, sensors]

    def misses(self, factor: Tensor, innovations: Tensor, count: int) -> Tensor:
        """(folds, m, τ) the squared errors with the first `count` sensors."""
        return torch.baddbmm(self.held, factor[:, :count].mT, innovations[:, :count], alpha=-1).square() * self.scored
