"""A kernel on plain coordinates, made from one that also needs what was learned at each site."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.checks import to_numpy

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# In widths of the domain, how far apart the fields are put, so that no site's nearest is of another field.
_FIELDS_APART = 1e6


class SiteKernel(Kernel):
    """k(x, x′) = s(x) s(x′) base([x, h(x)], [x′, h(x′)]), where s and h are those of the nearest site.

    Of several sites at one point, the first counts. Where the base kernel `tells_fields`, the last
    column of x is a field's number, and only the sites of that field count.

    Args:
        base_kernel: a kernel on coordinates followed by features. Its parameters stay trainable.
        points: (n, d) the sites.
        scale: (n,) each site's deviation s.
        features: (n, r) each site's features h, if the base kernel takes any.
    """

    points: Tensor
    scale: Tensor
    features: Tensor | None

    def __init__(self, base_kernel: Kernel, points: Tensor, scale: Tensor, features: Tensor | None = None) -> None:
        with torch.device(points.device):
            super().__init__()
        self.base_kernel = base_kernel
        self.register_buffer("points", points)
        self.register_buffer("scale", scale)
        self.register_buffer("features", features)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        z1, s1 = self._look_up(x1)
        z2, s2 = self._look_up(x2)
        if diag:
            return (s1 * s2 * self.base_kernel(z1, z2, diag=True)).to(x1.dtype)
        return (s1[..., :, None] * self.base_kernel(z1, z2).to_dense() * s2[..., None, :]).to(x1.dtype)

    def _look_up(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The base kernel's inputs at x, and the deviations."""
        tree, rows, stretch = self._index
        x = x.to(self.points.dtype)
        _, found = tree.query(to_numpy(x) * stretch)
        nearest = torch.as_tensor(rows[found], device=x.device)
        if self.features is not None:
            x = torch.cat([x, self.features[nearest].to(x)], -1)
        return x, self.scale[nearest]

    @cached_property
    def _index(self) -> tuple["KDTree", np.ndarray, np.ndarray]:
        """A tree of the distinct points, their rows, and the factor on each axis that keeps the fields far apart."""
        from scipy.spatial import KDTree

        points, rows = np.unique(to_numpy(self.points), axis=0, return_index=True)
        stretch = np.ones(points.shape[1])
        if getattr(self.base_kernel, "tells_fields", False):
            stretch[-1] = _FIELDS_APART * (np.ptp(points[:, :-1], axis=0).max() or 1)
        return KDTree(points * stretch), rows, stretch
