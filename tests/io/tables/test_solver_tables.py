"""OpenFOAM's samples and probes, COMSOL's exports, and runs that are pooled from tables."""

from datetime import UTC, datetime

import numpy as np
import pytest

import sensorplace as sp

PROBES = "# Probe 0 (0.5 0 0)\n# Probe 1 (1 -1e-05 0)\n# Time\n"
OLD_PROBES = "#    x    0.5    1\n#    y    0    -1e-05\n#    z    0    0\n#  Time\n"
COMSOL = "% Model:  a.mph\n% Nodes:  2\n"


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def test_the_field_picks_among_a_folders_samples(tmp_path):
    for time in 2, 4:
        write(tmp_path / f"{time}/p_cut.raw", f"# x y z p\n0 0 0 {time}\n1 0 0 7\n")
        write(tmp_path / f"{time}/U_cut.raw", "# x y z U_x U_y U_z\n0 0 0 3 4 0\n1 0 0 0 1 0\n")
    assert sp.read(tmp_path, field="p").values.tolist() == [[2, 7], [4, 7]]
    assert sp.read(tmp_path / "2", field="U").values.tolist() == [[5, 1]]
    both = sp.read(tmp_path, field=["p", "U"])
    assert both.values.tolist() == [[2, 5, 7, 1], [4, 5, 7, 1]]
    assert list(both.sites.fields) == ["p", "U", "p", "U"]
    assert both.times.tolist() == [2, 4]
    write(tmp_path / "2/p_wall.raw", "# x y z p\n0 5 0 1\n1 5 0 7\n")
    write(tmp_path / "4/p_wall.raw", "# x y z p\n0 5 0 1\n1 5 0 7\n")
    with pytest.raises(sp.SensorPlaceError, match="several series"):
        sp.read(tmp_path, field=["p", "U"])


def test_two_surfaces_do_not_pass_for_steps_in_silence(tmp_path):
    for height, name in enumerate(["low", "high"]):
        write(tmp_path / f"T_{name}.raw", f"# x y z T\n0 0 {height} 1\n1 0 {height} 7\n")
    with pytest.warns(UserWarning, match="hold different places"):
        sp.read(tmp_path)


def test_folders_that_spell_out_their_times(tmp_path):
    for time in 0.5, 2, 10:
        write(tmp_path / f"t={time}/cut.csv", f"x,y,T\n0,0,{time}\n1,0,7\n")
    snapshots = sp.read(tmp_path / "*/cut.csv")
    assert snapshots.times.tolist() == snapshots.values[:, 0].tolist() == [0.5, 2, 10]


@pytest.mark.parametrize("name", ["line_T_p_rgh.xy", "mid_line_T_p_rgh.xy", "line_1_2_T_p_rgh.xy"])
def test_a_line_with_blanks_and_tabs(tmp_path, name):
    snapshots = sp.read(write(tmp_path / name, "0 \t1 \t2 \t300 \t8\n1 \t1 \t2 \t301 \t9\n"), field="p_rgh")
    assert snapshots.values.tolist() == [[8, 9]]
    assert snapshots.sites.points.tolist() == [[0, 1, 2], [1, 1, 2]]


def test_a_line_whose_name_leaves_its_columns_open(tmp_path):
    text = "0 \t1 \t2 \t3\n1 \t1 \t2 \t4\n"
    with pytest.raises(sp.SensorPlaceError, match="one coordinate and near, wall, T, or three and T"):
        sp.read(write(tmp_path / "line_near_wall_T.xy", text))
    with pytest.warns(UserWarning, match="not as x and a vector"):
        sp.read(write(tmp_path / "line_flux.xy", text))


@pytest.mark.parametrize("head", [PROBES, OLD_PROBES])
@pytest.mark.parametrize("restart", ["1.5/T", "0/T_0"])
def test_a_restart_of_probes_wins(tmp_path, head, restart):
    write(tmp_path / "0/T", head + "1 1 2\n2 3 4\n2.2 3 4\n3 5 6\n")
    write(tmp_path / restart, head + "2 30 40\n3 50 60\n")
    snapshots = sp.read(tmp_path)
    assert snapshots.values.tolist() == [[1, 2], [30, 40], [50, 60]]
    assert snapshots.sites.points.tolist() == [[0.5, 0, 0], [1, -1e-5, 0]]
    assert "restart replaces" in snapshots.notes[0]


