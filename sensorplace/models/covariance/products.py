"""Products with a covariance, single entries of it, and draws from it, without forming it where that can be helped."""

import torch
from torch import Tensor

from sensorplace.core.support.memory import joined, require, require_dense, spans
from sensorplace.errors import warn
from sensorplace.models.covariance.base import Covariance, cholesky
from sensorplace.models.covariance.dense import Dense
from sensorplace.models.covariance.low_rank import LowRank

# A kernel on up to this many sites is factorised whole, in 0.5 GB and a few seconds.
_EXACT_SITES = 8192
# Beyond that, draws are exact at this many pivots, and elsewhere given those.
_PIVOTS = 1024
# Pivots are drawn this many at a time, since a block of rows costs little more than one.
_PIVOT_BLOCK = 64
# Scattered entries are picked from blocks of this many rows.
_ENTRY_ROWS = 64


@torch.no_grad()
def times(covariance: Covariance, columns: Tensor) -> Tensor:
    """(n, c) K times (n, c) columns."""
    if isinstance(covariance, Dense):
        return covariance.matrix @ columns
    if isinstance(covariance, LowRank):
        blocks = list(spans(covariance.n, covariance.width, covariance.device))
        loadings = sum(covariance.root[span].double().T @ columns[span] for span in blocks)
        product = joined((covariance.root[span].double() @ loadings for span in blocks), covariance.n)
        return product + covariance.residual[:, None] * columns
    # A site at which all the columns are 0 adds nothing.
    used = columns.any(1).nonzero()[:, 0]
    product = torch.zeros_like(columns)
    for sites in used.split(4 * _ENTRY_ROWS) if len(used) else ():
        strip = covariance.strip(sites)
        for span in spans(covariance.n, len(sites) + covariance.width, covariance.device):
            product[span] += strip(span).T @ columns[sites]
    return product


@torch.no_grad()
def entries(covariance: Covariance, rows: Tensor, columns: Tensor) -> Tensor:
    """(m,) K[rows, columns], pair by pair."""
    found = covariance.diagonal().new_empty(len(rows))
    distinct, position = rows.unique(return_inverse=True)
    for start in range(0, len(distinct), _ENTRY_ROWS):
        theirs = (position >= start) & (position < start + _ENTRY_ROWS)
        others, column = columns[theirs].unique(return_inverse=True)
        block = covariance.strip(distinct[start : start + _ENTRY_ROWS])(others)
        found[theirs] = block[position[theirs] - start, column]
    return torch.where(rows == columns, covariance.diagonal()[rows], found)


@torch.no_grad()
def draws(covariance: Covariance, count: int, generator: torch.Generator) -> Tensor:
    """(count, n) draws of a zero-mean Gaussian with that covariance."""

    def normal(size: int) -> Tensor:
        return torch.randn(count, size, generator=generator, dtype=torch.float64, device=covariance.device)

    if not isinstance(covariance, LowRank):
        if covariance.n <= _EXACT_SITES or isinstance(covariance, Dense):
            return normal(covariance.n) @ _factor(covariance).T
        covariance = _pivoted(covariance, generator)
    amounts = normal(covariance.width)
    blocks = spans(covariance.n, covariance.width + count, covariance.device)
    fields = joined((amounts @ covariance.root[span].double().T for span in blocks), covariance.n, dim=1)
    return fields.addcmul_(normal(covariance.n), covariance.residual.sqrt())


def _factor(covariance: Covariance) -> Tensor:
    require_dense(covariance.n, 3, covariance.device, "Drawing fields", "Use model.at on fewer points.")
    variance = covariance.diagonal()
    matrix = covariance.to_dense().clone()
    matrix.diagonal().add_(covariance.roundoff * (variance + variance.mean()), alpha=10)
    return cholesky(matrix)


def _pivoted(covariance: Covariance, generator: torch.Generator) -> LowRank:
    """Low rank + diagonal, by Cholesky with pivots drawn in proportion to the variance that is left. O(nr²)."""
    require(8 * _PIVOTS * covariance.n, covariance.device, "Drawing fields", "Use model.at on fewer points.")
    variance = covariance.diagonal()
    left = variance.clamp_min(0)
    root = variance.new_empty(_PIVOTS, covariance.n)
    rank = 0
    while rank + _PIVOT_BLOCK <= _PIVOTS and left.sum() > 100 * covariance.roundoff * variance.sum():
        pivots = torch.multinomial(left, _PIVOT_BLOCK, replacement=True, generator=generator).unique()
        rows = covariance.rows(pivots).sub_(root[:rank, pivots].T @ root[:rank])
        values, vectors = torch.linalg.eigh(rows[:, pivots])
        # Pivots that are close together may add fewer directions than they number.
        kept = values > covariance.roundoff * variance.max()
        if not kept.any():
            break
        added = (vectors[:, kept] / values[kept].sqrt()).T @ rows
        root[rank : rank + len(added)] = added
        rank += len(added)
        left = (left - added.square().sum(0)).clamp_min(0)
    share = float(left.sum() / variance.sum())
    if share > 1e-6:
        warn(
            f"With {covariance.n:,} sites, {share:.2%} of the prior's variance is drawn at each site alone, "
            f"so the draws are rougher than the model. Up to {_EXACT_SITES:,} sites they are exact: see model.at."
        )
    return LowRank(root[:rank].T, left)
