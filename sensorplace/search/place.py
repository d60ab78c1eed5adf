"""Choose the sensors, or score any set of them."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from sensorplace import search as searches
from sensorplace.core.design import Design
from sensorplace.core.probes import Probes
from sensorplace.core.support.checks import ArrayLike, as_amount, as_count
from sensorplace.core.support.registry import resolve
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Criterion
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.names import as_measure
from sensorplace.criteria.probed import Probed
from sensorplace.errors import NoRoomError, SensorPlaceError
from sensorplace.models.prior import Prior, as_prior
from sensorplace.search.auto import choose
from sensorplace.search.base import Search
from sensorplace.search.finish import conclude
from sensorplace.search.problem import Problem
from sensorplace.search.rules.base import Budget, MinDistance, Rule
from sensorplace.search.rules.costs import Bill, Costs
from sensorplace.search.rules.quotas import Quota, Quotas, as_quotas


@torch.inference_mode(False)
@torch.no_grad()
def place(
    model: Prior,
    k: int | None = None,
    *,
    criterion: str | Criterion = "variance",
    search: str | Search = "auto",
    candidates: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    min_distance: float | None = None,
    costs: Costs | ArrayLike | None = None,
    cost_weight: float = 0.0,
    budget: float | None = None,
    quotas: Sequence[Quota] | None = None,
    probes: bool = False,
    seed: int = 0,
) -> Design:
    """Choose k new sensors that maximise the criterion's gain, less `cost_weight` × their cost.

    Args:
        model: a `Model` or an `Ensemble`.
        k: how many. It is filled even at a loss. With none, stop when no gain pays or fits the budget.
        criterion: a name, or an object from `sensorplace.criteria`.
        search: a name, or an object from `sensorplace.search`.
        candidates: a mask or indices of the sites where sensors may go. By default all.
        existing: a mask or indices of the sensors already there. They need not be candidates.
        min_distance: the least distance from a new sensor to any other.
        costs: `Costs`, or one cost for each site.
        cost_weight: what one unit of cost is worth, in the criterion's units.
        budget: the most that the new gauges may cost.
        quotas: a least and a greatest number of sensors in each of some regions.
        probes: place all the candidate rows of a station as one. Then `k` and the quotas count stations.
        seed: for all that is drawn at random.
    """
    model = as_prior(model)
    model.units.warn_of_standardisation()
    measure, method = _criterion(criterion, model), resolve(search, searches.NAMED, Search, "search")
    placed = model.as_sensors([] if existing is None else existing, "existing")
    pool = _pool(model, candidates, placed)
    k, cost_weight = None if k is None else as_count(k, "k"), as_amount(cost_weight, "cost_weight")
    groups = Probes(model.sites, pool) if probes else None
    if groups:
        pool, measure = groups.leads, Probed(measure, groups) if groups.width > 1 else measure
    _check_size(model, k, pool, placed, groups, has_price=bool(cost_weight) or budget is not None)

    if costs is None and (cost_weight or budget is not None):
        raise SensorPlaceError("A budget or a cost weight needs costs. Give costs=1 to count sensors.")
    bill = None if costs is None else Bill(costs, model.sites, placed)
    if bill and groups:
        bill = bill.of_probes(groups)
    rules: list[Rule] = []
    if min_distance is not None and as_amount(min_distance, "min_distance"):
        if not model.has_places:
            raise SensorPlaceError("A minimum distance needs the sites' coordinates. Pass them to the Model.")
        rules.append(MinDistance(model.sites, float(min_distance)))
    if bill and budget is not None:
        rules.append(Budget(bill, as_amount(budget, "budget"), pool))
    if listed := as_quotas(quotas):
        rules.append(Quotas(listed, model.sites, pool, placed, k, groups))

    seed = as_count(seed, "seed")
    problem = Problem(model, measure, k, pool, placed, rules=rules, bill=bill, cost_weight=cost_weight, seed=seed)
    problem.shortlist()
    method = method or choose(problem)
    if not method.distributes:
        problem.shard.require_whole(f"The search {method.name}")
    method.run(problem)
    given = {
        "candidates": candidates,
        "min_distance": min_distance,
        "costs": costs,
        "cost_weight": cost_weight or None,
        "budget": budget,
        "quotas": listed or None,
        "probes": probes or None,
    }
    return replace(
        conclude(problem, method.name, groups),
        measure=as_measure(criterion),
        rules={keyword: value for keyword, value in given.items() if value is not None},
    )


@torch.inference_mode(False)
@torch.no_grad()
def score(model: Prior, indices: ArrayLike | Design, *, criterion: str | Criterion = "variance") -> float:
    """The criterion's value for any set of sites, given as indices, a mask or a design."""
    model = as_prior(model)
    model.units.warn_of_standardisation()
    return float(_criterion(criterion, model).score(model, model.as_sensors(indices)))


def _criterion(choice: str | Criterion, model: Prior) -> Measure:
    measure = suited(as_measure(choice), model)
    if part := measure.serial_part(model):
        model.sites.require_whole(part)
    return measure


def _pool(model: Prior, candidates: ArrayLike | None, existing: Tensor) -> Tensor:
    """This process's candidates, in increasing order, without the existing sensors."""
    shard = model.sites.shard
    pool = (
        shard.numbers(model.device)
        if candidates is None
        else model.sites.own_rows(candidates, "candidates").sort().values
    )
    return pool[~torch.isin(pool, existing)] if len(existing) else pool


def _check_size(
    model: Prior, k: int | None, pool: Tensor, existing: Tensor, probes: Probes | None, has_price: bool
) -> None:
    size = model.sites.count_of(pool)
    if k is None and not has_price:
        raise SensorPlaceError("Say how many sensors to place: give k, or costs with a budget or a cost weight.")
    if not size and k != 0:
        raise SensorPlaceError("There is no candidate: the mask is empty, or every site in it has a sensor already.")
    if k is not None and k > size:
        what, where = ("probes", "stations with a free candidate") if probes else ("sensors", "free candidates")
        raise NoRoomError(f"Cannot place {k:,} {what}: there are only {size:,} {where}.", size)
    terms = model.drift_terms
    if k is not None and 0 < (rows := k * (probes.width if probes else 1) + len(existing)) < terms:
        raise SensorPlaceError(f"{rows} sensors cannot determine the drift's {terms} terms. Place more.")
