"""The likelihood methods, on fields whose covariance is known."""

import gpytorch
import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from textbook import Gaussian, draws, matern

import sensorplace as sp
from sensorplace.fitting.methods.base import Observations
from sensorplace.fitting.methods.exact import deviance
from sensorplace.fitting.methods.inducing import SparseRegression
from sensorplace.fitting.methods.sparse import free_energy
from sensorplace.kernels.modules import stationary

POINTS = np.random.default_rng(0).random((150, 2))
TRUTH = Gaussian(POINTS, 4 * matern(POINTS, POINTS, 0.4), np.full(150, 0.1), np.ones(150))
VALUES = 10 + draws(TRUTH.noisy, 80)


def excess_error(model):
    """The true error of the model's predictor from 25 sensors, over the least that is possible."""
    weights = Gaussian.of(model).kriging(range(25))[0]
    missed = TRUTH.covariance.diagonal() - (
        weights * (2 * TRUTH.covariance[:25] - TRUTH.noisy[:25, :25] @ weights)
    ).sum(0)
    return np.sqrt(missed.mean() / TRUTH.kriging(range(25))[1].mean())


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "method", ["exact", sp.fitting.Sparse(inducing=70, steps=20), sp.fitting.SVGP(inducing=70, batch=100, steps=60)]
)
def test_each_method_learns_to_predict(method, gaps):
    values = VALUES.copy()
    if gaps:
        values[:20, 30:60] = values[50:, 100:110] = values[:, 149] = np.nan
    model = sp.fit(sp.Snapshots(values, POINTS), kernel="matern32", method=method)
    assert excess_error(model) < 1.06
    assert 0.07 < model.noise[0] < 0.25
    assert abs(model.mean - 10).max() < 1


def test_the_exact_fit_finds_the_parameters_in_the_users_units():
    kernel = sp.fit(sp.Snapshots(1e-6 * VALUES, 1000 * POINTS + 5e6), kernel="matern32").kernel
    assert kernel.outputscale.item() == pytest.approx(4e-12, rel=0.15)
    assert kernel.base_kernel.lengthscale.item() == pytest.approx(400, rel=0.1)


def test_a_users_kernel_is_learned_from_a_hopeless_start_and_left_unchanged():
    given = gpytorch.kernels.MaternKernel(nu=1.5)
    model = sp.fit(sp.Snapshots(VALUES, 1e5 * POINTS), kernel=given)
    assert model.kernel.base_kernel.lengthscale.item() == pytest.approx(4e4, rel=0.1)
    assert given.raw_lengthscale.item() == 0


def test_frozen_parameters_and_a_given_noise_are_kept():
    given = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()).double()
    given.base_kernel.lengthscale = torch.tensor(0.2).double()
    given.base_kernel.requires_grad_(False)
    model = sp.fit(sp.Snapshots(VALUES, POINTS), kernel=given, noise=0.3)
    assert model.kernel.base_kernel.lengthscale.item() == pytest.approx(0.2)
    assert model.noise.tolist() == [0.3] * 150


def test_a_sparse_fit_with_nothing_but_its_inducing_points_to_learn():
    given = stationary(1.5, torch.tensor(0.4).double()).requires_grad_(False)
    model = sp.fit(sp.Snapshots(VALUES, POINTS), kernel=given, method=sp.fitting.Sparse(inducing=70), noise=0.1)
    assert np.abs(model.covariance.to_dense().numpy() - TRUTH.covariance / 4).max() < 0.03


def test_an_anisotropic_kernel_finds_each_axis():
    model = sp.fit(sp.Snapshots(VALUES, POINTS * [1, 5]), kernel=sp.fitting.Stationary(anisotropic=True))
    assert model.kernel.base_kernel.lengthscale[0].tolist() == pytest.approx([0.4, 2], rel=0.12)


