"""Each format gives back the field that was written to it."""

import json

import h5py
import meshio
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import check, filled, plane, polyhedra, square, write_case, write_pvd
from scipy.io import netcdf_file

import sensorplace as sp

IMAGE = pv.ImageData(dimensions=(3, 4, 2), spacing=(0.5, 1, 2), origin=(1, 2, 3))
QUADRATIC = pv.UnstructuredGrid(
    {pv.CellType.QUADRATIC_TRIANGLE: np.arange(6)[None]},
    np.array([[0, 0, 0], [2, 0, 0], [0, 2, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float),
)
DATASETS = {
    "image": (IMAGE, ".vti .vtk .vtkhdf", 6),
    "rectilinear": (IMAGE.cast_to_rectilinear_grid(), ".vtr .vtk", 6),
    "structured": (IMAGE.cast_to_structured_grid(), ".vts .vtk", 6),
    "polygons": (pv.Plane(i_resolution=2, j_resolution=2), ".vtp .vtk .vtkhdf", 1),
    "lines": (pv.lines_from_points(np.array([[0.0, 0, 0], [3, 4, 0], [3, 5, 0]])), ".vtp", 6),
    "polyhedra": (polyhedra(), ".vtu .vtk .vtkhdf", 2),
    "quadratic": (QUADRATIC, ".vtu .vtk", 2),
}


def save(mesh, path, **options):
    if path.suffix == ".vtkhdf" and isinstance(mesh, pv.ImageData):
        with h5py.File(path, "w") as file:
            root = file.create_group("VTKHDF")
            root.attrs.update(Version=(1, 0), Type=np.bytes_("ImageData"), WholeExtent=mesh.extent)
            root.attrs.update(Origin=mesh.origin, Spacing=mesh.spacing, Direction=np.eye(3).ravel())
            cells = "T" in mesh.cell_data
            root["CellData/T" if cells else "PointData/T"] = mesh["T"].reshape(np.array(mesh.dimensions[::-1]) - cells)
    else:
        mesh.save(path, **options)
    return path


@pytest.mark.parametrize("association", ["point", "cell"])
@pytest.mark.parametrize(
    ("kind", "suffix"), [(k, s) for k, (_, suffixes, _) in DATASETS.items() for s in suffixes.split()]
)
def test_every_type_of_dataset(tmp_path, kind, suffix, association):
    mesh, _, size = DATASETS[kind]
    count = mesh.n_points if association == "point" else mesh.n_cells
    check(sp.read(save(filled(mesh, 0, association), tmp_path / f"a{suffix}")), [0], size, count)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 99),
    suffix=st.sampled_from([".vtu", ".vtk", ".vtkhdf"]),
    binary=st.booleans(),
    dtype=st.sampled_from(["f4", "f8", "i2", "u1", "i8"]),
    width=st.sampled_from([1, 2, 3, 6, 9]),
    name=st.sampled_from(["T", "CO2 mass", "température", "a&b"]),
)
def test_any_array_comes_back(tmp_path_factory, seed, suffix, binary, dtype, width, name):
    mesh, rng = square(3), np.random.default_rng(seed)
    values = rng.integers(0, 200, (9, width)).astype(dtype)
    name = name.replace("&", "") if suffix == ".vtu" else name
    mesh.point_data[name] = values
    path = save(mesh, tmp_path_factory.mktemp("any") / f"a{suffix}", binary=binary or suffix == ".vtkhdf")
    snapshots = sp.read(path, field=name, component="all")
    assert snapshots.values.numpy().dtype == ("f4" if dtype == "f4" else "f8")
    assert snapshots.values.tolist() == [values.T.ravel().tolist()]


def test_points_without_cells_weigh_one_each(tmp_path):
    cloud = pv.PolyData()
    cloud.points = np.random.default_rng(0).random((7, 3))
    cloud["T"] = plane(cloud.points)
    check(sp.read(save(cloud, tmp_path / "cloud.vtp")), [0], 7, 7)
    check(sp.read(cloud.cast_to_pointset()), [0], 7, 7)


def test_indexes_sort_by_time_and_a_restart_wins(tmp_path):
    (tmp_path / "in").mkdir()
    for step in range(3):
        filled(square(), step).save(tmp_path / f"in/{step}.vtu")
    index = write_pvd(tmp_path / "a.pvd", [(2, 0, "in\\0.vtu"), (1, 0, "in/1.vtu"), (1, 0, "in/2.vtu")])
    check(sp.read(index), [2, 0])
    files = [{"name": "in/1.vtu", "time": 0.5}, {"name": "in/2.vtu", "time": 0.25}]
    (tmp_path / "a.vtu.series").write_text(json.dumps({"files": files}))
    snapshots = sp.read(tmp_path / "a.vtu.series")
    check(snapshots, [2, 1])
    assert snapshots.times.tolist() == [0.25, 0.5]


