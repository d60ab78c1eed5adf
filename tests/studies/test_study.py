"""A study gives what its steps give, takes Python's own values, and keeps its units in its folder."""

import json
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from gpytorch.kernels import MaternKernel
from textbook import draws, matern

import sensorplace as sp
from sensorplace.cli.parser import build_parser, keywords
from sensorplace.studies.setup import options

POINTS = np.random.default_rng(0).random((30, 2))
LOGS = 0.3 * draws(np.kron([[1, 0.3], [0.3, 1]], matern(POINTS, POINTS, 0.4)) + 0.01 * np.eye(60), 60)
QUICK = {"kernel": "sample", "no_report": True}


def one_field():
    return sp.Snapshots(np.exp(3 + LOGS[:, :30]), POINTS, name="A")


def two_fields():
    """A is a hundred times as large as B."""
    sites = sp.Sites(np.tile(POINTS, (2, 1)), fields=["A"] * 30 + ["B"] * 30)
    return sp.Snapshots(np.exp(LOGS) * np.repeat([100, 1], 30), sites, name="A, B")


@pytest.mark.parametrize(
    ("command", "arguments"),
    [
        ("place", options.PlaceOptions),
        ("shrink", options.ShrinkOptions),
        ("survey", options.SurveyOptions),
        ("compare", options.ComparisonOptions),
    ],
)
def test_every_flag_is_a_keyword(command, arguments):
    flags = keywords(build_parser().parse_args([command, "input", "-k", "1"]))
    assert set(flags) <= {each.name for each in fields(arguments)}


def test_a_study_is_its_steps():
    allowed = POINTS[:, 0] < 0.7
    result = sp.study(one_field(), 4, kernel=MaternKernel(1.5), candidates=allowed, existing=[3], precision=0.5)
    train, test = one_field().split(0.3)
    model = sp.fit(train, kernel=MaternKernel(1.5), noise=0.25)
    design = sp.place(model, 4, candidates=allowed, existing=[3])
    assert result.summary["indices"] == design.indices.tolist()
    assert result.evaluation.rmse == pytest.approx(sp.evaluate(model, design, test).rmse)
    assert all(allowed[entry.sensors[1:]].all() and entry.sensors[0] == 3 for entry in result.rivals)


def test_masks_and_arrays_are_for_the_sources_sites_whatever_the_region():
    inside = np.flatnonzero(POINTS[:, 0] <= 0.6)
    given = {"box": [0, 0.6], "existing": inside[-1:], "cost": np.arange(30.0), "candidates": POINTS[:, 1] > 0.5}
    summary = sp.study(one_field(), 2, **given, **QUICK).summary
    assert summary["existing"] == [len(inside) - 1]
    assert summary["cost"] == sum(summary["ids"])
    assert (np.array(summary["points"])[:, 1] > 0.5).all()
    with pytest.raises(sp.SensorPlaceError, match="outside the region"):
        sp.study(one_field(), 2, box=[0, 0.6], existing=[POINTS[:, 0].argmax()], **QUICK)


