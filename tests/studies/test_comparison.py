"""Baselines, the comparison table, and the fewest sensors for a target."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import qr
from scipy.spatial.distance import pdist
from textbook import draws, matern

import sensorplace as sp
from sensorplace.studies import baselines

POINTS = np.random.default_rng(0).random((200, 2))
DEVIATION = np.exp(-10 * ((POINTS - 0.3) ** 2).sum(1))
TRAIN, TEST = sp.Snapshots(DEVIATION * draws(matern(POINTS, POINTS, 0.3), 160), POINTS).split(0.3)


def test_qr_pivots_are_lapacks():
    anomalies = TRAIN.values.numpy() - TRAIN.values.numpy().mean(0)
    pivots = qr(np.linalg.svd(anomalies)[2][:8], pivoting=True)[2][:8]
    assert baselines.qr_pivots(TRAIN, 8, existing=[]).tolist() == pivots.tolist()


def test_four_evenly_spread_sensors_sit_in_the_middle_of_the_quarters():
    grid = np.stack(np.meshgrid(*[np.arange(22.0)] * 2), -1).reshape(-1, 2)
    sensors = baselines.evenly_spread(sp.Model(np.eye(484), grid), 4, 0)
    assert abs(np.sort(grid[sensors], 0) - [[5], [5], [16], [16]]).max() <= 1


def test_the_table_holds_what_evaluate_gives_and_every_row_obeys_the_constraints():
    allowed = POINTS[:, 0] < 0.8
    options = {"candidates": allowed, "existing": [5], "min_distance": 0.1}
    found = sp.compare(
        TRAIN, TEST, 6, kernels=["auto", "sample"], criteria="variance", layouts={"mine": [1, 2]}, **options
    )
    assert [entry.layout for entry in found.entries] == [
        *["variance"] * 2,
        "random",
        "evenly spread",
        "QR pivots",
        "spread where it varies",
        "mine",
    ]
    for entry in found.entries[2:]:
        assert entry.relative_error == pytest.approx(
            sp.evaluate(found.model, entry.sensors, TEST).relative_error, 1e-12
        )
        assert entry.information == sp.score(found.model, entry.sensors, criterion="mi")
    for entry in found.entries[:-1]:
        assert entry.sensors[0] == 5 and allowed[entry.sensors[1:]].all()
        assert pdist(POINTS[entry.sensors]).min() >= 0.1
    assert found.entries[0].relative_error < found.entries[2].relative_error
    assert f"{found.entries[0].estimator_error:.1%}" in str(found).splitlines()[1]


def test_a_field_of_rank_three_needs_three_sensors():
    rng = np.random.default_rng(1)
    snapshots = sp.Snapshots(rng.standard_normal((80, 3)) @ rng.standard_normal((3, 60)), POINTS[:60])
    assert sp.fewest_sensors(snapshots, 0.15, max_sensors=8) == 3


def test_the_count_for_a_target_holds_on_unseen_snapshots():
    fit = partial(sp.fit, kernel="sample")
    k, model = sp.fewest_sensors(TRAIN, 0.4, max_sensors=16, fit=fit), fit(TRAIN)
    assert sp.evaluate(model, sp.place(model, k), TEST).relative_error == pytest.approx(0.38, abs=0.05)


def test_a_target_out_of_reach_says_what_can_be_reached():
    with pytest.raises(sp.SensorPlaceError, match=r"up to \d sensors.*the least is 0\.\d"):
        sp.fewest_sensors(TRAIN, 0.01, fit=partial(sp.fit, kernel="sample"), place=partial(sp.place, min_distance=0.6))


def test_the_baselines_of_a_long_record_need_no_square_of_its_length():
    x = np.linspace(0, 1, 6)
    times = np.arange(120_000)[:, None]
    record = sp.Snapshots(np.sin(0.3 * times - 6 * x).astype(np.float32), x[:, None])
    found = sp.compare(*record.split(0.01), 2, kernels=["sample"], criteria=["variance"])
    (pivots,) = (entry for entry in found.entries if entry.layout == "QR pivots")
    assert pivots.relative_error < 0.05
