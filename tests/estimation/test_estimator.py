"""What the estimator learns, and how it behaves in service."""

import numpy as np
import pytest
import torch
from devices import two_devices

import sensorplace as sp
from sensorplace.estimation import fit_estimator, kriging_estimator
from sensorplace.estimation.analogues import fold_weights
from sensorplace.estimation.blending import blend
from sensorplace.estimation.kriging import Network
from sensorplace.estimation.timeline import Readings, look_back
from sensorplace.estimation.windows import candidate_windows


def error(mean, truth):
    return float((mean - truth).square().mean().sqrt())


def test_a_periodic_field_is_all_but_known(pulse):
    score = pulse.estimator.evaluate(pulse.test)
    assert sp.evaluate(pulse.model, pulse.sensors, pulse.test).relative_error > 0.5
    assert score.relative_error < 0.05
    assert score.coverage > 0.9


def test_the_score_is_that_of_what_predict_gives(pulse):
    whole = pulse.estimator.predict(pulse.snapshots.values[:, pulse.sensors])
    truth = pulse.test.values
    last = slice(-len(truth), None)
    score = pulse.estimator.evaluate(pulse.test)
    assert score.rmse == pytest.approx(error(whole.mean[last], truth), rel=1e-4)
    assert score.coverage == pytest.approx(
        ((whole.lower[last] <= truth) & (truth <= whole.upper[last])).double().mean()
    )


def test_it_stays_kriging_where_nothing_is_better(gaussian):
    model = sp.Model(gaussian.covariance, gaussian.points, noise=1e-4)
    train, test = sp.Snapshots(gaussian.values, gaussian.points).split(0.5)
    estimator = fit_estimator(model, gaussian.sensors, train)
    readings = test.values[:, gaussian.sensors].clone()
    readings[::7, 1] = torch.nan
    assert estimator.summary["method"] == "kriging"
    assert torch.allclose(estimator.predict(readings).mean, model.predict(gaussian.sensors, readings).mean)
    assert estimator.evaluate(test).coverage == pytest.approx(0.95, abs=0.025)


def test_the_folds_do_not_flatter_a_covariance_of_few_snapshots(gaussian):
    train, test = sp.Snapshots(gaussian.values, gaussian.points).split(0.95)
    model = sp.fit(train, kernel="sample", noise=1e-4)
    sensors = list(range(10))
    held_out = sp.evaluate(model, sensors, test).relative_error
    assert sp.evaluate(model, sensors, train).relative_error < 0.7 * held_out
    assert fit_estimator(model, sensors, train).fold_error > 0.9 * held_out


def test_no_history_uses_no_past(pulse):
    estimator = fit_estimator(pulse.model, pulse.sensors, pulse.train, history=0)
    backwards = estimator.predict(pulse.readings.flip(0)).mean.flip(0)
    assert estimator.history == 0
    assert torch.allclose(backwards, estimator.predict(pulse.readings).mean, atol=1e-5)


@pytest.mark.parametrize("pace", [0.5, 0.2, 1.5])
def test_one_at_a_time_is_all_at_once(pulse, pace):
    readings = pulse.readings.clone()
    readings[10, 0] = torch.nan
    readings[20] = torch.nan
    times = pace * torch.arange(60.0).double() + 7 * (torch.arange(60) > 40)
    whole = pulse.estimator.predict(readings, times=times)
    stream = pulse.estimator.stream()
    steps = [stream.update(row, time=time) for row, time in zip(readings, times, strict=True)]
    assert torch.allclose(torch.cat([step.mean for step in steps]), whole.mean, atol=1e-5)
    assert torch.allclose(torch.cat([step.deviation for step in steps]), whole.deviation)


@pytest.mark.parametrize("trouble", ["slow", "holes", "gaps", "dead"])
def test_poor_readings_do_no_worse_than_kriging(pulse, trouble):
    lost = torch.rand(60, 2, generator=torch.Generator().manual_seed(0)) < 0.2
    steps = {"slow": slice(None, None, 5), "holes": ~lost[:, 0]}.get(trouble, slice(None))
    readings = pulse.readings[steps].clone()
    if trouble == "gaps":
        readings[lost] = torch.nan
    if trouble == "dead":
        readings[:, 0] = torch.nan
    truth = pulse.test.values[steps]
    found = pulse.estimator.predict(readings, times=pulse.test.times[steps])
    assert error(found.mean, truth) <= 1.01 * error(pulse.model.predict(pulse.sensors, readings).mean, truth)
    assert ((found.lower <= truth) & (truth <= found.upper)).double().mean() > 0.85


