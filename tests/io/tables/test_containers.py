"""The same records in archives, Parquet, GeoJSON and DataFrames; and solvers' tables."""

import bz2
import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import sensorplace as sp
from sensorplace.io.frames import arrays_to_pandas, to_pandas
from sensorplace.io.tables import is_table, locate, with_new_sites
from sensorplace.io.tables.steps import step_fields

WIDE = "date,A,B\n2024-03-01,1,2\n2024-03-02,3,4\n"
VALUES = [[1, 2], [3, 4]]
SITES = pd.DataFrame({"site": ["A", "B"], "lon": [4.0, 4.2], "lat": [51.0, 51.1]})
FRAME = pd.DataFrame(VALUES, pd.date_range("2024-03-01", periods=2), ["A", "B"])
LONG = FRAME.rename_axis("when").reset_index().melt("when", var_name="where", value_name="no2")


def check(snapshots):
    assert snapshots.values.tolist() == VALUES
    assert snapshots.sites.names == ("A", "B")
    assert snapshots.times.tolist() == [time.timestamp() for time in FRAME.index]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


FRAMES = {
    "wide": FRAME,
    "zoned": FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "periods": FRAME.to_period("D"),
    "dates": FRAME.set_axis(FRAME.index.date),
    "nullable": FRAME.astype("Int64"),
    "two levels": pd.concat({"no2": FRAME}, axis=1),
    "a row for each station": FRAME.T,
    "long": LONG,
    "shuffled": LONG.iloc[[2, 0, 3, 1]],
    "categories": LONG.astype({"where": "category", "no2": object}),
    "indexed": LONG.set_index(["where", "when"]),
    "a series": FRAME.stack(),
    "a list": [FRAME[:1], FRAME[1:]],
}


@pytest.mark.parametrize("form", FRAMES)
def test_a_dataframe(form):
    check(sp.read(FRAMES[form], sites=SITES))


def test_a_dataframe_follows_the_rules_of_a_file_and_is_left_as_it_was():
    frame = FRAME.astype(float).replace(1, -999.0)
    with pytest.warns(sp.SensorPlaceWarning, match="no data"):
        assert sp.read(frame, sites=SITES).values[0, 0].isnan()
    assert frame.iloc[0, 0] == -999
    assert sp.describe(LONG.merge(SITES, left_on="where", right_on="site")).columns["time"] == ("when",)


def test_an_index_of_years_is_the_time():
    assert sp.read(FRAME.set_axis([2020, 2022]), sites=SITES).times.tolist() == [2020, 2022]


def test_sites_in_a_dataframe():
    coded = pd.DataFrame({"code": [702.0, 701.0], "x": [5, 0], "y": [1, 1]})
    for sites in coded, coded.set_index("code"), coded.astype({"code": int}).set_index("code").rename_axis(None):
        assert sp.read(FRAME.set_axis([701, 702], axis=1), sites=sites).values.tolist() == [[2, 1], [4, 3]]
    for bare in pd.DataFrame([[0, 1], [5, 1]]), pd.DataFrame([[0, 1], [5, 1]], columns=["x", "y"]):
        assert sp.read(FRAME, sites=bare).sites.points.tolist() == [[0, 1], [5, 1]]
    assert locate(SITES[1:], sp.read_sites(SITES)).tolist() == [1]


def test_back_to_pandas():
    snapshots = sp.read(LONG.assign(o3=LONG.no2 * 10), sites=SITES, field=["no2", "o3"])
    frame = to_pandas(snapshots)
    assert frame.loc["2024-03-02", ("B", "o3")] == 40
    assert sp.read(frame, sites=SITES, field=["no2", "o3"]).values.tolist() == snapshots.values.tolist()
    long = arrays_to_pandas(snapshots.sites, {"estimate": snapshots.values}, times=snapshots.times)
    assert long.loc[("2024-03-02", "B", "o3"), ["estimate", "latitude"]].tolist() == [40, 51.1]


def test_packed_files(saved, tmp_path):
    check(sp.read(saved(gzip.compress(WIDE.encode()), "r.csv.gz"), sites=SITES))
    check(sp.read(saved(bz2.compress(WIDE.encode()), "r.dat.bz2"), sites=SITES))
    members = {"A.csv": "date,v\n2024-03-01,1\n2024-03-02,3\n", "B.csv": "date,v\n2024-03-01,2\n2024-03-02,4\n"}
    path = zipped(tmp_path / "r.zip", members | {"README.txt": 'Say "hello' * 50, "s.csv": SITES.to_csv(index=False)})
    with pytest.warns(sp.SensorPlaceWarning, match="README"):
        check(sp.read(path, sites=path))
    with pytest.raises(sp.SensorPlaceError, match=r"cut\.csv\.gz is damaged"):
        sp.read(saved(gzip.compress(WIDE.encode())[:-12], "cut.csv.gz"), sites=SITES)


