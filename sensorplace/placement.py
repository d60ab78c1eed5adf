"""Choose the sensors, or score any set of them."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from sensorplace import criteria
from sensorplace import search as searches
from sensorplace.arrays import ArrayLike, as_amount, as_count
from sensorplace.constraints import Budget, MinDistance, Rule
from sensorplace.costs import Bill, Costs
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Criterion
from sensorplace.criteria.probed import Probed
from sensorplace.design import Design
from sensorplace.errors import NoRoomError, SensorPlaceError, warn
from sensorplace.names import resolve
from sensorplace.prediction import Prior, as_prior
from sensorplace.probes import Probes
from sensorplace.quotas import Quota, Quotas, as_quotas
from sensorplace.search.auto import choose
from sensorplace.search.base import Search
from sensorplace.search.bounding import certify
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
    measure, method = _criterion(criterion, model), resolve(search, searches._NAMED, Search, "search")
    placed = model._sensors([] if existing is None else existing, "existing")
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
        if not model._has_places:
            raise SensorPlaceError("A minimum distance needs the sites' coordinates. Pass them to the Model.")
        rules.append(MinDistance(model.sites, float(min_distance)))
    if bill and budget is not None:
        rules.append(_budget(bill, as_amount(budget, "budget"), pool))
    if listed := as_quotas(quotas):
        rules.append(Quotas(listed, model.sites, pool, placed, k, groups))

    seed = as_count(seed, "seed")
    problem = Problem(model, measure, k, pool, placed, rules=rules, bill=bill, cost_weight=cost_weight, seed=seed)
    problem.shortlist()
    method = method or choose(problem)
    if not method.distributes:
        problem.shard.require_whole(f"The search {method.name}")
    method.run(problem)
    return _design(problem, method.name, groups)


@torch.no_grad()
def score(model: Prior, indices: ArrayLike | Design, *, criterion: str | Criterion = "variance") -> float:
    """The criterion's value for any set of sites, given as indices, a mask or a design."""
    model = as_prior(model)
    return float(_criterion(criterion, model).score(model, model._sensors(indices)))


def _criterion(choice: str | Criterion, model: Prior) -> Criterion:
    return suited(resolve(choice, criteria._NAMED, Criterion, "criterion"), model)


def _pool(model: Prior, candidates: ArrayLike | None, existing: Tensor) -> Tensor:
    """This process's candidates, in increasing order, without the existing sensors."""
    shard = model.sites._shard
    pool = (
        shard.numbers(model.device) if candidates is None else model.sites._own(candidates, "candidates").sort().values
    )
    return pool[~torch.isin(pool, existing)] if len(existing) else pool


def _check_size(
    model: Prior, k: int | None, pool: Tensor, existing: Tensor, probes: Probes | None, has_price: bool
) -> None:
    size = model.sites._shard.size(pool)
    if k is None and not has_price:
        raise SensorPlaceError("Say how many sensors to place: give k, or costs with a budget or a cost weight.")
    if not size and k != 0:
        raise SensorPlaceError("There is no candidate: the mask is empty, or every site in it has a sensor already.")
    if k is not None and k > size:
        what, where = ("probes", "stations with a free candidate") if probes else ("sensors", "free candidates")
        raise NoRoomError(f"Cannot place {k:,} {what}: there are only {size:,} {where}.", size)
    terms = max(member._basis.shape[1] for _, member in model._members)
    if k is not None and 0 < (rows := k * (probes.width if probes else 1) + len(existing)) < terms:
        raise SensorPlaceError(f"{rows} sensors cannot determine the drift's {terms} terms. Place more.")


def _budget(bill: Bill, limit: float, pool: Tensor) -> Budget:
    rule, cheapest = Budget(bill, limit, pool), (bill.further + bill.surcharge)[pool]
    if len(pool) and cheapest.min() > limit * (1 + 1e-9):
        raise SensorPlaceError(f"A budget of {limit:g} buys nothing: the cheapest gauge costs {cheapest.min():g}.")
    return rule


