"""A converted file gives back exactly what went in, to us and to VTK."""

import h5py
import numpy as np
import pytest
import pyvista as pv
import torch
from mesh_samples import check, filled, plane, polyhedra, square, write_case

import sensorplace as sp
from sensorplace.io.describe import describe
from sensorplace.io.source import Source
from sensorplace.io.store.convert import convert, write_series
from sensorplace.io.store.series import open_series


def series(mesh, association="point", **options):
    steps = [filled(mesh, step, association) for step in range(3)]
    for step in steps:
        getattr(step, f"{association}_data")["U"] = np.outer(step["T"], [1, 2, 3]).astype("f4")
    return sp.read(steps, **{"field": "T", **options})


def stations():
    labels = {"names": ["007", "007", "Genève\0", "NA", "NA"], "fields": ["a/b", "O3", "O3", "a/b", "O3"]}
    sites = sp.Sites([[0, 0], [0, 0], [1, 2], [5, 1], [5, 1]], data={"m/s": range(5)}, ids=[4, 4, 2, 9, 9], **labels)
    sites.source = Source(crs="+proj=aeqd +lat_0=46")
    values = np.where(np.eye(4, 5), np.nan, np.arange(20).reshape(4, 5))
    return sp.Snapshots(values, sites, times=[1, 2, 1, 2], runs=[0, 0, 1, 1], name="µg/m³", notes=["Seen."])


CASES = {
    "points": lambda: series(square()),
    "cells": lambda: series(square(), "cell"),
    "some points": lambda: series(square()).select([12, 0, 1, 5, 6, 24]),
    "some cells": lambda: series(square(), "cell").select([1, 2, 7]),
    "shuffled cells": lambda: series(square(), "cell").select([7, 1, 2]),
    "discontinuous": lambda: series(square().separate_cells()),
    "polyhedra": lambda: series(polyhedra(), "cell"),
    "part of polyhedra": lambda: series(polyhedra()).select([1, 2, 4, 5, 7, 8, 10, 11]),
    "several fields": lambda: series(square(), field=["U", "T"], component="all", data="U"),
    "stations": stations,
}


@pytest.mark.parametrize("case", CASES)
def test_snapshots_come_back_as_they_were(tmp_path, case):
    before = CASES[case]()
    write_series(before, tmp_path / "a.vtkhdf")
    after = sp.read(tmp_path / "a.vtkhdf")
    for holder, names in (lambda s: s, "values times runs"), (lambda s: s.sites, "points weights ids data"):
        for name in names.split():
            pair = getattr(holder(after), name), getattr(holder(before), name)
            torch.testing.assert_close(*pair, rtol=0, atol=0, equal_nan=True)
    assert (after.name, after.notes) == (before.name, before.notes)
    assert (after.sites.names, after.sites.fields) == (before.sites.names, before.sites.fields)
    old, new = before.sites.source, after.sites.source
    assert (new.crs, new.association, new.mesh) == (old.crs, old.association, old.mesh)
    assert np.array_equal(new.ids, old.ids)


@pytest.mark.parametrize("case", [case for case in CASES if case != "stations"])
def test_vtk_sees_the_right_values_in_the_right_places(tmp_path, capfd, case):
    write_series(CASES[case](), tmp_path / "a.vtkhdf")
    reader = pv.get_reader(tmp_path / "a.vtkhdf")
    reader.reader.SetStep(2)
    mesh = reader.read()
    points = mesh.cell_centers().points if "T" in mesh.cell_data else mesh.points
    assert np.asarray(mesh["T"]) == pytest.approx(plane(np.asarray(points), 2))
    assert mesh.n_cells
    assert capfd.readouterr() == ("", "")


def test_convert_keeps_patches_and_skips_as_read_does(tmp_path):
    case = write_case(tmp_path / "case", {1: 0, 2: 1, 3: 2, 4: 3})
    (case / "2/T").unlink()
    with pytest.warns(sp.SensorPlaceWarning, match="time 2 is skipped"):
        convert(case, tmp_path / "a.vtkhdf", time_range=(None, 3))
    assert open_series(tmp_path / "a.vtkhdf").shape == (2, 3)
    snapshots = sp.read(tmp_path / "a.vtkhdf", field="T")
    check(snapshots, [0, 2], 3)
    assert snapshots.values.dtype == torch.float32
    assert snapshots.sites.source.patches["walls"].area == pytest.approx(12)
    assert describe(tmp_path / "a.vtkhdf").patches == ("ends", "walls")


def test_options_apply_to_a_converted_file(tmp_path):
    path = tmp_path / "a.vtkhdf"
    write_series(CASES["several fields"](), path)
    check(sp.read(path, field="T", time_range=(1, None)), [1, 2])
    check(sp.read(path, field="U", component="x", stride=2), [0, 2])
    other = sp.read(path)
    other.values.add_(1)
    sp.write(other, path.with_name("other.vtkhdf"))
    assert sp.read([path, path.with_name("other.vtkhdf")], last=True).runs.tolist() == [0, 1]
    with pytest.raises(sp.SensorPlaceError, match=r"It has: U.x, U.y, U.z, T"):
        sp.read(path, field="p")


def test_blocks_are_read_alone(tmp_path):
    rng = np.random.default_rng(0)
    values, points = rng.random((5, 20_000), np.float32), rng.random((20_000, 2))
    write_series(sp.Snapshots(values, points), tmp_path / "a.vtkhdf")
    stored, steps = open_series(tmp_path / "a.vtkhdf"), np.array([4, 0, 2])
    for sites in slice(10, 700), slice(5, 5), slice(None, None, 7), np.array([19_999, 3, 9_000, 3, 4]):
        assert np.array_equal(stored.read(steps, sites), values[steps][:, sites])
    assert np.array_equal(stored.sites(slice(10, 20)).points, points[10:20])


def test_a_newer_format_is_refused_and_inputs_are_safe(tmp_path):
    path = tmp_path / "a.vtkhdf"
    write_series(stations(), path)
    with pytest.raises(sp.SensorPlaceError, match="never overwritten"):
        convert(path, path)
    with h5py.File(path, "r+") as file:
        file["sensorplace_series"].attrs["version"] = 99
    with pytest.raises(sp.SensorPlaceError, match=r"a.vtkhdf is in version 99"):
        sp.read(path)


def test_a_failed_conversion_leaves_nothing(tmp_path):
    with pytest.raises(sp.SensorPlaceError, match="diverged"):
        convert([filled(square()), filled(square(), np.inf)], tmp_path / "a.vtkhdf")
    assert not list(tmp_path.iterdir())
