"""A population of designs that move, compete and are kept apart."""

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.covariates import standardised
from sensorplace.core.support.checks import as_count, to_numpy
from sensorplace.core.support.progress import progress
from sensorplace.criteria.averaged import suited
from sensorplace.criteria.base import Criterion, merit_of, signed
from sensorplace.criteria.names import as_measure
from sensorplace.errors import warn
from sensorplace.search.problem import Problem
from sensorplace.search.random.chain import Chain, Visit
from sensorplace.search.random.stochastic import Stochastic, inclusion


@dataclass(frozen=True, kw_only=True, eq=False)
class Particles(Stochastic):
    """Anneal many designs. After each generation, draw the next from the better half.

    A design's chance is exp(z(merit) + z(Δ)), where Δ is its mean distance from the others and z
    standardises over the population. Each design's moves are judged in batches, as in `Anneal`.
    The better half of the designs from all generations make `Design.inclusion`.
    Source: Romary, Malherbe and de Fouquet (2014), algorithm 2.

    Args:
        steps: how many moves to try, over all the particles. By default twice as many as `Anneal`.
        seconds: as in `Anneal`.
        start: as in `Anneal`.
        covariates: as in `Anneal`.
        particles: how many designs.
        generations: how many times each moves and competes.
        reweight: a second criterion, such as "fisher". Those designs are weighted by exp(z) of its merit,
            and the answer is the design that it prefers, among those at least as good as greedy's by the first.
    """

    particles: int = 16
    generations: int = 10
    reweight: str | Criterion | None = None

    name = "particles"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count(self.particles, "particles", 2)
        as_count(self.generations, "generations", 1)
        if self.reweight is not None:
            as_measure(self.reweight)

    def run(self, problem: Problem) -> None:
        if self.reweight is not None:
            # A criterion that refuses this model should say so before the search, not after it.
            merit_of(self._second(problem), problem.model, problem.candidates[:1])
        super().run(problem)

    def _explore(self, chain: Chain, visits: list[Visit]) -> None:
        population = [chain.here] * self.particles
        chain.walkers = self.particles
        turns = self.generations * self.particles
        for turn in progress(range(turns), "Moving particles"):
            generation, number = divmod(turn, self.particles)
            if generation and not number and chain.clock.used < 1:
                population = _resampled(chain, population)
            if chain.clock.used < (turn + 1) / turns:
                chain.go_to(population[number])
                chain.walk((turn + 1) / turns, generation / max(self.generations - 1, 1))
                population[number] = chain.here
                visits.append(chain.here)

    def _finish(self, problem: Problem, designs: list[tuple[int, ...]]) -> None:
        problem.details.update(particles=self.particles, distinct=len(set(map(frozenset, designs))))
        if self.reweight is not None and problem.complete(designs[0]):
            self._reweigh(problem, designs)
        else:
            super()._finish(problem, designs)

    def _reweigh(self, problem: Problem, designs: list[tuple[int, ...]]) -> None:
        second = self._second(problem)
        greedy = tuple(problem.winner())
        least = -torch.inf
        if problem.complete(greedy):
            least = problem.net_merit(greedy)
            designs = [*designs, greedy]
        scores = [merit_of(second, problem.model, problem.sensors(sites)) for sites in designs]
        merits = problem.model.mean.new_tensor(scores)
        finite = merits.isfinite()
        if finite.any():
            weights = torch.zeros_like(merits)
            weights[finite] = standardised(merits[finite, None])[:, 0].exp()
        else:
            weights = torch.ones_like(merits)
            problem.notes.append(warn(f"Every particle's {second.name} score is infinite, so all weigh the same."))
        problem.inclusion = inclusion(problem, designs, weights)
        order = merits.argsort(descending=True, stable=True).tolist()
        chosen = next(number for number in order if problem.net_merit(designs[number]) >= least)
        problem.record(designs[chosen])
        problem.details["second_score"] = signed(second, scores[chosen])
        problem.notes.append(f"Of the particles at least as good as greedy's design, this is best by {second.name}.")

    def _second(self, problem: Problem) -> Criterion:
        assert self.reweight is not None
        return suited(as_measure(self.reweight), problem.model)

    def _steps(self, problem: Problem) -> int | None:
        steps = super()._steps(problem)
        if steps and self.steps is None:
            return 2 * steps
        return steps


def _resampled(chain: Chain, visits: list[Visit]) -> list[Visit]:
    """The next generation, by systematic resampling. Siblings stand together, so that going between them is cheap."""
    better = sorted(visits, reverse=True)[: (len(visits) + 1) // 2]
    apart = _distances(chain.problem, better).mean(1)
    traits = torch.stack([apart.new_tensor([visit.value for visit in better]), apart], 1)
    chances = standardised(traits).sum(1).softmax(0)
    marks = (torch.arange(len(visits), device=apart.device) + chain.proposals.uniform(1)) / len(visits)
    return [better[parent] for parent in torch.bucketize(marks, chances.cumsum(0)[:-1]).tolist()]


def _distances(problem: Problem, visits: list[Visit]) -> Tensor:
    """(m, m) how far sensors must move, in all, to turn one design into another; with no coordinates, how many."""
    from scipy.optimize import linear_sum_assignment

    points = problem.sites.points
    designs = [set(visit.sites) for visit in visits]
    distances = points.new_zeros(len(visits), len(visits))
    for (i, first), (j, second) in itertools.combinations(enumerate(designs), 2):
        if problem.model.has_places:
            here = points[problem.tensor(sorted(first - second))]
            there = points[problem.tensor(sorted(second - first))]
            apart = to_numpy(torch.linalg.vector_norm(here[:, None] - there, dim=2))
            distances[i, j] = float(apart[linear_sum_assignment(apart)].sum())
        else:
            distances[i, j] = len(first ^ second) / 2
    return distances + distances.T
