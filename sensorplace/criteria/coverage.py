"""Facility location: each run is worth the most that any one sensor saves on it.

With sᵣⱼ ≥ 0 what site j saves on run r, the merit of A is a constant plus Σᵣ max_{j ∈ A} sᵣⱼ. That is submodular.
"""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.groups import Groups
from sensorplace.core.support.checks import to_numpy
from sensorplace.criteria.batched import Batched
from sensorplace.criteria.bounds.ceilings import DENSE_POOL, Ceiling
from sensorplace.criteria.programme import Programme

# Steps towards the lowest plane. On thousands of sites it is taken once or twice, in about half a second for 200 leaks.
# On few it may be taken at every node of an exact search.
_STEPS = 150
_STEPS_AMONG_FEW = 10
# The step's length is halved after so many steps in a row that lower nothing.
_PATIENCE = 8


class Savings:
    """The sparse (r, n) table s, from its m entries above 0."""

    def __init__(self, runs: Tensor, sites: Tensor, values: Tensor, shape: tuple[int, int]) -> None:
        kept = values > 0
        self.runs = runs[kept]
        self.values = values[kept]
        self.run_count, self.site_count = shape
        self._by_site = Groups(sites[kept], self.site_count)

    def at(self, sites: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The entries in those sites' columns: the position of each one's site among them, its run, and its value."""
        owners, entries = self._by_site.members(sites)
        return owners, self.runs[entries], self.values[entries]

    def columns(self, sites: Tensor) -> Tensor:
        """(k, r) those sites' columns."""
        owners, runs, values = self.at(sites)
        return values.new_zeros(len(sites), self.run_count).index_put_((owners, runs), values)

    def best(self, sites: Tensor) -> Tensor:
        """(r,) the most that any of those sites saves on each run."""
        _, runs, values = self.at(sites)
        return values.new_zeros(self.run_count).scatter_reduce_(0, runs, values, "amax")

    def ceilings(self, constant: float, fixed: Tensor, free: Tensor, most: int, reached: float) -> list[Ceiling]:
        """For any levels u at or above what the fixed sensors save, the merit is at most Σ uᵣ + Σⱼ Σᵣ (sᵣⱼ − uᵣ)₊.

        Those levels themselves give one plane. Polyak's steps towards `reached`, a good design's savings, find a lower.
        The savings of all the sites together are a limit too.
        """
        owners, runs, values = self.at(free)
        floor = self.best(fixed)
        levels = floor
        planes: list[tuple[float, Tensor, Tensor]] = []
        pace = 1.0
        failures = 0
        for _ in range(_STEPS if len(free) > DENSE_POOL else _STEPS_AMONG_FEW):
            excess = (values - levels[runs]).clamp_min_(0)
            slopes = values.new_zeros(len(free)).index_add_(0, owners, excess)
            top = slopes.topk(min(most, len(free)))
            limit = float(levels.sum() + top.values.sum())
            if not planes or limit < planes[-1][0]:
                planes[1:] = [(limit, constant + levels.sum(), slopes)]
                failures = 0
            else:
                failures += 1
                if failures % _PATIENCE == 0:
                    pace /= 2
            # A run that several of the best sites claim needs a higher level, and one that none does a lower.
            claims = (self.columns(free[top.indices]) > levels).sum(0)
            direction = (claims - 1).double().masked_fill_((claims == 0) & (levels <= floor), 0)
            if limit <= reached or not direction.any():
                break
            levels = floor.maximum(levels + pace * (limit - reached) / direction.square().sum() * direction)
        ceilings = [Ceiling.flat(height, slopes) for _, height, slopes in planes]
        everything = floor.scatter_reduce(0, runs, values, "amax").sum()
        if everything < planes[-1][0]:
            # This one rates all sites alike, so the last stays that which tells them apart.
            ceilings.insert(0, Ceiling.flat(constant + everything, values.new_zeros(len(free))))
        return ceilings

    def programme(self, constant: float, pool: Tensor, existing: Tensor) -> Programme:
        """One variable for each run and each distinct saving on it, which is 1 if a chosen site saves so much or more.

        It is at most the next higher one's plus the sites that save just so much. That is as tight as a variable for
        each pair of a run and a site, and far smaller.
        """
        from scipy import sparse

        floor = self.best(existing)
        columns, runs, values = self.at(pool)
        values = values - floor[runs]
        kept = values > 0
        owners = to_numpy(columns[kept])
        # In order of run, and then from the least saving up.
        pairs = to_numpy(torch.stack([runs[kept], values[kept]], 1))
        steps, step = np.unique(pairs, axis=0, return_inverse=True)
        count = len(steps)
        lower = np.flatnonzero(steps[1:, 0] == steps[:-1, 0])
        worth = steps[:, 1].copy()
        worth[lower + 1] -= steps[lower, 1]
        reaching = sparse.coo_array((np.ones(len(owners)), (step.ravel(), owners)), (count, len(pool)))
        higher = sparse.coo_array((np.ones(len(lower)), (lower, lower + 1)), (count, count))
        matrix = sparse.hstack([-reaching, sparse.identity(count) - higher], format="csr")
        return Programme(constant + float(floor.sum()), worth, matrix)


class Standing:
    """For each run, the greatest saving among the sensors, the next greatest, and which sensor makes the greatest."""

    def __init__(self, savings: Savings, sensors: Tensor) -> None:
        nobody = sensors.new_full((2,), -1)
        columns = savings.columns(sensors)
        top = torch.cat([columns.new_zeros(2, savings.run_count), columns]).topk(2, dim=0)
        self.best, self.second = top.values
        self.holder = torch.cat([nobody, sensors])[top.indices[0]]

    def losses(self, sensors: Tensor) -> Tensor:
        return (self.holder == sensors[:, None]).double() @ (self.best - self.second)


class Coverage(Batched):
    """A gain or a swap costs as much as the site has runs that it saves on."""

    submodular = True

    def __init__(self, savings: Savings) -> None:
        self.savings = savings
        self.sensors: list[int] = []
        # About a dozen entries cost as much as a rank-one formula with its row of a covariance.
        self.effort = max(len(savings.values) / savings.site_count / 12, 0.1)

    def gains(self, candidates: Tensor) -> Tensor:
        owners, runs, values = self.savings.at(candidates)
        return _summed(values - self._standing.best[runs], owners, len(candidates))

    def block_gains(self, rows: Tensor) -> Tensor:
        owners, runs, values = self.savings.at(rows.flatten())
        count = self.savings.run_count
        pairs, pair = (owners // rows.shape[1] * count + runs).unique(return_inverse=True)
        best = values.new_zeros(len(pairs)).scatter_reduce_(0, pair, values, "amax")
        return _summed(best - self._standing.best[pairs % count], pairs // count, len(rows))

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        standing = self._standing
        owners, runs, values = self.savings.at(entering)
        if len(leaving) == 1:
            left = torch.where(standing.holder == leaving, standing.second, standing.best)[runs]
        else:
            left = torch.where(standing.holder[runs] == leaving[owners], standing.second[runs], standing.best[runs])
        return _summed(values - left, owners, len(entering)) - standing.losses(leaving)

    def losses(self, sensors: Tensor) -> Tensor:
        return self._standing.losses(sensors)

    def swap_table(self, sensors: Tensor, entering: Tensor) -> Tensor:
        """A site's gain, less the sensor's loss, plus what the site wins back on the runs that the sensor held."""
        standing = self._standing
        owners, runs, values = self.savings.at(entering)
        is_held, slots = (standing.holder == sensors[:, None]).max(0)
        won_back = (values.minimum(standing.best[runs]) - standing.second[runs]) * is_held[runs]
        table = _summed(won_back, slots[runs] * len(entering) + owners, len(sensors) * len(entering))
        gains = _summed(values - standing.best[runs], owners, len(entering))
        return table.view(len(sensors), -1) + gains - standing.losses(sensors)[:, None]

    def add(self, site: int) -> None:
        self.sensors.append(site)
        vars(self).pop("_standing", None)

    def remove(self, site: int) -> None:
        self.sensors.remove(site)
        vars(self).pop("_standing", None)

    @cached_property
    def _standing(self) -> Standing:
        return Standing(self.savings, self.savings.runs.new_tensor(self.sensors))


def _summed(excess: Tensor, owners: Tensor, count: int) -> Tensor:
    """(count,) each owner's sum of what is above 0."""
    return excess.new_zeros(count).index_add_(0, owners, excess.clamp_min_(0))
