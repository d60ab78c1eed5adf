"""Prediction, evaluation and reconstruction against the Gaussian conditional."""

import numpy as np
import pytest
import torch
from textbook import Gaussian, draws

import sensorplace as sp
from sensorplace.core.support import memory
from sensorplace.models.evaluation import curve_and_losses
from sensorplace.models.gappy import distinct_rows

SENSORS = [3, 17, 8, 25, 11]


def by_hand(truth, sensors, readings, mean=0.0):
    """Each snapshot's mean and variance, from its working sensors."""
    means, variances = [], []
    for row in readings:
        weights, variance = truth.kriging(np.array(sensors)[~np.isnan(row)])
        means.append(mean + (row[~np.isnan(row)] - mean) @ weights)
        variances.append(variance)
    return np.array(means), np.array(variances)


def gappy(truth, count):
    values = 7 + draws(truth.noisy, count)
    values[1, 17] = values[2, [3, 8]] = values[4, 0] = np.nan
    return values


@pytest.mark.parametrize("terms", [0, 2])
def test_a_failed_sensor_is_left_out_of_its_snapshot(terms):
    truth = Gaussian.random(30, terms=terms)
    model, readings = truth.model(mean=7), gappy(truth, 6)[:, SENSORS]
    means, variances = by_hand(truth, SENSORS, readings, 7)
    prediction = model.predict(SENSORS, readings)
    assert np.allclose(prediction.mean, means)
    assert np.allclose(prediction.variance, variances[0])
    estimates, deviations = zip(*sp.reconstruct(model, SENSORS, readings), strict=True)
    assert np.allclose(np.stack(estimates), means)
    assert np.allclose(np.stack(deviations) ** 2, variances)


def test_with_every_sensor_down_the_estimate_is_the_mean():
    assert np.allclose(Gaussian.random(30).model(mean=7).predict([1, 2], [np.nan, np.nan]).mean, 7)


def test_an_undetermined_drift_is_never_guessed():
    model = Gaussian.random(30, terms=3).model()
    assert sp.score(model, [1, 2]) == np.inf
    with pytest.raises(sp.SensorPlaceError, match="drift's 3 terms"):
        model.predict([1, 2], [0.0, 0.0])
    with pytest.warns(sp.SensorPlaceWarning, match="1 snapshots"):
        mean = model.predict([1, 2, 3], [[0, 1, 2], [0, np.nan, 2]]).mean
    assert mean[0].isfinite().all() and mean[1].isnan().all()


def test_an_ensemble_predicts_the_mixture():
    truths, readings = [Gaussian.random(30), Gaussian.random(30)], np.array([[1.0, -2, 3, 0, 1]])
    truths[1].noise = 20 * truths[1].noise
    (first, low), (second, high) = (by_hand(truth, SENSORS, readings) for truth in truths)
    prediction = sp.Ensemble([truth.model() for truth in truths], [1, 3]).predict(SENSORS, readings)
    mean = 0.25 * first + 0.75 * second
    assert np.allclose(prediction.mean, mean)
    assert np.allclose(prediction.variance, 0.25 * (low + first**2) + 0.75 * (high + second**2) - mean**2)


def test_evaluation_weighs_sites_and_skips_gaps():
    truth = Gaussian.random(30)
    values, model = gappy(truth, 40), truth.model(mean=7)
    test, weights = sp.Snapshots(values, model.sites), truth.weights * ~np.isnan(values)

    def average(array):
        return np.nansum(array * weights) / weights.sum()

    means, variances = by_hand(truth, SENSORS, values[:, SENSORS], 7)
    result = sp.evaluate(model, SENSORS, test)
    assert result.rmse == pytest.approx(average((means - values) ** 2) ** 0.5)
    assert result.relative_error == pytest.approx(result.rmse / average((values - 7) ** 2) ** 0.5)
    assert result.coverage == pytest.approx(average(abs(means - values) <= 1.96 * np.sqrt(variances + truth.noise)))


@pytest.mark.parametrize("terms", [0, 2])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_error_curve_is_the_error_of_each_first_few(gaps, terms):
    truth = Gaussian.random(30, terms=terms)
    model, values = truth.model(mean=7), gappy(truth, 12) if gaps else draws(truth.noisy, 12)
    test, design = sp.Snapshots(values, model.sites), sp.place(model, 4, existing=[17, 3])
    each = [sp.evaluate(model, design.sensors[:count], test).relative_error for count in range(3, 7)]
    assert sp.error_curve(model, design, test).tolist() == pytest.approx(each)


@pytest.mark.parametrize("terms", [0, 2])
@pytest.mark.parametrize("kept_entries", [2**24, 100])
def test_many_patterns_of_gaps_in_any_batches(terms, kept_entries, monkeypatch):
    for module in "kriged", "held_out":
        monkeypatch.setattr(f"sensorplace.models.{module}.KEPT_ENTRIES", kept_entries)
    monkeypatch.setitem(memory._BLOCK, "cpu", 64)
    truth = Gaussian.random(30, terms=terms)
    model, values = truth.model(mean=7), 7 + draws(truth.noisy, 40)
    values[np.arange(40), np.random.default_rng(0).choice([*SENSORS, 0], 40)] = np.nan
    design = sp.place(model, 1, existing=SENSORS[:4], candidates=SENSORS[4:])

    def error(sensors):
        missed = by_hand(truth, sensors, values[:, sensors], 7)[0] - values
        return (np.nansum(missed**2 * truth.weights) / np.nansum((values - 7) ** 2 * truth.weights)) ** 0.5

    test = sp.Snapshots(values, model.sites)
    curve, losses = curve_and_losses(model, design, test)
    assert [sp.evaluate(model, design, test).relative_error, *curve.tolist()] == pytest.approx([error(SENSORS)] * 2)
    assert losses.tolist() == pytest.approx([error([s for s in SENSORS if s != lost]) for lost in SENSORS])
    deviations = [deviation for _, deviation in sp.reconstruct(model, design, values[:, SENSORS])]
    assert np.allclose(np.stack(deviations) ** 2, by_hand(truth, SENSORS, values[:, SENSORS])[1])


def test_distinct_rows_of_a_wide_mask():
    mask = torch.tensor(np.random.default_rng(0).random((9, 70)) < 0.97)[[0, 1, 2, 1, 3, 4, 5, 6, 7, 8, 0]]
    for found, expected in zip(distinct_rows(mask), mask.unique(dim=0, return_inverse=True), strict=True):
        assert torch.equal(found, expected)


def test_other_sites_and_misshapen_readings_are_refused():
    truth = Gaussian.random(30)
    with pytest.raises(sp.SensorPlaceError, match="another order"):
        sp.evaluate(truth.model(), SENSORS, sp.Snapshots(np.ones((2, 30)), truth.points[::-1]))
    with pytest.raises(sp.SensorPlaceError, match=r"\(t, 5\)"):
        truth.model().predict(SENSORS, np.ones((5, 2)))
    with pytest.raises(sp.SensorPlaceError, match="infinity"):
        truth.model().predict([1], [np.inf])
