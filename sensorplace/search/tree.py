"""Branch and bound over the sites, with a criterion's ceilings to prune by."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.support.progress import progress
from sensorplace.criteria.base import merit_of
from sensorplace.criteria.bounds.ceilings import DENSE_POOL
from sensorplace.errors import SensorPlaceError
from sensorplace.search.certificate import CEILING_WORK, Choices, Limit, tighten
from sensorplace.search.integer import Outcome
from sensorplace.search.problem import Problem
from sensorplace.search.rules.base import SLACK

# The planes tried at the root, whose limit and shares all nodes inherit, and at any other node.
_ROOT_STEPS = 40
_STEPS = 12
# With no time limit, more subsets than this are refused unless strong bounds can prune them: some minutes' scoring.
_MOST_SUBSETS = 10**6
# Subsets of more sites than this are beyond that limit in any case, and need not be counted.
_COUNTED_SIZE = 32
# Designs that differ by less than this share of the merit are taken as equal.
_TIE = 1e-10
# A costly ceiling gets so many tries for free, then one for each so many nodes, and so many more for each it prunes.
_FREE_TRIES = 8
_NODES_PER_TRY = 50
_TRIES_PER_PRUNING = 3


def to_beat(merit: float) -> float:
    """What a merit must exceed to be better than that one."""
    return merit + _TIE * abs(merit) if math.isfinite(merit) else merit


@dataclass(frozen=True)
class Node:
    """The designs that hold all the `taken` sites and some of the `free`, none of which beats `limit`.

    Attributes:
        shares: how much of a sensor the relaxation last gave each free site.
        scored: whether `taken` itself has been scored.
    """

    taken: list[int]
    free: Tensor
    shares: Tensor
    limit: float = math.inf
    scored: bool = False


class Tree:
    """The nodes still to be visited, depth first, and the best net merit found."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        start = problem.winner()
        self.found = problem.complete(start)
        self.best = problem.net_merit(start) if self.found else -math.inf
        self.visited = 0
        good = problem.sensors(start)
        everything = torch.cat([problem.pool, problem.existing]).sort().values
        self.relaxation = problem.criterion.relaxation(problem.model, everything, good)
        self.nodes = [Node([], problem.pool, 0.5 * torch.isin(problem.pool, good).double())]
        # Which of the costly ceilings was the lowest at the root. Only that one is used below it.
        self.favourite: int | None = None
        # By the number of sensors to go: the nodes met, those where the favourite was tried, and those it pruned.
        self.met = Counter[int]()
        self.tried = Counter[int]()
        self.pruned = Counter[int]()

    @property
    def target(self) -> float:
        """What a node's limit must exceed to be worth a visit."""
        return to_beat(self.best)

    def explore(self, deadline: float) -> Outcome:
        """Visit nodes until none is left or the time is up, and record each design that is the best so far."""
        if deadline == math.inf:
            self._require_small()
        for _ in progress(iter(lambda: bool(self.nodes), False), "Branch and bound"):
            self._visit(self.nodes.pop())
            if time.monotonic() > deadline:
                break
        return Outcome(self.visited, max((node.limit for node in self.nodes), default=-math.inf))

    def _require_small(self) -> None:
        size = len(self.problem.pool)
        if self.relaxation is not None and size <= DENSE_POOL:
            return
        most = self._choices(self.nodes[0]).most
        if self.problem.k is None:
            subsets = sum(math.comb(size, count) for count in range(min(most, _COUNTED_SIZE) + 1))
        else:
            subsets = math.comb(size, min(most, size - most, _COUNTED_SIZE))
        if subsets > _MOST_SUBSETS:
            raise SensorPlaceError(
                f"Exact search by {self.problem.criterion.name} for {most} of {size:,} candidates would not end. "
                "Give fewer candidates, or a time limit: BranchAndBound(seconds=60)."
            )

    def _is_hopeless(self, limit: float) -> bool:
        return self.found and limit <= self.target

    def _visit(self, node: Node) -> None:
        problem = self.problem
        if self._is_hopeless(node.limit):
            return
        self.visited += 1
        if not node.scored and problem.complete(node.taken):
            self._score(node.taken)
        allowed = problem.allows(node.free, chosen=node.taken)
        node = replace(node, free=node.free[allowed], shares=node.shares[allowed], scored=True)
        choices = self._choices(node)
        if choices.count == 0 or len(node.free) < (choices.count or 1):
            return
        wanted = problem.wanted(node.free, chosen=node.taken)
        if wanted is not None and not wanted.any():
            return
        limit = self._limit(node, choices)
        if not self._is_hopeless(limit.value):
            node = replace(node, shares=limit.shares, limit=min(node.limit, limit.value))
            self._branch(node, limit, wanted)

    def _branch(self, node: Node, limit: Limit, wanted: Tensor | None) -> None:
        """Drop the sites that no better design holds, and split on the one that the relaxation wants most."""
        kept = torch.ones_like(node.free, dtype=torch.bool)
        if self.found:
            kept = ~(limit.value + limit.margins.clamp_max(0) <= self.target)
        eligible = kept if wanted is None else kept & wanted
        if not eligible.any():
            return
        # The margins only break ties between equal shares.
        appeal = limit.shares + 1e-3 * limit.margins / limit.margins.abs().max().clamp_min(1e-300)
        position = appeal.nan_to_num(1).masked_fill(~eligible, -math.inf).argmax()
        margin = float(limit.margins[position])
        kept[position] = False
        rest = replace(node, free=node.free[kept], shares=node.shares[kept])
        taken = [*node.taken, int(node.free[position])]
        without_it = replace(rest, limit=min(node.limit, limit.value - max(margin, 0)))
        with_it = replace(rest, taken=taken, limit=min(node.limit, limit.value + min(margin, 0)), scored=False)
        self.nodes += [without_it, with_it]

    def _score(self, sites: list[int]) -> None:
        problem = self.problem
        # Not `problem.net_merit`, which would remember every one of them.
        merit = merit_of(problem.criterion, problem.model, problem.sensors(sites))
        merit -= problem.cost_weight * problem.cost(sites)
        if not self._is_hopeless(merit):
            self.best = merit
            self.found = True
            problem.record(sites)

    def _choices(self, node: Node) -> Choices:
        problem = self.problem
        count = None if problem.k is None else problem.k - len(node.taken)
        if problem.tariff is None:
            return Choices(count, torch.zeros_like(node.shares))
        left = problem.budget
        if left is not None:
            left = left * (1 + SLACK) - problem.cost(node.taken)
        return Choices(count, problem.tariff.floors(node.free), problem.cost_weight, left)

    def _worth_trying(self, most: int) -> bool:
        """Whether a costly ceiling has paid for itself with so many sensors to go. If not, it is seldom tried."""
        self.met[most] += 1
        earned = _FREE_TRIES + self.met[most] / _NODES_PER_TRY + _TRIES_PER_PRUNING * self.pruned[most]
        return most > 1 and self.tried[most] < earned

    def _limit(self, node: Node, choices: Choices) -> Limit:
        """The lowest limit among the ceilings that are tried, with the shares of the last costly one."""
        problem = self.problem
        best = Limit(math.inf, torch.zeros_like(node.shares), node.shares)
        if self.relaxation is None:
            return best
        most = choices.most
        spent = problem.cost_weight * problem.cost(node.taken)
        is_root = self.visited == 1
        shares = node.shares
        costly_limits = {}
        for number, ceiling in enumerate(self.relaxation(problem.sensors(node.taken), node.free, most)):
            if ceiling.work and not is_root and not (number == self.favourite and self._worth_trying(most)):
                continue
            affordable = int(CEILING_WORK / max(ceiling.work, 1)) + 1
            steps = min(_ROOT_STEPS if is_root else _STEPS, affordable)
            limit = tighten(ceiling, choices, node.shares, steps, self.target + spent, hasty=not is_root)
            if limit.value - spent < best.value:
                best = replace(limit, value=limit.value - spent)
            if ceiling.work:
                shares = limit.shares
                costly_limits[number] = limit.value
                self.tried[most] += 1
                self.pruned[most] += best.value <= self.target
            if best.value <= self.target:
                break
        if is_root and costly_limits:
            self.favourite = min(costly_limits, key=costly_limits.__getitem__)
        return replace(best, shares=shares)
