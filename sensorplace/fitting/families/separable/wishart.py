"""EM for the scale Λ ⊗ Ω and the degrees of freedom of an inverse Wishart prior."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from sensorplace.fitting.families.separable.splines import Splines
from sensorplace.fitting.gaussian_gaps import Gaps
from sensorplace.fitting.methods.optimiser import minimise
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.kernels.matern import distances, matern
from sensorplace.models.covariance.base import cholesky, half_logdet

# The steps of L-BFGS in one M step. It need not converge, since the next goes on from there.
_STEPS = 12
# A prior worth this many snapshots is a plain Gaussian model, and beyond it the likelihood loses digits.
_MOST_WEIGHT = 1e6
# A field's variance is held within about this factor of its readings'.
_LATITUDE = 2.0
# The start: a little noise, splines that are neither supple nor flat, and a prior worth ten snapshots for each row.
_START_NOISE = 0.05
_START_STIFFNESS = 100.0
_START_WEIGHT = 10
# The lengthscales that are tried first, in radii of the network. After that the map's zoom moves it.
_LENGTHS = tuple(2.0**power for power in range(-6, 4))
# The precision of a faint prior, which holds the parameters that the data leave free.
_PULL = 0.01
# A weight under this has fallen to its floor of 1: the series is as unlike the separable form as it can be.
_POOR_WEIGHT = 1.1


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

    @cached_property
    def membership(self) -> Tensor:
        """(p, q) 1 in the column of each row's field."""
        return one_hot(self.fields, self.field_count).double()


class Parameters(NamedTuple):
    """What EM estimates.

    Attributes:
        coefficients: (b, r + 1) the splines'.
        omega: (q, q) between the fields.
        noise: (q,) each field's, where s = 1.
        weight: how many snapshots the prior is worth.
    """

    coefficients: Tensor
    omega: Tensor
    noise: Tensor
    weight: Tensor


