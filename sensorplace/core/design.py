"""The answer: where the sensors go."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from sensorplace.core.added import added_places, between_sites
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.table import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from sensorplace.criteria.measure import Measure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """The sensors that `place` chose.

    Attributes:
        sites: the model's sites, whose rows the indices name. After `refine`, a row follows for each moved sensor.
        indices: (k,) the new sensors, best first.
        gains: (k,) what each added to the criterion, in that order. Cost is left out.
        existing: the sensors that were there before.
        criterion: the criterion's name.
        search: the search's name.
        value: the criterion's score for the existing and the new sensors together.
        cost: the cost of the new gauges.
        notes: every approximation made, and why the search stopped.
        inclusion: (n,) the share of good designs that use each site, where the search visited many.
        probes: (k,) where whole stations were placed, the number of each row's probe, from 0 for the best.
        details: figures that the search reports, such as its number of moves.
        measure: the criterion itself.
        rules: the constraints that were given to `place`, by their keywords, but for `existing`.
    """

    sites: Sites
    indices: Tensor
    gains: Tensor
    existing: Tensor
    criterion: str
    search: str
    value: float
    cost: float = 0.0
    notes: tuple[str, ...] = ()
    inclusion: Tensor | None = None
    probes: Tensor | None = None
    details: Mapping[str, float] = field(default_factory=dict)
    measure: "Measure | None" = None
    rules: Mapping[str, Any] = field(default_factory=dict)
    _prove: Callable[[], float | None] | None = None

    @property
    def points(self) -> Tensor:
        """(k, d) the coordinates of the new sensors."""
        return self.sites.take(self.sites.points, self.indices)

    @property
    def sensors(self) -> Tensor:
        """The existing sensors, then the new ones: the order in which readings are expected."""
        return torch.cat([self.existing, self.indices])

    def readings(self, snapshots: Snapshots) -> Tensor:
        """(t, k) what the `sensors` read in snapshots at the model's sites. Between the sites, it is interpolated."""
        sensors = self.sensors.to(snapshots.times.device)
        places = added_places(snapshots.sites, self.sites, "The design")
        if places is None:
            snapshots.sites.require_same(self.sites, "The design")
            return snapshots.values_at(sensors)
        n = len(snapshots.sites)
        moved = sensors >= n
        readings = snapshots.times.new_empty(len(snapshots), len(sensors))
        readings[:, ~moved] = snapshots.values_at(sensors[~moved])
        readings[:, moved] = between_sites(snapshots, places)[:, sensors[moved] - n]
        return readings

    @cached_property
    def bound(self) -> float | None:
        """A proven limit on what any design of this size could score, or None. Worked out when first read.

        It covers every choice among the candidates, beside the existing sensors, whatever its cost or constraints.
        """
        return self._prove() if self._prove else None

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each new sensor, with the columns of sensors.csv."""
        from sensorplace.io import frames

        return frames.to_pandas(self)

    def to_xarray(self) -> "xr.Dataset":
        """The same, along the dimension `sensor`."""
        from sensorplace.io import frames

        return frames.to_xarray(self)

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        beside = f" beside {len(self.existing)} existing" if len(self.existing) else ""
        grouped = "" if self.probes is None else f" in {len(self.probes.unique())} probes"
        score = f"{self.criterion} = {self.value:.6g}"
        return f"Design({len(self)} sensors{grouped}{beside}, {score}, by {self.search} search)"

    def _repr_html_(self) -> str:
        """For a notebook: a row for each new sensor, and the notes."""
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<p>{escape(repr(self))}</p>{self._table().html()}<ul>{notes}</ul>"

    def _table(self) -> Table:
        sites = self.sites
        rows = self.indices.tolist()
        ranks = range(len(self)) if self.probes is None else self.probes.tolist()
        columns = {"rank": [str(rank + 1) for rank in ranks], "index": [str(row) for row in rows]}
        # Under several processes a look-up would wait for the others, which are showing nothing.
        if sites.is_whole:
            for heading, labels in ("name", sites.names), ("field", sites.fields):
                if labels:
                    columns[heading] = [labels[row] for row in rows]
            axes = sites.points.shape[1]
            headings = "xyz"[:axes] if axes <= 3 else [f"x{axis}" for axis in range(axes)]
            for heading, values in zip(headings, self.points.T.tolist(), strict=True):
                columns[heading] = [f"{value:.7g}" for value in values]
        columns["gain"] = [f"{gain:.4g}" for gain in self.gains.tolist()]
        return Table(columns, words=("name", "field"))
