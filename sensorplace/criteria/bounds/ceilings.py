"""Proven upper limits on a criterion's merit, all in one form: a plane above every set of sensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from torch import Tensor

from sensorplace.core.support.checks import add_up

# A height and (c,) slopes, such that merit(fixed ∪ T) ≤ height + Σ_{j ∈ T} slopeⱼ for each set T of free sites.
Plane: TypeAlias = tuple[Tensor, Tensor]
# Up to this many sites, matrices among all of them are factorised.
DENSE_POOL = 600


@dataclass(frozen=True)
class Ceiling:
    """A family of planes: the tangents of a concave function of each free site's share of a sensor.

    Every one of them is valid, so a proof never waits for an optimiser to converge.

    Attributes:
        plane: the tangent at (c,) shares from 0 to 1.
        work: about how many operations that takes; 0 if the plane is the same at all shares.
    """

    plane: Callable[[Tensor], Plane]
    work: float = 0.0

    @classmethod
    def flat(cls, height: Tensor, slopes: Tensor) -> "Ceiling":
        return cls(lambda shares: (height, slopes))


# The ceilings for the fixed sensors and at most so many of the free sites.
Relaxation: TypeAlias = Callable[[Tensor, Tensor, int], list[Ceiling]]


def summed(parts: Sequence[tuple[float, Relaxation]]) -> Relaxation:
    """The relaxation of a sum of merits, with positive weights."""

    def joined(ceilings: Sequence[Ceiling]) -> Ceiling:
        def plane(shares: Tensor) -> Plane:
            planes = [(weight, *ceiling.plane(shares)) for (weight, _), ceiling in zip(parts, ceilings, strict=True)]
            return add_up(w * height for w, height, _ in planes), add_up(w * slopes for w, _, slopes in planes)

        return Ceiling(plane, sum(ceiling.work for ceiling in ceilings))

    def relaxation(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        return [joined(alike) for alike in zip(*(part(fixed, free, most) for _, part in parts), strict=False)]

    return relaxation
