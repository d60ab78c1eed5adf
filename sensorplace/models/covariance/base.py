"""The one interface behind which every covariance hides its structure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.interpolation import Places
from sensorplace.core.support.checks import add_up
from sensorplace.core.support.memory import require_dense, spans
from sensorplace.core.support.shard import Shard
from sensorplace.errors import SensorPlaceError

if TYPE_CHECKING:
    from sensorplace.models.covariance.kernel import KernelCovariance

Rows: TypeAlias = Tensor | slice
# All that a covariance needs to know about some sites: tensors with one row for each.
Features: TypeAlias = tuple[Tensor, ...]
# Up to this many sites, a call of a kernel costs more than its arithmetic, so results are worth keeping.
FEW_SITES = 128
# One design's rows are kept up to this many entries, 34 MB: 40 sensors on a mesh of 100,000 sites.
_KEPT_ENTRIES = 2**22


class CovarianceError(SensorPlaceError):
    """The matrix given is not a covariance."""


class Table(Protocol):
    """An (n, r) array that gives its rows on request. A tensor is one; so is a file too large to load."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Rows, /) -> Tensor: ...


class Covariance(ABC):
    """A symmetric (n, n) matrix that is never formed unless asked for. All results are float64.

    A subclass says what it needs to know of each site, and how two sites' features give an entry.
    Features are small, so they are what travels between processes, and what a subset keeps.
    """

    # The relative error of the entries. Less noise than this would not make the matrix safely invertible.
    roundoff = 1e-10
    # The numbers in one site's features, which sets the size of a block of work.
    width = 1
    # False if its kernel takes other inputs than the sites' coordinates, and so is of no use to a caller.
    on_coordinates = True
    # The kernel's covariance that this one was worked out from, or approximates.
    origin: "KernelCovariance | None" = None

    # The last sites whose entries `kept_strip` gave, and those entries.
    _kept_strip: tuple[Tensor, Tensor] | None = None

    def __init__(self, n: int, device: torch.device, shard: Shard | None = None) -> None:
        self.n = n
        self.device = device
        self.shard = shard or Shard(0, n, n)
        self._kept_rows: dict[int, Tensor] = {}

    @abstractmethod
    def features(self, rows: Rows) -> Features:
        """The features of some of this process's sites. An index tensor may have any shape."""

    @abstractmethod
    def between(self, left: Features, right: Features) -> Tensor:
        """(..., a, b) the entries between two sets of sites, in a new tensor."""

    @abstractmethod
    def _diagonal(self) -> Tensor: ...

    def to(self, device: torch.device) -> "Covariance":
        """The same matrix on another device. Only those that a `Model` holds need this."""
        raise NotImplementedError

    def as_kernel(self) -> Kernel | None:
        """A new GPyTorch kernel on the user's coordinates, where there is one."""
        return self.origin and self.origin.as_kernel()

    @property
    def continuation(self) -> "KernelCovariance | None":
        """The kernel's covariance that says what this one is between the sites. With none, it is interpolated."""
        return None

    def at(self, places: Places) -> "Covariance":
        """(m, m) the covariance among m other places. Its entries have gradients with respect to their points."""
        return Interpolated(self, places.rows, places.weights)

    def extended(self, places: Places) -> "Covariance":
        """(n + m, n + m) the covariance among the sites and then those places, with the structure that this has."""
        own_rows = self.numbers(slice(None))[:, None].expand(-1, places.rows.shape[1])
        own_weights = places.weights.new_zeros(own_rows.shape)
        own_weights[:, 0] = 1
        return Interpolated(self, torch.cat([own_rows, places.rows]), torch.cat([own_weights, places.weights]))

    def against(self, features: Features) -> Tensor:
        """(m, b) for a result of `at`: its entries with b sites of the covariance that it came from."""
        return self.between(self.features(slice(None)), features)

    def roughly(self, left: Features, right: Features) -> Tensor:
        """`between`, where seven digits will do and that is quicker."""
        return self.between(left, right)

    @property
    def shape(self) -> tuple[int, int]:
        return self.shard.count, self.shard.count

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shard.count:,} × {self.shard.count:,})"

    def diagonal(self) -> Tensor:
        """(n,) the variances."""
        return self._variances

    def gather(self, sites: Tensor) -> Features:
        """The features of the sites, wherever they are held."""
        return tuple(self.shard.spread(part, sites) for part in self.features(self.shard.local(sites)))

    def strip(self, sites: Tensor) -> Callable[[Rows], Tensor]:
        """A function that gives the (k, b) entries from the sites to any b of this process's."""
        left = self.gather(sites)

        @torch.no_grad()
        def entries(rows: Rows) -> Tensor:
            return self.between(left, self.features(rows))

        return entries

    def kept_strip(self, sites: Tensor) -> Callable[[Rows], Tensor]:
        """`strip`, for work that will visit every site. Its results may be shared, so do not change them.

        A study asks for one design's entries again and again: to score it, to test it and to learn its estimator.
        So the last that were asked for are kept, if they are small.
        """
        if not FEW_SITES < self.shard.count <= _KEPT_ENTRIES // max(len(sites), 1):
            return self.strip(sites)
        if self._kept_strip is None or not torch.isin(sites, self._kept_strip[0]).all():
            self._kept_strip = sites.clone(), self.rows(sites)
        kept, entries = self._kept_strip
        if not torch.equal(kept, sites):
            entries = entries[(sites[:, None] == kept).int().argmax(1)]
        return lambda rows: entries[:, rows]

    def rows(self, sites: Tensor) -> Tensor:
        """(k, n) the entries from the sites to all of this process's."""
        rows = torch.empty(len(sites), self.n, dtype=torch.float64, device=self.device)
        if not len(sites):
            return rows
        strip = self.strip(sites)
        for span in spans(self.n, len(sites) + self.width, self.device):
            rows[:, span] = strip(span)
        return rows

    def row(self, site: int) -> Tensor:
        """(n,) one of those rows, with the site's own variance in it. It may be shared, so do not change it."""
        if site in self._kept_rows:
            return self._kept_rows[site]
        sites = torch.tensor([site], device=self.device)
        row = self.rows(sites)[0]
        own = self.shard.local(sites)
        row[own] = self.diagonal()[own]
        if self.shard.count <= FEW_SITES:
            self._kept_rows[site] = row
        return row

    @torch.no_grad()
    def among(self, sites: Tensor) -> Tensor:
        """(..., k, k) the entries among the sites."""
        if not sites.numel():
            return torch.zeros(0, 0, dtype=torch.float64, device=self.device)
        features = self.gather(sites)
        return self.between(features, features)

    def to_dense(self) -> Tensor:
        """(n, n) the whole matrix, if it fits in memory."""
        self.shard.require_whole("A dense matrix")
        require_dense(self.n, 1, self.device, "A dense matrix", "Use a few of its rows instead.")
        dense = self.rows(self.shard.numbers(self.device))
        dense.diagonal().copy_(self.diagonal())
        return dense

    def numbers(self, rows: Rows) -> Tensor:
        """The site numbers of some of this process's rows."""
        if isinstance(rows, slice):
            rows = torch.arange(*rows.indices(self.n), device=self.device)
        return rows + self.shard.start

    @cached_property
    def _variances(self) -> Tensor:
        with torch.no_grad():
            return self._diagonal()


