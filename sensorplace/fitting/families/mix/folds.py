"""A rehearsal at the panel's sites: rebuild snapshots that the covariance has not seen, from the trial sensors."""

import math

import torch
from torch import Tensor

from sensorplace.fitting.families.mix.panel import Panel
from sensorplace.kernels.mix import MixKernel, Pairs

# The most snapshots of one fold that are rebuilt, so that a long record takes no longer to learn from.
_SCORED = 256
# A record of up to this many snapshots cannot spare a fold for the deviations of the term that has nothing else.
_SHORT = 10
# The share of each variance that is added to it, to outweigh round-off.
_JITTER = {torch.float32: 1e-5, torch.float64: 1e-10}


class Folds:
    """Blocks of time, each with the mean, the sample covariance and the modes of the others.

    Attributes:
        sensors: (k,) the trial sensors' rows in the panel.
        held: (folds, m, τ) the held-out anomalies.
        scored: (folds, m, τ) 1 where that is a real reading. Filled-in values are read by sensors, but never scored.
        across: (folds, k, m) the pairs from the sensors to all sites.
        own: (folds, m) each site paired with itself.
    """

    def __init__(self, panel: Panel, kernel: MixKernel, sensors: Tensor, masks: list[Tensor]) -> None:
        self.panel = panel
        self.sensors = sensors
        longest = min(max(int(mask.sum()) for mask in masks), _SCORED)
        self.held = panel.history.new_zeros(len(masks), len(panel.history), longest)
        self.scored = torch.zeros_like(self.held, dtype=torch.float32)

        across = kernel.pairs(panel.inputs[sensors], panel.inputs)
        own = kernel.pairs(panel.inputs, panel.inputs, diag=True)
        across_by_fold = []
        own_by_fold = []
        for fold, mask in enumerate(masks):
            rest = panel.history[:, ~mask]
            mean = rest.mean(1, keepdim=True)
            self._hold_out(fold, mask, mean)

            # One factor for all sites: one for each would break the rank of a low-rank field.
            energy = panel.weights * panel.deviation**2
            size = torch.linalg.vector_norm(rest.sub_(mean), dim=1).square()
            typical = (energy @ size / energy.sum()).clamp_min(1e-10)
            rest /= typical.sqrt()
            size /= typical

            leading = rest @ panel.leading_modes(rest)
            plain = size ** (max(1 - _SHORT / panel.steps, 0) / 2)
            across_by_fold.append(
                across._replace(
                    leading=leading[sensors] @ leading.T,
                    whole=rest[sensors] @ rest.T,
                    plain=across.plain * plain[sensors, None] * plain,
                )
            )
            own_by_fold.append(own._replace(leading=leading.square().sum(1), whole=size, plain=own.plain * plain**2))
        self.across = _stacked(across_by_fold)
        self.own = _stacked(own_by_fold)

    def _hold_out(self, fold: int, mask: Tensor, mean: Tensor) -> None:
        panel = self.panel
        steps = mask.nonzero()[:, 0]
        steps = steps[:: math.ceil(len(steps) / self.held.shape[2])]
        length = panel.deviation * (panel.steps - 1) ** 0.5
        self.held[fold, :, : len(steps)] = (panel.history[:, steps] - mean) * length[:, None]
        self.scored[fold, :, : len(steps)] = panel.seen[:, steps]

    @property
    def scale(self) -> Tensor:
        """(k, m) what turns the correlations from the sensors into covariances."""
        return self.panel.deviation[self.sensors, None] * self.panel.deviation

    def whitener(self, rows: Tensor, noise: Tensor) -> Tensor:
        """(folds, k, k) L⁻¹ for the sensors' noisy covariance LLᵀ, from the (folds, k, m) covariances.

        It is lower triangular, so its leading block serves the first sensors alone.
        """
        among = rows[:, :, self.sensors].double()
        diagonal = among.diagonal(dim1=1, dim2=2)
        diagonal += noise[self.sensors] + _JITTER[rows.dtype] * diagonal
        identity = torch.eye(len(self.sensors), dtype=among.dtype, device=among.device)
        return torch.linalg.solve_triangular(torch.linalg.cholesky(among), identity, upper=False)


def _stacked(folds: list[Pairs]) -> Pairs:
    """The pairs of all the folds, which share their distances and nuggets."""
    return folds[0]._replace(
        leading=torch.stack([fold.leading for fold in folds]),
        whole=torch.stack([fold.whole for fold in folds]),
        plain=torch.stack([fold.plain for fold in folds]),
    )
