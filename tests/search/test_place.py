"""Criteria and searches against the textbook."""

from itertools import product

import numpy as np
import pytest
import torch
from linear_operator.operators import DiagLinearOperator, RootLinearOperator
from scipy.spatial.distance import pdist
from textbook import Gaussian, check_tracker, greedy, matern

import sensorplace as sp
from sensorplace.criteria import Variance

CRITERIA = ["variance", "entropy", "mi"]


def low_rank(n, terms):
    truth, rng = Gaussian.random(n, terms=terms), np.random.default_rng(3)
    root, diagonal = rng.standard_normal((n, 6)), rng.uniform(0.1, 1, n)
    truth.covariance = root @ root.T + np.diag(diagonal)
    operator = RootLinearOperator(torch.tensor(root)) + DiagLinearOperator(torch.tensor(diagonal))
    return truth, sp.Model(
        operator, sp.Sites(truth.points, weights=truth.weights), noise=truth.noise, drift=truth.drift
    )


@pytest.mark.parametrize(("name", "terms"), [*product(CRITERIA, [0]), ("variance", 3)])
@pytest.mark.parametrize(("n", "structure"), [(30, "dense"), (270, "dense"), (270, "low rank")])
def test_gains_and_swaps_are_differences_of_scores_through_any_moves(name, terms, n, structure):
    truth = Gaussian.random(n, terms=terms)
    truth, model = (truth, truth.model()) if structure == "dense" else low_rank(n, terms)
    check_tracker(sp.criteria.NAMED[name](), model, truth.merit(name), least=terms)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("search", ["greedy", "lazy"])
def test_greedy_and_lazy_pick_as_the_textbook_does(criterion, search):
    truth, existing = Gaussian.random(45), [4, 9]
    allowed = truth.points[:, 1] > 0.3
    design = sp.place(truth.model(), 5, criterion=criterion, search=search, candidates=allowed, existing=existing)
    merit = truth.merit(criterion)
    assert design.indices.tolist() == greedy(merit, np.flatnonzero(allowed), 5, existing)
    assert design.gains.tolist() == pytest.approx(np.diff([merit(design.sensors[:k].tolist()) for k in range(2, 8)]))
    assert design.value == pytest.approx(truth.score(criterion, design.sensors.tolist()))


@pytest.mark.parametrize(("criterion", "terms"), [*product(CRITERIA, [0]), ("variance", 3)])
def test_exchange_ends_where_no_allowed_swap_helps(criterion, terms):
    truth = Gaussian.random(30, seed=2, terms=terms)
    chosen = sp.place(truth.model(), 5, criterion=criterion, search="exchange", min_distance=0.2).indices.tolist()
    swapped = ([*chosen[:i], new, *chosen[i + 1 :]] for i, new in product(range(5), range(30)))
    allowed = [sites for sites in swapped if pdist(truth.points[sites]).min() >= 0.2]
    assert chosen in allowed
    assert max(map(truth.merit(criterion), allowed)) <= truth.merit(criterion)(chosen) + 1e-8


def test_a_criterion_of_your_own_needs_only_a_score_and_lazy_calls_it_less():
    truth = Gaussian.random(40)

    class Own(sp.criteria.Criterion):
        submodular, calls = True, 0

        def score(self, model, sensors):
            self.calls += 1
            return truth.entropy(sensors.tolist())

    criteria = {search: Own() for search in ("greedy", "lazy", "exchange")}
    for search, criterion in criteria.items():
        own, ours = (sp.place(truth.model(), 5, criterion=each, search=search) for each in (criterion, "entropy"))
        assert own.indices.tolist() == ours.indices.tolist()
    assert criteria["lazy"].calls < 0.7 * criteria["greedy"].calls