def _design(problem: Problem, search: str, probes: Probes | None) -> Design:
    if not problem.recorded:
        problem.record()
    chosen, model = problem.winner(), problem.model
    if not problem.complete(chosen):
        raise _shortfall(problem, len(chosen), search)
    # The search's tracker may be large, and is done with.
    vars(problem).pop("tracker", None)
    indices, gains = _best_first(problem, chosen)
    merit, criterion, numbers = problem.merit(chosen), problem.criterion, None
    prove = _prover(problem, indices, merit)
    if probes:
        numbers, indices = probes.owners(indices), probes.rows(indices)
        problem.inclusion = None if problem.inclusion is None else problem.inclusion[probes.lead_of]
    if isinstance(criterion, Probed):
        criterion = criterion.criterion
        gains = _gains_in_order(
            Problem(model, criterion, len(indices), indices.sort().values, problem.existing), indices
        )
    if error := criterion._error(model, torch.cat([problem.existing, indices])):
        problem.details["standard_error"] = error
        problem.notes.append(f"The value is a Monte Carlo estimate, with a standard error of {error:.2g}.")
    return Design(
        sites=model.sites,
        indices=indices,
        gains=gains,
        existing=problem.existing,
        criterion=problem.criterion.name,
        search=search,
        value=-merit if problem.criterion.lower_is_better else merit,
        cost=problem.cost(chosen),
        notes=tuple(dict.fromkeys([*model.notes, *problem.notes, *_remarks(problem, criterion, gains, merit)])),
        inclusion=problem.inclusion,
        probes=numbers,
        details=problem.details,
        _prove=prove,
    )


def _shortfall(problem: Problem, fitted: int, search: str) -> NoRoomError:
    """Why there is no design, and how many sensors did fit."""
    shortlisted = problem.shard.size(problem.candidates) < problem.shard.size(problem.pool)
    among = " among the shortlisted candidates (the criterion can keep more)" if shortlisted else ""
    rules, k = " and ".join(map(str, problem.rules)) or f"the search {search}", problem.k
    if problem.bill and k is not None:
        # The search kept money back for all k. With none kept back, more may fit.
        problem.k, problem.chosen = None, []
        while len(problem.chosen) < k - 1 and len(left := problem.open()):
            problem.chosen.append(problem.best(-problem.prices(left), left)[1])
        fitted = max(fitted, len(problem.chosen))
    if k is None:
        return NoRoomError(f"The search found no design{among} with {rules}. Relax one of these.")
    return NoRoomError(f"Only {fitted} of the {k} sensors fitted{among}, with {rules}.", fitted)


def _prover(problem: Problem, chosen: Tensor, merit: float) -> Callable[[], float | None] | None:
    """The work behind `Design.bound`. It holds the model, but nothing of the search."""
    model, criterion, pool, existing = problem.model, problem.criterion, problem.pool, problem.existing
    proven = merit if len(chosen) in (0, len(pool)) else problem.proven
    return partial(_bound, model, criterion, pool, existing, chosen, merit, proven) if problem.shard.whole else None


def _bound(
    model: Prior,
    criterion: Criterion,
    pool: Tensor,
    existing: Tensor,
    chosen: Tensor,
    merit: float,
    proven: float | None,
) -> float | None:
    limits = [proven, None if proven == merit else certify(model, criterion, pool, existing, chosen)]
    limit = min((limit for limit in limits if limit is not None), default=math.inf)
    if not math.isfinite(limit):
        return None
    # Round-off must not put the limit on the wrong side of a design that reaches it.
    limit = max(limit, merit)
    return -limit if criterion.lower_is_better else limit


def _gains_in_order(problem: Problem, sites: Tensor) -> Tensor:
    gains = [problem.model.mean[:0]]
    for site in sites.split(1) if len(sites) else ():
        gains.append(problem.tracker.gains(site))
        problem.add(int(site))
    return torch.cat(gains)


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


def _remarks(problem: Problem, criterion: Criterion, gains: Tensor, merit: float) -> list[str]:
    """Why the search stopped, and whatever else a reader of the design should know."""
    remarks, members = [], [member for _, member in problem.model._members]
    if any(problem.shard.total((member._noise > member.noise).sum()) for member in members):
        level = max(member.covariance.roundoff for member in members)
        remarks.append(f"For stability, the noise is at least {level:.0e} of each site's variance.")
    remarks += criterion.remarks(gains, priced=problem.bill is not None)
    if not math.isfinite(merit):
        remarks.append(warn("These sensors leave the score infinite: they do not determine all that is unknown."))
    if problem.k is not None:
        return [
            *remarks,
            f"The search placed the {problem.k} {'sensors' if len(gains) == problem.k else 'probes'} asked for.",
        ]
    return [*remarks, "The search stopped when no further gauge would pay, or fit the constraints."]
