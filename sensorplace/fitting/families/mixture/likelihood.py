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
        self.data, self.draws, self.gaps = data, len(data.values), Gaps(data.values)
        self.apart = distances(data.points, data.points).flatten()
        self.lower = torch.tril_indices(len(data), len(data), device=data.points.device)
        self.noise = data.noise.clamp_min(1e-8) if data.noise_known else torch.full_like(data.noise, NOISE_FLOOR)
        self.terms: dict[tuple[object, ...], _Term] = {}
        self._hold(self.gaps.known)

    def __call__(self, state: State) -> float:
        """The log likelihood, up to a constant."""
        try:
            value = -float(deviance(self._covariance(state), self.data.drift, self.values))
        except (CovarianceError, torch.linalg.LinAlgError):
            return -math.inf
        return value * self.draws / len(self.values) if math.isfinite(value) else -math.inf

    def refresh(self, state: State, random: np.random.Generator) -> None:
        """Forget the processes that the state does not hold, and draw the gaps under it."""
        self.terms = {_key(process): self._term(process) for process in state}
        if self.gaps.patterns:
            precision, drift = torch.cholesky_inverse(cholesky(self._covariance(state))), self.data.drift
            # A very wide prior on the drift leaves its gaps defined even where a snapshot has too few readings.
            pulled = precision @ drift
            vague = drift.T @ pulled + torch.diag(drift.new_full(drift.shape[1:], 1e-6))
            precision = precision - pulled @ torch.linalg.solve(vague, pulled.T)
            self._hold(self.gaps.drawn(precision, drift.new_tensor(random.standard_normal(self.gaps.known.shape))))

    def variances(self, state: State) -> Tensor:
        """(m,) the variance of each reading."""
        total, points = self.noise.clone(), self.data.points
        for process in state:
            variance, _, nugget = np.exp(process.logs).tolist()
            total += _weights(process, points).square() * (variance + nugget * (not self.data.noise_known))
        return total

    def _hold(self, values: Tensor) -> None:
        """Keep no more rows than sites, whose mean square is that of the draws."""
        rows = values if len(values) <= len(self.data) else torch.linalg.qr(values, mode="r").R
        self.values = rows * (len(rows) / self.draws) ** 0.5

    def _covariance(self, state: State) -> Tensor:
        """(m, m), in the lower triangle only."""
        matrix = torch.diag(self.noise)
        for process in state:
            term, (variance, _, nugget) = self._term(process), np.exp(process.logs).tolist()
            matrix.view(-1).scatter_add_(0, term.entries, term.correlation * variance)
            if not self.data.noise_known:
                matrix.diagonal().add_(term.squared_weights, alpha=nugget)
        return matrix

    def _term(self, process: Process) -> _Term:
        if (key := _key(process)) not in self.terms:
            weights = _weights(process, self.data.points)
            rows = weights.nonzero()[:, 0]
            # The pairs among the first rows of a lower triangle come first.
            i, j = (rows.index_select(0, side) for side in self.lower[:, : len(rows) * (len(rows) + 1) // 2])
            entries = i * len(weights) + j
            correlation = matern(self.apart.index_select(0, entries) / math.exp(process.logs[1]), process.nu)
            correlation *= weights.index_select(0, i) * weights.index_select(0, j)
            self.terms[key] = _Term(entries, correlation, weights.square())
        return self.terms[key]


def _weights(process: Process, points: Tensor) -> Tensor:
    if process.centre is None:
        return torch.ones_like(points[:, 0])
    centre, bandwidth = points.new_tensor(process.centre), points.new_tensor(math.exp(process.log_bandwidth))
    return epanechnikov(points, centre[None], bandwidth)[:, 0]


def _key(process: Process) -> tuple[object, ...]:
    return (
        process.logs[1],
        process.smoothness,
        process.log_bandwidth,
        *(() if process.centre is None else process.centre),
    )
