"""Predictive entropy, utility, the table of costs, and shrinking."""

from itertools import combinations

import numpy as np
import pytest
import torch
from devices import two_devices
from scipy.stats import multivariate_normal
from textbook import Gaussian, greedy, matern

import sensorplace as sp
from sensorplace import network
from sensorplace.criteria import predictive
from sensorplace.criteria.predictive import PredictiveEntropy
from sensorplace.criteria.utility import EntropyUtility

BASE = Gaussian.random(20)
TRUTHS = [
    Gaussian(BASE.points, sill * matern(BASE.points, BASE.points, length), BASE.noise, BASE.weights)
    for sill, length in [(4, 0.1), (9, 0.3), (30, 0.9)]
]
WEIGHTS, MEANS = [0.5, 0.3, 0.2], [0.0, 2.0, -3.0]
ENSEMBLE = sp.Ensemble([truth.model(mean=mean) for truth, mean in zip(TRUTHS, MEANS, strict=True)], WEIGHTS)


@pytest.mark.parametrize("whole_field", [1024, 0])
def test_predictive_entropy_matches_quadrature_within_its_error(monkeypatch, whole_field):
    monkeypatch.setattr(predictive, "_WHOLE_FIELD", whole_field)
    axis, pair = np.linspace(-35, 35, 301), [3, 11]
    grid = np.stack(np.meshgrid(axis, axis), -1)
    parts = zip(WEIGHTS, MEANS, TRUTHS, strict=True)
    density = sum(w * multivariate_normal([m, m], t.noisy[np.ix_(pair, pair)]).pdf(grid) for w, m, t in parts)
    truth = -(density * np.log(density)).sum() * (axis[1] - axis[0]) ** 2
    values = [sp.score(ENSEMBLE, pair, criterion=PredictiveEntropy(seed=seed)) for seed in range(30)]
    error = sp.place(ENSEMBLE, 2, candidates=pair, criterion="predictive-entropy").details["standard_error"]
    assert np.mean(values) == pytest.approx(truth, abs=4 * error / 30**0.5)
    assert 0.6 < np.std(values) / error < 1.5


def test_a_lone_model_has_its_own_entropy():
    design = sp.place(BASE.model(), 4, criterion="predictive-entropy")
    assert design.value == pytest.approx(BASE.entropy(design.indices.tolist()))
    assert "standard_error" not in design.details


@pytest.mark.parametrize("criterion", [PredictiveEntropy(draws=200), EntropyUtility(np.linspace(0.1, 1, 20))])
def test_trackers_agree_with_the_score_as_sensors_come_and_go(criterion):
    def merit(sites):
        return sp.score(ENSEMBLE, sites, criterion=criterion)

    tracker, held = criterion.track(ENSEMBLE, sp.criteria.Scope(torch.arange(20), 5)), []
    for site in 4, 9, 2, -4, 15, 7, -2:
        (tracker.add if site > 0 else tracker.remove)(abs(site))
        held = [*held, site] if site > 0 else [other for other in held if other != -site]
        for free in [0], [0, 1, 3, 5]:
            expected = [merit([*held, new]) - merit(held) for new in free]
            assert tracker.gains(torch.tensor(free)).tolist() == pytest.approx(expected)
    for leaving in [9], [9, 7, 15, 9]:
        pairs = zip(np.resize(leaving, 4), free, strict=True)
        expected = [merit([*(set(held) - {old}), new]) - merit(held) for old, new in pairs]
        assert tracker.swaps(torch.tensor(leaving), torch.tensor(free)).tolist() == pytest.approx(expected)
    design = sp.place(ENSEMBLE, 3, criterion=criterion, search="greedy")
    assert design.indices.tolist() == greedy(merit, range(20), 3)


