"""The kernels of the separable and the mixture covariances, against their formulas."""

import numpy as np
import pytest
import torch
from gpytorch.kernels import MaternKernel
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from sensorplace import SensorPlaceError
from sensorplace.fitting.families.separable.splines import Splines
from sensorplace.kernels.matern import SMOOTHNESSES, matern
from sensorplace.kernels.mixture import MixtureKernel
from sensorplace.kernels.separable import SeparableKernel

POINTS = torch.tensor(np.random.default_rng(0).random((12, 2)))


def bessel_matern(distance, nu):
    x = np.sqrt(2 * nu) * np.maximum(distance, 1e-20)
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


def mixture():
    return MixtureKernel([[0.3, 0.3], [0.7, 0.5]], [0.4, 0.5], [1, 4, 2], [0.5, 0.1, 0.2], [2, 0.5, 1])


def deformation():
    splines = Splines(POINTS, 8)
    coefficients = torch.tensor(np.random.default_rng(1).normal(0, 0.2, splines.groups.shape))
    return splines.kernel(MaternKernel(1.5).double(), coefficients)


def separable():
    return SeparableKernel(deformation(), [[1, 600], [600, 2e6]])


@pytest.mark.parametrize("nu", SMOOTHNESSES)
def test_the_matern_is_the_bessel_formula_and_has_a_gradient(nu):
    distance = np.geomspace(1e-9, 1e3, 5000)
    assert matern(torch.tensor(distance), nu).numpy() == pytest.approx(bessel_matern(distance, nu), abs=1e-12)
    at = torch.tensor([0.01, 0.4, 3.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda distance: matern(distance, nu), at)


def test_the_mixture_is_the_sum_of_its_processes():
    apart = cdist(POINTS, POINTS)
    first, second = np.clip(1 - (cdist([[0.3, 0.3], [0.7, 0.5]], POINTS) / [[0.4], [0.5]]) ** 2, 0, None)
    expected = bessel_matern(apart / 0.5, 2) + 4 * np.outer(first, first) * bessel_matern(apart / 0.1, 0.5)
    expected += 2 * np.outer(second, second) * bessel_matern(apart / 0.2, 1)
    assert mixture()(POINTS).to_dense().detach().numpy() == pytest.approx(expected, abs=1e-10)


def test_the_separable_kernel_is_a_kronecker_product():
    inputs = torch.cat([POINTS.repeat_interleave(2, 0), torch.arange(24)[:, None] % 2], 1)
    expected = np.kron(deformation()(POINTS).to_dense().detach(), [[1, 600], [600, 2e6]])
    assert separable()(inputs).to_dense().detach().numpy() == pytest.approx(expected)


@pytest.mark.parametrize("dimension, kind", [(1, "cubic"), (2, "thin_plate_spline"), (3, "linear")])
def test_the_penalised_fit_is_a_smoothing_spline(dimension, kind):
    random = np.random.default_rng(2)
    splines, values = Splines(torch.tensor(random.random((15, dimension))), 15), random.normal(size=15)
    design, penalty = splines.design.numpy(), np.diag(np.arange(15) > dimension) * 0.3
    fitted = design @ np.linalg.solve(design.T @ design + penalty, design.T @ values)
    expected = RBFInterpolator(splines.places, values, kernel=kind, smoothing=0.3, degree=1)(splines.places)
    assert fitted == pytest.approx(expected, abs=1e-8)


def test_deviations_far_away_stay_within_the_gauged_ones():
    kernel = deformation()
    near, far = kernel.deform(POINTS)[1], kernel.deform(1000 * (POINTS - 0.5))[1]
    assert near.min() - 1e-12 <= far.min() and far.max() <= near.max() + 1e-12


@pytest.mark.parametrize("build", [mixture, deformation, separable])
def test_they_behave_as_gpytorch_kernels(build):
    kernel = build()
    x = torch.cat([POINTS, torch.arange(12)[:, None] % 2], 1) if build is separable else POINTS
    dense = kernel(x).to_dense()
    assert torch.linalg.eigvalsh(dense)[0] > 0
    torch.testing.assert_close(kernel(x, diag=True), dense.diagonal())
    torch.testing.assert_close(kernel(x.view(2, 6, -1), x[:3]).to_dense().flatten(0, 1), dense[:, :3])
    trainable = [parameter for parameter in kernel.parameters() if parameter.requires_grad]
    assert all(slope.isfinite().all() and slope.all() for slope in torch.autograd.grad(dense.sum(), trainable))


def test_bad_arguments_are_refused():
    with pytest.raises(SensorPlaceError, match="nus must be"):
        MixtureKernel([[0, 0]], [1], [1, 1], [1, 1], [0.5, 3])
    with pytest.raises(SensorPlaceError, match="variances must be 2 positive"):
        MixtureKernel([[0, 0]], [1], [1], [1, 1], [0.5, 1])
    with pytest.raises(SensorPlaceError, match="positive definite"):
        SeparableKernel(MaternKernel(), [[1, 2], [2, 1]])
