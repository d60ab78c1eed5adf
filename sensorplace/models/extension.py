"""Give a model, or anything else that has a row for each site, the rows that a refined design adds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from torch import Tensor

from sensorplace.core.added import added_places, extended_sites, extended_snapshots
from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.models.transforms import Transform

T = TypeVar("T")


def extended(thing: T, design: Any) -> T:
    """A model, snapshots, sites or a transform, with a weightless row for each sensor that `refine` moved.

    It is the thing itself if there is nothing to add: for any other design, for indices, or if it has the rows.
    """
    if not isinstance(design, Design):
        return thing
    return _extended(thing, design.sites)


def carried_transform(transform: Transform, carry: Callable[[Tensor], Tensor]) -> Transform:
    """The transform at other sites, to which `carry` takes any (n, c) values."""
    logged = carry(transform.logged.double()) > 0.5
    return replace(transform, logged=logged, coefficients=carry(transform.coefficients.T).T)


def _extended(thing: Any, longer: Sites) -> Any:
    if isinstance(thing, Sites):
        places = added_places(thing, longer, "The design")
        return thing if places is None else extended_sites(thing, places)
    if isinstance(thing, Transform):
        n = len(thing.logged)
        if n >= len(longer):
            return thing
        places = added_places(longer.select(range(n)).to(thing.logged.device), longer, "The design")
        return thing if places is None else carried_transform(thing, places.append_to)
    if isinstance(thing, Snapshots):
        places = added_places(thing.sites, longer, "The design")
        if places is None:
            return thing
        snapshots = extended_snapshots(thing, places)
        snapshots.changes = tuple(_extended(change, longer) for change in thing.changes)
        return snapshots
    # What is none of these is left for its user to refuse.
    return thing.extended(longer) if hasattr(thing, "extended") else thing
