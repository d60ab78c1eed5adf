"""From the options on where sensors may go, and what they cost, to the arguments of `place`."""

import math
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sensorplace.core import masks
from sensorplace.core.added import added_places, nearest_rows
from sensorplace.core.axes import vertical
from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import as_indices, as_tensor
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io import surfaces, tables
from sensorplace.io.source import set_up
from sensorplace.io.tables.options import is_in_memory, is_table
from sensorplace.models.standardise import field_mask
from sensorplace.notes import Note
from sensorplace.search.rules.costs import Costs
from sensorplace.search.rules.quotas import Quota
from sensorplace.spelling import option
from sensorplace.studies.setup.data import Data, all_of
from sensorplace.studies.setup.narrowing import is_array
from sensorplace.studies.setup.options import Options, Places
from sensorplace.studies.setup.values import at_sites, is_given, is_number, is_path, listed, number


def rules(options: Options, sites: Sites) -> dict[str, Any]:
    """All the constraints, as keywords of `place`."""
    keywords = places(options, sites)
    keywords |= _prices(options, sites, keywords["candidates"], keywords["existing"])
    return keywords | {"quotas": quotas(options, sites), "probes": options.probes}


def places(options: Options, sites: Sites) -> dict[str, Any]:
    """The constraints on place alone, which plain layouts obey too."""
    return {
        "candidates": _candidates(options, sites),
        "existing": located(options, options.existing, sites, "existing"),
        "min_distance": options.min_distance,
    }


def without_closed(options: Options, data: Data, keywords: dict[str, Any]) -> list[Note]:
    """Take the stations that have closed out of the candidates among some keywords, unless the user listed those."""
    sites = data.train.sites
    if data.closed is None or options.candidates is not None:
        return []
    allowed = torch.ones_like(data.closed) if keywords["candidates"] is None else keywords["candidates"]
    closed = int(sites.total((allowed & data.closed).sum()))
    if not closed:
        return []
    stopped = f"The readings at {counted(closed, 'site')} stopped long before the end of the record"
    if sites.total((allowed & ~data.closed).sum()) < (options.k or 1):
        return [warn(f"{stopped}. Too few others are left, so sensors may go there.")]
    keywords["candidates"] = allowed & ~data.closed
    return [Note(f"{stopped}, so no new sensor goes there. To allow them, give {option('candidates')}.")]


def quotas(options: Options, sites: Sites) -> list[Quota]:
    found = []
    for position, quota in enumerate(listed(options.quota), 1):
        if isinstance(quota, Quota):
            found.append(quota)
            continue
        given, least, most = quota
        name = str(given) if is_path(given) else f"region {position}"
        found.append(Quota(name, region(options, given, sites, "quota"), least=_count(least), most=_count(most)))
    return found


def located(options: Options, given: Places | None, sites: Sites, name: str) -> Tensor | None:
    """The numbers of the sites that a table, a mask, a list of indices or a design means, in its order."""
    if given is None:
        return None
    if isinstance(given, Design):
        return _of_design(given, sites, name)
    if not is_array(given):
        return tables.locate(given, sites, options=options.table)
    selection = as_tensor(given, option(name), sites.points.device)
    if selection.dtype == torch.bool:
        return sites.join(sites.own_rows(selection, option(name)))
    return as_indices(selection, sites.count, option(name), sites.points.device)


def _of_design(design: Design, sites: Sites, name: str) -> Tensor:
    what = f"The design in {option(name)}"
    sensors = design.sensors.to(sites.points.device)
    if added_places(sites, design.sites, what) is None:
        sites.require_same(design.sites, what)
        return sensors
    warn(f"{what} has sensors between the sites, and each is taken to be at the nearest.")
    return sensors.new_tensor(list(dict.fromkeys(nearest_rows(sites, design.sites)[sensors].tolist())))


def region(options: Options, given: Any, sites: Sites, name: str) -> Tensor:
    """The (n,) mask of some places, of a closed surface, of COLUMN=VALUE, or of where a named array is not 0."""
    if not is_path(given):
        return _as_mask(located(options, given, sites, name), sites)
    path = Path(given).expanduser()
    if path.is_file():
        return _as_mask(located(options, path, sites, name), sites) if is_table(path) else surfaces.inside(sites, path)
    column, equals, value = str(given).partition("=")
    if not equals:
        return at_sites(column, sites, name).nan_to_num() != 0
    if is_number(value):
        return at_sites(column, sites, name) == float(value)
    table = listed(options.source)[0] if options.sites is None else options.sites
    if is_path(table):
        table = Path(table).expanduser()
    if not (is_in_memory(table) or (is_path(table) and is_table(Path(table)))):
        raise SensorPlaceError(
            f"{option(name, given)} looks for text, which only a table of sites has. Give {option('sites')}."
        )
    return _as_mask(tables.locate_labelled(table, sites, column, value, options=options.table), sites)


def _as_mask(numbers: Any, sites: Sites) -> Tensor:
    return torch.isin(sites.numbers, numbers)