def test_a_restart_within_a_file_wins(tmp_path):
    path = write(tmp_path / "T", PROBES + "1 1 2\n2 3 4\n3 5 6\n" + PROBES + "2 30 40\n")
    with pytest.warns(UserWarning, match="replace 2 of its own"):
        assert sp.read(path).values.tolist() == [[1, 2], [30, 40]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("R", PROBES + "1 (11 12 13 22 23 33) (11 12 13 22 23 33)\n"),
        ("R_cut.raw", "# x y z R_xx R_xy R_xz R_yy R_yz R_zz\n0 0 0 11 12 13 22 23 33\n1 0 0 11 12 13 22 23 33\n"),
    ],
)
def test_a_symmetric_tensors_components_keep_their_names(tmp_path, name, text):
    snapshots = sp.read(write(tmp_path / name, text), field="R", component="all")
    read = dict(zip(snapshots.sites.fields, snapshots.values[0].tolist(), strict=True))
    assert read == {"R.xx": 11, "R.xy": 12, "R.xz": 13, "R.yy": 22, "R.yz": 23, "R.zz": 33}


def test_a_numbered_tensor_gets_a_warning(tmp_path):
    path = write(tmp_path / "line_R.csv", "x,y,R_0,R_1,R_2,R_3,R_4,R_5\n0,0,1,2,3,4,5,6\n1,0,1,2,3,4,5,6\n")
    with pytest.warns(UserWarning, match="OpenFOAM's are xx xy xz"):
        sp.read(path, field="R", component="yy")


@pytest.mark.parametrize(
    ("header", "field"),
    [
        ("x,y,d(T,x) (K/m) @ t=0,d(T,x) (K/m) @ t=2", "d(T,x)"),
        ('X,Y,"max(T,abs(u)) (K) @ t=0","max(T,abs(u)) (K) @ t=2"', "max(T,abs(u))"),
        ("r,z,T (K) @ t=0,T (K) @ t=2", "T"),
        ("x,y,T (K) @ t=0, U=1,T (K) @ t=2, U=1", "T"),
    ],
)
def test_comsols_headings(tmp_path, header, field):
    snapshots = sp.read(write(tmp_path / "a.csv", f"{COMSOL}% {header}\n0,5,1,3\n1,6,2,4\n"))
    assert snapshots.name == field
    assert snapshots.values.tolist() == [[1, 2], [3, 4]]
    assert snapshots.times.tolist() == [0, 2]
    assert snapshots.sites.points.tolist() == [[0, 5], [1, 6]]


def test_a_sweep_of_two_parameters_gets_a_warning(tmp_path):
    path = write(tmp_path / "a.csv", f"{COMSOL}% x,y,T @ t=0, U=1,T @ t=2, U=3\n0,5,1,3\n1,6,2,4\n")
    with pytest.warns(UserWarning, match="one series at the times 0, 1, 2"):
        sp.read(path)


@pytest.mark.parametrize(
    ("header", "form"),
    [("time", "20240314{}Z"), ("time", "2024-03-14 {}Z"), ("time", "{}Z14MAR2024"), ("date,time", "2024-03-14,{}Z")],
)
def test_hours_in_utc(tmp_path, header, form):
    rows = [f"{form.format(hour)},{x},0,{x}\n" for hour in ("01", "13") for x in (1, 2)]
    snapshots = sp.read(write(tmp_path / "a.csv", f"{header},x,y,T\n{''.join(rows)}"))
    assert snapshots.times.tolist() == [datetime(2024, 3, 14, hour, tzinfo=UTC).timestamp() for hour in (1, 13)]


@pytest.mark.parametrize("suffix", [".npz", ".vtkhdf"])
def test_a_copy_of_a_run_is_not_pooled(tmp_path, suffix):
    values = np.random.default_rng(0).normal(size=(8, 3))
    runs = {"a": values[:4], "b": values[4:], "c": values[1:3], "d": values[2:6]}
    for name, run in runs.items():
        sp.write(sp.Snapshots(run, np.eye(3), name="T"), tmp_path / f"{name}{suffix}")
    with pytest.warns(UserWarning, match=f"c{suffix} is left out"):
        snapshots = sp.read([tmp_path / f"{name}{suffix}" for name in "abc"], pool=True)
    assert snapshots.values.tolist() == values.tolist()
    assert snapshots.run_count == 2
    with pytest.warns(UserWarning, match="share 2 snapshots"):
        sp.read([tmp_path / f"{name}{suffix}" for name in "ad"], pool=True)


def test_converted_files_of_different_fields_get_a_warning(tmp_path):
    for level, name in enumerate("Tp"):
        sp.write(sp.Snapshots(level + np.eye(3), np.eye(3), name=name), tmp_path / f"{name}.vtkhdf")
    with pytest.warns(UserWarning, match="fields of different names"):
        sp.read(tmp_path / "*.vtkhdf")
