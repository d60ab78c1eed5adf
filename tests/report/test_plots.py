import sys

import matplotlib
import numpy as np
import pytest
import pyvista as pv
import torch
from devices import two_devices
from gpytorch.kernels import MaternKernel
from matplotlib.figure import Figure

import sensorplace as sp
from sensorplace import network, plot, survey
from sensorplace.report import charts
from sensorplace.report.contents import gather
from sensorplace.report.page import map_sections, tables
from sensorplace.report.page.answer import answer_of
from sensorplace.studies.result import Result
from sensorplace.studies.trial import Trial


@pytest.fixture
def ax():
    return Figure().add_subplot()


def marked(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def stations(drift=False):
    points = np.random.default_rng(0).random((25, 2))
    return sp.Model(MaternKernel(1.5), points, noise=0.05, drift=np.c_[np.ones(25), points] if drift else None)


@pytest.mark.parametrize("draw", [plot.sensors, plot.uncertainty])
def test_sensors_are_numbered_where_they_stand(draw, placed, ax):
    model, design, _ = placed
    assert draw(model, design, ax=ax) is ax and ax.get_aspect() == 1
    assert {text.get_text(): list(text.xy) for text in ax.texts} == {
        str(rank + 1): point[:2] for rank, point in enumerate(design.points.tolist())
    }
    assert marked(ax)["existing"].tolist() == model.sites.points[[0, 100], :2].tolist()


def test_the_error_curve_is_the_error_of_each_prefix(placed, ax):
    model, design, test = placed
    expected = [sp.evaluate(model, design.sensors[: 2 + count], test).relative_error for count in range(1, 6)]
    assert plot.error_curve(model, design, test, ax=ax).lines[0].get_ydata() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("criterion", "drift"), [("variance", False), ("variance", True), ("mi", False), ("entropy", False)]
)
def test_the_criterion_curve_is_the_score_of_each_prefix(criterion, drift, ax):
    model = stations(drift)
    design = sp.place(model, 7, criterion=criterion)
    counts, scores = charts.draw_criterion(ax, model, design).lines[0].get_data()
    assert counts.tolist() == list(range(3 if drift else 1, 8))
    assert scores == pytest.approx([sp.score(model, design.indices[:n], criterion=criterion) for n in counts], rel=1e-5)


def test_probes_are_numbered_and_counted_as_wholes(yard, waves, tmp_path):
    steps = waves(yard)
    for step in steps:
        step["p"] = np.roll(step["T"], 40)
    train, test = sp.read(steps, field=["T", "p"]).split(0.3)
    model, (left, right) = sp.fit(train, kernel="sample"), Figure().subplots(1, 2)
    design = sp.place(model, 3, probes=True)
    plot.sensors(model, design, field="p", ax=left)
    places = {str(rank + 1): point[:2] for rank, point in enumerate(design.points[::2].tolist())}
    assert {text.get_text(): list(text.xy) for text in left.texts} == places and list(marked(left)) == ["sensor"]
    expected = [[count, sp.evaluate(model, design.indices[: 2 * count], test).relative_error] for count in (1, 2, 3)]
    assert plot.error_curve(model, design, test, ax=right).lines[0].get_xydata() == pytest.approx(np.array(expected))
    assert answer_of(gather(Result(model=model, design=design))).sentence.startswith("These 3 probes")
    sp.write(design, tmp_path / "probes.vtp")
    assert pv.read(tmp_path / "probes.vtp")["rank"].tolist() == [1, 1, 2, 2, 3, 3]


def test_the_answer_names_only_the_fields_that_are_rebuilt():
    rng = np.random.default_rng(0)
    sites = sp.Sites(np.tile(rng.random((6, 2)), (2, 1)), fields=["T"] * 6 + ["p"] * 6)
    result = sp.study(sp.Snapshots(rng.normal(size=(20, 12)), sites), 2, kernel="sample", field_weight={"p": 0})
    assert "rebuild T with" in answer_of(gather(result)).sentence


def test_the_table_gives_no_gain_until_the_drift_is_determined():
    model = stations(drift=True)
    gains = tables.sensor_table(model, sp.place(model, 4, existing=[0])).columns["Gain"]
    assert [gain == "–" for gain in gains] == [True, True, False, False]


def test_one_colour_scale_spans_the_plan_and_the_sections(monkeypatch):
    points = pv.ImageData(dimensions=(14, 14, 14)).points
    model, scales = sp.Model(MaternKernel(1.5), points, noise=0.1, mean=points[:, 2]), []
    monkeypatch.setattr(map_sections, "map_picture", lambda title, view, values, scale, *_, **__: scales.append(scale))
    map_sections.sensors(gather(Result(model=model, design=sp.place(model, 1, candidates=[100], search="greedy"))))
    assert [scale.high for scale in scales] == [pytest.approx(13, abs=1)] * 3


