"""Each file is a step, a piece, a field, a run or a stranger."""

import shutil

import numpy as np
import pytest
from mesh_samples import check, filled, square, write_case, write_pvd

import sensorplace as sp
from sensorplace.io.meshes.find import find


def save(path, offset=0, left=0.0, name="T", lift=0.0):
    mesh = filled(square(3, left), offset).translate((0, 0, lift))
    mesh[name] = mesh.point_data.pop("T")
    path.parent.mkdir(parents=True, exist_ok=True)
    mesh.save(path)
    return path


@pytest.mark.parametrize(
    "names", ["t0.05 t0.1 t0.15 t1", "t_-1.5 t_-0.25 t_0 t_2", "t0.05 t0.10 t0.125", "s9.vtu.1 s10.vtu.1"]
)
def test_the_order_of_steps_owes_nothing_to_their_folder(tmp_path, names):
    for offset, name in enumerate(names.split()):
        save(tmp_path / "Re_2.50" / f"{name}.vtu", offset)
    check(sp.read(tmp_path / "Re_2.50"), range(len(names.split())))


def test_a_shells_order_is_put_right_and_a_users_is_kept(tmp_path):
    paths = [save(tmp_path / f"run_{step}.vtu", step) for step in range(11)]
    check(sp.read(sorted(map(str, paths))), range(11))
    check(sp.read([paths[5], paths[10], paths[2]]), [5, 10, 2])


@pytest.mark.parametrize("source", ["cuts", "cuts/*", "cuts/*/T.vtu"])
def test_time_folders_give_their_times(tmp_path, source):
    for offset, time in enumerate(["-10", "5e-05", "0.5", "10"]):
        save(tmp_path / "cuts" / time / "T.vtu", offset)
    snapshots = sp.read(tmp_path / source, time_range=(0, None))
    check(snapshots, [1, 2, 3])
    assert snapshots.times.tolist() == [5e-5, 0.5, 10]


@pytest.mark.parametrize(
    "strangers", ["final", "flow_mean", "flow_1.orig", "flow_1 (1)", "flowAvg_0 flowAvg_1 flowAvg_2"]
)
@pytest.mark.parametrize("source", ["", "*.vtu"])
def test_strangers_are_left_and_named(tmp_path, strangers, source):
    for step in range(3):
        save(tmp_path / f"flow_{step}.vtu", step)
    for name in strangers.split() if "Avg" in strangers else [strangers]:
        save(tmp_path / f"{name}.vtu", 99)
    with pytest.warns(sp.SensorPlaceWarning, match="Not read"):
        check(sp.read(tmp_path / source), range(3))
        described = sp.describe(tmp_path / source)
    assert described.taken == ("flow_*.vtu (3 files)",)
    assert strangers[:5] in described.left[0] and "Left" in str(described)


def test_a_lone_mean_does_not_hide_a_series_of_another_kind(tmp_path):
    for step in range(2):
        save(tmp_path / f"flow_{step}.vtk", step)
    save(tmp_path / "mean.vtu", 99)
    with pytest.warns(sp.SensorPlaceWarning, match="mean.vtu"):
        check(sp.read(tmp_path), range(2))


def test_steps_that_an_index_does_not_list_get_a_warning(tmp_path):
    for step in range(3):
        save(tmp_path / f"flow_{step}.vtu", step)
    write_pvd(tmp_path / "flow.pvd", [(0, 0, "flow_0.vtu"), (1, 0, "flow_1.vtu")])
    with pytest.warns(sp.SensorPlaceWarning, match="not listed.*flow_2.vtu"):
        check(sp.read(tmp_path), range(2))


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("u-{step:05}.{rank:04}.vtu", ""),
        ("u_{rank}_{step}.vtu", "u_*"),
        ("processor{rank}/u_{step}.vtu", "processor*"),
        ("{step}.5/part{rank}.vtu", "*"),
        ("u_p{rank}_t{step}.vtu", None),
    ],
)
def test_the_pieces_of_ranks_are_joined(tmp_path, name, source):
    paths = [save(tmp_path / name.format(step=step, rank=rank), step, rank) for step in range(3) for rank in range(2)]
    source = sorted(paths) if source is None else tmp_path / source
    check(sp.read(source), range(3), 2, 15)


def test_a_missing_piece_is_refused(tmp_path):
    for step, rank in (0, 0), (0, 1), (1, 0), (1, 1), (2, 0):
        save(tmp_path / f"u_{step}_{rank}.vtu", step, rank)
    with pytest.raises(sp.SensorPlaceError, match=r"u_2_0\.vtu is one of only 1"):
        sp.read(tmp_path)


@pytest.mark.parametrize("other", [{"left": 1}, {"lift": 0.5}])
def test_files_in_different_places_are_not_steps(tmp_path, other):
    save(tmp_path / "u_0.vtu")
    save(tmp_path / "u_1.vtu", **other)
    with pytest.raises(sp.SensorPlaceError, match=r"pieces of one domain.*steps of a mesh that moves"):
        sp.read(tmp_path)


