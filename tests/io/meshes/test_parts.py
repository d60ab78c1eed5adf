"""Every part of a file is read once, or a note says that it was not. No guard refuses a good file."""

import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest
import pyvista as pv
from mesh_samples import check, filled, plane, square, write_case, write_foam, write_pvd

import sensorplace as sp


def test_entries_of_one_time_are_pieces_unless_a_restart_replaces_them(tmp_path):
    entries = []
    for number, (time, offset, left) in enumerate([(0, 0, 0), (0, 0, 1), (1, 9, 0), (1, 9, 1), (1, 1, 0), (1, 1, 1)]):
        filled(square(3, left), offset).save(tmp_path / f"{number}.vtu")
        entries.append((time, 0, f"{number}.vtu"))
    with pytest.warns(sp.SensorPlaceWarning, match="restart"):
        check(sp.read(write_pvd(tmp_path / "a.pvd", entries)), [0, 1], 2, 15)


def test_a_part_with_fields_of_its_own_is_left_but_a_piece_without_the_field_is_refused(tmp_path):
    filled(square(3)).save(tmp_path / "T.vtu")
    other = square(4)
    other.save(tmp_path / "bare.vtu")
    other["u"] = np.ones(16)
    other.save(tmp_path / "u.vtu")
    snapshots = sp.read(write_pvd(tmp_path / "a.pvd", [(0, 0, "T.vtu"), (0, 1, "u.vtu")]), field="T")
    check(snapshots, [0], 1, 9)
    assert "other fields" in snapshots.notes[0]
    with pytest.raises(sp.SensorPlaceError, match=r"bare\.vtu lacks T"):
        sp.read(write_pvd(tmp_path / "a.pvd", [(0, 0, "T.vtu"), (0, 1, "bare.vtu")]), field="T")


@pytest.mark.parametrize("association", ["point", "cell"])
@pytest.mark.parametrize("spacing", [1, 0.1, 1 / 3])
def test_unmarked_rims_count_once_and_their_stale_values_not_at_all(spacing, association):
    blocks = pv.MultiBlock()
    for first, rim in (0, 6), (4, 4):
        origin = round(first * spacing, 6), 0, 0
        block = filled(pv.ImageData(dimensions=(7, 3, 1), spacing=[spacing] * 3, origin=origin), 0, association)
        places = block.points if association == "point" else block.cell_centers().points
        block["T"][np.abs(places[:, 0] / spacing - rim) < 0.6] = -77
        blocks.append(block)
    snapshots = sp.read(blocks)
    check(snapshots, [0], sites=33 if association == "point" else 20)
    assert float(snapshots.sites.weights.sum()) == pytest.approx(20 * spacing**2, rel=1e-5)


def test_a_finer_level_replaces_the_cells_under_it():
    coarse = pv.ImageData(dimensions=(5, 5, 1))
    fine = pv.ImageData(dimensions=(5, 5, 1), spacing=(0.5, 0.5, 0.5), origin=(1, 1, 0))
    check(sp.read(pv.MultiBlock([filled(level, 0, "cell") for level in (coarse, fine)])), [0], 16, 12 + 16)


def test_a_whole_beside_its_regions_counts_once_and_other_overlaps_get_a_warning():
    whole = filled(square(5), 0, "cell")
    halves = [whole.extract_cells(cells) for cells in (range(8), range(8, 16))]
    check(sp.read(pv.MultiBlock([whole, *halves]), field="T"), [0], 1, 16)
    with pytest.warns(sp.SensorPlaceWarning, match="overlap"):
        sp.read(pv.MultiBlock([whole, filled(square(4, 0.4), 0, "cell")]))


def test_both_sides_of_a_thin_wall_are_sites():
    sides = {name: filled(square(3), offset, "cell") for name, offset in (("wall_a", 0), ("wall_b", 5))}
    blocks = pv.MultiBlock({"air": filled(pv.ImageData(dimensions=(2, 2, 2)), 0, "cell"), **sides})
    assert len(sp.read(blocks, patch="wall*").sites) == 8