def test_there_is_a_limit_on_what_a_file_unpacks_to(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("sensorplace.io.tables.packing._ALWAYS_ALLOWED", 1000)
    text = "0" * 2_000_000
    for path in saved(gzip.compress(text.encode()), "r.csv.gz"), zipped(tmp_path / "r.zip", {"r.csv": text}):
        with pytest.raises(sp.SensorPlaceError, match="more than the limit"):
            sp.read(path, sites=SITES)


def test_parquet(tmp_path):
    from decimal import Decimal

    FRAME.to_parquet(tmp_path / "wide.parquet")
    LONG.assign(no2=LONG.no2.map(Decimal), tags=[[1]] * 4).to_parquet(tmp_path / "long.parquet")
    SITES.to_parquet(tmp_path / "sites.parquet")
    for name in "wide", "long":
        check(sp.read(tmp_path / f"{name}.parquet", sites=tmp_path / "sites.parquet"))


def test_geojson(saved):
    features = [
        {"id": name, "properties": {"cost": 5}, "geometry": {"type": "Point", "coordinates": [lon, lat, 9]}}
        for name, lon, lat in SITES.values
    ]
    snapshots = sp.read(FRAME, sites=saved(json.dumps({"features": features}), "s.geojson"))
    check(snapshots)
    assert snapshots.sites.data["cost"].tolist() == [5, 5]
    features[1]["geometry"]["type"] = "Polygon"
    with pytest.raises(sp.SensorPlaceError, match="feature 2 is a Polygon"):
        sp.read_sites(saved(json.dumps({"features": features}), "s.geojson"))


def test_a_dat_file_is_a_table_unless_it_is_a_mesh(saved):
    assert is_table(saved(WIDE, "r.dat"))
    assert not is_table(saved('TITLE = "flow"\nVARIABLES = "x" "y"\nZONE I=2\n', "r.dat"))


SOLVERS = {
    "cut-0001": ("nodenumber  x-coordinate  y-coordinate  x-velocity  y-velocity\n1 0 0 3 4\n2 1 0 0 2\n", "velocity"),
    "star.csv": ('"U[i] (m/s)","U[j] (m/s)","Centroid[X] (m)","Centroid[Y] (m)"\n3,4,0,0\n0,2,1,0\n', "U"),
    "U_cut.raw": ("# U  POINT_DATA 2\n#  x  y  z  U_x  U_y  U_z\n0 0 0 3 4 0\n1 0 0 0 2 0\n", "U"),
    "line_U.xy": ("0 0 0 3 4 0\n1 0 0 0 2 0\n", "U"),
    "U": ("# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time\n0.5 (3 4 0) (0 2 0)\n", "U"),
    "comsol.txt": ("% Model:  a.mph\n% Nodes:  2\n% x      y      spf.U (m/s)\n0   0   5\n1   0   2\n", "spf.U"),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solvers_table(saved, name):
    text, field = SOLVERS[name]
    snapshots = sp.read(saved(text, name), field=field)
    assert snapshots.values.tolist() == [[5, 2]]
    assert snapshots.sites.points[:, :2].tolist() == [[0, 0], [1, 0]]
    assert snapshots.sites.names is None


@pytest.mark.parametrize("separator", [",", " ", "    "])
def test_comsols_column_for_each_field_and_time(saved, separator):
    headings = ["% X", "Y", "T (K) @ t=0", "p (Pa) @ t=0", "T (K) @ t=0.5", "p (Pa) @ t=0.5"]
    rows = [["% Nodes:", "2"], headings, "001939", "102949"]
    snapshots = sp.read(saved("".join(separator.join(row) + "\n" for row in rows), "c.txt"), field="T")
    assert snapshots.values.tolist() == VALUES
    assert snapshots.times.tolist() == [0, 0.5]
    assert snapshots.sites.source.units == {"T": "K"}


def test_samples_take_their_times_from_their_folders(saved, tmp_path):
    for time in "0.5", "10", "2":
        (tmp_path / time).mkdir()
        saved(f"# x y z T\n0 0 0 {time}\n1 0 0 5\n", f"{time}/T_cut.raw")
    snapshots = sp.read(tmp_path / "*" / "T_cut.raw")
    assert snapshots.times.tolist() == snapshots.values[:, 0].tolist() == [0.5, 2, 10]
    assert step_fields(tmp_path / "2" / "T_cut.raw") == ("T",)
    assert step_fields(saved(WIDE)) is None


def test_candidates_that_are_no_stations_become_sites():
    stations = sp.read(LONG.assign(o3=1), sites=SITES, field=["no2", "o3"])
    candidates = pd.DataFrame({"name": ["School", "Roof of B", "A"], "lon": [4.1, 4.2003, 4], "lat": [51, 51.1, 51]})
    snapshots = with_new_sites(stations, candidates.assign(cost=7))
    assert snapshots.sites.names == ("A", "A", "B", "B", "School", "School")
    assert snapshots.values[:, 4:].isnan().all()
    assert snapshots.sites.data["cost"][4:].tolist() == [7, 7]
    assert locate(candidates, snapshots.sites).tolist() == [4, 5, 2, 3, 0, 1]
    assert with_new_sites(stations, SITES) is stations
    unnamed = candidates[["lon", "lat"]][:1]
    assert locate(unnamed, with_new_sites(stations, unnamed).sites).tolist() == [4, 5]


def test_the_points_of_a_solvers_table_stay_as_they_are():
    snapshots = sp.Snapshots(np.eye(3), np.eye(3))
    assert with_new_sites(snapshots, pd.DataFrame({"x": [0.8], "y": [0], "z": [0]})) is snapshots


def test_closed_stations_are_not_located(saved):
    assert locate(saved("name,decision\nB,keep\nA,close\n"), sp.read_sites(SITES)).tolist() == [1]


def test_a_dataframe_keeps_its_units_and_is_trimmed_as_a_file_is():
    snapshots = sp.read(LONG.assign(unit="ppb", where=LONG["where"] + " "), sites=SITES)
    check(snapshots)
    assert list(sp.read(to_pandas(snapshots), sites=SITES).sites.source.units.values()) == ["ppb"]


def test_the_tables_of_an_archive_are_alike_by_their_times(tmp_path):
    members = {
        "first.csv": "site,date,v\nA,2024-03-01,1\nA,2024-03-02,3\n",
        "second.csv": "date,site,v\n2024-03-01,B,2\n2024-03-02,B,4\n",
        "instruments.csv": "site,make\nA,x\n",
        "notes.txt": 'an "open\n"quote',
    }
    zipped(tmp_path / "all.zip", members)
    with pytest.warns(sp.SensorPlaceWarning, match="not instruments.csv, notes.txt"):
        check(sp.read(tmp_path / "all.zip", sites=SITES))


@pytest.mark.parametrize("separator", [",", ";", " "])
@pytest.mark.parametrize("name", ["readings.gz", "readings.2024.gz"])
def test_a_packed_table_with_no_extension_of_its_own(saved, name, separator):
    check(sp.read(saved(gzip.compress(WIDE.replace(",", separator).encode()), name), sites=SITES))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("U.gz", "FoamFile\n{\n}\n" + "(0 0 1)\n" * 99),
        ("box.vol.gz", "mesh3d\n" + "0 0 1\n" * 99),
        ("log.gz", "Starting\nTime = 1\nThe run has ended\n"),
    ],
)
def test_other_packed_text_is_no_table(saved, name, text):
    assert not is_table(saved(gzip.compress(text.encode()), name))


