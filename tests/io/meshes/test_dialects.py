"""Files as people's own programs write them: each gives its numbers, a note on what was left, or a refusal."""

import gzip

import meshio
import numpy as np
import pytest
import pyvista as pv
from mesh_samples import check, filled, plane, square, write_case, write_foam

import sensorplace as sp

XYT = 'VARIABLES = "X", "Y", "T"\n'
WALLS = "boundaryField { ends { type zeroGradient; } walls { type zeroGradient; } }"
LEGACY = (
    "# vtk DataFile Version 3.0\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 2 1\nORIGIN 0 0 0\nSPACING 1 1 1\n"
    "POINT_DATA 4\n"
)


def written(path, text):
    path.write_text(text)
    return path


def rows(offset=0, form="{x} {y} {T}"):
    return "".join(form.format(x=x, y=y, T=offset + 1 + x + 2 * y) + "\n" for y in range(2) for x in range(3))


def xdmf_grid(cell, values, time=None):
    stated = "" if time is None else f'<Time Value="{time}"/>'
    return (
        f'<Grid Name="g">{stated}<Topology TopologyType="Quadrilateral"><DataItem Dimensions="1 4" NumberType="Int">'
        f"{cell} {cell + 1} {cell + 4} {cell + 3}</DataItem></Topology>"
        '<Geometry GeometryType="XY"><DataItem Dimensions="6 2">0 0 1 0 2 0 0 1 1 1 2 1</DataItem></Geometry>'
        f'<Attribute Name="T" Center="Cell"><DataItem Dimensions="{len(values.split())}">{values}</DataItem>'
        "</Attribute></Grid>"
    )


def xdmf(folder, series, beside=""):
    collection = f'<Grid GridType="Collection" CollectionType="Temporal">{series}</Grid>'
    return written(folder / "a.xmf", f"<Xdmf><Domain>{collection}{beside}</Domain></Xdmf>")


def gmsh_view(kind, values, step=0, partition=0):
    listed = "".join(f"{tag} {value}\n" for tag, value in values)
    return f'${kind}Data\n1\n"T"\n1\n{step}\n4\n{step}\n1\n{len(values)}\n{partition}\n{listed}$End{kind}Data\n'


@pytest.mark.parametrize(
    "text",
    [
        XYT + "ZONE T='my zone', I=3, J=2 # a remark\n" + rows(),
        'TITLE="a ZONE T=1" VARIABLES=x y T ZONE I=3 J=2\n' + rows(),
        XYT + rows(),
        'VARIABLES = "X [mm]" "Y [mm]" "T [K]"\nZONE I=3 J=2\n' + rows(),
        'VARIABLES = "X O2" "x" "y" "T" "Z vel"\nZONE I=3 J=2\n' + rows(form="0.2 {x} {y} {T} {T}"),
        'VARIABLES = "x" "r" "Y(O2)" "T"\nZONE I=3 J=2\n' + rows(form="{x} {y} 0.{x} {T}"),
        'VARIABLES = "x" "y" "T" "Z"\nZONE I=3 J=2\n' + rows(form="{x} {y} {T} 0.{T}"),
        'VARIABLES = "i" "j" "xc" "yc" "T"\nZONE I=3 J=2\n' + rows(form="1{x} 1{y} {x} {y} {T}D+00"),
    ],
)
def test_tecplots_headers(tmp_path, text):
    snapshots = sp.read(written(tmp_path / "a.dat", text), field="T")
    check(snapshots, [0], sites=6)
    assert not snapshots.sites.points[:, 2:].any()


def test_tecplots_times(tmp_path):
    zones = [f"ZONE I=3 J=2 SOLUTIONTIME={time}\n{rows(offset)}" for time, offset in ((-1, 0), (0, 9), (0, 1), (1, 2))]
    restarted = sp.read(written(tmp_path / "restart.dat", XYT + "".join(zones)))
    check(restarted, range(3))
    assert "restart" in restarted.notes[0]
    for number in 0, 2, 3:
        written(tmp_path / f"a{number}.dat", XYT + zones[number])
    assert sp.read(tmp_path / "a*.dat").times.tolist() == [-1, 0, 1]
    moving = "".join(f'ZONE T="t={time}" I=3 J=2\n' + rows(form=f"{{x}}.0{time} {{y}} {{T}}") for time in (1, 5))
    with pytest.warns(sp.SensorPlaceWarning, match="another mesh"):
        assert sp.read(written(tmp_path / "moving.dat", XYT + moving)).times.tolist() == [1, 5]


