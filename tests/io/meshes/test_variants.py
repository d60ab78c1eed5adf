"""The less common spellings of EnSight, CGNS and Exodus, written here from their specifications."""

import struct

import h5py
import numpy as np
import pytest
import pyvista as pv
from mesh_samples import check, plane

import sensorplace as sp
from sensorplace.io.meshes.exodus_sides import side_set

GRID = pv.ImageData(dimensions=(4, 3, 3)).cast_to_structured_grid()
POINTS, CELLS = GRID.points, GRID.cast_to_unstructured_grid().cells_dict[12] + 1
HEAD = ["a", "b", "node id off", "element id off"]


def write_ensight(folder, version, geometry, variable):
    (folder / "a.geo").write_bytes(geometry)
    for step in range(2):
        (folder / f"T.{step}").write_bytes(variable(plane(POINTS, step)))
    (folder / "a.case").write_text(
        f"FORMAT\ntype: {version}\nGEOMETRY\nmodel: a.geo\nVARIABLE\nscalar per node: 1 T T.*\nTIME\ntime set: 1\n"
        "number of steps: 2\nfilename start number: 0\nfilename increment: 1\ntime values: 0 1\n"
    )


def fortran(order, *items):
    records = [
        item.encode().ljust(80) if isinstance(item, str) else np.array(item, order + np.array(item).dtype.kind + "4")
        for item in items
    ]
    marks = [struct.pack(f"{order}i", len(bytes(record))) for record in records]
    return b"".join(mark + bytes(record) + mark for mark, record in zip(marks, records, strict=True))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "part", [["coordinates", [36], *POINTS.T, "hexa8", [12], CELLS], ["block", [4, 3, 3], *POINTS.T]]
)
def test_fortran_ensight(tmp_path, order, part):
    geometry = fortran(order, "Fortran Binary", *HEAD, "part", [1], "air", *part)
    write_ensight(tmp_path, "ensight gold", geometry, lambda values: fortran(order, "T", "part", [1], part[0], values))
    check(sp.read(tmp_path), [0, 1], 12, 36)


def text(*items):
    """Lines of words, or a line for each row of numbers."""
    lines = []
    for item in items:
        rows = [] if isinstance(item, str) else np.atleast_2d(item).tolist()
        lines += ["".join(f"{x:8d}" if isinstance(x, int) else f"{x:12.5e}" for x in row) for row in rows] or [item]
    return "\n".join([*lines, ""]).encode()


@pytest.mark.parametrize("structured", [False, True])
def test_ensight_6_is_read_whole_and_refused_wherever_it_is_cut(tmp_path, structured):
    block = [[0], "part 1", "point cloud", "block", [4, 3, 3], POINTS.T.reshape(-1, 6)]
    geometry = block if structured else [[36], POINTS, "part 1", "air", "hexa8", [12], CELLS]
    head = ["T", "part 1", "block"] if structured else ["T"]
    write_ensight(tmp_path, "ensight", text(*HEAD, "coordinates", *geometry), lambda v: text(*head, v.reshape(-1, 6)))
    check(sp.read(tmp_path), [0, 1], 12, 36)
    for path in tmp_path / "a.geo", tmp_path / "T.1":
        whole = path.read_bytes()
        for size in len(whole) // 2, -20, -3:
            path.write_bytes(whole[:size])
            with pytest.raises(sp.SensorPlaceError, match=path.name):
                sp.read(tmp_path)
        path.write_bytes(whole)


@pytest.mark.parametrize("lost", [2, 4, 7])
def test_a_text_cut_inside_its_last_number_is_refused(tmp_path, lost):
    head = ["# vtk DataFile Version 3.0", "a", "ASCII", "DATASET STRUCTURED_POINTS", "DIMENSIONS 4 3 3"]
    head += ["ORIGIN 0 0 0", "SPACING 1 1 1", "POINT_DATA 36", "SCALARS T float"]
    whole = text(*head, "LOOKUP_TABLE default", 1e-6 + POINTS[:, :1] / 1e6)
    (tmp_path / "a.vtk").write_bytes(whole[:-1])
    assert sp.read(tmp_path / "a.vtk").values[0, -1] == pytest.approx(4e-6)
    (tmp_path / "a.vtk").write_bytes(whole[:-lost])
    with pytest.raises(sp.SensorPlaceError, match="inside its last number"):
        sp.read(tmp_path / "a.vtk")


