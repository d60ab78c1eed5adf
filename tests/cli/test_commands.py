"""The command line gives what the library gives, and refuses plainly."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from scipy.spatial.distance import pdist

import sensorplace as sp
from sensorplace.cli import options

QUICK = ("--field", "T", "--kernel", "sample", "--no-report")


def test_place_writes_what_the_library_finds(run, series):
    done = run("place", series, "--field", "T", "-k", 5)
    summary, (train, test) = done.summary(), sp.read(series, field="T").split(0.3)
    design = sp.place(model := sp.fit(train), 5)
    assert summary["indices"] == design.indices.tolist()
    assert summary["relative_error"] == pytest.approx(sp.evaluate(model, design, test).relative_error)
    assert summary["error_curve"][-1] == pytest.approx(summary["relative_error"])
    assert summary["bound"] <= summary["value"]
    assert pv.read("out/sensors.vtp").points.tolist() == summary["points"]
    field = pv.read("out/field.vtu")
    assert np.allclose(field["mean"], train.values.mean(0))
    assert np.allclose(field["deviation_after"] ** 2, model.predict(design, np.zeros(5)).variance)
    assert f"{summary['relative_error']:.3f}" in done.out
    assert sorted(path.name for path in Path().rglob("*")) == sorted(
        [
            "out",
            "estimator.h5",
            "field.vtu",
            "model.h5",
            "probes",
            "report.html",
            "sensors.csv",
            "sensors.vtp",
            "summary.json",
            "view.py",
        ]
    )


def test_regions_and_constraints(run, series):
    Path("there.csv").write_text("x,y\n5.1,5.1\n")
    words = "--box", "-1e3", 10, 0, 11, "--heights", 2, 8, "--where", "price", 0, 9, "--min-distance", 2.5
    summary = run("place", series, *QUICK, "-k", 4, *words, "--existing", "there.csv", "--criterion", "mi").summary()
    points = np.array(summary["points"])
    assert summary["sites"] == pv.read("out/field.vtu")["region"].sum() == 11 * 12
    assert (points[:, 0] <= 8).all() and (abs(points[:, 1] - 5) <= 3).all()
    assert pdist([*points, [5, 5, 0]]).min() >= 2.5
    assert pv.read(series / "step_0.vtu").points[summary["ids"]].tolist() == summary["points"]


def test_a_saved_model_serves_again_and_is_left_as_it_is(run, series):
    first = run("place", series, *QUICK, "-k", 4, "--holding-share", 0.9, "--bins", 5, "--precision", 0.01).summary()
    saved = Path("out/model.h5").read_bytes()
    again = run(
        "place", "out/model.h5", "-k", 4, "--test", series, "--field", "T", "--holdout", 0.3, "--no-report"
    ).summary()
    assert (again["indices"], again["relative_error"]) == (first["indices"], pytest.approx(first["relative_error"]))
    assert Path("out/model.h5").read_bytes() == saved
    assert sp.load("out/model.h5").noise[0] == pytest.approx(1e-4)
    assert "is a model" in run("place", "out", "-k", 4, "--kernel", "rbf").err
    for option, value in ("--patch", "wall"), ("--field", "p"), ("--component", 0):
        assert f"{option} chooses among snapshots" in run("place", "out/model.h5", "-k", 4, option, value).err


def test_a_target_error_never_sees_the_held_out_snapshots(run, series):
    snapshots = sp.read(series, field="T")
    sp.write(snapshots, "true.vtkhdf")
    snapshots.values[28:] = snapshots.values[28:].flip(1)
    sp.write(snapshots, "spoiled.vtkhdf")
    true, spoiled = (
        run("place", f"{name}.vtkhdf", *QUICK, "--target-error", 0.4, "-k", 12).summary()
        for name in ("true", "spoiled")
    )
    assert true["indices"] == spoiled["indices"]
    assert true["relative_error"] < 0.45 < spoiled["relative_error"]


def test_reconstruct_plays_the_prediction(run, series):
    summary = run("place", series, *QUICK, "-k", 3).summary()
    Path("readings.csv").write_text("time,S2,S1,S3\n10,2,1,3\n20,,1,3\n")
    done = run("reconstruct", "out", "readings.csv", "--kriging")
    assert "1 missing" in done.out, done.err
    reader = pv.get_reader("estimate/estimate.pvd")
    reader.set_active_time_value(20)
    expected = sp.load("out/model.h5").predict(summary["indices"][::2], [1, 3])
    assert np.allclose(reader.read()[0]["estimate"], expected.mean[0])
    assert np.allclose(reader.read()[0]["deviation"] ** 2, expected.variance)


def test_compare_scores_a_layout(run, series):
    Path("mine.csv").write_text("x,y\n0,0\n14,0\n14,11\n")
    done = run("compare", series, *QUICK, "--criterion", "variance", "--layout", "mine.csv")
    with Path("comparison/comparison.csv").open(encoding="utf-8-sig") as file:
        rows = {row["layout"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["variance", "random", "evenly spread", "QR pivots", "spread where it varies", "mine.csv"]
    assert float(rows["variance"]["relative_error"]) < 0.8 * float(rows["mine.csv"]["relative_error"])
    assert "QR pivots" in done.out


def test_convert_then_info(run, series):
    assert run("convert", series, "--field", "p", "--stride", 4, "-o", "p.vtkhdf").status == 0
    assert np.array_equal(sp.read("p.vtkhdf").values, sp.read(series, field="p").values[::4])
    assert "10, from time 0 to 36" in run("info", "p.vtkhdf").out


def test_one_snapshot_says_why_nothing_is_held_out(run, series):
    done = run("place", series / "step_0.vtu", "--field", "T", "-k", 3, "--no-report")
    assert done.summary()["relative_error"] is None
    assert "only one snapshot" in done.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--field", "Temp", "-k", 3], "price"),
        (["-k", 3], "T"),
        (["--field", "price", "-k", 3], "never varies"),
        ([*QUICK], "-k"),
        ([*QUICK, "-k", 181], "only 180"),
        ([*QUICK, "-k", "many"], "-k"),
        ([*QUICK, "-k", 3, "--device", "cuda:7"], "no device cuda:7"),
        ([*QUICK, "-k", 3, "--criterion", "information"], "mi-local"),
        ([*QUICK, "-k", 3, "--epsilon", 0.1], "--epsilon does not apply"),
        ([*QUICK, "-k", 3, "--heights", 50, 60], "y from 0 to 11"),
        ([*QUICK, "-k", 3, "--heights", 0, 1, "--within", 0, 2, 5, 5], "--within keeps 3, --heights keeps 30"),
        ([*QUICK, "-k", 3, "--existing", "gone.csv"], "gone.csv"),
        ([*QUICK, "-k", 3, "--holdout", 30], "between 0 and 1"),
        ([*QUICK, "-k", 3, "--memory", "50MB"], "sensorplace convert"),
    ],
)
def test_bad_input_gets_one_plain_line_and_no_output(run, series, words, cause):
    done = run("place", series, *words)
    assert done.status == 2
    assert done.err.startswith("sensorplace: error: ") and done.err.count("\n") == 1
    assert cause in done.err
    assert not list(Path().iterdir())


def test_an_input_in_the_output_folder_is_not_overwritten(run, series):
    run("place", series, *QUICK, "-k", 3)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "is an input" in run("place", series, *QUICK, "-k", 2, "--existing", "out/sensors.csv").err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_failure_while_writing_leaves_nothing(run, series, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("sensorplace.report.folder.save", full_disk)
    assert "No space left" in run("place", series, *QUICK, "-k", 3).err
    assert not list(Path().iterdir())


def test_the_help_names_every_choice():
    def names(text):
        return set(text.replace(" or ", ", ").split(", "))

    assert names(options.KERNELS) == set(sp.fitting.FAMILIES)
    assert names(options.CRITERIA) == {*sp.criteria.NAMED, "detection"}
    assert names(options.SEARCHES) == set(sp.search.NAMED)


def test_help_imports_nothing_heavy():
    code = "import sys, sensorplace.cli as cli; cli.main([]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True).stdout.split()
    assert not {"torch", "numpy", "pyvista"} & set(loaded)


def test_a_meshs_job_imports_nothing_that_only_tables_need(tmp_path):
    code = "import sys, sensorplace.cli as cli; cli.main(sys.argv[1:]); print(*sys.modules)"
    words = ["place", Path(__file__).parents[1] / "data/case", "--field", "U", "-k", "1", "--no-report", "-o", tmp_path]
    loaded = subprocess.check_output([sys.executable, "-c", code, *words], text=True).split()
    assert (tmp_path / "summary.json").exists()
    assert not {"pandas", "pyarrow", "xarray", "scipy.stats", "matplotlib.axes"} & set(loaded)


def test_a_model_of_one_component_reads_that_component_from_probes(run):
    case = Path(__file__).parents[1] / "data/case"
    summary = run("place", case, "--field", "U", "--component", "x", "-k", 1, "--no-report").summary()
    Path("U").write_text("# Probe 0 ({} {} {})\n#  Time\n 1 (3 4 0)\n".format(*summary["points"][0]))
    assert run("reconstruct", "out", "U", "--kriging").status == 0
    expected = sp.load("out/model.h5").predict(summary["indices"], [3.0]).mean[0]
    assert np.allclose(pv.read("estimate/estimate.pvd")[0]["estimate"], expected)


def test_sensors_that_can_tell_nothing_are_called_so(run):
    values = np.random.default_rng(0).standard_normal((12, 10)) * (np.arange(10) > 2)
    sp.write(sp.Snapshots(values, np.arange(10.0)), "line.vtkhdf")
    out = run("place", "line.vtkhdf", "-k", 2, "--within", 0, 2, "--no-report").out
    assert "no better than none" in out and "where the field never does" in out
