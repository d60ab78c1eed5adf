"""Snapshots' values that stay on disk, and are read a block of sites at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require

# A pass reads ahead by this many values, because a disk is slow on the short runs that suit the cache.
_READ_AHEAD = 2**23


@dataclass(frozen=True, eq=False)
class Stored:
    """Some steps and sites of a file. Indexing it like a (t, n) tensor reads that part.

    Attributes:
        read: gives the file's values at some steps, and at some sites or a span of them.
        steps: (t,) the file's step for each row.
        sites: the file's site for each column.
    """

    read: Callable[[np.ndarray, slice | np.ndarray], np.ndarray]
    steps: np.ndarray
    sites: range | np.ndarray
    dtype: torch.dtype
    device: torch.device = CPU
    _ahead: dict[str, tuple[range, Tensor]] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.steps), len(self.sites)

    def part(self, steps: slice | Tensor, sites: slice | Tensor) -> "Stored":
        """Fewer steps or sites, still unread."""
        steps_kept = self.steps[steps if isinstance(steps, slice) else to_numpy(steps)]
        if isinstance(sites, slice):
            return replace(self, steps=steps_kept, sites=self.sites[sites])
        rows = to_numpy(sites)
        kept = self.sites.start + self.sites.step * rows if isinstance(self.sites, range) else self.sites[rows]
        return replace(self, steps=steps_kept, sites=kept)

    def to(self, device: torch.device) -> "Stored":
        return replace(self, device=device)

    def __getitem__(self, index: tuple[slice | Tensor, slice | Tensor]) -> Tensor:
        steps, sites = index
        is_span = isinstance(sites, slice) and sites.step is None
        if not (is_span and isinstance(steps, slice) and steps == slice(None)):
            return self.part(steps, sites).load()
        assert isinstance(sites, slice)
        wanted = range(len(self.sites))[sites]
        held, block = self._read_ahead(wanted)
        return block[:, wanted.start - held.start : wanted.stop - held.start]

    def _read_ahead(self, wanted: range) -> tuple[range, Tensor]:
        """A span of sites that includes those wanted, with its values: the last one read, if that will do."""
        if self._ahead:
            held, block = self._ahead["block"]
            if held.start <= wanted.start and wanted.stop <= held.stop:
                return held, block
            del block
            self._ahead.clear()
        stop = max(wanted.stop, wanted.start + _READ_AHEAD // len(self.steps))
        held = range(wanted.start, min(stop, len(self.sites)))
        self._ahead["block"] = held, self.part(slice(None), slice(held.start, held.stop)).load()
        return self._ahead["block"]

    def load(self) -> Tensor:
        """All of these values."""
        (t, n) = self.shape
        sites = self.sites
        require(t * n * self.dtype.itemsize, self.device, f"Loading {t:,} steps at {n:,} sites", "Keep them streamed.")
        span = slice(sites.start, sites.stop, sites.step) if isinstance(sites, range) else sites
        return torch.as_tensor(self.read(self.steps, span), device=self.device)
