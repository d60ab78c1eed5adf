"""The reversible-jump sampler, against its prior, the dense likelihood and a known truth."""

import warnings

import numpy as np
import pytest
import torch
from devices import two_devices
from scipy.linalg import null_space
from scipy.signal import lfilter
from scipy.stats import multivariate_normal, nbinom

import sensorplace as sp
from sensorplace.fitting.families.mixture.convergence import convergence
from sensorplace.fitting.families.mixture.family import Mixture
from sensorplace.fitting.families.mixture.likelihood import Likelihood
from sensorplace.fitting.families.mixture.prior import (
    BANDWIDTH_SPREAD,
    LOG_MEDIANS,
    LOG_SPREADS,
    MixturePrior,
    log_spacing,
)
from sensorplace.fitting.families.mixture.reversible_jump import Chain
from sensorplace.fitting.methods.base import Observations
from sensorplace.fitting.task import NOISE_FLOOR
from sensorplace.kernels.mixture import MixtureKernel

POINTS = np.random.default_rng(0).random((60, 2))
PRIOR = MixturePrior(2.0, np.zeros(2), np.array([1.0, 2.0]))
TRUTH = MixtureKernel([[0.3, 0.3]], [0.4], [1, 16], [0.6, 0.08], [1.5, 1.5])(torch.tensor(POINTS)).numpy()
BRIEF = {"draws": 3, "chains": 2, "steps": 120}


def field(steps):
    return np.random.default_rng(1).multivariate_normal(
        np.zeros(60), TRUTH + 0.01 * np.eye(60), steps, method="cholesky"
    )


def learn(values, points=POINTS, family=None, **options):
    """Chains as short as a test's must warn."""
    with pytest.warns(sp.SensorPlaceWarning, match="have not converged"):
        return sp.fit(sp.Snapshots(values, points), kernel=Mixture(**BRIEF | (family or {})), **options)


def test_without_the_likelihood_the_chain_samples_its_prior():
    chain, states = Chain(PRIOR, None, np.random.default_rng(0)), []
    for done in range(2100):
        chain.advance(min(done / 100, 1))
        states.append(chain.state)
    counts = np.array([len(state) - 1 for state in states])
    assert np.bincount(counts)[:5] / len(counts) == pytest.approx(nbinom(2, 0.5).pmf(range(5)), abs=0.05)
    local = [(process, log_spacing(state)) for state in states for process in state[1:]]
    centres = np.array([process.centre for process, _ in local]) / PRIOR.high
    assert np.quantile(centres, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.04)
    widths = np.array([process.log_bandwidth - spacing for process, spacing in local]) / BANDWIDTH_SPREAD
    assert (widths.mean(), widths.std()) == pytest.approx((0, 1), abs=0.1)
    for processes, medians in zip(([s[0] for s in states], [p for p, _ in local]), LOG_MEDIANS, strict=True):
        scores = (np.array([process.logs for process in processes]) - medians) / LOG_SPREADS
        assert np.r_[scores.mean(0), scores.std(0) - 1] == pytest.approx(0, abs=0.2)
        assert np.bincount([process.smoothness for process in processes]) / len(scores) == pytest.approx(0.2, abs=0.07)


def test_the_prior_ignores_where_the_readings_are_high():
    first, second = (learn(v, family={"likelihood": False, "degree": 0}) for v in (field(1), field(1)[:, ::-1]))
    for one, other in zip(first.models, second.models, strict=True):
        torch.testing.assert_close(one.covariance.to_dense(), other.covariance.to_dense())


