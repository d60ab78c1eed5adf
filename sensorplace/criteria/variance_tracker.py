"""The tracker behind the kriging variance: how much of it each site's reading would remove."""

from functools import cached_property

import torch
from torch import Tensor

from sensorplace.criteria.batched import Batched
from sensorplace.criteria.blocks import Blocks, Remembered, inner
from sensorplace.models.covariance.base import Covariance, Rows
from sensorplace.models.covariance.conditioning import Conditioned, Recent, Stack, bordered, paired, without
from sensorplace.models.covariance.overlap import Overlap

# Nⱼ is a difference of large sums. Below this share of Mⱼⱼ it is their round-off, and must not pass for a gain.
_ROUND_OFF = 1e-14


class Reduction(Conditioned, Batched):
    """Beside each site's variance vⱼ, keeps its reach Nⱼ = Σᵢ wᵢ R²ᵢⱼ. Its gain is Nⱼ / (vⱼ + noiseⱼ).

    With M = K W K, and u a site's kriging weights, Nⱼ = Mⱼⱼ − 2 uᵀM_Aj + uᵀM_AA u. Removing sensor i adds
    (Uᵢⱼ / Bᵢᵢ) times its own kriging weights to column j of R, and so adds to Nⱼ

        2 Zᵢⱼ Uᵢⱼ / Bᵢᵢ + Qᵢ U²ᵢⱼ / B²ᵢᵢ,   where Zᵢⱼ = Bᵢ (M_Aj − M_AA u) and Qᵢ = Bᵢ M_AA Bᵢᵀ.

    A sensor's row of M is the one costly thing, O(cm). It is put off until all the sites are asked
    about, and then the missing rows come from one matrix product.
    """

    def __init__(
        self,
        covariance: Covariance,
        noise: Tensor,
        pool: Tensor | None,
        drift: Tensor,
        ridge: Tensor | float,
        overlap: Overlap,
    ) -> None:
        super().__init__(covariance, noise, pool, drift, ridge)
        self.overlap = overlap
        # For the drift's terms and the sensors: their rows of V G, M among them, and M from them to every site.
        self.weighed = Stack(overlap.weighed(overlap.drift))
        self.among = self.weighed.matrix @ overlap.drift.T
        self.across = Stack(self.weighed.matrix @ overlap.vectors.T)
        self.pending: set[int] = set()
        self._dropped = Recent()

    def gains(self, candidates: Tensor) -> Tensor:
        reach, variance = self._reach(self.columns(candidates))
        return reach / variance

    def block_gains(self, rows: Tensor) -> Tensor:
        """tr((R + noise)⁻¹ N) on each probe's block, with N the same sum as Nⱼ for each pair of its rows."""
        blocks, overlaps = self._blocks
        gains = []
        if not self.is_few(rows.flatten()):
            self._prepare()
        for columns, weights, factor in blocks(rows):
            across = self._across(columns.flatten()) - 0.5 * self.among @ weights.flatten(1)
            explained = inner(weights, across.view_as(weights))
            reach = overlaps(columns) - explained - explained.mT
            reach.diagonal(dim1=1, dim2=2).sub_(_ROUND_OFF * self.overlap.diagonal[columns])
            gains.append(torch.cholesky_solve(reach, factor).diagonal(dim1=1, dim2=2).sum(1).clamp_min(0))
        return torch.cat(gains)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        """The gain after a removal less the loss Qᵢ / Bᵢᵢ, over one denominator, which holds at Bᵢᵢ = 0 too."""
        columns = self.columns(entering)
        inverse, own = self.inverse_rows(leaving)
        if self.is_few(columns):
            across = self._across(columns)
            reach, variance = self._reach(columns, across)
            weight, cross, square = self._leverage(inverse, self.cross.matrix[:, columns], across)
        else:
            reach, variance = self._reach(columns)
            weight, cross, square = self._leverage(inverse, self.cross.matrix, self.across.matrix, columns)
        return (own * reach + 2 * cross * weight - square * variance) / (own * variance + weight**2)

    def losses(self, sensors: Tensor) -> Tensor:
        inverse, own = self.inverse_rows(sensors)
        return (inverse @ self.among * inverse).sum(1) / own

    def swap_table(self, sensors: Tensor, entering: Tensor) -> Tensor:
        """As `swaps`, with U and Z for all the pairs from three matrix products."""
        columns = self.columns(entering)
        reach, variance = self._reach(columns)
        inverse, own = self.inverse_rows(sensors)
        pulled = inverse @ self.among
        rows = self.cross.matrix[:, columns]
        weight = inverse @ rows
        cross = inverse @ self._across(columns) - self.kriging.solve(pulled.T).T @ rows
        square = (pulled * inverse).sum(1, keepdim=True)
        own = own[:, None]
        return (own * reach + 2 * cross * weight - square * variance) / (own * variance + weight**2)

    def add(self, site: int) -> None:
        super().add(site)
        column = self._members[-1:]
        vector = self.overlap.vectors[column]
        self.weighed.push(self.overlap.weighed(vector)[0])
        edge = self.weighed.matrix @ vector[0]
        edge[-1:] = self.overlap.diagonal[column]
        self.among = bordered(self.among, edge)
        if site in self._dropped:
            self.across.push(self._dropped[site])
        else:
            # Any row will do to hold its place.
            self.across.push(self.prior)
            self.pending.add(site)

    def remove(self, site: int) -> None:
        slot = self.terms + self.sensors.index(site)
        order = self._members.new_tensor(without(list(range(len(self.among))), slot))
        self.among = self.among[order][:, order]
        self.weighed.drop(slot)
        if site not in self.pending:
            self._dropped.keep(site, self.across.matrix[slot])
        self.across.drop(slot)
        self.pending.discard(site)
        super().remove(site)

    @cached_property
    def _blocks(self) -> tuple[Blocks, Remembered]:
        overlap = self.overlap

        def overlaps(columns: Tensor) -> Tensor:
            vectors = overlap.vectors[columns]
            return overlap.weighed(vectors) @ vectors.mT

        return Blocks(self), Remembered(overlaps, overlap.diagonal, overlap.vectors.shape[1])

    def _reach(self, columns: Tensor, across: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Nⱼ, and the variance of a reading."""
        if across is None:
            variance, reach = self.sums(columns)
        else:
            variance, reach = self._direct(columns, across)
        reach = (reach - _ROUND_OFF * self.overlap.diagonal[columns]).clamp_min(0)
        return reach, variance.clamp_min(0) + self.noise[columns]

    def _leverage(
        self, inverse: Tensor, cross: Tensor, across: Tensor, columns: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Uᵢⱼ, Zᵢⱼ and Qᵢ."""
        pulled = inverse @ self.among
        through = self.kriging.solve(pulled.T).T
        overlap = paired(inverse, across, columns) - paired(through, cross, columns)
        return paired(inverse, cross, columns), overlap, (pulled * inverse).sum(1)

    def _across(self, columns: Rows) -> Tensor:
        """(p + k, b) M between the sensors and some sites."""
        if self.pending:
            return self.weighed.matrix @ self.overlap.vectors[columns].T
        return self.across.matrix[:, columns]

    def _prepare(self) -> None:
        if self.pending:
            slots = self._members.new_tensor([self.sensors.index(site) for site in sorted(self.pending)])
            self.across.matrix[self.terms + slots] = self.weighed.matrix[self.terms + slots] @ self.overlap.vectors.T
            self.pending.clear()

    def _direct(self, columns: Rows, across: Tensor | None = None) -> Tensor:
        cross = self.cross.matrix[:, columns]
        if across is None:
            across = self._across(columns)
        weights = self.kriging.solve(cross)
        variance = self.prior[columns] - (weights * cross).sum(0)
        reach = self.overlap.diagonal[columns] - (weights * (2 * across - self.among @ weights)).sum(0)
        return torch.stack([variance, reach])

    def _removal(self, inverse: Tensor, own: Tensor) -> Tensor:
        weight, cross, square = self._leverage(inverse, self.cross.matrix, self.across.matrix)
        step = weight / own
        return torch.stack([step * weight, step * (2 * cross + square * step)])
