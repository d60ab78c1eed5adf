"""Costs, quotas, several fields, transforms, shrinking and surveys, from the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from textbook import draws, matern

import sensorplace as sp

POINTS = np.random.default_rng(0).random((24, 2))
NAMES = [f"{number:03}" for number in range(24)]
NETWORK = ("readings.csv", "--sites", "stations.csv")
BOTH = (*NETWORK, "--field", "O3", "--field", "SO4", "--no-report")


def write_network(sulphate_unit=1.0):
    """Two lognormal fields with a weekly cycle, in a long table. The west is the county of Kent."""
    stations = {"name": NAMES, "lon": POINTS[:, 0], "lat": 51 + POINTS[:, 1]}
    pd.DataFrame({**stations, "county": np.where(POINTS[:, 0] < 0.3, "Kent", "Essex")}).to_csv(
        "stations.csv", index=False
    )
    logs = 0.3 * draws(np.kron(matern(POINTS, POINTS, 0.5), [[1, 0.8], [0.8, 1]]), 56).reshape(56, 24, 2)
    values = np.exp(3 + logs + np.sin(2 * np.pi * np.arange(56) / 7)[:, None, None])
    table = {"date": np.repeat(pd.date_range("2024-01-01", periods=56), 24), "name": NAMES * 56}
    table |= {"O3": values[..., 0].ravel(), "SO4": sulphate_unit * values[..., 1].ravel()}
    pd.DataFrame(table).to_csv("readings.csv", index=False)
    return values


def table(path):
    return pd.read_csv(path, encoding="utf-8-sig")


def test_a_budget_and_a_quota_named_in_the_table_of_sites(run):
    write_network()
    words = "--cost", "O3=5,SO4=4", "--further-cost", 1, "--budget", 22, "--quota", "county=kent", 3, "inf"
    summary, sensors = run("place", *BOTH, *words).summary(), table("out/sensors.csv")
    first = sensors.assign(cost=sensors["field"].map({"O3": 5, "SO4": 4})).groupby("name")["cost"].max()
    assert summary["cost"] == first.sum() + len(sensors) - len(first) <= 22
    assert (sensors["longitude"] < 0.3).sum() >= 3


def test_a_fields_units_do_not_decide(run):
    found = []
    for unit in 1, 1e6:
        write_network(unit)
        summary = run("place", *BOTH, "-k", 6, "--criterion", "entropy", "--precision", f"O3=1,SO4={unit}").summary()
        found.append((summary["indices"], pytest.approx(summary["relative_error"], rel=1e-3)))
    assert found[0] == found[1]
    assert sp.load("out/model.h5").mean[1::2].min() > 1e6


def test_one_field_measured_to_rebuild_another_and_probes(run):
    write_network()
    assert run("place", *BOTH, "-k", 4, "--measure", "O3", "--rebuild", "SO4").summary()["relative_error"] < 0.6
    assert set(table("out/sensors.csv")["field"]) == {"O3"}
    run("place", *BOTH, "-k", 3, "--probes").summary()
    assert table("out/sensors.csv")["name"].value_counts().tolist() == [2, 2, 2]


def test_several_cost_weights_give_a_table(run):
    write_network()
    run("place", *BOTH, "--cost", 1, "--cost-weight", 0.002, 0.05, "--search", "greedy").summary()
    counts = table("out/tradeoff.csv")["count"]
    assert counts[0] == len(table("out/sensors.csv")) > counts[1] > 0


def test_a_transform_is_saved_and_undone(run):
    truth = write_network()[..., 0]
    summary = run("place", *NETWORK, "--field", "O3", "-k", 10, "--log", "--season", "week", "--no-report").summary()
    chosen = summary["indices"]
    readings = pd.DataFrame(truth[-1:, chosen], columns=np.array(NAMES)[chosen])
    readings.assign(date="2024-02-25").to_csv("today.csv", index=False)
    assert run("reconstruct", "out", "today.csv").status == 0
    assert np.median(abs(pv.read("estimate/estimate.pvd")[0]["estimate"] / truth[-1] - 1)) < 0.1
    rows = table("estimate/estimate.csv")
    assert rows["date"].tolist() == ["2024-02-25"] * 24
    assert rows["estimate"].to_numpy() == pytest.approx(pv.read("estimate/estimate.pvd")[0]["estimate"])
    readings.to_csv("undated.csv", index=False)
    assert "learned on dates" in run("reconstruct", "out", "undated.csv").err
    assert "Name the model" in run("reconstruct", "today.csv", "out").err


def test_files_of_two_runs_are_not_taken_for_one(run):
    write_network()
    words = *NETWORK, "-k", 2, "--kernel", "sample", "--no-report"
    assert "not from this run" not in run("place", *words, "--field", "O3").err
    assert "not from this run: model.h5, estimator.h5." in run("place", *words, "--field", "SO4", "--no-model").err
    assert "from another run" in run("reconstruct", "out", "readings.csv").err


def test_an_old_record_keeps_its_dates(run):
    write_network()
    Path("readings.csv").write_text(Path("readings.csv").read_text().replace("2024-", "1964-"))
    run("place", *NETWORK, "--field", "O3", "-k", 2, "--kernel", "sample", "--no-report").summary()
    assert run("reconstruct", "out", "readings.csv").status == 0
    assert table("estimate/estimate.csv")["date"][0] == "1964-01-01"


def test_a_station_that_opened_lately_is_in_the_network(run):
    write_network()
    readings = pd.read_csv("readings.csv", dtype={"name": str})
    readings[(readings["name"] != "005") | (readings["date"] > "2024-02-20")].to_csv("readings.csv", index=False)
    run("shrink", *NETWORK, "--field", "O3", "-k", 3, "--kernel", "sample", "--no-report").summary()
    assert sorted(table("out/stations.csv")["index"]) == list(range(24))


@pytest.fixture
def ungauged(run):
    """The first 18 stations have readings, and only the others a price."""
    write_network()
    readings, stations = (pd.read_csv(name, dtype={"name": str}) for name in ("readings.csv", "stations.csv"))
    readings[readings["name"] < "018"].to_csv("readings.csv", index=False)
    stations.assign(price=[np.nan] * 18 + [5] * 6).to_csv("stations.csv", index=False)
    stations[["name"]][:18].to_csv("gauged.csv", index=False)
    return *NETWORK, "--field", "O3", "--no-report"


def test_new_sites_with_no_record_claim_no_held_out_error(run, ungauged):
    done = run("place", *ungauged, "--existing", "gauged.csv", "--cost", "price", "--budget", 12)
    assert (done.summary()["cost"], done.summary()["relative_error"]) == (10, None)
    assert "cannot be tested" in done.out
    assert "no credit for" in run("place", *ungauged, "-k", 20).out


def test_a_comparison_names_the_layouts_that_it_cannot_test_in_full(run, ungauged):
    Path("mine.csv").write_text("name\n001\n020\n")
    done = run("compare", *ungauged, "--layout", "mine.csv", "--candidates", "gauged.csv", "--kernel", "sample")
    assert "counts against: mine.csv." in done.out


def test_a_limit_allows_for_sites_with_no_record(run, ungauged):
    done = run("shrink", *ungauged, "-k", 5, "--criterion", "entropy", "--limit", 40, 5)
    assert max(done.summary()["indices"]) < 18 and "borrow their neighbours' risk" in done.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--cost", "price"], "price at '000' is blank"),
        (["--cost", "county"], "stations.csv has no column of plain numbers named 'county'"),
        (["--season", "month"], "day, week, year"),
        (["--season", "year"], "period of 365.2 days"),
        (["--season", 365], "86400 apart cannot show a season of period 365"),
        (["--cost", "5,000"], "needs a plain number"),
        (["--precision", "O3=2"], "give only the number"),
        (["--within", 0, 1, 51, 52], "--where longitude"),
        (["--seconds", 1], "also exact"),
        (["--chain-steps", 100], "only to --kernel mixture"),
        (["--kernel", "mixture", "--chain-steps", -1], "steps"),
        (["--field", "O3", "SO4"], "Repeat --field"),
        (["--target-error", 0.5, "--quota", "county=Kent", 1, 2], "give it as -k"),
    ],
)
def test_a_mistake_about_a_network_is_named(run, ungauged, words, cause):
    done = run("place", *ungauged, "-k", 3, *words)
    assert (done.status, cause in done.err) == (2, True), done.err


def test_a_target_error_counts_probes(run):
    write_network()
    words = "--probes", "--log", "--season", "week", "--kernel", "sample", "--search", "greedy", "--target-error", 0.6
    done = run("place", *BOTH, *words)
    assert done.summary()["relative_error"] < 0.65
    assert f"It takes {len(done.summary()['indices']) // 2} probes" in done.out


def test_shrink_lists_every_station(run):
    write_network()
    Path("keep.csv").write_text("name\n007\n")
    words = "--field", "O3", "-k", 8, "--compulsory", "keep.csv", "--criterion", "entropy", "--limit", 40, 5
    done = run("shrink", *NETWORK, *words)
    assert done.summary()["existing"] == [7]
    assert table("out/stations.csv")["decision"].value_counts().to_dict() == {"close": 16, "keep": 7, "compulsory": 1}
    assert done.out.startswith("Kept 8 stations for O3, 1 of them compulsory.")
    assert "Keep 8 stations and close 16" in done.out
    assert run("reconstruct", "out", "readings.csv").out.startswith("Estimated O3 at 24 sites and 56 times")
    assert "asked for" in " ".join(done.summary()["notes"]) and "asked for" not in done.out


@pytest.fixture
def town(run):
    """A grid in degrees with a covariate, and a survey in its eastern half."""
    cells = np.stack(np.meshgrid(np.linspace(0, 1, 14), np.linspace(0, 1, 14)), -1).reshape(-1, 2)
    grid = pd.DataFrame({"lon": 0.1 * cells[:, 0], "lat": 45 + 0.1 * cells[:, 1], "people": np.sin(5 * cells).sum(1)})
    grid.assign(importance=1 + cells[:, 0]).to_csv("grid.csv", index=False)
    values = 3 * grid["people"] + draws(matern(cells, cells, 0.3, 0.5), 1)[0]
    grid[["lon", "lat"]].assign(benzene=values)[cells[:, 0] > 0.45].to_csv("survey.csv", index=False)


def test_a_survey_from_parameters_is_the_librarys(run, town):
    words = "--covariates", "people", "--weights", "importance", "--range", 3000, "--nugget", 0.2, "--no-report"
    summary = run("survey", "grid.csv", "-k", 6, *words).summary()
    options = {"range": 3000, "nugget": 0.2, "covariates": ["people"], "weights": "importance"}
    assert summary["value"] == sp.place(sp.survey.from_parameters(sp.read_sites("grid.csv"), **options), 6).value


def test_a_survey_in_degrees_is_carried_to_the_grids_map(run, town):
    words = "--survey", "survey.csv", "--covariates", "People", "--search", "anneal", "--steps", 300
    summary = run("survey", "grid.csv", "-k", 6, *words).summary()
    assert summary["model_details"]["drift_coefficients"][1] == pytest.approx(3, abs=0.6)
    assert pv.read("out/field.vtu")["density"].max() > 0


def test_a_survey_of_logarithms_is_told_and_undone(run, town):
    survey = pd.read_csv("survey.csv")
    survey.assign(benzene=np.exp(survey["benzene"])).to_csv("survey.csv", index=False)
    words = "--survey", "survey.csv", "--covariates", "people", "--select", "--log", "--no-report"
    done = run("survey", "grid.csv", "-k", 3, *words)
    details = done.summary()["model_details"]
    assert details["drift_coefficients"][1] == pytest.approx(3, abs=0.6)
    assert all(text in done.out for text in (f"{details['loo_rmse']:.4g}", "nugget", "LASSO: people"))
    Path("found.csv").write_text("S1,S2,S3\n50,50,50\n")
    assert run("reconstruct", "out", "found.csv").status == 0
    assert table("estimate/estimate.csv")["estimate"][done.summary()["indices"]].tolist() == pytest.approx(
        [50] * 3, 0.2
    )


def test_the_papers_prior_on_the_nugget(run, town):
    words = "--kernel", "linear-variogram", "--nugget-share", 0.2, 0.8, "--noisier", "people", "--no-report"
    run("survey", "grid.csv", "-k", 5, *words).summary()
    assert sp.load("out/model.h5").noise.unique().tolist() == pytest.approx([0.5, 1])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "--survey"),
        (["--range", 10, "--covariates", "folk"], "folk"),
        (["--range", 10, "--weights", "people"], "negative"),
        (["--range", 10, "--survey", "survey.csv"], "one or the other"),
        (["--survey", "survey.csv", "--field", "a", "--field", "b"], "--field once"),
        (["--range", 10, "--budget", 5], "need --cost"),
        (["--range", 10, "--cost", 9, "--budget", 5], "buys nothing"),
    ],
)
def test_a_mistake_in_a_survey_is_named(run, town, words, cause):
    done = run("survey", "grid.csv", "-k", 4, *words)
    assert (done.status, cause in done.err) == (2, True), done.err
