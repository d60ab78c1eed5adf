"""Choose the sensors, or score any set of them."""

import math

import torch
from torch import Tensor

from sensorplace import criteria
from sensorplace import search as searches
from sensorplace.arrays import ArrayLike, as_amount, as_count
from sensorplace.constraints import Budget, MinDistance, Rule
from sensorplace.costs import Bill, Costs
from sensorplace.criteria.averaged import Averaged
from sensorplace.criteria.base import Criterion
from sensorplace.design import Design
from sensorplace.ensemble import Ensemble
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.names import resolve
from sensorplace.prediction import Prior, as_prior
from sensorplace.search.auto import choose
from sensorplace.search.base import Search
from sensorplace.search.problem import Problem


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
        seed: for all that is drawn at random.
    """
    model = as_prior(model)
    measure, method = _criterion(criterion, model), resolve(search, searches._NAMED, Search, "search")
    placed = model._sensors([] if existing is None else existing, "existing")
    pool = _pool(model, candidates, placed)
    k, cost_weight = None if k is None else as_count(k, "k"), as_amount(cost_weight, "cost_weight")
    _check_size(model, k, pool, placed, has_price=bool(cost_weight) or budget is not None)

    if costs is None and (cost_weight or budget is not None):
        raise SensorPlaceError("A budget or a cost weight needs costs. Give costs=1 to count sensors.")
    bill = None if costs is None else Bill(costs, model.sites, placed)
    rules: list[Rule] = []
    if min_distance is not None and as_amount(min_distance, "min_distance"):
        if not model._has_places:
            raise SensorPlaceError("A minimum distance needs the sites' coordinates. Pass them to the Model.")
        rules.append(MinDistance(model.sites, float(min_distance)))
    if bill and budget is not None:
        rules.append(_budget(bill, as_amount(budget, "budget"), pool))

    seed = as_count(seed, "seed")
    problem = Problem(model, measure, k, pool, placed, rules=rules, bill=bill, cost_weight=cost_weight, seed=seed)
    problem.shortlist()
    method = method or choose(problem)
    if not method.distributes:
        problem.shard.require_whole(f"The search {method.name}")
    method.run(problem)
    return _design(problem, method.name, shortlisted=problem.shard.size(problem.candidates) < problem.shard.size(pool))


@torch.no_grad()
def score(model: Prior, indices: ArrayLike | Design, *, criterion: str | Criterion = "variance") -> float:
    """The criterion's value for any set of sites, given as indices, a mask or a design."""
    model = as_prior(model)
    return float(_criterion(criterion, model).score(model, model._sensors(indices)))


def _criterion(choice: str | Criterion, model: Prior) -> Criterion:
    criterion: Criterion = resolve(choice, criteria._NAMED, Criterion, "criterion")
    return Averaged(criterion) if isinstance(model, Ensemble) and not criterion.takes_ensembles else criterion


def _pool(model: Prior, candidates: ArrayLike | None, existing: Tensor) -> Tensor:
    """This process's candidates, in increasing order, without the existing sensors."""
    shard = model.sites._shard
    pool = (
        shard.numbers(model.device) if candidates is None else model.sites._own(candidates, "candidates").sort().values
    )
    return pool[~torch.isin(pool, existing)] if len(existing) else pool


def _check_size(model: Prior, k: int | None, pool: Tensor, existing: Tensor, has_price: bool) -> None:
    size = model.sites._shard.size(pool)
    if k is None and not has_price:
        raise SensorPlaceError("Say how many sensors to place: give k, or costs with a budget or a cost weight.")
    if not size and k != 0:
        raise SensorPlaceError("There is no candidate: the mask is empty, or every site in it has a sensor already.")
    if k is not None and k > size:
        raise SensorPlaceError(f"Cannot place {k:,} sensors: there are only {size:,} free candidates.")
    terms = max(member._basis.shape[1] for _, member in model._members)
    if k is not None and 0 < k + len(existing) < terms:
        raise SensorPlaceError(f"{k + len(existing)} sensors cannot determine the drift's {terms} terms. Place more.")


def _budget(bill: Bill, limit: float, pool: Tensor) -> Budget:
    rule, cheapest = Budget(bill, limit, pool), (bill.further + bill.surcharge)[pool]
    if len(pool) and cheapest.min() > limit * (1 + 1e-9):
        raise SensorPlaceError(f"A budget of {limit:g} buys nothing: the cheapest gauge costs {cheapest.min():g}.")
    return rule


def _design(problem: Problem, search: str, shortlisted: bool) -> Design:
    if not problem.recorded:
        problem.record()
    chosen, model = problem.winner(), problem.model
    if problem.k is not None and len(chosen) < problem.k:
        among = " among the shortlisted candidates (the criterion can keep more)" if shortlisted else ""
        rules = " and ".join(map(str, problem.rules)) or f"the search {search}"
        raise SensorPlaceError(f"Only {len(chosen)} of the {problem.k} sensors fitted{among}, with {rules}.")
    # The search's tracker may be large, and is done with.
    vars(problem).pop("tracker", None)
    indices, gains = _best_first(problem, chosen)
    merit = problem.merit(chosen)
    return Design(
        sites=model.sites,
        indices=indices,
        gains=gains,
        existing=problem.existing,
        criterion=problem.criterion.name,
        search=search,
        value=-merit if problem.criterion.lower_is_better else merit,
        cost=problem.cost(chosen),
        notes=tuple(dict.fromkeys([*model.notes, *problem.notes, *_remarks(problem, gains, merit)])),
        inclusion=problem.inclusion,
        details=problem.details,
    )


def _best_first(problem: Problem, chosen: list[int]) -> tuple[Tensor, Tensor]:
    """The chosen sites in the order that greedy search would take them, and their exact gains."""
    final, gains = problem.narrowed(chosen), []
    for _ in chosen:
        left = final.open()
        gain = final.tracker.gains(left)
        site = final.best(gain - final.charges(left), left)[1]
        gains.append(final.best(gain[left == site], left[left == site])[0])
        final.add(site)
    return final.tensor(final.chosen), problem.model.mean.new_tensor(gains)


def _remarks(problem: Problem, gains: Tensor, merit: float) -> list[str]:
    """Why the search stopped, and whatever else a reader of the design should know."""
    remarks, members = [], [member for _, member in problem.model._members]
    if any(problem.shard.total((member._noise > member.noise).sum()) for member in members):
        level = max(member.covariance.roundoff for member in members)
        remarks.append(f"For stability, the noise is at least {level:.0e} of each site's variance.")
    remarks += problem.criterion.remarks(gains, priced=problem.bill is not None)
    if not math.isfinite(merit):
        remarks.append(warn("These sensors leave the score infinite: they do not determine all that is unknown."))
    if problem.k is not None:
        return [*remarks, f"The search placed the {problem.k} sensors asked for."]
    return [*remarks, "The search stopped when no further gauge would pay, or fit the constraints."]
