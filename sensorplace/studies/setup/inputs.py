"""The files and the arrays that a study's options name."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from sensorplace.io.options import Options as Reading
from sensorplace.search.rules.quotas import Quota
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.values import is_number, is_path, listed, names_an_array


def lone(given: Any) -> Any:
    """A list of one input or field as that one, since to `read` a list means several."""
    if isinstance(given, list | tuple) and len(given) == 1:
        return given[0]
    return given


def reading(options: Options) -> dict[str, Any]:
    """The keywords of `read`."""
    keywords = {each.name: getattr(options, each.name) for each in fields(Reading)}
    keywords["field"] = lone(options.field)
    keywords["data"] = named_arrays(options)
    return keywords


def reading_given(options: Options) -> list[str]:
    """The names of the reading options that were set."""
    unset = Reading()
    given = []
    for each in fields(Reading):
        value = getattr(options, each.name)
        default = getattr(unset, each.name)
        if type(value) is not type(default) or value != default:
            given.append(each.name)
    return given


def named_arrays(options: Options) -> list[str]:
    """The arrays that other options name, which must be read with the field."""
    names = listed(options.data)
    names += [name for name, _, _ in options.where]
    names += [name for name in listed(options.covariates) if isinstance(name, str)]
    per_site = options.noise, options.precision, options.weights, options.noisier, options.cost, options.further_cost
    names += filter(names_an_array, (*per_site, options.alarm))
    # A goal's bare word may be a patch, so only COLUMN=VALUE is known to name an array.
    compared = [word for word in _goal_words(options) if isinstance(word, str) and "=" in word]
    for region in [*_regions(options), *compared]:
        if not isinstance(region, str) or Path(region).expanduser().is_file():
            continue
        column, equals, value = region.partition("=")
        # A column of text is no array: its table is searched instead.
        if not equals or is_number(value):
            names.append(column)
    return list(dict.fromkeys(names))


def named_files(options: Options) -> tuple[Path, ...]:
    """All the paths among the options, which no output may replace."""
    given = [options.candidates, options.existing, options.sites, options.survey, options.compulsory]
    given += [*listed(options.source), *listed(options.test), *listed(options.layout)]
    given += [*listed(options.inside), *listed(options.outside)]
    given += [surface for surface, _ in options.near]
    given += [*_regions(options), *_goal_words(options)]
    return tuple(Path(value).expanduser() for value in given if is_path(value))


def _goal_words(options: Options) -> list[Any]:
    """What follows the kind, in each goal that is given in words."""
    goals = options.goals.values() if isinstance(options.goals, Mapping) else listed(options.goals)
    described = [goal for goal in goals if isinstance(goal, list | tuple) and goal and isinstance(goal[0], str)]
    return [word for goal in described for word in goal[1:]]


def _regions(options: Options) -> list[Any]:
    return [quota[0] for quota in listed(options.quota) if not isinstance(quota, Quota)]
