"""The thin-plate splines that bend the map and smooth the variances, and how stiff they should be."""

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.sampling import spread_out
from sensorplace.fitting.frame import Frame
from sensorplace.kernels.deformation import DeformationKernel, spline_terms
from sensorplace.models.covariance.base import cholesky

# The range of a stiffness. At the top, a spline is flat to within a thousandth of the network's radius.
_STIFFNESS = (1e-2, 1e6)


class Splines:
    """r + 1 splines on the same knots, at p gauged points: r displace the map, and one is the log deviation.

    Their (b, r + 1) coefficients are in a basis where the bending energy is a plain sum of squares, so that a
    smoothing penalty is a Gaussian prior with a diagonal precision.

    Attributes:
        places: (p, r) the points in their frame.
        design: (p, b) the basis there: 1, the coordinates, and the bending terms.
        groups: (b, r + 1) which stiffness holds each coefficient: 0 the map's, 1 the deviation's, 2 a fixed one.
    """

    def __init__(self, points: Tensor, knots: int) -> None:
        self.frame = Frame.around(points)
        self.places = self.frame.inward(points)
        self.knots, flat = self.places[spread_out(self.places, knots)], self.places.shape[1] + 1
        terms = spline_terms(self.knots, self.knots)
        # The radial weights must be orthogonal to the linear terms, and there the energy is positive.
        free = torch.linalg.qr(terms[:, :flat], mode="complete").Q[:, flat:]
        energies, shapes = torch.linalg.eigh(free.T @ terms[:, flat:] @ free)
        bending = (free @ shapes / energies.abs().sqrt())[:, energies > 1e-9]
        # Taking its linear trend out of each bending term changes no energy, and keeps the two kinds apart.
        trend = torch.linalg.pinv(terms[:, :flat]) @ terms[:, flat:] @ bending
        self.basis = torch.block_diag(torch.diag(points.new_ones(flat)), bending)
        self.basis[:flat, flat:] = -trend
        self.design = spline_terms(self.places, self.knots) @ self.basis
        self.groups = points.new_zeros(self.basis.shape[1], flat, dtype=torch.long)
        self.groups[:, -1] = 1
        self.groups[:flat, :-1] = self.groups[0] = 2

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
        return (self.design.T @ shared @ self.design).permute(2, 0, 3, 1).reshape(self.groups.numel(), -1)

    def best_stiffness(self, coefficients: Tensor, information: Tensor, stiffness: Tensor) -> Tensor:
        """(2,) the stiffnesses that make the data most likely, with the coefficients integrated out.

        The likelihood is taken as quadratic about coefficients that are best under `stiffness`. Then MacKay's
        fixed point holds: a stiffness is the number of coefficients that the data determine, over their squares.
        """
        pull = (information + torch.diag(self.prior(stiffness))) @ coefficients.flatten()
        members = torch.stack([self.groups.flatten() == group for group in (0, 1)]).to(pull)
        # The quadratic is trusted only near where it was taken.
        low, high = (stiffness / 10).clamp_min(_STIFFNESS[0]), (stiffness * 10).clamp_max(_STIFFNESS[1])
        for _ in range(5):
            prior = self.prior(stiffness)
            spread = torch.cholesky_inverse(cholesky(information + torch.diag(prior)))
            determined, squares = members @ (1 - prior * spread.diagonal()), members @ (spread @ pull).square()
            stiffness = ((determined + 1e-9) / squares.clamp_min(1e-30)).clamp(low, high)
        return stiffness

    def kernel(self, base_kernel: Kernel, coefficients: Tensor) -> DeformationKernel:
        """The kernel on the user's coordinates. No site's deviation is outside the range of the gauged ones."""
        limits, frame = torch.stack(self.at_points(coefficients)[1].aminmax()), self.frame
        on_terms = self.basis @ self._zoomed(coefficients)
        return DeformationKernel(base_kernel, frame.origin, frame.axes, self.knots, on_terms, limits)

    def _log_zoom(self, coefficients: Tensor) -> Tensor:
        return coefficients[1:, :-1].diagonal().mean()

    def _zoomed(self, coefficients: Tensor) -> Tensor:
        """The coefficients, with the mean stretch of the axes made a zoom of the whole map, bends included.

        Otherwise a map could shrink to a point, where any bend is free.
        """
        log_zoom, identity = self._log_zoom(coefficients), torch.zeros_like(coefficients[:, :-1])
        identity[1:].diagonal().fill_(1)
        moves = log_zoom.exp() * (coefficients[:, :-1] + (1 - log_zoom) * identity) - identity
        return torch.cat([moves, coefficients[:, -1:]], 1)
