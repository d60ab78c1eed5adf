"""The separable covariance, against known truths."""

import numpy as np
import pytest
import torch
from devices import two_devices
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_t

import sensorplace as sp
from sensorplace.fitting.families.separable.family import Separable
from sensorplace.fitting.families.separable.wishart import wishart_deviance
from sensorplace.fitting.gaussian_gaps import Gaps

OMEGA = np.array([[1, -0.7], [-0.7, 2]])
QUICK = Separable(nu=1.5, iterations=10)


def spatial(places):
    scaled = np.sqrt(3) * cdist(places, places) / 0.3
    return (1 + scaled) * np.exp(-scaled)


def network(bend=lambda points: points, deviation=lambda points: np.ones(len(points)), steps=300):
    """Two fields at 36 stations: 10 empty, 10 with both gauges and 16 with one. Gives the truth, too."""
    random = np.random.default_rng(3)
    stations = random.random((36, 2))
    truth = np.kron(spatial(bend(stations)) * np.outer(*[deviation(stations)] * 2), OMEGA)
    values = random.multivariate_normal(np.full(72, 5.0), truth + 0.02 * np.eye(72), steps, method="cholesky")
    values[:, [*range(20), *range(40, 56, 2), *range(57, 72, 2)]] = np.nan
    return values, np.repeat(stations, 2, 0), np.array(["a", "b"] * 36), truth


def learn(values, points, fields=None, kernel=QUICK, **options):
    return sp.fit(sp.Snapshots(values, sp.Sites(points, fields=fields)), kernel=kernel, **options)


def error(model, truth):
    return np.linalg.norm(model.covariance.to_dense().numpy() - truth) / np.linalg.norm(truth)


def test_one_draw_is_multivariate_t():
    mean, draw = spatial(np.random.default_rng(0).random((4, 2))), np.array([0.3, -1, 2, 0.5])
    found = wishart_deviance(*map(torch.tensor, (mean, np.float64(6), np.outer(draw, draw))), 1) + 2 * np.log(np.pi)
    assert -found == pytest.approx(multivariate_t(shape=mean * 6 / 8, df=8).logpdf(draw))


def test_gaps_follow_the_gaussian_conditional():
    covariance = spatial(np.random.default_rng(0).random((4, 2)))
    gain = np.linalg.solve(covariance[2:, 2:], covariance[2:, :2]).T
    mean = np.r_[gain @ [1, -2], 1, -2]
    expected = np.outer(mean, mean)
    expected[:2, :2] += covariance[:2, :2] - gain @ covariance[2:, :2]
    gaps, precision = Gaps(torch.tensor([[np.nan, np.nan, 1, -2]] * 20000).double()), np.linalg.inv(covariance)
    assert gaps.expected_scatter(torch.tensor(precision))[0].numpy() / 20000 == pytest.approx(expected)
    drawn = gaps.drawn(torch.tensor(precision), torch.tensor(np.random.default_rng(1).normal(size=(20000, 4))))
    assert (drawn.T @ drawn).numpy() / 20000 == pytest.approx(expected, abs=0.04)


def test_it_finds_a_stretched_map_through_gaps_of_both_kinds():
    values, points, fields, truth = network(lambda points: points @ [[2, 0.5], [0, 0.5]])
    values[np.random.default_rng(0).random(values.shape) < 0.15] = np.nan
    model = learn(values, points, fields, "separable")
    assert error(model, truth) < 0.12
    assert model.details["nu"] == 1.5
    assert model.noise.numpy() == pytest.approx(0.02, rel=0.6)
    inputs = torch.tensor(np.c_[points, np.arange(72) % 2])
    torch.testing.assert_close(model.kernel(inputs).to_dense(), model.covariance.to_dense())


def test_the_chosen_smoothing_follows_a_bent_map_and_uneven_variances():
    *data, truth = network(lambda p: p + 0.3 * np.sin(4 * p[:, ::-1]), lambda p: np.exp(0.6 * np.sin(5 * p[:, 0])))
    assert error(learn(*data), truth) < 0.5 * error(learn(*data, Separable(nu=1.5, smoothing=1e6)), truth)


def test_units_order_and_absent_rows_do_not_matter():
    values, points, fields, _ = network()
    plain = learn(values, points, fields)
    rows, units = np.random.default_rng(0).permutation(np.arange(3, 72)), np.tile([1e-6, 1e4], 36)
    tilted = 1000 * points @ [[0.6, 0, 0.8], [0, 1, 0]] + 4e6
    other = learn((values * units)[:, rows], tilted[rows], fields[rows])
    expected = plain.covariance.to_dense().numpy()[np.ix_(rows, rows)]
    assert other.covariance.to_dense().numpy() / np.outer(units[rows], units[rows]) == pytest.approx(expected, abs=0.01)
    assert other.noise.numpy() / units[rows] ** 2 == pytest.approx(plain.noise[rows].numpy(), rel=0.05)


def test_one_field_with_a_known_noise_at_a_drawn_subset():
    values, points, _, truth = network()
    model = learn(values[:, ::2], points[::2], kernel=Separable(nu=1.5, max_stations=15), noise=0.02)
    assert error(model, truth[::2, ::2]) < 0.2
    assert (model.noise == 0.02).all() and "learned at 15 of the 18 stations" in " ".join(model.notes)
    torch.testing.assert_close(model.kernel(torch.tensor(points[::2])).to_dense(), model.covariance.to_dense())


def test_it_stays_on_its_device():
    values, points, fields, _ = network(steps=20)
    values[0, 30] = np.nan
    with two_devices():
        model = learn(values, points, fields, Separable(nu=0.5, iterations=2))
        assert len(sp.place(model, 2, criterion="entropy", search="greedy").indices) == 2
    assert "EM stopped after 2 iterations" in " ".join(model.notes)


def test_what_cannot_be_learned_is_refused():
    values, points, fields, _ = network(steps=10)
    for changed, message in (
        (values[:1], "needs a series"),
        (np.where(fields == "b", np.nan, values), "'b' has no readings"),
        (np.where(fields == "b", 1.0, values), "'b' never varies"),
        (np.where(np.arange(72) < 24, values, np.nan), "needs 3 stations"),
    ):
        with pytest.raises(sp.SensorPlaceError, match=message):
            learn(changed, points, fields)


@pytest.mark.parametrize("option", [{"nu": 1}, {"smoothing": 0}, {"knots": 2}, {"iterations": 0}])
def test_bad_options_are_refused(option):
    with pytest.raises(sp.SensorPlaceError, match=next(iter(option))):
        Separable(**option)


def test_a_very_smooth_field_keeps_its_variance_and_is_flagged():
    random = np.random.default_rng(0)
    points = random.random((80, 3))
    values = random.multivariate_normal(np.zeros(80), np.exp(-(cdist(points, points) ** 2) / 0.8), 8)
    with pytest.warns(sp.SensorPlaceWarning, match="fits the data poorly"):
        model = learn(values, points, kernel=Separable(nu=2.5, knots=8, iterations=12))
    assert 0.4 < model.covariance.diagonal().mean() / values.var(0, ddof=1).mean() < 2.5


def test_twins_that_disagree_cannot_be_free_of_noise():
    values, points, _, _ = network(steps=20)
    with pytest.raises(sp.SensorPlaceError, match="sites 20 and 21 are at one place"):
        learn(values, points, noise=0)
