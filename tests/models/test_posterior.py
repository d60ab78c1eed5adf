"""The whole posterior, its operator and its draws, against the textbook's matrices."""

import gpytorch
import numpy as np
import pytest
import torch
from linear_operator import operators
from textbook import matern

import sensorplace as sp
from sensorplace.models.covariance import products

RNG = np.random.default_rng(0)
POINTS, ROOT = RNG.random((30, 2)), 0.5 * RNG.standard_normal((30, 4))
SENSORS, READINGS = [3, 11, 20, 7], np.array([0.5, -1.0, 0.2, 1.5])
SMOOTH, THIN = matern(POINTS, POINTS, 0.3), ROOT @ ROOT.T + 0.2 * np.eye(30)
DRIFT = np.c_[np.ones(30), POINTS[:, 0]]


def kernel():
    made = gpytorch.kernels.MaternKernel(nu=1.5).double()
    made.lengthscale = torch.tensor(0.3, dtype=torch.float64)
    return made


def textbook(prior):
    weights = np.linalg.solve(prior[np.ix_(SENSORS, SENSORS)] + 0.1 * np.eye(4), prior[SENSORS])
    return READINGS @ weights, prior - prior[SENSORS].T @ weights


def case(name):
    """A model, and its posterior's mean and covariance."""
    smooth = sp.Model(kernel(), POINTS, noise=0.1)
    operator = operators.RootLinearOperator(torch.tensor(ROOT)).add_jitter(0.2)
    thin = sp.Model(operator, POINTS, noise=0.1)
    if name == "drift":
        return sp.Model(SMOOTH, POINTS, noise=0.1, drift=DRIFT), *textbook(SMOOTH + 1e7 * DRIFT @ DRIFT.T)
    if name == "ensemble":
        (first, a), (second, b) = textbook(SMOOTH), textbook(THIN)
        spread = 0.25 * 0.75 * np.outer(first - second, first - second)
        return sp.Ensemble([smooth, thin], [1, 3]), 0.25 * first + 0.75 * second, 0.25 * a + 0.75 * b + spread
    return (smooth, *textbook(SMOOTH)) if name == "kernel" else (thin, *textbook(THIN))


@pytest.mark.parametrize("name", ["kernel", "low rank", "drift", "ensemble"])
def test_the_operator_and_the_draws_are_the_textbooks(name):
    model, mean, covariance = case(name)
    posterior = model.posterior([*SENSORS, 0], [*READINGS, np.nan])
    operator, columns = posterior.covariance, torch.tensor(np.random.default_rng(1).standard_normal((2, 30, 3)))
    expected = torch.tensor(covariance)
    rows = torch.tensor([4, 9, 4])
    for found, truth in [
        (posterior.mean, torch.tensor(mean)),
        (operator.to_dense(), expected),
        (operator.diagonal(), expected.diagonal()),
        (operator @ columns, expected @ columns),
        (operator @ columns[0, :, 0], expected @ columns[0, :, 0]),
        (operator[2:5, 1:9].to_dense(), expected[2:5, 1:9]),
        (operator[rows, rows.flip(0) + 1], expected[rows, rows.flip(0) + 1]),
        (operator[7], expected[7]),
        (operator.add_jitter(1.0).solve(columns[0]), torch.linalg.solve(expected + torch.eye(30), columns[0])),
    ]:
        torch.testing.assert_close(found, truth, atol=1e-5, rtol=1e-5)
    drawn = posterior.draw(40_000).numpy()
    assert drawn.mean(0) == pytest.approx(mean, abs=0.03 * covariance.max() ** 0.5)
    assert np.cov(drawn.T) == pytest.approx(covariance, abs=0.04 * covariance.max())


def test_draws_go_by_their_seed_alone():
    posterior, state = case("kernel")[0].posterior(SENSORS, READINGS), torch.get_rng_state()
    assert torch.equal(posterior.draw(2, seed=1), posterior.draw(2, seed=1))
    assert not torch.equal(posterior.draw(2, seed=1), posterior.draw(2, seed=2))
    assert torch.equal(state, torch.get_rng_state())


def test_a_large_prior_is_drawn_by_pivots_and_says_what_that_loses(monkeypatch):
    monkeypatch.setattr(products, "_EXACT_SITES", 0)
    model, _, covariance = case("kernel")
    posterior = model.posterior(SENSORS, READINGS)
    assert np.cov(posterior.draw(40_000).numpy().T) == pytest.approx(covariance, abs=0.04 * covariance.max())
    monkeypatch.setattr(products, "_PIVOTS", 8)
    monkeypatch.setattr(products, "_PIVOT_BLOCK", 4)
    with pytest.warns(sp.SensorPlaceWarning, match="rougher than the model"):
        posterior.draw()


def test_a_posterior_is_of_one_snapshot():
    with pytest.raises(sp.SensorPlaceError, match="one snapshot"):
        case("kernel")[0].posterior(SENSORS, [READINGS, READINGS])
