"""A kernel on plain coordinates, made from one that also needs what was learned at each site."""

from functools import cached_property
from typing import Any

import torch
from gpytorch.kernels import Kernel
from scipy.spatial import KDTree
from torch import Tensor

from sensorplace.arrays import to_numpy


class SiteKernel(Kernel):
    """k(x, x′) = s(x) s(x′) base([x, h(x)], [x′, h(x′)]), where s and h are those of the nearest site.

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
        super().__init__()
        self.base_kernel = base_kernel
        self.register_buffer("points", points)
        self.register_buffer("scale", scale)
        self.register_buffer("features", features)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        (z1, s1), (z2, s2) = self._look_up(x1), self._look_up(x2)
        if diag:
            return (s1 * s2 * self.base_kernel(z1, z2, diag=True)).to(x1.dtype)
        return (s1[..., :, None] * self.base_kernel(z1, z2).to_dense() * s2[..., None, :]).to(x1.dtype)

    def _look_up(self, x: Tensor) -> tuple[Tensor, Tensor]:
        nearest, x = torch.as_tensor(self._tree.query(to_numpy(x))[1], device=x.device), x.to(self.points.dtype)
        return x if self.features is None else torch.cat([x, self.features[nearest].to(x)], -1), self.scale[nearest]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(to_numpy(self.points))
