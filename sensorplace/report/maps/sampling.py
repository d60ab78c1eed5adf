"""How a picture's pixels follow from the values at the sites."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sensorplace.report.maps.raster import picking


@dataclass(frozen=True, eq=False)
class Sampling:
    """Two linear steps: from the sites to m nodes, such as a section's corners, and from those to the pixels.

    Attributes:
        rows: (r,) the sites that are used.
        to_nodes: (m, r).
        to_pixels: (h w, m). The rows that are not empty have equally many entries, and at most three.
        shape: (h, w). The first row of pixels is the lowest.
    """

    rows: np.ndarray
    to_nodes: sparse.csr_array
    to_pixels: sparse.csr_array
    shape: tuple[int, int]

    @classmethod
    def of(cls, to_nodes: sparse.csr_array, to_pixels: sparse.csr_array, shape: tuple[int, int]) -> "Sampling":
        """From matrices over all the sites and nodes, of which it keeps those that some pixel shows."""
        nodes, to_pixels = _without_empty_columns(to_pixels)
        rows, to_nodes = _without_empty_columns(to_nodes[nodes])
        return cls(rows, to_nodes, to_pixels, shape)

    @classmethod
    def of_owners(cls, owners: np.ndarray, sites: int) -> "Sampling":
        """Where each of the (h, w) pixels shows one site, or none for −1."""
        height, width = owners.shape
        return cls.of(sparse.eye_array(sites, format="csr"), picking(owners.ravel(), sites), (height, width))

    def pixels(self, values: np.ndarray) -> np.ndarray:
        """(h, w) from (n,) values; NaN where more of the weight falls on gaps than on values."""
        return self.spread(self.nodes(values[self.rows]))

    def spread(self, nodes: np.ndarray) -> np.ndarray:
        """(h, w) from the (m,) values at the nodes."""
        return _mean(self.to_pixels, nodes).reshape(self.shape)

    @property
    def covered(self) -> np.ndarray:
        """(h, w) which pixels show any node."""
        return (np.diff(self.to_pixels.indptr) > 0).reshape(self.shape)

    def nodes(self, values: np.ndarray) -> np.ndarray:
        """(m, ...) from the (r, ...) values at `rows`."""
        return _mean(self.to_nodes, values)

    def with_pixels_as_nodes(self) -> "Sampling":
        """The same picture with no more nodes than pixels, for a mesh that is finer than those."""
        covered = self.covered.ravel()
        to_pixels = picking(np.where(covered, covered.cumsum() - 1, -1), int(covered.sum()))
        return Sampling(self.rows, (self.to_pixels @ self.to_nodes)[np.flatnonzero(covered)], to_pixels, self.shape)


def _mean(blend: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The weighted means of the values that are known."""
    known = np.isfinite(values)
    total = blend @ np.where(known, values, 0.0)
    weight = blend @ known.astype(np.float64)
    return total / np.where(weight >= 0.5, weight, np.nan)


def _without_empty_columns(matrix: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """The numbers of the columns that have entries, and the matrix of those."""
    used = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
    columns = (used.cumsum() - 1)[matrix.indices]
    shape = matrix.shape[0], int(used.sum())
    return np.flatnonzero(used), sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)
