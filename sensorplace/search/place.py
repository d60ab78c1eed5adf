"""Choose the sensors, or score any set of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.probes import Probes
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_amount, as_count
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Criterion
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.names import as_measure
from sensorplace.criteria.probed import Probed
from sensorplace.errors import NoRoomError, SensorPlaceError
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.extension import extended
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior, as_prior
from sensorplace.search.base import Search
from sensorplace.search.finish import design_of
from sensorplace.search.names import as_search
from sensorplace.search.problem import Problem
from sensorplace.search.rules.base import Rule
from sensorplace.search.rules.budget import Budget
from sensorplace.search.rules.costs import Costs, Tariff
from sensorplace.search.rules.distance import MinDistance
from sensorplace.search.rules.quotas import Quota, Quotas, as_quotas
from sensorplace.search.screening import solve


@torch.inference_mode(False)
@torch.no_grad()
def place(
    model: Prior | Sites | Snapshots,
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
        model: a `Model` or an `Ensemble`. For `Detection`, which needs no covariance, the sites or snapshots will do.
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

    Example:
        >>> x = np.arange(1.0, 10.0)
        >>> walk = sp.Model(np.minimum.outer(x, x), x[:, None])  # a random walk of nine steps
        >>> sp.place(walk, 1, criterion="entropy").indices.tolist()
        [8]
        >>> sp.place(walk, 2, existing=[8], candidates=x < 8).points.flatten().sort().values.tolist()
        [3.0, 6.0]
    """
    given = as_measure(criterion)
    prior = _prior_for(given, model)
    measure = suited(given, prior)
    method = as_search(search)
    if k is not None:
        k = as_count(k, "k")
    cost_weight = as_amount(cost_weight, "cost_weight")
    has_price = bool(cost_weight) or budget is not None
    if k is None and not has_price:
        raise SensorPlaceError("Say how many sensors to place: give k, or costs with a budget or a cost weight.")
    if costs is None and has_price:
        raise SensorPlaceError("A budget or a cost weight needs costs. Give costs=1 to count sensors.")

    placed = prior.as_sensors([] if existing is None else existing, "existing")
    tariff = None if costs is None else Tariff(costs, prior.sites, placed)
    _require_one_process(
        prior,
        measure.serial_part(prior),
        None if method is None or method.distributes else f"The search {method.name}",
        Probes.serial_part if probes else None,
        tariff.serial_part if tariff else None,
    )

    pool = _pool(prior, candidates, placed)
    groups = Probes(prior.sites, pool) if probes else None
    if groups:
        pool = groups.leads
        if groups.width > 1:
            measure = Probed(measure, groups)
        if tariff:
            tariff = tariff.of_probes(groups)
    _check_size(prior, k, pool, placed, groups)
    if k is not None:
        measure.require_count(len(placed) + k)

    rules: list[Rule] = []
    if min_distance is not None and as_amount(min_distance, "min_distance"):
        if not prior.has_places:
            raise SensorPlaceError("A minimum distance needs the sites' coordinates. Pass them to the Model.")
        rules.append(MinDistance(prior.sites, float(min_distance)))
    if tariff and budget is not None:
        rules.append(Budget(tariff, as_amount(budget, "budget"), pool))
    if listed := as_quotas(quotas):
        rules.append(Quotas(listed, prior.sites, pool, placed, k, groups))

    seed = as_count(seed, "seed")
    problem = Problem(prior, measure, k, pool, placed, rules=rules, tariff=tariff, cost_weight=cost_weight, seed=seed)
    method = solve(problem, method)
    constraints = {
        "candidates": candidates,
        "min_distance": min_distance,
        "costs": costs,
        "cost_weight": cost_weight or None,
        "budget": budget,
        "quotas": listed or None,
        "probes": probes or None,
    }
    return replace(
        design_of(problem, method.name, groups),
        measure=given,
        rules={keyword: value for keyword, value in constraints.items() if value is not None},
    )


@torch.inference_mode(False)
@torch.no_grad()
def score(
    model: Prior | Sites | Snapshots, indices: ArrayLike | Design, *, criterion: str | Criterion = "variance"
) -> float:
    """The criterion's value for any set of sites, given as indices, a mask or a design.

    Example:
        >>> x = np.arange(1.0, 10.0)
        >>> walk = sp.Model(np.minimum.outer(x, x), x[:, None])  # a random walk of nine steps
        >>> round(sp.score(walk, [8]), 2)  # the mean of x (9 - x) / 9
        1.48
    """
    given = as_measure(criterion)
    prior = extended(_prior_for(given, model), indices)
    measure = suited(given, prior)
    _require_one_process(prior, measure.serial_part(prior))
    return float(measure.score(prior, prior.as_sensors(indices)))


def bare_model(sites: Sites, name: str = "value") -> Model:
    """A model that knows nothing but its sites, for what needs no covariance: all are independent and alike."""
    ones = torch.ones_like(sites.weights)
    independent = LowRank(ones.new_zeros(len(sites), 1), ones, shard=sites.shard)
    return Model(independent, sites, noise=1.0, name=name)


def _prior_for(measure: Measure, model: Any) -> Prior:
    if not measure.needs_covariance:
        if isinstance(model, Snapshots):
            return bare_model(model.sites, model.name)
        if isinstance(model, Sites):
            return bare_model(model)
    prior = as_prior(model)
    if measure.needs_covariance and not measure.has_goals:
        prior.units.warn_of_standardisation()
    return prior


def _require_one_process(model: Prior, *serial_parts: str | None) -> None:
    """The one check of what criteria, searches and costs declare: refuse any that cannot be spread over processes."""
    for part in filter(None, serial_parts):
        model.sites.require_whole(part)


def _pool(model: Prior, candidates: ArrayLike | None, existing: Tensor) -> Tensor:
    """This process's candidates, in increasing order, without the existing sensors."""
    pool = model.sites.numbers
    if candidates is not None:
        pool = model.sites.own_rows(candidates, "candidates").sort().values
    return pool[~torch.isin(pool, existing)] if len(existing) else pool


def _check_size(model: Prior, k: int | None, pool: Tensor, existing: Tensor, probes: Probes | None) -> None:
    size = model.sites.count_of(pool)
    if not size and k != 0:
        raise SensorPlaceError("There is no candidate: the mask is empty, or every site in it has a sensor already.")
    if k is None:
        return
    if k > size and probes:
        raise NoRoomError(f"Cannot place {k:,} probes: there are only {size:,} stations with a free candidate.", size)
    if k > size:
        raise NoRoomError(f"Cannot place {k:,} sensors: there are only {size:,} free candidates.", size)
    rows = len(existing) + k * (probes.width if probes else 1)
    if 0 < rows < model.drift_terms:
        raise SensorPlaceError(f"{rows} sensors cannot determine the drift's {model.drift_terms} terms. Place more.")
