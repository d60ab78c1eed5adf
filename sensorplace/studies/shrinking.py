"""Which stations to close."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import ArrayLike, as_count
from sensorplace.core.support.progress import progress
from sensorplace.core.support.table import Table
from sensorplace.core.support.text import counted, figure
from sensorplace.criteria.base import Criterion
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior, as_prior
from sensorplace.search.base import Search
from sensorplace.search.place import place, score

# The closed gauges that a result lists when it is printed.
_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shrinkage:
    """A smaller network, and what it gives up.

    Attributes:
        design: the stations kept. The compulsory ones are its `existing`.
        kept: the rows of the kept stations, the compulsory first and then the best first.
        closed: the rows of the stations that close, in increasing order.
        before: the whole network's score.
        after: the smaller network's.
        deviations: for each closed row, the deviation of the field there given the kept readings, in its units.
        inclusion: (n,) the probability that each row's station is kept; 0 outside the network.
        notes: the design's, and where those probabilities come from.
    """

    design: Design
    kept: Tensor
    closed: Tensor
    before: float
    after: float
    deviations: Tensor
    inclusion: Tensor
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        stations = self.design.sites.stations
        kept = counted(len(stations[self.kept].unique()), "station")
        closed = len(stations[self.closed].unique())
        change = f"{self.design.criterion} goes from {figure(self.before)} to {figure(self.after)}"
        lines = [f"Keep {kept} and close {closed}: {change}."]
        if len(self.closed):
            lines.append(str(self._greatest_losses()))
        if len(self.closed) > _LISTED:
            lines.append(f"... and {len(self.closed) - _LISTED} more")
        return "\n".join(lines)

    def _greatest_losses(self) -> Table:
        positions = self.deviations.argsort(descending=True)[:_LISTED]
        rows = self.closed[positions]
        columns = {
            "closed": [gauge_name(self.design.sites, row) for row in rows.tolist()],
            "deviation": [figure(deviation) for deviation in self.deviations[positions].tolist()],
        }
        # A column of zeros would say nothing.
        if self.inclusion[self.closed].any():
            columns["inclusion"] = [f"{share:.2f}" for share in self.inclusion[rows].tolist()]
        return Table(columns)


def gauge_name(sites: Sites, row: int) -> str:
    """A station's name or its row, and the field if there are several."""
    name = sites.names[row] if sites.names else f"row {row}"
    return f"{name} {sites.fields[row]}" if sites.fields else name


@torch.no_grad()
def shrink(
    model: Prior,
    k: int,
    *,
    network: ArrayLike | None = None,
    compulsory: ArrayLike | None = None,
    criterion: str | Criterion = "variance",
    search: str | Search = "auto",
    **options: Any,
) -> Shrinkage:
    """Keep k of a network's stations, each with all its gauges. Source: Fuentes, Chaudhuri and Holland, section 7.

    For an `Ensemble`, a station's probability of inclusion is the weight of the members whose own best network
    keeps it. For one `Model` it is the search's `Design.inclusion`, or 0 and 1 if the search gives none.

    Args:
        model: a `Model` or an `Ensemble`.
        k: how many stations stay, the compulsory ones included.
        network: a mask or indices of the rows that are gauged now. By default all.
        compulsory: a mask or indices of rows whose stations must stay.
        criterion: as for `place`.
        search: as for `place`.
        options: as for `place`, such as quotas or a seed.
    """
    model = as_prior(model)
    model.sites.require_whole("Shrinking a network")
    if taken := {"candidates", "existing", "probes"} & set(options):
        raise SensorPlaceError(f"shrink takes no {taken.pop()!r}. Give `network` and `compulsory` instead.")
    gauged, fixed, count = _stations(model, as_count(k, "k", 1), network, compulsory)
    options |= {"criterion": criterion, "candidates": gauged, "existing": fixed, "probes": True}
    design = place(model, count, search=search, **options)
    closed = gauged[~torch.isin(gauged, design.sensors)]
    inclusion, source = _inclusion(model, design, count, options)
    variance = model.predict(design, model.mean[design.sensors]).variance
    return Shrinkage(
        design=design,
        kept=design.sensors,
        closed=closed,
        before=score(model, gauged, criterion=criterion),
        after=design.value,
        deviations=variance[closed].sqrt(),
        inclusion=inclusion.index_fill(0, fixed, 1),
        notes=(*design.notes, source),
    )


def _stations(
    model: Prior, k: int, network: ArrayLike | None, compulsory: ArrayLike | None
) -> tuple[Tensor, Tensor, int]:
    """The gauged rows, those of the compulsory stations, and how many more stations stay."""
    stations = model.sites.stations
    everything = model.sites.numbers
    gauged = everything if network is None else model.as_sensors(network, "network").sort().values
    named = stations[model.as_sensors([] if compulsory is None else compulsory, "compulsory")].unique()
    if len(absent := named[~torch.isin(named, stations[gauged])]):
        row = int(everything[stations == absent[0]][0])
        names = model.sites.names
        raise SensorPlaceError(
            f"The compulsory site {repr(names[row]) if names else row} is not in the network of gauged stations."
        )
    if k > (size := len(stations[gauged].unique())):
        raise SensorPlaceError(f"Cannot keep {k:,} stations: the network has only {size:,}.")
    if k < len(named):
        raise SensorPlaceError(f"Cannot keep only {k:,} stations: {len(named):,} are compulsory.")
    return gauged, gauged[torch.isin(stations[gauged], named)], k - len(named)


def _inclusion(model: Prior, design: Design, count: int, options: dict[str, Any]) -> tuple[Tensor, str]:
    shares = torch.zeros_like(model.mean)
    if len(model.members) > 1:
        for weight, member in progress(model.members, "Each member's network"):
            shares[place(member, count, **options).indices] += weight
        whose = f"{len(model.members)} members whose own network, by the automatic search,"
        return shares.clamp_max(1), f"A station's inclusion is the share, by weight, of the {whose} keeps it."
    if design.inclusion is not None:
        return design.inclusion, "A station's inclusion is the share of the search's good designs that keep it."
    return shares.index_fill(0, design.indices, 1), (
        "One model and this search give one network, so each inclusion is 0 or 1. "
        "An Ensemble, or the search 'particles', gives probabilities."
    )