def test_a_folders_model_keeps_its_fields_weights(tmp_path):
    first = sp.study(two_fields(), 6, field_weight={"B": 2}, output=tmp_path, **QUICK)
    assert len({index // 30 for index in first.summary["indices"]}) == 2
    assert json.loads((tmp_path / "summary.json").read_text()) == first.summary
    again = sp.study(tmp_path, 6).summary
    assert (again["indices"], again["value"]) == (first.summary["indices"], pytest.approx(first.summary["value"]))
    model = sp.load(tmp_path / "model.h5")
    with pytest.warns(sp.SensorPlaceWarning, match="standardised"):
        assert sp.place(model, 6).indices.max() < 30
    assert sp.score(model.units.standardisation.apply(model), first.design) == pytest.approx(again["value"])


def test_a_transform_that_goes_unused_gets_a_warning_and_changes_no_number():
    train, test = one_field().split(0.3)
    transform = sp.Transform.learn(train, log=True)
    model = sp.fit(transform.apply(train), kernel="sample")
    assert model.units.transform is transform
    readings = test.values[:, :4]
    by_hand = model.predict(range(4), readings.log())
    sp.evaluate(model, range(4), transform.apply(test))
    with pytest.warns(sp.SensorPlaceWarning, match="transform"):
        assert np.allclose(next(iter(sp.reconstruct(model, range(4), readings.log())))[0], by_hand.mean[0])
    with pytest.warns(sp.SensorPlaceWarning, match="transform"):
        model.predict(range(4), readings)
    with pytest.warns(sp.SensorPlaceWarning, match="transform"):
        sp.evaluate(model, range(4), test)
    # The transform's rows are no longer the model's.
    assert sp.fit(transform.apply(train).select(np.arange(30)[::-1]), kernel="sample").units.transform is None


def test_a_criterion_of_ones_own_has_its_label_and_unit_everywhere(tmp_path):
    class Reach(sp.criteria.Criterion):
        label = "eastward reach"
        unit = "furlongs"

        def score(self, model, sensors):
            return float(model.sites.points[sensors, 0].sum())

    result = sp.study(one_field(), 2, kernel="sample", criterion=Reach(), search="greedy", holdout=0, output=tmp_path)
    assert f"eastward reach is {np.sort(POINTS[:, 0])[-2:].sum():.4g} furlongs" in repr(result)
    assert "eastward reach (furlongs)" in (tmp_path / "report.html").read_text("utf-8")


def test_notes_have_kinds_and_warnings_are_among_them():
    model = sp.fit(one_field(), kernel="sample")
    with pytest.warns(sp.SensorPlaceWarning):
        result = sp.shrink_study(model, 5)
    kinds = {note.kind: note for note in result.notes}
    assert "gauged" in kinds["warning"]
    assert kinds["routine"] not in repr(result)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"stride": 2}, "stride= says how to read"),
        ({"precision": 1, "noise": 1}, "Give one"),
        ({"noise": np.ones(7)}, r"shape \(7,\), but there are 30 sites"),
        ({"budget": 3}, "need cost="),
        ({"field_weight": {"A": 2}}, "several fields"),
    ],
)
def test_a_scripts_mistake_is_named_by_its_keyword(given, cause):
    with pytest.raises(sp.SensorPlaceError, match=cause):
        sp.study(one_field(), 2, **given, **QUICK)


def test_the_folder_shows_none_of_the_users_folders(tmp_path):
    source = tmp_path / "private" / "A.vtkhdf"
    sp.write(one_field(), source)
    sp.study(source, 2, kernel="sample", output=tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir() if str(tmp_path).encode() in path.read_bytes()] == []


def test_the_import_is_instant_and_every_name_resolves():
    code = "import sys, sensorplace; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True).stdout.split()
    assert not {"torch", "numpy"} & set(loaded)
    assert all(hasattr(sp, name) for name in sp.__all__)


@pytest.mark.parametrize("kernel", ["auto", "sample"])
def test_baselines_that_are_scored_on_a_sample_of_the_sites_score_as_on_all(kernel, monkeypatch):
    points = np.random.default_rng(0).random((1200, 2))
    values = np.exp(-4 * (points**2).sum(1)) * draws(matern(points, points, 0.4), 60)
    whole = sp.study(sp.Snapshots(values, points), 4, kernel=kernel, history=0)
    for module in "miniature", "contest", "evidence":
        monkeypatch.setattr(f"sensorplace.studies.{module}.SAMPLE", 290)
    sampled = sp.study(sp.Snapshots(values, points), 4, kernel=kernel, history=0)
    assert sampled.summary["baselines"] == pytest.approx(whole.summary["baselines"], rel=0.06)
    assert sampled.summary["estimator"]["baselines"] == pytest.approx(whole.summary["estimator"]["baselines"], rel=0.06)
    assert [note.kind for note in sampled.notes if "290 sites" in note] == ["approximation"]
