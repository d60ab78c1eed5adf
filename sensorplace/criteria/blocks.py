"""The small blocks of a conditional covariance, one for each probe."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.models.covariance.conditioning import Conditioned


class Remembered:
    """(c, q, q) blocks of a fixed matrix for (c, q) columns, each worked out once. A column is in one block only."""

    def __init__(self, work: Callable[[Tensor], Tensor], diagonal: Tensor, width: int) -> None:
        self.work = work
        self.diagonal = diagonal
        self.width = width
        # By the blocks' size: for each column, the columns of the block that it was last in, and its entries there.
        self.tables: dict[int, tuple[Tensor, Tensor]] = {}

    def __call__(self, columns: Tensor) -> Tensor:
        n = len(self.diagonal)
        size = columns.shape[1]
        if size not in self.tables:
            self.tables[size] = columns.new_full((n, size), -1), self.diagonal.new_empty(n, size)
        partners, entries = self.tables[size]
        new = columns[(partners[columns] != columns[:, None]).flatten(1).any(1)]
        for span in spans(len(new), size * self.width, columns.device):
            blocks = self.work(new[span]).clone()
            blocks.diagonal(dim1=1, dim2=2).copy_(self.diagonal[new[span]])
            partners[new[span]] = new[span, None]
            entries[new[span]] = blocks
        return entries[columns]


class Blocks:
    """The covariance of the readings within each probe, given the sensors' readings. Costs O(qk²) a probe."""

    def __init__(self, conditioned: Conditioned) -> None:
        self.conditioned = conditioned
        covariance = conditioned.covariance
        self.prior = Remembered(covariance.among, conditioned.prior, covariance.width)

    def __call__(self, rows: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """For each span of (c, q) probes: the columns, (p + k, c, q) kriging weights and (c, q, q) factors."""
        state = self.conditioned
        for span in spans(len(rows), rows.shape[1] * (state.cross.size + rows.shape[1]), rows.device):
            columns = state.columns(rows[span])
            cross = state.cross.matrix[:, columns]
            weights = state.kriging.solve(cross.flatten(1)).view_as(cross) if len(cross) else cross
            blocks = self.prior(columns) - inner(weights, cross)
            yield columns, weights, _factor(blocks, state.noise[columns])


def inner(left: Tensor, right: Tensor) -> Tensor:
    """(c, q, q) the products leftᵀ right of each probe's columns in two (k, c, q) arrays."""
    return left.permute(1, 2, 0) @ right.permute(1, 0, 2)


def _factor(blocks: Tensor, noise: Tensor) -> Tensor:
    factor, failed = torch.linalg.cholesky_ex(blocks + noise.diag_embed())
    failed = failed > 0
    if failed.any():
        # Round-off can push a variance beside a sensor just below zero.
        values, vectors = torch.linalg.eigh(blocks[failed])
        mended = vectors * values.clamp_min(0)[:, None] @ vectors.mT
        factor[failed] = torch.linalg.cholesky(mended + noise[failed].diag_embed())
    return factor
