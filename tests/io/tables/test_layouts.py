import numpy as np
import pytest
from pyproj import Geod

import sensorplace as sp
from sensorplace.io.tables import read_site_table

NAN = np.nan
SITES = "name,code,x,y,height,weight\nNorth,007,0,0,10,1\nSouth,NA,3,4,20,2\nWest,7,6,0,,3\n"
LAYOUTS = {
    "wide": "time,NA,007\n2,5,4\n1,2,1\n",
    "wide by name": "time,North,South\n1,1,2\n2,4,5\n",
    "long": "station,time,no2,flag\nNA,2,5,ok\n007,2,4,ok\n007,1,1,ok\nNA,1,2,ok\n",
    "parameter and value": "site,time,parameter,value\nNA,2,no2,5\n007,2,no2,4\n007,1,no2,1\nNA,1,no2,2\n",
    "a column for each time": "site,1,2\nNA,2,5\n007,1,4\n",
    "by coordinates": "time,x,y,no2\n1,0,0,1\n1,3,4.1,2\n2,0,0,4\n2,3,4,5\n",
}


def holds(snapshots, values):
    return snapshots.values.numpy() == pytest.approx(np.array(values), nan_ok=True)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_follows_the_table_of_sites(saved, layout):
    snapshots = sp.read(saved(LAYOUTS[layout]), sites=saved(SITES, "sites.csv"))
    assert holds(snapshots, [[1, 2, NAN], [4, 5, NAN]])
    assert snapshots.times.tolist() == [1, 2]
    assert snapshots.sites.weights.tolist() == [1, 2, 3]
    assert snapshots.sites.data["height"][:2].tolist() == [10, 20]
    assert "no readings" in snapshots.notes[0]
    assert {path.name for path in snapshots.sites.source.files} == {"table.csv", "sites.csv"}


def test_a_folder_with_a_file_for_each_station(saved, tmp_path):
    saved("time,no2\n1,1\n2,4\n", "North.csv")
    saved("time,no2\n2,5\n", "South.csv")
    assert holds(sp.read(tmp_path, sites=saved(SITES, "sites.csv")), [[1, NAN, NAN], [4, 5, NAN]])


@pytest.mark.parametrize("header", ["", "a,b\n", "0,1\n"])
def test_unnamed_sites_take_the_columns_in_order(saved, header):
    assert holds(sp.read(saved(header + "1.5,2\n3,4\n"), sites=[[0, 0], [1, 1]]), [[1.5, 2], [3, 4]])


@pytest.mark.parametrize(
    "text",
    [
        "site,time,NO2 (ppb),o3\n007,1,1,2\nNA,1,,4\n",
        "site,time,pollutant,value\n007,1,NO2,1\n007,1,o3,2\nNA,1,o3,4\n7,1,pm,9\n",
    ],
)
def test_several_fields_go_station_by_station(saved, text):
    snapshots = sp.read(saved(text), sites=saved(SITES, "sites.csv"), field=["no2", "o3"])
    assert holds(snapshots, [[1, 2, NAN, 4, NAN, NAN]])
    assert snapshots.sites.fields == ("no2", "o3") * 3
    assert snapshots.sites.names == ("007", "007", "NA", "NA", "7", "7")
    with pytest.raises(sp.SensorPlaceError, match="several fields"):
        sp.read(saved(text), sites=saved(SITES, "sites.csv"))


def test_a_survey_keeps_its_covariates(saved):
    survey = sp.read(saved("x,y,zinc,dist,soil\n0,0,5,0.1,clay\n1,0,7,0.2,sand\n"), field="zinc")
    assert holds(survey, [[5, 7]])
    assert {name: column.tolist() for name, column in survey.sites.data.items()} == {"dist": [0.1, 0.2]}
    assert sp.read(saved("x,y,z\n0,0,5\n1,0,7\n")).sites.points.shape == (2, 2)
    with pytest.warns(sp.SensorPlaceWarning, match="one survey"):
        assert holds(sp.read(saved("x,y,date,v\n0,0,2024-01-01,5\n1,0,2024-01-02,7\n")), [[5, 7]])