def test_stale_ghosts_are_dropped_before_the_seam_is_merged(tmp_path):
    for piece, left in enumerate((0, 1)):
        mesh = filled(square(3, left, 2))
        halo = (mesh.cell_centers().points[:, 0] > 1) if piece == 0 else np.zeros(4, bool)
        mesh["T"][(mesh.points[:, 0] == 2) & (piece == 0)] = -99
        mesh.cell_data["vtkGhostType"] = halo.astype(np.uint8)
        mesh.save(tmp_path / f"{piece}.vtu")
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    (tmp_path / "a.pvtu").write_text(f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    check(sp.read(tmp_path), [0], 3, 12)


@pytest.mark.parametrize("suffix", [".vtm", ".vtkhdf"])
def test_boundaries_are_patches_not_sites(tmp_path, suffix):
    floor = filled(pv.Plane(i_resolution=2, j_resolution=1), 5, "cell")
    blocks = pv.MultiBlock({"air": filled(IMAGE.cast_to_unstructured_grid(), 0, "cell"), "floor": floor})
    snapshots = sp.read(save(blocks, tmp_path / f"a{suffix}"))
    check(snapshots, [0], 6, 6)
    assert snapshots.sites.source.patches["floor"].n_cells == 2
    check(sp.read(tmp_path / f"a{suffix}", patch="fl*"), [5], 1, 2)
    with pytest.raises(sp.SensorPlaceError, match=r"no patch 'roof'. It has: floor"):
        sp.read(tmp_path / f"a{suffix}", patch="roof")


def test_vtkhdf_whose_partitioned_mesh_changes(tmp_path):
    parts = [filled(square(side, left), step) for step, side in enumerate((3, 4)) for left in (0, 1)]
    with h5py.File(tmp_path / "a.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root["NumberOfPoints"], root["NumberOfCells"] = [9, 9, 16, 16], [4, 4, 9, 9]
        root["NumberOfConnectivityIds"] = [16, 16, 36, 36]
        root["Points"], root["PointData/T"] = (
            np.concatenate(a) for a in zip(*((p.points, p["T"]) for p in parts), strict=True)
        )
        root["Connectivity"] = np.concatenate([part.cell_connectivity for part in parts])
        root["Offsets"] = np.concatenate([4 * np.arange(part.n_cells + 1) for part in parts])
        root["Types"] = np.full(26, 9, np.uint8)
        root.create_group("Steps").attrs["NSteps"] = 2
        starts = {"PartOffsets": 2, "PointOffsets": 18, "CellOffsets": 8, "ConnectivityIdOffsets": 32}
        for name, second in (starts | {"Values": 1.5, "PointDataOffsets/T": 18}).items():
            root[f"Steps/{name}"] = [0, second]
        root["Steps/NumberOfParts"] = [2, 2]
    with pytest.warns(sp.SensorPlaceWarning, match="interpolated"):
        check(sp.read(tmp_path / "a.vtkhdf"), [0, 1], 2, 15)


@pytest.mark.parametrize("form", ["XML", "HDF", "Binary"])
def test_an_xdmf_series_with_mixed_cells(tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    points = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [2, 0]])
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", form) as writer:
        writer.write_points_cells(points, [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])])
        for step in range(3):
            writer.write_data(step / 2, point_data={"T": plane(points, step)})
    snapshots = sp.read("a.xdmf")
    check(snapshots, [0, 1, 2], 1.5, 5)
    assert snapshots.times.tolist() == [0, 0.5, 1]


