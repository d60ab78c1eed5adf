"""A model between its sites, and the rows that a moved sensor adds to it."""

import gpytorch
import numpy as np
import pytest
import torch
from textbook import matern

import sensorplace as sp
from sensorplace.core.added import extended_sites, own_count
from sensorplace.core.interpolation import places_at
from sensorplace.core.streamed import Stored
from sensorplace.models.extension import extended

AXIS = np.linspace(0, 1, 9)
GRID = np.stack(np.meshgrid(AXIS, AXIS), -1).reshape(-1, 2)
RNG = np.random.default_rng(0)
BETWEEN = 0.1 + 0.8 * RNG.random((4, 2))
VALUES = RNG.standard_normal((40, 12)) @ np.sin(3 * GRID @ RNG.standard_normal((2, 12)) + 1).T


def kernel():
    made = gpytorch.kernels.MaternKernel(nu=1.5).double()
    made.lengthscale = torch.tensor(0.3, dtype=torch.float64)
    return made


@pytest.fixture(scope="module", params=["kernel", "matrix", "auto", "sample", "fields", "ensemble", "interpolated"])
def model(request):
    match request.param:
        case "kernel":
            return sp.Model(kernel(), GRID, noise=0.01, drift=np.c_[np.ones(81), GRID[:, 0]])
        case "matrix":
            return sp.Model(matern(GRID, GRID, 0.3), GRID, noise=0.01 + GRID[:, 0], mean=GRID[:, 1])
        case "fields":
            sites = sp.Sites(np.r_[GRID, GRID], fields=["a"] * 81 + ["b"] * 81)
            return sp.fit(sp.Snapshots(np.c_[VALUES, 5 * VALUES**2], sites))
        case "ensemble":
            return sp.Ensemble([sp.Model(kernel(), GRID, noise=0.01), sp.Model(matern(GRID, GRID, 0.1), GRID)])
        case "interpolated":
            return sp.Model(matern(GRID, GRID, 0.3), GRID, noise=0.01).at(GRID)
    return sp.fit(sp.Snapshots(VALUES, GRID), kernel=request.param)


def moved_design(sites, points=BETWEEN):
    longer = extended_sites(sites, places_at(sites, points))
    rows = torch.arange(len(sites), len(longer))
    return sp.Design(
        sites=longer, indices=rows, gains=0.0 * rows, existing=torch.tensor([3]), criterion="", search="", value=0.0
    )


def dense(model):
    return model.members[-1][1].covariance.to_dense().numpy()


@pytest.mark.parametrize("shape", ["line", "square", "cube", "tilted plane", "map"])
def test_the_weights_interpolate_a_linear_field(shape):
    d = {"line": 1, "cube": 3}.get(shape, 2)
    points = np.stack(np.meshgrid(*[AXIS] * d), -1).reshape(-1, d)
    asked = np.r_[np.random.default_rng(1).random((200, d)), points[:20]]
    if shape == "tilted plane":
        points, asked = (x @ np.array([[1, 0, 0.5], [0, 1, 0.3]]) for x in (points, asked))
    if shape == "map":
        points, asked = points + 5e6, asked + 5e6
    places = places_at(sp.Sites(points), asked)
    assert (places.weights >= 0).all()
    assert np.abs(places.interpolate(torch.tensor(points)).numpy() - asked).max() < 0.02 / 8
    assert places.weights[200:, 0].numpy() == pytest.approx(1, abs=1e-9)


def test_the_weights_are_continuous_among_scattered_sites():
    rng = np.random.default_rng(2)
    sites, values = sp.Sites(rng.random((50, 2))), torch.tensor(rng.random(50))

    def largest_step(count):
        line = np.linspace([-0.2, 0.1], [1.2, 0.8], count)
        return places_at(sites, line).interpolate(values).diff().abs().max()

    assert largest_step(20_000) < 0.2 * largest_step(2_000)


def test_two_sites_are_enough_and_a_gap_is_left_out():
    places = places_at(sp.Sites([0.0, 1.0]), [0.25, 0.75])
    assert places.interpolate(torch.tensor([0.0, 4.0]).double()).tolist() == pytest.approx([1, 3], abs=1e-3)
    gappy = places.interpolate_with_gaps(torch.tensor([2.0, torch.nan]).double()[places.rows])
    assert gappy.tolist() == pytest.approx([2, np.nan], nan_ok=True)


