"""What a release offered stays: its names, signatures, flags, attributes and outputs, and the files that it wrote."""

import json
import shutil
import subprocess
import sys

import numpy as np
import offered
import pytest
import stored
import surface
from specimens import DATA

import sensorplace as sp

SURFACE = set(json.loads(surface.RECORD.read_text("utf-8"))["facts"])
OFFERED = json.loads(offered.RECORD.read_text("utf-8"))
STORED = json.loads((DATA / "stored/expected.json").read_text())
EXPECTED = {
    f"{record.parent.name}/{name}": contents
    for record in sorted(DATA.glob("stored/*/expected.json"))
    for name, contents in json.loads(record.read_text()).items()
}


def test_nothing_public_has_gone():
    assert SURFACE - set(surface.surface()) == set()


def test_all_that_is_public_is_recorded():
    advice = "If this is meant to be public for good, run `python tests/surface.py`."
    assert list(surface.undeclared()) == []
    assert set(surface.surface()) - SURFACE == set(), advice


@pytest.mark.parametrize("kind", OFFERED)
def test_nothing_that_the_manual_offered_has_gone(kind):
    assert set(OFFERED[kind]) - offered.facts(kind) == set()


def differences(found, expected, where=""):
    """Where `found` lacks something that was expected, or has another value. It may have more keys."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            yield from differences(found.get(key, "missing"), value, f"{where}/{key}")
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            yield from differences(*pair, f"{where}/{number}")
    elif not agree(found, expected):
        yield f"{where} is {found}, not {expected}"


def agree(found, expected):
    if isinstance(expected, float):
        return found == pytest.approx(expected, rel=1e-6, abs=1e-10, nan_ok=True)
    return found == expected


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_file_gives_all_that_it_gave(name):
    assert list(differences(stored.contents(DATA / "stored" / name), EXPECTED[name])) == []


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.endswith(".h5") and ".estimator" not in name])
def test_a_stored_model_loses_nothing_when_it_is_saved_again(name, tmp_path):
    sp.save(sp.load(DATA / "stored" / name), tmp_path / "model.h5")
    assert list(differences(stored.contents(tmp_path / "model.h5"), EXPECTED[name])) == []


def test_a_pickled_model_opens_in_a_program_that_has_not_imported_the_package():
    program = "import sys, torch; print(type(torch.load(sys.argv[1], weights_only=False)).__module__)"
    said = subprocess.check_output([sys.executable, "-c", program, DATA / "stored/0.1.0/matrix.pt"], text=True)
    assert said.strip() == sp.Model.__module__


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
