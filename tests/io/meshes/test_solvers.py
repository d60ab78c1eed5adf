"""Tecplot, Nek5000, Fluent and VTK's other readers, on files written here from the formats' descriptions."""

import h5py
import numpy as np
import pytest
import pyvista as pv
from mesh_samples import check, filled, plane, square

import sensorplace as sp

GRID = square(3)
QUADS = GRID.cells_dict[9] + 1


def words(*arrays):
    return "".join(" ".join(map(str, np.ravel(array))) + "\n" for array in arrays)


def zone(header, offset=0, left=0.0, ordered=False):
    points = GRID.points + np.array([left, 0, 0])
    rows = words(*np.c_[points[:, :2], plane(points, offset)])
    if ordered:
        return f"ZONE {header} I=3, J=3, F=POINT\n{rows}"
    return f"ZONE {header} N=9, E=4, F=FEPOINT, ET=QUADRILATERAL\n{rows}{words(*QUADS)}"


def tecplot(path, *zones, variables='"X" "Y" "T"'):
    path.write_text(f'TITLE = "a zone"\n# ZONE in a comment\nVARIABLES = {variables}\n{"".join(zones)}')
    return path


@pytest.mark.parametrize("ordered", [False, True])
def test_tecplot_zones_are_parts_and_times(tmp_path, ordered):
    zones = [
        zone(f'T="side {left}", STRANDID={left + 1}, SOLUTIONTIME={step / 4}\n', step, left, ordered)
        for left in range(2)
        for step in range(3)
    ]
    snapshots = sp.read(tecplot(tmp_path / "a.dat", *zones))
    check(snapshots, range(3), 2, 15)
    assert snapshots.times.tolist() == [0, 0.25, 0.5]
    check(sp.read(tmp_path / "a.dat", patch="side 1"), range(3), 1, 9)


def test_tecplot_zones_that_repeat_a_mesh_are_steps(tmp_path):
    zones = [zone(f'T="time= {step + 5}",', step, ordered=True) for step in range(2)]
    snapshots = sp.read(tecplot(tmp_path / "a.plt", *zones, variables='"x [mm]"\n"y [mm]"\n"T"'))
    check(snapshots, range(2), 1, 9)
    assert snapshots.times.tolist() == [5, 6]


def test_tecplot_with_its_header_on_one_line_and_no_true_time(tmp_path):
    head = 'TITLE="B1" VARIABLES="X mm", "Y mm", "T" DATASETAUXDATA App="PIV" '
    for step in range(2):
        (tmp_path / f"{step}.dat").write_text(head + zone("SOLUTIONTIME=0", step, ordered=True))
    snapshots = sp.read(tmp_path)
    check(snapshots, range(2), 1, 9)
    assert snapshots.times.tolist() == [0, 1]


def test_tecplot_shares_variables_and_has_values_at_cells(tmp_path):
    points = GRID.points + np.array([5_400_000.1, 0, 0])
    centres = points[QUADS - 1].mean(1)
    head = "ZONE NODES=9, ELEMENTS=4, ZONETYPE=FEQuadrilateral\nDATAPACKING=BLOCK\nVARLOCATION=([3-4]=CELLCENTERED)\n"
    first = f'{head}SOLUTIONTIME=1\nAUXDATA a.b="1"\nDT=(DOUBLE DOUBLE DOUBLE DOUBLE)\n'
    first += words(points[:, 0], points[:, 1], plane(centres)) + "4*1.0D+00\n" + words(*QUADS)
    second = f"{head}SOLUTIONTIME=2 VARSHARELIST=([1,2]=1) PASSIVEVARLIST=[4] CONNECTIVITYSHAREZONE=1\n"
    path = tecplot(tmp_path / "a.tec", first, second + words(plane(centres, 1)), variables="X, Y, T, p")
    snapshots = sp.read(path, field="T")
    assert snapshots.values.numpy() == pytest.approx(np.add.outer([0, 1], plane(centres)), abs=1e-6)
    assert snapshots.sites.points.numpy() == pytest.approx(centres, abs=1e-6)