def test_an_xdmf_image_with_listed_times_and_hyperslabs(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["T"] = [plane(IMAGE.points, step).reshape(2, 4, 3) for step in range(2)]
    grid = """<Grid><Topology TopologyType="3DCoRectMesh" Dimensions="2 4 3"/><Geometry Type="ORIGIN_DXDYDZ">
        <DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="o"]</DataItem><DataItem>2 1 0.5</DataItem></Geometry>
        <Attribute Name="T"><DataItem ItemType="HyperSlab"><DataItem>{} 0 0 0 1 1 1 1 1 2 4 3</DataItem>
        <DataItem Format="HDF">a.h5:/T</DataItem></DataItem></Attribute></Grid>"""
    (tmp_path / "a.xmf").write_text(
        '<Xdmf><Domain><DataItem Name="o">3 2 1</DataItem><Grid GridType="Collection" CollectionType="Temporal">'
        f'<Time TimeType="List"><DataItem>4 8</DataItem></Time>{grid.format(0)}{grid.format(1)}</Grid></Domain></Xdmf>'
    )
    snapshots = sp.read(tmp_path / "a.xmf")
    check(snapshots, [0, 1], 6, 24)
    assert snapshots.times.tolist() == [4, 8]


@pytest.mark.parametrize(
    ("name", "form"), [("a.msh", "gmsh22"), ("a.msh", "gmsh"), ("a.dat", "tecplot"), ("a.med", "med"), ("a.ply", "ply")]
)
def test_meshio_formats(tmp_path, name, form):
    grid = square(3)
    mesh = meshio.Mesh(grid.points, [("quad", grid.cells_dict[9].astype("i4"))], {"T": plane(grid.points)})
    meshio.write(tmp_path / name, mesh, form)
    check(sp.read(tmp_path / name, field="T"), [0], 1, 9)
    check(sp.read(mesh), [0], 1, 9)


def write_exodus(path, left=0.0):
    mesh = square(3, left)
    with netcdf_file(path, "w", version=2) as file:
        for name, size in {"time_step": None, "nodes": 9, "cells": 4, "corners": 4, "names": 3, "letters": 8}.items():
            file.createDimension(name, size)
        for axis, values in zip("xy", mesh.points.T, strict=False):
            file.createVariable(f"coord{axis}", "d", ["nodes"])[:] = values
        file.createVariable("connect1", "i", ["cells", "corners"])[:] = mesh.cells_dict[9] + 1
        file.variables["connect1"].elem_type = "QUAD4"
        file.createDimension("sets", 1)
        file.createDimension("sides", 2)
        file.createVariable("ss_prop1", "i", ["sets"])[:] = [7]
        file.createVariable("elem_ss1", "i", ["sides"])[:] = [1, 2]
        file.createVariable("side_ss1", "i", ["sides"])[:] = [1, 1]
        names = np.array([b"T", b"disp_x", b"disp_y"], "S8").view("S1").reshape(3, 8)
        file.createVariable("name_nod_var", "c", ["names", "letters"])[:] = names
        file.createVariable("time_whole", "d", ["time_step"])[:] = [0.0, 0.1]
        for number, values in enumerate(([plane(mesh.points, 0), plane(mesh.points, 1)], [[3] * 9] * 2, [[4] * 9] * 2)):
            file.createVariable(f"vals_nod_var{number + 1}", "d", ["time_step", "nodes"])[:] = np.array(values)
    return path


def test_exodus_is_undeformed_and_its_partitions_are_joined(tmp_path):
    for part in range(2):
        write_exodus(tmp_path / f"out.e.2.{part}", part)
    check(sp.read(tmp_path, field="T"), [0, 1], 2, 15)
    assert sp.read(tmp_path / "out.e.2.1", field="disp").values.unique().tolist() == [5]


def test_exodus_side_sets_are_patches(tmp_path):
    for part in range(2):
        write_exodus(tmp_path / f"out.e.2.{part}", part)
    floor = sp.read(tmp_path, field="T", patch="surface_7")
    check(floor, [0, 1], 2, 5)
    sites = sp.read(tmp_path, field="T").sites
    assert sp.regions.near(sites, "surface_7", 0).equal(sites.points[:, 1] == 0)


def test_an_exodus_shell_of_three_nodes_is_a_triangle_and_a_block_is_a_region(tmp_path):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0]])
    with netcdf_file(tmp_path / "a.e", "w", version=2) as file:
        for name, size in {"time_step": None, "nodes": 5, "one": 1, "two": 2, "three": 3, "four": 4}.items():
            file.createDimension(name, size)
        file.createVariable("coord", "d", ["three", "nodes"])[:] = points.T
        file.createVariable("eb_prop1", "i", ["two"])[:] = [10, 20]
        for number, width, nodes in (1, "four", [1, 2, 3, 4]), (2, "three", [2, 5, 3]):
            file.createVariable(f"connect{number}", "i", ["one", width])[:] = [nodes]
            file.variables[f"connect{number}"].elem_type = "SHELL"
        file.createVariable("name_nod_var", "c", ["one", "one"])[:] = [[b"T"]]
        file.createVariable("time_whole", "d", ["time_step"])[:] = [0.0]
        file.createVariable("vals_nod_var1", "d", ["time_step", "nodes"])[:] = plane(points)[None]
    check(sp.read(tmp_path / "a.e"), [0], 1.5, 5)
    check(sp.read(tmp_path / "a.e", patch="block_20"), [0], 0.5, 3)


