"""All that a search sees: a criterion's gains, net of cost, at the sites that the constraints leave open."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from sensorplace.criteria.base import Criterion, Scope, Tracker, merit_of
from sensorplace.criteria.measure import adapted
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior
from sensorplace.search.rules.base import Offer, Rule
from sensorplace.search.rules.costs import Bill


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
        bill: Bill | None = None,
        cost_weight: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.model, self.criterion, self.k, self.existing = model, adapted(criterion), k, existing
        self.rules, self.bill, self.cost_weight, self.seed = rules, bill, cost_weight, seed
        self.shard, self.generator = model.sites.shard, torch.Generator(model.device).manual_seed(seed)
        self.notes: list[str] = []
        self.details: dict[str, float] = {}
        self.inclusion: Tensor | None = None
        self.chosen: list[int] = []
        self.recorded: list[list[int]] = []
        # With no count given, the size of the final design is a guess. It only sizes the work.
        self.count = len(existing) + (32 if k is None else k)
        # The pool keeps the candidates from before any shortlist. `proven` is a search's limit on any k of them.
        self.candidates = self.pool = candidates
        self.proven: float | None = None
        self._merits: dict[frozenset[int], float] = {}

    def shortlist(self) -> None:
        """Keep only the candidates that the criterion finds worth a look. Call it before any search."""
        self.candidates = self.criterion.shortlist_of(
            self.model, Scope(self.candidates, self.count, self.seed, self.notes)
        )
        if self.rules and self.shortlisted:
            essential = [rule.essential(self.pool, self.count) for rule in self.rules]
            self.candidates = torch.cat([self.candidates, *essential]).unique()

    @property
    def shortlisted(self) -> bool:
        return self.shard.size(self.candidates) < self.shard.size(self.pool)

    def narrowed(self, sites: Sequence[int]) -> "Problem":
        """The problem of choosing exactly those sites, in some order, with no rules."""
        pool = self.shard.own(self.tensor(sorted(sites)))
        narrow = Problem(self.model, self.criterion, len(sites), pool, self.existing, seed=self.seed)
        narrow.bill, narrow.cost_weight = self.bill, self.cost_weight
        return narrow

    @cached_property
    def tracker(self) -> Tracker:
        pool = torch.cat([self.candidates, self.shard.own(self.existing)]).sort().values
        tracker = self.criterion.track(self.model, Scope(pool, self.count, self.seed, self.notes))
        for site in self.existing.tolist():
            tracker.add(site)
        return tracker

    @property
    def full(self) -> bool:
        """Whether k sites are chosen."""
        return self.k is not None and len(self.chosen) >= self.k

    def tensor(self, sites: Sequence[int]) -> Tensor:
        """Site numbers, as a tensor on the model's device."""
        return self.existing.new_tensor(sites)

    def open(self, leaving: int | None = None) -> Tensor:
        """The candidates that could be added now, or that could replace one chosen site."""
        return self.candidates[self.allows(self.candidates, None if leaving is None else self.tensor([leaving]))]

    def allows(self, entering: Tensor, leaving: Tensor | None = None, *, chosen: Sequence[int] | None = None) -> Tensor:
        """(c,) whether each candidate could be added, or could replace its chosen site in a (1,) or (c,) `leaving`.

        Give `chosen` to ask about another set than the present one.
        """
        chosen = self.chosen if chosen is None else chosen
        sensors = torch.cat([self.existing, self.tensor(chosen)])
        allowed = ~torch.isin(entering, sensors)
        remaining = 0 if self.k is None else max(self.k - len(chosen) - (leaving is None), 0)
        for rule in self.rules:
            allowed &= rule.allows(Offer(sensors, len(self.existing), _kept(sensors, leaving), entering, remaining))
        return allowed

    def wanted(self, candidates: Tensor, *, chosen: Sequence[int] | None = None) -> Tensor | None:
        """None if no rule asks for more sensors. Otherwise (c,), whether each candidate would help to meet one."""
        new = self.tensor(self.chosen if chosen is None else chosen)
        wants = [mask for rule in self.rules if (mask := rule.wants(new, candidates)) is not None]
        return torch.stack(wants).any(0) if wants else None

    def complete(self, sites: Sequence[int]) -> bool:
        """Whether those sites fill `k`, and every quota."""
        return self.k in (None, len(sites)) and self.wanted(self.existing[:0], chosen=sites) is None

    def gains(self, candidates: Tensor) -> Tensor:
        """(c,) the net gain of adding each open candidate."""
        return self.tracker.gains(candidates) - self.charges(candidates)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        """(c,) the net gain of replacing a chosen site by each open candidate. `leaving` is (1,) or (c,)."""
        change = self.tracker.swaps(leaving, entering).nan_to_num(-torch.inf, torch.inf, -torch.inf)
        if not self.cost_weight:
            return change
        refunds = self.shard.spread(self.prices(self.shard.own(leaving), leaving), leaving)
        return change + self.cost_weight * (refunds - self.prices(entering, leaving))

    def prices(self, candidates: Tensor, leaving: Tensor | None = None) -> Tensor:
        """(c,) what each candidate would add to the cost."""
        if self.bill is None:
            return torch.zeros_like(candidates, dtype=torch.float64)
        chosen = self.tensor(self.chosen)
        return self.bill.prices(chosen, _kept(chosen, leaving), candidates)

    def charges(self, candidates: Tensor) -> Tensor | float:
        """Those prices, in the criterion's units."""
        return self.cost_weight * self.prices(candidates) if self.cost_weight else 0.0

    def best(self, values: Tensor, candidates: Tensor) -> tuple[float, int]:
        """The greatest value and its candidate, or (−∞, −1) if there is no candidate."""
        return self.shard.best(values, candidates)

    def add(self, site: int) -> None:
        """Choose an open candidate."""
        if (site := int(site)) in self.chosen:
            raise SensorPlaceError(f"The search added site {site} twice. Choose among problem.open().")
        self.tracker.add(site)
        self.chosen.append(site)

    def remove(self, site: int) -> None:
        """Give up a chosen site."""
        if (site := int(site)) not in self.chosen:
            raise SensorPlaceError(f"The search removed site {site}, which is not in problem.chosen.")
        self.tracker.remove(site)
        self.chosen.remove(site)

    def reset(self, sites: Sequence[int] = ()) -> None:
        """Make those the chosen sites."""
        for site in [site for site in self.chosen if site not in sites]:
            self.remove(site)
        for site in [site for site in sites if site not in self.chosen]:
            self.add(site)

    def record(self, sites: Sequence[int] | None = None) -> None:
        """Enter a design, by default the present one, as a possible answer. It must obey the constraints."""
        sites = [int(site) for site in (self.chosen if sites is None else sites)]
        if any(sorted(sites) == sorted(other) for other in self.recorded):
            return
        if fault := self._fault(sites):
            raise SensorPlaceError(f"The search recorded the sites {sites}, but {fault}. Choose among problem.open().")
        self.recorded.append(sites)

    def _fault(self, sites: list[int]) -> str | None:
        """Why those sites are no answer. That they are too few is left for the end, when the most that fit is known."""
        new = self.tensor(sites)
        if len(set(sites)) < len(sites):
            return "one is there twice"
        if self.k is not None and len(sites) > self.k:
            return f"k is {self.k}"
        if self.shard.size(own := self.pool[torch.isin(self.pool, new)]) < len(sites):
            return "not all are free candidates"
        if not (sites and self.rules and self.complete(sites)):
            return None
        # Each site is offered in its own place.
        sensors = torch.cat([self.existing, new])
        offer = Offer(sensors, len(self.existing), _kept(sensors, own), own, 0)
        return next((f"they break {rule}" for rule in self.rules if self.shard.size(own[~rule.allows(offer)])), None)

    def winner(self) -> list[int]:
        """The best design recorded, judged by the exact score. A complete one beats any that is not."""
        rivals = [sites for sites in self.recorded if self.complete(sites)] or [max(self.recorded, key=len, default=[])]
        return list(rivals[0] if len(rivals) == 1 else max(rivals, key=self.net_merit))

    def merit(self, sites: Sequence[int]) -> float:
        """The exact score of the existing sensors and these, signed so that more is better."""
        if (key := frozenset(sites)) not in self._merits:
            self._merits[key] = merit_of(self.criterion, self.model, torch.cat([self.existing, self.tensor(sites)]))
        return self._merits[key]

    def cost(self, sites: Sequence[int]) -> float:
        return self.bill.total(self.tensor(sites)) if self.bill else 0.0

    def net_merit(self, sites: Sequence[int]) -> float:
        """What the search maximises."""
        return self.merit(sites) - self.cost_weight * self.cost(sites)


def _kept(sensors: Tensor, leaving: Tensor | None) -> Tensor:
    return sensors[:, None] != (-1 if leaving is None else leaving)
