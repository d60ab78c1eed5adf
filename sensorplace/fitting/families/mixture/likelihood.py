"""The likelihood of a mixture, for a chain that changes one process at a time."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sensorplace.fitting.families.mixture.prior import Process, State
from sensorplace.fitting.gaussian_gaps import Gaps
from sensorplace.fitting.methods.base import Observations
from sensorplace.fitting.methods.exact import deviance
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.kernels.matern import distances, matern
from sensorplace.kernels.mixture import epanechnikov
from sensorplace.models.covariance.base import CovarianceError, cholesky

# As shares of the variance: the least given noise that keeps a matrix definite, and the drift's prior precision.
_LEAST_NOISE = 1e-8
_VAGUE = 1e-6


@dataclass(frozen=True)
class _Term:
    """What one process adds to the covariance's lower triangle, but for its variance and its nugget."""

    entries: Tensor
    correlation: Tensor
    squared_weights: Tensor


class Likelihood:
    """The restricted likelihood, with the drift integrated out. One value costs one Cholesky factorisation.

    Gaps are unknowns of the chain like any other, which `refresh` draws again. So they need no factorisation
    of their own.

    Args:
        data: in a `Frame`, and with a variance near 1.
    """

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.draws = len(data.values)
        self.gaps = Gaps(data.values)
        self.apart = distances(data.points, data.points).flatten()
        self.lower = torch.tril_indices(len(data), len(data), device=data.points.device)
        # The noise beside the processes' own nuggets, which count only where it is not known.
        self.noise = torch.full_like(data.noise, NOISE_FLOOR)
        if data.noise_known:
            self.noise = data.noise.clamp_min(_LEAST_NOISE)
        self.terms: dict[tuple[object, ...], _Term] = {}
        self._hold(self.gaps.known)

    def __call__(self, state: State) -> float:
        """The log likelihood, up to a constant."""
        try:
            value = -float(deviance(self._covariance(state), self.data.drift, self.values))
        except (CovarianceError, torch.linalg.LinAlgError):
            return -math.inf
        if not math.isfinite(value):
            return -math.inf
        return value * self.draws / len(self.values)

    def refresh(self, state: State, random: np.random.Generator) -> None:
        """Forget the processes that the state does not hold, and draw the gaps under it."""
        self.terms = {_key(process): self._term(process) for process in state}
        if not self.gaps.patterns:
            return
        drift = self.data.drift
        precision = torch.cholesky_inverse(cholesky(self._covariance(state)))
        # A very wide prior on the drift leaves its gaps defined even where a snapshot has too few readings.
        pulled = precision @ drift
        information = drift.T @ pulled
        information.diagonal().add_(_VAGUE)
        precision = precision - pulled @ torch.linalg.solve(information, pulled.T)
        normals = drift.new_tensor(random.standard_normal(self.gaps.known.shape))
        self._hold(self.gaps.drawn(precision, normals))

    def variances(self, state: State) -> Tensor:
        """(m,) the variance of each reading."""
        total = self.noise.clone()
        for process in state:
            nugget = 0 if self.data.noise_known else process.nugget
            total += _weights(process, self.data.points).square() * (process.variance + nugget)
        return total

    def _hold(self, values: Tensor) -> None:
        """Keep no more rows than sites, whose mean square is that of the draws."""
        rows = values if len(values) <= len(self.data) else torch.linalg.qr(values, mode="r").R
        self.values = rows * (len(rows) / self.draws) ** 0.5

    def _covariance(self, state: State) -> Tensor:
        """(m, m), in the lower triangle only."""
        matrix = torch.diag(self.noise)
        for process in state:
            term = self._term(process)
            matrix.view(-1).scatter_add_(0, term.entries, term.correlation * process.variance)
            if not self.data.noise_known:
                matrix.diagonal().add_(term.squared_weights, alpha=process.nugget)
        return matrix

    def _term(self, process: Process) -> _Term:
        key = _key(process)
        if key not in self.terms:
            self.terms[key] = self._new_term(process)
        return self.terms[key]

    def _new_term(self, process: Process) -> _Term:
        weights = _weights(process, self.data.points)
        rows = weights.nonzero()[:, 0]
        # The pairs among the first rows of a lower triangle come first.
        pairs = self.lower[:, : len(rows) * (len(rows) + 1) // 2]
        i = rows.index_select(0, pairs[0])
        j = rows.index_select(0, pairs[1])
        entries = i * len(weights) + j
        correlation = matern(self.apart.index_select(0, entries) / process.lengthscale, process.nu)
        correlation *= weights.index_select(0, i) * weights.index_select(0, j)
        return _Term(entries, correlation, weights.square())


def _weights(process: Process, points: Tensor) -> Tensor:
    """(m,) how much the process bears on each site."""
    if process.centre is None:
        return torch.ones_like(points[:, 0])
    centre = points.new_tensor(process.centre)
    bandwidth = points.new_tensor(math.exp(process.log_bandwidth))
    return epanechnikov(points, centre[None], bandwidth)[:, 0]


def _key(process: Process) -> tuple[object, ...]:
    """All that a process's `_Term` depends on."""
    centre = () if process.centre is None else tuple(process.centre)
    return process.lengthscale, process.smoothness, process.log_bandwidth, centre
