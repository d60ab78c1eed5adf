"""The models of GPyTorch's and BoTorch's tutorials mean their own posteriors, and are left as they were."""

import copy
import pickle

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch import kernels, likelihoods, means, variational
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from gpytorch.models.deep_gps import DeepGP, DeepGPLayer

import sensorplace as sp
from sensorplace.kernels import prediction
from sensorplace.models import trained

botorch = pytest.importorskip("botorch")
models = botorch.models
bayesian = pytest.importorskip("botorch.models.fully_bayesian")
outcome = botorch.models.transforms.outcome

# The peers' own code warns of its inputs' scale and type, and of sparse tensors.
pytestmark = pytest.mark.filterwarnings(
    "ignore::botorch.exceptions.BotorchWarning", "ignore:TypedStorage", "ignore:Sparse invariant", "ignore:torch.sparse"
)

RANDOM = torch.Generator().manual_seed(0)
X, POINTS, OTHERS = (torch.rand(n, 2, dtype=torch.float64, generator=RANDOM) for n in (16, 14, 3))
Y = torch.stack([torch.sin(5 * X).sum(1), 40 * torch.cos(3 * X).prod(1)], 1)
TASKS = (torch.arange(16) % 2)[:, None]


class Exact(gpytorch.models.ExactGP):
    def __init__(self, kernel=None, y=Y[:, 0], likelihood=None, features=None):
        super().__init__(X, y, likelihood or likelihoods.GaussianLikelihood())
        self.kernel = kernel or kernels.MaternKernel()
        self.features = features or torch.nn.Identity()
        self.double()

    def forward(self, x):
        covariance = self.kernel(self.features(x))
        return MultivariateNormal(x.new_ones(covariance.shape[:-1]), covariance)


class Multitask(Exact):
    def __init__(self):
        likelihood = likelihoods.MultitaskGaussianLikelihood(2)
        likelihood.task_noises = torch.tensor([0.01, 0.3])
        super().__init__(kernels.MultitaskKernel(kernels.RBFKernel(), 2), Y, likelihood)

    def forward(self, x):
        return MultitaskMultivariateNormal(x.new_zeros(len(x), 2), self.kernel(x))


class Independent(Exact):
    def __init__(self):
        super().__init__(batch_kernel(), Y, likelihoods.MultitaskGaussianLikelihood(2))

    def forward(self, x):
        return MultitaskMultivariateNormal.from_batch_mvn(super().forward(x))


class Hadamard(gpytorch.models.ExactGP):
    def __init__(self):
        super().__init__((X, TASKS), Y[:, 0], likelihoods.GaussianLikelihood())
        self.kernel = kernels.RBFKernel()
        self.tasks = kernels.IndexKernel(2)
        self.double()

    def forward(self, x, task):
        return MultivariateNormal(x.new_zeros(len(x)), self.kernel(x).mul(self.tasks(task)))


class Coregional(gpytorch.models.ApproximateGP):
    def __init__(self):
        q = variational.CholeskyVariationalDistribution(6, batch_shape=torch.Size([2]))
        strategy = variational.VariationalStrategy(self, X[:6].expand(2, 6, 2).clone(), q)
        super().__init__(variational.LMCVariationalStrategy(strategy, num_tasks=3, num_latents=2))
        self.mean = means.ConstantMean(batch_shape=torch.Size([2]))
        self.kernel = batch_kernel()
        self.likelihood = likelihoods.MultitaskGaussianLikelihood(3)
        self.double()(X)

    def forward(self, x):
        return MultivariateNormal(self.mean(x), self.kernel(x))


def batch_kernel():
    kernel = kernels.RBFKernel(batch_shape=torch.Size([2]))
    kernel.lengthscale = torch.tensor([0.2, 0.5]).view(2, 1, 1)
    return kernel


def deep_kernel():
    layers = torch.nn.Linear(2, 8), torch.nn.Dropout(0.3), torch.nn.Tanh(), torch.nn.Linear(8, 2)
    return Exact(features=torch.nn.Sequential(*layers))


def heteroskedastic():
    noise = likelihoods.noise_models.HeteroskedasticNoise(Exact(y=6 * X[:, 0] - 5))
    return Exact(likelihood=likelihoods._GaussianLikelihoodBase(noise))


def multi_task(**options):
    gp = models.MultiTaskGP(torch.cat([X, TASKS], 1), Y[:, :1], task_feature=-1, **options)
    if not options:
        gp.likelihood.noise_covar.raw_noise.data = torch.tensor([0.002, 0.4]).double()
    return gp


