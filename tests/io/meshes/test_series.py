"""Which files, steps, fields and sites are read."""

from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from mesh_samples import check, filled, square, write_case, write_pvd

import sensorplace as sp
from sensorplace.io.describe import describe
from sensorplace.io.meshes.names import natural_order
from sensorplace.io.read import read_sites


def write_steps(folder, offsets, times=None):
    folder.mkdir(exist_ok=True)
    for number, offset in enumerate(offsets):
        mesh = filled(square(3), offset)
        if times:
            mesh.field_data["TimeValue"] = np.float32([times[number]])
        mesh.save(folder / f"run_{number}.vtu")
    return folder


@pytest.mark.parametrize("names", ["a_2 a_10", "t_0.25 t_0.5 t_1 t_10", "a1.2 a1.9 a1.10 a1.11", "t1e-05 t0.001 t2"])
def test_natural_order(names):
    assert [path.name for path in natural_order(map(Path, names.split()[::-1]))] == names.split()


def test_awkward_names(tmp_path):
    folder = write_steps(tmp_path / "été [2] x", range(11))
    (folder / "run_10.vtu").rename(folder / "run_10.VTU")
    (folder / "notes.txt").write_text("Not a table of readings.")
    for source in folder, folder / "run_*", str(folder / "*.[vV]*"):
        check(sp.read(source), range(11))


def test_a_folder_of_two_series_asks_which(tmp_path):
    for name in "air_0", "air_1", "wall_0", "wall_1":
        filled(square(2)).save(tmp_path / f"{name}.vtu")
    with pytest.raises(sp.SensorPlaceError, match=r"air_\*.vtu, wall_\*.vtu"):
        sp.read(tmp_path)


def test_a_broken_index_gives_way_only_in_a_folder(tmp_path):
    index = write_pvd(write_steps(tmp_path, [0, 1]) / "a.pvd", [(0, 0, "gone.vtu")])
    with pytest.warns(sp.SensorPlaceWarning, match=r"gone.vtu"):
        check(sp.read(tmp_path), [0, 1])
    with pytest.raises(sp.SensorPlaceError, match=r"gone.vtu"):
        sp.read(index)


def test_a_range_and_a_stride_use_the_files_own_times(tmp_path):
    write_steps(tmp_path, range(7), [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
    snapshots = sp.read(tmp_path, time_range=(0.3, 0.7), stride=2)
    check(snapshots, [2, 4, 6])
    assert snapshots.times.tolist() == [0.3, 0.5, 0.7]
    with pytest.raises(sp.SensorPlaceError, match=r"from 0.1 to 0.7"):
        sp.read(tmp_path, time_range=(5, None))


def test_steps_are_put_in_the_order_of_their_times(tmp_path):
    check(sp.read(write_steps(tmp_path, [2, 0, 3, 1], [2, 0, 3, 1])), range(4))


def test_runs_are_pooled_and_held_out_whole(tmp_path):
    folders = [write_steps(tmp_path / f"wind{run}", [10 * run, 10 * run + 1]) for run in range(3)]
    for source in folders, tmp_path / "wind*":
        snapshots = sp.read(source)
        check(snapshots, [0, 1, 10, 11, 20, 21])
        assert snapshots.runs.tolist() == [0, 0, 1, 1, 2, 2]
    check(snapshots.split(0.3)[1], [20, 21])
    check(sp.read(folders, last=True), [1, 11, 21])
    assert sp.read(folders[0]).runs is None
    assert sp.read(folders[0], pool=True).runs.tolist() == [0, 1]


def test_the_last_step_of_each_case(tmp_path):
    for run in range(3):
        write_case(tmp_path / f"wind{run}", {0: None, 300 - 100 * run: run})
    snapshots = sp.read(tmp_path / "wind*", last=True)
    check(snapshots, [0, 1, 2])
    assert snapshots.runs.tolist() == [0, 1, 2]


def test_fields_components_and_covariates():
    mesh = filled(square(2))
    mesh["U"], mesh.cell_data["zone"] = np.tile(np.float32([3, 4, 12]), (4, 1)), [8]
    assert sp.read(mesh, field="U").values.tolist() == [[13] * 4]
    assert sp.read(mesh, field="U", component="Y").values.tolist() == [[4] * 4]
    snapshots = sp.read(mesh, field=["U", "T"], component="all", data=["zone", "U"])
    assert snapshots.sites.fields[::4] == ("U.x", "U.y", "U.z", "T")
    assert snapshots.values[0, ::4].tolist() == [3, 4, 12, 1]
    assert snapshots.sites.points[::4].unique(dim=0).shape == (1, 3)
    assert {name: data.unique().item() for name, data in snapshots.sites.data.items()} == {
        "zone": 8, "U": 13, "U.x": 3, "U.y": 4, "U.z": 12,
    }  # fmt: skip
    assert read_sites(mesh, data="zone").points.tolist() == [[0.5, 0.5, 0]]
    assert len(read_sites(square(2))) == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "several fields"),
        ({"field": "u"}, "Did you mean 'U'"),
        ({"field": "U", "component": 3}, "x, y, z"),
        ({"field": "T", "component": "x"}, "no components"),
        ({"field": "T", "association": "cell"}, "'T' on the points"),
        ({"field": "T", "stride": 0}, "stride"),
        ({"field": "T", "time_range": 3}, "time_range"),
        ({"field": "T", "data": ["height"]}, "no field 'height'"),
    ],
)
def test_a_wrong_option_is_explained(options, words):
    mesh = filled(square(2))
    mesh["U"] = np.ones((4, 3))
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.read(mesh, **options)


