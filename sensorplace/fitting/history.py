"""Each site's values about its mean, as the table that a sample covariance is made of."""

import torch
from torch import Tensor

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.memory import allocate, require
from sensorplace.models.covariance.base import Rows, Table


class History:
    """The (n, t) table of (value − mean) × factor, with 0 for a gap. Its rows are worked out on request.

    Args:
        snapshots: the values.
        mean: (n,).
        factor: (n,).
        before: (n, c) columns to put in front.
    """

    def __init__(self, snapshots: Snapshots, mean: Tensor, factor: Tensor, before: Tensor | None = None) -> None:
        self.snapshots, self.mean, self.factor = snapshots, mean, factor
        self.before = mean.new_empty(len(mean), 0) if before is None else before
        self.shape = (len(mean), self.before.shape[1] + len(snapshots))

    def __getitem__(self, rows: Rows) -> Tensor:
        flat = rows if isinstance(rows, slice) else rows.flatten()
        history = self._centred(self.snapshots.table[:, flat], flat)
        table = torch.cat([self.before[flat].to(history), history], 1)
        return table if isinstance(rows, slice) else table.reshape(*rows.shape, self.shape[1])

    def held(self) -> Table:
        """The table in memory, in the snapshots' precision, so that changing them later changes no model.

        Where the snapshots are streamed, the table stays as it is.
        """
        values, front = self.snapshots.table, self.before.shape[1]
        if not isinstance(values, Tensor):
            return self
        size = self.shape[0] * self.shape[1] * values.dtype.itemsize
        require(
            size, self.mean.device, "The model", "Take fewer snapshots or sites, or stream them under a memory limit."
        )
        table = allocate(self.shape, values.dtype, self.mean.device)
        for span, block in self.snapshots.blocks():
            table[span, :front], table[span, front:] = self.before[span], self._centred(block, span)
        return table

    def _centred(self, block: Tensor, rows: Rows) -> Tensor:
        return (block - self.mean[rows].to(block)).mul_(self.factor[rows].to(block)).nan_to_num_(0, 0, 0).T
