"""Grids and station series by the CF conventions, from files and from memory."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sensorplace as sp
from sensorplace.io.frames import to_xarray, write_snapshots_netcdf

DAYS = pd.date_range("2024-03-01", periods=3)
SECONDS = [day.timestamp() for day in DAYS]
VALUES = np.arange(18.0).reshape(3, 2, 3)
RADIUS = 6_371_000


def grid():
    axes = {"time": DAYS, "lat": [60.0, 50.0], "lon": [4.0, 5.0, 6.0]}
    return xr.DataArray(VALUES.copy(), axes, list(axes), "o3", {"units": "ppb"})


def stations():
    places = {
        "lon": ("s", [4, 4.2]),
        "lat": ("s", [51, 51.1]),
        "alt": ("s", [5, 9]),
        "station_name": ("s", [b"A", b"B"]),
    }
    return xr.Dataset({"o3": (("s", "time"), [[1.0, 3, 5], [2, 4, 6]], {"units": "ppb"}), **places}, {"time": DAYS})


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_packed_and_masked_grid(tmp_path, engine):
    array = grid()
    array[:, 0, 1] = np.nan
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 3.0, "_FillValue": -1000}
    array.transpose("lon", "time", "lat").to_netcdf(tmp_path / "g.nc", engine=engine, encoding={"o3": packing})
    snapshots = sp.read(tmp_path / "g.nc")
    assert snapshots.times.tolist() == SECONDS
    assert len(snapshots.sites) == 5
    degrees = {"lon": "longitude", "lat": "latitude"}
    at_sites = array.sel({axis: xr.DataArray(snapshots.sites.data[name].numpy()) for axis, name in degrees.items()})
    assert snapshots.values.tolist() == at_sites.values.tolist()
    write_snapshots_netcdf(snapshots, tmp_path / "back.nc")
    back = xr.load_dataset(tmp_path / "back.nc").o3
    xr.testing.assert_equal(back.transpose(*array.dims), array)
    assert back.units == "ppb"


def test_weights_are_areas_on_the_globe():
    bands = np.diff(np.sin(np.radians([45, 55, 65])))[::-1]
    truth = (RADIUS**2 * np.radians(1) * bands).repeat(3)
    assert sp.read(grid()).sites.weights.numpy() == pytest.approx(truth)
    east, north = np.meshgrid([4, 4.1, 4.2], [50.1, 50])
    curved = xr.DataArray(VALUES, {"nav_lon": (("y", "x"), east), "nav_lat": (("y", "x"), north)}, ["time", "y", "x"])
    truth = (RADIUS * np.radians(0.1)) ** 2 * np.cos(np.radians(north.ravel()))
    assert sp.read(curved).sites.weights.numpy() == pytest.approx(truth, rel=0.01)
    stated = grid().assign_attrs(cell_measures="area: a").to_dataset().assign(a=(("lat", "lon"), 1 + VALUES[0]))
    assert sp.read(stated).sites.weights.tolist() == [1, 2, 3, 4, 5, 6]


def test_an_axis_of_heights():
    axes = {"z": ("z", [0.0, 0.01], {"units": "km"}), "y": [0.0, 2.0], "x": [0.0, 3.0]}
    cube = xr.DataArray(np.arange(16.0).reshape(2, 2, 2, 2), axes, ["time", "z", "y", "x"])
    snapshots = sp.read(cube)
    assert snapshots.sites.points[-1].tolist() == [3, 2, 10]
    assert snapshots.sites.weights.tolist() == [60] * 8
    assert sp.read(cube, level=0.01).values.tolist() == [[4, 5, 6, 7], [12, 13, 14, 15]]
    pressures = cube.assign_coords(z=("z", [1013.25, 500], {"units": "hPa"}))
    assert sp.read(pressures).sites.points[-1, 2] == pytest.approx(5574, abs=2)
    with pytest.raises(sp.SensorPlaceError, match="level="):
        sp.read(cube.assign_coords(z=("z", [1, 2], {"units": "sigma_level", "positive": "down"})))


@pytest.mark.parametrize(
    ("units", "calendar", "counts", "dates"),
    [
        ("days since 2024-02-28", "noleap", [0, 1, 2], ["2024-02-28", "2024-03-01", "2024-03-02"]),
        ("days since 2023-01-01", "360_day", [0, 180, 360], ["2023-01-01", "2023-07-02 12:00", "2024-01-01"]),
        ("months since 2024-01-01", "standard", [0, 1, 2], ["2024-01-01", "2024-02-01", "2024-03-01"]),
        (
            "hours since 2024-01-01 00:00 -05:00",
            "standard",
            [0, 1, 19],
            ["2024-01-01 05:00", "2024-01-01 06:00", "2024-01-02"],
        ),
    ],
)
def test_calendars(units, calendar, counts, dates):
    array = grid().assign_coords(time=("time", counts, {"units": units, "calendar": calendar}))
    assert sp.read(array).times.tolist() == [pd.Timestamp(date).timestamp() for date in dates]


def test_files_that_split_a_grid_by_time_and_by_field(tmp_path):
    for name, array in {"a": grid()[1:], "b": grid()[:2], "c": (-grid()).rename("no2")}.items():
        array.to_netcdf(tmp_path / f"{name}.nc")
    both = sp.read(tmp_path, field=["o3", "no2"], time_range=("2024-03-02", None))
    assert both.values.tolist() == np.stack([VALUES, -VALUES], -1).reshape(3, -1)[1:].tolist()
    assert to_xarray(both).no2.values.tolist() == (-VALUES[1:]).tolist()
    assert [field.name for field in sp.describe(tmp_path).fields] == ["o3", "no2"]
    assert sp.read(tmp_path, field="o3", resample="month").values.tolist() == [VALUES.mean(0).ravel().tolist()]


def test_members_are_runs_and_any_other_dimension_is_refused():
    assert sp.read(xr.concat([grid(), grid()], "member")).runs.tolist() == [0, 0, 0, 1, 1, 1]
    with pytest.raises(sp.SensorPlaceError, match="'band'"):
        sp.read(xr.concat([grid(), grid()], "band"))


def test_the_valid_range_and_flags_are_obeyed():
    dataset = grid().assign_attrs(valid_max=16.0, ancillary_variables="qc").to_dataset()
    dataset["qc"] = dataset.o3.dims, np.where(VALUES == 0, 4, 1), {"flag_values": [1, 4], "flag_meanings": "good bad"}
    with pytest.warns(sp.SensorPlaceWarning, match="are gaps"):
        assert sp.read(dataset).values.isnan().nonzero().tolist() == [[0, 0], [2, 5]]
    assert dataset.o3.notnull().all()


def ragged(indexed):
    dataset = stations().drop_vars(["o3", "time"])
    dataset["time"] = "obs", np.tile(DAYS, 2)
    dataset["o3"] = "obs", [1.0, 3, 5, 2, 4, 6], {"units": "ppb"}
    if indexed:
        return dataset.assign(index=("obs", [0, 0, 0, 1, 1, 1], {"instance_dimension": "s"}))
    return dataset.assign(row_size=("s", [3, 3], {"sample_dimension": "obs"}))


SERIES = {
    "orthogonal": lambda: [stations()],
    "contiguous": lambda: [ragged(indexed=False)],
    "indexed": lambda: [ragged(indexed=True)],
    "a file for each": lambda: [stations().isel(s=0), stations().isel(s=1)],
    "written by us": lambda: [to_xarray(sp.read(stations()))],
}


@pytest.mark.parametrize("form", SERIES)
def test_station_series(tmp_path, form):
    for number, dataset in enumerate(SERIES[form]()):
        dataset.to_netcdf(tmp_path / f"{number}.nc")
    snapshots = sp.read(tmp_path)
    assert snapshots.values.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert snapshots.times.tolist() == SECONDS
    assert snapshots.sites.names == ("A", "B")
    assert snapshots.sites.points.shape == (2, 2)
    assert snapshots.sites.source.units == {"o3": "ppb"}


def test_an_array_takes_its_places_from_the_sites():
    array = xr.DataArray([[2, 1], [4, 3]], {"time": DAYS[:2], "mast": ["B", "A"]})
    assert sp.read(array, sites=stations()).values.tolist() == [[1, 2], [3, 4]]
    assert sp.read(array.drop_vars("mast"), sites=np.eye(2)).values.tolist() == [[2, 1], [4, 3]]


def test_a_damaged_file(saved, tmp_path):
    for engine in "scipy", "h5netcdf":
        grid().to_netcdf(tmp_path / "g.nc", engine=engine)
        with pytest.raises(sp.SensorPlaceError, match=r"cut\.nc"):
            sp.read(saved((tmp_path / "g.nc").read_bytes()[:-60], "cut.nc"))


def test_a_dataset_that_was_opened_with_no_decoding():
    packed = (10 * grid()).astype("int16").assign_attrs(scale_factor=0.1, _FillValue=50)
    np.testing.assert_allclose(sp.read(packed).values, np.where(VALUES == 5, np.nan, VALUES).reshape(3, 6), 1e-6)


@pytest.mark.parametrize(
    ("name", "good", "bad", "attributes"),
    [
        ("o3_qc", 1, 4, {"flag_values": [1, 4], "flag_meanings": "good bad"}),
        ("o3_flags", 3, 5, {"flag_masks": [1, 2, 4], "flag_meanings": "checked low_battery invalid"}),
        ("o3_valid", 1, 0, {}),
    ],
)
def test_a_flag_that_is_named_after_its_field(name, good, bad, attributes):
    dataset = stations().assign({name: (("s", "time"), [[bad, good, good], [good] * 3], attributes)})
    with pytest.warns(sp.SensorPlaceWarning, match=name):
        assert sp.read(dataset).values.isnan().nonzero().tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("units", "counts"),
    [
        ("days since 2024-02-29 19:00:00 EST", [0, 1, 2]),
        ("hours since 2024-03-01 02:00:00 +02:00", [0, 24, 48]),
        ("hours since 2024-02-29 23", [1, 25, 49]),
        ("day as %Y%m%d.%f", [20240301.0, 20240302.0, 20240303.0]),
    ],
)
def test_the_origin_of_the_times(units, counts):
    assert sp.read(grid().assign_coords(time=("time", counts, {"units": units}))).times.tolist() == SECONDS


def test_stations_as_grids_of_one_cell_or_as_variables():
    cells = [grid().isel(lat=[0], lon=[place]) for place in range(2)]
    assert sp.read(cells).values.tolist() == VALUES[:, 0, :2].tolist()
    wide = pd.DataFrame({"B": [2, 4, 6], "A": [1, 3, 5]}, DAYS.rename("time")).to_xarray()
    assert sp.read(wide, sites=stations()).values.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_netcdf_in_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for name, steps in ("early.nc", [0]), ("late.nc", [1, 2]):
            archive.writestr(name, bytes(grid().isel(time=steps).to_netcdf(engine="scipy")))
    assert sp.read(tmp_path / "download.zip").values.tolist() == VALUES.reshape(3, 6).tolist()
