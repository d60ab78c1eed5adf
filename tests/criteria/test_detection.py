"""Detection, against plain loops over the runs and brute force over the designs."""

from itertools import combinations

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist
from textbook import Leaks, after_losses, check_tracker

import sensorplace as sp
from sensorplace.criteria import Detection, Robust, Worst

LEAKS = Leaks.random(25, 30)
FEW = Leaks.random(25, 12, seed=1)


@pytest.mark.parametrize("objective", ["time", "share"])
def test_scores_and_gains_are_those_of_a_loop_over_the_runs(objective):
    snapshots = LEAKS.snapshots()
    criterion = Detection(snapshots, LEAKS.alarm, objective=objective, weights=LEAKS.weights)
    merit = LEAKS.merit(objective)
    for sensors in [], [4], [3, 17, 22]:
        assert sp.score(snapshots, sensors, criterion=criterion) == pytest.approx(abs(merit(sensors)))
    model = sp.Model(np.eye(30), LEAKS.points)
    check_tracker(criterion, model, merit)
    check_tracker(Robust(criterion), model, after_losses(merit, 1), least=2)


def test_snapshots_may_come_in_any_order_and_have_gaps():
    values = np.array([[0, 0], [np.nan, 1], [1, 0], [0.3, 0], [0, 0]], dtype=np.float32)
    snapshots = sp.Snapshots(values, [[0], [1]], times=[7, 12, 30, 20, 10], runs=[5, 2, 2, 5, 2])
    criterion = Detection(snapshots, 0.3)
    assert sp.score(snapshots, [0], criterion=criterion) == pytest.approx((20 + 13) / 2)
    assert sp.score(snapshots, [1], criterion=criterion) == pytest.approx((2 + 13) / 2)


def test_steady_runs_go_by_the_share_detected():
    snapshots = sp.Snapshots(np.array([[1, 0, 0], [1, 0, 0], [0, 0, 1], [0, 0, 0]]), [[0], [1], [2]], runs=range(4))
    design = sp.place(snapshots.sites, 3, criterion=Detection(snapshots, 1))
    assert design.indices.tolist() == [0, 2, 1]
    assert design.gains.tolist() == [0.5, 0.25, 0]
    assert design.measure.label == "share of runs detected"
    assert any("1 of the 4 runs" in note for note in design.notes)
    assert any("nothing is gained by 1 sensor" in note for note in design.notes)


PRICES = np.linspace(1, 3, 12)
WEST = FEW.points[:, 0] < 0.5


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({"k": 3}, lambda new: len(new) == 3),
        ({"k": 2, "existing": [4]}, lambda new: len(new) == 2 and 4 not in new),
        ({"k": 3, "min_distance": 0.55}, lambda new: len(new) == 3 and pdist(FEW.points[new]).min() >= 0.55),
        ({"costs": PRICES, "budget": 5}, lambda new: PRICES[new].sum() <= 5),
        ({"costs": PRICES, "cost_weight": 0.2}, lambda new: True),
        ({"k": 3, "quotas": [sp.Quota("west", WEST, least=3)]}, lambda new: len(new) == 3 == WEST[new].sum()),
    ],
)
def test_the_integer_programme_finds_the_best_design_under_any_rule(options, allowed, monkeypatch):
    # With a poor start, the answer can only be the programme's own.
    monkeypatch.setattr(sp.search.Exchange, "run", lambda self, problem: problem.record([]))
    monkeypatch.delattr("sensorplace.search.tree.Tree.explore")
    snapshots = FEW.snapshots()
    criterion = Detection(snapshots, FEW.alarm, weights=FEW.weights)
    design = sp.place(snapshots, criterion=criterion, search="exact", **options)

    def net(new):
        return FEW.merit("time")(options.get("existing", []) + new) - options.get("cost_weight", 0) * PRICES[new].sum()

    designs = (list(new) for count in range(6) for new in combinations(range(12), count))
    assert allowed(design.indices.tolist())
    assert net(design.indices.tolist()) == pytest.approx(max(map(net, filter(allowed, designs))))
    assert design.details["gap"] == 0


