"""Tables of sensors, and of what they measured."""

import numpy as np
import pytest
import torch

import sensorplace as sp
from sensorplace.io.tables import locate, read_readings, read_site_table

PLAIN = sp.Sites([[x, y, 0.5] for x in range(3) for y in range(3)])
GAUGES = sp.Sites(np.repeat([[0, 0], [5, 0]], 2, 0), names=["007", "007", "=B", "=B"], fields=["no2", "o3"] * 2)
PROBES = """# Probe 0 (0.01 1 0.5)
# Probe 1 (2 0.99 0.5)
#       Probe   0   1
#        Time
    0.5   (3 4 0)   (0 0 2)
    1     (6 8 0)   (-1e+300 -1e+300 -1e+300)
"""


def design_at(sites, indices, existing=()):
    indices, existing = torch.tensor(indices), torch.tensor(existing, dtype=torch.long)
    return sp.Design(
        sites=sites, indices=indices, gains=indices * 0.0, existing=existing, criterion="", search="", value=0
    )


def holds(readings, values):
    return readings[0].numpy() == pytest.approx(np.array(values), nan_ok=True)


@pytest.mark.parametrize("text", ["x,y\n2.1,0.9\n0,1\n", "2 1 0.5\n0 1 0.6\n", "Name;X;Y;Z\na;2;1;0,5\nb;0;1;0,5\n"])
def test_points_snap_in_order(saved, text):
    assert locate(saved(text), PLAIN).tolist() == [7, 1]


def test_a_far_point_names_its_line(saved):
    with pytest.raises(sp.SensorPlaceError, match=r"table\.csv, line 3, at \(40, 1\)"):
        locate(saved("x,y\n0,0\n40,1\n"), PLAIN)
    with pytest.warns(sp.SensorPlaceWarning, match="count once"):
        assert locate(saved("x,y\n0,0\n0.1,0\n"), PLAIN).tolist() == [0]


def test_a_station_means_all_its_gauges_unless_a_field_is_named(saved):
    assert locate(saved("site\n=B\n"), GAUGES).tolist() == [2, 3]
    assert locate(saved("x,y,field\n5,0,o3\n0,0,\n"), GAUGES).tolist() == [3, 0, 1]
    with pytest.raises(sp.SensorPlaceError, match="no station is named '7'"):
        locate(saved("site\n7\n"), GAUGES)


def test_degrees_are_matched_on_the_map_of_the_sites(saved):
    sites = read_site_table(saved("lon,lat\n8,47\n8.1,47\n8,47.1\n", "sites.csv"))
    assert locate(saved("lat,lon\n47.09,8\n"), sites).tolist() == [2]
    with pytest.raises(sp.SensorPlaceError, match="degrees as x and y"):
        locate(saved("x,y\n8,47.09\n"), sites)


@pytest.mark.parametrize("name", ["sensors.csv", "sensors.vtp"])
@pytest.mark.parametrize("sites", [PLAIN, GAUGES])
def test_a_written_design_is_found_again(tmp_path, sites, name):
    sp.write(design_at(sites, [3, 0]), tmp_path / name)
    assert locate(tmp_path / name, sites).tolist() == [3, 0]


@pytest.mark.parametrize("text", ["time,S2,S1\n1,,3\n0,2,1\n", "sensor,time,T\nS1,0,1\nS2,0,2\nS1,1,3\n"])
def test_readings_are_matched_by_name(saved, text):
    readings = read_readings(saved(text), PLAIN, [7, 1])
    assert holds(readings, [[1, 2], [3, np.nan]])
    assert readings[1].tolist() == [0, 1]


def test_readings_go_by_the_names_in_the_layout(saved, tmp_path):
    sp.write(design_at(PLAIN, [7, 1], existing=[4]), tmp_path / "sensors.csv")
    path = saved("S3,S2\n1,2\n")
    assert holds(read_readings(path, PLAIN, [7, 1], layout=tmp_path / "sensors.csv"), [[2, 1]])
    with pytest.raises(sp.SensorPlaceError, match="the sensors are 'S1', 'S2'"):
        read_readings(path, PLAIN, [7, 1])


def test_readings_that_are_not_matched_are_named(saved):
    with pytest.warns(sp.SensorPlaceWarning, match="in order"):
        assert holds(read_readings(saved("time,a,b\n0,1,2\n"), PLAIN, [7, 1]), [[1, 2]])
    with pytest.warns(sp.SensorPlaceWarning, match="no reading of 'S1'"):
        assert holds(read_readings(saved("time,S2\n0,1\n"), PLAIN, [7, 1]), [[np.nan, 1]])


@pytest.mark.parametrize("text", ["007:no2,007:o3,=B\n1,2,3\n", "site,no2,o3\n007,1,2\n=B,9,3\n"])
def test_readings_of_several_fields(saved, text):
    assert holds(read_readings(saved(text), GAUGES, [3, 1, 0]), [[3, 2, 1]])


def test_openfoam_probes_are_matched_by_place(saved):
    assert holds(read_readings(saved(PROBES, "U"), PLAIN, [7, 1]), [[2, 5], [np.nan, 10]])
    assert holds(read_readings(saved(PROBES, "U"), PLAIN, [1], component="x"), [[3], [6]])
    with pytest.raises(sp.SensorPlaceError, match="cut short"):
        read_readings(saved(PROBES[:-4], "U"), PLAIN, [7, 1])


def test_an_anemometers_probes_give_each_component(tmp_path):
    (tmp_path / "U").write_text(PROBES)
    sites = sp.Sites([[0, 1, 0.5]] * 2 + [[2, 1, 0.5]] * 2, fields=["U.x", "U.y"] * 2)
    assert read_readings(tmp_path / "U", sites, torch.tensor([1, 0]))[0].tolist() == [[4, 3], [8, 6]]


def test_the_models_field_is_found_under_its_unit_and_another_is_named(saved):
    assert holds(read_readings(saved("site,o3,NO2 (ppb)\nS1,1,2\n"), PLAIN, [7], expected="no2"), [[2]])
    with pytest.warns(sp.SensorPlaceWarning, match="'o3', which is taken for the model's 'no2'"):
        read_readings(saved("site,o3\nS1,1\n"), PLAIN, [7], expected="no2")


def test_a_file_named_after_one_field_gives_no_readings_of_another(saved):
    with pytest.warns(sp.SensorPlaceWarning, match="=B"):
        assert holds(read_readings(saved("007,=B\n1,2\n", "no2.csv"), GAUGES, [0, 3]), [[1, np.nan]])
