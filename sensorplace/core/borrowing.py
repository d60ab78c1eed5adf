"""What a site with too few readings takes from its neighbours."""

import torch
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn.functional import normalize

from sensorplace.core.sampling import lottery, radius
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError

# How many near sites lend their moments to one that has too few readings.
_LENDERS = 4


def borrow(values: Tensor, known: Tensor, sites: Sites) -> Tensor:
    """Fill the unknown entries from the nearest known sites of the same field, by inverse square distance."""
    near, shares = neighbours(sites, (~known).nonzero()[:, 0], known, _LENDERS)
    return values.masked_scatter(~known, (shares * values[near]).sum(1))


def neighbours(sites: Sites, rows: Tensor, known: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """(b, count) the other known sites of the same field that are nearest to each row, and a share for each.

    Shares go by inverse square distance, and sum to 1. Where there are too few sites, the rest have none.
    """
    centred = (sites.points - sites.points.mean(0)) / radius(sites)
    # A grid is full of equal distances, between which the order of the sites must not decide.
    points = to_numpy(centred + 1e-7 * torch.stack([lottery(sites, axis) for axis in range(centred.shape[1])], 1))
    near, distance = rows.new_empty(len(rows), count + 1), sites.weights.new_empty(len(rows), count + 1)
    for number, name in enumerate(sites.field_names or ("",)):
        ours = sites.field_numbers == number
        lenders, asking = (ours & known).nonzero()[:, 0], ours[rows]
        if not len(lenders):
            raise SensorPlaceError(f"The field{name and f' {name!r}'} has no readings, or no site with two.")
        found = KDTree(points[to_numpy(lenders)]).query(points[to_numpy(rows[asking])], count + 1)
        distance[asking], places = (torch.as_tensor(array, device=rows.device) for array in found)
        near[asking] = lenders[places.clamp_max(len(lenders) - 1)]
    distance, kept = distance.masked_fill_(near == rows[:, None], torch.inf).topk(count, largest=False)
    return near.gather(1, kept), normalize(distance.clamp_min(1e-6) ** -2, p=1, eps=1e-300)
