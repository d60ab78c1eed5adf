"""From a grid and a survey, or parameters, to a design and its outputs."""

import numpy as np
import pytest
import torch
from devices import two_devices
from scipy import stats
from scipy.spatial.distance import cdist
from textbook import Gaussian, draws, matern

import sensorplace as sp
from sensorplace import survey
from sensorplace.fitting.survey.selection import lasso
from sensorplace.search.random.anneal import Anneal

RNG = np.random.default_rng(0)
POINTS = np.mgrid[:14, :14].reshape(2, -1).T.astype(float)
DATA = {name: RNG.random(196) for name in ("people", "traffic", "trees", "height")}
GRID = sp.Sites(POINTS, data=DATA)
FIELD = (
    2 + 4 * DATA["people"] - 3 * DATA["traffic"] + draws(0.3 * matern(POINTS, POINTS, 3, 0.5) + 0.1 * np.eye(196), 1)[0]
)
CELLS = RNG.choice(196, 70, replace=False)
EARLIER = sp.Snapshots(FIELD[CELLS], POINTS[CELLS] + RNG.uniform(-0.3, 0.3, (70, 2)))


def linear(theta):
    options = {"variance": 1 - theta, "nugget": theta, "noisier": "people", "covariates": ["people"]}
    return survey.from_parameters(GRID, "linear-variogram", weights="traffic", **options)


def by_the_book(theta, extent=13 * 2**0.5):
    noise, drift = theta * (1 + (DATA["people"] > np.median(DATA["people"]))), np.c_[np.ones(196), DATA["people"]]
    return Gaussian(POINTS, (1 - theta) * (1 - cdist(POINTS, POINTS) / extent), noise, DATA["traffic"], drift)


def test_parameters_give_the_textbooks_variance():
    assert sp.score(linear(0.3), CELLS) == pytest.approx(by_the_book(0.3).score("variance", CELLS))
    model = survey.from_parameters(GRID, "matern32", variance=2, range=3, noise="trees")
    assert model.covariance.to_dense().numpy() == pytest.approx(2 * matern(POINTS, POINTS, 3))
    assert model.noise.numpy() == pytest.approx(DATA["trees"])
    assert GRID.weights.tolist() == [1] * 196


def test_a_linear_variogram_keeps_its_slope_whatever_the_range():
    options = {"nugget": 0.3, "noisier": "people", "covariates": ["people"], "weights": "traffic"}
    model = survey.from_parameters(GRID, "linear-variogram", variance=0.7, range=2, **options)
    assert sp.score(model, CELLS) == pytest.approx(by_the_book(0.3, 2).score("variance", CELLS))


@pytest.mark.parametrize("options, tolerance", [({}, 1e-3), ({"draws": 30}, 1e-2)])
def test_an_ensemble_integrates_the_prior(options, tolerance):
    truth = np.mean([by_the_book(theta).score("variance", CELLS[:9]) for theta in np.arange(0.205, 0.8, 0.01)])
    assert sp.score(survey.ensemble(linear, (0.2, 0.8), **options), CELLS[:9]) == pytest.approx(truth, rel=tolerance)


def test_several_priors_and_distributions():
    found = survey.ensemble(lambda a, b: sp.Model(np.eye(2) * a**2, noise=b), (1, 2), stats.beta(2, 2), nodes=4)
    assert float(found.weights @ found.details["parameters"][:, 0] ** 2) == pytest.approx(7 / 3)
    assert found.noise.tolist() == pytest.approx([0.5, 0.5])


def test_the_lasso_meets_its_optimality_conditions():
    table = RNG.standard_normal((30, 8)) + RNG.standard_normal((30, 1))
    gram, moments = torch.tensor(table.T @ table / 30), torch.tensor(table.T @ (table[:, 0] + table[:, 1] ** 2) / 30)
    found = lasso(gram[None], moments[None], torch.tensor([0.2], dtype=torch.float64))[0, :, 0]
    pull = moments - gram @ found
    assert 0 < found.count_nonzero() < 8
    assert pull[found != 0].numpy() == pytest.approx(0.2 * found[found != 0].sign().numpy(), abs=1e-6)
    assert pull.abs().max() <= 0.2 + 1e-6


def test_selection_finds_the_true_covariates_and_their_error():
    grid = sp.Sites(POINTS, data={**DATA, "copy": DATA["people"], "flat": np.ones(196)})
    selection = survey.select_covariates(EARLIER, grid=grid)
    assert set(selection.names) in ({"people", "traffic"}, {"copy", "traffic"})
    table, values = np.c_[np.ones(196), DATA["people"], DATA["traffic"]][CELLS], FIELD[CELLS]
    fits = [np.linalg.lstsq(np.delete(table, i, 0), np.delete(values, i))[0] for i in range(70)]
    assert float(selection.errors[-1]) == pytest.approx(np.mean((values - (table * fits).sum(1)) ** 2) ** 0.5)


