"""Where two options of a study meet."""

import numpy as np
import pandas as pd
import pytest
from textbook import draws, matern

import sensorplace as sp

POINTS = np.indices((6, 5)).reshape(2, -1).T.astype(float)
VALUES = 20 + draws(matern(POINTS, POINTS, 4), 40)
NAMES = [f"station {number}" for number in range(len(POINTS))]
STATIONS = pd.DataFrame({"name": NAMES, "lon": 5 + POINTS[:, 0] / 2, "lat": 45 + POINTS[:, 1] / 2})
RECORD = pd.DataFrame(VALUES, pd.date_range("2020-01-01", periods=40, name="date"), NAMES)
NEW = pd.DataFrame({"name": ["A", "B", "C"], "lon": [5.2, 6.2, 7.2], "lat": 45.7, "price": [1, 9, 2]})
QUICK = {"history": 0, "no_report": True}


@pytest.fixture(scope="module")
def network():
    return sp.study(RECORD, 2, sites=STATIONS, goals={"corner": ("point", 7.5, 47)}, **QUICK)


@pytest.fixture(scope="module")
def refined():
    return sp.study(sp.Snapshots(VALUES, POINTS), 2, refine=True, **QUICK)


def test_a_goal_on_a_map_is_in_degrees(network):
    assert network.estimator.quantities.goals["corner"].argmax() == len(POINTS) - 1


def test_readings_may_be_a_dataframe(network, tmp_path):
    readings = RECORD[list(network.to_pandas()["name"])]
    readings.to_csv(tmp_path / "readings.csv")
    of_frame = sp.rebuild(network, readings)
    of_file = sp.rebuild(network, tmp_path / "readings.csv")
    np.testing.assert_allclose(of_frame.readings, of_file.readings)
    np.testing.assert_allclose(of_frame.times, of_file.times)
    with pytest.raises(sp.SensorPlaceError, match="is no table"):
        sp.rebuild(network, readings.to_xarray())


def test_a_price_may_be_a_column_of_the_candidates_alone():
    result = sp.study(RECORD, sites=STATIONS, candidates=NEW, cost="price", budget=3, **QUICK)
    assert set(result.to_pandas()["name"]) == {"A", "C"}
    mountings = pd.DataFrame({"x": [0, 2.1, 5], "y": [0, 2, 4], "price": [1, 9, 2]})
    result = sp.study(sp.Snapshots(VALUES, POINTS), candidates=mountings, cost="price", budget=3, **QUICK)
    assert sorted(result.summary["indices"]) == [0, 29]


def test_a_model_says_that_it_cannot_gain_sites(network):
    with pytest.warns(UserWarning, match="taken to be the nearest station"):
        sp.study(network.model, 1, candidates=NEW, **QUICK)


def test_existing_sensors_with_no_readings_get_no_credit():
    result = sp.study(RECORD, 1, sites=STATIONS, existing=NEW, **QUICK)
    assert any("no credit for 3 existing sensors" in note for note in result.notes)


def test_refined_sensors_are_marked_and_reused_at_their_nearest_sites(refined):
    nearest = np.linalg.norm(refined.design.points.numpy()[:, None] - POINTS, axis=-1).argmin(1)
    assert refined.design.indices.max() >= len(POINTS)
    assert set(np.flatnonzero(refined.to_xarray()["sensor"])) == set(nearest)
    with pytest.warns(UserWarning, match="between the sites"):
        again = sp.study(refined.model, 1, existing=refined.design, **QUICK)
    assert again.design.existing.tolist() == nearest.tolist()


def test_refined_probes_are_counted_by_station():
    both = sp.Snapshots(np.c_[VALUES, VALUES**2], sp.Sites(np.r_[POINTS, POINTS], fields=["a"] * 30 + ["b"] * 30))
    assert "4 sensors, at 2 stations" in repr(sp.study(both, 2, probes=True, refine=True, kernel="sample", **QUICK))


def test_detectors_that_exist_can_be_judged_alone():
    leaks = sp.Snapshots(VALUES, POINTS, times=np.tile(range(4), 10), runs=np.repeat(range(10), 4))
    result = sp.study(leaks, 0, existing=[3, 20], criterion="detection", alarm=20.5, no_report=True)
    assert list(result.detection.layouts) == ["chosen", "every site"]


def test_after_a_logarithm_the_error_is_not_flattered_by_a_lognormal_mean():
    plumes = sp.Snapshots(np.exp(-12 * (VALUES - 20) ** 2).clip(1e-6), POINTS)
    own = sp.study(plumes, 2, log=True, kernel="sample", **QUICK).summary["estimator"]["in_user_units"]
    train, test = plumes.split(0.3)
    plain = float((test.values - train.values.mean(0)).square().mean().sqrt())
    assert own["relative_error"] == pytest.approx(own["rmse"] / plain)