def _count(given: Any) -> Any:
    """A quota's limit. A number that is not whole is left for `Quota` to refuse."""
    value = math.inf if given is None else number(given, "quota")
    if value == math.inf:
        return None
    return int(value) if value.is_integer() else value


def zone(options: Options, sites: Sites) -> Callable[[Tensor], Tensor]:
    """Whether each of any (m, d) points is where the options on geometry let a sensor go."""
    axis, sign = vertical(sites)

    def allows(points: Tensor) -> Tensor:
        places = Sites(points)
        places.source = sites.source
        # A few points cannot show which way is up.
        if options.heights is not None:
            set_up(places, _direction(axis, sign))
        return reduce(torch.logical_and, _geometry(options, places).values(), torch.ones_like(places.ids).bool())

    return allows


def _direction(axis: int, sign: int) -> str:
    return f"-{'xyz'[axis]}" if sign < 0 else "xyz"[axis]


def _geometry(options: Options, sites: Sites) -> dict[str, Tensor]:
    """The mask of each option that needs only coordinates."""
    parts = {}
    for surface in listed(options.inside):
        parts[option("inside", surface)] = surfaces.inside(sites, surface)
    for surface in listed(options.outside):
        parts[option("outside", surface)] = ~surfaces.inside(sites, surface)
    if options.near:
        # Near any one of several surfaces will do.
        near = [surfaces.near(sites, surface, number(distance, "near")) for surface, distance in options.near]
        parts[option("near")] = torch.stack(near).any(0)
    if options.within is not None:
        parts[option("within")] = masks.box(sites, options.within)
    if options.heights is not None:
        parts[option("heights")] = masks.heights(sites, *options.heights)
    return parts


def _candidates(options: Options, sites: Sites) -> Tensor | None:
    parts = _geometry(options, sites)
    for name, *ends in options.where:
        low, high = (None if end is None else number(end, "where") for end in ends)
        parts[option("where", name, *ends)] = masks.where(sites, name, low, high)
    if options.candidates is not None:
        parts[option("candidates")] = _as_mask(located(options, options.candidates, sites, "candidates"), sites)
    if options.measure:
        parts[option("measure")] = field_mask(sites, options.measure)
    swept = masks.swept(sites)
    # A surface that moves as a whole sweeps all of its sites, and carries its sensors along.
    if 0 < sites.total(swept.sum()) < sites.count:
        parts["staying clear of the moving body"] = ~swept
    return all_of(parts, sites, "The region where sensors may go")


def notes(options: Options, design: Design) -> list[Note]:
    """What the options left to be settled about where sensors may go."""
    sites = design.sites
    found = []
    if options.heights is not None:
        up = _direction(*vertical(sites))
        found.append(Note(f"Heights are along {up}, the vertical. If another way is up, give {option('up')}."))
    swept = masks.swept(sites)
    count = int(sites.total(swept.sum()))
    if count == sites.count:
        found.append(warn("The mesh leaves every site at some step, so a sensor that stays put cannot always read."))
    elif count:
        found.append(Note(f"A moving body covers {counted(count, 'site')} at some time, so no new sensor goes there."))
        if sites.take(swept, design.existing).any():
            found.append(warn("A moving body covers an existing sensor at some time."))
    return found


def _prices(options: Options, sites: Sites, candidates: Tensor | None, existing: Tensor | None) -> dict[str, Any]:
    if options.cost is None:
        if any(map(is_given, (options.further_cost, options.budget, options.cost_weight))):
            dependent = f"{option('budget')}, {option('cost_weight')} and {option('further_cost')}"
            raise SensorPlaceError(f"{dependent} need {option('cost')}.")
        return {}
    free = torch.ones_like(sites.ids, dtype=torch.bool) if candidates is None else candidates
    if existing is not None:
        free = free & ~_as_mask(existing, sites)
    given = options.cost if isinstance(options.cost, Costs) else Costs(options.cost, options.cost)
    first = _cost(given.first, sites, free, "cost")
    if options.further_cost is None:
        further = _cost(given.further, sites, free, "cost")
    else:
        further = _cost(options.further_cost, sites, free, "further_cost")
    return {"costs": Costs(first, further), "budget": options.budget}


def _cost(given: Any, sites: Sites, free: Tensor, name: str) -> Tensor:
    """A cost at each site. It may be blank where no new sensor can go, which is outside the mask `free`."""
    cost = at_sites(given, sites, name)
    if not cost.ndim:
        return cost
    wrong = (cost < 0) | (cost.isnan() & free)
    if not wrong.any():
        return cost.nan_to_num(0, torch.inf)
    row = int(wrong.nonzero()[0])
    site = repr(sites.names[row]) if sites.names else f"site {int(sites.numbers[row])}"
    what = option(name, given) if isinstance(given, str) else option(name)
    if cost[row] < 0:
        raise SensorPlaceError(f"A cost must not be negative, but {what} at {site} is {cost[row]:g}.")
    remedy = option("where", given, 0, "inf") if isinstance(given, str) else option("candidates")
    raise SensorPlaceError(f"{what} at {site} is blank. Fill it in, or keep sensors away with {remedy}.")