def test_xdmf_grids_on_the_same_points_and_a_dataset_with_room_to_spare(tmp_path):
    points = " ".join(map(str, pv.ImageData(dimensions=(3, 2, 1)).points.ravel()))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["0"], file["1"] = [2.5, 99], [3.5, 99]
    grids = [
        f"""<Grid><Topology TopologyType="Quadrilateral"><DataItem>{n} {n + 1} {n + 4} {n + 3}</DataItem></Topology>
        <Geometry><DataItem>{points}</DataItem></Geometry>
        <Attribute Name="T" Center="Cell">
        <DataItem Format="HDF" Dimensions="1">a.h5:/{n}</DataItem></Attribute></Grid>"""
        for n in range(2)
    ]
    (tmp_path / "a.xmf").write_text(f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")
    check(sp.read(tmp_path / "a.xmf"), [0], 2, 2)


def write_ensight(folder):
    mesh = square(3)
    corners = ["".join(f"{number:10d}" for number in cell) for cell in mesh.cells_dict[9] + 1]
    part, numbers = ["part", f"{1:10d}"], lambda values: [f"{value:12.5e}" for value in values]
    head = ["a", "b", "node id off", "element id off", *part, "air", "coordinates", f"{9:10d}"]
    (folder / "a.geo").write_text(
        "\n".join([*head, *numbers(mesh.points.T.ravel()), "quad4", f"{4:10d}", *corners, ""])
    )
    for step in range(3):
        (folder / f"T.{step:02}").write_text(
            "\n".join(["T", *part, "coordinates", *numbers(plane(mesh.points, step)), ""])
        )
    (folder / "a.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\nVARIABLE\nscalar per node: 1 T T.**\nTIME\ntime set: 1\n"
        "number of steps: 3\nfilename start number: 0\nfilename increment: 1\ntime values: 0.1 0.3\n0.7\n"
    )
    return folder / "a.case"


def test_ensight_names_in_quotes_times_in_a_file_and_particles(tmp_path):
    case = write_ensight(tmp_path)
    (tmp_path / "a.geo").rename(tmp_path / "my a.geo")
    (tmp_path / "times").write_text("1 2 3\n")
    text = case.read_text().replace("a.geo", '"my a.geo"\nmeasured: 1 drops.**').partition("time values")[0]
    case.write_text(text + 'time values file: times\nSCRIPTS\nmetadata: "a.xml"\n')
    snapshots = sp.read(case)
    check(snapshots, [0, 1, 2], 1, 9)
    assert snapshots.times.tolist() == [1, 2, 3] and "particles" in snapshots.notes[0]


def test_ensight(tmp_path):
    snapshots = sp.read(write_ensight(tmp_path))
    check(snapshots, [0, 1, 2], 1, 9)
    assert snapshots.times.tolist() == [0.1, 0.3, 0.7]


@pytest.mark.parametrize(
    ("write", "name"),
    [(write_ensight, "a.geo"), (write_ensight, "T.01"), (lambda folder: write_exodus(folder / "a.e"), "a.e")],
)
@pytest.mark.parametrize("share", [0.4, 0.85])
def test_a_cut_ensight_or_exodus_file_is_named(tmp_path, capfd, write, name, share):
    source, whole = write(tmp_path), (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(sp.SensorPlaceError, match=name):
        sp.read(source, field="T")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("packed", [False, True])
def test_an_openfoam_case_is_read_and_left_as_it_was(tmp_path, packed):
    case = write_case(tmp_path / "my case", {0.5: 0, 2: 1, 10: 2}, packed=packed)
    before, snapshots = sorted(case.rglob("*")), sp.read(case)
    check(snapshots, [0, 1, 2], 3, 3)
    assert snapshots.times.tolist() == [0.5, 2, 10]
    assert {name: patch.n_cells for name, patch in snapshots.sites.source.patches.items()} == {"ends": 2, "walls": 12}
    assert sp.read(case, patch="ends").values.tolist() == [[7, 7]] * 3
    assert sorted(case.rglob("*")) == before


def test_openfoam_uniform_fields_and_map_coordinates(tmp_path):
    snapshots = sp.read(write_case(tmp_path, {0: None}, left=5_400_000.1))
    assert snapshots.values.tolist() == [[3, 3, 3]]
    assert snapshots.sites.points[:, 0].numpy() == pytest.approx(5_400_000.6 + np.arange(3), abs=1e-6)


@pytest.mark.parametrize(("patch", "kind"), [(None, " probes;"), ("walls", " patchProbes;")])
def test_the_solver_samples_sensors_on_a_patch_there(tmp_path, patch, kind):
    sites = sp.read(write_case(tmp_path / "case", {1: 0}), patch=patch).sites
    sp.write(sp.place(sp.Model(np.eye(len(sites)), sites), 1), tmp_path / "probes")
    assert kind in (tmp_path / "probes").read_text()


def test_an_openfoam_field_that_float32_blurs_gets_one_warning(tmp_path):
    with pytest.warns(sp.SensorPlaceWarning, match="read as float32") as said:
        sp.read(write_case(tmp_path, {1: 100_000, 2: 100_001}), field="T")
    assert len(said) == 1


def test_a_field_that_is_zero_but_on_walls_leads_to_the_patches(tmp_path):
    for path in write_case(tmp_path, {1: None, 2: None}).glob("[12]/T"):
        path.write_text(path.read_text().replace("uniform 3", "uniform 0", 1))
    with pytest.warns(sp.SensorPlaceWarning, match="zero throughout the interior.*--patch: ends, walls"):
        sp.read(tmp_path, field="T")


def test_a_part_of_a_case_leads_to_the_case(tmp_path):
    case = write_case(tmp_path / "case", {0: None, 2: 1})
    for part in "2", "2/T":
        with pytest.raises(sp.SensorPlaceError, match="part of an OpenFOAM case"):
            sp.read(case / part)
    with pytest.raises(sp.SensorPlaceError, match="the field 'T' and the component x"):
        sp.read(case, field="Tx")
    assert "initial conditions" in sp.read(case).notes[0] and not sp.read(case, time_range=(1, None)).notes
    with pytest.warns(sp.SensorPlaceWarning, match="one processor's part"):
        sp.read(case.rename(tmp_path / "processor0"))


def test_openfoam_regions(tmp_path):
    write_case(tmp_path, {1: 0, 2: 1}, region="air")
    write_case(tmp_path, {1: 0, 2: 1}, 2, left=3, region="brick")
    check(sp.read(tmp_path), [0, 1], 5, 5)
    check(sp.read(tmp_path, patch="brick"), [0, 1], 2, 2)
    assert "air/walls" in sp.read(tmp_path).sites.source.patches


def test_a_decomposed_case_needs_every_processor(tmp_path):
    for number in range(3):
        write_case(tmp_path / f"processor{number}", {1: 0, 2: 1}, 2, left=2 * number)
    check(sp.read(tmp_path), [0, 1], 6, 6)
    (tmp_path / "processor1/2/T").unlink()
    with pytest.raises(sp.SensorPlaceError, match=r"processor1.2.T does not exist"):
        sp.read(tmp_path)
    (tmp_path / "processor1").rename(tmp_path / "lost")
    with pytest.raises(sp.SensorPlaceError, match="processor1 does not exist"):
        sp.read(tmp_path)


@pytest.mark.parametrize("outer", ["", "data.format ascii;\ndata.class volScalarField;\n"])
def test_a_collated_case(tmp_path, outer):
    parts = [write_case(tmp_path / f"part{number}", {1: 0, 2: 1}, 2, left=2 * number) for number in range(2)]
    for name in (path.relative_to(parts[0]) for path in parts[0].rglob("*") if path.is_file()):
        whole = [(part / name).read_text() for part in parts]
        stated = outer if name.name == "T" else ""
        blocks = [text.partition("}\n")[2] if number or stated else text for number, text in enumerate(whole)]
        path = tmp_path / "case/processors2" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        head = f"FoamFile\n{{\nformat binary;\nclass decomposedBlockData;\nobject {name.name};\n{stated}}}\n"
        path.write_text(head + "".join(f"\n// Processor\n{len(block)}\n({block})" for block in blocks))
    check(sp.read(tmp_path / "case"), [0, 1], 4, 4)


def test_initial_conditions_that_need_the_solver_are_skipped(tmp_path):
    start = write_case(tmp_path, {0: None, 1: 1}) / "0/T"
    start.write_text(start.read_text().replace("uniform 3", "uniform $ambient"))
    with pytest.warns(sp.SensorPlaceWarning, match="macros|skipped"):
        check(sp.read(tmp_path, field="T"), [1])


def test_an_openfoam_mesh_that_moves(tmp_path):
    case = write_case(tmp_path / "case", {1: 0, 2: 1})
    moved = write_case(tmp_path / "moved", {2: 1}, left=1)
    (case / "2/polyMesh").mkdir()
    (moved / "constant/polyMesh/points").rename(case / "2/polyMesh/points")
    (moved / "2/T").replace(case / "2/T")
    with pytest.warns(sp.SensorPlaceWarning, match="interpolated"):
        check(sp.read(case).select([1, 2]), [0, 1])