def test_a_kernel_is_exact_anywhere():
    moved = sp.Model(kernel(), GRID, noise=0.01, mean=GRID[:, 0]).at(BETWEEN + 3)
    assert dense(moved) == pytest.approx(matern(BETWEEN, BETWEEN, 0.3))
    assert moved.noise.tolist() == [0.01] * 4
    assert not moved.notes


def test_a_model_at_its_own_sites_is_itself(model):
    fields = max(len(model.sites.field_names), 1)
    rows = (np.arange(0, 81, 7)[:, None] + 81 * np.arange(fields)).ravel()
    moved = model.at(GRID[::7])
    assert dense(moved) == pytest.approx(dense(model)[np.ix_(rows, rows)], abs=1e-6)
    assert moved.mean.numpy() == pytest.approx(model.mean[rows].numpy())
    assert moved.noise.numpy() == pytest.approx(model.noise[rows].numpy())


def test_a_model_is_continuous_between_its_sites(model):
    fields = max(len(model.sites.field_names), 1)
    row = dense(model.at(np.linspace(GRID[40], GRID[41], 41)))[0, ::fields]
    assert np.abs(np.diff(row)).max() < 0.1 * np.ptp(row)


def test_an_extended_model_holds_the_model_and_the_moved_one(model):
    design, n = moved_design(model.sites), len(model.sites)
    longer = extended(model, design)
    matrix = dense(longer)
    assert matrix[:n, :n] == pytest.approx(dense(model), abs=1e-6)
    assert matrix[n:, n:] == pytest.approx(dense(model.at(BETWEEN)), abs=1e-6)
    assert np.linalg.eigvalsh(matrix).min() > -1e-6
    assert type(longer.members[-1][1].covariance) is type(model.members[-1][1].covariance)
    assert own_count(longer.sites) == n
    assert extended(longer, design) is longer


def test_an_added_row_on_a_site_is_that_site(model):
    matrix, n = dense(extended(model, moved_design(model.sites, GRID[[30]]))), len(model.sites)
    assert matrix[n, :n] == pytest.approx(matrix[30, :n], abs=1e-6)


@pytest.mark.parametrize("streamed", [False, True])
def test_snapshots_are_interpolated_at_moved_sensors(streamed):
    slopes = RNG.standard_normal((5, 2))
    values = slopes @ GRID.T
    stored = Stored(lambda steps, sites: values[steps][:, sites], np.arange(5), range(81), torch.float64)
    snapshots = sp.Snapshots(stored if streamed else values, GRID)
    design = moved_design(snapshots.sites)
    expected = slopes @ np.r_[GRID[[3]], BETWEEN].T
    longer = extended(snapshots, design)
    assert design.readings(snapshots).numpy() == pytest.approx(expected, abs=1e-3)
    assert design.readings(longer).numpy() == pytest.approx(expected, abs=1e-3)
    assert longer.values[:, :81].numpy() == pytest.approx(values)
    assert longer.split(0.4)[1].table[:, 79:83].numpy() == pytest.approx(longer.values[3:, 79:83].numpy())


def test_a_transform_and_names_go_with_the_added_rows():
    times = np.arange(40.0)
    sites = sp.Sites(GRID, names=[f"s{row}" for row in range(81)])
    snapshots = sp.Snapshots(np.exp(times[:, None] * GRID[:, 0] / 40), sites, times=times)
    design = moved_design(sites, [[0.51, 0.5], [0.52, 0.5]])
    transform = extended(sp.Transform.learn(snapshots, log=True, trend=1), design)
    detrended = transform.apply_to_readings(design, np.exp(times[:, None] * [0.375, 0.51, 0.52] / 40), times)
    assert detrended.std(0).max() < 1e-3
    assert design.sites.names[81:] == ("near s40", "near s40 (2)")


def test_what_cannot_be_moved_says_why():
    with pytest.raises(sp.SensorPlaceError, match="coordinates"):
        sp.Model(np.eye(3)).at([[0.5]])
    with pytest.raises(sp.SensorPlaceError, match=r"shape \(m, 2\)"):
        sp.Model(kernel(), GRID).at(np.zeros((4, 3)))
    with pytest.raises(sp.SensorPlaceError, match="other sites"):
        extended(sp.Model(kernel(), GRID + 1), moved_design(sp.Sites(GRID)))
