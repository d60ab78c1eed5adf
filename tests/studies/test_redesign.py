"""Sensors that are chosen for the estimator."""

import numpy as np
import pytest
from textbook import draws, matern

import sensorplace as sp

# A wave that passes 60 sites. It is strong in a corner that has no weight, and says little of the rest to kriging.
X = np.linspace(0, 1, 60)
PHASES = 0.31 * np.arange(200)[:, None]
IS_CORNER = X > 0.9
VALUES = np.where(IS_CORNER, 30 * np.cos(PHASES - 9 * X), np.exp(1.5 * np.cos(4 * (PHASES - 2 * X))))
WAVE = sp.Snapshots(VALUES, sp.Sites(X[:, None], weights=~IS_CORNER * 1.0))
OPTIONS = {"precision": 0.2, "no_report": True}


def error_in_service(result):
    readings = VALUES[110:, result.design.indices] + np.random.default_rng(0).normal(0, 0.2, (90, 2))
    return np.linalg.norm((result.estimator.predict(readings).mean.numpy() - VALUES[110:])[30:, ~IS_CORNER])


def test_a_stronger_signal_is_taken_where_the_past_tells_the_phase():
    for_kriging = sp.study(WAVE, 2, search="exchange", **OPTIONS)
    result = sp.study(WAVE, 2, **OPTIONS)
    assert not IS_CORNER[for_kriging.design.indices].any()
    assert any("chosen for the estimator" in note for note in result.notes)
    assert error_in_service(result) < 0.8 * error_in_service(for_kriging)
    assert result.design.value == pytest.approx(sp.score(result.model, result.design))
    assert result.design.bound == pytest.approx(for_kriging.design.bound)


def test_a_rival_keeps_to_the_rules():
    result = sp.study(WAVE, 2, candidates=X < 0.8, min_distance=0.3, **OPTIONS)
    assert result.design.points.max() < 0.8
    assert result.design.points.diff(dim=0).abs() >= 0.3


def test_a_gaussian_field_keeps_the_sensors_for_kriging():
    points = X[:, None]
    result = sp.study(sp.Snapshots(draws(matern(points, points, 0.3), 100), points), 3, no_report=True)
    assert result.design.indices.tolist() == sp.place(result.model, 3).indices.tolist()
