"""Goals, failures and worst cases, against dense formulas and brute force."""

from dataclasses import dataclass
from itertools import combinations

import gpytorch
import numpy as np
import pytest
import torch
from linear_operator.operators import DiagLinearOperator, RootLinearOperator
from textbook import Gaussian, after_losses, check_tracker, matern

import sensorplace as sp
from sensorplace.criteria import Robust, Variance, Worst


def structured(structure, n, terms):
    """A textbook Gaussian, and its model with that kind of covariance."""
    truth = Gaussian.random(n, terms=terms)
    given = truth.covariance
    if structure == "low rank":
        rng = np.random.default_rng(3)
        root = rng.standard_normal((n, 6))
        diagonal = rng.uniform(0.1, 1, n)
        truth.covariance = root @ root.T + np.diag(diagonal)
        given = RootLinearOperator(torch.tensor(root)) + DiagLinearOperator(torch.tensor(diagonal))
    if structure == "kernel":
        given = gpytorch.kernels.MaternKernel(nu=1.5).double()
        given.lengthscale = torch.tensor(0.25, dtype=torch.float64)
        truth.covariance = matern(truth.points, truth.points, 0.25)
    return truth, sp.Model(given, sp.Sites(truth.points, weights=truth.weights), noise=truth.noise, drift=truth.drift)


def scenarios(n, terms=0):
    """Three fields, each of which varies most around a place of its own."""
    base = Gaussian.random(n, terms=terms)
    truths = []
    for centre in [0, 0], [1, 0], [0.5, 1]:
        spread = 1 + 4 * np.exp(-((base.points - centre) ** 2).sum(1) / 0.2)
        covariance = np.outer(spread, spread) * matern(base.points, base.points, 0.3)
        truths.append(Gaussian(base.points, covariance, base.noise, base.weights, base.drift))
    return truths, sp.Ensemble([truth.model() for truth in truths])


@pytest.mark.parametrize(("structure", "n"), [("dense", 30), ("low rank", 300), ("kernel", 900)])
@pytest.mark.parametrize("terms", [0, 2])
def test_goals_have_the_variance_of_the_textbook(structure, n, terms):
    truth, model = structured(structure, n, terms)
    goals = np.random.default_rng(1).standard_normal((3, n)) * (truth.points[:, 0] > 0.1)
    criterion = Variance(goals=goals)
    assert sp.score(model, [1, 5, 9], criterion=criterion) == pytest.approx(truth.goal_variance(goals, [1, 5, 9]))
    check_tracker(criterion, model, lambda sensors: -truth.goal_variance(goals, sensors), least=terms)


@pytest.mark.parametrize("terms", [0, 1])
def test_no_design_for_goals_beats_the_bound(terms):
    truth = Gaussian.random(11, terms=terms)
    goals = np.random.default_rng(1).standard_normal((5, 11))
    design = sp.place(truth.model(), 3, criterion=Variance(goals=goals), costs=np.arange(11), budget=3)
    assert 0 < design.bound <= min(truth.goal_variance(goals, sites) for sites in combinations(range(11), 3))


def test_wide_goals_are_sampled_with_a_note_and_lose_little():
    truth, model = structured("kernel", 1200, 0)
    goals = np.stack([truth.points[:, 0] > 0.4, truth.points[:, 1] < 0.3]) / 500
    sampled = sp.place(model, 5, criterion=Variance(goals=goals, max_targets=400))
    exact = sp.place(model, 5, criterion=Variance(goals=goals))
    assert [note.kind for note in sampled.notes if "summed over 400" in note] == ["approximation"]
    assert not any("summed over" in note for note in exact.notes)
    assert sampled.value == pytest.approx(truth.goal_variance(goals, sampled.indices.tolist()), rel=0.15)
    assert truth.goal_variance(goals, sampled.indices.tolist()) < 1.1 * exact.value


def test_criteria_with_other_goals_differ_and_share_no_work():
    model = Gaussian.random(8).model()
    first, second = (Variance(goals=row) for row in np.eye(8)[:2])
    assert first != second and first == Variance(goals=np.eye(8)[0]) and Variance() == Variance()
    assert [int(sp.place(model, 1, criterion=each).indices) for each in (first, second)] == [0, 1]


