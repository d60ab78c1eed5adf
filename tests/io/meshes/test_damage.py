"""A bad file gets a quick, quiet error that names it."""

import re

import h5py
import meshio
import numpy as np
import pytest
import pyvista as pv
from mesh_samples import filled, square, write_case, write_pvd

import sensorplace as sp


@pytest.fixture
def refused(capfd):
    def check(source, *words):
        capfd.readouterr()
        with pytest.raises(sp.SensorPlaceError) as caught:
            sp.read(source, field="T")
        assert all(word in str(caught.value) for word in words), caught.value
        assert capfd.readouterr() == ("", "")

    return check


@pytest.mark.parametrize(("name", "binary"), [("a.vtu", 1), ("a.vtu", 0), ("a.vtk", 1), ("a.vtk", 0), ("a.vtkhdf", 1)])
def test_a_file_cut_anywhere(tmp_path, refused, name, binary):
    path = tmp_path / name
    filled(square(12)).save(path, binary=bool(binary))
    whole = path.read_bytes()
    for share in np.linspace(0, 0.98, 15):
        path.write_bytes(whole[: int(share * len(whole))])
        refused(path, name)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.vtu", 'NumberOfPoints="25"', 'NumberOfPoints="25000000000"'),
        ("a.vtu", 'NumberOfPoints="25"', 'NumberOfPoints="26"'),
        ("a.vtu", 'NumberOfCells="16"', 'NumberOfCells="-16"'),
        ("a.vtu", r"0 1 6 5", "0 1 6 500000"),
        ("a.vtu", r"9 9 9", "12 9 9"),
        ("a.vtu", r"9 9 9", "200 9 9"),
        ("a.vtk", "POINTS 25", "POINTS 25000000000"),
        ("a.vtk", "POINT_DATA 25", "POINT_DATA 24"),
        ("a.vtk", "default\n1 ", "default\n*** "),
    ],
)
def test_a_header_or_a_cell_that_claims_too_much(tmp_path, refused, name, old, new):
    path = tmp_path / name
    filled(square()).save(path, binary=False)
    text, count = re.subn(old, new, path.read_text(), count=1)
    assert count
    path.write_text(text)
    refused(path, name)


def test_hdf5_values_that_were_never_written(tmp_path, refused):
    filled(square()).save(tmp_path / "a.vtkhdf")
    with h5py.File(tmp_path / "a.vtkhdf", "r+") as file:
        del file["VTKHDF/PointData/T"]
        file.create_dataset("VTKHDF/PointData/T", (25,), "f4", chunks=(5,))[:10] = 1
    refused(tmp_path / "a.vtkhdf", "a.vtkhdf", "not all were written")


@pytest.mark.parametrize("name", ["a.vtu", "a.pvd", "a.xdmf", "a.vtm"])
def test_nesting_has_a_limit(tmp_path, refused, name):
    (tmp_path / name).write_text(f"<VTKFile>{'<a>' * 500}{'</a>' * 500}</VTKFile>")
    refused(tmp_path / name, name, "100 deep")


def test_an_index_that_names_itself(tmp_path, refused):
    refused(write_pvd(tmp_path / "a.pvd", [(0, 0, "a.pvd")]), "a.pvd", "refers to itself")


def test_a_missing_block_or_heavy_file(tmp_path, refused):
    pv.MultiBlock([filled(square()), filled(square(left=1))]).save(tmp_path / "a.vtm")
    (tmp_path / "a/a_1.vtu").unlink()
    refused(tmp_path / "a.vtm", "a_1.vtu")
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf><Domain><Grid><DataItem Format="HDF">b.h5:/x</DataItem></Grid></Domain></Xdmf>'
    )
    refused(tmp_path / "a.xdmf", "b.h5")


@pytest.mark.parametrize(
    "suffix", [".msh", ".e", ".case", ".series", ".xdmf", ".vtk", ".vtu", ".med", ".cgns", ".hdf", ".q"]
)
def test_a_file_that_is_something_else(tmp_path, refused, suffix):
    (tmp_path / f"a{suffix}").write_text("Nothing of the kind.\n" * 9)
    refused(tmp_path / f"a{suffix}", f"a{suffix}")


def test_nothing_there(tmp_path, refused):
    refused(tmp_path, "no mesh or table")
    refused(tmp_path / "*.vtu", "No file matches")
    refused(tmp_path / "a.vtu", "a.vtu does not exist")
    refused([], "empty")
    refused(np.ones((3, 3)), "Snapshots(values, points)")


@pytest.mark.parametrize("value", [np.inf, -3.4028235e38, np.nan])
def test_a_diverged_run_names_its_first_bad_step(tmp_path, refused, value):
    for step in range(4):
        filled(square(2), value if step > 1 else 0).save(tmp_path / f"run_{step}.vtu")
    refused(tmp_path, "run_2.vtu", "diverged")


@pytest.mark.parametrize("name", ["2/T", "constant/polyMesh/faces", "constant/polyMesh/points"])
def test_a_cut_openfoam_file(tmp_path, refused, name):
    path = write_case(tmp_path, {1: 0, 2: 1}) / name
    whole = path.read_bytes()
    for share in 0.5, 0.7, 0.9:
        path.write_bytes(whole[: int(share * len(whole))])
        refused(tmp_path, str(path))


@pytest.mark.parametrize(("name", "form"), [("a.dat", "tecplot"), ("a.ply", "ply"), ("a.msh", "gmsh")])
def test_a_cut_file_does_not_keep_meshio_waiting(tmp_path, refused, name, form):
    path, grid = tmp_path / name, filled(square())
    meshio.write(path, meshio.Mesh(grid.points, [("quad", grid.cells_dict[9].astype("i4"))], {"T": grid["T"]}), form)
    whole = path.read_bytes()
    for share in 0.05, 0.3, 0.9:
        path.write_bytes(whole[: int(share * len(whole))])
        refused(path, name)