def fully_bayesian():
    """BoTorch wants JAX in order to draw, but not to hold draws. NumPy stands in while the model is built."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bayesian, "_HAS_JAX", True)
        patch.setattr(bayesian, "jnp", np, raising=False)
        gp = bayesian.SaasFullyBayesianSingleTaskGP(X, Y[:, :1], outcome_transform=outcome.Standardize(1))
    shapes = {"lengthscale": (3, 1, 2), "outputscale": (3,), "mean": (3,), "noise": (3, 1)}
    gp.load_mcmc_samples({name: 0.1 + torch.rand(shape).double() for name, shape in shapes.items()})
    return gp.eval()


def pairwise(**options):
    pairs = torch.arange(16).view(8, 2)
    return models.PairwiseGP(X, torch.where(Y[pairs[:, 0], :1] > Y[pairs[:, 1], :1], pairs, pairs.flip(1)), **options)


def chained():
    transforms = botorch.models.transforms
    inputs = transforms.ChainedInputTransform(a=transforms.Normalize(2), b=transforms.Warp(2, [0, 1]))
    outcomes = outcome.ChainedOutcomeTransform(a=outcome.Standardize(1), b=outcome.Standardize(1))
    return models.SingleTaskGP(X, 1e-7 * Y[:, 1:], input_transform=inputs, outcome_transform=outcomes)


GPS = {
    "exact": Exact,
    "batch": lambda: Exact(batch_kernel(), Y.T, likelihoods.GaussianLikelihood(batch_shape=torch.Size([2]))),
    "multitask": Multitask,
    "independent": Independent,
    "coregional": Coregional,
    "deep kernel": deep_kernel,
    "heteroskedastic": heteroskedastic,
    "kiss": lambda: Exact(kernels.GridInterpolationKernel(kernels.RBFKernel(), 12, grid_bounds=[(-0.3, 1.3)] * 2)),
    "two outputs": lambda: models.SingleTaskGP(X, Y),
    "fixed noises": lambda: models.SingleTaskGP(X, Y, 0.1 + Y**2 / 100),
    "batch of two outputs": lambda: models.SingleTaskGP(torch.stack([X, X**2]), torch.stack([Y, 3 * Y])),
    "list": lambda: models.ModelListGP(models.SingleTaskGP(X, Y[:, :1]), models.SingleTaskGP(X[:9], Y[:9, 1:])),
    "tasks": multi_task,
    "tasks with fixed noises": lambda: multi_task(train_Yvar=0.01 + TASKS.double()),
    "variational": lambda: models.SingleTaskVariationalGP(X, Y[:, :1], inducing_points=X[:5].clone()),
    "fully Bayesian": fully_bayesian,
    "pairwise": pairwise,
    "pairwise, normalised": lambda: pairwise(input_transform=botorch.models.transforms.Normalize(2)),
    "chained": chained,
}


def made(name):
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        gp = GPS[name]()
        if name == "variational":
            gp(X)
    return gp


@torch.no_grad()
def own(gp, points):
    """The GP's mean, covariance and noise, with a row for each point and output in turn."""
    gp.eval()
    with gpytorch.settings.fast_pred_var(False):
        if hasattr(gp, "posterior"):
            latent, noisy = (gp.posterior(points, observation_noise=flag).distribution for flag in (False, True))
        else:
            latent = gp(points)
            noisy = gp.likelihood(latent, points)
    size = latent.event_shape.numel()
    order = torch.arange(size)
    if not getattr(latent, "_interleaved", True):
        order = order.view(-1, len(points)).T.flatten()
    covariance, total = (d.covariance_matrix.reshape(-1, size, size)[:, order][:, :, order] for d in (latent, noisy))
    return latent.mean.reshape(-1, size), covariance, (total - covariance).diagonal(dim1=1, dim2=2)


def assert_same(model, expected):
    members = [member for _, member in model.members]
    found = [(member.mean, member.covariance.to_dense(), member.noise) for member in members]
    for ours, theirs in zip(zip(*found, strict=True), expected, strict=True):
        torch.testing.assert_close(torch.stack(ours), theirs, rtol=1e-5, atol=1e-6 * float(theirs.abs().max()))


