"""Tables made from other tables, whose rows are worked out on request, so that a large one is never copied."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.memory import joined, spans
from sensorplace.models.covariance.base import Rows, Table


@dataclass(frozen=True, eq=False)
class Stacked:
    """A table, and a few more rows below it."""

    table: Table
    below: Tensor

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape[0] + len(self.below), self.table.shape[1]

    def __getitem__(self, rows: Rows) -> Tensor:
        n = self.table.shape[0]
        if isinstance(rows, slice):
            start, stop, step = rows.indices(self.shape[0])
            if stop <= n:
                return self.table[start:stop:step]
            rows = torch.arange(start, stop, step, device=self.below.device)
        values = self.table[rows.clamp_max(n - 1)]
        added = rows >= n
        values[added] = self.below[rows[added] - n].to(values)
        return values


@dataclass(frozen=True, eq=False)
class Widened:
    """A table, and c more columns, each of which holds one value in one row."""

    table: Table
    rows: Tensor
    values: Tensor

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape[0], self.table.shape[1] + len(self.rows)

    def __getitem__(self, rows: Rows) -> Tensor:
        numbers = rows
        if isinstance(numbers, slice):
            numbers = torch.arange(*numbers.indices(self.shape[0]), device=self.rows.device)
        return torch.cat([self.table[rows].double(), (numbers[..., None] == self.rows) * self.values], -1)


def weighted_rows(table: Table, rows: Tensor, weights: Tensor) -> Tensor:
    """(m, r) for each of m lists of q rows, their weighted sum, in float64."""
    blocks = spans(len(rows), rows.shape[1] * table.shape[1], rows.device)
    return joined(((weights[span, None] @ table[rows[span]].double())[:, 0] for span in blocks), len(rows))
