"""From a finished search to its `Design`: the winner, best first, with its exact figures, notes and bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.probes import Probes
from sensorplace.core.support.text import counted
from sensorplace.criteria.base import signed
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.probed import Probed
from sensorplace.errors import NoRoomError, warn
from sensorplace.models.prior import Prior
from sensorplace.notes import Note
from sensorplace.search.certificate import certify
from sensorplace.search.problem import Problem


def design_of(problem: Problem, search: str, probes: Probes | None) -> Design:
    """The best design that the search of that name recorded. If it is not complete, an error says how many fitted."""
    if not problem.recorded:
        problem.record()
    problem.release_tracker()
    chosen = problem.winner()
    if not problem.complete(chosen):
        raise _shortfall(problem, len(chosen), search)
    problem.criterion.require_count(len(problem.existing) + len(chosen))

    final = problem.narrowed(chosen)
    indices, gains = _best_first(final)
    merit = problem.merit(chosen)
    prove = _prover(problem, indices, merit)

    criterion = problem.criterion
    numbers = None
    inclusion = problem.inclusion
    if probes:
        numbers = probes.owners(indices)
        indices = probes.rows(indices)
        if inclusion is not None:
            inclusion = inclusion[probes.lead_of]
    if isinstance(criterion, Probed) and isinstance(final.criterion, Probed):
        criterion = criterion.criterion
        rows = Problem(problem.model, final.criterion.criterion, len(indices), indices.sort().values, problem.existing)
        gains = _gains_in_order(rows, indices)

    notes = [*problem.model.notes, *problem.notes]
    if error := criterion.score_error(problem.model, torch.cat([problem.existing, indices])):
        problem.details["standard_error"] = error
        text = f"The value is a Monte Carlo estimate, with a standard error of {error:.2g}."
        notes.append(Note(text, "approximation"))
    notes += _notes_on_the_model(problem, chosen)
    notes += criterion.design_notes(gains, priced=problem.tariff is not None)
    if not math.isfinite(merit):
        notes.append(warn("These sensors leave the score infinite: they do not determine all that is unknown."))
    notes.append(_why_it_stopped(problem, len(indices)))

    return Design(
        sites=problem.sites,
        indices=indices,
        gains=gains,
        existing=problem.existing,
        criterion=criterion.name,
        search=search,
        value=signed(criterion, merit),
        cost=problem.cost(chosen),
        notes=tuple(dict.fromkeys(notes)),
        inclusion=inclusion,
        probes=numbers,
        details=problem.details,
        _prove=prove,
    )


def _shortfall(problem: Problem, fitted: int, search: str) -> NoRoomError:
    """Why there is no design, and how many sensors did fit."""
    among = " among the shortlisted candidates (the criterion can keep more)" if problem.shortlisted else ""
    rules = " and ".join(map(str, problem.rules)) or f"the search {search}"
    k = problem.k
    if k is None:
        return NoRoomError(f"The search found no design{among} with {rules}. Relax one of these.")
    if problem.tariff:
        # The search kept money back for all k. With none kept back, more may fit.
        problem.k = None
        while len(problem.chosen) < k - 1 and problem.sites.count_of(left := problem.open()):
            _, cheapest = problem.best(-problem.prices(left), left)
            problem.chosen.append(cheapest)
        fitted = max(fitted, len(problem.chosen))
    return NoRoomError(f"Only {fitted} of the {k} sensors fitted{among}, with {rules}.", fitted)


@dataclass(frozen=True, eq=False)
class _Proof:
    """The work behind `Design.bound`. It holds the model, but nothing of the search.

    Attributes:
        proven: a limit on the merit that is known already, or infinity.
    """

    model: Prior
    criterion: Measure
    pool: Tensor
    existing: Tensor
    chosen: Tensor
    merit: float
    proven: float

    def __call__(self) -> float | None:
        limit = self.proven
        if limit != self.merit:
            limit = min(limit, certify(self.model, self.criterion, self.pool, self.existing, self.chosen))
        if not math.isfinite(limit):
            return None
        # Round-off must not put the limit on the wrong side of a design that reaches it.
        return signed(self.criterion, max(limit, self.merit))


def _prover(problem: Problem, chosen: Tensor, merit: float) -> Callable[[], float | None] | None:
    if not problem.sites.is_whole:
        return None
    proven = math.inf if problem.proven is None else problem.proven
    if len(chosen) in (0, len(problem.pool)):
        # There is no other design of this size.
        proven = merit
    return _Proof(problem.model, problem.criterion, problem.pool, problem.existing, chosen, merit, proven)


def _gains_in_order(problem: Problem, sites: Tensor) -> Tensor:
    gains = problem.model.mean.new_empty(len(sites))
    for number, site in enumerate(sites.tolist()):
        gains[number] = problem.tracker.gains(sites[number : number + 1])[0]
        problem.add(site)
    return gains


def _best_first(final: Problem) -> tuple[Tensor, Tensor]:
    """All the candidates of a narrowed problem, in the order that greedy search takes them, and their exact gains."""
    gains = []
    while not final.full:
        left = final.open()
        offers = final.tracker.gains(left)
        _, site = final.best(offers - final.charges(left), left)
        # Only one process holds that site's gain.
        gain, _ = final.best(offers[left == site], left[left == site])
        gains.append(gain)
        final.add(site)
    return final.tensor(final.chosen), final.model.mean.new_tensor(gains)


def _notes_on_the_model(problem: Problem, chosen: list[int]) -> list[str]:
    if not problem.criterion.needs_covariance:
        return []
    notes: list[str] = []
    sites = problem.sites
    members = [member for _, member in problem.model.members]
    if any(sites.total((member.stable_noise > member.noise).sum()) for member in members):
        level = max(member.covariance.roundoff for member in members)
        notes.append(
            Note(f"For stability, the noise is at least {level:.0e} of each site's variance.", "approximation")
        )
    variances = sites.take(problem.model.prior_variance, problem.tensor(chosen))
    if idle := int((variances <= 0).sum()):
        notes.append(f"Too few candidates vary, so {counted(idle, 'sensor')} went where the field never does.")
    return notes


def _why_it_stopped(problem: Problem, rows: int) -> str:
    if problem.k is None:
        return "The search stopped when no further gauge would pay, or fit the constraints."
    things = "sensors" if rows == problem.k else "probes"
    return Note(f"The search placed the {problem.k} {things} asked for.", "routine")