def test_two_surfaces_in_time_folders_are_both_named(tmp_path):
    for time in 1, 2:
        save(tmp_path / f"{time}/low.vtu")
        save(tmp_path / f"{time}/high.vtu", lift=1)
    with pytest.raises(sp.SensorPlaceError, match=r"high\.vtu, .*low\.vtu"):
        sp.read(tmp_path / "*")


def test_series_that_continue_each_other_are_one(tmp_path):
    for step, name in enumerate(["start_0", "start_1", "restart_2", "restart_3"]):
        save(tmp_path / f"{name}.vtu", step)
    check(sp.read(tmp_path / "*.vtu"), range(4))


@pytest.mark.parametrize("indexed", [False, True])
def test_a_series_for_each_field_is_one_series(tmp_path, indexed):
    for name, offset in ("T", 0), ("p", 10):
        files = [save(tmp_path / f"{name}_{step}.vtu", offset + step, name=name) for step in range(3)]
        if indexed:
            write_pvd(tmp_path / f"{name}.pvd", [(step, 0, path.name) for step, path in enumerate(files)])
    check(sp.read(tmp_path, field="p"), [10, 11, 12])
    both = sp.read(tmp_path, field=["T", "p"])
    assert both.runs is None
    assert (both.values[:, 9:] - both.values[:, :9]).unique().tolist() == [10]


def test_a_series_in_each_folder_is_a_run(tmp_path):
    for run, step in np.ndindex(2, 2):
        save(tmp_path / f"wind{run}/u_{step}.vtu", 10 * run + step)
    assert sp.read(tmp_path / "wind*/u_*.vtu").runs.tolist() == [0, 0, 1, 1]


def test_a_run_is_never_pooled_with_its_copy(tmp_path):
    case = write_case(tmp_path / "case", {0: None, 1: 0.123456789, 2: 1})
    other = write_case(tmp_path / "other", {0: None, 1: 5, 2: 6})
    sp.write(sp.read(case, time_range=(1, None)), tmp_path / "export.pvd")
    for copy in shutil.copytree(case, tmp_path / "copy"), tmp_path / "export.pvd":
        with pytest.warns(sp.SensorPlaceWarning, match="repeats"):
            snapshots = sp.read([case, copy, other], field="T", time_range=(1, None))
        check(snapshots, [0.123456789, 1, 5, 6])
        assert len(snapshots.runs.unique()) == 2


def test_an_index_listed_with_its_own_files_is_read_once(tmp_path):
    files = [save(tmp_path / f"a_{step}.vtu", step) for step in range(2)]
    index = write_pvd(tmp_path / "z.pvd", [(step, 0, path.name) for step, path in enumerate(files)])
    check(sp.read([*files, index]), range(2))


def test_exported_tables_have_strangers_and_records_have_none(tmp_path):
    for folder in "steps", "records":
        (tmp_path / folder).mkdir()
    for value, name in enumerate(["cut_1", "cut_2", "mean"]):
        (tmp_path / f"steps/{name}.csv").write_text(f"x,y,T\n0,0,{value}\n1,0,{value}\n")
        (tmp_path / f"records/{name}.csv").write_text(f"x,y,time,T\n{value},0,0,1\n{value},0,1,2\n")
    with pytest.warns(sp.SensorPlaceWarning, match="mean.csv"):
        assert sp.read(tmp_path / "steps").values.tolist() == [[0, 0], [1, 1]]
    assert len(sp.read(tmp_path / "records").sites) == 3


@pytest.mark.parametrize("point", "p_,")
def test_a_decimal_point_in_disguise(tmp_path, point):
    for offset, time in enumerate(["0.05", "0.1", "0.15", "1.0"]):
        save(tmp_path / f"cut_{time.replace('.', point)}.vtu", offset)
    check(sp.read(tmp_path), range(4))


@pytest.mark.parametrize("folder", ["{}/plane", "t={}", "time_{}"])
def test_time_folders_may_be_labelled_or_lie_higher(tmp_path, folder):
    for offset, time in enumerate([0.5, 2, 10]):
        save(tmp_path / folder.format(time) / "T.vtu", offset)
    assert sp.read(tmp_path / folder.format("*") / "T.vtu").times.tolist() == [0.5, 2, 10]


@pytest.mark.parametrize("pattern", ["*", "*/*"])
def test_a_shells_list_of_time_folders_or_of_their_fields(tmp_path, pattern):
    for offset, time in enumerate([0.5, 2, 10]):
        save(tmp_path / f"{time}/T_cut.vtu", offset)
        save(tmp_path / f"{time}/p_cut.vtu", 9, name="p")
    snapshots = sp.read(sorted(map(str, tmp_path.glob(pattern))), field="T")
    check(snapshots, range(3))
    assert snapshots.times.tolist() == [0.5, 2, 10]


