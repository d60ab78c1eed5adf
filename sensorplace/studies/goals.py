"""Goals as engineers ask for them: each is an (n,) vector g, and its quantity is g · f, in the field's own units."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.nearest import snap
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots, site_means
from sensorplace.core.support.checks import ArrayLike, add_up, as_finite
from sensorplace.criteria.variance import Variance
from sensorplace.errors import SensorPlaceError
from sensorplace.io import tables
from sensorplace.models.prior import Prior
from sensorplace.studies.face_sites import sites_of_faces
from sensorplace.studies.faces import faces_of

_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


def mean_over(sites: Sites, region: ArrayLike, *, field: str | None = None) -> Tensor:
    """(n,) the goal that is the field's mean over a region, by the sites' weights.

    Args:
        region: a mask or indices, such as those of `regions`.
        field: which one, where the region holds several.
    """
    inside = torch.zeros_like(sites.weights, dtype=torch.bool)
    inside[sites.local_rows(sites.own_rows(region, "The goal's region"))] = True
    inside = _of_one_field(sites, inside, field)
    if not sites.total(inside.sum()):
        raise SensorPlaceError("The goal's region is empty: it holds no site. Check its bounds and their units.")
    weights = sites.weights * inside
    if not sites.total(weights.sum()):
        # A field that is only measured has no weight anywhere.
        weights = inside.double()
    return weights / sites.total(weights.sum())


def value_at(sites: Sites, point: ArrayLike, *, field: str | None = None) -> Tensor:
    """(n,) the goal that is the field at the site nearest to a point. One outside the domain is refused.

    Where the sites were given by longitude and latitude, so may the point be.
    """
    place = _on_the_map(sites, as_finite(point, "The goal's place")).reshape(1, -1)
    numbers, places = _places_of(sites, field)
    nearest = snap(places, place, None, lambda _: "The goal's place")
    return _gathered(sites, numbers[nearest], place.new_ones(1))


def mean_on(sites: Sites, patch: str, *, field: str | None = None) -> Tensor:
    """(n,) the goal that is the field's mean over a boundary patch, by area, from the sites on it or next to it.

    Args:
        patch: a patch's name, or a pattern such as "building*".
    """
    points, area_vectors = faces_of(sites, patch)
    areas = torch.linalg.vector_norm(area_vectors, dim=1)
    return _gathered(sites, _beside(sites, field, points, area_vectors, patch), areas / areas.sum())


def force_on(sites: Sites, patch: str, direction: str | ArrayLike, *, field: str | None = None) -> Tensor:
    """(n,) the goal that is the pressure's force on a boundary patch, Σ p S · d over its faces' area vectors S.

    Friction is left out. The force is in the field's units times an area, so a kinematic pressure gives it for each
    unit of density; on a flat mesh it is for each unit of depth.

    Args:
        patch: a patch's name, or a pattern such as "building*".
        direction: "x", "y", "z" or a vector d, of any length.
        field: the pressure's name, where there are several fields.
    """
    points, area_vectors = faces_of(sites, patch)
    facing = area_vectors @ _unit_vector(direction)
    if facing.abs().sum() <= 1e-6 * torch.linalg.vector_norm(area_vectors, dim=1).sum():
        raise SensorPlaceError(f"The patch {patch!r} lies along {direction}, so no pressure pushes it that way.")
    return _gathered(sites, _beside(sites, field, points, area_vectors, patch), facing)


def criterion_for(
    model: Prior, goals: Mapping[str, ArrayLike], *, train: Snapshots | None = None, like: Variance | None = None
) -> Variance:
    """The criterion in which each goal counts by the share of its own variance that is left.

    Args:
        model: the one that sensors will be placed on, with each field in its own scale.
        goals: (n,) vectors by name.
        train: the snapshots in the user's units. After a logarithm a goal is not linear in the model's field, and
            each site then counts by its mean value in these.
        like: a criterion whose other options are kept.
    """
    if not goals:
        raise SensorPlaceError("goals is empty. Give at least one, as {name: weights of the sites}.")
    like = like or Variance()
    rows = torch.stack([_checked(goal, name, model) for name, goal in goals.items()]) * _slopes(model, train)
    unscaled = replace(like, goals=rows)
    parts = [(weight, unscaled.goals_under(member)) for weight, member in model.members]
    varies = torch.stack([part.varies for _, part in parts]).all(0)
    for name, is_uncertain in zip(goals, varies.tolist(), strict=True):
        if not is_uncertain:
            raise SensorPlaceError(
                f"The goal {name!r} never varies, so no sensor can tell of it: its weights are all 0, or lie where "
                "the field is constant, or cancel. Leave it out."
            )
    variances = add_up(weight * part.variances for weight, part in parts)
    # A goal that only the drift moves has no variance of its own to go by.
    deviations = torch.where(variances > 0, variances, 1.0).sqrt()
    return replace(like, goals=rows / deviations[:, None])


def _checked(goal: ArrayLike, name: str, model: Prior) -> Tensor:
    vector = as_finite(goal, f"The goal {name!r}", model.device)
    if vector.shape != (len(model.sites),):
        raise SensorPlaceError(
            f"The goal {name!r} must have a weight for each of the {len(model.sites):,} sites, "
            f"but has the shape {tuple(vector.shape)}."
        )
    return vector


def _slopes(model: Prior, train: Snapshots | None) -> Tensor:
    """(n,) how much the user's value rises with the model's. For exp(z) of a Gaussian z, that is its own mean."""
    ones = torch.ones_like(model.mean)
    transform = model.units.transform
    if transform is None:
        return ones
    if train is None:
        means = (model.mean + model.prior_variance / 2).exp()
    else:
        means = site_means(train)
        means = means.nan_to_num(float(means.nanmean()))
    return torch.where(transform.logged.to(model.device), means, ones)


def _of_one_field(sites: Sites, mask: Tensor, field: str | None) -> Tensor:
    """The mask's rows of the field. With none named, it must hold only one."""
    names = sites.field_names
    if field is not None and names:
        if field not in names:
            raise SensorPlaceError(f"The goal's field {field!r} is not among those read: {', '.join(names)}.")
        return mask & (sites.field_numbers == names.index(field))
    if len(sites.join(sites.field_numbers[mask].unique()).unique()) > 1:
        raise SensorPlaceError(f"Say which field the goal is of: {', '.join(names)}.")
    return mask


