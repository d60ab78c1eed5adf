"""From a finished search to its `Design`: the winner, best first, with its exact figures, notes and bound."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.probes import Probes
from sensorplace.core.support.text import counted
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.probed import Probed
from sensorplace.errors import NoRoomError, warn
from sensorplace.models.prior import Prior
from sensorplace.notes import Note
from sensorplace.search.certificate import certify
from sensorplace.search.problem import Problem


def conclude(problem: Problem, search: str, probes: Probes | None) -> Design:
    """The best design that the search of that name recorded. If it is not complete, an error says how many fitted."""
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
    if error := criterion.score_error(model, torch.cat([problem.existing, indices])):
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
    among = " among the shortlisted candidates (the criterion can keep more)" if problem.shortlisted else ""
    rules, k = " and ".join(map(str, problem.rules)) or f"the search {search}", problem.k
    if problem.bill and k is not None:
        # The search kept money back for all k. With none kept back, more may fit.
        problem.k, problem.chosen = None, []
        while len(problem.chosen) < k - 1 and problem.shard.size(left := problem.open()):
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
    criterion: Measure,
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


def _remarks(problem: Problem, criterion: Measure, gains: Tensor, merit: float) -> list[str]:
    """Why the search stopped, and whatever else a reader of the design should know."""
    remarks, members = [], [member for _, member in problem.model.members]
    if any(problem.shard.total((member.stable_noise > member.noise).sum()) for member in members):
        level = max(member.covariance.roundoff for member in members)
        remarks.append(f"For stability, the noise is at least {level:.0e} of each site's variance.")
    if idle := int((problem.shard.take(problem.model.prior_variance, problem.tensor(problem.winner())) <= 0).sum()):
        remarks.append(f"Too few candidates vary, so {counted(idle, 'sensor')} went where the field never does.")
    remarks += criterion.design_notes(gains, priced=problem.bill is not None)
    if not math.isfinite(merit):
        remarks.append(warn("These sensors leave the score infinite: they do not determine all that is unknown."))
    if problem.k is not None:
        things = "sensors" if len(gains) == problem.k else "probes"
        return [*remarks, Note(f"The search placed the {problem.k} {things} asked for.", "routine")]
    return [*remarks, "The search stopped when no further gauge would pay, or fit the constraints."]
