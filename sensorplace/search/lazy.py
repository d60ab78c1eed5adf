"""Greedy search that skips the candidates that cannot win."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.search.greedy import Greedy, Ranking
from sensorplace.search.problem import Problem


@dataclass(frozen=True)
class Lazy(Greedy):
    """The same picks as greedy, from fewer gains.

    Where gains only fall, an old gain bounds the present one. So candidates are refreshed from the top
    down, in batches that double, until a fresh gain beats every old one. It pays where a gain is costly.
    Source: Minoux (1978); Löwenstein (2019), algorithm 2.
    """

    name = "lazy"

    def _picker(self, problem: Problem, ranking: Ranking) -> Callable[[Tensor], tuple[float, int]]:
        if not problem.tracker.submodular:
            problem.notes.append(
                "This criterion's gains can rise, so lazy search had to refresh all of them, as greedy does."
            )
            return super()._picker(problem, ranking)
        bounds = torch.full_like(problem.candidates, torch.inf, dtype=torch.float64)
        first_batch = max(int(64 / problem.tracker.effort), 1)

        def pick(candidates: Tensor) -> tuple[float, int]:
            rows, charges = torch.searchsorted(problem.candidates, candidates), problem.charges(candidates)
            stale = torch.ones_like(candidates, dtype=torch.bool)
            batch = max(first_batch, int(bounds[rows].isposinf().sum()))
            while True:
                values = ranking(problem, bounds[rows] - charges, candidates)
                if not len(values) or not stale[values.argmax()]:
                    return problem.best(values, candidates)
                top = values.masked_fill(~stale, -torch.inf).topk(min(batch, len(values))).indices
                bounds[rows[top]], stale[top] = problem.tracker.gains(candidates[top]), False
                batch *= 2

        return pick
