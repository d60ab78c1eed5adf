"""A Metropolis walk among the designs that the constraints allow, at a temperature that sets itself."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch

from sensorplace.search.greedy import Ranking, rankings
from sensorplace.search.problem import Problem
from sensorplace.search.random.proposals import Proposals

# The share of worsening moves that is accepted at the start: in a short run, which must keep most of greedy's design,
# and in a long one, which can afford to forget it. It falls to the last figure, at which little but ties get through.
_WARM = 0.02
_HOT = 0.5
_COLD = 0.003
# From this share of the cooling on, none is.
_FROZEN = 0.95
# The most moves judged at once. Beyond that, a call's own cost is no longer felt.
_BATCH = 256
# How many recent losses set the temperature: enough to hold a few that the coldest rate accepts.
_RECENT_LOSSES = 1024
# Under constraints or with no k, one move in about this many drops several sensors and fills up again.
_REFILL_EVERY = 50
# It drops at most so many, and each sensor that it adds is the best of so many random candidates.
_MOST_DROPPED = 4
_REFILL_CHOICES = 32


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
        self.steps = steps
        self.seconds = seconds
        self.moves = 0
        self.began = time.monotonic()

    @property
    def used(self) -> float:
        by_moves = self.moves / self.steps if self.steps else 0.0
        if self.seconds is None:
            return by_moves
        by_time = (time.monotonic() - self.began) / self.seconds if self.seconds > 0 else 1.0
        return max(by_moves, by_time)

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
        self.problem = problem
        self.proposals = proposals
        self.clock = clock
        self.here = Visit.of(problem, problem.chosen)
        self.best = self.here
        self.accepted = 0
        self.temperature = 0.0
        self.walkers = 1
        self._losses: deque[float] = deque(maxlen=_RECENT_LOSSES)
        # A running mean of the moves that pass between two that are accepted.
        self._wait = 4.0
        self._next_refill = 0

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
                batch = min(math.ceil(self._wait), _BATCH, self.clock.moves_until(until))
                self._swap(self._affordable(batch), cooled)

    def _temperature(self, cooled: float) -> float:
        """The T at which the recent losses would be accepted at the rate that is due."""
        if self.is_frozen(cooled) or not self._losses:
            return 0.0
        losses = self.problem.model.mean.new_tensor(self._losses)
        trials = losses.median() * torch.logspace(-5, 1, 121, dtype=losses.dtype, device=losses.device)
        rates = (-losses / trials[:, None]).exp().mean(1)
        # Heat undoes a good start. That pays only in a run long enough to try most of the possible swaps.
        swaps = self.walkers * max(len(self.problem.chosen), 1) * len(self.problem.candidates)
        expected_moves = self.clock.moves / max(self.clock.used, 1e-9)
        first = min(max(expected_moves / swaps, _WARM), _HOT)
        due = first * (_COLD / first) ** (cooled / _FROZEN)
        return float(trials[(rates - due).abs().argmin()])

    def _affordable(self, size: int) -> int:
        """How many of that many candidates to ask the criterion about at once."""
        sites = len(self.problem.candidates)
        # Trackers answer a larger batch by a pass over all the sites, which only pays where those are few.
        if 20 * size >= sites:
            return size
        sensors = max(len(self.problem.chosen) + len(self.problem.existing), 1)
        return max(min(size, sites // (4 * sensors)), 1)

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
                tried = number + 1
                self._wait *= 0.9
                break
        self._wait += 0.1 * tried
        self.clock.moves += tried

    def _refill(self) -> None:
        """Drop a few sensors, then add the best of some random candidates for as long as one pays.

        That changes the number of sensors, and gets past constraints that block every single move.
        """
        problem = self.problem
        drops, style, luck, *places = self.proposals.uniform(3 + _MOST_DROPPED).tolist()
        # A full design must lose two, or this would be a swap. Any other may only grow.
        fewest = 2 if problem.full else 0
        count = min(fewest + int((_MOST_DROPPED - 1) * drops), len(problem.chosen))
        change = 0.0
        for place in places[:count]:
            site = problem.chosen[int(place * len(problem.chosen))]
            problem.remove(site)
            change -= float(problem.gains(problem.tensor([site])))
        choices = rankings(problem)
        change += self._fill(choices[-1] if style < 0.5 else choices[0])
        visit = self._visit(problem.chosen, change)
        bar = replace(self.here, value=self.here.value + self.temperature * math.log(1 - luck))
        if visit > bar and change > -math.inf and set(visit.sites) != set(self.here.sites):
            self._arrive(visit)
        else:
            problem.reset(self.here.sites)
        self.clock.moves += 1
        self._next_refill = self.clock.moves + _REFILL_EVERY

    def _fill(self, ranking: Ranking) -> float:
        """Add sensors after some were dropped, and give their net gain."""
        problem = self.problem
        dropped = [site for site in self.here.sites if site not in problem.chosen]
        change = 0.0
        while not problem.full and len(offered := problem.open()):
            # With the first that was dropped back in, the same design would mostly be built again.
            if dropped and len(offered) > 1:
                offered = offered[offered != dropped[0]]
            wanted = problem.wanted(offered)
            if wanted is not None and wanted.any():
                offered = offered[wanted]
            count = min(self._affordable(_REFILL_CHOICES), len(offered))
            offered = offered[self.proposals.uniform(len(offered)).topk(count).indices]
            gains = problem.gains(offered)
            pick = int(ranking(problem, gains, offered).argmax())
            if problem.k is None and wanted is None and gains[pick] <= 0:
                break
            problem.add(int(offered[pick]))
            change += float(gains[pick])
        return change

    def _visit(self, sites: Sequence[int], change: float) -> Visit:
        # A step up from an infinite score has no size, so the count starts again above the best.
        value = self.here.value + change if math.isfinite(change) else math.nextafter(self.best.value, math.inf)
        return Visit.of(self.problem, sites, value)

    def _arrive(self, visit: Visit) -> None:
        self.here = visit
        self.best = max(self.best, visit)
        self.accepted += 1
