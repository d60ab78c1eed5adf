"""The few hundred sites at which the mix is learned, and the trial sensors among them."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from sensorplace.core.fields import field_shares
from sensorplace.core.sampling import draw
from sensorplace.core.snapshots import Snapshots
from sensorplace.kernels.mix import MixKernel
from sensorplace.models.covariance.base import Table

# Enough sites to judge eight numbers by, and few enough that the learning takes less than a pass over a large mesh.
_SITES = 600
# As many trial sensors as a large design has. Their first few stand for a small one.
_SENSORS = 40
# The share of the weighted variance that the leading modes hold: a flow's large structures, and not its eddies.
_LEADING = 0.6


@dataclass(frozen=True)
class Panel:
    """m drawn sites, the same in every process, and free of units.

    Attributes:
        numbers: (m,) which sites they are.
        inputs: (m, D) for a `MixKernel`.
        radius: the unit of their coordinates, which is the radius of the region that varies.
        deviation: (m,) relative to the typical one of the site's field.
        weights: (m,) the share of its field that each site stands for.
        fields: (m, f) 1 in the column of each site's field.
        seen: (m, t) false where a value was filled in.
    """

    numbers: Tensor
    inputs: Tensor
    radius: Tensor
    deviation: Tensor
    weights: Tensor
    fields: Tensor
    seen: Tensor

    @classmethod
    def drawn(cls, snapshots: Snapshots, table: Table, deviation: Tensor, seed: int) -> "Panel":
        """Sites drawn by weight × variance, from the kernel's (n, 2 + t) table and the (n,) relative deviations."""
        sites = snapshots.sites
        shares = field_shares(sites)
        numbers, chances = draw(sites, shares * deviation**2, _SITES, seed)
        weights = sites.take(shares, numbers) / chances
        deviation = sites.take(deviation, numbers)
        fields = sites.take(sites.field_numbers, numbers)
        places, radius = _centred(sites.take(sites.points, numbers), weights * deviation**2)
        if len(sites.field_names) > 1:
            places = torch.cat([places, fields[:, None]], 1)
        # The drawn numbers are in order, so each process's rows follow those of the one before.
        rows = sites.join(table[sites.local_rows(numbers)])
        return cls(
            numbers=numbers,
            inputs=torch.cat([places, rows], 1),
            radius=radius,
            deviation=deviation,
            weights=weights,
            fields=one_hot(fields, max(len(sites.field_names), 1)).double(),
            seen=sites.join(~snapshots.table[:, sites.local_rows(numbers)].isnan().T),
        )

    @property
    def steps(self) -> int:
        return self.seen.shape[1]

    @property
    def history(self) -> Tensor:
        """(m, t) of unit length."""
        return self.inputs[:, -self.steps :]

    def leading_modes(self, history: Tensor) -> Tensor:
        """(t, r) the orthonormal time courses of the fewest POD modes that hold most of the variance."""
        weighted = history.float() * (self.deviation * self.weights.sqrt()).float()[:, None]
        is_long = weighted.shape[1] > len(weighted)
        power, vectors = torch.linalg.eigh(weighted @ weighted.T if is_long else weighted.T @ weighted)
        rank = int((power.flip(0).cumsum(0) < _LEADING * power.sum()).sum()) + 1
        courses = vectors[:, -rank:]
        if is_long:
            courses = weighted.T @ courses
        return torch.linalg.qr(courses.double()).Q

    def sensors(self, kernel: MixKernel, noise: Tensor) -> Tensor:
        """Trial sensors, by greedy kriging variance, at no more than half of the sites."""
        roots = self.weights.sqrt()
        # With each column scaled by the root of its weight, a site's gain is its row's squared length.
        rest = kernel.forward(self.inputs, self.inputs)
        rest.mul_(self.deviation[:, None]).mul_(self.deviation * roots)
        taken = torch.zeros_like(self.seen[:, 0])
        chosen = []
        for _ in range(min(_SENSORS, max(len(rest) // 2, 1))):
            variance = (rest.diagonal() / roots).clamp_min(0) + noise
            gains = torch.linalg.vector_norm(rest, dim=1).square() / variance
            best = gains.masked_fill_(taken, -1).argmax(0, keepdim=True)
            row = rest[best][0] / variance[best].sqrt()
            rest.addr_(row / roots, row, alpha=-1)
            taken.index_fill_(0, best, True)
            chosen.append(best)
        return torch.cat(chosen)


def _centred(points: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The points about their weighted centre, in units of their weighted radius; and that radius."""
    shares = weights / weights.sum()
    points = points - points[0]
    points = points - shares @ points
    radius = (shares @ points.square().sum(1)).sqrt().clamp_min(1e-6 * points.abs().max())
    radius = radius.where(radius > 0, 1)
    return points / radius, radius
