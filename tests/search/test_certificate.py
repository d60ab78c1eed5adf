"""No design may beat `Design.bound`."""

from contextlib import nullcontext
from itertools import combinations

import numpy as np
import pytest
import torch
from devices import two_devices
from linear_operator.operators import DiagLinearOperator, LowRankRootLinearOperator
from textbook import Gaussian, matern

import sensorplace as sp
from sensorplace.criteria import entropy
from sensorplace.criteria import mutual_information as information
from sensorplace.criteria.bounds import determinant as determinant_bounds
from sensorplace.criteria.bounds import variance as variance_bounds

CRITERIA = ["entropy", "mi", "variance"]


@pytest.fixture(params=["dense", "large", "few landmarks"])
def size(request, monkeypatch):
    """Send small problems down the paths of large ones, where brute force can check them."""
    if request.param != "dense":
        for module in entropy, information, variance_bounds:
            monkeypatch.setattr(module, "DENSE_POOL", 0)
    if request.param == "few landmarks":
        monkeypatch.setattr(determinant_bounds, "_FACTOR_WIDTH", 2)
        monkeypatch.setattr(variance_bounds, "_WORK", 11 * 6**2)
    return request.param


def best_merit(truths, criterion, k, existing=()):
    free = [site for site in range(len(truths[0].noise)) if site not in existing]
    return max(np.mean([t.merit(criterion)([*existing, *new]) for t in truths]) for new in combinations(free, k))


def signed(design):
    return design.bound * (-1 if design.criterion == "variance" else 1)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    "k, existing, terms, noise, unit",
    [(1, [], 0, 1, 1), (3, [], 1, 1e-6, 1e-8), (3, [2, 5], 2, 30, 1e6), (4, [0], 0, 0.01, 1)],
)
def test_no_design_beats_the_bound(size, criterion, k, existing, terms, noise, unit):
    truth = Gaussian.random(11, k, terms)
    truth.covariance, truth.noise = truth.covariance * unit, truth.noise * noise * unit
    # A poor design, so that its own value cannot stand in for the bound.
    poor = {"costs": np.arange(11), "cost_weight": 1e9, "search": "greedy", "existing": existing}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(entropy, "warn", str)
        design = sp.place(truth.model(), k, criterion=criterion, **poor)
    best = best_merit([truth], criterion, k, existing)
    assert signed(design) >= best - 1e-9 * abs(best)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_an_ensemble_has_a_bound(size, criterion):
    first = Gaussian.random(11)
    second = Gaussian(first.points, 9 * matern(first.points, first.points, 0.1), first.noise, first.weights)
    ensemble = sp.Ensemble([first.model(), second.model()])
    design = sp.place(ensemble, 3, criterion=criterion, search="greedy")
    with nullcontext() if size == "dense" else two_devices():
        bound = signed(design)
    assert bound >= best_merit([first, second], criterion, 3) - 1e-9


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_low_rank_model_has_a_bound(size, criterion):
    rng = np.random.default_rng(0)
    root, residual = torch.tensor(rng.standard_normal((11, 4))), torch.tensor(rng.uniform(0.1, 2, 11))
    model = sp.Model(LowRankRootLinearOperator(root) + DiagLinearOperator(residual), rng.random((11, 2)), noise=0.3)
    design = sp.place(model, 3, criterion=criterion, existing=[4], costs=np.arange(11), budget=3)
    assert signed(design) >= best_merit([Gaussian.of(model)], criterion, 3, [4]) - 1e-9


def test_the_bound_covers_candidates_off_the_shortlist():
    truth = Gaussian.random(14)
    design = sp.place(truth.model(), 2, criterion=sp.criteria.Variance(max_candidates=3, max_targets=3))
    assert 0 < design.bound <= -best_merit([truth], "variance", 2) < design.value


@pytest.mark.parametrize("criterion, share", [("entropy", 0.02), ("mi", 0.15), ("variance", 0.4)])
def test_the_bound_is_near_a_good_design(criterion, share):
    design = sp.place(Gaussian.random(40).model(), 6, criterion=criterion)
    assert abs(design.bound - design.value) <= share * design.value


def test_an_estimate_has_no_bound():
    ensemble = sp.Ensemble([Gaussian.random(8).model(mean=shift) for shift in (0, 1)])
    assert sp.place(ensemble, 2, criterion="predictive-entropy").bound is None


@pytest.mark.parametrize("criterion", [sp.criteria.Entropy(), sp.criteria.MutualInformation(), sp.criteria.Variance()])
@pytest.mark.parametrize("length, noise", [(0.1, 0.01), (2.0, 1e-7)])
def test_every_plane_lies_above_every_set(size, criterion, length, noise):
    points, rng = np.random.default_rng(0).random((9, 2)), np.random.default_rng(1)
    truth = Gaussian(points, matern(points, points, length, 2.5), np.full(9, noise), np.ones(9))
    pool, merit = torch.arange(9), truth.merit(criterion.name)
    sets = [list(new) for count in range(4) for new in combinations(range(8), count)]
    merits = np.array([merit([8, *new]) for new in sets])
    for ceiling in criterion.relaxation(truth.model(), pool, pool[-3:])(pool[8:], pool[:8], 3):
        for shares in rng.random((3, 8)).round(1):
            height, slopes = ceiling.plane(torch.tensor(shares))
            assert (np.array([float(height + slopes[new].sum()) for new in sets]) >= merits - 1e-7).all()