def test_the_others_stand_in_for_a_dead_sensor(pulse):
    sensors = [3, 11, 25, 44]
    estimator = fit_estimator(pulse.model, sensors, pulse.train)
    truth = pulse.test.values
    readings = truth[:, sensors].clone()
    readings[:, 3] = torch.nan
    found = estimator.predict(readings)
    kriged = pulse.model.predict(sensors, readings)
    assert error(found.mean, truth) < 0.2 * error(kriged.mean, truth)
    assert found.deviation.square().mean() < 0.25 * kriged.variance.mean()
    assert ((found.lower <= truth) & (truth <= found.upper)).double().mean() > 0.9

    stream = estimator.stream()
    with two_devices():
        steps = torch.cat([stream.update(row).mean for row in readings[:8]])
    assert torch.allclose(steps, found.mean[:8], atol=1e-5)


def test_a_whitened_window_has_uncorrelated_inputs_of_unit_variance():
    draws = torch.randn(400, 3, generator=torch.Generator().manual_seed(0)).double()
    anomalies = draws + 2 * draws[:, :1]
    clock = torch.arange(400.0).double()
    plain, whitened, faded = (
        (window, window.inputs(anomalies, clock, slice(None))) for window in candidate_windows(anomalies, clock, None)
    )
    for _, inputs in plain, whitened, faded:
        assert inputs.var(0).sum() == pytest.approx(1, abs=0.05)
    window, inputs = whitened
    assert inputs[:, :3].T.corrcoef() == pytest.approx(np.eye(3), abs=0.05)
    standard = (anomalies - window.centre) / anomalies.std(0)
    assert torch.allclose(window.straight(inputs)[:, :3] * 12**0.5, standard)


