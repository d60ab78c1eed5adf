"""The thin-plate splines that bend the map and smooth the variances, and how stiff they should be."""

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.sampling import spread_out
from sensorplace.fitting.frame import Frame
from sensorplace.kernels.deformation import DeformationKernel, spline_terms
from sensorplace.models.covariance.base import cholesky

# The range of a stiffness. At the top, a spline is flat to within a thousandth of the network's radius.
_LEAST_STIFFNESS = 1e-2
_MOST_STIFFNESS = 1e6
# The likelihood is taken as quadratic only within this factor of the present stiffness, for a few fixed-point rounds.
_TRUSTED = 10
_ROUNDS = 5
# A shape with less bending energy than this is round-off, from knots that all but coincide.
_LEAST_ENERGY = 1e-9
# Which stiffness holds a coefficient. The fixed one is 1.
_MAP, _DEVIATION, _FIXED = range(3)


class Splines:
    """r + 1 splines on the same knots, at p gauged points: r displace the map, and one is the log deviation.

    Their (b, r + 1) coefficients are in a basis where the bending energy is a plain sum of squares, so that a
    smoothing penalty is a Gaussian prior with a diagonal precision.

    Attributes:
        places: (p, r) the points in their frame.
        design: (p, b) the basis there: 1, the coordinates, and the bending terms.
        groups: (b, r + 1) which stiffness holds each coefficient: the map's, the deviation's, or a fixed one.
    """

    def __init__(self, points: Tensor, knots: int) -> None:
        self.frame = Frame.around(points)
        self.places = self.frame.inward(points)
        self.knots = self.places[spread_out(self.places, knots)]
        self.basis = _energy_basis(self.knots)
        self.design = spline_terms(self.places, self.knots) @ self.basis

        axes = self.places.shape[1]
        self.groups = points.new_full((self.basis.shape[1], axes + 1), _MAP, dtype=torch.long)
        self.groups[:, -1] = _DEVIATION
        # A stretch of the whole map is no bend, and nor is either kind of constant.
        self.groups[: axes + 1, :-1] = _FIXED
        self.groups[0] = _FIXED

    def at_points(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The (p, r) places on the bent map, and the (p,) log deviations."""
        values = self.design @ self._zoomed(coefficients)
        return self.places + values[:, :-1], values[:, -1]

    def prior(self, stiffness: Tensor) -> Tensor:
        """(b (r + 1),) the prior precision of the flattened coefficients, given the (2,) stiffnesses."""
        return torch.cat([stiffness, stiffness.new_ones(1)])[self.groups.flatten()]

    def information(self, coefficients: Tensor, covariance: Tensor, slopes: Tensor) -> Tensor:
        """One Gaussian draw's Fisher information on the flattened coefficients. Costs O(r p³).

        Moving spline a at point i changes row and column i of the covariance by `slopes[a, i]`, of (r + 1, p, p).
        With P the precision, two such moves share the information (GᵃP)ᵢⱼ (GᵇP)ⱼᵢ + Pᵢⱼ (GᵃPGᵇᵀ)ᵢⱼ.
        """
        precision = torch.cholesky_inverse(cholesky(covariance))
        slopes = torch.cat([slopes[:-1] * self._log_zoom(coefficients).exp(), slopes[-1:]])
        pulled = slopes @ precision
        shared = pulled[:, None] * pulled.mT + precision * (pulled[:, None] @ slopes.mT)
        by_splines = self.design.T @ shared @ self.design
        # From (r + 1, r + 1, b, b) to the order of the flattened coefficients.
        return by_splines.permute(2, 0, 3, 1).reshape(self.groups.numel(), -1)

    def best_stiffness(self, coefficients: Tensor, information: Tensor, stiffness: Tensor) -> Tensor:
        """(2,) the stiffnesses that make the data most likely, with the coefficients integrated out.

        The likelihood is taken as quadratic about coefficients that are best under `stiffness`. Then MacKay's
        fixed point holds: a stiffness is the number of coefficients that the data determine, over their squares.
        """
        pull = (information + torch.diag(self.prior(stiffness))) @ coefficients.flatten()
        members = torch.stack([self.groups.flatten() == group for group in (_MAP, _DEVIATION)]).to(pull)
        low = (stiffness / _TRUSTED).clamp_min(_LEAST_STIFFNESS)
        high = (stiffness * _TRUSTED).clamp_max(_MOST_STIFFNESS)
        for _ in range(_ROUNDS):
            prior = self.prior(stiffness)
            spread = torch.cholesky_inverse(cholesky(information + torch.diag(prior)))
            determined = members @ (1 - prior * spread.diagonal())
            squares = members @ (spread @ pull).square()
            stiffness = ((determined + 1e-9) / squares.clamp_min(1e-30)).clamp(low, high)
        return stiffness

    def kernel(self, base_kernel: Kernel, coefficients: Tensor) -> DeformationKernel:
        """The kernel on the user's coordinates. No site's deviation is outside the range of the gauged ones."""
        _, log_deviations = self.at_points(coefficients)
        limits = torch.stack(log_deviations.aminmax())
        on_terms = self.basis @ self._zoomed(coefficients)
        return DeformationKernel(base_kernel, self.frame.origin, self.frame.axes, self.knots, on_terms, limits)

    def _log_zoom(self, coefficients: Tensor) -> Tensor:
        """The mean stretch of the axes."""
        return coefficients[1:, :-1].diagonal().mean()

    def _zoomed(self, coefficients: Tensor) -> Tensor:
        """The coefficients, with the mean stretch of the axes made a zoom of the whole map, bends included.

        Otherwise a map could shrink to a point, where any bend is free.
        """
        log_zoom = self._log_zoom(coefficients)
        identity = torch.zeros_like(coefficients[:, :-1])
        identity[1:].diagonal().fill_(1)
        moves = log_zoom.exp() * (coefficients[:, :-1] + (1 - log_zoom) * identity) - identity
        return torch.cat([moves, coefficients[:, -1:]], 1)


def _energy_basis(knots: Tensor) -> Tensor:
    """(1 + r + m, b) combinations of `spline_terms`: the linear ones, and then bends of unit energy."""
    count = knots.shape[1] + 1
    linear, radial = spline_terms(knots, knots).split([count, len(knots)], 1)
    # The radial weights must be orthogonal to the linear terms, and there the energy is positive.
    free = torch.linalg.qr(linear, mode="complete").Q[:, count:]
    energies, shapes = torch.linalg.eigh(free.T @ radial @ free)
    bends = (free @ shapes / energies.abs().sqrt())[:, energies > _LEAST_ENERGY]
    basis = torch.block_diag(torch.diag(knots.new_ones(count)), bends)
    # Taking its linear trend out of each bend changes no energy, and keeps the two kinds apart.
    basis[:count, count:] = -(torch.linalg.pinv(linear) @ radial @ bends)
    return basis
