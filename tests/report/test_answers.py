"""What the page says for each kind of study, against figures worked out here."""

import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import sensorplace as sp
from sensorplace.io.source import Source
from sensorplace.report.contents import gather
from sensorplace.report.maps.draw import draw_map
from sensorplace.report.page import detection, map_sections, question_sections
from sensorplace.report.page.answer import answer_of
from sensorplace.report.terms import goal_in_words, number, share


def waves_at_stations(steps=60):
    rng = np.random.default_rng(0)
    points = rng.random((30, 2))
    values = rng.normal(size=(steps, 6)) @ np.sin(4 * rng.normal(size=(6, 2)) @ points.T) / 3
    return values, sp.Sites(points)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


def text_of(folder):
    page = (folder / "report.html").read_text("utf-8")
    return html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2]))


def test_after_a_logarithm_the_answer_and_the_player_are_in_the_fields_own_unit():
    values, sites = waves_at_stations()
    sites.source = Source(units={"NO2": "ppb"})
    values = 20 * np.exp(values)
    result = sp.study(sp.Snapshots(values, sites, name="NO2"), 3, kernel="sample", log=True, history=0)
    readings = values[42:, result.design.sensors]
    estimate = result.estimator.predict(readings).mean.numpy()
    contents = gather(result)
    answer = answer_of(contents)
    error = number(rms(estimate - values[42:]), 3)
    assert answer.sentence == f"These 3 sensors rebuild NO2 with a typical error of {error}\N{NO-BREAK SPACE}ppb."
    assert "in the logarithm" in answer.bars.title and "ppb" not in str(answer.bars.rows)

    playback = contents.test.playback
    (film,) = playback.films
    assert playback.readings == pytest.approx(readings)
    assert film.truth == pytest.approx(values[42:, film.sampling.rows])
    assert film.rebuilt == pytest.approx(estimate[:, film.sampling.rows])


def test_a_settled_field_owns_up_that_it_needs_no_sensors():
    values, sites = waves_at_stations()
    values[30:] = 5 * values[30]
    answer = answer_of(gather(sp.study(sp.Snapshots(values, sites), 1, kernel="sample")))
    assert "its last known state, with no sensors, does about as well" in answer.meaning


def test_new_sensors_do_not_take_the_credit_for_existing_ones():
    values, sites = waves_at_stations()
    train, test = sp.Snapshots(values, sites).split(0.3)
    result = sp.study(train, 1, kernel="sample", test=test, existing=[0, 1, 2])
    before, after = (number(sp.evaluate(result.model, rows, test).rmse, 3) for rows in ([0, 1, 2], result.design))
    answer = answer_of(gather(result))
    assert f"The existing ones alone miss by {before}, and the new bring that to {after}" in answer.meaning
    assert [bar.figures[0] for bar in answer.bars.rows if bar.name.startswith("Only the 3 existing")] == [before]


def test_a_share_is_whole_only_within_round_off():
    assert [share(part) for part in (1 - 1e-16, 1 - 1e-6, 1e-6, 0)] == ["100%", "99.9%", "0.1%", "0%"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("box -1 2 0 1.5", "the mean of T over x from −1 to 2, y from 0 to 1.5"),
        ("point:p 1 2 3", "p at (1, 2, 3)"),
        ("box room", "“box room”"),
    ],
)
def test_a_goal_is_named_in_words(name, words):
    assert goal_in_words(name, "T") == words


def test_a_goals_place_is_on_the_map():
    points = np.indices((30, 20)).reshape(2, -1).T.astype(float)
    values = np.sin(points @ [0.3, 0.2] + np.arange(12)[:, None])
    goals = [("box", 4.5, 10.5, 2.5, 8.5), ("point", 20, 15), ("mean",)]
    contents = gather(sp.study(sp.Snapshots(values, points), 2, kernel="sample", goals=goals, no_report=True))
    _, (view,), _, backdrop = contents.fields[0]
    ax = draw_map(Figure().add_subplot(), view, backdrop.values, backdrop.scale, contents.marks)
    (outline,) = ax.collections
    assert outline.get_paths()[0].get_extents().extents == pytest.approx([4.5, 2.5, 10.5, 8.5], abs=0.05)
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "D"] == [[[20, 15]]]


def test_a_slight_uncertainty_gets_a_scale_that_shows_it():
    x = np.linspace(0, 1, 30)
    values = (1 + x) * np.sin(6 * x - 0.3 * np.arange(40)[:, None])
    contents = gather(sp.study(sp.Snapshots(values, x[:, None]), 4, kernel="sample", no_report=True))
    before, after = map_sections.uncertainty(contents).panels
    assert after.title == "With the sensors, on a much finer scale" and after.bar.ticks != before.bar.ticks


