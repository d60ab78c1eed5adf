"""Costs, budgets, quotas and exact search, against brute force."""

from itertools import combinations

import numpy as np
import pytest
from devices import two_devices
from textbook import Gaussian, matern

import sensorplace as sp
from sensorplace.search.branch_and_bound import BranchAndBound
from sensorplace.search.rules.quotas import Quota

CRITERIA = ["entropy", "mi", "variance"]


def subsets(sites, k=None):
    return [list(chosen) for size in ([k] if k else range(len(sites) + 1)) for chosen in combinations(sites, size)]


class Case:
    """Two fields at five stations, under a random mixture of constraints."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.truth = Gaussian.random(10, seed, terms=int(seed % 5 == 4))
        self.points = np.repeat(self.truth.points[:5], 2, axis=0)
        sites = sp.Sites(self.points, weights=self.truth.weights, fields=["a", "b"] * 5)
        self.model = sp.Model(self.truth.covariance, sites, noise=self.truth.noise, drift=self.truth.drift)
        self.criterion, self.existing = CRITERIA[seed % 3], [int(rng.integers(10))][: seed % 2]
        self.first, self.further = rng.uniform(1, 6, 10), rng.uniform(0.5, 3, 10)
        self.k = [None, 3, 4][rng.integers(3)]
        self.weight = rng.choice([0, 0.3])
        self.budget = rng.uniform(7, 16) if rng.random() < 0.6 or not (self.k or self.weight) else None
        self.distance = rng.choice([0, 0, 0.25])
        self.quotas = [
            Quota(name, rng.random(10) < 0.45, least=(least := int(rng.integers(3))), most=least + int(rng.integers(3)))
            for name in "xyz"[: rng.integers(4)]
        ]

    def cost(self, chosen):
        opened = {row // 2 for row in chosen} - {row // 2 for row in self.existing}
        extra = self.first - self.further
        return self.further[chosen].sum() + sum(max(extra[row] for row in chosen if row // 2 == s) for s in opened)

    def allows(self, chosen):
        sensors = chosen + self.existing
        apart = [np.linalg.norm(self.points[a] - self.points[b]) for a, b in combinations(sensors, 2)]
        return (
            (self.budget is None or self.cost(chosen) <= self.budget)
            and all(quota.least <= quota.mask[sensors].sum() <= quota.most for quota in self.quotas)
            and not any(0 < distance < self.distance for distance in apart)
        )

    def merit(self, chosen):
        return self.truth.merit(self.criterion)(chosen + self.existing) - self.weight * self.cost(chosen)

    def designs(self):
        return list(filter(self.allows, subsets([row for row in range(10) if row not in self.existing], self.k)))

    def place(self, search):
        options = {"cost_weight": self.weight, "budget": self.budget, "min_distance": self.distance}
        options |= {"costs": sp.Costs(self.first, self.further), "existing": self.existing, "quotas": self.quotas}
        return sp.place(self.model, self.k, criterion=self.criterion, search=search, **options)


@pytest.mark.filterwarnings("ignore:Entropy depends on the field's units")
@pytest.mark.parametrize("seed", range(24))
def test_searches_obey_mixed_constraints_and_exact_search_is_best(seed):
    case = Case(seed)
    if not (designs := case.designs()):
        with pytest.raises(sp.SensorPlaceError):
            case.place("exact")
        return
    merits = {}
    for search in "greedy", "lazy", "exchange", "exact":
        design = case.place(search)
        chosen = design.indices.tolist()
        assert case.allows(chosen) and case.k in (None, len(chosen))
        assert design.cost == pytest.approx(case.cost(chosen))
        merits[search] = case.merit(chosen)
    assert merits["exact"] == pytest.approx(max(map(case.merit, designs)), rel=1e-9)
    assert merits["exchange"] >= merits["greedy"] - 1e-9


@pytest.mark.parametrize("search", ["greedy", "exchange", "anneal", "particles"])
def test_crossing_quotas_never_strand_a_search(search):
    # Both minima can be met by three sensors only if two of them are in the overlap.
    rows, model = np.arange(20), Gaussian.random(20).model()
    left, right = rows < 11, rows >= 9
    quotas = [Quota("left", left, least=3), Quota("right", right, least=2)]
    chosen = sp.place(model, 3, quotas=quotas, search=search).indices.numpy()
    assert left[chosen].sum() == 3 and right[chosen].sum() == 2


def test_a_shortlist_keeps_what_the_constraints_need():
    model, costs = Gaussian.random(300).model(), np.r_[np.ones(5), np.full(295, 50.0)]
    criterion = sp.criteria.Variance(max_candidates=8)
    assert sp.place(model, 5, criterion=criterion, costs=costs, budget=5).cost == 5
    design = sp.place(model, 4, criterion=criterion, quotas=[Quota("corner", [7, 8, 9], least=3)])
    assert {7, 8, 9} <= set(design.indices.tolist())


def test_zero_costs_and_loose_quotas_change_nothing():
    model = Gaussian.random(25).model()
    design = sp.place(model, 6, costs=0, cost_weight=3, budget=0, quotas=[Quota("all", range(25), most=25)])
    assert design.indices.tolist() == sp.place(model, 6).indices.tolist()


@pytest.mark.parametrize(
    "k, options, message",
    [
        (None, {"costs": 5, "budget": 4}, "buys nothing: the cheapest gauge costs 5"),
        (4, {"costs": 5, "budget": 11}, "Only 2 of the 4 sensors fitted, with a budget of 11"),
        (2, {"costs": [1] * 11 + [-1]}, "must not be negative, but is -1 at site 11"),
        (2, {"costs": sp.Costs(3, -1)}, "must not be negative"),
        (2, {"quotas": [Quota("tiny", [0], least=2)]}, r"at least 2 in 'tiny' \(0 existing, 1 free"),
        (2, {"quotas": [Quota("a", [0, 1], most=0)], "existing": [0]}, r"at most 0 in 'a' \(1 existing"),
        (
            3,
            {"quotas": [Quota("a", [0, 1], least=2), Quota("idle", [5], most=1), Quota("b", [2, 3], least=2)]},
            r"at least 2 in 'a' \([^)]*\) and at least 2 in 'b' \([^)]*\) and 3 new sensors",
        ),
        (None, {"quotas": [Quota("a", [0, 1, 2], least=3)], "costs": 1, "budget": 2}, "no design with a budget of 2"),
        (2, {"quotas": [("a", [0], 1)]}, "list of Quota"),
        (2, {"quotas": [Quota("a", [True, False])]}, "The quota 'a' is a mask"),
    ],
)
def test_impossible_requests_say_why(k, options, message):
    with pytest.raises(sp.SensorPlaceError, match=message):
        sp.place(Gaussian.random(12).model(), k, **options)


def test_a_quota_cannot_contradict_itself():
    with pytest.raises(sp.SensorPlaceError, match="at least 3 but at most 2"):
        Quota("a", [0], least=3, most=2)


def stationary(n, length=0.5):
    points = np.random.default_rng(0).random((n, 2))
    return Gaussian(points, matern(points, points, length), np.full(n, 0.01), np.ones(n))


@pytest.mark.parametrize("length", [0.08, 0.5])
def test_exact_search_proves_its_design_from_few_nodes(length):
    truth = stationary(18, length)
    design = sp.place(truth.model(), 5, criterion="entropy", search="exact")
    assert design.value == pytest.approx(max(map(truth.entropy, subsets(range(18), 5))))
    assert design.bound == pytest.approx(design.value) and design.details["gap"] == 0
    assert design.details["nodes"] < 200


def test_a_time_limit_leaves_a_true_gap():
    model = stationary(16).model()
    stopped = sp.place(model, 5, search=BranchAndBound(seconds=0))
    assert stopped.details["nodes"] == 1 and stopped.details["gap"] > 0
    assert stopped.value - stopped.details["gap"] <= sp.place(model, 5, search="exact").value <= stopped.value + 1e-12
    assert any("time limit" in note for note in stopped.notes)


class Spread(sp.criteria.Criterion):
    """The least distance between two sensors, which is neither monotone nor submodular."""

    def score(self, model, sensors):
        points = model.sites.points[sensors].numpy()
        return min((np.linalg.norm(a - b) for a, b in combinations(points, 2)), default=0.0)


def test_exact_search_enumerates_a_criterion_without_bounds_or_refuses():
    model = Gaussian.random(9).model()
    best = max(sp.score(model, chosen, criterion=Spread()) for chosen in subsets(range(9), 4))
    assert sp.place(model, 4, criterion=Spread(), search="exact").value == best
    with pytest.raises(sp.SensorPlaceError, match="seconds="):
        sp.place(Gaussian.random(40).model(), 8, criterion=Spread(), search="exact")


@pytest.mark.parametrize("criterion", CRITERIA)
def test_constraints_and_proofs_stay_on_the_device(criterion):
    model = Gaussian.random(9).model()
    options = {"costs": np.arange(1, 10), "budget": 12, "quotas": [Quota("a", [6, 7, 8], least=1)], "existing": [0]}
    with two_devices():
        design = sp.place(model, criterion=criterion, search="exact", **options)
        assert design.bound is not None