@pytest.mark.parametrize(
    ("goals", "words"),
    [
        ([[1, 1, 1, 1], [0, 0, 0, 0]], "Goal 1 never varies"),
        ([0, 0, 0, 1], "Goal 0 never varies"),
        ([1, -1, 0, 0], "Goal 0 never varies"),
        ([1, 1, 1], "each of the 4 sites, not 3"),
        ([1, np.nan, 1, 1], "finite"),
        (np.zeros((0, 4)), r"shape \(q, n\)"),
    ],
)
def test_a_bad_goal_is_named(goals, words):
    root = np.array([[1.0, 0], [1, 0], [0, 1], [0, 0]])
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.place(sp.Model(root @ root.T, noise=0.1), 1, criterion=Variance(goals=goals))


@pytest.mark.parametrize(
    ("name", "terms", "failures"), [("variance", 0, 1), ("variance", 1, 1), ("mi", 0, 1), ("variance", 0, 2)]
)
def test_gains_after_losses_are_differences_of_the_worst_scores(name, terms, failures):
    truth = Gaussian.random(30, terms=terms)
    merit = after_losses(truth.merit(name), failures)
    check_tracker(Robust(name, failures), truth.model(), merit, least=failures + max(terms, 1))


@pytest.mark.parametrize(("name", "terms"), [("variance", 0), ("variance", 2), ("entropy", 0)])
def test_gains_in_the_worst_scenario_are_differences_of_the_worst_scores(name, terms):
    truths, ensemble = scenarios(30, terms)
    check_tracker(Worst(name), ensemble, lambda sites: min(truth.merit(name)(sites) for truth in truths), least=terms)


@pytest.mark.parametrize("criterion", [Robust(Worst()), Worst(Robust())])
def test_worst_cases_nest_either_way(criterion):
    truths, ensemble = scenarios(30)
    merits = [after_losses(truth.merit("variance"), 1) for truth in truths]
    check_tracker(criterion, ensemble, lambda sensors: min(merit(sensors) for merit in merits), least=2)


def test_the_default_search_finds_the_best_worst_case():
    truth = Gaussian.random(13, seed=1)
    best = max(map(after_losses(truth.merit("variance"), 1), combinations(range(13), 4)))
    design = sp.place(truth.model(), 4, criterion=Robust())
    assert design.value == pytest.approx(-best)
    assert design.gains.sum() == pytest.approx(truth.score("variance", []) - design.value)
    assert design.bound <= design.value


def test_no_failure_and_one_scenario_change_nothing():
    model = Gaussian.random(20).model()
    designs = [
        sp.place(model, 4, criterion=each, search="exchange") for each in ("variance", Robust(failures=0), Worst())
    ]
    for design in designs[1:]:
        assert design.indices.tolist() == designs[0].indices.tolist()
        assert design.value == pytest.approx(designs[0].value)


@pytest.mark.parametrize(
    ("failures", "options", "words"),
    [
        (3, {"k": 2}, "2 sensors cannot survive 3 failures"),
        (2, {"k": 1, "existing": [0]}, "Place at least 3"),
        (2, {"costs": 1, "budget": 2}, "cannot survive"),
        (8, {"k": 18}, "can fail in 43,758 ways"),
        (-1, {"k": 2}, "failures must be a whole number"),
    ],
)
def test_too_many_failures_are_refused(failures, options, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.place(Gaussian.random(20).model(), criterion=Robust(failures=failures), **options)


@pytest.mark.parametrize("base", [sp.criteria.Criterion, sp.criteria.Entropy])
@pytest.mark.parametrize("wrap", [lambda criterion: criterion, Robust, Worst])
def test_a_criterion_of_your_own_may_give_its_members_any_name(base, wrap):
    """Every name that the package uses on its own criteria is taken here for something else."""
    truth = Gaussian.random(7)

    def trap(*args):
        raise AssertionError("This is the user's own method.")

    names = set(dir(sp.criteria.measure.Measure)) - set(dir(sp.criteria.Criterion))
    members = dict.fromkeys(names, trap) | {"score": lambda self, model, sensors: truth.entropy(sensors.tolist())}
    own = type("Own", (base,), members)()
    design = sp.place(truth.model(), 2, criterion=wrap(own), search="exact")
    assert design.value == pytest.approx(sp.place(truth.model(), 2, criterion=wrap("entropy"), search="exact").value)
    assert design.bound == pytest.approx(design.value)
    assert isinstance(design.measure.label, str) and design.measure.unit == ""


def test_a_label_and_a_unit_may_be_fields_of_your_own():
    @dataclass
    class Own(sp.criteria.Criterion):
        unit: str
        label: str
        scale: float

        def score(self, model, sensors):
            return self.scale * float(sensors.sum())

    measure = sp.place(Gaussian.random(5).model(), 2, criterion=Own("m", "reach", 2.0)).measure
    assert (measure.label, measure.unit) == ("reach", "m")