def test_a_new_run_has_no_past(pulse):
    together = pulse.estimator.predict(pulse.readings, runs=np.arange(60) // 30)
    assert torch.allclose(together.mean[30:], pulse.estimator.predict(pulse.readings[30:]).mean, atol=1e-5)


def test_the_past_is_interpolated_but_not_across_a_hole():
    times = torch.tensor([0, 0.8, 1.6, 5, 6]).double()
    clock = Readings(times[:, None], times, torch.zeros(5)).clock(1.0)
    found = look_back(10 * times[:, None], clock, slice(None), torch.tensor([1.0]).double()).flatten()
    assert found.tolist() == pytest.approx([np.nan, np.nan, 6, np.nan, 50], nan_ok=True)


def test_gaps_are_filled_by_the_gaussian_conditional(gaussian):
    network = Network(sp.Model(gaussian.covariance, gaussian.points, noise=0.1), torch.arange(4))
    noisy = gaussian.covariance[:4, :4] + 0.1 * np.eye(4)
    filled, variance = network.filled(torch.tensor([[np.nan, np.nan, 1, 2], [3, np.nan, 1, 2]]).double())
    weights = np.linalg.solve(noisy[2:, 2:], noisy[2:, :2])
    assert filled[0].tolist() == pytest.approx([*([1, 2] @ weights), 1, 2])
    assert variance[0, :2].tolist() == pytest.approx((noisy[:2, :2] - noisy[:2, 2:] @ weights).diagonal())
    assert filled[1, 0] == 3


def test_the_blend_finds_known_shares():
    corrections = torch.randn(3, 40, 30, generator=torch.Generator().manual_seed(0))
    missed = (0.5 * corrections[0] + 0.3 * corrections[1] - 0.2 * corrections[2]).double()
    shares = blend(corrections, missed, torch.ones(30).double(), [torch.arange(40) < 20, torch.arange(40) >= 20])
    assert shares.tolist() == pytest.approx([0.5, 0.3, 0], abs=0.02)


def test_a_transform_and_several_fields_stay_in_the_users_units(pulse):
    values = torch.cat([pulse.snapshots.values, 1e4 * pulse.snapshots.values.roll(7, 1)], 1)
    values[5:150:9, 17] = torch.nan
    sites = sp.Sites(pulse.snapshots.sites.points.repeat(2, 1), fields=["a"] * 60 + ["b"] * 60)
    train, test = sp.Snapshots(values, sites).split(0.3)
    model = sp.fit(sp.Transform.learn(train, log="b").apply(train))
    estimator = fit_estimator(model, [3, 71], train)
    found = estimator.predict(values[:, [3, 71]])
    missed = (found.mean / values - 1)[150:].abs().amax(0)
    assert missed[torch.arange(120) != 17].max() < 0.02
    # At the site with gaps, the snapshots that lack it fall back to kriging.
    assert missed[17] < 0.1
    assert estimator.evaluate(test).in_user_units.relative_error < 0.1


def test_an_ensemble_with_a_drift(gaussian):
    drift = np.c_[np.ones(40), gaussian.points[:, 0]]
    model = sp.Ensemble(
        [sp.Model(gaussian.covariance**p, gaussian.points, noise=0.01, drift=drift) for p in (0.8, 1.2)]
    )
    train, test = sp.Snapshots(gaussian.values[:200] + 50, gaussian.points).split(0.3)
    estimator = fit_estimator(model, gaussian.sensors, train)
    assert estimator.evaluate(test).rmse <= 1.03 * sp.evaluate(model, gaussian.sensors, test).rmse
    with pytest.warns(sp.SensorPlaceWarning, match="drift"):
        assert estimator.predict([[50, *[np.nan] * 4]]).mean.isnan().all()


def test_one_snapshot_or_none_gives_kriging(gaussian):
    model = sp.Model(gaussian.covariance, gaussian.points, noise=0.01)
    readings = gaussian.values[:3, gaussian.sensors]
    expected = model.predict(gaussian.sensors, readings)
    one = fit_estimator(model, gaussian.sensors, sp.Snapshots(gaussian.values[0], gaussian.points))
    for estimator in one, kriging_estimator(model, gaussian.sensors):
        found = estimator.predict(readings)
        assert torch.allclose(found.mean, expected.mean)
        assert torch.allclose(found.deviation[0].square(), expected.variance)


def test_reconstruct_keeps_the_past_between_its_batches(pulse, monkeypatch):
    monkeypatch.setattr("sensorplace.models.reconstruction._BATCH", 7 * 60)
    series = sp.reconstruct(pulse.model, pulse.sensors, pulse.readings, estimator=pulse.estimator)
    whole = pulse.estimator.predict(pulse.readings)
    assert torch.allclose(torch.stack([mean for mean, _ in series]), whole.mean, atol=1e-5)
    assert torch.allclose(torch.stack([step.lower for step in series.estimates()]), whole.lower, atol=1e-5)
    with pytest.raises(sp.SensorPlaceError, match="other sensors"):
        sp.reconstruct(pulse.model, pulse.sensors[::-1], pulse.readings, estimator=pulse.estimator)


def test_it_stays_on_the_models_device(pulse):
    readings = pulse.readings.clone()
    readings[4, 0] = torch.nan
    readings[9, 1] = -500
    with two_devices(), pytest.warns(sp.SensorPlaceWarning, match="absurd"):
        estimator = fit_estimator(pulse.model, pulse.sensors, pulse.train)
        estimator.predict(readings)
        score = estimator.evaluate(pulse.test)
    assert score.rmse == pytest.approx(pulse.estimator.evaluate(pulse.test).rmse)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"history": "long"}, "history"),
        ({"history": -1}, "history"),
        ({"bounds": (1, 0)}, "less than"),
        ({"bounds": "positive"}, "bounds must be"),
        ({"bounds": {"other": (0, 1)}}, "other"),
    ],
)
def test_bad_options_are_named(pulse, options, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        fit_estimator(pulse.model, pulse.sensors, pulse.train, **options)


@pytest.mark.parametrize("slip", [0, 0.1])
def test_one_inverse_gives_what_a_gp_on_the_other_folds_gives(slip):
    inputs = np.random.default_rng(0).random(12)
    among = np.exp(-np.abs(inputs[:, None] - inputs))
    across = np.exp(-np.abs(inputs[:, None] + slip - inputs))
    folds = [np.arange(12) % 3 == number for number in range(3)]
    found = fold_weights(
        torch.tensor(among), 0.01, list(map(torch.tensor, folds)), torch.tensor(across) if slip else None
    )
    for fold, weights in zip(folds, found, strict=True):
        expected = across[fold][:, ~fold] @ np.linalg.inv(among[~fold][:, ~fold] + 0.01 * np.eye(8))
        np.testing.assert_allclose(weights[:, ~fold], expected, atol=1e-10)
        assert not weights[:, fold].any()
