"""What a way to learn a GPyTorch kernel's parameters takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.checks import as_count
from sensorplace.models.kriged import distinct_rows


@dataclass(frozen=True)
class Observations:
    """Independent draws of a zero-mean field plus a drift, in the kernel's units.

    Attributes:
        points: (m, d) the kernel's inputs.
        values: (t, m), NaN where missing.
        drift: (m, p) orthogonal covariates, whose coefficients are unknown in each draw. p may be 0.
        noise: (m,) the noise variance. If `noise_known` is false, only its shape: one level times it is learned.
    """

    points: Tensor
    values: Tensor
    drift: Tensor
    noise: Tensor
    noise_known: bool

    def __len__(self) -> int:
        return len(self.points)

    def select(self, rows: Tensor) -> "Observations":
        return replace(
            self, points=self.points[rows], values=self.values[:, rows], drift=self.drift[rows], noise=self.noise[rows]
        )

    def patterns(self) -> Iterator[tuple[Tensor, Tensor]]:
        """For each pattern of gaps, the rows of the sites that are present, and those draws' values there."""
        masks, pattern = distinct_rows(~self.values.isnan())
        for number, present in enumerate(masks):
            if present.sum() > self.drift.shape[1]:
                yield present.nonzero()[:, 0], self.values[pattern == number][:, present]

    def detrended(self) -> "Observations":
        """The residuals of each draw's least-squares fit on the drift, with no drift left."""
        values, present = self.values, ~self.values.isnan()
        if self.drift.shape[1]:
            normal = torch.einsum("tm,mp,mq->tpq", present.to(values), self.drift, self.drift)
            coefficients = torch.linalg.pinv(normal, hermitian=True) @ (values.nan_to_num() @ self.drift)[..., None]
            values = values - coefficients[..., 0] @ self.drift.T
        return replace(self, values=values, drift=self.drift[:, :0])


@dataclass(frozen=True)
class Learned:
    """What a method found, beside the parameters that it set in the kernel.

    Attributes:
        noise_level: the factor on `Observations.noise`; 1 if that was known.
        inducing: (m, d) inducing points, if the model is to be low rank + diagonal.
        details: for `Model.details`.
    """

    noise_level: Tensor
    inducing: Tensor | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    """A way to learn a kernel's trainable parameters and the noise: what the `method` of `fit` names."""

    # If set, the method is shown at most this many sites, drawn at random, and the model's notes say so.
    max_sites: int | None = None

    def __post_init__(self) -> None:
        for name, least in ("max_sites", 2), ("inducing", 1), ("batch", 1), ("steps", 1):
            if getattr(self, name, None) is not None:
                as_count(getattr(self, name), name, least)

    def check_size(self, sites: int, device: torch.device) -> None:  # noqa: B027
        """Refuse, before any work, a number of sites that would not fit in memory."""

    @abstractmethod
    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        """Set the kernel's parameters in place, and add each approximation made to the notes."""