def test_the_scaled_kernel_has_each_sites_own_variance():
    values = VALUES * np.exp(4 * POINTS[:, 0])
    model = sp.fit(sp.Snapshots(values, POINTS), kernel="scaled")
    assert np.allclose(model.covariance.diagonal(), values.var(0, ddof=1))
    assert torch.allclose(model.kernel(torch.tensor(POINTS)).to_dense(), model.covariance.to_dense())


def test_one_snapshot_gets_an_unknown_constant():
    model = sp.fit(sp.Snapshots(VALUES[0], POINTS))
    solved = np.linalg.solve(Gaussian.of(model).noisy, np.ones(150))
    assert model.drift.tolist() == [[1]] * 150
    assert model.mean[0] == pytest.approx(solved @ VALUES[0] / solved.sum(), rel=1e-5)


def test_the_deviance_is_the_likelihood_of_the_contrasts():
    drift = np.linalg.qr(np.c_[np.ones(150), POINTS], mode="complete")[0]
    contrasts = drift[:, 3:]
    expected = -multivariate_normal(cov=contrasts.T @ TRUTH.noisy @ contrasts).logpdf(VALUES[:4] @ contrasts).sum()
    found = deviance(*map(torch.tensor, (TRUTH.noisy, drift[:, :3], VALUES[:4])))
    assert found + 4 * 147 / 2 * np.log(2 * np.pi) == pytest.approx(expected)


@pytest.mark.parametrize("terms", [0, 2])
def test_the_deviances_gradient_is_that_of_finite_differences(terms):
    noisy = torch.tensor(TRUTH.noisy[:6, :6], requires_grad=True)
    drift = torch.tensor(POINTS[:6, :terms])
    values = torch.tensor(VALUES[:3, :6])
    assert torch.autograd.gradcheck(lambda matrix: 3 * deviance((matrix + matrix.T) / 2, drift, values), noisy)


@torch.no_grad()
def test_the_free_energy_is_titsias_bound_on_each_snapshots_readings():
    points, values = torch.tensor(POINTS), torch.tensor(VALUES[:3] - 10)
    values[1, 40:70] = torch.nan
    values /= values.square().nanmean().sqrt()
    data = Observations(points, values, points[:, :0], torch.full((150,), 0.1).double(), True, torch.ones(150))
    gp = SparseRegression(stationary(1.5, torch.tensor(0.4).double()), data)
    gp.anchor_at(points[:20])
    bound = 0
    for row in values.numpy():
        seen = ~np.isnan(row)
        across = matern(POINTS[:20], POINTS[seen], 0.4)
        projected = across.T @ np.linalg.solve(matern(POINTS[:20], POINTS[:20], 0.4), across)
        bound += multivariate_normal(cov=projected + 0.1 * np.eye(seen.sum())).logpdf(row[seen])
        bound -= (seen.sum() - projected.trace()) / 0.2
    assert free_energy(gp, data) + 0.5 * np.log(2 * np.pi) == pytest.approx(-bound / 420, rel=1e-5)


@pytest.mark.parametrize("method", [sp.fitting.Sparse, sp.fitting.SVGP])
def test_too_few_inducing_points_warn_and_bias_neither_the_noise_nor_the_lengthscale(method):
    values = draws(np.exp(-cdist(POINTS, POINTS) / 0.3) + 0.05 * np.eye(150), 200)
    with pytest.warns(sp.SensorPlaceWarning, match="12 inducing points are too few"):
        model = sp.fit(sp.Snapshots(values, POINTS), kernel="matern12", method=method(inducing=12))
    assert model.noise[0] == pytest.approx(0.05, rel=0.3)
    assert model.kernel.base_kernel.lengthscale.item() == pytest.approx(0.3, rel=0.15)
    assert "exact likelihood at 150 sites" in " ".join(model.notes)