def test_the_product_ranks_designs_as_the_preference_rule_does():
    utility, designs = np.random.default_rng(0).random(20), [list(sites) for sites in combinations(range(6), 3)]
    figures = [
        (
            BASE.entropy(sites) - 0.5 * np.log(2 * np.pi * np.e * BASE.noise[sites]).sum(),
            utility[sites].sum(),
            sp.score(BASE.model(), sites, criterion=EntropyUtility(utility)),
        )
        for sites in designs
    ]
    for (h1, u1, first), (h2, u2, second) in combinations(figures, 2):
        assert ((h1 - h2) / (h1 + h2) > (u2 - u1) / (u1 + u2)) == (first > second)


def test_exceedance_rises_through_the_limit():
    values = np.array([[80, 70, 90], [80, np.nan, 60]])
    expected = [0.5, 1 / (1 + np.e**2), (1 / (1 + np.e**-2) + 1 / (1 + np.e**4)) / 2]
    assert network.exceedance(values, 80, width=5).tolist() == pytest.approx(expected)
    assert network.exceedance(values, 80, width=0).tolist() == [0, 0, 0.5]
    with pytest.raises(sp.SensorPlaceError, match="site 1"):
        network.exceedance(values[1], 80, width=5)


def test_dearer_money_buys_less():
    model, costs = BASE.model(), np.linspace(1, 4, 20)
    table = network.trade_off(model, [0.5, 0.8, 1.5], costs=costs, criterion="entropy", search="exact")
    assert (table.costs.diff() < 0).all() and (table.values.diff() < 0).all()
    for design, cost, count in zip(table.designs, table.costs, table.counts, strict=True):
        assert cost == pytest.approx(costs[design.indices].sum()) and count == len(design)
    assert len(repr(table).splitlines()) == 4
    with pytest.raises(sp.SensorPlaceError, match="weight of 0"):
        network.trade_off(model, [0, 1], costs=costs)


def test_shrinking_reports_what_closes_and_what_is_lost():
    result = network.shrink(BASE.model(), 4, network=range(10), compulsory=[7], search="exact")
    kept = result.kept.tolist()
    best = min(BASE.score("variance", [7, *rest]) for rest in combinations([*range(7), 8, 9], 3))
    assert kept[0] == 7 and sorted(kept + result.closed.tolist()) == list(range(10))
    assert (result.before, result.after) == pytest.approx((BASE.score("variance", range(10)), best))
    assert np.allclose(result.deviations, np.sqrt(BASE.kriging(kept)[1][result.closed]))
    assert repr(result).startswith("Keep 4 stations and close 6")


def test_inclusion_is_the_weight_of_the_members_that_keep_a_station():
    expected = np.zeros(20)
    for weight, member in zip(WEIGHTS, ENSEMBLE.models, strict=True):
        expected[sp.place(member, 5, existing=[0], criterion="entropy").sensors] += weight
    with two_devices():
        result = network.shrink(ENSEMBLE, 6, compulsory=[0], criterion="predictive-entropy")
    assert np.allclose(result.inclusion, expected) and ((expected > 0) & (expected < 1)).any()


def test_stations_close_whole():
    sites = sp.Sites(np.repeat(BASE.points[:10], 2, axis=0), fields=["a", "b"] * 10)
    model = sp.Model(BASE.covariance, sites, noise=1)
    for k in 1, 4, 10:
        result = network.shrink(model, k, compulsory=[3])
        assert len(result.kept) == 2 * k and len((result.kept // 2).unique()) == k
        assert result.kept[:2].tolist() == [2, 3]


@pytest.mark.parametrize(
    "k, options, message",
    [
        (21, {}, "has only 20"),
        (1, {"compulsory": [1, 2]}, "2 are compulsory"),
        (2, {"network": range(5), "compulsory": [9]}, "site 9 is not in the network"),
    ],
)
def test_impossible_cuts_say_why(k, options, message):
    with pytest.raises(sp.SensorPlaceError, match=message):
        network.shrink(BASE.model(), k, **options)
