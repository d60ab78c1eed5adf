import csv
import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
import pyvista as pv
import torch

import sensorplace as sp
from sensorplace.io.source import Source
from sensorplace.io.write import write_field

POINTS = np.array([[500000.123456789, 5e6], [500001, 5e6 + 0.1], [500002, 5e6 + 1 / 3]])


def design_at(sites, indices, existing=()):
    return sp.Design(
        sites=sites,
        indices=torch.tensor(indices, dtype=torch.long),
        gains=1 / torch.arange(1.0, len(indices) + 1, dtype=torch.float64),
        existing=torch.tensor(existing, dtype=torch.long),
        criterion="variance",
        search="greedy",
        value=1.0,
    )


def on_mesh(mesh, association):
    points = mesh.points if association == "point" else mesh.cell_centers().points
    sites = sp.Sites(points)
    sites.source = Source(mesh=mesh, association=association, ids=np.arange(len(points)))
    return sites


def block():
    return pv.ImageData(dimensions=(4, 3, 2)).cast_to_unstructured_grid()


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize("suffix", [".vtp", ".vtu"])
def test_sensors_keep_their_order_and_every_digit(tmp_path, suffix):
    sites = sp.Sites(POINTS, names=["Zürich", "b", "<c>"], fields=["T", "T", "p"], ids=[10, 11, 12])
    sp.write(design_at(sites, [2, 0], existing=[1]), tmp_path / f"sensors{suffix}")
    mesh = pv.read(tmp_path / f"sensors{suffix}")
    assert mesh.points.tolist() == np.c_[POINTS, [0, 0, 0]][[2, 0]].tolist()
    assert mesh.n_cells == 2
    expected = {"rank": [1, 2], "gain": [1, 0.5], "index": [2, 0], "id": [12, 10], "field": ["p", "T"]}
    assert {name: mesh[name].tolist() for name in expected} == expected
    assert mesh.GetPointData().GetAbstractArray("name").GetValue(1) == "Zürich"


@pytest.mark.parametrize("name", ["sensors.vtp", "sensors.csv", "probes"])
def test_a_design_may_be_empty(tmp_path, name):
    sp.write(design_at(sp.Sites(POINTS), []), tmp_path / name)
    assert (tmp_path / name).stat().st_size


def test_new_sensors_are_numbered_on_from_the_existing(tmp_path):
    sp.write(design_at(sp.Sites(POINTS), [2, 0], existing=[1]), tmp_path / "sensors.csv")
    first, second = rows_of(tmp_path / "sensors.csv")
    assert list(first) == ["rank", "name", "x", "y", "gain", "index", "id"]
    assert (first["rank"], first["name"], second["name"], float(second["x"])) == ("1", "S2", "S3", POINTS[0, 0])


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    risky, safe = ["=1+1", "@A1", "-2", "007", "1e5", "3/4", "MAR1", "true", "1" * 16], ["NA", "42", "'t Zandt", "é"]
    sp.write(sp.Sites(range(13), names=risky + safe), tmp_path / "sites.csv")
    assert [row["name"] for row in rows_of(tmp_path / "sites.csv")] == [f"'{name}" for name in risky] + safe


def test_geojson_has_longitude_first(tmp_path):
    sites = sp.Sites(POINTS, data={"longitude": [10, 20, 190], "latitude": [50, 51, 52]})
    sp.write(design_at(sites, [2, 0]), tmp_path / "sensors.geojson")
    features = json.loads((tmp_path / "sensors.geojson").read_text())["features"]
    assert [feature["geometry"]["coordinates"] for feature in features] == [[-170, 52], [10, 50]]
    assert features[0]["properties"] == {"rank": 1, "name": "S1", "gain": 1, "index": 2, "id": 2}


def test_probes_on_a_wall_move_just_inside(tmp_path):
    sp.write(design_at(on_mesh(block(), "point"), [0], existing=[23]), tmp_path / "probes", fields=["T", "grad(p)"])
    text = (tmp_path / "probes").read_text()
    assert text.index("(2.995 1.995 0.995) // S1") < text.index("(0.005 0.005 0.005) // S2")
    assert '(T "grad[(]p[)]");' in text


