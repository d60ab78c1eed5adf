"""Low rank + diagonal: a sparse GP, or a shrunk sample covariance."""

import torch
from torch import Tensor

from sensorplace.core.interpolation import Places
from sensorplace.core.support.memory import allocate, joined, require, spans
from sensorplace.core.support.shard import Shard
from sensorplace.models.covariance.base import Covariance, Features, Rows, Table, cholesky
from sensorplace.models.covariance.kernel import KernelCovariance, moved
from sensorplace.models.covariance.tables import Stacked, Widened, weighted_rows

# This share of each inducing point's variance is added to it, for two that have been learned onto one place.
_JITTER = 1e-9


class LowRank(Covariance):
    """Φ Φᵀ + diag(D), for an (n, r) root Φ and an (n,) residual D.

    `origin` is the kernel's covariance that this one approximates, if any.
    """

    def __init__(
        self, root: Table, residual: Tensor, origin: KernelCovariance | None = None, shard: Shard | None = None
    ) -> None:
        super().__init__(len(residual), residual.device, shard)
        self.root = root
        self.residual = residual
        self.origin = origin
        self.width = root.shape[1]

    def features(self, rows: Rows) -> Features:
        return self.root[rows].double(), self.residual[rows], self.numbers(rows)

    def between(self, left: Features, right: Features) -> Tensor:
        return add_residual(left[0] @ right[0].mT, left, right)

    def roughly(self, left: Features, right: Features) -> Tensor:
        # The scale keeps the products within float32's range, whatever the units.
        scale = left[0].abs().max().clamp_min(1e-150)
        product = (left[0] / scale).float() @ (right[0] / scale).float().mT
        return add_residual(product.double().mul_(scale**2), left, right)

    def gram(self, weights: Tensor, extra: Tensor | None = None) -> Tensor:
        """Gᵀ diag(weights) G over all sites, for G = [extra, Φ]. Costs O(nr²)."""
        gram = weights.new_zeros(())
        for span in spans(self.n, self.width, self.device):
            block = self.root[span].double()
            if extra is not None:
                block = torch.cat([extra[span], block], 1)
            gram = gram + block.T @ (weights[span, None] * block)
        return self.shard.total(gram)

    def to(self, device: torch.device) -> "LowRank":
        origin = self.origin and self.origin.to(device)
        return LowRank(moved(self.root, device), self.residual.to(device), origin, self.shard)

    def extended(self, places: Places) -> "LowRank":
        """A place shares in the residuals of the sites around it, so each of those becomes a column of the root."""
        shared = places.rows[places.weights > 0].unique()
        shared = shared[self.residual[shared] > 0]
        root = Widened(self.root, shared, self.residual[shared].sqrt())
        added = weighted_rows(root, places.rows, places.weights)
        residual = torch.cat([self.residual.index_fill(0, shared, 0), added.new_zeros(len(added))])
        return LowRank(Stacked(root, added), residual, self.origin and self.origin.followed_by(places))

    def _diagonal(self) -> Tensor:
        blocks = spans(self.n, self.width, self.device)
        return joined((self.root[span].double().square().sum(1) for span in blocks), self.n) + self.residual


def add_residual(block: Tensor, left: Features, right: Features) -> Tensor:
    """Add, in place, each site's residual wherever the two sides name the same site."""
    _, residual, sites = left
    _, _, others = right
    *batch, row, column = (sites[..., :, None] == others[..., None, :]).nonzero().unbind(1)
    block[*batch, row, column] += residual[*batch, row]
    return block


@torch.no_grad()
def nystrom(full: KernelCovariance, inducing: Tensor) -> LowRank:
    """K ≈ K_nm K_mm⁻¹ K_mn at (m, d) inducing points, with the rest of each variance kept on the diagonal."""
    require(8 * full.n * len(inducing), full.device, "The sparse model", "Use fewer inducing points.")
    features = (inducing, inducing.new_ones(len(inducing)))
    among = full.between(features, features)
    factor = cholesky(among + torch.diag(_JITTER * among.diagonal()))
    root = allocate((full.n, len(inducing)), inducing.dtype, full.device)
    for span in spans(full.n, len(inducing), full.device):
        across = full.between(full.features(span), features)
        # Transposed, both are in LAPACK's order, so that the solve needs no copy of its own.
        torch.linalg.solve_triangular(factor, across.T, upper=False, out=root[span].T)
    residual = (full.diagonal() - torch.linalg.vector_norm(root, dim=1) ** 2).clamp_min(0)
    return LowRank(root, residual, full, full.shard)