class WishartEM:
    """The estimate under one smoothness ν, which each `iterate` improves in O(p³).

    A part of an inverse Wishart matrix is inverse Wishart, so rows missing by design are integrated out exactly.
    The E step fills the other gaps. The M step moves Λ's splines, Ω, the noise and δ together.

    Args:
        stiffness: the splines' smoothing, if it is not to be learned.
    """

    def __init__(self, data: Gauges, nu: float, stiffness: float | None) -> None:
        self.data = data
        self.nu = nu
        self.learns_stiffness = stiffness is None
        known = data.gaps.known
        self.stiffness = known.new_full((2,), stiffness or _START_STIFFNESS)
        self.scatter = known.T @ known
        self.evidence = -math.inf
        # The parameters, free of constraints. At zero they are the map itself, unrelated fields, and the start above.
        self.sizes = [data.splines.groups.numel(), data.field_count**2, data.field_count, 1]
        self.vector = known.new_zeros(sum(self.sizes))

        def loss_with(length: float) -> float:
            self.length = length
            return float(self._loss(self.vector))

        self.length = min(_LENGTHS, key=loss_with)

    @property
    def parameters(self) -> Parameters:
        return self._unpacked(self.vector)

    @property
    def fits_poorly(self) -> bool:
        """Whether the prior's weight has fallen to its floor, or a variance had to be held back."""
        variances = self._covariance(self.parameters).diagonal()
        return bool(self.parameters.weight < _POOR_WEIGHT or self._straying(variances) > 0)

    def iterate(self) -> float:
        """One E step and one M step. Gives the largest change in a covariance, on the scale of a correlation."""
        splines = self.data.splines
        is_first = not math.isfinite(self.evidence)
        before = self._covariance(self.parameters)
        entropy = self._fill_gaps(before, is_first)

        information = self._information()
        if self.learns_stiffness and not is_first:
            self.stiffness = splines.best_stiffness(self.parameters.coefficients, information, self.stiffness)
        prior = splines.prior(self.stiffness)
        curvature = information + torch.diag(prior)
        self._maximise(curvature)
        # Laplace's approximation, with the splines' coefficients integrated out.
        self.evidence = float(entropy + prior.log().sum() / 2 - half_logdet(curvature) - self._loss(self.vector))

        after = self._covariance(self.parameters)
        scale = torch.outer(after.diagonal(), after.diagonal()).sqrt()
        return float(((after - before) / scale).abs().max())

    def _unpacked(self, vector: Tensor) -> Parameters:
        coefficients, root, log_noise, weight_logit = vector.split(self.sizes)
        root = root.view(self.data.field_count, -1)
        root = root.tril(-1) + torch.diag(root.diagonal().exp())
        start_logit = math.log(_START_WEIGHT * len(self.scatter) / _MOST_WEIGHT)
        return Parameters(
            coefficients=coefficients.view_as(self.data.splines.groups),
            # One field may be a copy of another, and Ω must still be definite.
            omega=root @ root.T + 1e-9 * torch.diag(root.square().sum(1)),
            noise=NOISE_FLOOR + _START_NOISE * log_noise.exp(),
            weight=1 + _MOST_WEIGHT * torch.sigmoid(weight_logit[0] + start_logit),
        )

    def _fill_gaps(self, prior_mean: Tensor, is_first: bool) -> Tensor:
        """The E step: renew the scatter under the posterior's mean precision. Gives the gaps' entropy."""
        gaps = self.data.gaps
        if not gaps.patterns:
            return prior_mean.new_zeros(())
        covariance = prior_mean
        # At first the scatter counts each gap as 0, so only the prior is trusted.
        if not is_first:
            weight = self.parameters.weight
            covariance = (weight * prior_mean + self.scatter) / (weight + len(prior_mean) + 1 + self.data.draws)
        self.scatter, entropy = gaps.expected_scatter(torch.cholesky_inverse(cholesky(covariance)))
        return entropy

    def _covariance(self, parameters: Parameters) -> Tensor:
        """(p, p) the prior's mean: Λ ⊗ Ω at the gauged rows, plus the noise."""
        places, amplitude, noise = self._pieces(parameters)
        return amplitude * matern(distances(places, places) / self.length, self.nu) + torch.diag(noise)

    def _pieces(self, parameters: Parameters) -> tuple[Tensor, Tensor, Tensor]:
        """The (p, r) places on the bent map, the (p, p) products sᵢ sⱼ Ω, and the (p,) noise."""
        places, log_deviation = self.data.splines.at_points(parameters.coefficients)
        loadings = log_deviation.exp()[:, None] * self.data.membership
        amplitude = loadings @ parameters.omega @ loadings.T
        if self.data.noise is None:
            return places, amplitude, loadings.square() @ parameters.noise
        return places, amplitude, self.data.noise.maximum(1e-8 * amplitude.diagonal())

    def _loss(self, vector: Tensor) -> Tensor:
        """Minus the log posterior, up to a constant."""
        parameters = self._unpacked(vector)
        covariance = self._covariance(parameters)
        deviance = wishart_deviance(covariance, parameters.weight, self.scatter, self.data.draws)
        bending = self.data.splines.prior(self.stiffness) @ parameters.coefficients.flatten() ** 2 / 2
        others = vector[self.sizes[0] :]
        return deviance + self._straying(covariance.diagonal()) + bending + _PULL * others @ others / 2

    def _straying(self, variances: Tensor) -> Tensor:
        """A penalty on each field's mean variance, once it is far from the readings'.

        The likelihood of a very smooth field fixes only the small differences between neighbours, and to fit
        those it would trade the variance for the lengthscale without limit.
        """
        data = self.data
        shares = data.membership / data.membership.sum(0)
        # A stated noise may be more than the readings show.
        expected = 1 if data.noise is None else (data.noise @ shares).clamp_min(1)
        log_ratio = (variances @ shares / expected).log()
        excess = (log_ratio.abs() - math.log(_LATITUDE)).clamp_min(0)
        return len(variances) * data.draws * excess.square().sum()

    @property
    def _effective_draws(self) -> float:
        """The independent draws that the series is worth. It shows one Σ, which says no more of K than δ draws."""
        freedom = float(self.parameters.weight + len(self.scatter) + 1)
        return 1 / (1 / self.data.draws + 1 / freedom)

    def _information(self) -> Tensor:
        """The Fisher information on the splines' coefficients."""
        parameters = self.parameters
        places, amplitude, noise = self._pieces(parameters)
        with torch.enable_grad():
            apart = distances(places, places).requires_grad_()
            correlation = matern(apart / self.length, self.nu)
            (decay,) = torch.autograd.grad(correlation.sum(), apart)
        field = amplitude * correlation.detach()
        noisy = field + torch.diag(noise)

        offsets = places.T[:, :, None] - places.T[:, None, :]
        by_place = offsets * (amplitude * decay / apart.detach())
        # A learned noise scales with the deviation, and a known one does not.
        by_deviation = noisy if self.data.noise is None else field
        slopes = torch.cat([by_place, by_deviation[None]])
        information = self._effective_draws * self.data.splines.information(parameters.coefficients, noisy, slopes)
        # On a very smooth field, round-off leaves it indefinite.
        values, vectors = torch.linalg.eigh((information + information.T) / 2)
        return vectors * values.clamp_min(1e-12 * values[-1]) @ vectors.T

    def _maximise(self, curvature: Tensor) -> None:
        """The M step: L-BFGS in coordinates where the loss curves about equally in all directions."""
        start = self.vector
        factor = torch.block_diag(cholesky(curvature), torch.diag(self._other_curvatures().sqrt())).T
        step = torch.zeros_like(start, requires_grad=True)
        # The optimiser's tolerance is relative, so it is shown only the change in the loss.
        level = self._loss(start)

        def moved() -> Tensor:
            return start + torch.linalg.solve_triangular(factor, step[:, None], upper=True)[:, 0]

        minimise(lambda: self._loss(moved()) - level, [step], _STEPS, reach=math.inf)
        self.vector = moved().detach()

    def _other_curvatures(self) -> Tensor:
        """Rough curvatures of the loss in Ω's root, the noise and the weight. They bear only on the search's speed."""
        rows = len(self.scatter)
        readings = self._effective_draws * rows / self.data.field_count
        # Each reading tells 2 of a log deviation, and a hundredth of that of a small noise. Only the rows tell of δ.
        guesses = (2 * readings, readings / 50, rows / 4)
        parts = zip(self.sizes[1:], guesses, strict=True)
        return torch.cat([self.vector.new_full((size,), 1 + guess) for size, guess in parts])
