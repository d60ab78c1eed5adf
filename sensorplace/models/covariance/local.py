"""Local kernels: a sparse precision, from conditioning each site on a few neighbours only."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.groups import Groups
from sensorplace.core.sampling import lottery
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.memory import spans
from sensorplace.core.support.progress import progress
from sensorplace.models.covariance.base import Covariance, Features, Rows, cholesky

# Neighbours are looked up for so many sites at a time, which keeps the answers within some megabytes.
_QUERY = 2**14


class LocalPrecision(Covariance):
    """P ≈ UᵀU, where row i of U whitens site i given its m nearest earlier sites (Vecchia, 1988).

    The sites are taken in a random order, so that the early ones carry the long range. Unlike
    neighbourhoods that are each solved alone, this is the precision of one true Gaussian, so the
    information that it gives does not depend on the order of the picks.

    No exact Pᵢᵢ is above 1 / noiseᵢ. Where this one would be, column i of U is scaled down to that, so the limit can
    be relied on. A row of U costs O(m³), and is solved only when a site in it is first asked about.

    Args:
        sites: the factor's number for each site here. By default, all of its own.
    """

    def __init__(self, factor: "LocalFactor", sites: Tensor | None = None) -> None:
        self._factor = factor
        self._sites = torch.arange(len(factor.noise), device=factor.noise.device) if sites is None else sites
        super().__init__(len(self._sites), self._sites.device)

    def on(self, pool: Tensor) -> "LocalPrecision":
        """P among some sites, renumbered from 0. It shares all that has been solved, and solves only what they need."""
        return LocalPrecision(self._factor, self._sites[pool])

    def features(self, rows: Rows) -> Features:
        return (self._sites[rows],)

    def between(self, left: Features, right: Features) -> Tensor:
        return self._factor.between(left[0], right[0])

    def rows(self, sites: Tensor) -> Tensor:
        return self._factor.between(self._sites[sites], self._sites)

    def among(self, sites: Tensor) -> Tensor:
        if sites.ndim == 1:
            return super().among(sites)
        return self._factor.blocks(self._sites[sites])

    def _diagonal(self) -> Tensor:
        return self._factor.diagonal(self._sites)


class LocalFactor:
    """The sparse U.

    Args:
        neighbours: m.
        epsilon: of those m, keep only the sites whose correlation is above this in magnitude.

    Attributes:
        groups: (n, m + 1) the sites in each row: its neighbours, and then its own.
        values: (n, m + 1) the entries there, in the rows that have been solved, before any column is scaled.
    """

    def __init__(self, covariance: Covariance, noise: Tensor, sites: Sites, neighbours: int, epsilon: float) -> None:
        self.covariance = covariance
        self.noise = noise
        self.epsilon = epsilon
        self.groups = torch.as_tensor(_earlier_neighbours(sites, neighbours), device=noise.device)
        self.values = noise.new_zeros(self.groups.shape)
        self._width = self.groups.shape[1]
        self._columns = Groups(self.groups.flatten(), len(noise))
        self._is_solved = torch.zeros_like(noise, dtype=torch.bool)
        # Each column's sum of squares, or NaN until all of its rows are solved.
        self._squares = torch.full_like(noise, torch.nan)

    def diagonal(self, sites: Tensor) -> Tensor:
        self._solve_columns(sites)
        return self._squares[sites].minimum(1 / self.noise[sites])

    def between(self, left: Tensor, right: Tensor) -> Tensor:
        """(a, b) entries of P. Costs O(m² + n) for each on the left."""
        scales = self._scales(left)[:, None] * self._scales(right)
        for span in spans(len(left), len(self.noise), left.device):
            owners, entries = self._columns.members(left[span])
            rows = entries // self._width
            products = self.values.flatten()[entries, None] * self.values[rows]
            whole = self.values.new_zeros(len(left[span]), len(self.noise))
            whole.index_put_((owners[:, None], self.groups[rows]), products, accumulate=True)
            scales[span] *= whole[:, right]
        return scales

    def blocks(self, sites: Tensor) -> Tensor:
        """(c, q, q) for (c, q) sites. Each entry is summed over the rows of U that hold its first site."""
        size = sites.shape[1]
        scales = self._scales(sites.flatten()).view_as(sites)
        owners, entries = self._columns.members(sites.flatten())
        blocks = self.values.new_zeros(sites.numel(), size)
        for span in spans(len(owners), self._width, sites.device):
            rows = entries[span] // self._width
            members = self.groups[rows]
            values = self.values[rows]
            partners = sites[owners[span] // size]
            products = torch.stack([(values * (members == partner[:, None])).sum(1) for partner in partners.T], 1)
            blocks.index_add_(0, owners[span], self.values.flatten()[entries[span], None] * products)
        return blocks.view(-1, size, size) * scales[:, :, None] * scales[:, None, :]

    def _scales(self, sites: Tensor) -> Tensor:
        return (self.diagonal(sites) / self._squares[sites]).sqrt()

    def _solve_columns(self, sites: Tensor) -> None:
        new = sites[self._squares[sites].isnan()].unique()
        if not len(new):
            return
        batches = [new[span] for span in spans(len(new), self._width, new.device)]
        is_needed = torch.zeros_like(self._is_solved)
        for batch in batches:
            _, entries = self._columns.members(batch)
            is_needed.index_fill_(0, entries // self._width, True)
        rows = (is_needed & ~self._is_solved).nonzero()[:, 0]
        # Blocks four times the usual size, since batches of small systems have a high cost for each call.
        blocks = spans(len(rows), self._width * (self._width + self.covariance.width) // 4, new.device)
        for span in progress(list(blocks), "Local kernels"):
            groups = self.groups[rows[span]]
            self.values[rows[span]] = _whitening_rows(self.covariance, self.noise, groups, self.epsilon)
        self._is_solved[rows] = True
        for batch in batches:
            owners, entries = self._columns.members(batch)
            squares = self.values.flatten()[entries].square()
            self._squares[batch] = squares.new_zeros(len(batch)).index_add_(0, owners, squares)


def _whitening_rows(covariance: Covariance, noise: Tensor, groups: Tensor, epsilon: float) -> Tensor:
    """(b, m + 1) the last row of each group's inverse Cholesky factor. A group ends in its own site."""
    blocks = covariance.among(groups)
    variance = covariance.diagonal()[groups]
    kept = groups != groups[:, -1:]
    if epsilon:
        kept &= blocks[:, -1].abs() > epsilon * (variance * variance[:, -1:]).sqrt()
    kept[:, -1] = True
    if not kept.all():
        blocks *= kept[:, :, None] & kept[:, None, :]
    blocks.diagonal(dim1=1, dim2=2).copy_(variance + noise[groups])
    last = blocks.new_zeros(*groups.shape, 1)
    last[:, -1] = 1
    return torch.linalg.solve_triangular(cholesky(blocks).mT, last, upper=True)[..., 0]


