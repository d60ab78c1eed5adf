"""What a way to learn a GPyTorch kernel's parameters takes and gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.sampling import draw
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_count
from sensorplace.models.gappy import distinct_rows
from sensorplace.notes import Note

# Each pattern of gaps costs a factorisation in every step. So many snapshots fix a kernel's few parameters well.
MOST_PATTERNS = 256
# The least value of each option that methods have in common.
_LEAST = {"max_sites": 2, "inducing": 1, "batch": 1, "steps": 1}


def thinned(values: Tensor, count: int, notes: list[str]) -> Tensor:
    """Up to `count` of the (t, m) draws, evenly spaced, with a note if that is not all."""
    if len(values) <= count:
        return values
    kept = values[:: math.ceil(len(values) / count)]
    text = f"The kernel was learned from {len(kept):,} of the {len(values):,} snapshots, evenly spaced."
    notes.append(Note(text, "approximation"))
    return kept


@dataclass(frozen=True)
class Observations:
    """Independent draws of a zero-mean field plus a drift, in the kernel's units.

    Attributes:
        points: (m, d) the kernel's inputs.
        values: (t, m), NaN where missing.
        drift: (m, p) orthogonal covariates, whose coefficients are unknown in each draw. p may be 0.
        noise: (m,) the noise variance. If `noise_known` is false, only its shape: one level times it is learned.
        importance: (m,) how much of the field's weighted variance each site stands for.
    """

    points: Tensor
    values: Tensor
    drift: Tensor
    noise: Tensor
    noise_known: bool
    importance: Tensor

    def __len__(self) -> int:
        return len(self.points)

    def select(self, rows: Tensor) -> "Observations":
        return replace(
            self,
            points=self.points[rows],
            values=self.values[:, rows],
            drift=self.drift[rows],
            noise=self.noise[rows],
            importance=self.importance[rows],
        )

    def drawn(self, count: int, seed: int) -> "Observations":
        """Up to `count` sites, drawn by their importance. They stand for the others too."""
        if len(self) <= count:
            return self
        # These sites may have been drawn with the seed already, and their luck must not count twice.
        rows, chances = draw(Sites(self.points), self.importance, count, seed + 1)
        return replace(self.select(rows), importance=self.importance[rows] / chances)

    def thinned(self, count: int, notes: list[str]) -> "Observations":
        """Up to `count` of the draws, evenly spaced."""
        return replace(self, values=thinned(self.values, count, notes))

    def with_few_patterns(self, notes: list[str]) -> "Observations":
        """All the draws, unless they have more patterns of gaps than can be factorised in each step."""
        return self if self.pattern_count <= MOST_PATTERNS else self.thinned(MOST_PATTERNS, notes)

    @property
    def pattern_count(self) -> int:
        return len(distinct_rows(~self.values.isnan())[0])

    def patterns(self) -> Iterator[tuple[Tensor, Tensor]]:
        """For each pattern of gaps, the rows of the sites that are present, and those draws' values there."""
        masks, pattern = distinct_rows(~self.values.isnan())
        for number, present in enumerate(masks):
            if present.sum() > self.drift.shape[1]:
                yield present.nonzero()[:, 0], self.values[pattern == number][:, present]

    def detrended(self) -> "Observations":
        """The residuals of each draw's least-squares fit on the drift, with no drift left."""
        if not self.drift.shape[1]:
            return self
        present = ~self.values.isnan()
        products = self.drift[:, :, None] * self.drift[:, None, :]
        normal = torch.tensordot(present.to(products), products, 1)
        coefficients = torch.linalg.pinv(normal, hermitian=True) @ (self.values.nan_to_num() @ self.drift)[..., None]
        residuals = self.values - coefficients[..., 0] @ self.drift.T
        return replace(self, values=residuals, drift=self.drift.new_empty(len(self), 0))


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
        for name, least in _LEAST.items():
            if getattr(self, name, None) is not None:
                as_count(getattr(self, name), name, least)

    def check_size(self, sites: int, device: torch.device) -> None:  # noqa: B027
        """Refuse, before any work, a number of sites that would not fit in memory."""

    @abstractmethod
    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        """Set the kernel's parameters in place, and add each approximation made to the notes."""