class Subset(Covariance):
    """Some sites of another covariance, renumbered from 0, and whole in every process."""

    def __init__(self, parent: Covariance, sites: Tensor) -> None:
        super().__init__(len(sites), parent.device)
        self.parent = parent
        self.sites = sites
        self.held = parent.gather(sites)
        self.roundoff = parent.roundoff
        self.width = parent.width
        self.variances = parent.shard.take(parent.diagonal(), sites)

    def features(self, rows: Rows) -> Features:
        return tuple(part[rows] for part in self.held)

    def between(self, left: Features, right: Features) -> Tensor:
        return self.parent.between(left, right)

    def row(self, site: int) -> Tensor:
        if self.parent.shard.count > FEW_SITES:
            return super().row(site)
        # The parent outlives this subset, and may have the row already.
        return self.parent.shard.take(self.parent.row(self._listed[site]), self.sites)

    @cached_property
    def _listed(self) -> list[int]:
        return self.sites.tolist()

    def among(self, sites: Tensor) -> Tensor:
        return self.parent.among(self.sites[sites])

    def _diagonal(self) -> Tensor:
        return self.variances


class Interpolated(Covariance):
    """W K Wᵀ: the covariance of m weighted sums, each of q sites of another covariance K.

    Args:
        rows, weights: (m, q) the sites of each sum, and their weights.
    """

    def __init__(self, parent: Covariance, rows: Tensor, weights: Tensor) -> None:
        super().__init__(len(rows), parent.device)
        self.parent = parent
        self.summed = rows
        self.weights = weights
        self.roundoff = parent.roundoff
        self.width = rows.shape[1] * (rows.shape[1] + parent.width)

    def features(self, rows: Rows) -> Features:
        return self.summed[rows], self.weights[rows]

    def between(self, left: Features, right: Features) -> Tensor:
        rows, weights = right
        # One term of the right side's sums at a time, so that no block is more than q times its result.
        terms = (
            self._sums(left, self.parent.features(rows[..., term])) * weights[..., None, :, term]
            for term in range(rows.shape[-1])
        )
        return add_up(terms)

    def against(self, features: Features) -> Tensor:
        return self._sums(self.features(slice(None)), features)

    def to(self, device: torch.device) -> "Interpolated":
        return Interpolated(self.parent.to(device), self.summed.to(device), self.weights.to(device))

    def _sums(self, own: Features, parents: Features) -> Tensor:
        """(..., a, b) the entries between a of these sums and b of the parent's sites."""
        rows, weights = own
        block = self.parent.between(self.parent.features(rows.flatten(-2)), parents)
        return (weights[..., None, :] @ block.unflatten(-2, rows.shape[-2:])).squeeze(-2)

    def _diagonal(self) -> Tensor:
        variances = []
        for span in spans(self.n, self.width, self.device):
            rows, weights = self.features(span)
            variances.append(torch.einsum("mi,mij,mj->m", weights, self.parent.among(rows), weights))
        return torch.cat(variances)


def cholesky(matrix: Tensor) -> Tensor:
    """The lower Cholesky factor of a noisy covariance, or of a batch of them."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed.any():
        raise CovarianceError(NOT_DEFINITE)
    return factor


def half_logdet(matrix: Tensor) -> Tensor:
    """½ log det of a noisy covariance, or of each in a batch."""
    return cholesky(matrix).diagonal(dim1=-2, dim2=-1).log().sum(-1)


NOT_DEFINITE = (
    "The covariance is not positive semidefinite: some combination of sites has a negative variance. "
    "Check the matrix or the kernel. If that is only round-off, compute it in float64, or add to its diagonal."
)
