"""A covariance given entry by entry."""

from collections.abc import Callable

import torch
from linear_operator import LinearOperator
from torch import Tensor

from sensorplace.core.interpolation import Places
from sensorplace.core.support.memory import require_dense
from sensorplace.models.covariance.base import Covariance, Features, Rows
from sensorplace.models.covariance.kernel import KernelCovariance


class Dense(Covariance):
    """An (n, n) matrix in memory, which is shared and never written to.

    `origin` is the kernel's covariance whose very entries these are, if any.
    """

    def __init__(
        self, matrix: Tensor, roundoff: float = Covariance.roundoff, origin: KernelCovariance | None = None
    ) -> None:
        super().__init__(len(matrix), matrix.device)
        self.matrix = matrix.double()
        self.origin = origin
        self.roundoff = roundoff

    def features(self, rows: Rows) -> Features:
        return (self.numbers(rows),)

    def between(self, left: Features, right: Features) -> Tensor:
        return self.matrix[left[0][..., :, None], right[0][..., None, :]]

    def strip(self, sites: Tensor) -> Callable[[Rows], Tensor]:
        def entries(rows: Rows) -> Tensor:
            if isinstance(rows, slice):
                return self.matrix[:, rows][sites]
            return self.matrix[sites[:, None], rows]

        return entries

    def rows(self, sites: Tensor) -> Tensor:
        return self.matrix[sites]

    def to_dense(self) -> Tensor:
        return self.matrix

    def to(self, device: torch.device) -> "Dense":
        return Dense(self.matrix.to(device), self.roundoff, self.origin and self.origin.to(device))

    @property
    def continuation(self) -> KernelCovariance | None:
        return self.origin

    def at(self, places: Places) -> Covariance:
        return self.origin.at(places) if self.origin else super().at(places)

    @torch.no_grad()
    def extended(self, places: Places) -> "Dense":
        require_dense(self.n, 1, self.device, "The matrix with the moved sensors", "Leave them on their sites.")
        added = self.at(places)
        across = added.against((self.origin or self).features(slice(None)))
        matrix = self.matrix.new_empty(self.n + added.n, self.n + added.n)
        matrix[: self.n, : self.n] = self.matrix
        matrix[: self.n, self.n :] = across.T
        matrix[self.n :] = torch.cat([across, added.to_dense()], 1)
        return Dense(matrix, self.roundoff, self.origin and self.origin.followed_by(places))

    def _diagonal(self) -> Tensor:
        return self.matrix.diagonal().clone()


class Operator(Covariance):
    """A `LinearOperator` too large to form, whose entries are asked for one block at a time."""

    # An operator may spend several numbers on each entry that it is asked for.
    width = 16

    def __init__(self, operator: LinearOperator, roundoff: float = Covariance.roundoff) -> None:
        super().__init__(operator.shape[-1], operator.device)
        self.operator = operator
        self.roundoff = roundoff

    def features(self, rows: Rows) -> Features:
        return (self.numbers(rows),)

    def between(self, left: Features, right: Features) -> Tensor:
        rows, columns = torch.broadcast_tensors(left[0][..., :, None], right[0][..., None, :])
        return self.operator[rows.flatten(), columns.flatten()].double().reshape(rows.shape)

    def to(self, device: torch.device) -> "Operator":
        return Operator(self.operator.to(device), self.roundoff)

    def _diagonal(self) -> Tensor:
        return self.operator.diagonal().double()
