"""Exact search for a criterion that is a linear programme, by SciPy's interface to HiGHS."""

import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.criteria.programme import Programme
from sensorplace.search.problem import Problem

# HiGHS ends at an absolute gap of 1e-6. With the worths summing to this, that is 1e-12 of all there is to gain.
_TOTAL_WORTH = 1e6
# `milp` reports these when it has proven the optimum, and that there is no design.
_OPTIMAL = 0
_INFEASIBLE = 2
# A core of this many sites held the optimum for 200 leaks among 10,000 sites, and takes about a second.
_CORE_SITES = 300
# Limits on a core's effort that do not depend on the machine, so that a run repeats exactly: the entries of a
# thousand leaks, the nodes of one solution, and the solutions that a minimum distance may turn down.
_CORE_ENTRIES = 10**5
_CORE_NODES = 50
_CORE_ROUNDS = 5
# And a guard against a programme that is hard all the same.
_CORE_SECONDS = 60


@dataclass(frozen=True)
class Outcome:
    """What an exact search proved.

    Attributes:
        nodes: how many parts it split the designs into.
        limit: no design that the rules allow has a greater net merit, but for those recorded. −∞ if none at all.
    """

    nodes: int
    limit: float


def solve_core(problem: Problem, good: list[int]) -> int:
    """Record the best design among a good one's sites and those that the criterion's bound rates highest.

    That is a small programme, whose answer is nearly always the whole one's. Gives the number of its sites, or 0 if
    the problem is no integer programme, or even that one is too large.
    """
    if problem.criterion.programme(problem.model, problem.tensor(good), problem.existing) is None:
        return 0
    core = problem.pool
    if len(core) > _CORE_SITES:
        everything = torch.cat([core, problem.existing]).sort().values
        relaxation = problem.criterion.relaxation(problem.model, everything, problem.sensors(good))
        if relaxation is None:
            return 0
        lowest = relaxation(problem.existing, core, max(len(good), 1))[-1]
        _, slopes = lowest.plane(torch.isin(core, problem.tensor(good)).double())
        core = torch.cat([core[slopes.topk(_CORE_SITES).indices], problem.tensor(good)]).unique()
    outcome = solve_programme(problem, time.monotonic() + _CORE_SECONDS, core)
    return 0 if outcome is None else len(core)


def solve_programme(problem: Problem, deadline: float, core: Tensor | None = None) -> Outcome | None:
    """Record the best design that is found by the deadline. None if the problem is no integer programme.

    A rule may hold some of its inequalities back until a solution breaks them. The programme is then solved again.

    Args:
        core: if given, only these sites are considered, and only with a modest effort.
    """
    costs_count = problem.cost_weight or problem.budget is not None
    if costs_count and problem.tariff and not problem.tariff.is_additive:
        return None
    pool = problem.pool if core is None else core
    pool = pool[problem.allows(pool, chosen=[])]
    programme = problem.criterion.programme(problem.model, pool, problem.existing)
    if programme is None or (core is not None and programme.matrix.nnz > _CORE_ENTRIES):
        return None
    if not len(pool):
        return Outcome(0, -math.inf)
    limits = [rule.inequalities(pool, pool[:0]) for rule in problem.rules]
    nodes = 0
    limit = math.inf
    for _ in itertools.count() if core is None else range(_CORE_ROUNDS):
        options = {"mip_rel_gap": 0.0, "time_limit": deadline - time.monotonic()}
        if options["time_limit"] <= 0:
            break
        if core is not None:
            options["node_limit"] = _CORE_NODES
        found, unit = _solve(problem, programme, pool, limits, options)
        nodes += found.mip_node_count or 0
        if found.status == _INFEASIBLE:
            return Outcome(nodes, -math.inf)
        if found.mip_dual_bound is not None and math.isfinite(found.mip_dual_bound):
            limit = min(limit, programme.constant - found.mip_dual_bound * unit)
        if found.x is None:
            break
        chosen = pool[pool.new_tensor(np.flatnonzero(found.x[: len(pool)] > 0.5))]
        broken = problem.broken_rule(chosen.tolist())
        if broken is None:
            problem.record(chosen.tolist())
            return Outcome(nodes, -math.inf if found.status == _OPTIMAL else limit)
        limits.append(broken.inequalities(pool, chosen))
    return Outcome(nodes, limit)


def _solve(
    problem: Problem, programme: Programme, pool: Tensor, limits: list[Any], options: dict[str, float]
) -> tuple[Any, float]:
    """SciPy's result, and what one unit of its objective is in merit."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    charges = np.zeros(len(pool))
    if problem.tariff:
        charges = problem.cost_weight * to_numpy(problem.tariff.floors(pool))
    unit = (programme.worth.sum() or charges.sum() or 1.0) / _TOTAL_WORTH
    is_site = np.concatenate([np.ones(len(pool)), np.zeros(len(programme.worth))])
    constraints = [LinearConstraint(programme.matrix, ub=0)]
    if problem.k is not None:
        constraints.append(LinearConstraint(is_site, problem.k, problem.k))
    for limit in limits:
        matrix = sparse.csr_array(limit.A)
        matrix.resize(matrix.shape[0], len(is_site))
        constraints.append(LinearConstraint(matrix, limit.lb, limit.ub))
    objective = np.concatenate([charges, -programme.worth]) / unit
    return milp(objective, integrality=is_site, bounds=Bounds(0, 1), constraints=constraints, options=options), unit