def test_probes_and_surcharges_are_searched_exactly_too():
    points = np.repeat(FEW.points[:6], 2, 0)
    snapshots = FEW.snapshots(sp.Sites(points, fields=["a", "b"] * 6))
    criterion = Detection(snapshots, FEW.alarm, weights=FEW.weights)
    merit = FEW.merit("time")
    probes = sp.place(snapshots, 2, criterion=criterion, search="exact", probes=True)
    pairs = ([2 * a, 2 * a + 1, 2 * b, 2 * b + 1] for a, b in combinations(range(6), 2))
    assert -probes.value == pytest.approx(max(map(merit, pairs)))

    def cost(new):
        return len(new) + 2 * len({row // 2 for row in new})

    designs = [list(new) for count in range(5) for new in combinations(range(12), count)]
    options = {"criterion": criterion, "search": "exact", "costs": sp.Costs(3, 1)}
    within = sp.place(snapshots, budget=7, **options)
    assert -within.value == pytest.approx(max(merit(new) for new in designs if cost(new) <= 7))
    priced = sp.place(snapshots, cost_weight=0.25, **options)
    assert -priced.value - 0.25 * priced.cost == pytest.approx(max(merit(new) - 0.25 * cost(new) for new in designs))


def test_the_bound_and_a_gap_at_the_time_limit_hold_the_optimum():
    leaks = Leaks.random(60, 700)
    snapshots = leaks.snapshots()
    criterion = Detection(snapshots, leaks.alarm)
    best = sp.place(snapshots, 5, criterion=criterion, search="exact")
    greedy = sp.place(snapshots, 5, criterion=criterion, search="greedy")
    assert 0.9 * best.value <= greedy.bound <= best.value + 1e-9 < greedy.value
    assert best.bound == best.value
    exchanged = sp.place(snapshots, 5, criterion=criterion, search="exchange")
    assert sp.place(snapshots, 5, criterion=criterion).value == pytest.approx(best.value)
    assert exchanged.value > 1.001 * best.value
    hurried = sp.place(snapshots, 5, criterion=criterion, search=sp.search.BranchAndBound(seconds=0))
    assert hurried.value - hurried.details["gap"] <= best.value <= hurried.value + 1e-9
    assert 0 < hurried.details["gap"] < 0.1 * best.value


@pytest.mark.parametrize(
    ("runs", "options", "words"),
    [
        (None, {}, "only one run"),
        ([3, 3, 3, 3], {}, "only one run"),
        ([0, 0, 1, 1], {"alarm": 9}, "No run reaches the alarm level at any site: the highest value is 2"),
        ([0, 0, 1, 1], {"alarm": 2}, "last snapshots"),
        ([0, 0, 1, 1], {"alarm": None}, "needs an alarm level"),
        ([0, 1, 2, 3], {"objective": "time"}, "no time to an alarm"),
        ([0, 0, 1, 1], {"objective": "speed"}, "'time' or 'share'"),
        ([0, 0, 1, 1], {"weights": [1, 2, 3]}, "There are 2 runs"),
        ([0, 0, 1, 1], {"weights": [1, -1]}, "negative"),
    ],
)
def test_bad_runs_and_levels_are_named(runs, options, words):
    snapshots = sp.Snapshots(torch.tensor([[1.0, 0], [1, 2], [0, 0], [1, 1]]), [[0], [1]], runs=runs)
    with pytest.raises(sp.SensorPlaceError, match=words):
        Detection(snapshots, **{"alarm": 1} | options)


def test_what_detection_cannot_do_is_refused_with_the_reason():
    snapshots = FEW.snapshots()
    criterion = Detection(snapshots, FEW.alarm)
    with pytest.raises(sp.SensorPlaceError, match="uses none"):
        Worst(criterion)
    with pytest.raises(sp.SensorPlaceError, match=r"criteria\.Detection\(snapshots, alarm\)"):
        sp.place(snapshots, 2, criterion="detection")
    with pytest.raises(sp.SensorPlaceError, match="Select the same sites"):
        sp.place(LEAKS.snapshots(), 2, criterion=criterion)
    with pytest.raises(sp.SensorPlaceError, match="Expected a Model"):
        sp.place(snapshots, 2)


def test_no_bound_on_the_share_detected_is_above_that_of_all_the_sites():
    readings = np.random.default_rng(0).random((9, 200)) < 0.3
    snapshots = sp.Snapshots(readings * 1.0, np.arange(200)[:, None], runs=range(9))
    design = sp.place(snapshots, 3, criterion=Detection(snapshots, 1), search="greedy", min_distance=70)
    assert design.value <= design.bound <= 1 + 1e-12