@pytest.mark.parametrize("keys", [["where"], ["year", "where"], ["when"]])
def test_a_folder_of_parquet_partitions(tmp_path, keys):
    folder = tmp_path / "record"
    LONG.assign(year=2024).to_parquet(folder, partition_cols=keys)
    (folder / "_SUCCESS").touch()
    SITES.to_csv(folder / "sites.csv", index=False)
    snapshots = sp.read(folder, sites=folder / "sites.csv")
    check(snapshots)
    assert not snapshots.notes


def test_partitions_keep_their_keys_as_typed_and_name_what_is_left(tmp_path):
    coded = LONG.replace({"where": {"A": "007", "B": "a/b"}}).rename(columns={"where": "site"})
    coded.to_parquet(tmp_path, partition_cols=["site"])
    (tmp_path / "site=007/late.csv").write_text(WIDE)
    snapshots = sp.read(tmp_path, sites=SITES.assign(site=["007", "a/b"]))
    assert snapshots.values.tolist() == VALUES
    assert "late.csv" in snapshots.notes[0]
    (tmp_path / "site=007/cut.parquet").write_bytes(b"PAR1")
    with pytest.raises(sp.SensorPlaceError, match=r"cut\.parquet is damaged"):
        sp.read(tmp_path, sites=SITES)