def test_repeated_readings_give_their_mean(saved):
    with pytest.warns(sp.SensorPlaceWarning, match="mean"):
        assert holds(sp.read(saved("x,y,v\n0,0,1\n1,0,7\n0,0,2\n0,0,6\n")), [[3, 7]])


def test_records_with_their_own_coordinates(saved):
    rows = "id,time,x,y,depth,wind,v\n1,1,0,0,9,1,1\n2,1,5,0,8,1,2\n3,2,5,0,8,2,4\n4,2,0,0,9,3,3\n"
    snapshots = sp.read(saved(rows), field="v")
    assert holds(snapshots, [[1, 2], [3, 4]])
    assert list(snapshots.sites.data) == ["depth"]


def test_paraview_steps(saved, tmp_path):
    for step in 2, 10:
        rows = [f"{step / 10},{3 * step},{4 * step},0,{x < 2:d},{x},0,0" for x in range(3)]
        saved("\n".join(["Time,U:0,U:1,U:2,vtkValidPointMask,Points:0,Points:1,Points:2", *rows]), f"line_{step}.csv")
    assert holds(sp.read(tmp_path), [[10, 10, NAN], [50, 50, NAN]])
    across = sp.read(tmp_path, field="U", component="y")
    assert holds(across, [[8, 8, NAN], [40, 40, NAN]])
    assert across.times.tolist() == [0.2, 1]


def test_distances_hold_across_the_date_line(saved):
    sites = read_site_table(saved("Lon,Lat\n179.5,-17\n-179.5,-16\n180.2,-18\n"))
    distance = Geod(ellps="WGS84").inv(179.5, -17, -179.5, -16)[2]
    assert float((sites.points[0] - sites.points[1]).norm()) == pytest.approx(distance, rel=1e-4)
    assert sites.data["longitude"].tolist() == [179.5, -179.5, 180.2]
    grid = read_site_table(saved("latitude,longitude\n-16,-179.5\n"), like=sites)
    assert grid.points.tolist() == sites.points[1:2].tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("site,lon,lat\nA,45,120\n", "line 2: 120 is not a latitude"),
        ("site,x,y\nA,1,\n", "line 2: a blank under 'y'"),
        ("site,x,y,weight\nA,1,1,-1\n", "line 2: a weight"),
        ("site,x,y\nA,0,0\nA,1,1\n", "two places"),
        ("site,east,north\nA,0,0\n", "no coordinates"),
    ],
)
def test_a_flawed_table_of_sites(saved, text, cause):
    with pytest.raises(sp.SensorPlaceError, match=f"sites.csv.*{cause}"):
        sp.read(saved("time,A\n0,1\n"), sites=saved(text, "sites.csv"))


def test_arrays(tmp_path):
    points, wind = np.eye(3), np.arange(12.0).reshape(2, 3, 2)
    np.save(tmp_path / "points.npy", points)
    np.save(tmp_path / "wind.npy", wind)
    assert holds(sp.read(tmp_path / "wind.npy", sites=tmp_path / "points.npy"), np.hypot(*wind.transpose(2, 0, 1)))
    days = np.array(["1970-01-02", "1970-01-03"], "datetime64[D]")
    np.savez(tmp_path / "run.npz", x=[0, 1, 2], y=[0, 0, 1], time=days, T=wind[..., 0], p=wind[..., 1])
    both = sp.read(tmp_path / "run.npz", field=["T", "p"])
    assert holds(both, wind.reshape(2, 6))
    assert both.times.tolist() == [86400, 172800]


def test_flawed_arrays(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}, {}]))
    np.save(tmp_path / "shape.npy", np.ones((2, 4)))
    np.save(tmp_path / "diverged.npy", [[1, 2, 3], [1, np.inf, 3]])
    with (tmp_path / "claim.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 3)})
    (tmp_path / "cut.npz").write_bytes(b"PK\3\4")
    for path in tmp_path.iterdir():
        with pytest.raises(sp.SensorPlaceError, match=path.name):
            sp.read(path, sites=np.eye(3))
