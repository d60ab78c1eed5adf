"""Small data, and a model of every family and method, made through release 0.1.0's public interface alone.

`offered.py` and `stored.py` use them, under an old release to make a record and under this code to check it.
"""

import functools
import warnings
from pathlib import Path

import gpytorch
import numpy as np
import torch
from gpytorch import kernels

import sensorplace as sp

DATA = Path(__file__).parent / "data"
STATIONS = 12
STEPS = 30
POINTS = np.random.default_rng(0).random((STATIONS, 2))
HEIGHTS = np.random.default_rng(1).random(STATIONS)
NAMES = [f"s{number}" for number in range(STATIONS)]


def readings():
    """(steps, stations, 2) two positive fields that are related, in units a hundredfold apart, with a few gaps."""
    distances = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
    covariance = np.kron(np.exp(-distances / 0.6), [[1, 0.6], [0.6, 1]]) + 0.02 * np.eye(2 * STATIONS)
    draws = np.random.default_rng(2).standard_normal((STEPS, 2 * STATIONS)) @ np.linalg.cholesky(covariance).T
    values = np.exp(0.2 * draws).reshape(STEPS, STATIONS, 2) * [100, 1]
    values[::7, 2] = np.nan
    return values


def stations():
    return sp.Sites(POINTS, weights=1 + HEIGHTS, names=NAMES, data={"height": HEIGHTS})


def one_field():
    return sp.Snapshots(readings()[..., 1], stations(), name="NO₂")


def two_fields():
    sites = sp.Sites(POINTS.repeat(2, axis=0), fields=["A", "B"] * STATIONS, names=np.repeat(NAMES, 2))
    return sp.Snapshots(readings().reshape(STEPS, -1), sites)


def one_survey():
    return sp.Snapshots(readings()[1, :, 1] + HEIGHTS, stations())


def wave():
    """A travelling wave with harmonics, which two sensors' past tells far better than their present does."""
    phases = 0.37 * np.arange(100)[:, None] - 5 * POINTS[:, 0]
    return sp.Snapshots(np.exp(2 * np.sin(phases)), stations())


def on_a_mesh():
    snapshots = sp.read(DATA / "stored/series-1.vtkhdf")
    # A pickle would keep the absolute path.
    vars(source_of(snapshots.sites))["files"] = (Path("series-1.vtkhdf"),)
    return snapshots


def source_of(sites):
    """The mesh behind the sites, which is private, and had another name in release 0.1.0."""
    return sites.source if hasattr(sites, "source") else sites._source


def transform():
    return sp.Transform.learn(two_fields(), log="A", trend=1, period=12, harmonics=2)


def every_gpytorch_kernel():
    """One kernel made of all those that a model file can hold, with no parameter at its default."""
    rough = kernels.ScaleKernel(kernels.MaternKernel(0.5, active_dims=[0])) * kernels.CosineKernel(active_dims=[1])
    smooth = kernels.RQKernel(ard_num_dims=2) * kernels.PeriodicKernel(active_dims=[1]) * kernels.RBFKernel()
    kernel = (rough + smooth + kernels.LinearKernel() + kernels.PolynomialKernel(2)).double()
    for number, parameter in enumerate(kernel.parameters()):
        parameter.data += 0.1 * (number + 1)
    kernel.kernels[-1].raw_offset.requires_grad_(False)
    return kernel


class OwnKernel(kernels.RBFKernel):
    def forward(self, x1, x2, **options):
        return 3 * super().forward(x1, x2, **options)


class OwnGP(gpytorch.models.ExactGP):
    def __init__(self):
        seen = torch.as_tensor(POINTS[:5] + 0.05)
        super().__init__(seen, seen.sum(1).sin(), gpytorch.likelihoods.GaussianLikelihood())
        self.covariance = kernels.MaternKernel()

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x[..., 0], self.covariance(x))


def _given(nugget):
    return sp.survey.from_parameters(stations(), "matern32", range=0.4, nugget=nugget, covariates=["height"])


def _exact(kernel, snapshots=one_field, **options):
    return sp.fit(snapshots(), kernel=kernel, method=sp.fitting.Exact(steps=3), **options)


def _separable(snapshots):
    return sp.fit(snapshots, kernel=sp.fitting.Separable(nu=0.5, smoothing=10.0, iterations=2))


_MAKERS = {
    "auto": lambda: sp.fit(one_field()),
    "auto-mesh": lambda: sp.fit(on_a_mesh()),
    "auto-fields-transformed": lambda: sp.fit(transform().apply(two_fields())),
    "sample": lambda: sp.fit(one_field(), kernel="sample"),
    "scaled": lambda: _exact("scaled"),
    "rbf": lambda: _exact("rbf"),
    "anisotropic-drift": lambda: _exact(sp.fitting.Stationary(2.5, anisotropic=True), one_survey, drift=HEIGHTS),
    "linear-variogram": lambda: _exact(sp.fitting.LinearVariogram(noisier="height"), one_survey),
    "variogram": lambda: sp.fit(one_field(), kernel="matern12", method=sp.fitting.Variogram(bins=4, cutoff=1.0)),
    "sparse": lambda: sp.fit(one_field(), kernel="matern32", method=sp.fitting.Sparse(inducing=5, steps=2)),
    "svgp": lambda: sp.fit(one_field(), kernel="scaled", method=sp.fitting.SVGP(inducing=5, steps=3)),
    "separable": lambda: _separable(one_field()),
    "separable-fields": lambda: _separable(two_fields()),
    "mixture": lambda: sp.fit(one_field(), kernel=sp.fitting.Mixture(draws=2, chains=2, steps=120)),
    "survey-learned": lambda: sp.survey.learn(one_survey(), stations(), covariates=["height"], select=True),
    "survey-given": lambda: _given(0.1),
    "survey-ensemble": lambda: sp.survey.ensemble(_given, (0.1, 0.3), nodes=2),
    "matrix": lambda: sp.Model(np.eye(STATIONS) + 1, noise=0.1, mean=HEIGHTS),
    "gpytorch": lambda: sp.Model(every_gpytorch_kernel(), stations(), noise=0.1),
    "own-kernel": lambda: sp.Model(OwnKernel(), on_a_mesh().sites, noise=0.1, drift=HEIGHTS, details={"mine": 1}),
    "own-gp": lambda: sp.Model(OwnGP(), stations()),
}
MODELS = tuple(_MAKERS)


@functools.cache
def model(name):
    """One of `MODELS`. The fits are cut short, and their warnings about that are of no interest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SensorPlaceWarning)
        return _MAKERS[name]()