@pytest.mark.parametrize("steps", [1, 70])
def test_the_likelihood_is_that_of_the_contrasts(steps):
    values, drift, random = field(steps), np.c_[np.ones(60), POINTS], np.random.default_rng(4)
    likelihood = Likelihood(
        Observations(*map(torch.tensor, (POINTS, values, drift, np.ones(60))), False, torch.ones(60))
    )
    contrasts, gaps = null_space(drift.T), []
    for state in (PRIOR.draw(random) for _ in range(4)):
        centres = np.reshape([process.centre for process in state[1:]], (-1, 2))
        widths = np.exp([process.log_bandwidth for process in state[1:]])
        variances, lengths, nuggets = np.exp([process.logs for process in state]).T
        kernel = MixtureKernel(centres, widths, variances, lengths, [process.nu for process in state])
        weights = np.clip(1 - ((POINTS[:, None] - centres) ** 2).sum(2) / widths**2, 0, None)
        noisy = kernel(torch.tensor(POINTS)).numpy() + np.diag(NOISE_FLOOR + nuggets[0] + weights**2 @ nuggets[1:])
        expected = multivariate_normal(cov=contrasts.T @ noisy @ contrasts).logpdf(values @ contrasts).sum()
        gaps.append(likelihood(state) - expected)
    assert gaps == pytest.approx([gaps[0]] * 4)


def test_a_series_with_gaps_shows_the_rough_patch():
    values = field(30)
    values[np.random.default_rng(2).random(values.shape) < 0.1] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SensorPlaceWarning)
        posterior = sp.fit(sp.Snapshots(values, POINTS), kernel=Mixture(chains=2, draws=6))
    variance = np.mean([model.covariance.diagonal().numpy() for model in posterior.models], 0)
    assert np.abs(np.log(variance / TRUTH.diagonal())).mean() < 0.35
    rough = TRUTH.diagonal() > 1.01
    assert rough[sp.place(posterior, 10, criterion="entropy", search="greedy").indices].all()
    assert posterior.details["traces"].shape == (4, 2, 150) and "Moves accepted: birth" in " ".join(posterior.notes)


def test_units_do_not_matter_and_a_polynomial_is_the_mean():
    plain, trend = learn(field(1)), 3 + 20 * POINTS[:, 0]
    other = learn(1e-6 * (field(1) + trend), np.c_[1000 * POINTS + 5e6, np.full(60, 7.0)])
    for one, two in zip(plain.models, other.models, strict=True):
        torch.testing.assert_close(1e12 * two.covariance.to_dense(), one.covariance.to_dense(), rtol=1e-5, atol=1e-6)
        torch.testing.assert_close(two.kernel(two.sites.points).to_dense(), two.covariance.to_dense())
        assert (1e6 * two.mean - one.mean).numpy() == pytest.approx(trend, rel=1e-5)


def test_options_are_honoured_on_the_models_device():
    values = field(3)
    values[0, :5] = np.nan
    with two_devices():
        posterior = learn(values, family={"max_sites": 40, "degree": 2, "chains": 1}, noise=0.01)
    assert len(posterior) == 3 and posterior.models[0].drift.shape == (60, 6)
    assert posterior.noise.numpy() == pytest.approx(0.01)
    assert "learned at 40 of the 60 sites" in " ".join(posterior.notes)
    assert not any(len(model.kernel.centres) for model in learn(field(1), family={"centres": 0}).models)


def test_convergence_figures_match_an_autoregression():
    traces = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000)))
    r_hat, effective = convergence(traces)
    assert r_hat < 1.01 and effective == pytest.approx(20000 * 0.2 / 1.8, rel=0.2)
    assert convergence(traces + np.array([[0], [0], [0], [3]]))[0] > 1.1
    assert convergence(np.repeat([[1], [2]], 50, 1))[0] > 10


def test_bad_input_is_refused():
    for option in {"steps": 10}, {"draws": 10**6}, {"centres": -1}, {"degree": -1}:
        with pytest.raises(sp.SensorPlaceError, match=next(iter(option))):
            Mixture(**option)
    with pytest.raises(sp.SensorPlaceError, match="one field"):
        sp.fit(sp.Snapshots(field(1), sp.Sites(POINTS, fields=["a", "b"] * 30)), kernel="mixture")
    with pytest.raises(sp.SensorPlaceError, match="not both"):
        sp.fit(sp.Snapshots(field(1), POINTS), kernel=Mixture(degree=1), drift=np.ones(60))
    with pytest.raises(sp.SensorPlaceError, match="never varies"):
        sp.fit(sp.Snapshots(POINTS[:, 0], POINTS), kernel="mixture")