@pytest.mark.parametrize(
    ("copies", "index"),
    [
        (3, {"PartOffsets": [0, 1, 2], "PointOffsets": [0, 9, 18], "PointDataOffsets/T": [0, 9, 18]}),
        (3, {"PointOffsets": [0, 9, 18]}),
        (3, {"PartOffsets": [0, 0, 0], "PointDataOffsets/T": [0, 9, 18]}),
        (1, {}),
    ],
)
def test_a_vtkhdf_series_needs_little_of_its_index(tmp_path, copies, index):
    mesh = square(3)
    with h5py.File(tmp_path / "a.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        for name, count in ("Points", 9), ("Cells", 4), ("ConnectivityIds", 16):
            root[f"NumberOf{name}"] = [count] * copies
        own = {"Points": mesh.points, "Types": mesh.celltypes, "Connectivity": mesh.cell_connectivity}
        for name, array in (own | {"Offsets": 4 * np.arange(5)}).items():
            root[name] = np.concatenate([array] * copies)
        root["PointData/T"] = np.concatenate([plane(mesh.points, step) for step in range(3)])
        for name, values in (index | {"Values": [0, 1, 2]}).items():
            root[f"Steps/{name}"] = values
    check(sp.read(tmp_path / "a.vtkhdf"), range(3), 1, 9)


@pytest.mark.parametrize(("dtype", "shuffle"), [("<f4", True), (">f8", True), ("<i2", False)])
def test_chunks_inflate_to_what_hdf5_gives(tmp_path, dtype, shuffle):
    from sensorplace.io.meshes.hdf import Rows

    values = np.random.default_rng(0).integers(0, 999, (10_000, 3)).astype(dtype)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        rows = Rows(file.create_dataset("a", data=values, chunks=(3000, 3), compression="gzip", shuffle=shuffle))
        for start, count in (0, 3000), (2999, 2), (100, 9900), (9999, 1):
            assert np.array_equal(rows.read(start, count), values[start : start + count])


@pytest.mark.parametrize(("form", "binary"), [("gmsh22", False), ("gmsh22", True), ("gmsh", True)])
def test_every_step_of_a_gmsh_view(tmp_path, form, binary):
    grid = square(3)
    path = tmp_path / "a.msh"
    meshio.write(path, meshio.Mesh(grid.points, [("quad", grid.cells_dict[9])]), form, binary=binary)
    with path.open("ab") as file:
        for step in range(3):
            rows = np.rec.fromarrays([np.arange(1, 10, dtype="i4"), plane(grid.points, step)])
            body = rows.tobytes() if binary else "\n".join(f"{n} {value}" for n, value in rows.tolist()).encode()
            file.write(f'$NodeData\n1\n"T"\n1\n{step / 2}\n3\n{step}\n1\n9\n'.encode() + body + b"\n$EndNodeData\n")
    snapshots = sp.read(path, field="T")
    check(snapshots, range(3), 1, 9)
    assert snapshots.times.tolist() == [0, 0.5, 1]


def test_an_array_for_each_time_is_a_series(tmp_path):
    mesh = square(3)
    for offset, time in enumerate(["0", "5E-4", "10"]):
        mesh[f"T_@_t={time}"] = plane(mesh.points, offset)
    mesh["height"] = np.ones(9)
    mesh.save(tmp_path / "a.vtu")
    snapshots = sp.read(tmp_path / "a.vtu", field="T", data="height")
    check(snapshots, range(3))
    assert snapshots.times.tolist() == [0, 5e-4, 10]
    with pytest.warns(sp.SensorPlaceWarning, match="skipped"):
        check(sp.read(tmp_path / "a.vtu", field="T_@_t=10"), [2])


@pytest.mark.parametrize("mark", [1e30, -1e30, 9.96921e36, -9999])
def test_a_mark_of_no_data_is_a_gap_and_no_place_for_a_sensor(mark):
    steps = [filled(square(3), step) for step in range(2)]
    steps[1]["T"][4] = mark
    with pytest.warns(sp.SensorPlaceWarning, match="no data"):
        snapshots = sp.read(steps)
    assert snapshots.values.isnan().nonzero().tolist() == [[1, 4]]
    assert sp.regions.swept(snapshots.sites).nonzero().tolist() == [[4]]


def test_a_true_value_that_equals_a_customary_mark_stays():
    mesh = square(2)
    mesh["T"] = [-999.0, -500, -20, 400]
    assert sp.read(mesh).values.tolist() == [[-999, -500, -20, 400]]


@pytest.mark.parametrize("separator", [" ", "\n", " \r\n"])
def test_legacy_vtk_is_a_stream_of_words(tmp_path, separator):
    words = "ASCII DATASET UNSTRUCTURED_GRID POINTS 3 float 0 0 0 1 0 0 0 1 0 CELLS 1 4 3 0 1 2 CELL_TYPES 1 5 "
    words += "POINT_DATA 3 SCALARS p float 1 LOOKUP_TABLE default 0 0 0 FIELD FieldData 1 T 1 3 double 1 2 3 "
    (tmp_path / "a.vtk").write_text("# vtk DataFile Version 3.0\ntitle\n" + words.replace(" ", separator), newline="")
    check(sp.read(tmp_path / "a.vtk", field="T"), [0], 0.5, 3)


def test_what_cannot_be_read_is_not_called_damaged(tmp_path):
    (tmp_path / "a.msh").write_text("$MeshFormat\n9.9 0 8\n$EndMeshFormat\n")
    (tmp_path / "a.plt").write_bytes(b"#!TDV112" + bytes(99))
    for name in "a.msh", "a.plt":
        with pytest.raises(sp.SensorPlaceError, match="cannot be read") as caught:
            sp.read(tmp_path / name)
        assert "is damaged" not in str(caught.value)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("template", ["T.orig", "T.org", "T_initial", "U"])
def test_a_file_that_calls_itself_by_a_fields_name_does_not_replace_it(tmp_path, template):
    case = write_case(tmp_path / "case", {0: 0, 1: 1})
    (write_case(tmp_path / "other", {0: None}) / "0/T").rename(case / "0" / template)
    snapshots = sp.read(case, field="T")
    check(snapshots, [0, 1])
    assert all(path.exists() for path in snapshots.sites.source.files)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[0 0 0 0 0 0 0]", "[temperature]"),
        ("[0 0 0 0 0 0 0]", "[kg m^-3]"),
        ("[0 0 0 0 0 0 0]", "[]"),
        ("walls { type zeroGradient; }", ""),
        ("dimensions", "/* Re = 90000 (turbulent) { } */ dimensions"),
        ("type zeroGradient;", "type zeroGradient; table ((0 (0 0 0)) (90000 (1 0 0)));"),
    ],
)
def test_openfoam_files_as_people_type_them(tmp_path, old, new):
    edit(write_case(tmp_path, {0: None, 1: 1}) / "0/T", old, new)
    assert sp.read(tmp_path, field="T").values.tolist() == [[3, 3, 3], [3.5, 4.5, 5.5]]