def test_weights_ids_and_the_callers_mesh():
    points = np.array([[9.0, 9, 9], [0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 2, 0], [1, 0, 0], [4, 2, 0]])
    mesh = pv.UnstructuredGrid({pv.CellType.TRIANGLE: np.array([[1, 2, 3], [4, 6, 5]])}, points)
    mesh["T"] = np.arange(7.0)
    before, snapshots = mesh.copy(), sp.read(mesh)
    assert snapshots.sites.ids.tolist() == [1, 2, 3, 6]
    assert snapshots.sites.source.ids.tolist() == [-1, 1, 2, 3, 3, 2, 6]
    assert snapshots.values.tolist() == [[1, 3.5, 3.5, 6]]
    assert snapshots.sites.weights.tolist() == pytest.approx([1 / 3, 5 / 3, 5 / 3, 4 / 3])
    assert mesh == before


def test_hidden_cells_are_not_sites():
    grid = filled(pv.ImageData(dimensions=(4, 2, 1)).cast_to_structured_grid(), 0, "cell").hide_cells([1])
    snapshots = sp.read(grid)
    check(snapshots, [0], 2, 2)
    assert snapshots.sites.ids.tolist() == [0, 2]


@pytest.mark.parametrize("association", ["point", "cell"])
def test_a_renumbered_mesh_is_matched_exactly(association):
    mesh, order = square(), np.random.default_rng(0).permutation(25)
    other = pv.UnstructuredGrid({9: order.argsort()[mesh.cells_dict[9]][::-1]}, mesh.points[order])
    check(sp.read([filled(mesh, 0, association), filled(other, 1, association)]), [0, 1])


def test_sites_that_a_later_mesh_does_not_cover_are_gaps():
    with pytest.warns(sp.SensorPlaceWarning) as caught:
        snapshots = sp.read([filled(square(3, 0, 4)), filled(square(8, 0, 2.5), 1)])
    assert [str(warning.message) for warning in caught] == list(snapshots.notes)
    covered = snapshots.sites.points[:, 0] < 3
    check(snapshots.select(covered), [0, 1])
    assert snapshots.values[1, ~covered].isnan().all()


def test_a_step_without_the_field_is_skipped_and_nan_is_a_gap():
    steps = [square(2), filled(square(2)), square(2), filled(square(2))]
    steps[3]["T"][0] = np.nan
    with pytest.warns(sp.SensorPlaceWarning) as caught:
        snapshots = sp.read(steps)
    assert len(caught) == 2
    assert snapshots.times.tolist() == [1, 3]
    assert snapshots.values.isnan().nonzero().tolist() == [[1, 0]]


def test_describe_reads_only_the_ends(tmp_path):
    write_steps(tmp_path, range(5), [1, 2, 3, 4, 5])
    (tmp_path / "run_2.vtu").write_text("cut")
    found = describe(tmp_path)
    assert (found.steps, found.time_range, found.sites, found.memory) == (5, (1, 5), 9, 5 * 9 * 8)
    assert found.bounds == ((0, 1), (0, 1), (0, 0))
    assert "T  scalar, at 9 points" in str(found)


def test_tables_are_chosen_pooled_and_described_as_meshes_are(tmp_path):
    rows = [f"{x},0,2024-01-0{day} 06:00,{day + x},{-day}" for day in range(1, 6) for x in range(2)]
    for name in "a.csv", "b.csv":
        (tmp_path / name).write_text("\n".join(["x,y,date,no2,o3", *rows]))
    chosen = sp.read(tmp_path / "a.csv", field="no2", time_range=("2024-01-02", "2024-01-04"), stride=2)
    assert chosen.values.tolist() == [[2, 3], [4, 5]]
    pooled = sp.read(tmp_path, field="o3", pool=True, last=True)
    assert (pooled.values.tolist(), pooled.runs.tolist()) == ([[-5, -5]] * 2, [0, 1])
    assert [(field.name, field.sites) for field in describe(tmp_path / "a.csv").fields] == [("no2", 2), ("o3", 2)]