def _earlier_neighbours(sites: Sites, count: int) -> np.ndarray:
    """(n, m + 1) each site's nearest earlier sites, padded with the site itself, and then the site."""
    from scipy.spatial import KDTree

    order = to_numpy(lottery(sites, 0).argsort(stable=True))
    points = to_numpy(sites.points)[order]
    n = len(order)
    count = min(count, n - 1)
    queried = 2 * count + 2
    groups = np.repeat(np.arange(n)[:, None], count + 1, 1)

    def fill(stage: tuple[int, int]) -> None:
        start, stop = stage
        tree = KDTree(points[:stop])
        ranks = np.arange(min(queried, stop)) + 1
        # In the tree's own order, one query finds in the cache what the last one used.
        newest = tree.indices[tree.indices >= start]
        for own in np.array_split(newest, len(newest) // _QUERY + 1):
            _, found = tree.query(points[own], ranks)
            found = np.minimum(found, own[:, None])
            first = np.argsort(found == own[:, None], axis=1, kind="stable")[:, :count]
            groups[own, :count] = np.take_along_axis(found, first, 1)

    # Each tree is a quarter larger than the last, so most of what a query finds is earlier.
    ends = [0]
    while ends[-1] < n:
        ends.append(min(max(ends[-1] + ends[-1] // 4, queried), n))
    # The largest stages go first, so that the threads end together.
    stages = reversed(list(pairwise(ends)))
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        list(pool.map(fill, stages))
    return order[groups][np.argsort(order)]
