"""From the options on where sensors may go, and what they cost, to the arguments of `place`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sensorplace import regions
from sensorplace.core.sites import Sites
from sensorplace.errors import SensorPlaceError
from sensorplace.io.tables import is_table, locate
from sensorplace.io.tables.locating import locate_labelled
from sensorplace.network import field_mask
from sensorplace.search.rules.costs import Costs
from sensorplace.search.rules.quotas import Quota
from sensorplace.studies.data import all_of, table_options
from sensorplace.studies.values import at_sites, is_number, number


def constraints(args: Namespace, sites: Sites) -> dict[str, Any]:
    existing = None if args.existing is None else locate(args.existing, sites, options=table_options(args))
    return {"candidates": _candidates(args, sites), "existing": existing, "min_distance": args.min_distance}


def prices(args: Namespace, sites: Sites, candidates: Tensor | None, existing: Tensor | None) -> dict[str, Any]:
    if args.cost is None:
        if args.further_cost or args.budget is not None or args.cost_weight:
            raise SensorPlaceError("--budget, --cost-weight and --further-cost need --cost.")
        return {}
    free = torch.ones_like(sites.ids, dtype=torch.bool) if candidates is None else candidates
    if existing is not None:
        free = free & ~torch.isin(sites.numbers, existing)
    first = _cost(args.cost, sites, free, "--cost")
    further = first if args.further_cost is None else _cost(args.further_cost, sites, free, "--further-cost")
    return {"costs": Costs(first, further), "budget": args.budget}


def quotas(args: Namespace, sites: Sites) -> list[Quota]:
    def count(text: str) -> Any:
        value = number(text, "--quota")
        return None if value == float("inf") else int(value) if value.is_integer() else value

    return [
        Quota(name, _region(name, args, sites), least=count(least), most=count(most))
        for name, least, most in args.quota
    ]


def files_named(args: Namespace) -> list[Path]:
    """The files that options name, which are inputs too."""
    given = vars(args).get
    names = [*map(given, ("candidates", "existing", "sites", "survey", "compulsory"))]
    names += [*given("layout", []), *given("inside", []), *given("outside", [])]
    names += [name for name, *_ in (*given("near", []), *given("quota", []))]
    return [Path(name).expanduser() for name in names if name]


def _candidates(args: Namespace, sites: Sites) -> Tensor | None:
    masks = {f"--inside {surface}": regions.inside(sites, surface) for surface in args.inside}
    masks |= {f"--outside {surface}": ~regions.inside(sites, surface) for surface in args.outside}
    for name, low, high in args.where:
        ends = number(low, "--where"), number(high, "--where")
        masks[f"--where {name} {low} {high}"] = regions.where(sites, name, *ends)
    if args.near:
        # Near any one of several surfaces will do.
        near = [regions.near(sites, name, number(far, "--near SURFACE D")) for name, far in args.near]
        masks["--near"] = torch.stack(near).any(0)
    if args.within:
        masks["--within"] = regions.box(sites, args.within)
    if args.heights:
        masks["--heights"] = regions.heights(sites, *args.heights)
    if args.candidates:
        listed = locate(args.candidates, sites, options=table_options(args))
        masks["--candidates"] = torch.isin(sites.numbers, listed)
    if getattr(args, "measure", None):
        masks["--measure"] = field_mask(sites, args.measure)
    return all_of(masks, sites, "The region where sensors may go")


def _cost(text: str, sites: Sites, free: Tensor, option: str) -> Tensor:
    """A cost at each site. It may be blank where no new sensor can go, which is outside the mask `free`."""
    cost = at_sites(text, sites, option)
    if cost.ndim and (wrong := (cost < 0) | (cost.isnan() & free)).any():
        row = int(wrong.nonzero()[0])
        where = f"{option} {text} at {repr(sites.names[row]) if sites.names else f'site {sites.shard.start + row}'}"
        if cost[row] < 0:
            raise SensorPlaceError(f"A cost must not be negative, but {where} is {cost[row]:g}.")
        raise SensorPlaceError(f"{where} is blank. Fill it in, or keep sensors away with --where {text} 0 inf.")
    return cost.nan_to_num(0, torch.inf) if cost.ndim else cost


def _region(text: str, args: Namespace, sites: Sites) -> Tensor:
    """A quota's sites: those of a table, in a closed surface, with COLUMN=VALUE, or where an array is not 0."""
    path, options, (column, equals, value) = Path(text).expanduser(), table_options(args), text.partition("=")
    if path.is_file():
        return locate(path, sites, options=options) if is_table(path) else regions.inside(sites, path)
    if not equals or is_number(value):
        array = at_sites(column, sites, "--quota")
        return array == float(value) if equals else array.nan_to_num() != 0
    table = Path(getattr(args, "sites", None) or args.input[0]).expanduser()
    if not is_table(table):
        raise SensorPlaceError(f"--quota {text} looks for text, which only a table of sites has. Give --sites.")
    return locate_labelled(table, sites, column, value, options=options)
