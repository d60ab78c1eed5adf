"""EM for the scale Λ ⊗ Ω and the degrees of freedom of an inverse Wishart prior."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.fitting.families.separable.splines import Splines
from sensorplace.fitting.gaussian_gaps import Gaps
from sensorplace.fitting.methods.optimiser import minimise
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.kernels.matern import distances, matern
from sensorplace.models.covariance.base import cholesky, half_logdet

# The steps of L-BFGS in one M step.
_STEPS = 12
# A prior worth this many snapshots is a plain Gaussian model, and beyond it the likelihood loses digits.
_MOST_WEIGHT = 1e6
# A field's variance is held within about this factor of its readings'.
_LATITUDE = 2.0


def wishart_deviance(mean: Tensor, weight: Tensor, scatter: Tensor, draws: int) -> Tensor:
    """Minus the log likelihood of t draws from N(0, Σ) with Σ ~ IW(δ, mK), but for its constant ½ tp log π.

    K is the prior's (p, p) mean, m its weight, δ = m + p + 1, and S = Σₜ yₜ yₜᵀ. With Σ integrated out, it is
    ½ (δ + t) log |mK + S| − ½ δ log |mK| − log Γₚ(½ (δ + t)) + log Γₚ(½ δ).
    """
    p = len(mean)
    freedom = weight + p + 1
    halves = (freedom - torch.arange(p, device=mean.device)) / 2
    gammas = (torch.lgamma(halves + draws / 2) - torch.lgamma(halves)).sum()
    logdets = (freedom + draws) * half_logdet(mean + scatter / weight) - freedom * half_logdet(mean)
    return logdets + draws * p / 2 * weight.log() - gammas


@dataclass(frozen=True)
class Gauges:
    """The p rows that have readings, in units where each field's mean variance is 1.

    Attributes:
        gaps: their series, about each row's mean.
        draws: the snapshots, less the one that the means took.
        fields: (p,) each row's field, of `field_count`.
        noise: (p,), if it is known.
    """

    gaps: Gaps
    draws: int
    splines: Splines
    fields: Tensor
    field_count: int
    noise: Tensor | None


class WishartEM:
    """The estimate under one smoothness ν, which each `iterate` improves in O(p³).

    A part of an inverse Wishart matrix is inverse Wishart, so rows missing by design are integrated out exactly.
    The E step fills the other gaps. The M step moves Λ's splines, Ω, the noise and δ together.

    Args:
        stiffness: the splines' smoothing, if it is not to be learned.
    """

    def __init__(self, data: Gauges, nu: float, stiffness: float | None) -> None:
        self.data, self.nu, self.learns_stiffness = data, nu, stiffness is None
        known, q = data.gaps.known, data.field_count
        self.sizes = [data.splines.groups.numel(), q * q, q, 1]
        # The start is the map itself, unrelated fields, and a little noise.
        self.vector = known.new_zeros(sum(self.sizes))
        self.stiffness = known.new_full((2,), stiffness or 100.0)
        self.scatter, self.evidence = known.T @ known, -math.inf

        def deviance_with(length: float) -> float:
            self.length = length
            return float(self._loss(self.vector))

        self.length = min((2.0**power for power in range(-6, 4)), key=deviance_with)

    def parts(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The splines' coefficients, the (q, q) Ω, each field's (q,) noise where s = 1, and the prior's weight."""
        coefficients, root, noise, weight = vector.split(self.sizes)
        root = root.view(len(noise), -1)
        root = root.tril(-1) + torch.diag(root.diagonal().exp())
        # One field may be a copy of another, and Ω must still be definite.
        omega = root @ root.T + 1e-9 * torch.diag(root.square().sum(1))
        weight = 1 + _MOST_WEIGHT * torch.sigmoid(weight[0] + math.log(10 * len(self.scatter) / _MOST_WEIGHT))
        return coefficients.view_as(self.data.splines.groups), omega, NOISE_FLOOR + 0.05 * noise.exp(), weight

    def iterate(self) -> float:
        """One E step and one M step. Gives the largest change in a covariance, on the scale of a correlation."""
        data, before = self.data, self._covariance(self.vector)
        entropy = before.new_zeros(())
        if data.gaps.patterns:
            weight = self.parts(self.vector)[3]
            # The gaps are filled under the posterior's mean precision; at first, with no scatter yet, the prior's.
            posterior = (weight * before + self.scatter) / (weight + len(before) + 1 + data.draws)
            covariance = posterior if math.isfinite(self.evidence) else before
            self.scatter, entropy = data.gaps.expected_scatter(torch.cholesky_inverse(cholesky(covariance)))
        information = self._information()
        if self.learns_stiffness and math.isfinite(self.evidence):
            self.stiffness = data.splines.best_stiffness(self.parts(self.vector)[0], information, self.stiffness)
        prior = data.splines.prior(self.stiffness)
        curvature = information + torch.diag(prior)
        self._maximise(curvature)
        self.evidence = float(entropy + prior.log().sum() / 2 - half_logdet(curvature) - self._loss(self.vector))
        after = self._covariance(self.vector)
        return float(((after - before) / torch.outer(after.diagonal(), after.diagonal()).sqrt()).abs().max())

    @property
    def fits_poorly(self) -> bool:
        """Whether the prior's weight has fallen to its floor of 1, or a variance had to be held back."""
        return bool(self.parts(self.vector)[3] < 1.1 or self._straying(self._covariance(self.vector).diagonal()) > 0)

    def _covariance(self, vector: Tensor) -> Tensor:
        """(p, p) the prior's mean: Λ ⊗ Ω at the gauged rows, plus the noise."""
        places, amplitude, noise = self._pieces(vector)
        return amplitude * matern(distances(places, places) / self.length, self.nu) + torch.diag(noise)

    def _pieces(self, vector: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The (p, r) places on the bent map, the (p, p) products sᵢ sⱼ Ω, and the (p,) noise."""
        (coefficients, omega, noise, _), data = self.parts(vector), self.data
        places, log_deviation = data.splines.at_points(coefficients)
        loadings = log_deviation.exp()[:, None] * torch.diag(torch.ones_like(noise))[data.fields]
        amplitude = loadings @ omega @ loadings.T
        floor = 1e-8 * amplitude.diagonal()
        return places, amplitude, loadings.square() @ noise if data.noise is None else data.noise.maximum(floor)

    def _loss(self, vector: Tensor) -> Tensor:
        covariance = self._covariance(vector)
        deviance = wishart_deviance(covariance, self.parts(vector)[3], self.scatter, self.data.draws)
        deviance = deviance + self._straying(covariance.diagonal())
        coefficients, others = vector[: self.sizes[0]], vector[self.sizes[0] :]
        # A faint pull holds the parameters that the data leave free.
        return deviance + self.data.splines.prior(self.stiffness) @ coefficients**2 / 2 + others @ others / 200

    def _straying(self, variances: Tensor) -> Tensor:
        """A penalty on each field's mean variance, once it is far from the readings'.

        The likelihood of a very smooth field fixes only the small differences between neighbours, and to fit
        those it would trade the variance for the lengthscale without limit.
        """
        data = self.data
        shares = torch.diag(variances.new_ones(data.field_count))[data.fields]
        shares = shares / shares.sum(0)
        # A stated noise may be more than the readings show.
        expected = 1 if data.noise is None else (data.noise @ shares).clamp_min(1)
        excess = ((variances @ shares / expected).log().abs() - math.log(_LATITUDE)).clamp_min(0)
        return len(variances) * data.draws * excess.square().sum()

    @property
    def _worth(self) -> float:
        """The independent draws that the series is worth. It shows one Σ, which says no more of K than δ draws."""
        return 1 / (1 / self.data.draws + 1 / float(self.parts(self.vector)[3] + len(self.scatter) + 1))

    def _information(self) -> Tensor:
        """The Fisher information on the splines' coefficients."""
        places, amplitude, noise = self._pieces(self.vector)
        with torch.enable_grad():
            apart = distances(places, places).requires_grad_()
            correlation = matern(apart / self.length, self.nu)
            (decay,) = torch.autograd.grad(correlation.sum(), apart)
        field = amplitude * correlation.detach()
        noisy = field + torch.diag(noise)
        moves = (places.T[:, :, None] - places.T[:, None, :]) * (amplitude * decay / apart.detach())
        scaling = noisy if self.data.noise is None else field
        slopes = torch.cat([moves, scaling[None]])
        information = self._worth * self.data.splines.information(self.parts(self.vector)[0], noisy, slopes)
        # On a very smooth field, round-off leaves it indefinite.
        values, vectors = torch.linalg.eigh((information + information.T) / 2)
        return vectors * values.clamp_min(1e-12 * values[-1]) @ vectors.T

    def _maximise(self, curvature: Tensor) -> None:
        """L-BFGS in coordinates where the loss curves about equally in all directions."""
        start, each = self.vector, self._worth * len(self.scatter) / self.data.field_count
        guesses = zip(self.sizes[1:], (2 * each, each / 50, len(self.scatter) / 4), strict=True)
        others = torch.cat([start.new_full((size,), 1 + guess) for size, guess in guesses])
        factor = torch.block_diag(cholesky(curvature), torch.diag(others.sqrt())).T
        step, level = torch.zeros_like(start, requires_grad=True), self._loss(start)

        def moved() -> Tensor:
            return start + torch.linalg.solve_triangular(factor, step[:, None], upper=True)[:, 0]

        minimise(lambda: self._loss(moved()) - level, [step], _STEPS, reach=math.inf)
        self.vector = moved().detach()