def test_regions_are_read_without_the_mesh_that_they_were_split_from(tmp_path):
    write_case(tmp_path, {0: None}, 5)
    write_case(tmp_path, {0: 0, 1: 1}, region="air")
    write_case(tmp_path, {0: 0, 1: 1}, 2, left=3, region="brick")
    snapshots = sp.read(tmp_path, field="T")
    check(snapshots, [0, 1], 5, 5)
    assert snapshots.sites.source.regions == {"air": 0, "brick": 3}
    # A solid starts with the fluid's fields, and never writes them again.
    (tmp_path / "1/brick/T").unlink()
    with pytest.warns(sp.SensorPlaceWarning, match="left out: brick"):
        check(sp.read(tmp_path, field="T"), [0, 1], 3, 3)


def test_exported_regions_go_by_their_own_names(tmp_path):
    regions = {"air": filled(square(3)), "brick": square(3, 1)}
    pv.MultiBlock({name: pv.MultiBlock({"internal": mesh}) for name, mesh in regions.items()}).save(tmp_path / "a.vtm")
    with pytest.warns(sp.SensorPlaceWarning, match="left out: brick"):
        check(sp.read(tmp_path / "a.vtm"), [0], 1, 9)
    check(sp.read(tmp_path / "a.vtm", patch="air"), [0], 1, 9)


def test_a_mesh_that_is_solved_beside_a_region_stays(tmp_path):
    write_case(tmp_path, {0: 0, 1: 1})
    write_case(tmp_path, {0: 0, 1: 1}, 2, left=3, region="panel")
    check(sp.read(tmp_path, field="T"), [0, 1], 5, 5)


def test_a_case_that_is_partly_reconstructed_gives_every_time(tmp_path):
    write_case(tmp_path, {1: 0, 2: 1, 3: 2}, 4)
    (tmp_path / "3/T").unlink()
    for number in range(2):
        write_case(tmp_path / f"processor{number}", {3: 2, 4: 3}, 2, left=2 - 2 * number)
    check(sp.read(tmp_path, field="T"), range(4), 4, 4)


def test_the_holes_of_an_overset_mesh_are_swept(tmp_path):
    write_case(tmp_path, {1: 0, 2: 1})
    for time, kinds in (1, "0 0 0"), (2, "0 1 2"):
        body = f"dimensions [0 0 0 0 0 0 0];\ninternalField nonuniform List<scalar> 3({kinds});\n"
        write_foam(
            tmp_path / f"{time}/cellTypes", "volScalarField", body + 'boundaryField { ".*" { type zeroGradient; } }'
        )
    with pytest.warns(sp.SensorPlaceWarning, match="another mesh"):
        assert sp.regions.swept(sp.read(tmp_path, field="T").sites).tolist() == [False, False, True]


def test_a_mesh_is_described_and_read_without_torch(tmp_path):
    filled(square(3)).save(tmp_path / "a.vtu")
    code = (
        "import sys, numpy; from sensorplace.io.describe import describe; from sensorplace.io.options import Options;"
        "describe(sys.argv[1]); series = Options().open(sys.argv[1]); series.fill(numpy.empty(series.shape));"
        "sys.exit(any(name in sys.modules for name in ('torch', 'meshio', 'pandas')))"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "a.vtu"], check=False).returncode == 0
