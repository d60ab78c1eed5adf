"""Streaming from disk, and several real processes on loopback, give what one process in memory gives."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import torch
from textbook import draws, matern

import sensorplace as sp
from sensorplace.core import streamed as stored
from sensorplace.core.support import memory
from sensorplace.studies.setup import footprint

# Run in each process. Large enough for the variance search to draw a shortlist, so that the draw is tested too.
JOBS = """
import json, sys
import sensorplace as sp

train, test = sp.read_slice(sys.argv[1]).split(0.3)
allowed = sp.regions.box(train.sites, [0.1, 1, 0, 1])
found = {"held": len(train.sites)}
for kernel, criteria in ("auto", [sp.criteria.Variance(max_targets=300), "entropy"]), ("sample", ["mi", "variance"]):
    model = sp.fit(train, kernel=kernel)
    for criterion in criteria:
        design = sp.place(model, 4, criterion=criterion, candidates=allowed, existing=[700], min_distance=0.15)
        figures = [design.value, sp.evaluate(model, design, test).relative_error, *design.gains.tolist()]
        found[f"{kernel} {design.criterion}"] = design.indices.tolist(), figures
x, y = train.sites.points.T
quotas = [sp.Quota("east", x > 0.8, least=2), sp.Quota("listed", range(0, 900, 2), most=1)]
for name, rules in {
    "budget": {"k": 4, "budget": 5.0, "quotas": quotas, "criterion": sp.criteria.Variance(max_targets=100)},
    "weight": {"budget": 6.0, "cost_weight": 0.05, "quotas": quotas, "criterion": "entropy", "search": "exchange"},
    "lazy": {"budget": 6.0, "criterion": "mi", "search": "lazy"},
}.items():
    design = sp.place(model, costs=1 + y, existing=[701], **rules)
    found[name] = design.indices.tolist(), [design.value, design.cost]
for refused in {"search": "anneal"}, {"criterion": "mi-local"}, {"costs": sp.Costs(2, 1)}:
    try:
        sp.place(model, 2, **refused) if len(train.sites) < 900 else None
    except sp.SensorPlaceError as error:
        found.setdefault("refusals", []).append(str(error))
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    points, path = np.random.default_rng(0).random((900, 2)), tmp_path_factory.mktemp("large") / "plume.vtkhdf"
    values = np.exp(-6 * ((points - 0.4) ** 2).sum(1)) * draws(matern(points, points, 0.3), 30)
    sp.write(sp.Snapshots(values.astype(np.float32), points), path)
    return path


def start(count, *words):
    """The processes as torchrun would start them."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": str(count), "OMP_NUM_THREADS": "1"}
    shared["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, *map(str, words)]
    return [
        subprocess.Popen(command, env={**os.environ, **shared, "RANK": str(rank)}, **pipes) for rank in range(count)
    ]


def finish(processes):
    try:
        return [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.mark.parametrize("kernel", ["auto", "sample"])
def test_streamed_snapshots_give_the_same_answer_and_are_never_loaded(converted, kernel, monkeypatch, tmp_path):
    monkeypatch.setitem(memory._BLOCK, "cpu", 2**12)
    monkeypatch.setattr(stored, "_READ_AHEAD", 2**13)
    found = []
    for read in sp.read, sp.stream:
        snapshots = read(converted, stride=2)
        train, test = snapshots.select(snapshots.sites.points[:, 1] < 0.9).split(0.3)
        design = sp.place(model := sp.fit(train, kernel=kernel), 4, search="greedy")
        found.append((design.indices.tolist(), pytest.approx(sp.evaluate(model, design, test).rmse, rel=1e-5)))
    assert found[0] == found[1]
    assert not isinstance(model.covariance.table if kernel == "auto" else model.covariance.root, torch.Tensor)
    sp.save(model, tmp_path / "model.h5")
    assert sp.score(sp.load(tmp_path / "model.h5"), design) == pytest.approx(design.value)


def test_a_memory_limit_chooses_streaming_or_says_what_is_needed(run, converted, monkeypatch):
    monkeypatch.setattr(footprint, "in_use", lambda: 0)
    monkeypatch.setattr(footprint, "_COPIES", 1e6)
    words = "place", converted, "-k", 3, "--kernel", "sample", "--no-report", "--memory"
    assert any("streamed" in note for note in run(*words, "50GB").summary()["notes"])
    assert "MB with the snapshots streamed" in run(*words, "100MB").err


def test_three_processes_pick_what_one_picks(converted, capsys, monkeypatch):
    processes = start(3, "-c", JOBS, converted)
    monkeypatch.setattr(sys, "argv", ["", str(converted)])
    exec(JOBS, {})
    alone = json.loads(capsys.readouterr().out)
    assert alone.pop("held") == 900
    for out, err in finish(processes):
        assert out, err
        found = json.loads(out)
        assert found["held"] == 300
        assert ["one process" in refusal for refusal in found["refusals"]] == [True] * 3
        for name, (indices, figures) in alone.items():
            assert found[name] == [indices, pytest.approx(figures, rel=1e-4)], name


def test_three_processes_write_the_folder_that_one_writes(run, series):
    Path("there.csv").write_text("x,y\n9,9\n")
    words = "place", series, "--field", "T", "-k", 4, "--holding-share", 0.99, "--existing", "there.csv"
    words += "--cost", 2, "--budget", 9
    processes = start(3, "-m", "sensorplace", *words, "-o", "three")
    alone, outputs = run(*words).summary(), finish(processes)
    assert [process.returncode for process in processes] == [0, 0, 0], outputs
    assert outputs[1][0] == outputs[2][0] == ""
    folders = Path("three"), Path("out")
    assert len({frozenset(path.name for path in folder.iterdir()) for folder in folders}) == 1
    together = json.loads(Path("three/summary.json").read_text())
    assert together["ids"] == alone["ids"]
    assert together["relative_error"] == pytest.approx(alone["relative_error"], rel=1e-4)
    assert together["estimator"]["baselines"] == pytest.approx(alone["estimator"]["baselines"], rel=1e-3)
    after = (pv.read(folder / "field.vtu")["deviation_after"] for folder in folders)
    assert np.allclose(*after, rtol=1e-3, equal_nan=True)

    estimators = [sp.load_estimator(folder) for folder in folders]
    assert np.allclose(*(each.model.covariance.to_dense() for each in estimators), atol=1e-4)
    readings = sp.read(series, field="T").values[:, estimators[0].model.sites.ids[estimators[0].sensors]]
    estimates = [each.predict(readings) for each in estimators]
    assert np.allclose(*(each.mean for each in estimates), atol=1e-3)
    assert np.allclose(*(each.upper for each in estimates), atol=1e-3)


def test_when_one_process_is_killed_the_other_says_so_and_writes_nothing(run, converted):
    code = """
import os, signal, sys
import sensorplace.cli, sensorplace.studies.study
if os.environ["RANK"] == "1":
    sensorplace.studies.study.place = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
sys.exit(sensorplace.cli.main(sys.argv[1:]))
"""
    processes = start(2, "-c", code, "place", converted, "-k", 3)
    (_, err), _ = finish(processes)
    assert processes[0].returncode == 2
    assert "Another process has stopped" in err and "Traceback" not in err
    assert not list(Path().iterdir())