def test_tecplot_volumes_lines_and_polygons(tmp_path):
    for sides, size in ((3, 2, 2), 2), ((4, 1, 1), 3):
        points = pv.ImageData(dimensions=sides).points
        text = "ZONE I={}, J={}, K={}, DATAPACKING=BLOCK\n".format(*sides) + words(*points.T, plane(points))
        check(sp.read(tecplot(tmp_path / "a.dat", text, variables="X Y Z T")), [0], size, len(points))
    text = "ZONE NODES=4 FACES=4 ELEMENTS=1 ZONETYPE=FEPOLYGON NUMCONNECTEDBOUNDARYFACES=0\n"
    text += "0 1 1 0\n0 0 1 1\n1 2 4 3\n1 2 2 3 3 4 4 1\n1 1 1 1\n0 0 0 0\n"
    check(sp.read(tecplot(tmp_path / "a.dat", text)), [0], 1, 4)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_tecplot_file_cut_in_a_later_zone_is_refused(tmp_path, ordered):
    path = tecplot(tmp_path / "a.dat", zone("", ordered=ordered), zone("", left=1, ordered=ordered))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(sp.SensorPlaceError, match=r"a\.dat is damaged"):
        sp.read(path)


def write_nek(path, step, elements, tags, dtype, depth, files=1):
    """Unit elements of 3 by 3 by `depth` nodes along x, numbered from 1."""
    nodes = [pv.ImageData(dimensions=(3, 3, depth), spacing=[0.5] * 3, origin=(n - 1, 0, 0)).points for n in elements]
    axes = 3 if depth > 1 else 2
    header = f"#std {dtype[-1]} 3 3 {depth} {len(elements)} 2 {step / 10:.6E} {step} 0 {files} {tags}"
    arrays = {
        "X": [points[:, :axes].T for points in nodes],
        "U": [np.ones((axes, len(points))) for points in nodes],
        "P": [np.zeros(len(points)) for points in nodes],
        "T": [plane(points, step) for points in nodes],
    }
    parts = [np.array(6.54321, f"{dtype[0]}f4"), np.array(elements, f"{dtype[0]}i4")]
    parts += [np.array(arrays[tag], dtype) for tag in tags]
    path.write_bytes(header.ljust(132).encode() + b"".join(part.tobytes() for part in parts))


@pytest.mark.parametrize(("tags", "dtype", "depth"), [("UPT", "<f4", 1), ("PT", ">f8", 3)])
def test_nek5000_with_its_mesh_in_the_first_step_alone(tmp_path, tags, dtype, depth):
    write_nek(tmp_path / "box0.f00001", 1, [1, 2], f"X{tags}", dtype, depth)
    write_nek(tmp_path / "box0.f00002", 2, [2, 1], tags, dtype, depth)
    check(sp.read(tmp_path, field="Temperature"), [1, 2], 2, 15 * depth)
    (tmp_path / "box.nek5000").write_text(" filetemplate: box%01d.f%05d\n firsttimestep: 1\n numtimesteps: 2\n")
    snapshots = sp.read(tmp_path, field="Temperature")
    check(snapshots, [1, 2], 2, 15 * depth)
    assert snapshots.times.tolist() == [0.1, 0.2]
    (tmp_path / "box0.f00002").write_bytes((tmp_path / "box0.f00002").read_bytes()[:-8])
    with pytest.raises(sp.SensorPlaceError, match=r"f00002 is damaged"):
        sp.read(tmp_path, field="Temperature")


def test_nek5000_with_several_files_for_each_step(tmp_path, capfd):
    for step, part in np.ndindex(2, 2):
        write_nek(tmp_path / f"box{part}.f0000{step}", step, [part + 1], "XUT", "<f4", 1, files=2)
    check(sp.read(tmp_path, field="Temperature"), [0, 1], 2, 15)
    assert capfd.readouterr() == ("", "")


