"""Every structured covariance against its dense twin, and every way in which a user can bring one."""

import gpytorch
import numpy as np
import pytest
import torch
from linear_operator import operators
from textbook import Gaussian, matern

import sensorplace as sp
from sensorplace.models.covariance import adapt
from sensorplace.models.covariance.local import LocalFactor, LocalPrecision
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.covariance.precision import exact_precision

RNG = np.random.default_rng(0)
POINTS, ROOT, DIAGONAL = RNG.random((60, 2)), RNG.standard_normal((60, 5)), RNG.uniform(0.1, 1, 60)
SEEN, VALUES = RNG.random((15, 2)), RNG.standard_normal(15)


def kernel(length=0.3):
    made = gpytorch.kernels.MaternKernel(nu=1.5).double()
    made.lengthscale = torch.tensor(length, dtype=torch.float64)
    return made


def operator_cases():
    root, diagonal = (
        operators.RootLinearOperator(torch.tensor(ROOT)),
        operators.DiagLinearOperator(torch.tensor(DIAGONAL)),
    )
    small = [operators.DenseLinearOperator(torch.tensor(matern(POINTS[:n], POINTS[:n], 0.3))) for n in (6, 10)]
    return {
        "root": (root, True),
        "root + diagonal": (root + diagonal, True),
        "scaled sum": (operators.ConstantMulLinearOperator(root + diagonal, torch.tensor(3.0).double()), True),
        "product": (operators.MatmulLinearOperator(torch.tensor(ROOT), torch.tensor(ROOT.T)), True),
        "diagonal": (diagonal, False),
        "Kronecker": (operators.KroneckerProductLinearOperator(*small), False),
        "lazy kernel": (kernel()(torch.tensor(POINTS)), False),
    }


@pytest.mark.parametrize("formed", [8192, 10])
@pytest.mark.parametrize("name", operator_cases())
def test_an_operator_keeps_its_entries_and_its_rank(name, formed, monkeypatch):
    monkeypatch.setattr(adapt, "_FORMED", formed)
    operator, thin = operator_cases()[name]
    covariance, dense = sp.Model(operator, POINTS, noise=0.1).covariance, operator.to_dense().detach()
    sites, groups = torch.tensor([7, 2, 31]), torch.tensor([[1, 2, 3], [9, 4, 1]])
    assert isinstance(covariance, LowRank) == thin
    assert torch.allclose(covariance.to_dense(), dense)
    assert torch.allclose(covariance.diagonal(), dense.diagonal())
    assert torch.allclose(covariance.rows(sites), dense[sites])
    assert torch.allclose(covariance.among(groups)[1], dense[groups[1]][:, groups[1]])
    noise = torch.tensor(DIAGONAL)
    assert torch.allclose(exact_precision(covariance, noise).to_dense(), torch.linalg.inv(dense + noise.diag()))


def test_local_kernels_are_exact_with_every_neighbour():
    truth = Gaussian.random(40)
    model = truth.model()
    precision = LocalPrecision(LocalFactor(model.covariance, model.noise, model.sites, 39, 0.0))
    assert precision.to_dense().numpy() == pytest.approx(np.linalg.inv(truth.noisy), abs=1e-9)


@pytest.mark.parametrize("options", [{"local": True}, {"epsilon": 0.05}, {"local": True, "neighbours": 10}])
def test_local_kernels_keep_nearly_all_the_information(options):
    points = np.random.default_rng(1).random((500, 2))
    model = sp.Model(kernel(0.15), points, noise=0.02)
    local = sp.place(model, 12, criterion=sp.criteria.MutualInformation(**options), search="greedy")
    exact = sp.place(model, 12, criterion="mi", search="greedy")
    assert sp.score(model, local, criterion="mi") >= 0.97 * exact.value
    assert any("local kernels" in note for note in local.notes)
    assert not any("local kernels" in note for note in exact.notes)


def test_an_epsilon_above_every_correlation_leaves_independent_sites():
    truth = Gaussian.random(30)
    model = truth.model()
    precision = LocalPrecision(LocalFactor(model.covariance, model.noise, model.sites, 10, 0.9999))
    assert precision.to_dense().numpy() == pytest.approx(np.diag(1 / truth.noisy.diagonal()))


