"""Size a covariance and its noise so that the 95% intervals cover 95% of the held-out folds."""

import torch
from torch import Tensor

from sensorplace.fitting.folds import Folds

# The default noise, as a share of the folds' mean squared error; and its floor, relative to the field's variance.
_NOISE_SHARE, _LEAST_NOISE = 0.03, 1e-8
_Z95 = 1.96


def calibrate(
    folds: Folds, weights: Tensor, lengths: Tensor, noise: Tensor, given: Tensor | None
) -> tuple[Tensor, Tensor]:
    """For each field, the factor on the covariance and the default noise, relative to the field's variance."""
    panel, count = folds.panel, max(len(folds.sensors) // 2, 1)
    shares = folds.scored * panel.weights[:, None]
    shares[:, folds.sensors[:count]] = 0
    prior = folds.own.mixed(weights, lengths) * panel.deviation**2
    factors = torch.ones_like(panel.fields[0])
    for _ in range(3):
        factor, innovations = folds.whiten(weights, lengths, noise / (panel.fields @ factors))
        misses = folds.misses(factor, innovations, count)
        variance = (prior - factor[:, :count].square().sum(1)).clamp_min(1e-6 * prior + 1e-30)[..., None]
        total = shares.sum((0, 2)) @ panel.fields
        default = (_NOISE_SHARE * (shares * misses).sum((0, 2)) @ panel.fields / total.clamp_min(1e-30)).clamp_min(
            _LEAST_NOISE
        )
        noise = panel.fields @ default if given is None else given.minimum(panel.fields @ default)
        needed, order = ((misses / _Z95**2 - noise[:, None]) / variance).flatten().sort()
        factors = torch.stack(
            [_covering(needed, order, shares * ours[:, None], panel.deviation) for ours in panel.fields.T]
        )
        factors = factors.clamp_min(0.1).where(total > 0, 1)
    return factors, default


def _covering(needed: Tensor, order: Tensor, shares: Tensor, deviation: Tensor) -> Tensor:
    covered = torch.stack([shares, shares * deviation[:, None] ** 2]).flatten(1)[:, order].cumsum(1)
    return needed[(covered < 0.95 * covered[:, -1:]).sum(1).amax(0, keepdim=True)][0]
