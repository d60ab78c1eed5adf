"""Local kernels: a sparse precision, from conditioning each site on a few neighbours only."""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from sensorplace.core.sampling import lottery
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.memory import spans
from sensorplace.core.support.progress import progress
from sensorplace.models.covariance.base import Covariance, Features, Rows, cholesky


class LocalPrecision(Covariance):
    """P ≈ UᵀU, where row i of U whitens site i given its m nearest earlier sites (Vecchia, 1988).

    The sites are taken in a random order, so that the early ones carry the long range. Unlike
    neighbourhoods that are each solved alone, this is the precision of one true Gaussian, so the
    information that it gives does not depend on the order of the picks. Costs O(nm³), and O(nm) a row.

    Args:
        neighbours: m.
        epsilon: of those m, keep only the sites whose correlation is above this in magnitude.
    """

    def __init__(self, covariance: Covariance, noise: Tensor, sites: Sites, neighbours: int, epsilon: float) -> None:
        super().__init__(covariance.n, covariance.device)
        self.groups = torch.as_tensor(_earlier_neighbours(sites, neighbours), device=self.device)
        self.values = noise.new_empty(self.groups.shape)
        size = self.groups.shape[1]
        for span in progress(list(spans(self.n, size * (size + covariance.width) // 4, self.device)), "Local kernels"):
            self.values[span] = _whitening_rows(covariance, noise, self.groups[span], epsilon)
        # For each site, the rows of U that hold it are the stretch `_starts[site]` onwards of `_entries`.
        ordered, self._entries = self.groups.flatten().sort()
        self._starts = torch.searchsorted(ordered, torch.arange(self.n + 1, device=self.device))

    def features(self, rows: Rows) -> Features:
        return (self.numbers(rows),)

    def between(self, left: Features, right: Features) -> Tensor:
        return self.rows(left[0])[:, right[0]]

    def rows(self, sites: Tensor) -> Tensor:
        owner, entries = self._holding(sites)
        group = entries // self.groups.shape[1]
        products = self.values.flatten()[entries, None] * self.values[group]
        rows = self.values.new_zeros(len(sites), self.n)
        return rows.index_put_((owner[:, None], self.groups[group]), products, accumulate=True)

    def among(self, sites: Tensor) -> Tensor:
        """For a (c, q) batch, each entry is summed over the rows of U that hold its first site, with no row of P."""
        if sites.ndim == 1:
            return super().among(sites)
        (owner, entries), size = self._holding(sites.flatten()), sites.shape[1]
        blocks = self.values.new_zeros(sites.numel(), size)
        for span in spans(len(owner), self.groups.shape[1], self.device):
            group, partners = entries[span] // self.groups.shape[1], sites[owner[span] // size]
            members, values = self.groups[group], self.values[group]
            products = torch.stack([(values * (members == partner[:, None])).sum(1) for partner in partners.T], 1)
            blocks.index_add_(0, owner[span], self.values.flatten()[entries[span], None] * products)
        return blocks.view(-1, size, size)

    def _holding(self, sites: Tensor) -> tuple[Tensor, Tensor]:
        """For each entry in those sites' columns of U: whose it is, and its place in the flattened `values`."""
        counts = self._starts[sites + 1] - self._starts[sites]
        owner, shifts = torch.repeat_interleave(counts), self._starts[sites] - (counts.cumsum(0) - counts)
        return owner, self._entries[shifts[owner] + torch.arange(len(owner), device=self.device)]

    def _diagonal(self) -> Tensor:
        return self.values.new_zeros(self.n).index_add_(0, self.groups.flatten(), self.values.flatten() ** 2)


def _whitening_rows(covariance: Covariance, noise: Tensor, groups: Tensor, epsilon: float) -> Tensor:
    """(b, m + 1) the last row of each group's inverse Cholesky factor. A group ends in its own site."""
    blocks, kept = covariance.among(groups), groups != groups[:, -1:]
    if epsilon:
        variance = covariance.diagonal()[groups]
        kept &= blocks[:, -1].abs() > epsilon * (variance * variance[:, -1:]).sqrt()
    kept[:, -1] = True
    if not kept.all():
        blocks *= kept[:, :, None] & kept[:, None, :]
    blocks.diagonal(dim1=1, dim2=2).copy_(covariance.diagonal()[groups] + noise[groups])
    last = blocks.new_zeros(*groups.shape, 1)
    last[:, -1] = 1
    return torch.linalg.solve_triangular(cholesky(blocks).mT, last, upper=True)[..., 0]


def _earlier_neighbours(sites: Sites, count: int) -> np.ndarray:
    """(n, m + 1) each site's nearest earlier sites, padded with the site itself, and then the site."""
    order = to_numpy(lottery(sites, 0).argsort(stable=True))
    points, n = to_numpy(sites.points)[order], len(order)
    count = min(count, n - 1)
    groups, start = np.repeat(np.arange(n)[:, None], count + 1, 1), 0
    while start < n:
        # Each tree is a little larger than the last, so most of what a query finds is earlier.
        stop = min(max(start + start // 4, 2 * count + 2), n)
        tree, asked = KDTree(points[:stop]), np.arange(1, min(stop, 2 * count + 2) + 1)
        for own in np.array_split(np.arange(start, stop), (stop - start) // 2**14 + 1):
            found = tree.query(points[own], asked, workers=torch.get_num_threads())[1]
            found = np.where(found < own[:, None], found, own[:, None])
            first = np.argsort(found == own[:, None], axis=1, kind="stable")[:, :count]
            groups[own, :count] = np.take_along_axis(found, first, 1)
        start = stop
    return order[groups][np.argsort(order)]