def node(parent, name, label, data=None):
    group, kind = parent.create_group(name, track_order=True), "MT"
    if data is not None:
        group[" data"] = data = np.frombuffer(data.encode(), "i1") if isinstance(data, str) else data
        kind = {"int8": "C1", "int32": "I4", "float32": "R4", "float64": "R8"}[data.dtype.name]
    group.attrs.update(name=np.array(name, "S33"), label=np.array(label, "S33"), type=np.array(kind, "S3"))
    group.attrs["flags"] = np.int32([1])
    return group


def write_cgns(path, step):
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(name=np.array("HDF5 MotherNode", "S33"), label=np.array("Root Node of HDF5 File", "S33"))
        file.attrs["type"], file[" format"] = np.array("MT", "S3"), np.frombuffer(b"IEEE_LITTLE_32\0", "i1")
        node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([3.3]))
        base = node(file, "Base", "CGNSBase_t", np.int32([3, 3]))
        zone = node(base, "air", "Zone_t", np.int32([[4, 3, 3], [3, 2, 2], [0, 0, 0]]))
        node(zone, "ZoneType", "ZoneType_t", "Structured")
        axes = node(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, values in zip("XYZ", POINTS.T, strict=True):
            node(axes, f"Coordinate{axis}", "DataArray_t", values.reshape(3, 3, 4))
        node(node(zone, "Flow", "FlowSolution_t"), "T", "DataArray_t", plane(POINTS, step).reshape(3, 3, 4))
        conditions = node(zone, "ZoneBC", "ZoneBC_t")
        node(node(base, "walls", "Family_t"), "FamilyBC", "FamilyBC_t", "BCWall")
        for name, kind, level in ("floor", "FamilySpecified", 1), ("lid", "BCWall", 3):
            condition = node(conditions, name, "BC_t", kind)
            node(condition, "PointRange", "IndexRange_t", np.int32([[1, 1, level], [4, 3, level]]))
            node(condition, "FamilyName", "FamilyName_t", "walls")


def test_cgns_files_with_no_time_are_counted_and_have_patches(tmp_path):
    for step in range(2):
        write_cgns(tmp_path / f"a_{step}.cgns", step)
    snapshots = sp.read(tmp_path, field="T")
    check(snapshots, [0, 1], 12, 36)
    assert snapshots.times.tolist() == [0, 1]
    assert sp.regions.near(snapshots.sites, "floor", 0).equal(snapshots.sites.points[:, 2] == 0)


@pytest.mark.parametrize("name", ["Tetrahedron", "Pyramid", "Wedge", "Hexahedron"])
def test_the_sides_of_an_exodus_cell_are_its_faces(name):
    from pyvista.examples import cells

    mesh = getattr(cells, name)()
    faces = mesh.get_cell(0).faces
    surface, points = side_set(mesh, np.zeros(len(faces), int), np.arange(len(faces)))
    found = sorted(sorted(points[cell.point_ids]) for cell in surface.cell)
    assert found == sorted(sorted(face.point_ids) for face in faces)


@pytest.mark.parametrize("times", [[], [0.5, 1.0]])
def test_cgns_solutions_without_pointers_are_accounted_for(tmp_path, times):
    write_cgns(tmp_path / "a.cgns", 0)
    with h5py.File(tmp_path / "a.cgns", "a") as file:
        node(node(file["Base/air"], "End", "FlowSolution_t"), "T", "DataArray_t", np.ones((3, 3, 4)))
        if times:
            steps = node(file["Base"], "Steps", "BaseIterativeData_t", np.int32([2]))
            node(steps, "TimeValues", "DataArray_t", np.array(times))
    with pytest.warns(sp.SensorPlaceWarning) as caught:
        check(sp.read(tmp_path / "a.cgns", field="T"), [0])
    said = " ".join(str(warning.message) for warning in caught)
    assert "Flow is read, and not End" in said
    assert ("as one step" in said) == bool(times)


def ensight_series(folder, variables):
    """Two steps in the time set 2, in the files T0 and T1, and again in P0 and P1."""
    geometry = [*HEAD, "part", f"{1:10}", "air", "block", f"{4:10}{3:10}{3:10}"]
    (folder / "a.geo").write_text("\n".join([*geometry, *(f"{x:12.5e}" for x in POINTS.T.ravel()), ""]))
    for name in "T0", "T1", "P0", "P1":
        values = [f"{value:12.5e}" for value in plane(POINTS, int(name[1]))]
        (folder / name).write_text("\n".join(["v", "part", f"{1:10}", "block", *values, ""]))
    (folder / "a.case").write_text(
        f"FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\nVARIABLE\n{variables}\n"
        "TIME\ntime set: 2\nnumber of steps: 2\nfilename numbers: 0 1\ntime values: 0.5 1\n"
    )
    return folder / "a.case"


def test_an_ensight_variable_that_names_no_time_set_takes_the_only_one(tmp_path):
    check(sp.read(ensight_series(tmp_path, "scalar per node: T T*"), field="T"), [0, 1])


@pytest.mark.parametrize(
    ("variables", "words"),
    [("scalar per node: 1 T T*", "time set 1"), ("scalar per node: 2 T T*\nscalar per node: 2 T P*", "to both")],
)
def test_ensight_variables_in_doubt_are_refused(tmp_path, variables, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.read(ensight_series(tmp_path, variables), field="T")


def xdmf_item(values):
    shape = " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{shape}">{" ".join(map(str, np.ravel(values)))}</DataItem>'


def xdmf_grid(cells, arrays, time=0.0, kind="Scalar"):
    attributes = [f'<Attribute Name="T" AttributeType="{kind}">{xdmf_item(array)}</Attribute>' for array in arrays]
    return (
        f'<Grid><Time Value="{time}"/><Topology TopologyType="Hexahedron">{xdmf_item(cells - 1)}</Topology>'
        f"<Geometry>{xdmf_item(POINTS)}</Geometry>{''.join(attributes)}</Grid>"
    )


def write_xdmf(path, *series):
    grids = [f'<Grid GridType="Collection" CollectionType="Temporal">{"".join(steps)}</Grid>' for steps in series]
    path.write_text(f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>")
    return path


def test_xdmf_parts_whose_times_are_rounded_differently_are_one_step(tmp_path):
    series = [
        [xdmf_grid(cells, [plane(POINTS, step)], float(kind(time))) for step, time in enumerate([0.1, 0.3])]
        for cells, kind in ((CELLS[:6], np.float32), (CELLS[6:], np.float64))
    ]
    check(sp.read(write_xdmf(tmp_path / "a.xmf", *series)), [0, 1], 12, 36)


@pytest.mark.parametrize(
    ("arrays", "kind", "words"), [(POINTS.T, "Scalar", "given twice"), ([POINTS.T], "Vector", "first axis")]
)
def test_xdmf_attributes_in_doubt_get_a_warning(tmp_path, arrays, kind, words):
    with pytest.warns(sp.SensorPlaceWarning, match=words):
        sp.read(write_xdmf(tmp_path / "a.xmf", [xdmf_grid(CELLS, arrays, kind=kind)]))


def test_an_ensight_variable_with_values_to_spare_gets_a_warning(tmp_path):
    case = ensight_series(tmp_path, "scalar per node: T T*")
    (tmp_path / "T1").write_text((tmp_path / "T1").read_text() + " 1.00000e+00\n" * 4)
    with pytest.warns(sp.SensorPlaceWarning, match="T1 holds more"):
        sp.read(case, field="T")