@pytest.mark.parametrize("association", ["point", "cell"])
def test_a_field_goes_back_on_the_whole_mesh(tmp_path, association):
    sites = on_mesh(block(), association).select([4, 1])
    write_field(sites, {'NO₂ <"&>': torch.tensor([4.0, 1.0])}, tmp_path / "field.vtu")
    mesh = pv.read(tmp_path / "field.vtu")
    arrays = getattr(mesh, f"{association}_data")
    assert mesh.cells.tolist() == block().cells.tolist()
    assert np.flatnonzero(arrays["region"]).tolist() == [1, 4]
    assert arrays['NO₂ <"&>'][:5] == pytest.approx([np.nan, 1, np.nan, np.nan, 4], nan_ok=True)


def test_polyhedra_are_written_as_older_readers_expect(tmp_path):
    faces = [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
    stream = [5, *(number for face in faces for number in (len(face), *face))]
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 3.0]])
    cells = [len(stream), *stream, 4, 0, 1, 3, 4, len(stream), *stream]
    write_field(on_mesh(pv.UnstructuredGrid(cells, [42, 10, 42], points), "cell"), {}, tmp_path / "field.vtu")
    assert 'Name="faceoffsets"' in (tmp_path / "field.vtu").read_text()
    assert pv.read(tmp_path / "field.vtu").compute_cell_sizes()["Volume"] == pytest.approx([1, 0.5, 1])


def test_each_field_gets_its_own_array(tmp_path):
    sites = sp.Sites([[5, 0], [5, 0], [1, 0]], fields=["T", "p", "p"])
    write_field(sites, {"mean": torch.tensor([1.0, 2, 3])}, tmp_path / "field.vtu")
    mesh = meshio.read(tmp_path / "field.vtu")
    assert mesh.points[:, 0].tolist() == [5, 1]
    assert mesh.point_data["mean_T"] == pytest.approx([1, np.nan], nan_ok=True)
    assert mesh.point_data["mean_p"].tolist() == [2, 3]


def test_a_series_plays_in_order(tmp_path):
    model = sp.Model(np.ones((6, 6)), on_mesh(block(), "cell"))
    sp.write(sp.reconstruct(model, [1], [[0], [1], [2]], times=[0.5, 1.5, 4]), tmp_path / "a & b.pvd")
    reader = pv.get_reader(tmp_path / "a & b.pvd")
    assert reader.time_values == [0.5, 1.5, 4]
    reader.set_active_time_value(4)
    assert reader.read()[0]["estimate"].tolist() == pytest.approx([2] * 6)


def test_repeated_times_are_numbered(tmp_path):
    with pytest.warns(sp.SensorPlaceWarning, match="repeat"):
        sp.write(sp.Snapshots(np.eye(3), POINTS, times=[9, 9, 9]), tmp_path / "runs.pvd")
    assert pv.get_reader(tmp_path / "runs.pvd").time_values == [0, 1, 2]


def test_a_failed_series_leaves_nothing(tmp_path, monkeypatch):
    series = sp.reconstruct(sp.Model(np.eye(3), POINTS), [0], [[1], [2]])
    first, second = series.estimates()
    monkeypatch.setattr(type(series), "estimates", lambda _: [first, replace(second, mean=torch.ones(2))])
    with pytest.raises(sp.SensorPlaceError, match="3 sites"):
        sp.write(series, tmp_path / "a.pvd")
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_replaced(tmp_path):
    (tmp_path / "sites.csv").write_text("kept")
    sites = sp.Sites(POINTS)
    sites.source = Source(files=(tmp_path / "sites.csv",))
    with pytest.raises(sp.SensorPlaceError, match="is an input"):
        sp.write(design_at(sites, [0]), tmp_path / "sites.csv")
    assert (tmp_path / "sites.csv").read_text() == "kept"


@pytest.mark.parametrize(
    ("thing", "name", "options", "cause"),
    [
        (design_at(sp.Sites(POINTS), [0]), "sensors.vtk", {}, ".vtp, .vtu"),
        (design_at(sp.Sites(POINTS), [0]), "sensors.geojson", {}, "longitudes"),
        (design_at(sp.Sites(POINTS), [0]), "sensors.csv", {"fields": "T"}, "probes"),
        (design_at(sp.Sites(POINTS), [0]), "probes", {"fields": "T); #include x"}, "OpenFOAM field"),
        (sp.Snapshots(np.eye(3), POINTS), "all.vtu", {}, ".pvd"),
        (POINTS, "points.csv", {}, "ndarray"),
    ],
)
def test_mistakes_write_nothing(tmp_path, thing, name, options, cause):
    with pytest.raises(sp.SensorPlaceError, match=cause):
        sp.write(thing, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
