"""The best design, with a proof."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.support.checks import as_amount
from sensorplace.core.support.progress import progress
from sensorplace.criteria.base import merit_of
from sensorplace.criteria.bounds.ceilings import DENSE_POOL
from sensorplace.errors import SensorPlaceError
from sensorplace.search.base import Search
from sensorplace.search.certificate import Limit, Market, tighten
from sensorplace.search.exchange import Exchange
from sensorplace.search.problem import Problem
from sensorplace.search.rules.base import SLACK, Budget

# The planes tried at the root, and at any other node.
_ROOT_STEPS, _STEPS = 40, 12
# With no time limit, more subsets than this are refused unless strong bounds can prune them.
_MOST_SUBSETS = 10**6
# Designs that differ by less than this share of the merit are taken as equal.
_TIE = 1e-10


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(Search):
    """Start from exchange, then split the designs by one site at a time, and drop each part that is proven worse.

    Entropy, mutual information and variance have bounds. With any other criterion, every design that the
    constraints allow is scored. `Design.details` gives the `nodes` visited, and the `gap`: the most by which
    a design under the same constraints could be better, net of cost. Source: Ko, Lee and Queyranne (1995).

    Args:
        seconds: stop after about this long, with the best design so far. The start is always completed.
    """

    seconds: float | None = None

    name = "exact"

    def __post_init__(self) -> None:
        if self.seconds is not None:
            as_amount(self.seconds, "seconds")

    def run(self, problem: Problem) -> None:
        deadline = time.monotonic() + (math.inf if self.seconds is None else self.seconds)
        Exchange().run(problem)
        tree = Tree(problem)
        if self.seconds is None:
            tree.require_small()
        for _ in progress(iter(lambda: bool(tree.nodes), False), "Branch and bound"):
            tree.visit(tree.nodes.pop())
            if time.monotonic() > deadline:
                break
        gap = max([0.0, *(node.limit - tree.best for node in tree.nodes if node.limit > tree.target)])
        problem.details |= {"nodes": tree.visited, "gap": gap}
        if not gap:
            problem.notes.append(f"Branch and bound proved this design the best, in {tree.visited:,} nodes.")
        else:
            left = f"A better one could gain at most {gap:.4g}." if gap < math.inf else "The gap is unknown."
            problem.notes.append(f"Branch and bound stopped at its time limit, with the best design so far. {left}")
        if not problem.rules and not problem.cost_weight and gap < math.inf:
            problem.proven = tree.best + gap


@dataclass(frozen=True)
class Node:
    """The designs that hold all the `taken` sites and some of the `free`, none of which beats `limit`."""

    taken: list[int]
    free: Tensor
    shares: Tensor
    limit: float = math.inf
    # Whether `taken` itself has been scored.
    scored: bool = False


class Tree:
    """The nodes still to be visited, depth first, and the best net merit found."""

    def __init__(self, problem: Problem) -> None:
        self.problem, start, pool = problem, problem.winner(), problem.pool
        self.best = problem.net_merit(start) if problem.complete(start) else -math.inf
        self.found, self.visited = problem.complete(start), 0
        self.budget = next((rule.limit for rule in problem.rules if isinstance(rule, Budget)), None)
        good = torch.cat([problem.existing, problem.tensor(start)])
        self.relaxation = problem.criterion.relaxation(
            problem.model, torch.cat([pool, problem.existing]).sort().values, good
        )
        self.nodes = [Node([], pool, 0.5 * torch.isin(pool, good).double())]
        # Which of the costly ceilings was the lowest at the root. Only that one is used below it.
        self.favourite: int | None = None
        # By the number of sensors to go: the nodes met, those where the favourite was tried, and those it pruned.
        self.met, self.tried, self.pruned = Counter[int](), Counter[int](), Counter[int]()

    @property
    def target(self) -> float:
        """What a node's limit must exceed to be worth a visit."""
        return self.best + _TIE * abs(self.best) if math.isfinite(self.best) else self.best

    def require_small(self) -> None:
        size, most = len(self.problem.pool), self._most(self._market(self.nodes[0]))
        if self.relaxation is not None and size <= DENSE_POOL:
            return
        counts = range(min(most, 32) + 1) if self.problem.k is None else [min(most, size - most, 32)]
        if sum(math.comb(size, count) for count in counts) > _MOST_SUBSETS:
            raise SensorPlaceError(
                f"Exact search by {self.problem.criterion.name} for {most} of {size:,} candidates would not end. "
                "Give fewer candidates, or a time limit: BranchAndBound(seconds=60)."
            )

    def visit(self, node: Node) -> None:
        problem = self.problem
        if node.limit <= self.target and self.found:
            return
        self.visited += 1
        if not node.scored and problem.complete(node.taken):
            self._score(node.taken)
        allowed = problem.allows(node.free, chosen=node.taken)
        node = replace(node, free=node.free[allowed], shares=node.shares[allowed], scored=True)
        market = self._market(node)
        if market.count == 0 or len(node.free) < (market.count or 1):
            return
        wanted = problem.wanted(node.free, chosen=node.taken)
        if wanted is not None and not wanted.any():
            return
        limit = self._limit(node, market)
        if limit.value <= self.target and self.found:
            return
        node = replace(node, shares=limit.shares, limit=min(node.limit, limit.value))
        self._branch(node, limit, wanted)

    def _branch(self, node: Node, limit: Limit, wanted: Tensor | None) -> None:
        """Drop the sites that no better design holds, and split on the one that the relaxation wants most."""
        kept = ~(limit.value + limit.margins.clamp_max(0) <= self.target) | (not self.found)
        kept_wanted = kept if wanted is None else kept & wanted
        if not kept_wanted.any():
            return
        appeal = limit.shares + 1e-3 * limit.margins / limit.margins.abs().max().clamp_min(1e-300)
        position = appeal.nan_to_num(1).masked_fill(~kept_wanted, -math.inf).argmax()
        kept[position], margin = False, float(limit.margins[position])
        rest = replace(node, free=node.free[kept], shares=node.shares[kept])
        self.nodes.append(replace(rest, limit=min(node.limit, limit.value - max(margin, 0))))
        taken = [*node.taken, int(node.free[position])]
        self.nodes.append(replace(rest, taken=taken, limit=min(node.limit, limit.value + min(margin, 0)), scored=False))

    def _score(self, sites: list[int]) -> None:
        problem = self.problem
        merit = merit_of(problem.criterion, problem.model, torch.cat([problem.existing, problem.tensor(sites)]))
        merit -= problem.cost_weight * problem.cost(sites)
        if merit > self.target or not self.found:
            self.best, self.found = merit, True
            problem.record(sites)

    def _market(self, node: Node) -> Market:
        problem, count = self.problem, None if self.problem.k is None else self.problem.k - len(node.taken)
        if problem.bill is None:
            return Market(count, torch.zeros_like(node.shares))
        left = None if self.budget is None else self.budget * (1 + SLACK) - problem.cost(node.taken)
        return Market(count, problem.bill.floors(node.free), problem.cost_weight, left)

    def _most(self, market: Market) -> int:
        """How many more sensors there could be."""
        if market.count is not None or market.budget is None:
            return len(market.prices) if market.count is None else market.count
        return max(int((market.prices.sort().values.cumsum(0) <= market.budget).sum()), 1)

    def _worth_trying(self, most: int) -> bool:
        """Whether a costly ceiling has paid for itself with so many sensors to go. If not, it is seldom tried."""
        self.met[most] += 1
        return most > 1 and self.tried[most] < 8 + self.met[most] / 50 + 3 * self.pruned[most]

    def _limit(self, node: Node, market: Market) -> Limit:
        problem, best = self.problem, Limit(math.inf, torch.zeros_like(node.shares), node.shares)
        if self.relaxation is None:
            return best
        fixed, most = torch.cat([problem.existing, problem.tensor(node.taken)]), self._most(market)
        spent, root, values = problem.cost_weight * problem.cost(node.taken), self.visited == 1, {}
        for number, ceiling in enumerate(self.relaxation(fixed, node.free, most)):
            if ceiling.work and not root and (number != self.favourite or not self._worth_trying(most)):
                continue
            steps = min(_ROOT_STEPS if root else _STEPS, int(2e10 / max(ceiling.work, 1)) + 1)
            limit = tighten(ceiling, market, node.shares, steps, self.target + spent, hasty=not root)
            shares = limit.shares if ceiling.work else best.shares
            if ceiling.work:
                values[number] = limit.value
            best = replace(limit, value=limit.value - spent) if limit.value - spent < best.value else best
            best = replace(best, shares=shares)
            if ceiling.work:
                self.tried[most] += 1
                self.pruned[most] += best.value <= self.target
            if best.value <= self.target:
                break
        if root and values:
            self.favourite = min(values, key=values.__getitem__)
        return best
