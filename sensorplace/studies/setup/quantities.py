"""From the `goals` option to the quantities that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sensorplace.core import masks
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import as_tensor
from sensorplace.errors import SensorPlaceError
from sensorplace.spelling import option
from sensorplace.studies import goals
from sensorplace.studies.recorded import read_recorded, recorded_goal
from sensorplace.studies.setup import siting
from sensorplace.studies.setup.data import Data
from sensorplace.studies.setup.narrowing import is_array
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.provenance import without_folders
from sensorplace.studies.setup.values import is_given, is_path, listed, number

_FORMS = "box XMIN XMAX YMIN YMAX, mean [REGION], point X Y Z, force PATCH DIRECTION or recorded FILE COLUMN"


@dataclass(frozen=True, eq=False)
class Quantities:
    """The quantities that a study is for, by name, in the user's units.

    Attributes:
        linear: (n,) the weights of those that are sums over the field.
        recorded: (t,) the training values of those that are only recorded beside it; `recorded_later`, the held-out.
        targets: (n,) what the sensors are chosen for: the weights, or for a recorded one the nearest such sum.
        train: the snapshots, before any transform.
    """

    linear: dict[str, Tensor] = field(default_factory=dict)
    recorded: dict[str, Tensor] = field(default_factory=dict)
    recorded_later: dict[str, Tensor] = field(default_factory=dict)
    targets: dict[str, Tensor] = field(default_factory=dict)
    train: Snapshots | None = None


def quantities(options: Options, sites: Sites, data: Data | None) -> Quantities | None:
    """None if the study is for the whole field. `data` is None for a model that was given."""
    if options.goals is None:
        return None
    found = Quantities(train=None if data is None else data.train)
    for name, goal in _named(options.goals).items():
        if is_array(goal):
            found.linear[name] = _weights(goal, name, sites, data)
        elif listed(goal)[0].partition(":")[0] != "recorded":
            found.linear[name] = _described(options, listed(goal), sites)
        elif data is None:
            raise SensorPlaceError(f"The recorded goal {name!r} needs snapshots to learn from, and not a model.")
        else:
            found.recorded[name], found.recorded_later[name] = _recorded(options, listed(goal)[1:], name, data)
            found.targets[name] = recorded_goal(data.train, found.recorded[name], name)
    found.targets.update(found.linear)
    return found


def _named(given: Any) -> Mapping[str, Any]:
    """A goal that has no name goes by its own words, or a recorded one by its column."""
    if not is_given(given):
        raise SensorPlaceError(f"{option('goals')} is empty. Give at least one, or leave it out.")
    if isinstance(given, Mapping):
        return given
    named = {}
    for goal in given:
        if not isinstance(goal, list | tuple) or not goal or not isinstance(goal[0], str):
            raise SensorPlaceError(f"Give the goals as a dict by name, or each as one of: {_FORMS}.")
        words = goal[2:] if goal[0] == "recorded" and len(goal) == 3 else goal
        named[" ".join(without_folders(str(word)) for word in words if not is_array(word))] = goal
    return named


def _weights(goal: Any, name: str, sites: Sites, data: Data | None) -> Tensor:
    """A vector for the source's sites, at those of the region."""
    weights = as_tensor(goal, f"The goal {name!r}", sites.points.device).double()
    if data is None or data.region is None or weights.shape != data.region.shape:
        return weights
    if weights[~data.region].any():
        raise SensorPlaceError(f"The goal {name!r} has weight outside the region that the study keeps.")
    return weights[data.region]


def _described(options: Options, words: list[Any], sites: Sites) -> Tensor:
    kind, _, label = words[0].partition(":")
    which = label or None
    match kind, words[1:]:
        case "box", [_, *_] as bounds:
            return goals.mean_over(sites, masks.box(sites, _numbers(bounds)), field=which)
        case "point", [_, *_] as coordinates:
            return goals.value_at(sites, _numbers(coordinates), field=which)
        case "force", [patch, str() as axis]:
            return goals.force_on(sites, patch, axis, field=which)
        case "force", [patch, *vector] if vector:
            return goals.force_on(sites, patch, _numbers(vector), field=which)
        case "mean", []:
            return _mean(options, "all", sites, which)
        case "mean", [region]:
            return _mean(options, region, sites, which)
    raise SensorPlaceError(f"There is no goal {' '.join(map(str, words))!r}. Give one of: {_FORMS}.")


def _mean(options: Options, region: Any, sites: Sites, which: str | None) -> Tensor:
    if not isinstance(region, str):
        return goals.mean_over(sites, siting.region(options, region, sites, "goals"), field=which)
    if region == "all":
        return goals.mean_over(sites, torch.ones_like(sites.ids, dtype=torch.bool), field=which)
    if Path(region).expanduser().is_file() or "=" in region or region in sites.data:
        return goals.mean_over(sites, siting.region(options, region, sites, "goals"), field=which)
    return goals.mean_on(sites, region, field=which)


def _numbers(words: list[Any]) -> list[float]:
    return [number(item, "goals") for word in words for item in listed(word)]


def _recorded(options: Options, words: list[Any], name: str, data: Data) -> tuple[Tensor, Tensor]:
    """The quantity at the training snapshots and at the held-out ones."""
    timeline, held = data.timeline()
    if not words:
        raise SensorPlaceError(f"A recorded goal needs its file. Give one of: {_FORMS}.")
    if is_array(words[0]) and not all(map(is_path, listed(words[0]))):
        values = as_tensor(words[0], f"The goal {name!r}", held.device).double()
        if values.shape != held.shape:
            raise SensorPlaceError(f"The goal {name!r} needs a value for each of the {len(held):,} snapshots.")
    else:
        # Each pooled run has a file of its own, and the last word is the column unless it is one of those.
        files = [path for word in words for path in listed(word)]
        column = files.pop() if len(files) > 1 and not Path(files[-1]).expanduser().exists() else None
        values = read_recorded(files, column, timeline, options=options.table)
    return values[~held], values[held]
