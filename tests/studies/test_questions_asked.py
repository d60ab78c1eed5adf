"""Goals, failure, tolerance, the worst run, detection and refinement, from a study and from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from textbook import draws, matern

import sensorplace as sp
from sensorplace.cli import main

POINTS = np.indices((8, 6)).reshape(2, -1).T.astype(float)
VALUES = 20 + draws(matern(POINTS, POINTS, 4), 90)
EAST = POINTS[:, 0] >= 6
QUICK = {"kernel": "sample", "no_report": True}


def field(values=VALUES, **labels):
    return sp.Snapshots(values, POINTS, name="T", **labels)


def test_a_goal_is_designed_for_scored_and_rebuilt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sp.write(field(), "T.vtkhdf")
    drag = 3 * VALUES[:, 7] - VALUES[:, 8]
    pd.DataFrame({"time": range(90), "drag": drag, "lift": 0}).to_csv("forces.csv", index=False)
    goals = "--goal box 6 9 0 9 --goal recorded forces.csv drag"
    assert main(f"place T.vtkhdf -k 6 --kernel sample --no-report {goals}".split()) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    named = {"box 6 9 0 9": EAST / EAST.sum(), "drag": ("recorded", drag)}
    assert sp.study(field(), 6, goals=named, **QUICK).summary["indices"] == summary["indices"]

    readings = pd.DataFrame(VALUES[:, summary["indices"]], columns=[f"S{number}" for number in range(1, 7)])
    readings.to_csv("readings.csv", index_label="time")
    assert main(["reconstruct", "out", "readings.csv"]) == 0
    rows = pd.read_csv("estimate/goals.csv", encoding="utf-8-sig").query("time >= 63")
    for name, truth in ("box 6 9 0 9", VALUES[:, EAST].mean(1)), ("drag", drag):
        missed = rows.query("goal == @name")["estimate"] - truth[63:]
        assert summary["goals"][name]["rmse"] == pytest.approx(np.sqrt(np.mean(missed**2)), rel=0.02)
        assert summary["goals"][name]["relative_error"] < 0.35


def test_a_mean_with_no_region_is_over_all_the_sites():
    bare = sp.study(field(), 2, goals=[("mean",)], **QUICK).summary["goals"]["mean"]
    whole = sp.study(field(), 2, goals={"mean": np.full(48, 1 / 48)}, **QUICK).summary["goals"]["mean"]
    assert bare["rmse"] == pytest.approx(whole["rmse"])


@pytest.mark.parametrize("kind", ["plain", "drift", "ensemble"])
def test_with_nothing_held_out_the_model_says_which_sensor_matters_most(kind):
    points = np.random.default_rng(0).random((30, 2))
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    drift = np.c_[np.ones(30), points[:, 0]] if kind == "drift" else None
    members = [sp.Model(np.exp(-apart / length), points, noise=0.05, drift=drift) for length in (0.3, 0.9)]
    model = sp.Ensemble(members) if kind == "ensemble" else members[0]
    result = sp.study(model, 4, no_report=True)
    sensors = result.design.sensors.tolist()
    left = [sp.score(model, sorted(set(sensors) - {lost})) for lost in sensors]
    found = result.summary["worst_loss"]
    assert (found["sensor"], found["held_out"]) == (sensors[np.argmax(left)], False)
    assert found["relative_error"] == pytest.approx(max(left) ** 0.5, rel=1e-4)
    assert "matters most" in str(result)


def test_a_sensor_that_the_drift_needs_matters_most():
    points = np.linspace(0, 1, 12)[:, None]
    model = sp.Model(np.exp(-abs(points - points.T)), points, noise=0.05, drift=np.c_[np.ones(12), points])
    assert "the others do not determine the drift" in str(sp.study(model, 2, no_report=True))


def test_one_sensor_on_its_own_goal():
    result = sp.study(field(), 1, goals={"here": np.eye(48)[20]}, no_report=True)
    assert result.design.indices.tolist() == [20]
    assert result.summary["goals"]["here"]["relative_error"] < 0.01


def test_surviving_a_loss_lowers_the_worst_one():
    plain, robust = (sp.study(field(), 3, survive=survive, **QUICK) for survive in (None, 1))
    test = field().split(0.3)[1]
    sensors = plain.design.sensors.tolist()
    errors = [sp.evaluate(plain.model, sorted(set(sensors) - {lost}), test).relative_error for lost in sensors]
    assert plain.summary["worst_loss"]["sensor"] == sensors[np.argmax(errors)]
    assert plain.summary["worst_loss"]["relative_error"] == pytest.approx(max(errors))
    worst = sp.criteria.Robust("variance")
    assert robust.design.value <= sp.score(plain.model, plain.design, criterion=worst)


def test_a_tolerance_avoids_a_steep_place_and_is_tested():
    first = sp.study(field(), 1, **QUICK).summary["indices"][0]
    spiked = VALUES.copy()
    spiked[:, first] += 10
    summary = sp.study(field(spiked), 1, tolerance=0.5, **QUICK).summary
    assert summary["indices"] != [first]
    assert summary["displaced"]["worst"] >= summary["displaced"]["relative_error"] > 0


def test_the_worst_run_is_the_worst_of_each_runs_own_model():
    runs = np.arange(90) // 30
    values = VALUES * np.where(runs[:, None] == 0, 1 + EAST, 1)
    result = sp.study(field(values, runs=runs), 2, worst_run=True, **QUICK)
    models = [sp.fit(field(values[runs == run]), kernel="sample") for run in (0, 1)]
    assert result.design.value == pytest.approx(max(sp.score(model, result.design) for model in models))
    assert list(result.summary["runs"]) == ["2"]


def test_detectors_are_proved_on_held_out_leaks(tmp_path):
    origins = np.random.default_rng(0).choice(48, 10)
    distances = np.linalg.norm(POINTS[origins, None] - POINTS, axis=2)
    clouds = (distances[:, None] <= np.arange(4)[:, None]).astype(float)
    leaks = field(clouds.reshape(40, 48), times=np.tile(range(4), 10), runs=np.arange(40) // 4)
    weights = np.arange(1.0, 11)
    result = sp.study(leaks, 2, criterion="detection", alarm=0.5, run_weights=weights, no_report=True, output=tmp_path)
    delays = np.ceil(distances[:, result.summary["indices"]].min(1))
    assert result.design.value == pytest.approx(np.average(delays[:7].clip(max=3), weights=weights[:7]))
    share = result.summary["detection"]["layouts"]["chosen"]["share_detected"]
    assert share == pytest.approx(np.average(delays[7:] <= 3, weights=weights[7:]))
    assert "3 held-out runs" in repr(result) and "model.h5" not in result.written


def test_refined_sensors_keep_to_their_zone_and_rebuild(tmp_path):
    result = sp.study(field(), 3, kernel="matern32", refine=True, within=[0, 4.5], no_report=True, output=tmp_path)
    points = result.design.points.numpy()
    assert (points[:, 0] <= 4.5).all() and (points % 1).any()
    readings = result.design.readings(field())[:5]
    pd.DataFrame(readings, columns=["S1", "S2", "S3"]).to_csv(tmp_path / "readings.csv", index_label="time")
    rebuilt = [estimate for estimate, _ in sp.rebuild(tmp_path, tmp_path / "readings.csv")]
    assert np.allclose(np.stack(rebuilt), sp.load_estimator(tmp_path).predict(readings).mean)
    assert np.allclose(np.stack(rebuilt), result.estimator.predict(readings).mean, atol=1e-4)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"goals": {"nothing": np.zeros(48)}}, "never varies"),
        ({"goals": [("box", 50, 60)]}, "region is empty"),
        ({"goals": [("lift", "wing")]}, "no goal 'lift wing'"),
        ({"goals": [("mean", "all")], "criterion": "mi"}, "leave out criterion="),
        ({"survive": 2}, "2"),
        ({"worst_run": True}, "two or more pooled runs"),
        ({"alarm": 3}, "is for criterion='detection'"),
        ({"criterion": "detection", "alarm": 3}, "kernel= does not apply"),
        ({"survive": 1, "refine": True}, "needs gradients"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(given, cause):
    with pytest.raises(sp.SensorPlaceError, match=cause):
        sp.study(field(), 2, **given, **QUICK)


def test_a_goal_among_several_fields_of_a_short_record_needs_no_warning():
    sites = sp.Sites(np.tile(POINTS, (2, 1)), fields=["T"] * 48 + ["p"] * 48)
    both = sp.Snapshots(np.hstack([VALUES[:7], 1e3 * VALUES[7:14]]), sites)
    result = sp.study(both, 2, goals=[("mean:T",)], **QUICK)
    assert not any("here each counts in its own units" in note for note in result.notes)


def test_refining_says_so_if_it_moves_nothing():
    result = sp.study(field(), 1, criterion="entropy", refine=True, **QUICK)
    assert not (result.design.points % 1).any()
    assert "no sensor was moved" in repr(result)