@pytest.mark.parametrize("formed", [True, False])
@pytest.mark.parametrize("name", GPS)
def test_a_gp_means_its_own_posterior_at_the_sites_and_elsewhere(name, formed, monkeypatch):
    if not formed:
        monkeypatch.setattr(trained, "_FORMED", 0)
    monkeypatch.setattr(prediction, "_TILE", 5)
    gp = made(name)
    modes, state = [part.training for part in gp.modules()], torch.get_rng_state()
    model = sp.Model(gp, POINTS)
    assert [part.training for part in gp.modules()] == modes
    assert torch.equal(state, torch.get_rng_state())
    assert isinstance(model, sp.Ensemble) == ("batch" in name or name == "fully Bayesian")
    assert_same(model, own(gp, POINTS))
    assert_same(model.at(OTHERS), own(gp, OTHERS))
    covariance, sets = model.members[-1][1].covariance, torch.tensor([[0, 5, 3], [7, 2, 1]])
    torch.testing.assert_close(covariance.among(sets)[1], covariance.among(sets[1]))
    torch.testing.assert_close(covariance.rows(sets[0]), covariance.to_dense()[sets[0]], rtol=1e-6, atol=2e-6)


def test_a_kronecker_gp_has_the_covariance_that_its_posterior_leaves_out():
    gp = models.KroneckerMultiTaskGP(X, Y, outcome_transform=outcome.Standardize(2)).eval()
    # As after any fit, the noises differ. BoTorch's own formula for the variance is then inexact.
    gp.likelihood.task_noises = X.new_tensor([0.001, 0.3])
    gp.likelihood.noise = X.new_tensor([0.001])
    with torch.no_grad():
        prior = gp.covar_module(torch.cat([POINTS, X])).to_dense()
        noise = gp.likelihood(gp.forward(X)).covariance_matrix - prior[28:, 28:]
    across, units = prior[:28, 28:], gp.outcome_transform.stdvs[0].repeat(14)
    expected = (
        units[:, None] * (prior[:28, :28] - across @ torch.linalg.solve(prior[28:, 28:] + noise, across.T)) * units
    )
    model = sp.Model(gp, POINTS)
    torch.testing.assert_close(model.covariance.to_dense(), expected)
    torch.testing.assert_close(model.noise, noise.diagonal()[:28] * units**2)
    assert model.sites.fields[:3] == ("y0", "y1", "y0")


def test_a_float32_sparse_gp_keeps_its_own_likelihood():
    likelihood = likelihoods.GaussianLikelihood()
    kernel = kernels.InducingPointKernel(kernels.MaternKernel(), X[:5].clone(), likelihood)
    gp = Exact(kernel, likelihood=likelihood).float()
    gpytorch.mlls.ExactMarginalLogLikelihood(likelihood, gp)(gp(X.float()), gp.train_targets).backward()
    model = sp.Model(gp, POINTS)
    sp.Model(kernel, POINTS)
    assert likelihood.training
    assert likelihood.noise.dtype == torch.float32
    torch.testing.assert_close(model.mean.float(), own(gp, POINTS.float())[0][0], atol=1e-4, rtol=0)


def test_a_float32_variational_gp_keeps_the_jitter_that_it_was_trained_with():
    gp = Coregional().float()
    gp.kernel.lengthscale = 2.0
    q = gp.variational_strategy.base_variational_strategy._variational_distribution
    q.variational_mean.data = torch.linspace(-3, 3, 12).view(2, 6)
    torch.testing.assert_close(sp.Model(gp, POINTS).mean.float(), own(gp, POINTS.float())[0][0], atol=3e-3, rtol=0)


def test_a_gp_of_points_and_tasks_takes_them_side_by_side():
    gp, tasks = Hadamard().eval(), TASKS[:14]
    model = sp.Model(gp, torch.cat([POINTS, tasks], 1))
    torch.testing.assert_close(model.covariance.to_dense(), gp(POINTS, tasks).covariance_matrix)
    torch.testing.assert_close(model.noise, gp.likelihood.noise.expand(14))
    with pytest.raises(sp.SensorPlaceError, match="side by side"):
        sp.Model(gp, POINTS)


def test_a_list_of_gpytorch_models_is_as_many_fields():
    parts = Exact(), Exact(kernels.RBFKernel(), Y[:, 1])
    matrix = sp.Model(gpytorch.models.IndependentModelList(*parts), POINTS).covariance.to_dense()
    torch.testing.assert_close(matrix[1::2, 1::2], own(parts[1], POINTS)[1][0])
    assert not matrix[::2, 1::2].any()


def test_a_grid_that_moves_is_laid_once():
    gp = Exact(kernels.ScaleKernel(kernels.GridInterpolationKernel(kernels.RBFKernel(), 30, num_dims=2)))
    points = torch.cat([POINTS, X.new_tensor([[-0.2, -0.2], [1.5, 1.5]])])
    model = sp.Model(gp, points)
    expected = own(Exact(kernels.ScaleKernel(kernels.RBFKernel())), points)[1][0]
    torch.testing.assert_close(model.covariance.to_dense(), expected, atol=1e-3, rtol=0)
    assert "grid" in model.notes[0]


