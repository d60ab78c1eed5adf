"""From a source to training and held-out snapshots, on the region that matters."""

import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from sensorplace.core import masks
from sensorplace.core.closures import closed_sites
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import per_site
from sensorplace.core.support.launch import process_count
from sensorplace.errors import ReadError, SensorPlaceError
from sensorplace.io import tables
from sensorplace.io.partial import read_slice, stream
from sensorplace.io.read import read
from sensorplace.io.source import set_up
from sensorplace.io.tables.options import is_in_memory
from sensorplace.spelling import option
from sensorplace.studies.setup.inputs import lone, reading, reading_given
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import at_sites, is_path

# The share of the record that is held out, unless the user says otherwise.
_HOLDOUT = 0.3


@dataclass(frozen=True, eq=False)
class Data:
    """What a study learns from and is tested on.

    Attributes:
        why_untested: if `test` is None, the reason, as a sentence.
        region: (n,) which of the source's sites were kept, or None for all.
        closed: (n,) the stations whose readings stopped long before the end of the record, or of its training part.
        held: (t,) which of the source's snapshots were held out, if it was split.
    """

    train: Snapshots
    test: Snapshots | None
    why_untested: str = ""
    region: Tensor | None = None
    closed: Tensor | None = None
    held: Tensor | None = None

    def timeline(self) -> tuple[Snapshots, Tensor]:
        """Snapshots that have only the times and runs of the whole record, in its order, and which are held out."""
        train = self.train
        test = self.test
        later = 0 if test is None else len(test)
        held = self.held
        if held is None:
            held = torch.arange(len(train) + later, device=train.times.device) >= len(train)
        times = train.times.new_empty(len(held))
        runs = torch.zeros_like(held, dtype=torch.long)
        times[~held] = train.times
        if train.runs is not None:
            runs[~held] = train.runs
        if test is not None:
            times[held] = test.times
            if test.runs is not None:
                runs[held] = test.runs
            if self.held is None and (train.run_count > 1 or test.times.min() <= train.times.max()):
                # A separate test that does not follow on is other runs.
                runs[held] += runs[~held].max() + 1
        return Snapshots(times[:, None], times.new_zeros(1, 1), times=times, runs=runs), held

    @property
    def gauged(self) -> Tensor:
        """(n,) whether each site has any reading. A station that opened lately has only held-out ones."""
        unread = self.train.values.isnan().all(0)
        if self.test is not None and len(self.test.sites) == len(unread):
            unread &= self.test.values.isnan().all(0)
        return ~unread


def read_data(options: Options, streamed: bool = False) -> Data:
    sources = [source for source in (options.source, options.test) if source is not None]
    given = [name for name in reading_given(options) if name != "up"]
    if given and all(isinstance(source, Snapshots) for source in sources):
        raise SensorPlaceError(f"{option(given[0])} says how to read, and these Snapshots have been read already.")
    snapshots = read_snapshots(options, options.source, streamed)
    if options.test is None:
        data = split(snapshots, options.holdout)
    elif options.holdout is None:
        data = Data(snapshots, read_snapshots(options, options.test, streamed))
    else:
        raise SensorPlaceError(
            f"{option('test')} names the held-out snapshots, so {option('holdout')} has nothing to do. Leave one out."
        )
    closed = closed_sites(snapshots) | closed_sites(data.train)
    # The region comes from the training snapshots alone, or the held-out ones would not be unseen.
    region = domain(options, data.train)
    if region is None:
        return replace(data, closed=closed)
    test = None if data.test is None else data.test.select(region)
    return replace(data, train=data.train.select(region), test=test, region=region, closed=closed[region])


