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
        return mix if self.nugget is None else mix + self.nugget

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
        self.tells_fields, self.has_nugget = tells_fields, has_nugget

    @property
    def weights(self) -> Tensor:
        """(5,) a₁, b₁, a₂, b₂ and c."""
        return self.raw_weights_constraint.transform(self.raw_weights)

    @property
    def lengths(self) -> Tensor:
        """(3,) ℓ₁, ℓ₂ and ℓ₃."""
        return self.raw_lengths_constraint.transform(self.raw_lengths)

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        numbers = {"modes": self.modes, "weights": self.weights.detach(), "lengths": self.lengths.detach()}
        return {**numbers, "tells_fields": self.tells_fields, "has_nugget": self.has_nugget}

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return self.pairs(x1, x2, diag).mixed(self.weights.to(x1), self.lengths.to(x1))

    def roughly(self, x1: Tensor, x2: Tensor) -> Tensor:
        """(..., a, b) the same in float32."""
        axes, unit = self._axes(x1), self.lengths[0]
        left, right = x1.to(torch.float32, copy=True), x2.to(torch.float32, copy=True)
        # float32 would lose short distances between map coordinates.
        origin = x1[..., :1, :axes]
        left[..., :axes], right[..., :axes] = (x1[..., :axes] - origin) / unit, (x2[..., :axes] - origin) / unit
        return self.pairs(left, right).mixed(self.weights.float(), (self.lengths / unit).float())

    def pairs(self, x1: Tensor, x2: Tensor, diag: bool = False) -> Pairs:
        """What does not depend on the parameters: for each row with each, or with `diag` each with its own."""

        def facing(column: int) -> tuple[Tensor, Tensor]:
            a, b = x1[..., column], x2[..., column]
            return (a, b) if diag else (a.contiguous()[..., :, None], b.contiguous()[..., None, :])

        def dot(a: Tensor, b: Tensor) -> Tensor:
            if not diag:
                return a @ b.mT
            return torch.linalg.vector_norm(a, dim=-1).square() if a is b else torch.linalg.vecdot(a, b)

        def leading(history: Tensor) -> Tensor:
            # With so few modes, the product is quicker this way round.
            return (self.modes.to(history).T @ history.reshape(-1, steps).T).T.reshape(*history.shape[:-1], rank)

        axes, (steps, rank) = self._axes(x1), self.modes.shape
        h1 = x1[..., -steps:]
        h2, lead = h1 if x2 is x1 else x2[..., -steps:], leading(h1)
        # By differences: the form with a matrix product loses short distances, and is not exactly 0 at none.
        distance2 = torch.sub(*facing(0)).square()
        for axis in range(1, axes):
            distance2 = distance2.addcmul(step := torch.sub(*facing(axis)), step)
        plain = torch.mul(*facing(-steps - 2))
        nugget = torch.mul(*facing(-steps - 1)) * (distance2 == 0) if self.has_nugget else None
        if self.tells_fields:
            same = torch.eq(*facing(axes))
            plain, nugget = plain * same, None if nugget is None else nugget * same
        return Pairs(dot(lead, lead if x2 is x1 else leading(h2)), dot(h1, h2), plain, distance2, nugget)

    def _axes(self, x: Tensor) -> int:
        return x.shape[-1] - len(self.modes) - 2 - self.tells_fields
