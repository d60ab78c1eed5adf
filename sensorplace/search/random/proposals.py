"""Where a random search tries to move a sensor."""

from functools import lru_cache

import torch
from torch import Tensor

from sensorplace.core.covariates import columns, standardised, varying
from sensorplace.core.support.checks import ArrayLike
from sensorplace.search.problem import Problem

# A move reaches one of this many nearest candidates at the start of a search, and of this many at its end: in 3-D,
# from three cells away down to the next.
_WIDEST = 128
_NARROWEST = 16
# The share of moves that go to any candidate at all, so that a sensor can cross the domain.
_ANYWHERE = 0.1
# The share that go to one with like covariates, which serves the drift as well. The rest stay near in space.
_ALIKE = 0.2
# How many sites' neighbours are remembered: 16 MB.
_REMEMBERED = 8192


class Proposals:
    """Moves to a near candidate in space, or in the cloud of standardised covariates, or to any candidate.

    A site's neighbours are found when it first holds a sensor, in O(n).
    Source: Romary, Malherbe and de Fouquet (2014), equation 12.
    """

    def __init__(self, problem: Problem, covariates: ArrayLike | None) -> None:
        self.problem = problem
        model = problem.model
        table = model.members[0][1].drift if covariates is None else columns(model.sites, covariates)
        self.clouds = []
        shares = []
        if table is not None and varying(table).any():
            self.clouds.append(standardised(table))
            shares.append(_ALIKE)
        if model.has_places:
            self.clouds.append(model.sites.points)
            shares.append(1 - _ANYWHERE - sum(shares))
        self.thresholds = model.mean.new_tensor(shares).cumsum(0)
        self.width = min(_WIDEST, len(problem.candidates))
        self._offered = [cloud[problem.candidates] for cloud in self.clouds]
        self._neighbours = lru_cache(maxsize=_REMEMBERED)(self._nearest)
        # The chosen sites when moves were last drawn: as a list, as a tensor, and their neighbours.
        self._held: tuple[list[int], Tensor, Tensor] | None = None

    def draw(self, count: int, cooled: float) -> tuple[Tensor, Tensor]:
        """`count` chosen sites and a candidate for each. Moves shorten as `cooled` goes from 0 to 1."""
        problem = self.problem
        who, how, where = self.uniform(3, count)
        if self._held is None or self._held[0] != problem.chosen:
            table = torch.stack([self._neighbours(site) for site in problem.chosen])
            self._held = list(problem.chosen), problem.tensor(problem.chosen), table
        _, chosen, table = self._held
        slot = (who * len(chosen)).long()
        anywhere = problem.candidates[(where * len(problem.candidates)).long()]
        if not self.clouds:
            return chosen[slot], anywhere
        # Rank 0 is the site itself. The others are drawn evenly in their logarithm, so that every scale is tried.
        reach = min(_WIDEST * (_NARROWEST / _WIDEST) ** cooled, self.width)
        rank = (2 * ((reach + 1) / 2) ** where - 1).long().clamp_max(self.width - 1)
        cloud = torch.bucketize(how, self.thresholds)
        near = table[slot, cloud.clamp_max(len(self.clouds) - 1), rank]
        return chosen[slot], torch.where(cloud < len(self.clouds), near, anywhere)

    def uniform(self, *shape: int) -> Tensor:
        """Numbers in [0, 1), from the problem's own generator."""
        return torch.rand(shape, generator=self.problem.generator, dtype=torch.float64, device=self.thresholds.device)

    def _nearest(self, site: int) -> Tensor:
        """(clouds, width) the nearest candidates in each cloud, nearest first."""
        rows = [self.problem.candidates.new_empty(0, self.width)]
        for cloud, offered in zip(self.clouds, self._offered, strict=True):
            apart = torch.linalg.vector_norm(offered - cloud[site], dim=1)
            rows.append(apart.topk(self.width, largest=False).indices[None])
        return self.problem.candidates[torch.cat(rows)]
