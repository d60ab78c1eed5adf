"""The default covariance's correlation: a sample correlation, localised band by band."""

from typing import Any, NamedTuple

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor


class Pairs(NamedTuple):
    """All that the mix needs to know of some pairs of sites. The shapes broadcast."""

    leading: Tensor
    whole: Tensor
    plain: Tensor
    distance2: Tensor
    nugget: Tensor | None

    def mixed(self, weights: Tensor, lengths: Tensor) -> Tensor:
        """The formula of `MixKernel`."""
        a1, b1, a2, b2, c = weights
        l1, l2, l3 = lengths.square()
        mix = (self.plain * (c * l3)) / (self.distance2 + l3)
        mix = mix.addcmul(self.leading, a1.addcdiv(b1 * l1, self.distance2 + l1))
        mix = mix.addcmul(self.whole - self.leading, a2.addcdiv(b2 * l2, self.distance2 + l2))
        if self.nugget is None:
            return mix
        return mix + self.nugget

    def scaled(self, factor: Tensor) -> "Pairs":
        """The pairs whose mix is this one's times a factor."""
        nugget = None if self.nugget is None else self.nugget * factor
        return Pairs(self.leading * factor, self.whole * factor, self.plain * factor, self.distance2, nugget)

    def to(self, dtype: torch.dtype) -> "Pairs":
        return self._replace(**{name: part.to(dtype) for name, part in self._asdict().items() if part is not None})


class MixKernel(Kernel):
    """k = L (a₁ + b₁ T₁) + R (a₂ + b₂ T₂) + c u u′ T₃ + g g′ [x = x′], with Tₘ = 1 / (1 + |x − x′|² / ℓₘ²).

    An input is [x, u, g, h]: a site's coordinates, two numbers of its own, and its history at unit
    length. L + R = h · h′ is the sample correlation, and L is its part in the leading modes. Each term is a
    product of positive semidefinite kernels. A block of a × b entries costs O(abt).

    Args:
        modes: (t, r) the orthonormal time courses of the leading modes.
        weights: (5,) a₁, b₁, a₂, b₂ and c. Trainable.
        lengths: (3,) ℓ₁, ℓ₂ and ℓ₃, in the units of x. Trainable.
        tells_fields: whether a field's number follows x. The last two terms are then 0 between different fields.
        has_nugget: whether any g is other than 0.
    """

    modes: Tensor

    def __init__(
        self, modes: Tensor, weights: Tensor, lengths: Tensor, *, tells_fields: bool = False, has_nugget: bool = False
    ) -> None:
        with torch.device(modes.device):
            super().__init__()
            for name, value in ("raw_weights", weights), ("raw_lengths", lengths):
                self.register_parameter(name, torch.nn.Parameter(value.detach().log()))
                self.register_constraint(name, Positive(torch.exp, torch.log))
        self.register_buffer("modes", modes)
        self.tells_fields = tells_fields
        self.has_nugget = has_nugget

    @property
    def weights(self) -> Tensor:
        """(5,) a₁, b₁, a₂, b₂ and c."""
        return self.raw_weights_constraint.transform(self.raw_weights)

    @property
    def lengths(self) -> Tensor:
        """(3,) ℓ₁, ℓ₂ and ℓ₃."""
        return self.raw_lengths_constraint.transform(self.raw_lengths)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return self.pairs(x1, x2, diag).mixed(self.weights.to(x1), self.lengths.to(x1))

    def roughly(self, x1: Tensor, x2: Tensor) -> Tensor:
        """(..., a, b) the same in float32."""
        axes = self._axes(x1)
        unit = self.lengths[0]
        origin = x1[..., :1, :axes]

        def rounded(x: Tensor) -> Tensor:
            copy = x.to(torch.float32, copy=True)
            # float32 would lose short distances between map coordinates.
            copy[..., :axes] = (x[..., :axes] - origin) / unit
            return copy

        return self.pairs(rounded(x1), rounded(x2)).mixed(self.weights.float(), (self.lengths / unit).float())

    def pairs(self, x1: Tensor, x2: Tensor, diag: bool = False) -> Pairs:
        """What does not depend on the parameters: for each row with each, or with `diag` each with its own."""

        def facing(column: int) -> tuple[Tensor, Tensor]:
            if diag:
                return x1[..., column], x2[..., column]
            return x1[..., column].contiguous()[..., :, None], x2[..., column].contiguous()[..., None, :]

        axes = self._axes(x1)
        steps = len(self.modes)
        # By differences: the form with a matrix product loses short distances, and is not exactly 0 at none.
        distance2 = torch.sub(*facing(0)).square()
        for axis in range(1, axes):
            step = torch.sub(*facing(axis))
            distance2 = distance2.addcmul(step, step)

        plain = torch.mul(*facing(-steps - 2))
        nugget = None
        if self.has_nugget:
            nugget = torch.mul(*facing(-steps - 1)) * (distance2 == 0)
        if self.tells_fields:
            same_field = torch.eq(*facing(axes))
            plain = plain * same_field
            if nugget is not None:
                nugget = nugget * same_field

        h1 = h2 = x1[..., -steps:]
        lead1 = lead2 = self._leading(h1)
        if x2 is not x1:
            h2 = x2[..., -steps:]
            lead2 = self._leading(h2)
        return Pairs(_dot(lead1, lead2, diag), _dot(h1, h2, diag), plain, distance2, nugget)

    def _leading(self, history: Tensor) -> Tensor:
        """(..., r) the coefficients of (..., t) histories on the modes."""
        steps, rank = self.modes.shape
        # With so few modes, the product is quicker this way round.
        coefficients = self.modes.to(history).T @ history.reshape(-1, steps).T
        return coefficients.T.reshape(*history.shape[:-1], rank)

    def _axes(self, x: Tensor) -> int:
        """How many of the columns are coordinates: all but h, u, g and any field's number."""
        return x.shape[-1] - len(self.modes) - 2 - int(self.tells_fields)


def _dot(a: Tensor, b: Tensor, diag: bool) -> Tensor:
    if not diag:
        return a @ b.mT
    if a is b:
        return torch.linalg.vector_norm(a, dim=-1).square()
    return torch.linalg.vecdot(a, b)