def _on_the_map(sites: Sites, point: Tensor) -> Tensor:
    """A point in the sites' own coordinates. As metres, any degrees would be at the very centre of their map."""
    numbers = point.reshape(-1).tolist()
    is_map = sites.source is not None and sites.source.crs and "latitude" in sites.data
    if not is_map or len(numbers) < 2 or abs(numbers[0]) > 360 or abs(numbers[1]) > 90:
        return point
    degrees = dict(zip(("longitude", "latitude", "z"), np.array(numbers)[:, None], strict=False))
    return tables.make_sites(degrees, [], sites, where="The goal's place").points.to(point)


def _places_of(sites: Sites, field: str | None) -> tuple[Tensor, Sites]:
    """The numbers of the field's sites in all the processes, and those sites."""
    everywhere = torch.ones_like(sites.weights, dtype=torch.bool)
    numbers = sites.join(sites.numbers[_of_one_field(sites, everywhere, field)])
    return numbers, Sites(sites.take(sites.points, numbers), ids=sites.take(sites.ids, numbers))


def _beside(sites: Sites, field: str | None, points: Tensor, area_vectors: Tensor, patch: str) -> Tensor:
    """(m,) the number of the field's site for each face of a patch."""
    assert sites.source is not None
    numbers, places = _places_of(sites, field)
    return numbers[sites_of_faces(places, sites.source, points, area_vectors, patch)]


def _gathered(sites: Sites, nearest: Tensor, weights: Tensor) -> Tensor:
    """(n,) some weights, each given to the site of that number."""
    weights = weights.to(sites.weights)
    is_here = torch.isin(nearest, sites.numbers)
    return torch.zeros_like(sites.weights).index_add_(0, sites.local_rows(nearest), weights[is_here])


def _unit_vector(direction: str | ArrayLike) -> Tensor:
    if isinstance(direction, str):
        if direction.lower() not in _AXES:
            raise SensorPlaceError(f"A force's direction is 'x', 'y', 'z' or a vector, not {direction!r}.")
        direction = _AXES[direction.lower()]
    vector = as_finite(direction, "The force's direction", "cpu")
    if vector.shape not in ((2,), (3,)) or not vector.any():
        raise SensorPlaceError(f"A force's direction must be a vector in 2-D or 3-D, and not 0: {vector.tolist()}.")
    return torch.nn.functional.pad(vector / torch.linalg.vector_norm(vector), (0, 3 - len(vector)))
