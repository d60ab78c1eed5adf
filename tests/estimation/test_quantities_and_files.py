"""Goals, recorded quantities, the estimator's file, and several processes."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch

import sensorplace as sp
from sensorplace.estimation import fit_estimator, fit_quantities, kriging_estimator
from sensorplace.io.store.estimator_file import load_estimator, save_estimator
from sensorplace.search.continuous.refine import refine

FAR = (np.arange(60) // 10 == 4) / 10


@pytest.fixture(scope="module")
def with_quantities(pulse):
    drag = pulse.snapshots.values[:, 30].square()
    recorded = drag[:140].clone()
    recorded[50] = torch.nan
    estimator = fit_quantities(pulse.estimator, pulse.train, goals={"far": FAR}, recorded={"drag": recorded})
    return estimator, drag[140:]


def test_goals_and_recorded_quantities_are_learned(pulse, with_quantities):
    estimator, drag = with_quantities
    scores = estimator.quantities.evaluate(pulse.test, recorded={"drag": drag})
    _, truth = estimator.quantities.held_out(pulse.test)
    assert truth[:, 0].numpy() == pytest.approx(pulse.test.values.numpy() @ FAR)
    assert max(scores["far"].relative_error, scores["drag"].relative_error) < 0.1
    assert min(scores["far"].coverage, scores["drag"].coverage) > 0.85


def test_a_goal_without_snapshots_is_the_gaussian_conditional(gaussian):
    goal = np.linspace(0, 1, 40)
    model = sp.Model(gaussian.covariance, gaussian.points, noise=0.1, mean=2.0)
    quantities = fit_quantities(kriging_estimator(model, range(3)), None, goals={"g": goal}).quantities
    found = quantities.predict([[3, 1, 4]])
    cross = gaussian.covariance[:3] @ goal
    weights = np.linalg.solve(gaussian.covariance[:3, :3] + 0.1 * np.eye(3), cross)
    assert found.mean.item() == pytest.approx(2 * goal.sum() + weights @ [1, -1, 2])
    assert found.deviation.item() ** 2 == pytest.approx(goal @ gaussian.covariance @ goal - weights @ cross)


@pytest.mark.parametrize("values, words", [(np.ones(140), "never varies"), (np.ones(9), "one for each snapshot")])
def test_a_bad_record_is_refused(pulse, values, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        fit_quantities(pulse.estimator, pulse.train, recorded={"drag": values})


def test_the_file_gives_the_same_estimator_for_its_own_model_only(pulse, with_quantities, tmp_path):
    estimator, _ = with_quantities
    sp.save(pulse.model, tmp_path / "model.h5")
    save_estimator(estimator, tmp_path / "estimator.h5")
    loaded = load_estimator(tmp_path / "estimator.h5", sp.load(tmp_path / "model.h5"))
    assert (loaded.summary, loaded.notes) == (estimator.summary, estimator.notes)
    for one, other in (loaded, estimator), (loaded.quantities, estimator.quantities):
        assert torch.allclose(one.predict(pulse.readings).upper, other.predict(pulse.readings).upper)
    with pytest.raises(sp.SensorPlaceError, match="another model"):
        load_estimator(tmp_path / "estimator.h5", sp.fit(pulse.test))


def test_sensors_off_the_sites(pulse, tmp_path):
    design = refine(pulse.model, sp.place(pulse.model, 2))
    estimator = fit_estimator(pulse.model, design, pulse.train)
    save_estimator(estimator, tmp_path / "estimator.h5")
    loaded = load_estimator(tmp_path / "estimator.h5", pulse.model)
    assert loaded.predict(design.readings(pulse.test)).mean.shape == (60, 60)
    assert loaded.evaluate(pulse.test).relative_error < 0.1


JOB = """
import sys
import sensorplace as sp
from sensorplace.core.support.processes import leave
from sensorplace.estimation import fit_estimator, fit_quantities
from sensorplace.io.store.estimator_file import save_estimator

train, test = sp.read_slice(sys.argv[1], streamed=True).split(0.3)
estimator = fit_estimator(sp.fit(train, noise=1e-4), [3, 41], train)
estimator = fit_quantities(estimator, train, goals={"all": range(60)})
save_estimator(estimator, sys.argv[2])
score = estimator.evaluate(test)
print(score.rmse, score.width_ratio, estimator.quantities.evaluate(test)["all"].rmse)
leave()
"""


def test_two_processes_give_what_one_gives(pulse, tmp_path, monkeypatch, capsys):
    sp.write(pulse.snapshots, tmp_path / "pulse.npz")
    sp.convert(tmp_path / "pulse.npz", tmp_path / "pulse.vtkhdf")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": "2", "OMP_NUM_THREADS": "1"}
    shared["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    command = [sys.executable, "-c", JOB, tmp_path / "pulse.vtkhdf", tmp_path / "two.h5"]
    processes = [
        subprocess.Popen(command, env=os.environ | shared | {"RANK": rank}, stdout=subprocess.PIPE, text=True)
        for rank in "01"
    ]
    try:
        outputs = [process.communicate(timeout=120)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    monkeypatch.setattr(sys, "argv", ["", tmp_path / "pulse.vtkhdf", tmp_path / "one.h5"])
    exec(JOB, {})
    expected = np.array(capsys.readouterr().out.split(), float)
    for output in outputs:
        assert np.array(output.split(), float) == pytest.approx(expected, rel=1e-3)
