"""Logarithms, trends and seasons, against curves that are known."""

import numpy as np
import pytest
import torch
from devices import two_devices
from scipy.stats import lognorm

import sensorplace as sp
from sensorplace.models.prediction import Prediction
from sensorplace.models.transforms import Transform

MONTH = 2_629_800.0
TIMES = 1.6e9 + MONTH * np.arange(60)
SITES = sp.Sites(np.repeat([[0.0], [1], [2]], 2, 0), fields=["O3", "T"] * 3, names=list("aabbcc"))
OPTIONS = {"log": "O3", "trend": 1, "period": 12 * MONTH, "harmonics": 2}


def readings():
    months = np.arange(60)[:, None]
    values = np.cos(np.pi * months / 6 + np.arange(6)) + 0.3 * np.sin(np.pi * months / 3) - 0.01 * months * np.arange(6)
    values[:, ::2] = np.exp(values[:, ::2])
    return values


def snapshots(values):
    return sp.Snapshots(values, SITES, times=TIMES)


def test_what_is_learned_through_gaps_flattens_later_times():
    values = readings()
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    given, (train, test) = values.copy(), snapshots(values).split(0.3)
    with two_devices():
        transform = Transform.learn(train, **OPTIONS)
        flat, later = transform.apply(snapshots(values)).values, transform.apply(test).values
        sensed = transform.apply_to_readings([4, 1], test.values[:, [4, 1]], test.times)
    assert np.nanstd(flat.numpy(), 0) == pytest.approx(0, abs=1e-9)
    np.testing.assert_array_equal(flat.isnan(), np.isnan(given))
    np.testing.assert_array_equal(values, given)
    np.testing.assert_allclose(sensed, later[:, [4, 1]])


def test_undoing_gives_the_lognormal_moments():
    values = readings()
    transform = Transform.learn(snapshots(values), **OPTIONS)
    prediction = Prediction(transform.apply(snapshots(values)).values, torch.full((6,), 0.25, dtype=torch.float64))
    with two_devices():
        mean, deviation = transform.undo(prediction, TIMES)
    np.testing.assert_allclose(mean[:, ::2], lognorm(0.5, scale=values[:, ::2]).mean())
    np.testing.assert_allclose(deviation[:, ::2], lognorm(0.5, scale=values[:, ::2]).std())
    np.testing.assert_allclose(mean[:, 1::2], values[:, 1::2], atol=1e-12)
    np.testing.assert_allclose(deviation[:, 1::2], 0.5)


def test_a_short_record_borrows_from_its_own_field():
    values = readings()
    values[8:, 2] = values[:, 3] = np.nan
    with pytest.warns(sp.SensorPlaceWarning, match="too short a record"):
        found = Transform.learn(snapshots(values), **OPTIONS).coefficients
    np.testing.assert_allclose(found[:, 2:4], (found[:, :2] + found[:, 4:]) / 2, atol=1e-6)


def test_a_logarithm_alone_needs_no_times():
    survey = sp.Snapshots(np.float32([1, 10, np.nan]), [0, 1, 2])
    transform = Transform.learn(survey, log=True)
    np.testing.assert_allclose(transform.apply(survey).values, np.log(survey.values.numpy()), rtol=1e-6)
    assert transform.apply_to_readings([2], [np.e]).item() == pytest.approx(1)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"log": True}, "logarithm of -0.989992, in snapshot 0 at site 3, b, T"),
        ({"log": "NO2"}, "no field 'NO2'"),
        ({"period": 0}, "period must be positive"),
        ({"period": 12}, "dates are read as seconds"),
        ({"period": 200 * MONTH}, "show no season"),
        ({"trend": 59}, "too few"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sp.SensorPlaceError, match=message):
        Transform.learn(snapshots(readings()), **options)


def test_bad_data_are_refused():
    with pytest.raises(sp.SensorPlaceError, match="'T' has no readings"):
        Transform.learn(snapshots(readings() * ([1, np.nan] * 3)), trend=1)
    transform = Transform.learn(snapshots(readings()), **OPTIONS)
    with pytest.raises(sp.SensorPlaceError, match="logarithm of 0, in snapshot 0 at site 4"):
        transform.apply_to_readings([1, 4], [-1, 0], TIMES[:1])
    with pytest.raises(sp.SensorPlaceError, match="give each snapshot's"):
        transform.apply_to_readings([0], [1.0])
    with pytest.raises(sp.SensorPlaceError, match="learned at 6"):
        transform.apply(snapshots(readings()).select([0, 1]))
