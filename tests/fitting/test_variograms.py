"""Variograms, restricted likelihood and generalised least squares, against their definitions."""

import numpy as np
import pytest
from devices import two_devices
from scipy.linalg import null_space
from scipy.optimize import least_squares, minimize
from scipy.spatial.distance import cdist, pdist
from textbook import draws, matern

import sensorplace as sp
from sensorplace.fitting.families.linear import LinearVariogram
from sensorplace.fitting.methods.variogram import Variogram
from sensorplace.kernels.linear_variogram import LinearVariogramKernel

RNG = np.random.default_rng(0)
POINTS, COVARIATE = 1000 * RNG.random((120, 2)), RNG.random(120)
DRIFT = np.c_[np.ones(120), COVARIATE]
VALUES = DRIFT @ [5, 3] + draws(matern(POINTS, POINTS, 150, 0.5) + 0.3 * np.eye(120), 1)[0]
SURVEY = sp.Snapshots(VALUES, POINTS)


def test_the_bins_and_the_weighted_fit():
    edges = np.arange(0, 501, 50)
    model = sp.fit(SURVEY, kernel="matern12", method=Variogram(bins=edges), drift=DRIFT)
    residuals = VALUES - DRIFT @ np.linalg.lstsq(DRIFT, VALUES)[0]
    apart, halves = pdist(POINTS), pdist(residuals[:, None]) ** 2 / 2
    bins = [(apart > low) & (apart <= low + 50) for low in edges[:-1]]
    pairs, lags, values = np.array([[pairs.sum(), apart[pairs].mean(), halves[pairs].mean()] for pairs in bins]).T
    for name, truth in ("pairs", pairs), ("lags", lags), ("values", values):
        assert model.details[f"variogram_{name}"].numpy() == pytest.approx(truth)

    def curve(logs):
        nugget, sill, length = np.exp(logs)
        return np.array([nugget + sill * (1 - np.exp(-apart[pairs] / length)).mean() for pairs in bins])

    best = least_squares(lambda logs: 1e3 * (curve(logs) - values) * pairs**0.5 / lags, np.log([0.3, 1, 150])).x
    assert model.details["variogram_fitted"].numpy() == pytest.approx(curve(best), rel=2e-3)
    found = float(model.noise[0]), model.kernel.outputscale.item(), model.kernel.base_kernel.lengthscale.item()
    assert found == pytest.approx(np.exp(best), rel=0.02, abs=1e-3)


def test_a_series_with_gaps_recovers_the_truth():
    values = draws(2 * matern(POINTS, POINTS, 150) + 0.5 * np.eye(120), 300)
    values[np.random.default_rng(1).random(values.shape) < 0.2] = np.nan
    model = sp.fit(sp.Snapshots(values, POINTS), kernel="matern32", method="variogram")
    found = model.kernel.outputscale.item(), model.kernel.base_kernel.lengthscale.item(), float(model.noise[0])
    assert found == pytest.approx((2, 150, 0.5), rel=0.1)


def test_restricted_likelihood_and_generalised_least_squares():
    model = sp.fit(SURVEY, kernel="linear-variogram", drift=DRIFT)
    contrasts, levels = null_space(DRIFT.T), 1 + (np.median(COVARIATE) < COVARIATE)
    line = 1 - cdist(POINTS, POINTS) / np.linalg.norm(np.ptp(POINTS, axis=0))

    def noisy(logs):
        return np.exp(logs[0]) * np.diag(levels) + np.exp(logs[1]) * line

    def deviance(logs):
        covariance, seen = contrasts.T @ noisy(logs) @ contrasts, contrasts.T @ VALUES
        return np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen)

    best = minimize(deviance, [0, 0]).x
    assert model.noise.numpy() == pytest.approx(np.exp(best[0]) * levels, rel=0.01)
    assert model.covariance.to_dense().numpy() == pytest.approx(np.exp(best[1]) * line, rel=0.01)
    solved = np.linalg.solve(noisy(best), DRIFT)
    coefficients = np.linalg.solve(DRIFT.T @ solved, solved.T @ VALUES)
    assert model.details["drift_coefficients"].numpy() == pytest.approx(coefficients, rel=1e-3)


def test_the_linear_variogram_gains_an_intercept_and_takes_a_mask():
    family = LinearVariogram(noisier=POINTS[:, 0] > 200, ratio=3)
    with two_devices():
        model = sp.fit(SURVEY, kernel=family, method="variogram", drift=COVARIATE)
    assert model.drift.numpy() == pytest.approx(DRIFT)
    assert (model.noise / model.noise.min()).numpy() == pytest.approx(1 + 2 * (POINTS[:, 0] > 200))


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_the_linear_kernel_is_a_covariance_in_any_dimension(d):
    points = sp.Sites(np.random.default_rng(d).random((200, d)).round() + 0.01 * RNG.random((200, d))).points
    assert np.linalg.eigvalsh(LinearVariogramKernel.spanning(points)(points).to_dense())[0] > -1e-10


@pytest.mark.parametrize("options", [{"bins": 0}, {"bins": [3, 1]}, {"cutoff": 0}, {"cutoff": 1e-3}, {"bins": 1}])
def test_bins_that_cannot_serve(options):
    with pytest.raises(sp.SensorPlaceError, match=r"bins|cutoff"):
        sp.fit(SURVEY, kernel="matern12", method=Variogram(**options))
