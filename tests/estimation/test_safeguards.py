"""Intervals in large events, physical bounds and faulty readings."""

import numpy as np
import pytest
import torch

import sensorplace as sp
from sensorplace.estimation import fit_estimator


def fitted(gaussian, values, **options):
    train = sp.Snapshots(values[:200], gaussian.points)
    return fit_estimator(sp.fit(train), gaussian.sensors, train, history=0, **options)


@pytest.fixture(scope="module")
def room(gaussian):
    return fitted(gaussian, 295 + gaussian.values), 295 + gaussian.values[200:230, gaussian.sensors]


def test_intervals_hold_in_the_largest_events(gaussian):
    sizes = np.exp(0.8 * np.random.default_rng(1).standard_normal((400, 1)))
    values = sizes * gaussian.values
    found = fitted(gaussian, values).predict(values[200:, gaussian.sensors])
    covered = (found.lower.numpy() <= values[200:]) & (values[200:] <= found.upper.numpy())
    assert covered[sizes[200:, 0] > np.quantile(sizes, 0.8)].mean() > 0.8


@pytest.mark.parametrize("factor, words", [(0.1, "times as wide"), (10, "too narrow")])
def test_intervals_of_the_wrong_width_get_a_note(gaussian, room, factor, words):
    values = factor * gaussian.values[200:]
    values[:, gaussian.sensors] = min(factor, 1) * gaussian.values[200:, gaussian.sensors]
    assert any(words in note for note in room[0].evaluate(sp.Snapshots(295 + values, gaussian.points)).notes)


@pytest.mark.parametrize("given, kept", [("auto", [0, 1]), ((0.2, None), [0.2, None]), (None, None)])
def test_a_fraction_keeps_to_its_bounds(gaussian, given, kept):
    values = np.clip(0.5 + gaussian.values, 0, 1)
    estimator = fitted(gaussian, values, bounds=given)
    found = estimator.predict(values[200:, gaussian.sensors])
    assert estimator.summary["bounds"].get("value") == kept
    if kept is None:
        assert found.lower.min() < 0
    else:
        assert found.mean.min() >= kept[0]
        assert found.lower.min() == pytest.approx(kept[0], abs=1e-4)
    assert (found.upper.max() < 1.0001) == (given == "auto")


def test_an_inferred_bound_gives_way_to_a_frost(gaussian):
    found = fitted(gaussian, 5 + gaussian.values).predict(np.full((1, 5), -2.0))
    assert found.mean.min() < -1
    assert any("not held" in note for note in found.notes)


@pytest.mark.parametrize("dead", [[2], [0, 3]])
def test_dead_sensors_are_named_and_left_out(room, dead):
    estimator, readings = room
    faulty = readings.copy()
    faulty[-5:, dead] = 0
    with pytest.warns(sp.SensorPlaceWarning, match=f"5 of sensor {dead[0] + 1}"):
        found = estimator.predict(faulty)
    assert (found.suspect.numpy() == (faulty == 0)).all()
    assert torch.equal(found.mean, estimator.predict(np.where(faulty == 0, np.nan, faulty)).mean)


def test_readings_in_other_units_get_a_warning(room):
    estimator, readings = room
    with pytest.warns(sp.SensorPlaceWarning, match="same units"):
        assert not estimator.predict(readings - 273.15).suspect.any()


def test_a_flood_is_no_fault(gaussian):
    values = np.exp(gaussian.values)
    readings = values[200:220, gaussian.sensors].copy()
    readings[5] *= 100
    readings[9, 2] = 20 * values[:200, gaussian.sensors[2]].max()
    assert not fitted(gaussian, values).predict(readings).suspect.any()