@pytest.mark.parametrize("source", ["", "*", "*/T.vtu"])
def test_a_folder_that_is_no_time_is_no_step(tmp_path, source):
    for offset, folder in enumerate(["1", "2", "0.orig"]):
        save(tmp_path / folder / "T.vtu", offset)
    with pytest.warns(sp.SensorPlaceWarning, match=r"0\.orig is no time"):
        check(sp.read(tmp_path / source), range(2))


@pytest.mark.parametrize("runs", [("east", "west"), ("run1", "run2")])
def test_the_time_folders_of_several_cases_are_runs(tmp_path, runs):
    for run, time in np.ndindex(2, 2):
        save(tmp_path / runs[run] / f"cuts/{time + 5}/T.vtu", 10 * run + time)
    snapshots = sp.read(tmp_path / "*/cuts/*/T.vtu")
    assert (snapshots.runs.tolist(), snapshots.times.tolist()) == ([0, 0, 1, 1], [5, 6, 5, 6])


def test_a_shells_list_of_two_series_gets_a_warning(tmp_path):
    paths = [save(tmp_path / f"u_{step}.{kind}", step) for step in (2, 10) for kind in ("vtu", "vtk")]
    with pytest.warns(sp.SensorPlaceWarning, match="listed together"):
        check(sp.read(sorted(map(str, paths))), [2, 2, 10, 10])


def test_a_shells_list_of_tables_is_put_in_order_despite_a_stranger(tmp_path):
    for name, value in ("cut_2", 2), ("cut_10", 10), ("umean", 6):
        (tmp_path / f"{name}.csv").write_text(f"x,y,T\n0,0,{value}\n1,0,0\n")
    with pytest.warns(sp.SensorPlaceWarning, match="umean.csv is read as a step"):
        assert sp.read(sorted(map(str, tmp_path.iterdir()))).values[:, 0].tolist() == [2, 10, 6]


def test_a_run_that_changes_only_in_time_is_not_pooled_twice(tmp_path):
    for step in range(3):
        mesh = square(3)
        mesh["T"] = np.full(9, step + 0.1)
        mesh.save(tmp_path / f"{step}.vtu")
    for name in "ab":
        write_pvd(tmp_path / f"{name}.pvd", [(step, 0, f"{step}.vtu") for step in range(3)])
    with pytest.warns(sp.SensorPlaceWarning, match="repeats"):
        assert len(sp.read(tmp_path)) == 3


def test_tables_of_ranks_are_not_steps(tmp_path):
    for step, rank in np.ndindex(2, 2):
        (tmp_path / f"u_{step}_{rank}.csv").write_text(f"x,y,T\n{rank},0,{step}\n{rank},1,5\n")
        (tmp_path / f"v_{step}_{rank}.csv").write_text(f"x,y,time,T\n{rank},0,{step},1\n{rank},1,{step},5\n")
    with pytest.raises(sp.SensorPlaceError, match="pieces of one step, or steps"):
        sp.read(tmp_path / "u_*")
    assert sp.read(tmp_path / "v_*").values.shape == (2, 4)


def test_the_field_tells_which_samples_are_meant(tmp_path):
    for time in "12":
        (tmp_path / time).mkdir()
        for name, headings in ("p", "p"), ("p_rgh", "p_rgh"), ("U", "U_x U_y U_z"):
            row = " 1" * len(headings.split())
            (tmp_path / time / f"{name}_cut.raw").write_text(f"# x y z {headings}\n0 0 0{row}\n1 0 0{row}\n")
    for name in "p", "U":
        assert find(tmp_path, None, fields=[name]).whole == [[tmp_path / time / f"{name}_cut.raw" for time in "12"]]


@pytest.mark.parametrize("names", ["f_1 f_2 f_01", "f_1 f_2 f_001 f_002", "f_0.5 f_1 f_1.0", "1/f 2/f 1.0/f"])
def test_two_files_with_one_step_number_are_refused(tmp_path, names):
    paths = [save(tmp_path / f"{name}.vtu", offset) for offset, name in enumerate(names.split())]
    for source in tmp_path, tmp_path / "*":
        with pytest.raises(sp.SensorPlaceError, match=r"same step number.*two runs.*stray"):
            sp.read(source)
    with pytest.warns(sp.SensorPlaceWarning, match="same step number"):
        assert len(sp.read(paths)) == len(paths)


@pytest.mark.parametrize("names", ["f_0_01 f_0_1", "f_0p01 f_0p1", "f_0.01 f_0.1", "f_08 f_9", "a1/f_1 a01/f_1"])
def test_numbers_that_only_look_alike_are_not_refused(tmp_path, names):
    for offset, name in enumerate(names.split()):
        save(tmp_path / f"{name}.vtu", offset)
    assert len(sp.read(tmp_path / "**/*.vtu")) == 2


def test_exported_tables_with_one_step_number_are_refused(tmp_path):
    for step in "1", "2", "01":
        (tmp_path / f"f_{step}.csv").write_text(f"x,y,T\n0,0,{step}\n1,0,5\n")
    with pytest.raises(sp.SensorPlaceError, match="same step number"):
        sp.read(tmp_path)
