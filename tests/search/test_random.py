"""Annealing and particles, against brute force and the constraints' own definitions."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pytest
import torch
from devices import two_devices
from scipy.spatial.distance import pdist
from textbook import Gaussian

import sensorplace as sp
from sensorplace.search.random.anneal import Anneal
from sensorplace.search.random.chain import Chain, Clock, Visit
from sensorplace.search.random.particles import Particles, _distances
from sensorplace.search.random.proposals import Proposals
from sensorplace.search.rules.quotas import Quota

SEARCHES = pytest.mark.parametrize("search", [Anneal, Particles])


def problem_of(model, k, criterion=None):
    everything = torch.arange(len(model.sites))
    return sp.search.Problem(model, criterion or sp.criteria.Variance(), k, everything, everything[:0])


@pytest.mark.parametrize("search", [Anneal, partial(Particles, particles=4, generations=4)])
@pytest.mark.parametrize("criterion", ["variance", "mi"])
def test_a_poor_start_reaches_the_optimum(search, criterion):
    truth = Gaussian.random(12, seed=3, terms=2)
    design = sp.place(truth.model(), 3, criterion=criterion, search=search(steps=500, start="spread"))
    assert set(design.indices.tolist()) == set(max(combinations(range(12), 3), key=truth.merit(criterion)))
    assert design.details["moves"] == 500


@SEARCHES
def test_constraints_hold_in_every_good_design_and_a_seed_repeats(search):
    truth = Gaussian.random(50)
    allowed, west, costs = truth.points[:, 1] > 0.2, truth.points[:, 0] < 0.3, 1 + truth.points[:, 0]
    rules = {"candidates": allowed, "existing": [0], "min_distance": 0.2, "costs": costs, "budget": 7}
    rules["quotas"] = [Quota("west", west, least=2)]
    first, second = (sp.place(truth.model(), 5, search=search(steps=300), seed=2, **rules) for _ in range(2))
    assert first.indices.tolist() == second.indices.tolist()
    assert pdist(truth.points[first.sensors]).min() >= 0.2
    assert costs[first.indices].sum() <= 7
    assert first.value <= sp.place(truth.model(), 5, search="greedy", **rules).value
    shares = first.inclusion.numpy()
    assert (shares[0], shares.sum()) == pytest.approx((1, 6))
    assert not shares[1:][~allowed[1:]].any()
    assert shares[west].sum() >= 2 - 1e-9


@SEARCHES
@pytest.mark.parametrize("price", [{"budget": 4.5}, {"cost_weight": 0.6}])
def test_with_no_k_the_best_number_is_found(search, price):
    truth, costs = Gaussian.random(9, seed=1), np.random.default_rng(0).uniform(0.7, 2.5, 9)
    sets = [list(sites) for k in range(1, 7) for sites in combinations(range(9), k)]
    sets = [sites for sites in sets if costs[sites].sum() <= price.get("budget", np.inf)]
    best = min(
        sets, key=lambda sites: truth.score("variance", sites) + price.get("cost_weight", 0) * costs[sites].sum()
    )
    design = sp.place(truth.model(), search=search(steps=800, start="spread"), costs=costs, **price)
    assert sorted(design.indices.tolist()) == best


@SEARCHES
def test_corners(search):
    truth = Gaussian.random(6)
    bare = sp.Model(truth.covariance, noise=truth.noise)
    assert "drawn at random" in " ".join(sp.place(bare, 2, search=search(steps=50, start="spread")).notes)
    assert sp.place(bare, 6, search=search(steps=20)).inclusion.tolist() == pytest.approx([1] * 6)
    assert not len(sp.place(bare, 0, search=search()))
    assert not len(sp.place(bare, search=search(steps=20), costs=1, cost_weight=1e6))
    assert "limit on time" in " ".join(sp.place(bare, 2, search=search(seconds=0)).notes)


@SEARCHES
def test_an_interruption_gives_the_best_so_far(search, monkeypatch):
    model, swaps, calls = Gaussian.random(40).model(), sp.search.Problem.swaps, iter(range(10**6))

    def interrupted(*arguments):
        if next(calls) == 60:
            raise KeyboardInterrupt
        return swaps(*arguments)

    monkeypatch.setattr(sp.search.Problem, "swaps", interrupted)
    design = sp.place(model, 5, search=search())
    assert "interrupted" in " ".join(design.notes)
    assert design.value <= sp.place(model, 5, search="greedy").value
    assert design.inclusion.sum() == pytest.approx(5)


def test_the_running_value_is_the_true_one():
    problem = problem_of(Gaussian.random(60, terms=3).model(), 6)
    problem.reset(range(6))
    chain = Chain(problem, Proposals(problem, None), Clock(300, None))
    for stage in range(5):
        chain.walk((stage + 1) / 5, 0.0)
    assert chain.temperature > 0
    assert chain.here.value == pytest.approx(problem.merit(problem.chosen) - problem.merit(range(6)))


def test_moves_go_near_in_space_or_in_the_covariates():
    line, scrambled = np.arange(2000.0), np.random.default_rng(0).permutation(2000)
    problem = problem_of(sp.Model(np.eye(2000), sp.Sites(line, data={"traffic": scrambled})), 1)
    problem.chosen = [1000]
    entering = Proposals(problem, ["traffic"]).draw(2000, 1.0)[1].numpy()
    assert np.mean(abs(entering - 1000) <= 8) == pytest.approx(0.7, abs=0.05)
    assert np.mean(abs(scrambled[entering] - scrambled[1000]) <= 8) == pytest.approx(0.2, abs=0.05)


def test_sensors_are_matched_before_designs_are_compared():
    problem = problem_of(sp.Model(np.eye(4), [0.0, 10.0, 11.0, 2.0]), 2)
    assert _distances(problem, [Visit.of(problem, sites) for sites in [(0, 1), (2, 3)]])[0, 1] == pytest.approx(3)


@dataclass(frozen=True)
class Eastward(sp.criteria.Criterion):
    def score(self, model, sensors):
        return float(model.sites.points[sensors, 0].sum())


def test_reweighting_leans_to_the_second_criterion():
    model = Gaussian.random(80).model()
    plain, leaning = (
        sp.place(model, 6, search=Particles(steps=300, generations=2, reweight=second)) for second in (None, Eastward())
    )
    east = model.sites.points[:, 0]
    assert leaning.inclusion @ east > plain.inclusion @ east
    assert leaning.details["second_score"] == pytest.approx(float(east[leaning.indices].sum()))
    assert leaning.value <= sp.place(model, 6, search="greedy").value


@SEARCHES
def test_an_ensemble_and_a_plain_criterion_stay_on_the_device(search):
    truth = Gaussian.random(15, terms=2)
    model = sp.Ensemble([truth.model(), truth.model(noise=2.0)])
    with two_devices():
        design = sp.place(model, 3, search=search(steps=8, start="spread"), min_distance=0.01)
        eastward = sp.place(model, 2, criterion=Eastward(), search=search(steps=4))
    assert design.value <= sp.place(model, 3, search="greedy", min_distance=0.01).value
    assert set(eastward.indices.tolist()) == set(truth.points[:, 0].argsort()[-2:])


@pytest.mark.parametrize("option", [{"steps": 0}, {"seconds": -1}, {"start": "x"}, {"particles": 1}, {"reweight": "x"}])
def test_bad_options(option):
    with pytest.raises(sp.SensorPlaceError, match=f"{next(iter(option))}|no criterion"):
        Particles(**option)