@pytest.mark.parametrize("kernel, method", [("matern12", "auto"), ("linear-variogram", "variogram")])
def test_a_learned_model_is_carried_to_the_grid(kernel, method):
    options = {"covariates": ["people", "traffic"], "noisier": "trees"}
    model = survey.learn(EARLIER, GRID, kernel=kernel, method=method, **options)
    details = model.details
    assert details["drift_coefficients"][1:].tolist() == pytest.approx([4, -3], abs=0.5)
    assert "70 of the survey's 70 sites took 'people'" in " ".join(model.notes)
    assert len(details["variogram_fitted"]) == len(details["variogram_lags"]) > 10
    twin = survey.from_parameters(
        GRID, kernel, **{name: details[name] for name in ("variance", "range", "nugget")}, **options
    )
    assert sp.score(model, CELLS) == pytest.approx(sp.score(twin, CELLS), rel=1e-4)

    points = EARLIER.sites.points
    covariance = model.kernel(points).to_dense().detach().numpy()
    truth = Gaussian(points, covariance, model.noise[CELLS].numpy(), np.ones(70), model.drift[CELLS].numpy())
    missed = FIELD[CELLS[0]] - truth.kriging(range(1, 70))[0][:, 0] @ FIELD[CELLS[1:]]
    assert float(details["loo_errors"][0]) == pytest.approx(missed)


def test_a_surveys_own_covariates_win_and_gaps_are_skipped():
    values, own = FIELD[CELLS].copy(), 2 * DATA["people"][CELLS]
    values[0] = np.nan
    earlier = sp.Snapshots(values, sp.Sites(POINTS[CELLS], data={"people": own}))
    flat = sp.Sites(np.c_[POINTS[:, 0], np.full(196, 7), POINTS[:, 1]], data=DATA)
    model = survey.learn(earlier, flat, covariates=["people", "traffic"], noise=0.1)
    assert float(model.details["drift_coefficients"][1]) == pytest.approx(2, abs=0.3)
    assert model.noise.tolist() == [0.1] * 196


def test_the_density_and_the_curves():
    model = linear(0.5)
    design = sp.place(model, 6, search=Anneal(steps=200), existing=[0])
    bumps = stats.multivariate_normal(cov=1.5**2 * np.eye(2)).pdf(POINTS[:, None] - POINTS)
    assert survey.density(design, bandwidth=1.5).numpy() == pytest.approx(bumps @ design.inclusion.numpy())
    assert 3.5 < survey.density(design).sum() <= 7.01
    truth = [by_the_book(0.5).score("variance", design.sensors[: 1 + k].tolist()) for k in range(1, 7)]
    assert survey.size_curve(model, design).values.tolist() == pytest.approx(truth)
    curve = survey.size_curve(model, [6, 3], search=Anneal(steps=50), repeats=2)
    assert curve.sizes.tolist() == [3, 6]
    assert curve.lowest[1] <= curve.values[1] <= curve.highest[1] < curve.lowest[0]


def test_everything_stays_on_the_device():
    with two_devices():
        learned = survey.learn(EARLIER, GRID, select=True, method="variogram")
        design = sp.place(survey.ensemble(linear, (0.2, 0.8), nodes=1), 3, search=Anneal(steps=5))
        found = survey.density(design), survey.size_curve(learned, [4], search="greedy").values
    assert learned.details["covariates"] == ["people", "traffic"]
    assert all(tensor.isfinite().all() for tensor in found)


ODD = sp.Sites(POINTS, data={**DATA, "sum": DATA["people"] + DATA["trees"], "signed": DATA["people"] - 0.5})


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: survey.from_parameters(ODD, range=1, covariates=["people", "trees", "sum"]), "collinear.*'sum'"),
        (lambda: survey.learn(EARLIER, ODD, covariates=["people", "trees", "sum"]), "collinear.*'sum'"),
        (lambda: sp.place(linear(0.5), 1), "1 sensors? cannot determine the drift's 2 terms"),
        (lambda: survey.from_parameters(ODD, range=1, weights="signed"), "'signed', for weights, must not be negative"),
        (lambda: survey.learn(sp.Snapshots(FIELD, 1000 * POINTS), GRID), "outside the grid"),
        (lambda: survey.learn(EARLIER, GRID, covariates=["peple"]), "no column 'peple'.*people"),
        (lambda: survey.learn(EARLIER, GRID, kernel="sample"), "cannot be carried"),
        (lambda: survey.learn(sp.Snapshots([FIELD, FIELD], POINTS), GRID), "one snapshot"),
        (lambda: survey.from_parameters(GRID), "needs a range"),
        (lambda: survey.from_parameters(GRID, range=1, nugget=1, noise="trees"), "no room for a nugget"),
        (lambda: survey.ensemble(linear, (0.8, 0.2)), "low, high"),
        (lambda: survey.density(sp.place(linear(0.5), 2, search="greedy")), "'anneal' or 'particles'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sp.SensorPlaceError, match=message):
        call()
