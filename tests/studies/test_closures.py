"""What a study of closures tells the analyst who must defend it."""

import numpy as np
import pytest
from textbook import draws, matern

import sensorplace as sp

POINTS = np.random.default_rng(0).random((25, 2))
VALUES = 40 + 5 * draws(matern(POINTS, POINTS, 0.8) + 0.02 * np.eye(25), 100)


def shrunk(values, **options):
    snapshots = sp.Snapshots(values, sp.Sites(POINTS, names=[f"K{number}" for number in range(25)]))
    return sp.shrink_study(snapshots, 6, kernel="sample", no_report=True, **options)


def note(result, start):
    return next((note for note in result.notes if note.startswith(start)), "")


def test_the_error_at_closed_stations_is_apart_from_that_at_kept_ones():
    result = shrunk(VALUES)
    missed = result.estimator.predict(VALUES[:, result.design.sensors]).mean.numpy()[70:] - VALUES[70:]
    for name, rows in ("closed", result.shrinkage.closed), ("kept", result.shrinkage.kept):
        assert result.summary["closures"][name]["rmse"] == pytest.approx(np.sqrt(np.mean(missed[:, rows] ** 2)), 1e-3)
    assert not note(result, "Far out") and not note(result, "Kept, but")


def test_silent_odd_and_peak_stations_are_named():
    values = VALUES.copy()
    values[40:, [2, 3]] = np.nan
    values[:, 4] += 40
    result = shrunk(values, compulsory=[2], quota=[([4], 0, 0)])
    assert "K2" in note(result, "Kept, but") and 3 in result.shrinkage.closed
    assert note(result, "Far out").startswith("Far out of line with their neighbours: K4 (its level).")
    assert f"K4 ({values[:, 4].max():.4g})" in note(result, "Closed, but")


def test_the_table_of_sensors_is_the_whole_kept_network(tmp_path):
    result = shrunk(VALUES, compulsory=[9], output=tmp_path)
    names = [line.split(",")[1] for line in (tmp_path / "sensors.csv").read_text().splitlines()[1:]]
    assert names == [f"K{row}" for row in result.shrinkage.kept.tolist()]
    again = sp.study(sp.Snapshots(VALUES, result.model.sites), 1, existing=tmp_path, kernel="sample", no_report=True)
    assert again.design.existing.tolist() == result.shrinkage.kept.tolist()


@pytest.mark.filterwarnings("ignore:The kernel 'sample' relates")
def test_a_stuck_station_and_a_compulsory_one_that_never_reported_are_named():
    values = VALUES.copy()
    values[:, 2] = np.nan
    values[:, 4] = 40.1
    result = shrunk(values, compulsory=[2])
    assert 2 in result.shrinkage.kept and "K2" in note(result, "Kept, but")
    assert "K4 (its readings never change)" in note(result, "Far out")


def test_an_odd_station_is_named_in_a_network_of_five():
    values = VALUES[:, :5] * [1, 1, 1, 1, 10]
    snapshots = sp.Snapshots(values, sp.Sites(POINTS[:5], names=list("ABCDE")))
    result = sp.shrink_study(snapshots, 2, kernel="sample", no_report=True)
    assert note(result, "Far out").startswith("Far out of line with their neighbours: E (its level and variation).")


def test_streams_that_differ_by_decades_are_not_out_of_line():
    """A third of the gauges are on the main river, and the others on creeks of any size beside it."""
    sizes = np.where(np.arange(25) % 3, np.geomspace(1e-3, 1, 25), 100)
    flows = VALUES * sizes
    assert not note(shrunk(flows), "Far out")
    flows[:, 3] *= 35
    flows[:, [1, 2]] = 0
    named = note(shrunk(flows), "Far out")
    assert "neighbours: K1, K2 (their readings never change), K3 (its level)." in named