def read_snapshots(options: Options, source: Any, streamed: bool = False) -> Snapshots:
    keywords = reading(options)
    # An array such as a price may be a column of the candidates alone. The source's own comes first.
    offered = []
    if keywords["data"] and process_count() == 1 and _is_listing(options.candidates):
        offered = tables.names_in(options.candidates, keywords["data"], options.table)
    try:
        snapshots = _read(source, streamed, keywords)
    except ReadError:
        if not offered:
            raise
        others = [name for name in keywords["data"] if name not in offered]
        snapshots = _read(source, streamed, keywords | {"data": others})
    lacking = [name for name in offered if name not in snapshots.sites.data]
    for places in options.existing, options.candidates:
        # A place that is no station is a new site, of which nothing has been read yet.
        if snapshots.sites.is_whole and _is_listing(places):
            snapshots = tables.with_new_sites(snapshots, places, options=options.table)
    if lacking:
        sites = snapshots.sites
        sites.data = {**sites.data, **tables.columns_at(options.candidates, sites, lacking, options.table)}
    if options.weights is not None:
        weights = at_sites(options.weights, snapshots.sites, "weights")
        snapshots.sites.weights = per_site(weights, len(snapshots.sites), option("weights"), weights.device)
    return snapshots


def _read(source: Any, streamed: bool, keywords: dict[str, Any]) -> Snapshots:
    if isinstance(source, Snapshots):
        snapshots = copy.copy(source)
        snapshots.sites = copy.copy(source.sites)
        set_up(snapshots.sites, keywords["up"])
        return snapshots
    if process_count() > 1:
        return read_slice(lone(source), streamed=streamed, **keywords)
    if streamed:
        return stream(lone(source), **keywords)
    return read(lone(source), **keywords)


def _is_listing(places: Any) -> bool:
    return is_path(places) or is_in_memory(places)


def split(snapshots: Snapshots, holdout: float | None) -> Data:
    if holdout == 0:
        return Data(snapshots, None, "No snapshots were held out: the model learned from all of them.")
    if holdout is None and len(snapshots) < 3:
        count = "is only one snapshot" if len(snapshots) == 1 else "are only two snapshots"
        return Data(snapshots, None, f"There {count}, so none could be held out.")
    train, test = snapshots.split(_HOLDOUT if holdout is None else holdout)
    order = snapshots.order()
    return Data(train, test, held=order > order.sort().values[len(train) - 1])


def domain(options: Options, snapshots: Snapshots) -> Tensor | None:
    """The mask of the region that matters, or None for everywhere."""
    parts = {}
    if options.box is not None:
        parts[option("box")] = masks.box(snapshots.sites, options.box)
    if options.threshold is not None:
        parts[option("threshold")] = masks.above_threshold(snapshots, options.threshold, bins=options.bins)
    if options.holding_share is not None:
        parts[option("holding_share")] = masks.holding_share(snapshots, options.holding_share, bins=options.bins)
    return all_of(parts, snapshots.sites, "The region")


def all_of(parts: dict[str, Tensor], sites: Sites, what: str) -> Tensor | None:
    """The sites that every option's mask holds, or None if there is no mask. It is an error if none is left."""
    if not parts:
        return None
    mask = reduce(torch.logical_and, parts.values())
    if sites.total(mask.sum()):
        return mask
    kept = [f"{name} keeps {int(sites.total(part.sum())):,}" for name, part in parts.items()]
    if len(parts) > 1:
        kept.append("and all must hold")
    raise SensorPlaceError(f"{what} holds no site: of the {sites.count:,}, {', '.join(kept)}. {_extent(sites)}")


def _extent(sites: Sites) -> str:
    """Where the sites are, in a sentence or two."""
    ends = sites.join(torch.stack(sites.points.aminmax(dim=0)))
    axes = zip("xyz", ends.amin(0), ends.amax(0), strict=False)
    ranges = ", ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in axes)
    if sites.source is None or not sites.source.crs:
        return f"The sites have {ranges}."
    remedy = option("where", "longitude", "LOW", "HIGH")
    return f"The sites have {ranges}. Those are metres on a map. To limit sensors by degrees, give {remedy}."