@pytest.mark.parametrize("standardised", [False, True])
def test_a_gp_of_logarithms_is_a_model_of_them(standardised):
    plain = outcome.Standardize(1) if standardised else None
    logged = outcome.ChainedOutcomeTransform(a=outcome.Log(), b=outcome.Standardize(1)) if plain else outcome.Log()
    model = sp.Model(models.SingleTaskGP(X, Y[:, :1].exp(), outcome_transform=logged), POINTS)
    assert_same(model, own(models.SingleTaskGP(X, Y[:, :1], outcome_transform=plain), POINTS))
    assert model.units.transform.logged.all()
    assert "logarithms" in model.notes[0]


def test_gpytorchs_settings_play_no_part():
    expected = own(Exact(), POINTS)
    settings = gpytorch.settings
    with settings.prior_mode(), settings.skip_posterior_variances(), settings.max_cholesky_size(0):
        assert_same(sp.Model(Exact(), POINTS), expected)


def test_a_noise_that_is_given_replaces_the_gps_everywhere():
    model = sp.Model(heteroskedastic(), POINTS, noise=0.5, mean=2)
    moved = model.at(OTHERS)
    assert moved.noise.tolist() == [0.5] * 3
    torch.testing.assert_close(moved.mean, 2 + own(heteroskedastic(), OTHERS)[0][0])


def test_a_gp_with_no_gaussian_likelihood_says_that_its_noise_is_zero():
    assert "noise is 0" in sp.Model(pairwise(), POINTS).notes[0]
    assert not sp.Model(pairwise(), POINTS, noise=1).notes


def test_a_model_of_a_gp_can_be_copied_and_pickled():
    model = sp.Model(Exact(), POINTS)
    for twin in copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model.to("cpu"):
        assert_same(twin.at(OTHERS), own(Exact(), OTHERS))


def test_a_subclass_of_model_may_hold_a_gp():
    class Mine(sp.Model):
        def __init__(self, gp, label, points):
            super().__init__(gp, points, name=label)

    assert_same(Mine(Exact(), "ozone", POINTS), own(Exact(), POINTS))
    assert_same(sp.Model(covariance=Exact(), sites=POINTS), own(Exact(), POINTS))


class OwnPosterior(models.SingleTaskGP):
    def posterior(self, x, **options):
        return super().posterior(x / 2, **options)


class Random(Exact):
    def forward(self, x):
        return super().forward(x + torch.randn_like(x))


class Layer(DeepGPLayer):
    def __init__(self, outputs):
        batch = torch.Size([outputs] if outputs else [])
        values = variational.CholeskyVariationalDistribution(4, batch_shape=batch)
        super().__init__(variational.VariationalStrategy(self, X[:4].expand(*batch, -1, -1), values), 2, outputs)
        self.kernel = kernels.RBFKernel(batch_shape=batch)

    def forward(self, x):
        covariance = self.kernel(x)
        return MultivariateNormal(x.new_zeros(covariance.shape[:-1]), covariance)


class Deep(DeepGP):
    def __init__(self):
        super().__init__()
        self.hidden = Layer(2)
        self.last = Layer(None)

    def forward(self, x):
        return self.last(self.hidden(x))


class NearestNeighbours(gpytorch.models.ApproximateGP):
    def __init__(self):
        values = variational.MeanFieldVariationalDistribution(len(X))
        super().__init__(variational.NNVariationalStrategy(self, X, values, k=3, training_batch_size=4))
        self.kernel = kernels.RBFKernel()

    def forward(self, x):
        return MultivariateNormal(x.new_zeros(x.shape[:-1]), self.kernel(x))

    def __call__(self, x, prior=False):
        return self.variational_strategy(x=x, prior=prior)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Deep().double(), "differently at each call, as a deep GP does"),
        pytest.param(
            lambda: NearestNeighbours().double(),
            "variance alone, as a deep or a nearest-neighbour GP does",
            marks=pytest.mark.filterwarnings("ignore:Tried to import faiss"),
        ),
        (lambda: OwnPosterior(X, Y), "does not predict what it does itself"),
        (Random, "differently at each call"),
        (lambda: models.SingleTaskGP(X, Y, outcome_transform=outcome.Bilog()), "Bilog"),
        (lambda: Exact(y=Y[:, 0].where(TASKS[:, 0] > 0, torch.nan)), "hold NaN"),
    ],
)
def test_a_gp_that_we_would_get_wrong_is_refused(make, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.Model(make(), POINTS)
