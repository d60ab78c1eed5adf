"""The best design, with a proof."""

import math
import time
from dataclasses import dataclass

from sensorplace.core.support.checks import as_amount
from sensorplace.notes import Note
from sensorplace.search.base import Search
from sensorplace.search.exchange import Exchange
from sensorplace.search.integer import solve_programme
from sensorplace.search.problem import Problem
from sensorplace.search.random.restarts import Restarts
from sensorplace.search.tree import Tree, to_beat


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(Search):
    """Start from exchange, then split the designs by one site at a time, and drop each part that is proven worse.

    Entropy, mutual information and variance have bounds, and detection is solved as an integer programme. With any
    other criterion, every design that the constraints allow is scored. `Design.details` gives the `nodes` visited,
    and the `gap`: the most by which a design under the same constraints could be better, net of cost.
    Source: Ko, Lee and Queyranne (1995).

    Args:
        seconds: stop after about this long, with the best design so far. The start is always completed.
    """

    seconds: float | None = None

    name = "exact"

    def __post_init__(self) -> None:
        if self.seconds is not None:
            as_amount(self.seconds, "seconds")

    def run(self, problem: Problem) -> None:
        deadline = math.inf if self.seconds is None else time.monotonic() + self.seconds
        # A search that may be cut short should not end worse than the default one.
        may_be_cut_short = problem.criterion.is_rugged and bool(self.seconds)
        start = Restarts() if may_be_cut_short else Exchange()
        start.run(problem)
        outcome = solve_programme(problem, deadline)
        # If the solver ran out of time before it had any limit, the root of the tree still gives one.
        if outcome is None or outcome.limit == math.inf:
            outcome = Tree(problem).explore(deadline)

        winner = problem.winner()
        best = problem.net_merit(winner) if problem.complete(winner) else -math.inf
        gap = outcome.limit - best if outcome.limit > to_beat(best) else 0.0
        problem.details |= {"nodes": outcome.nodes, "gap": gap}
        if gap:
            left = f"A better one could gain at most {gap:.4g}." if gap < math.inf else "The gap is unknown."
            text = f"Branch and bound stopped at its time limit, with the best design so far. {left}"
            problem.notes.append(Note(text, "approximation"))
        else:
            problem.notes.append(f"Branch and bound proved this design the best, in {outcome.nodes:,} nodes.")
        if not problem.rules and not problem.cost_weight and gap < math.inf:
            problem.proven = best + gap
