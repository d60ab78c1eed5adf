"""Probes, rebuilding one field from another, and standardising."""

from itertools import combinations

import gpytorch
import numpy as np
import pytest
import torch
from devices import two_devices
from linear_operator.operators import DiagLinearOperator, LowRankRootLinearOperator
from textbook import Gaussian, draws, greedy, matern

import sensorplace as sp
from sensorplace import network
from sensorplace.criteria.utility import EntropyUtility
from sensorplace.search.rules.quotas import Quota

FIELDS = ["p", "U.x", "U.y"]
LINKS = np.array([[4, 1.2, -0.8], [1.2, 3, 0.4], [-0.8, 0.4, 2]])


def flow(stations=8, terms=0, length=0.4):
    """Three fields, stored one after another, so that a station's rows are far apart."""
    truth = Gaussian.random(3 * stations, terms=terms)
    places = truth.points[:stations]
    truth.points, truth.covariance = np.tile(places, (3, 1)), np.kron(LINKS, matern(places, places, length))
    sites = sp.Sites(truth.points, weights=truth.weights, fields=np.repeat(FIELDS, stations))
    return truth, sp.Model(truth.covariance, sites, noise=truth.noise, drift=truth.drift)


def rows_of(stations, candidates=range(24)):
    return [row for station in stations for row in candidates if row % 8 == station]


class Plain(sp.criteria.Criterion):
    def score(self, model, sensors):
        return sp.score(model, sensors, criterion="mi")


def mixture():
    return sp.Ensemble([flow(length=length)[1] for length in (0.2, 0.8)])


@pytest.mark.parametrize(
    "criterion, model",
    [
        ("entropy", flow()[1]),
        ("mi", flow()[1]),
        ("variance", flow()[1]),
        ("variance", flow(terms=1)[1]),
        ("variance", mixture()),
        (sp.criteria.MutualInformation(local=True, neighbours=5), flow()[1]),
        ("predictive-entropy", mixture()),
        (EntropyUtility(np.linspace(0.2, 1, 24)), flow()[1]),
        (Plain(), flow()[1]),
    ],
)
def test_probes_are_placed_as_the_score_of_their_rows_says(criterion, model):
    candidates, sign = [row for row in range(24) if row not in (1, 2, 10, 20)], -1 if criterion == "variance" else 1

    def merit(stations):
        return sign * sp.score(model, [20, *rows_of(stations, candidates)], criterion=criterion)

    options = {"criterion": criterion, "candidates": candidates, "existing": [20], "probes": True}
    for search in "greedy", "lazy":
        design = sp.place(model, 3, search=search, **options)
        assert design.indices.tolist() == rows_of(greedy(merit, range(8), 3), candidates)
    assert float(design.gains.sum()) == pytest.approx(sign * design.value - merit([]), rel=1e-6)
    assert len(design.gains) == len(design.probes) == len(design) and "in 3 probes" in repr(design)
    best = max(map(merit, combinations(range(8), 3)))
    assert design.bound is None or sign * design.bound >= best - 1e-9
    assert sign * sp.place(model, 3, search="exact", **options).value == pytest.approx(best)


@pytest.mark.parametrize("search", ["exchange", "anneal", "particles", "exact"])
def test_probes_meet_costs_and_quotas_as_stations(search):
    model = flow()[1]
    options = {"costs": sp.Costs(10, 1), "budget": 30, "quotas": [Quota("east", [13, 14], least=2)], "existing": [0]}
    design = sp.place(model, 3, probes=True, search=search, **options)
    assert sorted(design.indices.tolist()) == sorted([8, 16, *rows_of([5, 6])])
    assert design.cost == 2 + 12 + 12


def test_too_many_probes_are_refused():
    with pytest.raises(sp.SensorPlaceError, match="9 probes: there are only 8 stations"):
        sp.place(flow()[1], 9, probes=True)


def test_one_field_is_measured_to_rebuild_another():
    truth, model = flow()
    design = sp.place(network.focus(model, "U"), 3, candidates=network.field_mask(model.sites, "p"), search="greedy")
    assert model.sites.weights.all()
    truth.weights[:8] = 0
    assert design.indices.tolist() == greedy(truth.merit("variance"), range(8), 3)
    assert design.value == pytest.approx(truth.score("variance", design.indices.tolist()))


@pytest.mark.parametrize("criterion", ["entropy", "variance"])
def test_standardised_designs_and_errors_do_not_depend_on_units(criterion):
    truth, model = flow(terms=1)
    values, results = draws(truth.noisy, 30), []
    for units in np.ones(24), np.repeat([1e5, 1e-3, 1e-3], 8):
        parts = {"noise": truth.noise * units**2, "drift": truth.drift * units[:, None]}
        given = sp.Model(truth.covariance * np.outer(units, units), model.sites, **parts)
        test = sp.Snapshots(values * units, model.sites)
        scales = network.standardise(test, weights={"U": 2})
        design = sp.place(scales.apply(given), 5, criterion=criterion, costs=np.arange(24), cost_weight=0.002)
        errors = sp.evaluate(scales.apply(given), design, scales.apply(test))
        results.append([*design.indices.tolist(), design.value, errors.rmse, errors.coverage])
    assert results[0] == pytest.approx(results[1])


def test_each_kind_of_covariance_is_rescaled_and_keeps_its_structure():
    sites, root = flow()[1].sites, torch.tensor(np.random.default_rng(0).standard_normal((24, 3)))
    low_rank = LowRankRootLinearOperator(root) + DiagLinearOperator(root[:, 0] ** 2)
    for covariance in flow()[0].covariance, low_rank, gpytorch.kernels.RBFKernel():
        model = sp.Model(covariance, sites, noise=0.1)
        scales = network.standardise(model, weights={"p": 4, "U.y": 0})
        scaled, units = scales.apply(model), np.repeat(np.divide([2, 1, 1], list(scales.deviations.values())), 8)
        assert type(scaled.covariance) is type(model.covariance)
        assert np.allclose(scaled.covariance.to_dense(), model.covariance.to_dense().numpy() * np.outer(units, units))
        assert np.average(scaled.covariance.diagonal()[:8], weights=sites.weights[:8]) == pytest.approx(4)
        assert not scaled.sites.weights[16:].any() and scales.deviations["U.x"] == scales.deviations["U.y"]


def test_bad_fields_are_named():
    model, values = flow()[1], np.ones((3, 24))
    values[:, :8] = np.nan
    with pytest.raises(sp.SensorPlaceError, match="'p' has no readings"):
        network.standardise(sp.Snapshots(values, model.sites))
    with pytest.raises(sp.SensorPlaceError, match=r"no field 'T'\. The fields are: p, U.x, U.y"):
        network.focus(model, "T")
    with pytest.raises(sp.SensorPlaceError, match="have no fields"):
        network.standardise(Gaussian.random(4).model())


@pytest.mark.parametrize("criterion", ["variance", "mi-local", "predictive-entropy"])
def test_probes_stay_on_the_device(criterion):
    model = mixture()
    with two_devices():
        scaled = network.focus(network.standardise(model).apply(model), "U")
        design = sp.place(scaled, 2, criterion=criterion, probes=True, costs=sp.Costs(2, 1), search="exchange")
        assert len(design) == 6 and (design.bound is None) == (criterion == "predictive-entropy")
