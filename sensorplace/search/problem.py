"""All that a search sees: a criterion's gains, net of cost, at the sites that the constraints leave open."""

import math
from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from sensorplace.criteria.base import Criterion, Scope, Tracker, merit_of
from sensorplace.criteria.measure import Measure, adapted
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior
from sensorplace.search.rules.base import Offer, Rule
from sensorplace.search.rules.costs import Tariff

# With no k, the size of the final design is a guess. It only sizes the work.
_GUESSED_COUNT = 32


class Problem:
    """Choose new sensors among the candidates, to maximise the criterion's merit less `cost_weight` × cost.

    A search changes `chosen` through `add`, `remove` and `reset`, and calls `record` on each design
    that it would like considered. The best one recorded is the answer.

    Attributes:
        model: the `Model` or `Ensemble`.
        k: how many to choose, or None to stop when no gain pays or fits the budget.
        candidates: the sites that may be chosen, in increasing order.
        existing: the sensors that are there whatever is chosen.
        chosen: the new sensors at present.
        generator: the private, seeded source of random numbers, on the model's device.
        notes: add each approximation made, and why the search stopped.
        details: figures for `Design.details`.
        inclusion: (n,) for `Design.inclusion`, if the search sets it.
    """

    def __init__(
        self,
        model: Prior,
        criterion: Criterion,
        k: int | None,
        candidates: Tensor,
        existing: Tensor,
        *,
        rules: Sequence[Rule] = (),
        tariff: Tariff | None = None,
        cost_weight: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.model = model
        self.sites = model.sites
        self.criterion = adapted(criterion)
        self.k = k
        self.candidates = candidates
        self.existing = existing
        self.rules = rules
        self.tariff = tariff
        self.cost_weight = cost_weight
        self.seed = seed
        self.generator = torch.Generator(model.device).manual_seed(seed)
        # The candidates from before any shortlist.
        self.pool = candidates
        # About how many sensors there will be, the existing ones included.
        self.count = len(existing) + (_GUESSED_COUNT if k is None else k)

        self.chosen: list[int] = []
        self.recorded: list[list[int]] = []
        self.notes: list[str] = []
        self.details: dict[str, float] = {}
        self.inclusion: Tensor | None = None
        # A search's proven limit on the merit of any k of the pool.
        self.proven: float | None = None
        self._merits: dict[frozenset[int], float] = {}
        # Some new sites, and the criterion that shares its work among their subsets.
        self._shared: tuple[frozenset[int], Measure] | None = None

    # The candidates

    def shortlist(self) -> None:
        """Keep only the candidates that the criterion finds worth a look. Call it before any search."""
        scope = Scope(self.candidates, self.count, self.seed, self.notes)
        self.candidates = self.criterion.shortlist_of(self.model, scope)
        if self.rules and self.shortlisted:
            essential = [rule.essential(self.pool, self.count) for rule in self.rules]
            self.candidates = torch.cat([self.candidates, *essential]).unique()

    @property
    def shortlisted(self) -> bool:
        return self.sites.count_of(self.candidates) < self.sites.count_of(self.pool)

    def variant(self, criterion: Measure, candidates: Tensor) -> "Problem":
        """A fresh problem with the same count, rules and costs."""
        return Problem(
            self.model,
            criterion,
            self.k,
            candidates,
            self.existing,
            rules=self.rules,
            tariff=self.tariff,
            cost_weight=self.cost_weight,
            seed=self.seed,
        )

    def narrowed(self, sites: Sequence[int]) -> "Problem":
        """The problem of choosing exactly those sites, in some order, with no rules."""
        return Problem(
            self.model,
            self._criterion_among(sites),
            len(sites),
            self.held_here(self.tensor(sorted(sites))),
            self.existing,
            tariff=self.tariff,
            cost_weight=self.cost_weight,
            seed=self.seed,
        )

    def tensor(self, sites: Sequence[int]) -> Tensor:
        """Site numbers, as a tensor on the model's device."""
        return self.existing.new_tensor(sites)

    def held_here(self, sites: Tensor) -> Tensor:
        """Those of the sites that this process holds."""
        return self.sites.shard.own(sites)

    def sensors(self, sites: Sequence[int]) -> Tensor:
        """The existing sensors, and then those."""
        return torch.cat([self.existing, self.tensor(sites)])

    # The rules

    @property
    def full(self) -> bool:
        """Whether k sites are chosen."""
        return self.k is not None and len(self.chosen) >= self.k

    @property
    def budget(self) -> float | None:
        """The most that the new gauges may cost, if a rule limits that."""
        return min((rule.budget for rule in self.rules if rule.budget is not None), default=None)

    def open(self, leaving: int | None = None) -> Tensor:
        """The candidates that could be added now, or that could replace one chosen site."""
        replaced = None if leaving is None else self.tensor([leaving])
        return self.candidates[self.allows(self.candidates, replaced)]

    def allows(self, entering: Tensor, leaving: Tensor | None = None, *, chosen: Sequence[int] | None = None) -> Tensor:
        """(c,) whether each candidate could be added, or could replace its chosen site in a (1,) or (c,) `leaving`.

        Give `chosen` to ask about another set than the present one.
        """
        if chosen is None:
            chosen = self.chosen
        sensors = self.sensors(chosen)
        # A table is several times quicker than `isin`, which compares every pair.
        is_free = torch.ones(self.sites.count, dtype=torch.bool, device=sensors.device).index_fill_(0, sensors, False)
        allowed = is_free[entering]
        if not self.rules:
            return allowed
        count_after = len(chosen) + 1 if leaving is None else len(chosen)
        remaining = 0 if self.k is None else max(self.k - count_after, 0)
        offer = Offer(sensors, len(self.existing), _kept(sensors, leaving), entering, remaining)
        for rule in self.rules:
            allowed &= rule.allows(offer)
        return allowed

    def wanted(self, candidates: Tensor, *, chosen: Sequence[int] | None = None) -> Tensor | None:
        """None if no rule asks for more sensors. Otherwise (c,), whether each candidate would help to meet one."""
        new = self.tensor(self.chosen if chosen is None else chosen)
        answers = [rule.wants(new, candidates) for rule in self.rules]
        wants = [mask for mask in answers if mask is not None]
        return torch.stack(wants).any(0) if wants else None

    def is_short(self, sites: Sequence[int]) -> bool:
        """Whether a rule asks for more sensors than those."""
        return self.wanted(self.existing[:0], chosen=sites) is not None

    def complete(self, sites: Sequence[int]) -> bool:
        """Whether those sites fill `k`, and all that the rules ask for."""
        return self.k in (None, len(sites)) and not self.is_short(sites)

    def broken_rule(self, sites: Sequence[int]) -> Rule | None:
        """The first rule that a complete design breaks, if any. Each of its sites is offered in its own place."""
        if not len(sites):
            return None
        sensors = self.sensors(sites)
        own = self.held_here(self.tensor(sites))
        offer = Offer(sensors, len(self.existing), _kept(sensors, own), own, 0)
        for rule in self.rules:
            if self.sites.count_of(own[~rule.allows(offer)]):
                return rule
        return None

    # Gains and costs

    @cached_property
    def tracker(self) -> Tracker:
        pool = torch.cat([self.candidates, self.held_here(self.existing)]).sort().values
        tracker = self.criterion.track(self.model, Scope(pool, self.count, self.seed, self.notes))
        for site in self.existing.tolist():
            tracker.add(site)
        return tracker

    def release_tracker(self) -> None:
        """Free the tracker, which may be large, and with it the chosen sites."""
        vars(self).pop("tracker", None)
        self.chosen = []

    def gains(self, candidates: Tensor) -> Tensor:
        """(c,) the net gain of adding each open candidate."""
        return self.tracker.gains(candidates) - self.charges(candidates)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        """(c,) the net gain of replacing a chosen site by each open candidate. `leaving` is (1,) or (c,)."""
        change = self.tracker.swaps(leaving, entering).nan_to_num(nan=-math.inf, posinf=math.inf, neginf=-math.inf)
        if not self.cost_weight:
            return change
        own_refunds = self.prices(self.held_here(leaving), leaving)
        refunds = self.sites.shard.spread(own_refunds, leaving)
        return change + self.cost_weight * (refunds - self.prices(entering, leaving))

    def prices(self, candidates: Tensor, leaving: Tensor | None = None) -> Tensor:
        """(c,) what each candidate would add to the cost."""
        if self.tariff is None:
            return torch.zeros_like(candidates, dtype=torch.float64)
        chosen = self.tensor(self.chosen)
        return self.tariff.prices(chosen, _kept(chosen, leaving), candidates)

    def charges(self, candidates: Tensor) -> Tensor | float:
        """Those prices, in the criterion's units."""
        return self.cost_weight * self.prices(candidates) if self.cost_weight else 0.0

    def best(self, values: Tensor, candidates: Tensor) -> tuple[float, int]:
        """The greatest value and its candidate, or (−∞, −1) if there is no candidate."""
        return self.sites.shard.best(values, candidates)

    # Moves

    def add(self, site: int) -> None:
        """Choose an open candidate."""
        site = int(site)
        if site in self.chosen:
            raise SensorPlaceError(f"The search added site {site} twice. Choose among problem.open().")
        self.tracker.add(site)
        self.chosen.append(site)

    def remove(self, site: int) -> None:
        """Give up a chosen site."""
        site = int(site)
        if site not in self.chosen:
            raise SensorPlaceError(f"The search removed site {site}, which is not in problem.chosen.")
        self.tracker.remove(site)
        self.chosen.remove(site)

    def reset(self, sites: Sequence[int] = ()) -> None:
        """Make those the chosen sites."""
        for site in [site for site in self.chosen if site not in sites]:
            self.remove(site)
        for site in [site for site in sites if site not in self.chosen]:
            self.add(site)

    # The answer

    def record(self, sites: Sequence[int] | None = None) -> None:
        """Enter a design, by default the present one, as a possible answer. It must obey the constraints."""
        sites = [int(site) for site in (self.chosen if sites is None else sites)]
        if any(sorted(sites) == sorted(other) for other in self.recorded):
            return
        if fault := self._fault(sites):
            raise SensorPlaceError(f"The search recorded the sites {sites}, but {fault}. Choose among problem.open().")
        self.recorded.append(sites)

    def winner(self) -> list[int]:
        """The best design recorded, judged by the exact score. A complete one beats any that is not."""
        rivals = [sites for sites in self.recorded if self.complete(sites)]
        if not rivals:
            longest: list[int] = max(self.recorded, key=len, default=[])
            return list(longest)
        if len(rivals) == 1:
            return list(rivals[0])
        if any(frozenset(sites) not in self._merits for sites in rivals):
            self._criterion_among([site for sites in rivals for site in sites])
        return list(max(rivals, key=self.net_merit))

    def merit(self, sites: Sequence[int]) -> float:
        """The exact score of the existing sensors and these, signed so that more is better."""
        key = frozenset(sites)
        if key not in self._merits:
            criterion = self.criterion
            if self._shared is not None and key <= self._shared[0]:
                criterion = self._shared[1]
            self._merits[key] = merit_of(criterion, self.model, self.sensors(sites))
        return self._merits[key]

    def cost(self, sites: Sequence[int]) -> float:
        return self.tariff.total(self.tensor(sites)) if self.tariff else 0.0

    def net_merit(self, sites: Sequence[int]) -> float:
        """What the search maximises."""
        return self.merit(sites) - self.cost_weight * self.cost(sites)

    def _criterion_among(self, sites: Sequence[int]) -> Measure:
        """The criterion for the subsets of those sites. From now on, their scores share one pass over the field."""
        if self._shared is None or not self._shared[0].issuperset(sites):
            distinct = frozenset(sites)
            self._shared = distinct, self.criterion.among(self.sensors(sorted(distinct)))
        return self._shared[1]

    def _fault(self, sites: list[int]) -> str | None:
        """Why those sites are no answer. That they are too few is left for the end, when the most that fit is known."""
        if len(set(sites)) < len(sites):
            return "one is there twice"
        if self.k is not None and len(sites) > self.k:
            return f"k is {self.k}"
        if self.sites.count_of(self.pool[torch.isin(self.pool, self.tensor(sites))]) < len(sites):
            return "not all are free candidates"
        if self.rules and self.complete(sites) and (rule := self.broken_rule(sites)):
            return f"they break {rule}"
        return None


def _kept(sensors: Tensor, leaving: Tensor | None) -> Tensor:
    """(k, 1) or (k, c) whether each sensor stays."""
    return sensors[:, None] != (-1 if leaving is None else leaving)
