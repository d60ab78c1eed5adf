"""Proven upper limits on a criterion's merit, all in one form: a plane above every set of sensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import torch
from torch import Tensor

from sensorplace.core.support.checks import add_up

# A height and (c,) slopes, such that merit(fixed ∪ T) ≤ height + Σ_{j ∈ T} slopeⱼ for each set T of free sites.
Plane: TypeAlias = tuple[Tensor, Tensor]
# Up to this many sites, matrices among all of them are factorised: a plane then takes a twentieth of a second.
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
            heights = []
            slopes = []
            for (weight, _), ceiling in zip(parts, ceilings, strict=True):
                height, slope = ceiling.plane(shares)
                heights.append(weight * height)
                slopes.append(weight * slope)
            return add_up(heights), add_up(slopes)

        return Ceiling(plane, sum(ceiling.work for ceiling in ceilings))

    def relaxation(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        each = [part(fixed, free, most) for _, part in parts]
        return [joined(alike) for alike in zip(*each, strict=False)]

    return relaxation


def screened(relaxation: Relaxation, limits: Tensor, good: Tensor, worths: Tensor) -> Relaxation:
    """A relaxation that is asked only about the free sites that might gain as much as a good design's least sensor.

    The others' slopes are their limits, which is valid beside any plane.

    Args:
        limits: (n,) the most that each site could gain.
        worths: (k,) what each sensor of the good design adds to the rest of it.
    """

    def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
        # The greatest limit is among these so that at least one site is asked about.
        least = torch.cat([worths[~torch.isin(good, fixed)], limits[free].max()[None]]).min()
        rows = (limits[free] >= least).nonzero()[:, 0]

        def widened(ceiling: Ceiling) -> Ceiling:
            def plane(shares: Tensor) -> Plane:
                height, slopes = ceiling.plane(shares[rows])
                return height, limits[free].index_copy_(0, rows, slopes)

            return Ceiling(plane, ceiling.work)

        return [widened(ceiling) for ceiling in relaxation(fixed, free[rows], most)]

    return ceilings