@pytest.mark.parametrize("method", [sp.fitting.Sparse(inducing=40), sp.fitting.SVGP(inducing=40, steps=60)])
def test_a_tight_bound_learns_the_kernel_from_more_sites_than_it_started_with(method, monkeypatch):
    monkeypatch.setattr("sensorplace.fitting.methods.inducing.affordable_sites", lambda *_: 20)
    values = draws(matern(POINTS, POINTS, 0.8) + 0.3 * np.eye(150), 60)
    model = sp.fit(sp.Snapshots(values, POINTS), kernel="matern32", method=method)
    assert "exact likelihood" not in " ".join(model.notes)
    assert model.noise[0] == pytest.approx(0.3, rel=0.06)
    assert model.kernel.base_kernel.lengthscale.item() == pytest.approx(0.8, rel=0.2)


def test_the_inducing_points_go_where_the_field_varies():
    values = (VALUES - 10) * np.exp(-cdist([[0.2, 0.2]], POINTS, "sqeuclidean") / 0.05)
    snapshots = sp.Snapshots(values, POINTS)
    sparse, exact = (sp.fit(snapshots, kernel="scaled", method=m) for m in (sp.fitting.Sparse(inducing=20), "exact"))
    matrix = exact.covariance.to_dense()
    assert (sparse.covariance.to_dense() - matrix).norm() < 0.02 * matrix.norm()


def test_a_record_with_many_patterns_of_gaps_is_thinned_with_a_note():
    values = draws(TRUTH.noisy[:30, :30], 5000)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    model = sp.fit(sp.Snapshots(values, POINTS[:30]), kernel="matern32")
    assert "250 of the 5,000 snapshots" in " ".join(model.notes)
    assert model.kernel.base_kernel.lengthscale.item() == pytest.approx(0.4, rel=0.1)


def test_a_subset_is_named_in_the_notes():
    model = sp.fit(sp.Snapshots(VALUES, POINTS), kernel="matern32", method=sp.fitting.Exact(max_sites=60))
    assert "60 of the 150 sites" in sp.place(model, 2).notes[0]


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.ones((5, 150)), {}, "never varies"),
        (np.ones((1, 150)), {}, "never varies"),
        (np.full((5, 150), np.nan), {}, "no readings"),
        (VALUES[:1], {"kernel": "sample"}, "needs a series"),
        (VALUES, {"kernel": "sample", "method": "svgp"}, "own way to learn"),
        (VALUES, {"kernel": "matern"}, "Did you mean"),
        (VALUES, {"noise": -1}, "negative"),
        (VALUES, {"kernel": gpytorch.kernels.RBFKernel(ard_num_dims=3)}, "2-D points"),
    ],
)
def test_a_mistake_is_named(values, options, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.fit(sp.Snapshots(values, POINTS), **options)


@pytest.mark.parametrize(
    ("make", "stretch"),
    [
        (gpytorch.kernels.PeriodicKernel, [1000, 1000]),
        (lambda: gpytorch.kernels.SpectralMixtureKernel(2, ard_num_dims=2), [1000, 1000]),
        (lambda: gpytorch.kernels.LinearKernel() + gpytorch.kernels.RBFKernel(), [1000, 1000]),
        (lambda: gpytorch.kernels.RBFKernel(ard_num_dims=2), [1000, 0.1]),
        (lambda: gpytorch.kernels.RBFKernel(lengthscale_prior=gpytorch.priors.UniformPrior(0.1, 1.0)), [1, 1]),
    ],
)
def test_a_users_kernel_is_learned_in_any_units(make, stretch):
    model = sp.fit(sp.Snapshots(VALUES, POINTS * stretch), kernel=make(), method=sp.fitting.Exact(steps=25))
    assert excess_error(model) < 1.2


def test_a_kernel_that_explains_little_is_noted():
    flat = sp.fit(
        sp.Snapshots(np.random.default_rng(0).standard_normal((20, 150)), POINTS),
        kernel=gpytorch.kernels.LinearKernel(),
    )
    assert "under half" in flat.notes[0]


def test_inference_mode_changes_nothing():
    def job():
        model = sp.fit(sp.Snapshots(VALUES[:, :30], POINTS[:30]))
        return sp.score(model, range(12), criterion="fisher")

    with torch.inference_mode():
        inside = job()
    assert inside == job()
