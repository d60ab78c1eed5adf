"""Greedy search that skips the candidates that cannot win."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.search.greedy import Greedy, Picker, Ranking
from sensorplace.search.problem import Problem

# A call costs about as much as this many rank-one gains, so no batch need be cheaper than that.
_CALL_EFFORT = 64


@dataclass(frozen=True)
class Lazy(Greedy):
    """The same picks as greedy, from fewer gains.

    Where gains only fall, an old gain bounds the present one. So candidates are refreshed from the top
    down, in batches that double, until a fresh gain beats every old one. It pays where a gain is costly.
    Source: Minoux (1978); Löwenstein (2019), algorithm 2.
    """

    name = "lazy"

    def _picker(self, problem: Problem, ranking: Ranking) -> Picker:
        if not problem.tracker.submodular:
            problem.notes.append(
                "This criterion's gains can rise, so lazy search had to refresh all of them, as greedy does."
            )
            return super()._picker(problem, ranking)
        bounds = torch.full_like(problem.candidates, torch.inf, dtype=torch.float64)
        first_batch = max(int(_CALL_EFFORT / problem.tracker.effort), 1)

        def pick(candidates: Tensor) -> tuple[float, int]:
            rows = torch.searchsorted(problem.candidates, candidates)
            charges = problem.charges(candidates)
            stale = torch.ones_like(candidates, dtype=torch.bool)
            batch = max(first_batch, int(bounds[rows].isposinf().sum()))
            while True:
                values = ranking(problem, bounds[rows] - charges, candidates)
                if not len(values) or not stale[values.argmax()]:
                    return problem.best(values, candidates)
                top = values.masked_fill(~stale, -torch.inf).topk(min(batch, len(values))).indices
                bounds[rows[top]] = problem.tracker.gains(candidates[top])
                stale[top] = False
                batch *= 2

        return pick