def section(group, name, first, values):
    group[name] = values
    group[name].attrs.update(minId=np.uint64([first]), maxId=np.uint64([first + len(values) - 1]))


def write_fluent_case(path):
    """Two unit squares side by side, each a zone."""
    faces = np.array([[2, 5], [1, 2], [5, 4], [4, 1], [2, 3], [3, 6], [6, 5]], np.uint32)
    with h5py.File(path, "w") as file:
        mesh = file.create_group("meshes/1")
        mesh.attrs["dimension"] = np.int32([2])
        ranges = {"node": [(1, 6)], "cell": [(1, 1), (2, 2)], "face": [(1, 1), (2, 7)]}
        for number, (kind, zones) in enumerate(ranges.items()):
            mesh.attrs.update({f"{kind}Offset": np.uint64([0]), f"{kind}Count": np.uint64([zones[-1][1]])})
            group = mesh.create_group(f"{kind}s/zoneTopology")
            group.attrs["nZones"] = np.uint64([len(zones)])
            group["minId"], group["maxId"] = np.uint64(zones).T
            group["id"] = np.int32(2 * number + 1 + np.arange(len(zones)))
            group["name"] = np.array([{"node": "", "cell": "air;brick", "face": "inner;walls"}[kind]], "S20")
            settings = {"dimension": 2, "cellType": 3, "faceType": 2, "zoneType": 2}
            for name, value in (settings | dict.fromkeys(["childZoneId", "shadowZoneId", "flags"], 0)).items():
                group[name] = np.full(len(zones), value, np.int32)
        section(mesh, "nodes/coords/1", 1, np.array([[x, y] for y in (0.0, 1.0) for x in (0.0, 1.0, 2.0)]))
        mesh["faces/nodes/1/nnodes"], mesh["faces/nodes/1/nodes"] = np.full(7, 2, np.int16), faces.ravel()
        mesh["faces/nodes/1"].attrs.update(minId=np.uint64([1]), maxId=np.uint64([7]))
        section(mesh, "faces/c0/1", 1, np.uint32([1, 1, 1, 1, 2, 2, 2]))
        section(mesh, "faces/c1/1", 1, np.uint32([2]))
        for name in "nodes", "c0", "c1":
            mesh[f"faces/{name}"].attrs["nSections"] = np.uint64([1])
        file["settings/Rampant Variables"] = np.array([b"(37 ((gravity? #t)\n(gravity/x 9.81)\n(gravity/y 0.)))"])


def write_fluent_data(path, step):
    with h5py.File(path, "w") as file:
        cells = file.create_group("results/1/phase-1/cells")
        cells["fields"] = np.array([b"SV_T;SV_U;SV_V;"], "S20")
        for cell in range(2):
            section(cells, f"SV_T/{cell + 1}", cell + 1, [step + 2.5 + cell])
        section(cells, "SV_U/1", 1, [3.0])
        section(cells, "SV_V/1", 1, [4.0])
        for name, count in ("SV_T", 2), ("SV_U", 1), ("SV_V", 1):
            cells[name].attrs["nSections"] = np.uint64([count])
        file["settings/Data Variables"] = np.array([f"(37 ((flow-time {step / 2})))".encode()])


@pytest.mark.parametrize("source", ["", "box.cas.h5", "*.dat.h5"])
def test_a_fluent_case_has_all_the_data_files_that_are_named_after_it(tmp_path, source):
    write_fluent_case(tmp_path / "box.cas.h5")
    for step in 1, 2:
        write_fluent_data(tmp_path / f"box-1-{step:05}.dat.h5", step)
    snapshots = sp.read(tmp_path / source, field="SV_T")
    check(snapshots, [1, 2], 2, 2)
    assert (snapshots.times.tolist(), snapshots.sites.source.up) == ([0.5, 1], "-x")
    assert sp.read(tmp_path / source, field="velocity", patch="air").values.tolist() == [[5], [5]]


