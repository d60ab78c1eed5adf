"""A Metropolis walk among the designs that the constraints allow, at a temperature that sets itself."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch

from sensorplace.search.greedy import rankings
from sensorplace.search.problem import Problem
from sensorplace.search.random.proposals import Proposals

# The share of worsening moves that is accepted at the start lies in this range, and falls to the next figure.
_WARM, _HOT, _COLD = 0.02, 0.5, 0.003
# From this share of the cooling on, none is.
_FROZEN = 0.95
_BATCH = 256
# Under constraints or with no k, one move in about this many drops several sensors and fills up again.
_REFILL_EVERY = 50


@dataclass(frozen=True, order=True)
class Visit:
    """A design. The greater of two is the better.

    Attributes:
        standing: whether it fills k and every quota; and if there is a k, how many sensors it has.
        value: its net merit, less that of the design where the walk began.
    """

    standing: tuple[bool, int]
    value: float
    sites: tuple[int, ...] = field(compare=False)

    @classmethod
    def of(cls, problem: Problem, sites: Sequence[int], value: float = 0.0) -> "Visit":
        return cls((problem.complete(sites), 0 if problem.k is None else len(sites)), value, tuple(sites))


class Clock:
    """How much of a limit on moves, on seconds, or on both, is used up."""

    def __init__(self, steps: int | None, seconds: float | None) -> None:
        self.steps, self.seconds, self.moves, self.began = steps, seconds, 0, time.monotonic()

    @property
    def used(self) -> float:
        by_moves = self.moves / self.steps if self.steps else 0.0
        if self.seconds is None:
            return by_moves
        return max(by_moves, (time.monotonic() - self.began) / self.seconds if self.seconds > 0 else 1.0)

    def moves_until(self, share: float) -> int:
        return max(math.ceil(share * self.steps) - self.moves, 1) if self.steps else _BATCH


class Chain:
    """Walks from the problem's chosen sites. A loss δ is accepted with the chance exp(−δ / T).

    Moves are judged in batches, by one update of the criterion each, and the first that is accepted
    is made. Those after it are forgotten, so the walk is the one that single moves would give.

    Attributes:
        here: the present design.
        best: the best so far. It stays valid if the walk is interrupted.
        walkers: how many designs take turns to walk, and so share the clock.
    """

    def __init__(self, problem: Problem, proposals: Proposals, clock: Clock) -> None:
        self.problem, self.proposals, self.clock = problem, proposals, clock
        self.here = self.best = Visit.of(problem, problem.chosen)
        self.accepted, self.temperature, self.walkers = 0, 0.0, 1
        self._losses: deque[float] = deque(maxlen=1024)
        self._wait, self._next_refill = 4.0, 0

    def is_frozen(self, cooled: float) -> bool:
        """Whether that share of the cooling accepts no loss."""
        return cooled >= _FROZEN

    def go_to(self, visit: Visit) -> None:
        self.problem.reset(visit.sites)
        self.here = visit

    def walk(self, until: float, cooled: float) -> None:
        """Move until that share of the clock is used, at the temperature of that share of the cooling."""
        self.temperature = self._temperature(cooled)
        refills = self.problem.k is None or bool(self.problem.rules)
        while self.clock.used < until:
            if not self.problem.chosen or (refills and self.clock.moves >= self._next_refill):
                self._refill()
            else:
                # A batch is about as many moves as pass between two that are accepted.
                self._swap(self._affordable(min(math.ceil(self._wait), _BATCH, self.clock.moves_until(until))), cooled)

    def _temperature(self, cooled: float) -> float:
        """The T at which the recent losses would be accepted at the rate that is due."""
        if self.is_frozen(cooled) or not self._losses:
            return 0.0
        losses = self.problem.model.mean.new_tensor(self._losses)
        trials = losses.median() * torch.logspace(-5, 1, 121, dtype=losses.dtype, device=losses.device)
        rates = (-losses / trials[:, None]).exp().mean(1)
        # Heat undoes a good start. That pays only in a run long enough to try most of the possible swaps.
        swaps = self.walkers * max(len(self.problem.chosen), 1) * len(self.problem.candidates)
        first = min(max(self.clock.moves / max(self.clock.used, 1e-9) / swaps, _WARM), _HOT)
        return float(trials[(rates - first * (_COLD / first) ** (cooled / _FROZEN)).abs().argmin()])

    def _affordable(self, size: int) -> int:
        """How many of that many candidates to ask the criterion about at once."""
        sites = len(self.problem.candidates)
        # Trackers answer a larger batch by a pass over all the sites, which only pays where those are few.
        few = sites // (4 * max(len(self.problem.chosen) + len(self.problem.existing), 1))
        return size if 20 * size >= sites else max(min(size, few), 1)

    def _swap(self, count: int, cooled: float) -> None:
        problem = self.problem
        leaving, entering = self.proposals.draw(count, cooled)
        allowed = problem.allows(entering, leaving).nonzero()[:, 0]
        changes = problem.model.mean.new_full((count,), -torch.inf)
        if len(allowed):
            changes[allowed] = problem.swaps(leaving[allowed], entering[allowed])
        bars = self.temperature * self.proposals.uniform(count).clamp_min(1e-300).log()
        offers = torch.stack([changes, bars, leaving.double(), entering.double()], 1).tolist()
        self._losses.extend(-change for change, *_ in offers if -math.inf < change < 0)
        tried = count
        for number, (change, bar, old, new) in enumerate(offers):
            if change <= bar:
                continue
            visit = self._visit([*(site for site in problem.chosen if site != old), int(new)], change)
            if visit.standing >= self.here.standing:
                problem.remove(int(old))
                problem.add(int(new))
                self._arrive(visit)
                tried, self._wait = number + 1, 0.9 * self._wait
                break
        self._wait += 0.1 * tried
        self.clock.moves += tried

    def _refill(self) -> None:
        """Drop a few sensors, then add the best of some random candidates for as long as one pays.

        That changes the number of sensors, and gets past constraints that block every single move.
        """
        problem, change = self.problem, 0.0
        drops, style, luck, *shares = self.proposals.uniform(7).tolist()
        for share in shares[: min(2 + int(3 * drops) if problem.full else int(3 * drops), len(problem.chosen))]:
            site = problem.chosen[int(share * len(problem.chosen))]
            problem.remove(site)
            change -= float(problem.gains(problem.tensor([site])))
        ranking = rankings(problem)[-1 if style < 0.5 else 0]
        dropped = problem.tensor([site for site in self.here.sites if site not in problem.chosen])
        while not problem.full and len(offered := problem.open()):
            # With the first that was dropped back in, the same design would mostly be built again.
            if len(dropped) and len(offered) > 1:
                offered = offered[offered != dropped[0]]
            wanted = problem.wanted(offered)
            if wanted is not None and wanted.any():
                offered = offered[wanted]
            offered = offered[
                self.proposals.uniform(len(offered)).topk(min(self._affordable(32), len(offered))).indices
            ]
            gains = problem.gains(offered)
            pick = int(ranking(problem, gains, offered).argmax())
            if problem.k is None and wanted is None and gains[pick] <= 0:
                break
            problem.add(int(offered[pick]))
            change += float(gains[pick])
        visit = self._visit(problem.chosen, change)
        bar = replace(self.here, value=self.here.value + self.temperature * math.log(1 - luck))
        if visit > bar and change > -math.inf and set(visit.sites) != set(self.here.sites):
            self._arrive(visit)
        else:
            problem.reset(self.here.sites)
        self.clock.moves += 1
        self._next_refill = self.clock.moves + _REFILL_EVERY

    def _visit(self, sites: Sequence[int], change: float) -> Visit:
        # A step up from an infinite score has no size, so the count starts again above the best.
        value = self.here.value + change if math.isfinite(change) else math.nextafter(self.best.value, math.inf)
        return Visit.of(self.problem, sites, value)

    def _arrive(self, visit: Visit) -> None:
        self.here, self.best, self.accepted = visit, max(self.best, visit), self.accepted + 1