def test_a_comparison_has_a_bar_for_each_row(yard, waves, ax):
    train, test = sp.read(waves(yard), field="T").split(0.3)
    found = sp.compare(train, test, 3, kernels=["sample"], criteria=["variance"], layouts={"$ours^$": [1, 50, 200]})
    plot.comparison(found, ax=ax).figure.draw_without_rendering()
    bars = {label.get_text(): bar.get_width() for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}
    assert bars == pytest.approx({entry.layout: min(entry.estimator_error, 2) for entry in found.entries})


def test_the_pictures_of_a_network():
    model, axes = stations(), Figure().subplots(1, 2)
    smaller = network.shrink(model, 10, compulsory=[3])
    shown = marked(plot.shrinkage(smaller, ax=axes[0]))
    assert {name: len(spots) for name, spots in shown.items()} == {"kept": 9, "compulsory": 1, "closed": 15}
    assert shown["closed"].tolist() == model.sites.points[smaller.closed].tolist()
    trade = network.trade_off(model, [0.003, 0.01, 0.1], costs=1.0)
    spots = plot.trade_off(trade, ax=axes[1]).lines[0].get_xydata().tolist()
    assert sorted(spots) == sorted(torch.stack([trade.costs, trade.values], 1).tolist())


def test_the_pictures_of_a_survey():
    model, axes = stations(), Figure().subplots(1, 3)
    design = sp.place(model, 4, search=sp.search.Anneal(steps=200))
    dots = plot.density(design, ax=axes[0]).collections[-1]
    drawn = np.c_[dots.get_offsets(), dots.get_array()].tolist()
    assert sorted(drawn) == sorted(np.c_[model.sites.points, survey.density(design)].tolist())
    curve = survey.size_curve(model, [2, 4])
    assert plot.size_curve(curve, ax=axes[1]).lines[0].get_ydata().tolist() == curve.values.tolist()
    points = np.random.default_rng(1).random((80, 2))
    fitted = sp.fit(sp.Snapshots(np.sin(6 * points).sum(1), points), kernel="matern12", method="variogram")
    measured = plot.variogram(fitted, ax=axes[2]).collections[0].get_offsets()
    assert measured[:, 1].tolist() == fitted.details["variogram_values"].tolist()


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda model, design: plot.values(model.sites, [1, 2]), "shape"),
        (lambda model, design: plot.values(model.sites, model.mean, limits=(0, 1), log=True), "positive"),
        (lambda model, design: plot.sensors(model, design, field="p"), "no field 'p'"),
        (lambda model, design: plot.sensors(model, design, normal="w"), "normal"),
        (lambda model, design: plot.sensors(model, [1, 2]), "Design"),
        (lambda model, design: plot.sensors(stations(), design), "same sites"),
        (lambda model, design: plot.variogram(model), "no variogram"),
        (lambda model, design: plot.density(design), "anneal"),
    ],
)
def test_bad_input_is_refused(draw, words, placed):
    with pytest.raises(sp.SensorPlaceError, match=words):
        draw(*placed[:2])


def test_plots_keep_to_the_models_device(placed, ax):
    model, design, test = placed
    with two_devices():
        plot.uncertainty(model, design, ax=ax)
        playback = gather(Result(model=model, design=design, trial=Trial(model, design, test))).test.playback
    errors = sp.evaluate(model, design, test).snapshot_rmse
    assert playback.typical == errors.argsort()[len(errors) // 2]
    assert playback.readings.tolist() == test.values[:, design.sensors].tolist()
    (film,) = playback.films
    rebuilt = model.predict(design, test.values[:, design.sensors]).mean
    for step in range(len(test)):
        for played, values in (film.truth, test.values), (film.rebuilt, rebuilt):
            expected = film.view.pixels(values[step].numpy())
            np.testing.assert_allclose(film.sampling.spread(played[step]), expected, atol=1e-9)


def test_the_scene_holds_the_field_and_the_sensors(placed):
    model, design, _ = placed
    plotter = plot.scene(model, design, plotter=pv.Plotter(off_screen=True))
    field, new, existing = plotter.meshes[:3]
    assert field["mean of T"] == pytest.approx(model.mean.numpy()) and not model.sites.source.mesh.array_names
    assert new.points.tolist() == design.points.tolist() and existing.n_points == 2
    plotter.close()


def test_a_report_needs_no_pyplot_and_leaves_the_users_settings_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    model = sp.Model(np.eye(5))
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict.copy(matplotlib.rcParams)
        plot.report(model, sp.place(model, 1), tmp_path / "page.html")
        assert dict.copy(matplotlib.rcParams) == before
    assert "This sensor leaves an expected error" in (tmp_path / "page.html").read_text("utf-8")
