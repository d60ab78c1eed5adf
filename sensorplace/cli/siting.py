"""From the options on where sensors may go to the arguments of `place`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sensorplace import regions
from sensorplace.cli.data import all_of, number, table_options
from sensorplace.io.tables import locate
from sensorplace.sites import Sites


def constraints(args: Namespace, sites: Sites) -> dict[str, Any]:
    existing = None if args.existing is None else locate(args.existing, sites, options=table_options(args))
    return {"candidates": _candidates(args, sites), "existing": existing, "min_distance": args.min_distance}


def files_named(args: Namespace) -> list[Path]:
    """The files that options name, which are inputs too."""
    given = vars(args).get
    surfaces = [*(surface for surface, _ in given("near", [])), *given("inside", []), *given("outside", [])]
    names = [given("candidates"), given("existing"), given("sites"), *given("layout", []), *surfaces]
    return [Path(name).expanduser() for name in names if name]


def _candidates(args: Namespace, sites: Sites) -> Tensor | None:
    masks = [regions.inside(sites, surface) for surface in args.inside]
    masks += [~regions.inside(sites, surface) for surface in args.outside]
    masks += [regions.where(sites, name, *(number(end, "--where") for end in ends)) for name, *ends in args.where]
    if args.near:
        # Near any one of several surfaces will do.
        masks.append(torch.stack([regions.near(sites, name, number(far, "--near")) for name, far in args.near]).any(0))
    if args.within:
        masks.append(regions.box(sites, args.within))
    if args.heights:
        masks.append(regions.heights(sites, *args.heights))
    if args.candidates:
        listed = locate(args.candidates, sites, options=table_options(args))
        masks.append(torch.isin(sites._shard.numbers(listed.device), listed))
    return all_of(masks, sites, "The region where sensors may go")