def test_a_smaller_network_leads_with_the_error_at_the_closed_stations():
    values, sites = waves_at_stations()
    result = sp.shrink_study(sp.Snapshots(values, sites), 3, kernel="sample", history=0, search="greedy")
    errors = result.estimator.predict(values[42:, result.design.sensors]).mean.numpy() - values[42:]
    error = number(rms(errors[:, result.shrinkage.closed]), 3)
    assert answer_of(gather(result)).sentence.endswith(f"at the closed ones with a typical error of {error}.")


def test_goals_lead_and_are_drawn_against_their_truth(tmp_path):
    values, sites = waves_at_stations()
    east = (sites.points[:, 0] > 0.5).double().numpy()
    goal = east / east.sum()
    options = {"kernel": "sample", "tolerance": 0.05, "output": tmp_path}
    result = sp.study(sp.Snapshots(values, sites), 2, goals={"east <b>": goal}, **options)
    (series,) = gather(result).test.goals
    assert series.truth == pytest.approx(values[42:] @ goal)
    text = text_of(tmp_path)
    assert f"estimate “east <b>” with a typical error of {number(rms(series.estimate - series.truth), 3)}." in text
    assert "The goals" in text and "moved at random by up to 0.05" in text


def test_the_costliest_loss_and_the_worst_run_are_named():
    values, sites = waves_at_stations(100)
    runs = np.arange(100) // 10
    values[runs == 8] *= 3
    train, test = sp.Snapshots(values, sites, times=np.arange(100) % 10, runs=runs).split(0.3)
    result = sp.study(train, 4, kernel="sample", test=test)
    contents = gather(result)
    sensors = result.design.sensors.tolist()
    losses = [sp.evaluate(result.model, [s for s in sensors if s != lost], test).relative_error for lost in sensors]
    _, worst, *_ = question_sections.failure(contents).bars.rows
    assert worst.name == f"Without No. {np.argmax(losses) + 1}" and worst.figures[1] == f"{max(losses):.1%}"
    assert question_sections.runs(contents).bars.rows[0].name == "Run 8"


def test_detection_gives_the_share_and_maps_the_leaks_that_are_missed(tmp_path):
    points = np.array([(x, y) for x in range(9) for y in range(5)], float)
    # Each leak spreads by one site a step. The last is far from all the others.
    leaks = np.array([(1, 1), (2, 2), (1, 3), (2, 1), (1, 2), (8, 4)])
    distances = np.linalg.norm(points - leaks[:, None], axis=2)
    values = (np.arange(1, 4)[:, None] - distances[:, None]).clip(0).reshape(18, -1)
    runs = sp.Snapshots(values, points, times=np.arange(18) % 3, runs=np.arange(18) // 3)
    result = sp.study(runs, 1, criterion="detection", alarm=0.5, output=tmp_path)
    assert "This detector raises the alarm for 50% of the leaks." in text_of(tmp_path)
    assert detection.leaks(gather(result)).table.rows == [("Run 5", "8", "4")]
    assert "A reading of 0.5 raises the alarm." in text_of(tmp_path)


@pytest.mark.parametrize(("detect", "how"), [("time", "raised the alarm sooner"), ("share", "detected more")])
def test_detectors_own_up_when_a_plain_layout_beats_them(detect, how):
    # The training leaks are all at one end, and the held-out ones reach everywhere but there.
    values = np.zeros((6, 3, 9))
    values[:4, 1:, 0] = values[4:, 1:, 1:] = 1
    runs = sp.Snapshots(
        values.reshape(18, 9), np.arange(9.0)[:, None], times=np.arange(18) % 3, runs=np.arange(18) // 3
    )
    result = sp.study(runs, 1, criterion="detection", alarm=0.5, detect=detect)
    assert f"a simpler choice {how}" in answer_of(gather(result)).meaning


def test_refined_sensors_are_drawn_where_they_stand(placed, tmp_path):
    model, design, test = placed
    refined = sp.refine(model, design, steps=20)
    assert len(refined.sites) > len(model.sites)
    ax = sp.plot.sensors(model, refined, ax=Figure().add_subplot())
    assert [list(text.xy) for text in ax.texts] == refined.points[:, :2].tolist()
    sp.plot.report(model, refined, tmp_path / "report.html", test=test)
    assert f"a typical error of {number(sp.evaluate(model, refined, test).rmse, 3)}." in text_of(tmp_path)


def test_the_uncertainty_of_a_fraction_is_no_larger_than_a_fraction_can_be():
    """A front that crosses the sites once makes kriging widen its intervals fivefold."""
    x = np.linspace(0, 1, 80)
    values = 1 / (1 + np.exp(60 * (x - np.linspace(0, 1, 60)[:, None])))
    result = sp.study(sp.Snapshots(values, x[:, None]), 4, holdout=0)
    found = gather(result).uncertainty
    assert result.model.prior_variance.max() > 0.5
    assert found.before == pytest.approx(values.std(0, ddof=1), abs=0.01)
    assert rms(found.after) == pytest.approx(result.estimator.fold_error * rms(found.before))
