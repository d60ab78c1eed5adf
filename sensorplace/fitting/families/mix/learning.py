"""Learn the mix's eight numbers, by the error of rebuilding the held-out folds."""

from typing import NamedTuple

import torch
from torch import Tensor

from sensorplace.fitting.families.mix.folds import Folds
from sensorplace.fitting.methods.optimiser import Adam
from sensorplace.kernels.mix import Pairs

# Where learning starts, as logarithms. Each band is a little more local than global, and the plain term is weak.
_START_WEIGHTS = (-1.0, -0.7, -1.0, -0.7, -2.0)
# In radii of the region that varies: the leading modes reach across it, and the rest a fifth as far.
_START_LENGTHS = (0.0, -1.5, -1.5)
# Adam's steps and rate. Together they let a weight fall by e⁷, as a field of low rank needs of its local terms.
_STEPS = 40
_RATE = 0.25
# Adam forgets faster than usual, since it takes so few steps.
_MOMENTUM = 0.8
_SQUARES_MOMENTUM = 0.95
# The pull towards the start, which only settles the numbers that the folds do not care about.
_PULL = 3e-4
# The pull towards equal weights on the two bands, over the number of snapshots; and the length that needs none.
# With 14 snapshots, a band that outweighs the other threefold must lower the error by 4%. A longer record
# gains nothing by it.
_BALANCE = 0.7
_LONG = 40


class Numbers(NamedTuple):
    """The (5,) weights and (3,) lengths of a `MixKernel`."""

    weights: Tensor
    lengths: Tensor

    @classmethod
    def from_logs(cls, logs: Tensor) -> "Numbers":
        """With the weights scaled to give a variance near 1."""
        weights = logs[:5].exp()
        variance = weights[:4].sum() / 2 + weights[4]
        return cls(weights / variance, logs[5:].exp())


def starting_logs(like: Tensor) -> Tensor:
    """(8,) the logarithms of the numbers that suit most fields."""
    return like.new_tensor(_START_WEIGHTS + _START_LENGTHS)


def learn(folds: Folds, noise: Tensor) -> Numbers:
    """Minimise the folds' error, with a pull towards the start. `noise` is the trial sensors', at the panel's sites."""
    error = FoldError(folds, noise)
    start = starting_logs(noise)
    logs = start.clone()
    adam = Adam(start, _MOMENTUM, _SQUARES_MOMENTUM)
    for step in range(_STEPS):
        slope = error.slope(logs) + _penalty_slope(logs, start, folds.panel.steps)
        # The rate holds for half of the steps, and then falls to nothing.
        logs -= _RATE * min(1, 2 * (1 - step / _STEPS)) * adam.direction(slope)
    return Numbers.from_logs(logs)


def _penalty_slope(logs: Tensor, start: Tensor, steps: int) -> Tensor:
    """(8,) the gradient of pull × |logs − start|² + balance × log²((a₁ + b₁) / (a₂ + b₂)).

    The trial sensors are fixed, so the folds do not see what the bands' balance does to the choice of sensors.
    In a short record they let the leading modes' weight fall to nothing, and a few sensors then miss those modes.
    """
    balance = _BALANCE * max(1 / steps - 1 / _LONG, 0)
    leading = logs[0:2]
    rest = logs[2:4]
    imbalance = leading.logsumexp(0) - rest.logsumexp(0)
    its_slope = torch.cat([leading.softmax(0), -rest.softmax(0), torch.zeros_like(logs[4:])])
    return 2 * _PULL * (logs - start) + 2 * balance * imbalance * its_slope


class _Target(NamedTuple):
    """What the first c sensors are to rebuild.

    Attributes:
        readings: (folds, c, τ).
        held: (folds, m, τ).
        scored: as the folds', or None for all.
        unreachable: (folds, m) the squared error that is left out of `held`, since no numbers could change it.
    """

    readings: Tensor
    held: Tensor
    scored: Tensor | None
    unreachable: Tensor

    @classmethod
    def of(cls, folds: Folds, count: int, dtype: torch.dtype) -> "_Target":
        readings = folds.held[:, folds.sensors[:count]]
        if not folds.panel.seen.all():
            return cls(readings, folds.held.to(dtype), folds.scored, folds.held.new_zeros((), dtype=dtype))
        # Whatever is rebuilt is a combination of the c readings' time courses, so a basis of those serves for time.
        basis = torch.linalg.qr(readings.mT).Q
        held = folds.held @ basis
        unreachable = torch.linalg.vector_norm(folds.held, dim=2).square() - held.square().sum(2)
        return cls(readings @ basis, held.to(dtype), None, unreachable.clamp_min(0).to(dtype))


class FoldError:
    """The mean log error of kriging, over folds, fields, and a quarter, half and all of the trial sensors.

    With the covariances K from the sensors, their own noisy block A, and their readings Y, the residuals are
    R = H − Kᵀ W for W = A⁻¹ Y. The slope is written out, in float32, and takes two products of that size.
    Autograd takes several times as long.
    """

    def __init__(self, folds: Folds, noise: Tensor, dtype: torch.dtype = torch.float32) -> None:
        self.folds = folds
        self.noise = noise
        self.dtype = dtype
        self.pairs = folds.across.scaled(folds.scale).to(dtype)
        self.by_field = (folds.panel.fields * folds.panel.weights[:, None]).to(dtype)
        self.targets = [_Target.of(folds, max(len(folds.sensors) // part, 1), dtype) for part in (4, 2, 1)]

    def slope(self, logs: Tensor) -> Tensor:
        """(8,) the error's gradient in the logarithms of the numbers."""
        rows = self.pairs.mixed(*(part.to(self.dtype) for part in Numbers.from_logs(logs)))
        whitener = self.folds.whitener(rows, self.noise)
        by_rows = torch.zeros_like(rows)
        for target in self.targets:
            count = target.readings.shape[1]
            by_rows[:, :count] += self._slope_in_rows(target, rows[:, :count], whitener[:, :count, :count])

        # The mix is linear in the pairs, and the folds share their distances, so they can be summed first.
        summed = Pairs(
            leading=(by_rows * self.pairs.leading).sum(0),
            whole=(by_rows * self.pairs.whole).sum(0),
            plain=(by_rows * self.pairs.plain).sum(0),
            distance2=self.pairs.distance2,
            nugget=None,
        )
        with torch.enable_grad():
            logs = logs.detach().requires_grad_()
            total = summed.mixed(*(part.to(self.dtype) for part in Numbers.from_logs(logs))).sum()
            return torch.autograd.grad(total, logs)[0]

    def _slope_in_rows(self, target: _Target, rows: Tensor, whitener: Tensor) -> Tensor:
        """(folds, c, m) the gradient in K of the term for the first c sensors."""
        count = rows.shape[1]
        precision = whitener.mT @ whitener
        dual = (precision @ target.readings).to(rows)
        residuals = torch.baddbmm(target.held, rows.mT, dual, alpha=-1)
        if target.scored is not None:
            residuals *= target.scored
        squares = torch.linalg.vector_norm(residuals, dim=2).square() + target.unreachable
        errors = squares @ self.by_field + self.noise.mean()
        emphasis = errors.reciprocal() @ self.by_field.T / (errors.numel() * len(self.targets))
        slope = -(dual @ residuals.mT) * emphasis[:, None]
        # A is made of the sensors' own columns of K.
        through_block = precision @ (rows @ slope.mT).double()
        return slope.index_add_(2, self.folds.sensors[:count], through_block.to(slope), alpha=-1)
