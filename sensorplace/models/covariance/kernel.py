"""A GPyTorch kernel at fixed sites."""

from functools import cached_property

import torch
from gpytorch.kernels import InducingPointKernel, Kernel
from torch import Tensor

from sensorplace.core.interpolation import Places
from sensorplace.core.support.memory import joined, spans
from sensorplace.core.support.shard import Shard
from sensorplace.kernels.mix import MixKernel
from sensorplace.kernels.modules import private_copy, takes_batches, trial_batch
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.kernels.site import SiteKernel
from sensorplace.models.covariance.base import Covariance, Features, Rows, Table
from sensorplace.models.covariance.tables import Stacked, weighted_rows

# The numbers that a kernel's temporaries take for each site, beyond its inputs. A trained GP's are the largest.
_TEMPORARIES = 64
# Some kernels form a whole block in order to give its diagonal, so variances are asked for in narrow blocks.
_DIAGONAL_WIDTH = 512


class KernelCovariance(Covariance):
    """K_ij = sᵢ sⱼ kernel([xᵢ, hᵢ], [xⱼ, hⱼ]).

    Args:
        kernel: a float64 kernel that nothing else will change.
        points: (n, d) its inputs x.
        scale: (n,) the deviations s. Ones by default.
        table: (n, r) further inputs h, such as each site's history.
    """

    def __init__(
        self,
        kernel: Kernel,
        points: Tensor,
        scale: Tensor | None = None,
        table: Table | None = None,
        shard: Shard | None = None,
    ) -> None:
        super().__init__(len(points), points.device, shard)
        self.kernel = kernel
        self.points = points
        self.scale = scale
        self.table = table
        self.width = points.shape[1] + (_TEMPORARIES if table is None else table.shape[1])

    def features(self, rows: Rows) -> Features:
        """The kernel's inputs [x, h], and the deviations s."""
        points = self.points[rows]
        *shape, axes = points.shape
        scale = points.new_ones(shape) if self.scale is None else self.scale[rows]
        if self.table is None:
            return points, scale
        # Filling it in place casts a float32 table without a second copy.
        inputs = points.new_empty(*shape, self.width)
        inputs[..., :axes] = points
        inputs[..., axes:] = self.table[rows]
        return inputs, scale

    def between(self, left: Features, right: Features) -> Tensor:
        if left[0].ndim == 2 or self._takes_batches:
            block = self._evaluate(left[0], right[0])
        else:
            block = self._one_by_one(left[0], right[0])
        return self._scaled(block, left, right)

    def roughly(self, left: Features, right: Features) -> Tensor:
        if not hasattr(self.kernel, "roughly"):
            return self.between(left, right)
        return self._scaled(self.kernel.roughly(left[0], right[0]).double(), left, right)

    def to(self, device: torch.device) -> "KernelCovariance":
        scale = None if self.scale is None else self.scale.to(device)
        table = None if self.table is None else moved(self.table, device)
        return type(self)(private_copy(self.kernel, device), self.points.to(device), scale, table, self.shard)

    def as_kernel(self) -> Kernel:
        kernel = private_copy(self.kernel, self.device)
        if self.scale is None:
            return kernel
        self.shard.require_whole("A learned kernel")
        return SiteKernel(kernel, self.points, self.scale, None if self.table is None else self.table[:])

    @property
    def continuation(self) -> "KernelCovariance | None":
        return self if self.on_coordinates else None

    def at(self, places: Places) -> Covariance:
        return self.continued(places) if self.on_coordinates else super().at(places)

    def continued(self, places: Places) -> "KernelCovariance":
        """The kernel itself at those places. What was learned at each site, s and s·h, is interpolated."""
        # Any columns after the coordinates are a field's number, which all of a place's sites share.
        labels = self.points[places.rows[:, 0], places.points.shape[1] :]
        points = torch.cat([places.points, labels], 1)
        scale = None if self.scale is None else places.interpolate(self.scale)
        table = None if self.table is None else self._interpolated_table(self.table, places)
        covariance = type(self)(self.kernel, points, scale, table)
        vars(covariance)["_takes_batches"] = self._takes_batches
        covariance.roundoff = self.roundoff
        return covariance

    def extended(self, places: Places) -> Covariance:
        return self.followed_by(places) if self.on_coordinates else super().extended(places)

    def followed_by(self, places: Places) -> "KernelCovariance":
        """The kernel itself at the sites and then at those places."""
        added = self.continued(places)
        scale = None
        if self.scale is not None and added.scale is not None:
            scale = torch.cat([self.scale, added.scale])
        table = None
        if self.table is not None and added.table is not None:
            table = Stacked(self.table, added.table[:])
        covariance = type(self)(self.kernel, torch.cat([self.points, added.points]), scale, table)
        covariance.roundoff = self.roundoff
        return covariance

    def _interpolated_table(self, table: Table, places: Places) -> Tensor:
        weights = places.weights
        if self.scale is not None:
            # Among sites that never vary, any history will do.
            weights = weights * self.scale[places.rows].clamp_min(1e-100)
            weights = weights / weights.sum(1, keepdim=True)
        return weighted_rows(table, places.rows, weights)

    def _evaluate(self, x1: Tensor, x2: Tensor) -> Tensor:
        # These are asked for many small blocks, on which GPyTorch's lazy evaluation is a real cost.
        evaluate = self.kernel.forward if isinstance(self.kernel, MixKernel | PosteriorKernel) else self.kernel
        return evaluate(x1, x2).to_dense().double()

    def _one_by_one(self, x1: Tensor, x2: Tensor) -> Tensor:
        blocks = torch.stack(list(map(self._evaluate, x1.flatten(0, -3), x2.flatten(0, -3))))
        return blocks.unflatten(0, x1.shape[:-2])

    @cached_property
    def _takes_batches(self) -> bool:
        if isinstance(self.kernel, MixKernel | PosteriorKernel):
            return True
        return takes_batches(self.kernel, self.features(trial_batch(self.n, self.device))[0])

    def _scaled(self, block: Tensor, left: Features, right: Features) -> Tensor:
        if self.scale is None:
            # Some kernels hand out an expanded view, which a caller could not write to.
            return block.contiguous()
        return (block * left[1][..., :, None]).mul_(right[1][..., None, :])

    def _diagonal(self) -> Tensor:
        blocks = map(self.features, spans(self.n, max(self.width, _DIAGONAL_WIDTH), self.device))
        return joined((self.kernel(inputs, diag=True) * scale**2 for inputs, scale in blocks), self.n)


