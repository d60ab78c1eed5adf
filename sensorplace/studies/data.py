"""From the reading options to training and held-out snapshots on the region that matters."""

from argparse import Namespace
from dataclasses import dataclass, fields
from functools import reduce
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sensorplace import regions
from sensorplace.cli.console import processes
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import per_site
from sensorplace.errors import SensorPlaceError
from sensorplace.io.partial import read_slice, stream
from sensorplace.io.read import Options, read
from sensorplace.io.tables import TableOptions
from sensorplace.models.transforms import Transform
from sensorplace.studies.values import at_sites, is_number, names_an_array

HOLDOUT = 0.3


@dataclass(frozen=True)
class Data:
    """What a run learns from and is tested on. `why_untested` is a sentence, for when `test` is None."""

    train: Snapshots
    test: Snapshots | None
    why_untested: str = ""
    transform: Transform | None = None

    @property
    def gauged(self) -> Tensor:
        """(n,) whether each site has any reading. A station that opened lately has only held-out ones."""
        unread = self.train.values.isnan().all(0)
        if self.test is not None and len(self.test.sites) == len(unread):
            unread &= self.test.values.isnan().all(0)
        return ~unread


def one_or_all(given: list[str]) -> str | list[str]:
    """A lone input or field as itself, since to `read` a list means several."""
    return given[0] if len(given) == 1 else given


def read_options(args: Namespace) -> dict[str, Any]:
    """The keywords of `read`."""
    options = {option.name: getattr(args, option.name, None) for option in fields(Options)}
    options["field"] = args.field and one_or_all(args.field)
    return options | {"data": named_arrays(args)}


def table_options(args: Namespace) -> TableOptions:
    return TableOptions(**{option.name: getattr(args, option.name) for option in fields(TableOptions)})


def named_arrays(args: Namespace) -> list[str]:
    """The arrays that other options name, which must be read with the field."""
    given = vars(args).get
    names = [name for name, _, _ in given("where", [])] + (given("covariates") or [])
    names += filter(names_an_array, map(given, ("noise", "precision", "weights", "noisier", "cost", "further_cost")))
    for region, _, _ in given("quota", []):
        column, equals, value = region.partition("=")
        names += [column] if not Path(region).expanduser().is_file() and (not equals or is_number(value)) else []
    return list(dict.fromkeys(names))


def read_snapshots(args: Namespace, source: list[str], streamed: bool = False) -> Snapshots:
    where = one_or_all(source)
    if processes() > 1:
        snapshots = read_slice(where, streamed=streamed, **read_options(args))
    else:
        snapshots = (stream if streamed else read)(where, **read_options(args))
    if getattr(args, "weights", None):
        weights = at_sites(args.weights, snapshots.sites, "--weights")
        snapshots.sites.weights = per_site(weights, len(snapshots.sites), "--weights", weights.device)
    return snapshots


def read_data(args: Namespace, streamed: bool = False) -> Data:
    snapshots = read_snapshots(args, args.input, streamed)
    if getattr(args, "test", None):
        if args.holdout is not None:
            raise SensorPlaceError(
                "--test names the held-out snapshots, so --holdout has nothing to do. Leave one out."
            )
        data = Data(snapshots, read_snapshots(args, args.test, streamed))
    else:
        data = split(snapshots, args.holdout)
    # The region comes from the training snapshots alone, or the held-out ones would not be unseen.
    if (mask := domain(args, data.train)) is None:
        return data
    return Data(data.train.select(mask), None if data.test is None else data.test.select(mask), data.why_untested)


def split(snapshots: Snapshots, holdout: float | None) -> Data:
    if holdout == 0:
        return Data(snapshots, None, "No snapshots were held out: the model learned from all of them.")
    if holdout is None and len(snapshots) < 3:
        count = "is only one snapshot" if len(snapshots) == 1 else "are only two snapshots"
        return Data(snapshots, None, f"There {count}, so none could be held out.")
    return Data(*snapshots.split(HOLDOUT if holdout is None else holdout))


def domain(args: Namespace, snapshots: Snapshots) -> Tensor | None:
    """The mask of the region that matters, or None for everywhere."""
    masks = {}
    if args.box:
        masks["--box"] = regions.box(snapshots.sites, args.box)
    if args.threshold is not None:
        masks["--threshold"] = regions.above_threshold(snapshots, args.threshold, bins=args.bins)
    if args.holding_share is not None:
        masks["--holding-share"] = regions.holding_share(snapshots, args.holding_share, bins=args.bins)
    return all_of(masks, snapshots.sites, "The region")


def all_of(masks: dict[str, Tensor], sites: Sites, what: str) -> Tensor | None:
    """The sites that every option's mask holds, or None if there is no mask. It is an error if none is left."""
    if not masks:
        return None
    mask = reduce(torch.logical_and, masks.values())
    if sites.total(mask.sum()):
        return mask
    kept = (f"{option} keeps {int(sites.total(own.sum())):,}" for option, own in masks.items())
    ends = sites.join(torch.stack(sites.points.aminmax(dim=0)))
    spans = (
        f"{axis} from {low:g} to {high:g}" for axis, low, high in zip("xyz", ends.amin(0), ends.amax(0), strict=False)
    )
    hint = " Those are metres on a map. To limit sensors by degrees, give --where longitude LOW HIGH."
    projected = bool(sites.source and sites.source.crs)
    raise SensorPlaceError(
        f"{what} holds no site: of the {sites.count:,}, {', '.join(kept)}"
        f"{', and all must hold' * (len(masks) > 1)}. The sites have {', '.join(spans)}.{hint * projected}"
    )
