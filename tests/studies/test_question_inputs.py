"""Goals, recorded quantities, slips and the proof of detection, against known answers."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import torch
from textbook import Gaussian, Leaks, draws

import sensorplace as sp
from sensorplace.io.source import Source
from sensorplace.studies.detection import prove_detection
from sensorplace.studies.goals import criterion_for, force_on, mean_on, mean_over, value_at
from sensorplace.studies.recorded import read_recorded, recorded_goal
from sensorplace.studies.tolerance import slip_noise, slipped, with_added_noise

TWO_FIELDS = sp.Sites([[0.0], [1], [2]] * 2, weights=[1, 3, 4, 1, 1, 1], fields=["T"] * 3 + ["p"] * 3)


def test_a_mean_goes_by_the_weights_and_a_value_by_the_nearest_site():
    assert mean_over(TWO_FIELDS, TWO_FIELDS.points[:, 0] < 1.5, field="T").tolist() == [0.25, 0.75, 0, 0, 0, 0]
    assert value_at(TWO_FIELDS, [1.2], field="p").tolist() == [0, 0, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda sites: mean_over(sites, np.zeros(6, bool)), "region is empty"),
        (lambda sites: mean_over(sites, [0, 3]), "which field"),
        (lambda sites: value_at(sites, [1], field="U"), "not among those read: T, p"),
        (lambda sites: value_at(sites, [40], field="T"), "from the nearest site"),
        (lambda sites: force_on(sites, "wall", "x"), "has no patches"),
    ],
)
def test_a_goal_that_cannot_be_built_is_named(build, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        build(TWO_FIELDS)


def around_a_block(depth, association, flipped):
    """A mesh with a 2 × 3 × 1 block cut out of it, or a 2 × 3 one if it is flat, whose surface is a patch."""
    grid = pv.ImageData(dimensions=(9, 9, depth + 1), origin=(5e5, 0, 0)).cast_to_unstructured_grid()
    x, y, z = (grid.cell_centers().points - grid.bounds[::2]).T
    solid = (abs(x - 4) < 1) & (abs(y - 3.5) < 1.5) & ((abs(z - 1.5) < 0.5) | (depth == 0))
    block = grid.extract_cells(solid).extract_surface(algorithm="geometry")
    if not depth:
        block = block.extract_feature_edges(feature_edges=False, manifold_edges=False)
    elif flipped:
        block = block.flip_faces()
    mesh = grid.extract_cells(~solid)
    sites = sp.Sites(np.array(mesh.points if association == "point" else mesh.cell_centers().points))
    sites.source = Source(mesh=mesh, association=association, patches={"block": block})
    return sites


@pytest.mark.parametrize(("depth", "flipped"), [(3, False), (3, True), (0, False)])
def test_a_pressure_gradient_pushes_a_block_by_its_volume(depth, flipped):
    sites = around_a_block(depth, "point", flipped)
    pressure = 7 + 2 * (sites.points[:, 0] - 5e5) - 5 * sites.points[:, 1]
    assert float(force_on(sites, "block", "x") @ pressure) == pytest.approx(-2 * 6)
    assert float(force_on(sites, "bl*", [0, 3]) @ pressure) == pytest.approx(5 * 6)
    assert float(mean_on(sites, "block") @ pressure) == pytest.approx(7 + 2 * 4 - 5 * 3.5)


def test_a_face_takes_the_pressure_of_the_cell_beside_it():
    sites = around_a_block(3, "cell", False)
    # The cells' centres are half a cell off each side, so they are 3 apart across a block that is 2 long.
    assert float(force_on(sites, "block", "x") @ sites.points[:, 0]) == pytest.approx(-3 * 3)
    with pytest.raises(sp.SensorPlaceError, match="The patches are: block"):
        force_on(sites, "wall", "x")
    with pytest.raises(sp.SensorPlaceError, match="lies along"):
        force_on(around_a_block(0, "cell", False), "block", "z")


def test_each_goal_counts_by_the_share_of_its_variance_that_is_left():
    truth = Gaussian.random(20)
    goals = {"west": 1e6 * (truth.points[:, 0] < 0.5), "one": np.eye(20)[3]}
    criterion = criterion_for(truth.model(), goals)
    shares = [truth.goal_variance(g[None], [1, 2]) / (g @ truth.covariance @ g) for g in goals.values()]
    assert sp.score(truth.model(), [1, 2], criterion=criterion) == pytest.approx(np.mean(shares))
    with pytest.raises(sp.SensorPlaceError, match="'nothing' never varies"):
        criterion_for(truth.model(), goals | {"nothing": np.zeros(20)})
    with pytest.raises(sp.SensorPlaceError, match="'short' must have a weight for each of the 20"):
        criterion_for(truth.model(), {"short": [1, 2]})


def at_times(times, runs=None):
    return sp.Snapshots(np.zeros((len(times), 1)), [[0]], times=times, runs=runs)


def test_a_table_is_read_at_the_snapshots_times(tmp_path):
    path = tmp_path / "drag.csv"
    path.write_text("time,drag,lift\n0.5,1,9\n1.5,3,9\n2.5,2,9\n3.5,0,9\n30,5,9\n")
    assert read_recorded(path, "Drag", at_times([1, 2, 2.5])).tolist() == [2, 2.5, 2]
    assert read_recorded([path, path], "drag", at_times([1, 2, 1], [0, 0, 1])).tolist() == [2, 2.5, 2]
    with pytest.warns(sp.SensorPlaceWarning, match="no value at 2 of the 5"):
        assert read_recorded(path, "drag", at_times([0, 1, 2, 3, 10])).isnan().tolist() == [1, 0, 0, 0, 1]
    for column, times, words in [(None, [1], "which column"), ("Cd", [1], "It has: drag"), ("drag", [50], "any snap")]:
        with pytest.raises(sp.SensorPlaceError, match=words):
            read_recorded(path, column, at_times(times))


def test_a_restart_of_openfoam_replaces_what_came_after_it(tmp_path):
    header = "# Force coefficients\n# dragDir : (1 0 0)\n#\n# Time   \tCd  \tCd(f)\tCl\n"
    for start, rows in (
        ("0", "1\t1\t5\t0\n2\t2\t5\t0\n3\t9\t5\t0\n4\t9\t5\t0\n"),
        ("2", "2.5\t3\t6\t0\n4.5\t7\t6\t0\n5\t8"),
    ):
        (tmp_path / start).mkdir()
        (tmp_path / start / "coefficient.dat").write_text(header + rows)
    with pytest.warns(sp.SensorPlaceWarning, match="middle of a line"):
        assert read_recorded(tmp_path, "Cd", at_times([1, 2, 3, 4])).tolist() == [1, 2, 4, 6]
    assert read_recorded(tmp_path / "0" / "coefficient.dat", "Cd(f)", at_times([1, 2])).tolist() == [5, 5]
    forces = tmp_path / "force.dat"
    forces.write_text("# Time \t(total_x total_y total_z)\n1 (1 2 3)\n2 (4 5 6)\n")
    assert read_recorded(forces, "total_z", at_times([1, 2])).tolist() == [3, 6]


def test_sensors_for_a_recorded_quantity_are_the_best_for_its_sum():
    truth = Gaussian.random(40)
    values = draws(truth.noisy, 300)
    drag = 100 + 2 * values[:, 7] - 3 * values[:, 21]
    drag[::9] = np.nan
    train = sp.Snapshots(values, truth.points)
    goal = recorded_goal(train, drag)
    assert goal.numpy() == pytest.approx(2 * np.eye(40)[7] - 3 * np.eye(40)[21], abs=0.01)
    design = sp.place(truth.model(), 2, criterion=criterion_for(truth.model(), {"drag": goal}))
    best = min(combinations(range(40), 2), key=lambda pair: truth.goal_variance(goal.numpy()[None], pair))
    assert sorted(design.indices.tolist()) == list(best)
    with pytest.raises(sp.SensorPlaceError, match="never varies"):
        recorded_goal(train, np.full(300, 0.1))


@pytest.mark.parametrize("tolerance", [0.3, 5])
def test_a_slip_on_a_slope_has_the_mean_square_of_a_disc(tolerance):
    """Whether it is smaller than the cells or larger. Over a disc of radius r, x² has the mean r² / 4."""
    axis = np.arange(21.0)
    points = np.stack(np.meshgrid(axis, axis, [3.0]), -1).reshape(-1, 3)
    slopes = np.array([1.0, -3])
    snapshots = sp.Snapshots(slopes[:, None] * points[:, 0], points)
    expected = np.mean(slopes**2) * tolerance**2 / 4
    assert float(slip_noise(snapshots, tolerance)[220]) == pytest.approx(expected, rel=0.05)
    model = sp.Model(4 * np.outer(points[:, 0], points[:, 0]), points, mean=-points[:, 0])
    assert slip_noise(model, tolerance).numpy() == pytest.approx(slip_noise(snapshots, tolerance).numpy())
    readings = slipped(snapshots.sites, torch.tensor([220]), tolerance, count=2000).readings(snapshots)
    assert float((readings[..., 0] - snapshots.values[:, 220]).square().mean()) == pytest.approx(expected, rel=0.12)


def test_a_tolerance_moves_a_sensor_off_a_sharp_peak():
    x = np.linspace(0, 1, 101)
    shape = np.exp(-(((x - 0.2) / 0.01) ** 2)) + 0.5 * np.exp(-(((x - 0.7) / 0.2) ** 2))
    model = sp.Model(np.outer(shape, shape), x, noise=0.01)
    loose = with_added_noise(model, slip_noise(model, 0.03))
    assert [int(sp.place(each, 1).indices) for each in (model, loose)] == [20, 70]


def test_detection_is_proven_on_other_runs():
    leaks = Leaks.random(80, 150)
    train, test = leaks.snapshots().split(0.25)
    design = sp.place(train, 6, criterion=sp.criteria.Detection(train, leaks.alarm), min_distance=0.1)
    proof = prove_detection(design, test, leaks.alarm, weights=leaks.weights[60:], repeats=4)
    held_out = Leaks(leaks.points, leaks.times[60:], leaks.values[60:], leaks.weights[60:])
    sensors = design.indices.tolist()
    chosen = proof.layouts["chosen"]
    assert chosen.share == pytest.approx(held_out.merit("share")(sensors))
    assert chosen.mean_time == pytest.approx(-held_out.merit("time")(sensors))
    assert proof.layouts["every site"].mean_time < chosen.mean_time < proof.layouts["random"].mean_time
    missed = [60 + run for run, values in enumerate(held_out.values) if values[:, sensors].max() < leaks.alarm]
    assert missed and proof.summary["missed_runs"] == missed
    assert proof.origins.numpy() == pytest.approx(leaks.points[[values[0].argmax() for values in held_out.values]])


@pytest.mark.parametrize(("objective", "key"), [("time", "mean_time"), ("share", "share_detected")])
def test_a_study_of_detection_names_the_detector_that_matters_most(objective, key):
    leaks = Leaks.random(30, 40)
    options = {"alarm": leaks.alarm, "detect": objective, "run_weights": leaks.weights, "holdout": 0}
    result = sp.study(leaks.snapshots(), 4, criterion="detection", **options)
    sensors = result.design.indices.tolist()
    without = [leaks.merit(objective)([other for other in sensors if other != site]) for site in sensors]
    lost = result.summary["detection"]["worst_loss"]
    assert lost["sensor"] == sensors[np.argmin(without)]
    assert lost[key] == pytest.approx(abs(min(without)))
    assert f"S{np.argmin(without) + 1} matters most" in repr(result)


def test_each_side_of_a_thin_plate_takes_the_pressure_of_its_own_side():
    """The cells behind the plate are far thinner than those before it, and so nearer to both of its sides."""
    mesh = pv.RectilinearGrid([-2, -1, 0, 0.1, 1], np.arange(5), np.arange(4)).cast_to_unstructured_grid()
    front = pv.Plane(center=(0, 2, 1.5), direction=(1, 0, 0), i_size=3, j_size=4, i_resolution=3, j_resolution=4)
    sites = sp.Sites(np.array(mesh.cell_centers().points))
    sites.source = Source(mesh=mesh, association="cell", patches={"plate_a": front, "plate_b": front.flip_faces()})
    pressure = torch.where(sites.points[:, 0] < 0, 5.0, 2.0).double()
    assert float(force_on(sites, "plate*", "x") @ pressure) == pytest.approx((5 - 2) * 12)
    assert float(mean_on(sites, "plate_a") @ pressure) == pytest.approx(5)


def test_a_region_that_cuts_a_patch_is_warned_of():
    sites = sp.read(Path(__file__).parents[1] / "data" / "case", field="p").sites
    x = sites.points[:, 0]
    force_on(sites.select(sites.points[:, 2] < 3), "ground", "z")
    with pytest.warns(sp.SensorPlaceWarning, match="10.0% of the faces of 'ground' are outside"):
        force_on(sites.select(x < x.max() - 0.1), "ground", "z")