class InducedCovariance(KernelCovariance):
    """A kernel or a GP with an `InducingPointKernel` inside it.

    That adds to its diagonal only when it is given the very same points twice, its training points
    included. So one stray point is always added, and each site's variance is put in by hand.
    """

    def between(self, left: Features, right: Features) -> Tensor:
        x1 = left[0]
        x2 = right[0]
        block = self.kernel(x1, _with_stray(x2)).to_dense()[..., :-1]
        own = self.kernel(_with_stray(x1), diag=True)[..., :-1, None]
        coincide = (x1[..., :, None, :] == x2[..., None, :, :]).all(-1)
        return self._scaled(torch.where(coincide, own, block), left, right)

    def _diagonal(self) -> Tensor:
        blocks = map(self.features, spans(self.n, _DIAGONAL_WIDTH, self.device))
        variances = (self.kernel(_with_stray(inputs), diag=True)[:-1] * scale**2 for inputs, scale in blocks)
        return joined(variances, self.n)


def at_points(kernel: Kernel, points: Tensor) -> KernelCovariance:
    """A user's kernel at (n, d) inputs, in the class that suits it."""
    if any(isinstance(part, InducingPointKernel) for part in kernel.modules()):
        return InducedCovariance(kernel, points)
    return KernelCovariance(kernel, points)


def _with_stray(points: Tensor) -> Tensor:
    return torch.cat([points, points.mean(-2, keepdim=True)], -2)


def moved(table: Table, device: torch.device) -> Tensor:
    """A table, loaded on the device."""
    return table[:].to(device)
