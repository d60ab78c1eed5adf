"""What a site with too few readings takes from its neighbours."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from sensorplace.core.sampling import lottery, radius
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError

# How many near sites lend their moments to one that has too few readings: a grid point's own four.
_LENDERS = 4
# In radii of the domain: the nudge that breaks ties between equal distances, and the distance of twin sites.
_NUDGE = 1e-7
_COINCIDENT = 1e-6


def borrow(values: Tensor, known: Tensor, sites: Sites) -> Tensor:
    """Fill the unknown entries from the nearest known sites of the same field, by inverse square distance."""
    unknown = sites.numbers[~known]
    near, shares = neighbours(sites.joined(), unknown, sites.join(known), _LENDERS)
    return values.masked_scatter(~known, (shares * sites.join(values)[near]).sum(1))


def neighbours(sites: Sites, rows: Tensor, known: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """(b, count) the other known sites of the same field that are nearest to each row, and a share for each.

    Shares go by inverse square distance, and sum to 1. Where there are too few sites, the rest have none.
    `sites` are those of all the processes.
    """
    from scipy.spatial import KDTree

    centred = (sites.points - sites.points.mean(0)) / radius(sites)
    # A grid is full of equal distances, between which the order of the sites must not decide.
    nudges = torch.stack([lottery(sites, axis) for axis in range(centred.shape[1])], 1)
    points = to_numpy(centred + _NUDGE * nudges)

    # One more is looked up than is wanted, since a site may find itself.
    near = rows.new_empty(len(rows), count + 1)
    distance = sites.weights.new_empty(len(rows), count + 1)
    for number, name in enumerate(sites.field_names or ("",)):
        in_field = sites.field_numbers == number
        lenders = (in_field & known).nonzero()[:, 0]
        if not len(lenders):
            field = f"The field {name!r}" if name else "The field"
            raise SensorPlaceError(f"{field} has no readings, or no site with two.")
        asking = in_field[rows]
        apart, places = KDTree(points[to_numpy(lenders)]).query(points[to_numpy(rows[asking])], count + 1)
        distance[asking] = torch.as_tensor(apart, device=rows.device)
        near[asking] = lenders[torch.as_tensor(places, device=rows.device).clamp_max(len(lenders) - 1)]

    distance.masked_fill_(near == rows[:, None], torch.inf)
    distance, kept = distance.topk(count, largest=False)
    return near.gather(1, kept), normalize(distance.clamp_min(_COINCIDENT) ** -2, p=1, eps=1e-300)