def test_tecplots_variables_may_not_change(tmp_path):
    zone = "ZONE I=3 J=2\n" + rows()
    with pytest.raises(sp.SensorPlaceError, match="other VARIABLES"):
        sp.read(written(tmp_path / "a.dat", XYT + zone + XYT.replace("T", "p") + zone))


@pytest.mark.parametrize(
    ("body", "values"),
    [("double\n1.5D+00 0.2-100 3 4\n# the end\n", [1.5, 2e-101, 3, 4]), ("int\n1.5 2 3 4\n", [1.5, 2, 3, 4])],
)
def test_legacy_numbers(tmp_path, body, values):
    assert sp.read(written(tmp_path / "a.vtk", f"{LEGACY}SCALARS T {body}")).values.tolist() == [values]


def test_a_legacy_array_that_is_given_again(tmp_path):
    with pytest.warns(sp.SensorPlaceWarning, match="several arrays called 'T'"):
        sp.read(written(tmp_path / "a.vtk", LEGACY + "SCALARS T float\n1 2 3 4\n" * 2))


def test_blocks_on_one_mesh_may_not_disagree():
    check(sp.read(pv.MultiBlock([filled(square(3)), filled(square(3))])), [0], 1)
    blocks = pv.MultiBlock({"gas": filled(square(3)), "liquid": filled(square(3), 1)})
    with pytest.raises(sp.SensorPlaceError, match="may be steps, or different things"):
        sp.read(blocks)
    check(sp.read(blocks, patch="liquid"), [1])


def test_the_pieces_of_one_file_share_cells_once(tmp_path):
    texts = []
    for left in 0, 0.5:
        filled(square(3, left), association="cell").save(tmp_path / "a.vtu", binary=False)
        texts.append((tmp_path / "a.vtu").read_text())
    text = texts[0].partition("</Piece>")[0] + "</Piece><Piece" + texts[1].partition("<Piece")[2]
    check(sp.read(written(tmp_path / "a.vtu", text)), [0], 1.5, 6)


def test_xdmf_entries_of_one_time_are_pieces_or_restarts(tmp_path):
    entries = [(0, "1", 0), (1, "2", 0), (0, "9", 1), (1, "9", 1), (0, "3", 1), (1, "4", 1)]
    snapshots = sp.read(xdmf(tmp_path, "".join(xdmf_grid(*entry) for entry in entries)))
    assert snapshots.values.tolist() == [[1, 2], [3, 4]]
    assert "restart" in snapshots.notes[0]


def test_xdmf_leaves_nothing_in_silence(tmp_path):
    with pytest.warns(sp.SensorPlaceWarning, match="has no time"):
        sp.read(xdmf(tmp_path, xdmf_grid(0, "1", 0), xdmf_grid(1, "2")))
    with pytest.raises(sp.SensorPlaceError, match="the scalar 'T' has 4 values for 1"):
        sp.read(xdmf(tmp_path, xdmf_grid(0, "1 2 3 4", 0)))
    times = '<Time TimeType="{}"><DataItem Dimensions="2">1 2</DataItem></Time>' + xdmf_grid(0, "1") * 3
    assert sp.read(xdmf(tmp_path, times.format("Range"))).times.tolist() == [1, 1.5, 2]
    with pytest.raises(sp.SensorPlaceError, match="2 times for 3 grids"):
        sp.read(xdmf(tmp_path, times.format("List")))


def test_gmsh_values_go_by_their_tags(tmp_path):
    mesh = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 3 0 0\n3 0 3 0\n9 3 3 0\n$EndNodes\n"
        "$Elements\n4\n1 1 2 1 1 1 2\n5 2 2 1 1 1 2 3\n3 2 2 1 1 2 9 3\n4 2 2 2 1 2 9 3\n$EndElements\n"
    )
    views = [gmsh_view("Element", [(3, 7 + step), (5, 4 + step)], step) for step in range(2)]
    check(sp.read(written(tmp_path / "a.msh", mesh + "".join(views)), field="T"), range(2), 9, 2)
    views = [gmsh_view("Node", [(9, 10), (3, 7)], partition=1), gmsh_view("Node", [(2, 4), (1, 1)], partition=2)]
    check(sp.read(written(tmp_path / "b.msh", mesh + "".join(views)), field="T"), [0], 9, 4)