class Trained(gpytorch.models.ExactGP):
    def __init__(self):
        super().__init__(torch.tensor(SEEN), torch.tensor(VALUES), gpytorch.likelihoods.GaussianLikelihood().double())
        self.covar_module = kernel()
        self.likelihood.noise = torch.tensor(0.05, dtype=torch.float64)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(x.shape[:-1]), self.covar_module(x))


def test_a_trained_gp_is_its_posterior_and_is_left_alone():
    gp, points = Trained(), np.random.default_rng(2).random((700, 2))
    across = matern(SEEN, points, 0.3)
    solved = np.linalg.solve(matern(SEEN, SEEN, 0.3) + 0.05 * np.eye(15), across)
    model = sp.Model(gp, points)
    assert np.allclose(model.covariance.to_dense(), matern(points, points, 0.3) - across.T @ solved, atol=1e-9)
    assert np.allclose(model.mean, VALUES @ solved)
    assert np.allclose(model.noise, 0.05)
    assert gp.training
    assert len(sp.place(model, 3, criterion="mi-local", search="greedy")) == 3


def test_a_variational_gp_that_has_just_been_trained():
    class Variational(gpytorch.models.ApproximateGP):
        def __init__(self):
            distribution = gpytorch.variational.CholeskyVariationalDistribution(15)
            super().__init__(gpytorch.variational.VariationalStrategy(self, torch.tensor(SEEN), distribution))
            self.covar_module = kernel()

        forward = Trained.forward

    gp = Variational().double()
    gp(torch.tensor(POINTS))
    gp.variational_strategy._variational_distribution.chol_variational_covar.data *= 0.5
    gp(torch.tensor(POINTS))
    model = sp.Model(gp, POINTS, noise=0.1)
    assert torch.allclose(model.covariance.to_dense(), gp.eval()(torch.tensor(POINTS)).covariance_matrix, atol=1e-5)


def test_a_botorch_model_keeps_its_transforms():
    botorch = pytest.importorskip("botorch")
    seen, points = 500 * torch.tensor(SEEN), 500 * torch.tensor(POINTS)
    normalise = botorch.models.transforms.Normalize(2)
    gp = botorch.models.SingleTaskGP(seen, 40 + 9 * torch.tensor(VALUES)[:, None], input_transform=normalise)
    model, posterior = sp.Model(gp, points), gp.posterior(points)
    assert torch.allclose(model.covariance.to_dense(), posterior.distribution.covariance_matrix, atol=1e-6)
    assert torch.allclose(model.mean, posterior.mean[:, 0])
    assert torch.allclose(model.noise, gp.likelihood.noise * gp.outcome_transform.stdvs[0] ** 2)


def test_a_float32_kernel_is_copied_and_computed_in_float64():
    given = gpytorch.kernels.MaternKernel(nu=1.5)
    model = sp.Model(given, POINTS + 5e6)
    assert np.allclose(model.covariance.to_dense(), matern(POINTS, POINTS, given.lengthscale.item()), atol=1e-6)
    assert given.raw_lengthscale.dtype == torch.float32


