"""Try every GP on folds of the training snapshots, and blend those that clearly beat kriging."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.estimation.analogues import SHAPES, Window, fold_weights, similarity, solve
from sensorplace.estimation.blending import blend
from sensorplace.estimation.correction import Correction, Expert
from sensorplace.estimation.kriging import Network
from sensorplace.estimation.refitting import leading_courses
from sensorplace.estimation.timeline import look_back
from sensorplace.estimation.training import Training
from sensorplace.estimation.windows import candidate_windows

# A window must lower the squared error on the folds by this share, or the simpler estimator stays.
_CLEAR = 0.01
# The most patterns that are kept, and the share of the residuals' power below which one is dropped.
_PATTERNS = 96
_NEGLIGIBLE = 1e-7
# The share of their inputs' variance that may be guessed: for GPs that track a periodic wake, and for turbulence.
_LEAST_TOLERANCE = 0.01
_MOST_TOLERANCE = 0.2


@dataclass(frozen=True, eq=False)
class _Trial:
    window: int
    length: float
    nugget: float
    # (T, m) its correction of each snapshot, learned from the other folds.
    held_out: Tensor


class Rehearsal:
    """One design on the folds, at the panel's m sites. Costs O(T³ + T²m) for each GP.

    Attributes:
        readings: (T, k) the library's anomalies at the sensors, with any gaps filled.
        heard: the same, with the sensors' noise.
        seen: (T, m) the values that count.
        misses: for each level, the (T, m) errors on the folds; 0 where a value does not count.
    """

    def __init__(self, training: Training, network: Network, history: int | None) -> None:
        self.training = training
        self.network = network
        self.record = training.readings(network.sensors)
        self.clock = self.record.clock(training.pace)
        self._clean, _ = network.filled(self.record.values - network.mean)
        self._noisy = self._clean + _sensor_noise(training, network, self._clean)
        self.readings = self._clean[training.steps]
        self.heard = self._noisy[training.steps]

        self.seen = ~training.panel_values.isnan()
        *self._refitted, self.kriging = training.refitting.kriging(network, self.readings)
        missed = torch.zeros_like(training.panel_values)
        for fold, fitted in zip(training.folds, self._refitted, strict=True):
            missed[fold] = training.panel_values[fold] - fitted.predict(self.heard[fold])
        self.misses = [missed.nan_to_num()]

        self.windows: list[Window] = []
        self._trials: list[_Trial] = []
        self._shares: list[Tensor] = []
        self._residuals = [self._residual(fitted.predict(self.readings)).float() for fitted in self._refitted]
        self._candidates = candidate_windows(self._clean, self.clock, history)
        for window in self._candidates:
            self._try(window)

    def error(self, level: int = -1) -> tuple[float, float]:
        """A level's root mean square error on the folds, and the same over that of the other folds' mean."""
        weights = self.training.panel_weights
        spread = torch.zeros_like(self.misses[0])
        for fold, fitted in zip(self.training.folds, self._refitted, strict=True):
            spread[fold] = self.training.panel_values[fold] - fitted.mean[len(self.network.sensors) :]
        missed = self.misses[level].square().sum(0)
        rmse = (weights @ (missed / self.seen.sum(0).clamp_min(1))).sqrt()
        relative = (weights @ missed / (weights @ spread.nan_to_num().square().sum(0)).clamp_min(1e-300)).sqrt()
        return float(rmse), float(relative)

    def fold_errors(self) -> Tensor:
        """(folds,) the size of the best level's errors. A run's first steps are left out, since they have no past."""
        longest = self._candidates[-1].lags[-1:]
        has_past = ~look_back(self._clean, self.clock, self.training.steps, longest)[:, 0, 0].isnan()
        squares = self.misses[-1].square() @ self.training.panel_weights
        folds = [fold & has_past for fold in self.training.folds]
        return torch.stack([squares[fold].mean().sqrt() for fold in folds if fold.any()])

    def correction(self) -> tuple[Correction, Tensor]:
        """The chosen GPs, learned from every fold, and the (T, r) time courses of their patterns."""
        steps = self.training.steps
        if not self.windows:
            return Correction([], [], []), self.readings.new_zeros(len(steps), 0)
        residual = self._residual(self.kriging.predict(self.readings))
        courses, power = leading_courses(residual * self.training.panel_shares.sqrt(), _PATTERNS)
        courses = courses[:, power >= _NEGLIGIBLE * power.sum()]

        libraries = [window.inputs(self._clean, self.clock, steps) for window in self.windows]
        distances = [torch.cdist(library, library) for library in libraries]
        shares = courses.new_zeros(len(self._trials), len(self.misses))
        for level, blended in enumerate(self._shares, 1):
            shares[: len(blended), level] = blended
        experts = []
        for trial, own in zip(self._trials, shares, strict=True):
            if own.any():
                coefficients = solve(similarity(distances[trial.window], trial.length), trial.nugget, courses)
                experts.append(Expert(trial.window, trial.length, coefficients, own))
        # The nearer to exact the GPs are, the less it takes to mislead them.
        _, relative = self.error()
        tolerance = min(max(relative**2, _LEAST_TOLERANCE), _MOST_TOLERANCE)
        return Correction(self.windows, libraries, experts, tolerance), courses

    def _residual(self, kriged: Tensor) -> Tensor:
        return (self.training.panel_values - kriged).nan_to_num()

    def _try(self, window: Window) -> None:
        """Make a level of this window, if a blend with its GPs clearly beats the level before."""
        library = window.inputs(self._clean, self.clock, self.training.steps)
        heard = window.inputs(self._noisy, self.clock, self.training.steps)
        among = torch.cdist(library, library)
        across = among if torch.equal(heard, library) else torch.cdist(heard, library)
        trials = self._trials + [self._held_out(among, across, *shape) for shape in SHAPES]
        corrections = torch.stack([trial.held_out for trial in trials])
        weights = self.training.panel_weights
        shares = blend(corrections, self.misses[0], weights, self.training.folds)
        missed = self.misses[0] - torch.tensordot(shares.float(), corrections, 1)

        new = missed.square() @ weights
        old = self.misses[-1].square() @ weights
        ratios = torch.stack([new[fold].sum() / old[fold].sum() for fold in self.training.folds])
        if ratios.log().nanmean().exp() < 1 - _CLEAR:
            self.windows.append(window)
            self.misses.append(missed)
            self._shares.append(shares)
            self._trials = trials

    def _held_out(self, apart: Tensor, heard_apart: Tensor, length: float, nugget: float) -> _Trial:
        """One GP, from the (T, T) distances to the library's inputs: from themselves, and from the noisy ones."""
        among = similarity(apart, length)
        across = None if heard_apart is apart else similarity(heard_apart, length)
        weights = fold_weights(among, nugget, self.training.folds, across)
        held_out = torch.zeros_like(self._residuals[0])
        for fold, own, residual in zip(self.training.folds, weights, self._residuals, strict=True):
            held_out[fold] = own.float() @ residual
        return _Trial(len(self.windows), length, nugget, held_out.mul_(self.seen))


def _sensor_noise(training: Training, network: Network, readings: Tensor) -> Tensor:
    """(t, k) a draw of what real sensors would add. A noise that was learned from the snapshots is in them already."""
    if training.model.details.get("noise_is_learned"):
        return torch.zeros_like(readings)
    generator = torch.Generator().manual_seed(training.seed)
    draws = torch.randn(readings.shape, generator=generator, dtype=torch.float64, device="cpu")
    return draws.to(readings.device) * network.noise.sqrt()
