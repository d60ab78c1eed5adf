"""Fisher information, against finite differences of the covariance."""

import numpy as np
import pytest
import torch
from devices import two_devices
from gpytorch.kernels import LinearKernel, PeriodicKernel, RQKernel, ScaleKernel
from textbook import draws, matern

import sensorplace as sp
from sensorplace.criteria.fisher import Fisher
from sensorplace.kernels.modules import amplified, stationary
from sensorplace.search.random.anneal import Anneal
from sensorplace.search.random.particles import Particles

POINTS = np.random.default_rng(0).random((40, 2))
NOISE = np.random.default_rng(1).uniform(0.05, 0.2, 40)


@pytest.fixture(params=["kept whole", "by rows"])
def either_way(request, monkeypatch):
    """The derivatives at a few sites are all worked out at once, and at more, as they are asked for."""
    if request.param == "by rows":
        monkeypatch.setattr("sensorplace.models.covariance.derivatives.FEW_SITES", 0)


def kernel_of(lengths, nu=1.5):
    return amplified(stationary(nu, torch.tensor(lengths, dtype=torch.float64)), torch.tensor(2.0, dtype=torch.float64))


def by_differences(noisy, logs):
    """−log det I, for the covariance as a function of the parameters' logarithms."""
    steps = 1e-5 * np.eye(len(logs))
    solved = [np.linalg.solve(noisy(logs), noisy(logs + step) - noisy(logs - step)) / 2e-5 for step in steps]
    return -np.linalg.slogdet([[0.5 * np.trace(a @ b) for a in solved] for b in solved])[1]


@pytest.mark.parametrize("nu, lengths", [(0.5, [0.3]), (1.5, [0.3]), (2.5, [0.2, 0.5])])
def test_the_score_is_the_definition(nu, lengths, either_way):
    def noisy(logs):
        variance, level, *lengths = np.exp(logs)
        return variance * matern(POINTS[:12] / lengths, POINTS[:12] / lengths, 1, nu) + level * np.diag(NOISE[:12])

    model = sp.Model(kernel_of(lengths, nu), POINTS, noise=NOISE)
    truth = by_differences(noisy, np.log([2, 1, *lengths]))
    assert sp.score(model, range(12), criterion="fisher") == pytest.approx(truth, abs=1e-5)
    assert sp.score(model, [0], criterion="fisher") == sp.score(model, [], criterion="fisher") == np.inf


@pytest.mark.parametrize("kernel", [kernel_of([0.3]), ScaleKernel(RQKernel()) * PeriodicKernel() + LinearKernel()])
def test_gains_and_swaps_are_differences_of_scores(kernel, either_way):
    model, everything = sp.Model(kernel, POINTS, noise=NOISE), torch.arange(40)
    problem = sp.search.Problem(model, Fisher(), 20, everything, everything[:0])
    problem.reset(range(15))
    problem.remove(3)
    chosen, entering, leaving = problem.chosen, [20, 3, 31], [0, 14, 7]
    gains = [problem.merit([*chosen, site]) - problem.merit(chosen) for site in entering]
    assert problem.gains(torch.tensor(entering)).tolist() == pytest.approx(gains, abs=1e-6)
    swapped = [[site for site in [*chosen, new] if site != old] for old, new in zip(leaving, entering, strict=True)]
    changes = [problem.merit(sites) - problem.merit(chosen) for sites in swapped]
    assert problem.swaps(torch.tensor(leaving), torch.tensor(entering)).tolist() == pytest.approx(changes, abs=1e-6)


def test_parameters_that_cannot_be_told_apart_are_held_fixed():
    doubled = amplified(kernel_of([0.3]), torch.ones((), dtype=torch.float64))
    plain, redundant = (
        sp.place(sp.Model(kernel, POINTS, noise=NOISE), 6, criterion="fisher") for kernel in (kernel_of([0.3]), doubled)
    )
    assert redundant.value == pytest.approx(plain.value)
    assert "base_kernel.outputscale" in " ".join(redundant.notes)


def test_units_do_not_matter():
    large = amplified(stationary(1.5, torch.tensor(3e3).double()), torch.tensor(2e-12, dtype=torch.float64))
    models = sp.Model(kernel_of([0.3]), POINTS, noise=NOISE), sp.Model(large, 5e6 + 1e4 * POINTS, noise=1e-12 * NOISE)
    first, second = (sp.score(model, range(10), criterion="fisher") for model in models)
    assert second == pytest.approx(first, abs=1e-5)


def test_an_ensemble_is_searched_and_reweighted_on_the_device():
    models = [sp.Model(kernel_of([length]), POINTS, noise=NOISE) for length in (0.2, 0.5)]
    with two_devices():
        design = sp.place(sp.Ensemble(models, [1, 3]), 4, criterion="fisher", search=Anneal(steps=3))
        both = sp.place(sp.Ensemble(models), 4, search=Particles(steps=4, particles=2, reweight="fisher"))
    scores = [[sp.score(model, found, criterion="fisher") for model in models] for found in (design, both)]
    assert design.value == pytest.approx(np.dot([0.25, 0.75], scores[0]))
    assert both.details["second_score"] == pytest.approx(np.mean(scores[1]))


@pytest.mark.parametrize("kernel", ["auto", "scaled"])
def test_learned_models_beat_an_arbitrary_design(kernel):
    model = sp.fit(sp.Snapshots(draws(matern(POINTS, POINTS, 0.3) + np.diag(NOISE), 24), POINTS), kernel=kernel)
    design = sp.place(model, 12, criterion="fisher", search="greedy")
    assert design.value < sp.score(model, range(12), criterion="fisher")


def test_a_matrix_is_refused():
    model = sp.Model(matern(POINTS, POINTS, 0.3), POINTS, noise=0.1)
    for options in {"criterion": "fisher"}, {"search": Particles(reweight="fisher")}:
        with pytest.raises(sp.SensorPlaceError, match="GPyTorch kernel"):
            sp.place(model, 5, **options)