def test_gmsh_4_as_text(tmp_path):
    grid = square(3)
    path = tmp_path / "a.msh"
    meshio.write(path, meshio.Mesh(grid.points, [("quad", grid.cells_dict[9])]), "gmsh", binary=False)
    view = gmsh_view("Node", list(enumerate(plane(np.asarray(grid.points)).tolist(), 1))[::-1])
    check(sp.read(written(path, path.read_text() + view), field="T"), [0], 1, 9)


@pytest.mark.parametrize("label", ["{number}:_t={time}", "t={time},_v=2"])
def test_comsols_numbered_solutions_and_parameters(tmp_path, label):
    mesh = square(3)
    for number, time in enumerate([0, 0.5]):
        mesh["T_@_" + label.format(number=number + 1, time=time)] = plane(mesh.points, number)
    mesh.save(tmp_path / "a.vtu")
    check(sp.read(tmp_path / "a.vtu", field="T"), range(2))


@pytest.mark.parametrize(
    "body",
    [
        f"dimensions [0 0 0 1 0];\n/*\ninternalField nonuniform List<scalar> 999(\n*/internalField uniform 3;{WALLS}",
        f"dimensions [0 0 0 1 0];\ninternalField uniform 3;{WALLS} // a\n/* b */ // c",
        f"T0 3; dimensions [temperature]; internalField uniform 3; {WALLS}",
    ],
)
def test_initial_conditions_as_people_type_them(tmp_path, body):
    write_foam(write_case(tmp_path, {1: 0}) / "0/T", "volScalarField", body)
    assert sp.read(tmp_path, field="T").values[0].tolist() == [3, 3, 3]


def test_initial_conditions_with_a_unit_are_skipped(tmp_path):
    body = f"dimensions [temperature];\ninternalField uniform 20 [degC];\n{WALLS}"
    write_foam(write_case(tmp_path, {1: 0}) / "0/T", "volScalarField", body)
    with pytest.warns(sp.SensorPlaceWarning, match="units|skipped"):
        check(sp.read(tmp_path, field="T"), [0])


def test_a_field_comes_before_its_compressed_twin(tmp_path):
    stale = (write_case(tmp_path, {0: 9}) / "0/T").read_bytes()
    (write_case(tmp_path, {0: 1}) / "0/T.gz").write_bytes(gzip.compress(stale))
    check(sp.read(tmp_path, field="T"), [1])


def test_an_unsplit_mesh_with_later_fields_still_gives_way(tmp_path):
    write_case(tmp_path, {1: 9, 2: 9}, 4)
    write_case(tmp_path, {1: 0, 2: 1}, 2, region="air")
    write_case(tmp_path, {1: 0, 2: 1}, 2, left=2, region="brick")
    check(sp.read(tmp_path, field="T"), range(2), 4)


def test_gravity_by_a_macro(tmp_path):
    path = write_case(tmp_path, {1: 0}) / "constant/g"
    write_foam(path, "uniformDimensionedVectorField", "down -9.81; value (0 $down 0);")
    assert sp.read(tmp_path).sites.source.up == "y"
    write_foam(path, "uniformDimensionedVectorField", "value (0 #eval{-9.81*cos(0.1)} 0);")
    with pytest.warns(sp.SensorPlaceWarning, match="which way is up"):
        assert sp.read(tmp_path).sites.source.up is None


def test_probes_outside_the_mesh_may_have_no_column(tmp_path):
    head = "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)  # Not Found\n# Probe 2 (2 0 0)\n# Probe 0 2\n# Time\n"
    path = written(tmp_path / "U", f"{head}1 (1 2 3) (4 5 6)\n{head}2 (7 2 3) (8 5 6)\n")
    assert sp.read(path, component="x").values.nan_to_num(-1).tolist() == [[1, -1, 4], [7, -1, 8]]