def test_an_inducing_point_kernel_is_low_rank_with_exact_variances():
    sparse = gpytorch.kernels.InducingPointKernel(
        kernel(), torch.tensor(SEEN), gpytorch.likelihoods.GaussianLikelihood()
    )
    across = matern(SEEN, POINTS, 0.3)
    expected = across.T @ np.linalg.solve(matern(SEEN, SEEN, 0.3), across)
    np.fill_diagonal(expected, 1)
    assert np.allclose(sp.Model(sparse, POINTS).covariance.to_dense(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        (np.ones((3, 4)), "square"),
        (np.array([[1, 0.5], [0.2, 1]]), "symmetric"),
        (np.array([[1.0, 2], [2, 1]]), "semidefinite"),
        (np.array([[1, np.nan], [np.nan, 1]]), "NaN"),
        (np.diag([1.0, -1]), "site 1"),
        (np.zeros((2, 2)), "zero everywhere"),
        ("matern32", "real numbers"),
        (kernel(), "needs sites"),
    ],
)
def test_what_is_no_covariance_is_refused(covariance, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.Model(covariance)


def test_a_flaw_between_unchecked_sites_shows_during_the_search(monkeypatch):
    monkeypatch.setattr(adapt, "_CHECKED", 2)
    matrix = np.diag([1.0, 9, 1, 1, 1, 1])
    matrix[1, 2] = matrix[2, 1] = 5
    with pytest.raises(sp.SensorPlaceError, match="semidefinite"):
        sp.place(sp.Model(matrix), 3, criterion="entropy")


def test_a_dense_method_too_large_for_memory_says_what_would_fit():
    points = np.random.default_rng(0).random((300_000, 2))
    model = sp.Model(kernel(), points, noise=0.1)
    with pytest.raises(sp.SensorPlaceError, match=r"About [\d,]+ sites would fit.*mi-local"):
        sp.place(model, 3, criterion=sp.criteria.MutualInformation(local=False))
    with pytest.raises(sp.SensorPlaceError, match=r"sites would fit.*sparse"):
        sp.fit(sp.Snapshots(points[:, 0], points), kernel="rbf", method="exact")


def as_its_own_matrix(model):
    """The score of some sensors, and that on the model's dense matrix."""
    dense = sp.Model(model.covariance.to_dense(), model.sites, noise=model.noise)
    return sp.score(model, [3, 9, 12]), pytest.approx(sp.score(dense, [3, 9, 12]), rel=1e-8)


# GPyTorch's own prediction for this model calls parts of torch that warn.
@pytest.mark.filterwarnings("ignore:TypedStorage", "ignore:Sparse invariant", "ignore:torch.sparse")
@pytest.mark.parametrize("points", [POINTS, SEEN])
def test_a_trained_sparse_gp_agrees_with_its_own_matrix(points):
    gp = Trained()
    gp.covar_module = gpytorch.kernels.InducingPointKernel(kernel(), torch.tensor(SEEN[:5]), gp.likelihood)
    model = sp.Model(gp, points)
    found, expected = as_its_own_matrix(model)
    assert found == expected
    assert torch.allclose(
        model.covariance.to_dense(), gp.eval()(torch.tensor(points + 1e-9)).covariance_matrix, atol=1e-6
    )


def test_a_lazy_kernel_matrix_has_its_active_dimensions_applied_once():
    swapped = gpytorch.kernels.RBFKernel(active_dims=[1, 0], ard_num_dims=2).double()
    swapped.lengthscale = torch.tensor([0.1, 2.0])
    model = sp.Model(lazy := swapped(torch.tensor(POINTS)), POINTS)
    assert torch.allclose(model.covariance.to_dense(), lazy.to_dense())
    assert model.kernel is None


def test_a_grid_that_moves_with_its_inputs_is_refused():
    with pytest.raises(sp.SensorPlaceError, match="grid_bounds"):
        sp.Model(gpytorch.kernels.GridInterpolationKernel(kernel(), 10, 2), POINTS)


def test_round_off_in_a_matrix_raises_the_noise_floor_and_says_so():
    smooth = gpytorch.kernels.RBFKernel()(torch.tensor(POINTS).float()).to_dense().double()
    assert any("For stability" in note for note in sp.place(sp.Model(smooth), 20, criterion="mi").notes)


def test_a_botorch_model_that_wraps_its_gp_and_one_with_fixed_noises():
    botorch = pytest.importorskip("botorch")
    seen, values, points = torch.tensor(SEEN), torch.tensor(VALUES)[:, None], torch.tensor(POINTS)
    values = (values - values.mean()) / values.std()
    gp, state = botorch.models.SingleTaskVariationalGP(seen, values, inducing_points=seen[:5]), torch.get_rng_state()
    model = sp.Model(gp, points)
    assert torch.equal(state, torch.get_rng_state())
    assert torch.allclose(model.covariance.diagonal(), gp.posterior(points).variance[:, 0], rtol=0.02)
    fixed = botorch.models.SingleTaskGP(seen, values, 0.1 + values**2)
    assert "their mean" in sp.Model(fixed, points).notes[0]


def test_a_precision_of_several_blocks_is_the_inverse_and_leaves_the_matrix_as_it_is():
    points = torch.rand(800, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    matrix = torch.exp(-torch.cdist(points, points).square() / 0.1)
    before, noise = matrix.clone(), torch.linspace(0.01, 0.02, 800, dtype=torch.float64)
    precision = exact_precision(sp.Model(matrix).covariance, noise).to_dense()
    assert torch.allclose(precision, torch.linalg.inv(before + noise.diag()), atol=1e-7)
    assert torch.equal(matrix, before)
