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
        self.snapshots = snapshots
        self.mean = mean
        self.factor = factor
        self.before = mean.new_empty(len(mean), 0) if before is None else before
        self.shape = (len(mean), self.before.shape[1] + len(snapshots))

    def __getitem__(self, rows: Rows) -> Tensor:
        if not isinstance(rows, slice) and rows.ndim != 1:
            return self[rows.flatten()].reshape(*rows.shape, self.shape[1])
        history = self._centred(self.snapshots.table[:, rows], rows)
        return torch.cat([self.before[rows].to(history), history], 1)

    def held(self) -> Table:
        """The table in memory, in the snapshots' precision, so that changing them later changes no model.

        Where the snapshots are streamed, the table stays as it is.
        """
        values = self.snapshots.table
        if not isinstance(values, Tensor):
            return self
        size = self.shape[0] * self.shape[1] * values.dtype.itemsize
        instead = "Take fewer snapshots or sites, or stream them under a memory limit."
        require(size, self.mean.device, "The model", instead)
        table = allocate(self.shape, values.dtype, self.mean.device)
        front = self.before.shape[1]
        for span, block in self.snapshots.blocks():
            table[span, :front] = self.before[span]
            table[span, front:] = self._centred(block, span)
        return table

    def _centred(self, block: Tensor, rows: Rows) -> Tensor:
        """(b, t) from the rows' (t, b) values."""
        anomalies = block - self.mean[rows].to(block)
        return anomalies.mul_(self.factor[rows].to(block)).nan_to_num_(0, 0, 0).T