def test_a_fluent_case_with_data_of_its_own_name(tmp_path, capfd):
    write_fluent_case(tmp_path / "box.cas.h5")
    write_fluent_data(tmp_path / "box.dat.h5", 0)
    check(sp.read(tmp_path, field="SV_T"), [0], 2, 2)
    assert capfd.readouterr() == ("", "")


def test_any_other_reader_of_vtks_is_tried_and_may_not_crash(tmp_path):
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    writer = vtkMetaImageWriter()
    writer.SetInputData(filled(pv.ImageData(dimensions=(3, 3, 2))))
    writer.SetFileName(str(tmp_path / "a.mha"))
    writer.Write()
    check(sp.read(tmp_path / "a.mha"), [0], 4, 18)
    (tmp_path / "a.cas").write_text("(2 3)\n(10 (1 1 ffff 1 3)(\n0 0 0\n))\n(13 (3 1 5 2 0)(\n4 ffffff\n")
    with pytest.raises(sp.SensorPlaceError, match=r"a\.cas"):
        sp.read(tmp_path / "a.cas")


def fluent_files(folder, names):
    write_fluent_case(folder / "box.cas.h5")
    for name in names.split():
        write_fluent_data(folder / f"box-{name}.dat.h5", int(name[-1]) if name[-1].isdigit() else 9)
    return folder / "box.cas.h5"


@pytest.mark.parametrize(("names", "words"), [("hot-1 hot-2 cold-1 cold-2", "several series"), ("1 2 01", "same step")])
def test_two_runs_of_a_fluent_case_are_not_one_series(tmp_path, names, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.read(fluent_files(tmp_path, names), field="SV_T")


def test_a_mean_is_no_step_of_a_fluent_case(tmp_path):
    with pytest.warns(sp.SensorPlaceWarning, match="box-mean"):
        check(sp.read(fluent_files(tmp_path, "1 2 mean"), field="SV_T"), [1, 2])


def test_fluent_data_of_a_finer_mesh_is_refused(tmp_path):
    case = fluent_files(tmp_path, "1")
    with h5py.File(tmp_path / "box-1.dat.h5", "a") as file:
        section(file["results/1/phase-1/cells"], "SV_T/3", 3, [1.0])
    with pytest.raises(sp.SensorPlaceError, match="more cells"):
        sp.read(case, field="SV_T")


@pytest.mark.parametrize(("step", "element", "words"), [(5, 2, "differ in their times"), (1, 1, "elements twice")])
def test_a_nek5000_piece_from_elsewhere_is_refused(tmp_path, step, element, words):
    write_nek(tmp_path / "box0.f00001", 1, [1], "XUT", "<f4", 1, files=2)
    write_nek(tmp_path / "box1.f00001", step, [element], "XUT", "<f4", 1, files=2)
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.read(tmp_path, field="Temperature")


def test_nek5000_values_are_not_put_on_other_elements(tmp_path):
    write_nek(tmp_path / "box0.f00001", 1, [1, 2], "XUT", "<f4", 1)
    write_nek(tmp_path / "box0.f00002", 2, [3, 4], "UT", "<f4", 1)
    with pytest.raises(sp.SensorPlaceError, match="other elements"):
        sp.read(tmp_path, field="Temperature")


def test_files_that_repeat_some_times_get_a_warning(tmp_path):
    for number, step in enumerate([1, 2, 2, 3]):
        write_nek(tmp_path / f"box0.f0000{number}", step, [1, 2], "XUT", "<f4", 1)
    with pytest.warns(sp.SensorPlaceWarning, match="4 steps have only 3 different times"):
        check(sp.read(tmp_path, field="Temperature"), [1, 2, 2, 3])
