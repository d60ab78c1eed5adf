"""A least distance between sensors."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.memory import spans
from sensorplace.search.rules.base import SLACK, Offer, Rule


@dataclass(frozen=True)
class MinDistance(Rule):
    """No sensor nearer than `distance` to another, but for gauges of different fields at one station."""

    sites: Sites
    distance: float

    def allows(self, offer: Offer) -> Tensor:
        sites = self.sites
        points = sites.take(sites.points, offer.sensors)
        fields = sites.take(sites.field_numbers, offer.sensors)
        rows = sites.local_rows(offer.candidates)
        kept = offer.kept.expand(-1, len(offer.candidates))
        allowed = torch.ones_like(rows, dtype=torch.bool)
        for span in spans(len(rows), 4 * len(points), rows.device):
            crowded = self._crowded(points, fields, rows[span])
            allowed[span] = ~(crowded & kept[:, span]).any(0)
        return allowed

    def inequalities(self, pool: Tensor, chosen: Tensor) -> Any:
        """For each two chosen sites that are too near, at most one from a crowd around them. All would be too many."""
        from scipy.optimize import LinearConstraint

        points = self.sites.points
        fields = self.sites.field_numbers
        crowds = [torch.zeros_like(pool, dtype=torch.bool)]
        for pair in chosen[self._crowded(points[chosen], fields[chosen], chosen).triu(1).nonzero()]:
            # Any two sites in a ball of that diameter are too near, unless they are gauges of one station.
            from_middle = torch.linalg.vector_norm(points[pool] - points[pair].mean(0), dim=1)
            in_ball = from_middle < self.distance * (1 - SLACK) / 2
            of_one_field = fields[pool] == fields[pair[0]]
            if fields[pair[0]] == fields[pair[1]]:
                crowds.append(in_ball & of_one_field)
            crowds.append(torch.isin(pool, pair))
        return LinearConstraint(to_numpy(torch.stack(crowds).double()), ub=1)

    def __str__(self) -> str:
        return f"a minimum distance of {self.distance:g}"

    def _crowded(self, points: Tensor, fields: Tensor, rows: Tensor) -> Tensor:
        """(k, b) whether each sensor, given by its point and its field, is too near each of some rows."""
        sites = self.sites
        apart = torch.cdist(points, sites.points[rows], compute_mode="donot_use_mm_for_euclid_dist")
        crowded = apart < self.distance * (1 - SLACK)
        if sites.fields:
            crowded &= (apart > 0) | (fields[:, None] == sites.field_numbers[rows])
        return crowded
