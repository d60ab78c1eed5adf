"""A field's values at the same sites, again and again."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.streamed import Stored
from sensorplace.core.support.checks import ArrayLike, as_amount, as_device, as_finite, as_indices, as_tensor
from sensorplace.core.support.memory import joined, spans
from sensorplace.errors import SensorPlaceError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Snapshots:
    """A field at n sites and t times.

    Each argument is kept as the attribute of its name.

    Args:
        values: (t, n), NaN where missing; or (n,) for a single survey. Float arrays are shared, not copied.
        sites: `Sites`, or (n, d) coordinates.
        times: (t,), by default 0, 1, 2 and so on.
        runs: (t,) the number of the run that each snapshot belongs to, where several are pooled.
        name: what the field is called in outputs.
        notes: what was skipped, merged or resampled on the way here.

    Example:
        >>> snapshots = sp.Snapshots(np.zeros((10, 3)), [[0, 0], [1, 0], [0, 1]], name="T")
        >>> train, test = snapshots.split(0.3)
        >>> test.times.tolist()
        [7.0, 8.0, 9.0]
    """

    def __init__(
        self,
        values: ArrayLike,
        sites: Sites | ArrayLike,
        *,
        times: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        name: str = "value",
        notes: Sequence[str] = (),
    ) -> None:
        if not isinstance(values, Stored):
            values = torch.atleast_2d(as_tensor(values, "values"))
            values = values if values.dtype in (torch.float32, torch.float64) else values.double()
        self.table: Tensor | Stored = values
        self.sites = as_sites(sites).to(values.device)
        if len(values.shape) != 2 or values.shape[1] != len(self.sites) or not values.shape[0]:
            raise SensorPlaceError(
                f"values must have the shape (snapshots, {len(self.sites)} sites), not {tuple(values.shape)}."
            )
        self.times = self._each(range(len(self)) if times is None else times, "times")
        self.runs = None if runs is None else self._each(runs, "runs").long()
        self.name = name
        self.notes = tuple(notes)
        # What has been done to the values or their rows since they were in the user's units, such as a `Transform`.
        self.changes: tuple[object, ...] = ()
        # A finite total rules out infinities in one quick pass.
        if isinstance(values, Tensor) and not math.isfinite(values.nansum()) and values.isinf().any():
            step, site = values.isinf().nonzero()[0].tolist()
            raise SensorPlaceError(f"values is infinite in snapshot {step}, at site {site}. Use NaN for a gap.")

    @property
    def values(self) -> Tensor:
        """(t, n), NaN where missing. Streamed snapshots are loaded for this, if they fit."""
        return self.table.load() if isinstance(self.table, Stored) else self.table

    def __len__(self) -> int:
        return self.table.shape[0]

    def __repr__(self) -> str:
        return f"Snapshots({self.name!r}: {len(self):,} at {self.sites})"

    def select(self, mask: ArrayLike) -> "Snapshots":
        """The same snapshots at fewer sites: those of a boolean mask, or of a list of indices."""
        rows = as_indices(mask, len(self.sites), "The selection", self.times.device)
        selected = copy.copy(self)
        selected.sites = self.sites.select(rows)
        selected.table = self._part(slice(None), rows)
        if self.changes:
            selected.changes += ("selected",)
        return selected

    def split(self, share: float) -> tuple["Snapshots", "Snapshots"]:
        """Hold out the last `share` in time, or of the runs where several are pooled. Gives (train, test)."""
        if not 0 < as_amount(share, "The held-out share") < 1:
            raise SensorPlaceError(f"The held-out share must lie between 0 and 1, not {share}.")
        if len(self) < 2:
            raise SensorPlaceError("There is only one snapshot, so none can be held out.")
        order = self.order()
        count = int(order.max()) + 1
        kept = order < min(max(math.floor((1 - share) * count + 1e-9), 1), count - 1)
        return self.select_steps(kept), self.select_steps(~kept)

    def to(self, device: torch.device | str) -> "Snapshots":
        """The same snapshots on another device."""
        device = as_device(device)
        moved = copy.copy(self)
        moved.sites = self.sites.to(device)
        moved.table = self.table.to(device)
        moved.times = self.times.to(device)
        moved.runs = None if self.runs is None else self.runs.to(device)
        return moved

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time, and a column for each site."""
        from sensorplace.io import frames

        return frames.to_pandas(self)

    def to_xarray(self) -> "xr.Dataset":
        """A variable for each field. Snapshots that were read from a grid are a grid again."""
        from sensorplace.io import frames

        return frames.to_xarray(self)

    @property
    def run_count(self) -> int:
        """How many runs are pooled; 1 for a single series."""
        return 1 if self.runs is None else len(self.runs.unique())

    def order(self) -> Tensor:
        """(t,) each snapshot's rank in time; or, where several runs are pooled, that of its run."""
        if self.runs is not None and self.run_count > 1:
            return self.runs.unique(return_inverse=True)[1]
        return self.times.argsort(stable=True).argsort()

    def folds(self, count: int) -> list[Tensor]:
        """Up to `count` (t,) masks, each a block of time or of whole runs."""
        order = self.order()
        units = int(order.max()) + 1
        return [order * min(count, units) // units == fold for fold in range(min(count, units))]

    def blocks(self) -> Iterator[tuple[slice, Tensor]]:
        """One pass over the sites: each span of them, with its (t, b) values."""
        for span in spans(len(self.sites), len(self), self.times.device):
            yield span, self.table[:, span]

    def values_at(self, sites: Tensor) -> Tensor:
        """(t, k) the values at some sites, wherever they are held, in float64."""
        shard = self.sites.shard
        return shard.spread(self.table[:, shard.local(sites)].T.double(), sites).T

    def select_steps(self, mask: Tensor) -> "Snapshots":
        steps = mask.nonzero()[:, 0]
        part = copy.copy(self)
        first = int(steps[0])
        last = int(steps[-1])
        # A slice shares the memory, where a list of steps would copy it.
        part.table = self._part(slice(first, last + 1) if last - first + 1 == len(steps) else steps, slice(None))
        part.times = self.times[steps]
        part.runs = None if self.runs is None else self.runs[steps]
        return part

    def _part(self, steps: slice | Tensor, sites: slice | Tensor) -> Tensor | Stored:
        return self.table.part(steps, sites) if isinstance(self.table, Stored) else self.table[steps, sites]

    def _each(self, array: ArrayLike, name: str) -> Tensor:
        tensor = as_finite(array, name, self.sites.points.device)
        if tensor.shape != (len(self),):
            raise SensorPlaceError(f"{name} has the shape {tuple(tensor.shape)}, but there are {len(self)} snapshots.")
        return tensor


def site_means(snapshots: Snapshots) -> Tensor:
    """(n,) each site's mean over the snapshots, in float64. It is NaN where a site has no reading."""
    means = (values.double().nanmean(0) for _, values in snapshots.blocks())
    return joined(means, len(snapshots.sites))
