"""What a release offered stays: its names, signatures, flags and summary keys, and the files that it wrote."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import surface

import sensorplace as sp
from sensorplace.cli import main

DATA = Path(__file__).parent / "data"
RECORD = json.loads(surface.RECORD.read_text())
STORED = json.loads((DATA / "stored/expected.json").read_text())


def test_nothing_public_has_gone():
    assert set(RECORD["facts"]) - set(surface.surface()) == set()


def test_all_that_is_public_is_recorded_and_in_the_reference():
    advice = "If this is meant to be public for good, run `python tests/surface.py`."
    assert set(surface.surface()) - set(RECORD["facts"]) == set(), advice
    assert surface.REFERENCE.read_text() == surface.reference(), advice


def test_attributes_stay():
    snapshots = sp.Snapshots(np.eye(3), np.eye(3))
    model = sp.Model(np.eye(3))
    things = {
        "Sites": snapshots.sites,
        "Snapshots": snapshots,
        "Model": model,
        "Model.covariance": model.covariance,
        "Ensemble": sp.Ensemble([model]),
        "Comparison.entries": sp.compare(snapshots, snapshots, 1, kernels="sample", criteria="variance").entries[0],
    }
    for name, attributes in RECORD["attributes"].items():
        assert [attribute for attribute in attributes if not hasattr(things[name], attribute)] == [], name


def test_summary_keys_and_columns_stay(tmp_path):
    assert main(["place", str(DATA / "stored/series-1.vtkhdf"), "-k", "2", "--no-report", "-o", str(tmp_path)]) == 0
    assert set(RECORD["summary"]) <= set(json.loads((tmp_path / "summary.json").read_text()))
    assert set(RECORD["sensors.csv"]) <= set((tmp_path / "sensors.csv").read_text().splitlines()[0].split(","))


@pytest.mark.parametrize("name", STORED["models"])
def test_a_stored_model_opens_whole(name, tmp_path):
    path, expected = shutil.copy(DATA / "stored" / name, tmp_path), STORED["models"][name]
    model, transform = sp.load(path), sp.load_transform(path)
    ((estimate, deviation),) = series = sp.reconstruct(
        model, [0, 3, 7], [1.0, 2.0, 1.5], times=[2.0], transform=transform
    )
    assert estimate.tolist() == pytest.approx(expected["estimate"], rel=1e-7)
    assert deviation.tolist() == pytest.approx(expected["deviation"], rel=1e-6)
    sp.write(series, tmp_path / "estimate.pvd")
    assert len(sp.read(tmp_path / "estimate.pvd", field="estimate").sites) == 12


@pytest.mark.parametrize("read", [sp.read, sp.stream])
def test_a_stored_series_opens_whole(read):
    snapshots = read(DATA / "stored/series-1.vtkhdf")
    x, y, _ = snapshots.sites.points.T
    assert snapshots.times.tolist() == list(range(8))
    assert np.allclose(snapshots.values, 2 + (snapshots.times[:, None] * (1 + x) / 3 + y).sin())
    assert snapshots.sites.weights.sum() == 6
    assert snapshots.sites.source.mesh.n_cells == 6