def test_a_shortlist_loses_little_says_so_and_reports_exact_figures():
    points = np.random.default_rng(0).random((1500, 2))
    deviation = np.exp(-8 * ((points - 0.4) ** 2).sum(1))
    truth = Gaussian(
        points, deviation[:, None] * matern(points, points, 0.2) * deviation, np.full(1500, 1e-3), np.ones(1500)
    )
    design, exact = (sp.place(truth.model(), 6, criterion=each) for each in (Variance(max_targets=400), "variance"))
    assert exact.value <= 1.01 * design.value <= 1.06 * exact.value
    assert design.value == pytest.approx(truth.score("variance", design.indices.tolist()))
    assert design.gains.sum() == pytest.approx(truth.covariance.diagonal().mean() - design.value)
    assert any("shortlist of 400" in note for note in design.notes)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_more_noiseless_sensors_than_the_rank(criterion):
    root = torch.tensor(np.random.default_rng(0).standard_normal((300, 4)))
    model = sp.Model(RootLinearOperator(root))
    design = sp.place(model, 9, criterion=criterion)
    assert len(set(design.indices.tolist())) == 9
    assert sp.score(model, design) < 1e-8
    assert any("For stability" in note for note in design.notes)


@pytest.mark.parametrize("options", [{}, {"min_distance": 0.2, "existing": [5]}])
def test_quiet_sites_are_not_solved_and_that_changes_nothing(options):
    points = np.random.default_rng(0).random((1500, 2))
    deviation = np.exp(-20 * ((points - 0.4) ** 2).sum(1))
    model = sp.Model(deviation[:, None] * matern(points, points, 0.2) * deviation, points, noise=0.01)
    local = sp.criteria.MutualInformation(local=True, neighbours=8)
    design = sp.place(model, 3, criterion=local, **options)
    assert any("no other could gain as much" in note for note in design.notes)
    bound = design.bound
    assert model.cached(("local kernels", (8, 0.0)), None)._is_solved.double().mean() < 0.5
    # With costs, even of nothing, every candidate is tried.
    everywhere = sp.place(model, 3, criterion=local, costs=0, **options)
    assert design.indices.tolist() == everywhere.indices.tolist()
    assert design.value == pytest.approx(everywhere.value)
    assert bound >= sp.place(model, 3, criterion=local, search="anneal", **options).value


def test_information_falls_past_half_the_sites_and_the_notes_say_so():
    design = sp.place(Gaussian.random(12).model(), 10, criterion="mi", search="greedy")
    assert design.gains[-1] < 0
    assert any("lower the mutual information" in note for note in design.notes)


def test_no_sensors_and_every_site():
    truth = Gaussian.random(8)
    assert sp.place(truth.model(), 0).value == pytest.approx(
        np.average(truth.covariance.diagonal(), weights=truth.weights)
    )
    assert sp.place(truth.model(), 8, criterion="mi").value == pytest.approx(0, abs=1e-9)


def test_a_distance_that_is_met_exactly_is_allowed():
    line = 0.1 * np.arange(10)[:, None]
    model = sp.Model(np.diag(np.arange(10.0, 0, -1)), line)
    assert sp.place(model, 4, criterion="entropy", min_distance=0.3).indices.tolist() == [0, 3, 6, 9]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 21}, "only 20 free"),
        ({"k": 2.5}, "whole number"),
        ({}, "how many"),
        ({"k": 3, "criterion": "entrpy"}, "Did you mean 'entropy'"),
        ({"k": 3, "criterion": sp.criteria.Entropy}, "Entropy is a class"),
        ({"k": 3, "search": "best"}, "greedy, lazy"),
        ({"k": 3, "candidates": np.ones(19, bool)}, "20 sites"),
        ({"k": 3, "existing": [[0.1, 0.2]]}, "regions.nearest"),
        ({"k": 3, "existing": [1, 1]}, "more than once"),
        ({"k": 3, "existing": [-1]}, "0 to 19"),
        ({"k": 9, "min_distance": 0.7}, r"Only \d of the 9"),
        ({"k": 3, "min_distance": -1}, "min_distance"),
    ],
)
def test_a_mistake_is_named(options, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.place(Gaussian.random(20).model(), **options)
