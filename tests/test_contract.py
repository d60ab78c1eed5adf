"""Each covariance, with each criterion, search and constraint: the textbook's answer, or a refusal with the reason.

A new name in any of the tables is run here without being listed.
"""

import functools
import warnings
from itertools import combinations, product

import gpytorch
import numpy as np
import pytest
import torch
from linear_operator.operators import RootLinearOperator
from scipy.spatial.distance import pdist
from textbook import Gaussian, draws

import sensorplace as sp

N, K = 9, 3
TRUTH = Gaussian.random(N, seed=4)
SITES = sp.Sites(TRUTH.points, weights=TRUTH.weights)
SNAPSHOTS = sp.Snapshots(draws(TRUTH.noisy, 8), SITES)
PRICES, WEST = np.linspace(1, 3, N), TRUTH.points[:, 0] < 0.5

QUICK = {
    "mixture": sp.fitting.Mixture(draws=2, chains=2, steps=120),
    "anneal": sp.search.Anneal(steps=24),
    "particles": sp.search.Particles(steps=24, particles=2, generations=2),
    "predictive-entropy": sp.criteria.PredictiveEntropy(draws=64),
}
COVARIANCES = {
    **{name: lambda name=name: sp.fit(SNAPSHOTS, kernel=QUICK.get(name, name)) for name in sp.fitting.FAMILIES},
    "sparse": lambda: sp.fit(SNAPSHOTS, kernel="matern32", method=sp.fitting.Sparse(inducing=4, steps=4)),
    "matrix": TRUTH.model,
    "low rank": lambda: sp.Model(RootLinearOperator(SNAPSHOTS.values[:4].T), SITES, noise=TRUTH.noise),
    "kernel and drift": lambda: sp.Model(gpytorch.kernels.MaternKernel(), SITES, noise=0.1, drift=np.ones((N, 1))),
}
# Each constraint's arguments, and a plain check of a set of new sensors.
CONSTRAINTS = {
    "none": ({}, lambda new: True),
    "candidates": ({"candidates": range(2, N)}, lambda new: min(new) >= 2),
    "existing": ({"existing": [0]}, lambda new: 0 not in new),
    "distance": ({"min_distance": 0.3}, lambda new: pdist(TRUTH.points[new]).min() >= 0.3),
    "budget": ({"costs": PRICES, "budget": 5}, lambda new: PRICES[new].sum() <= 5),
    "quota": ({"quotas": [sp.Quota("west", WEST, least=1, most=1)]}, lambda new: WEST[new].sum() == 1),
}


@functools.cache
def fitted(name):
    with warnings.catch_warnings():
        # Chains this short have not converged, and say so.
        warnings.simplefilter("ignore", sp.SensorPlaceWarning)
        return COVARIANCES[name]()


def fisher(model, sensors):
    """By finite differences in the kernel's raw parameters and the log of the noise, up to a constant."""
    kernel, points, noise = model.kernel, model.sites.points[sensors], model.noise[sensors].diag()
    slopes = [noise]
    with torch.no_grad():
        for entry in (entry for raw in kernel.parameters() if raw.requires_grad for entry in raw.view(-1)):
            ends = [(entry.add_(step), kernel(points).to_dense())[1] for step in (1e-5, -2e-5, 1e-5)]
            slopes.append((ends[0] - ends[1]) / 2e-5)
        solved = torch.linalg.solve(kernel(points).to_dense() + noise, torch.stack(slopes))
    return -float(torch.linalg.slogdet(torch.einsum("aij,bji->ab", solved, solved))[1])


@functools.cache
def textbook(name, criterion):
    """The merit of any set, from dense formulas where there are such, and else from a fresh score."""
    model = fitted(name)
    if criterion in ("variance", "entropy", "mi", "mi-local"):
        merits = [
            (weight, Gaussian.of(member).merit(criterion.removesuffix("-local"))) for weight, member in model.members
        ]
        return functools.cache(lambda sensors: sum(weight * merit(sensors) for weight, merit in merits))
    sign = -1 if criterion == "fisher" else 1
    return functools.cache(lambda sensors: sign * sp.score(model, sensors, criterion=QUICK.get(criterion, criterion)))


def check(name, criterion, search, constraint):
    (options, allowed), model = CONSTRAINTS[constraint], fitted(name)
    with warnings.catch_warnings():
        # Three sensors cannot fix many parameters, and an entropy may be negative: each is said in the notes too.
        warnings.filterwarnings("ignore", "These sensors leave the score infinite|Entropy depends")
        design = sp.place(
            model, K, criterion=QUICK.get(criterion, criterion), search=QUICK.get(search, search), **options
        )
    merit, existing, new = textbook(name, criterion), tuple(options.get("existing", ())), design.indices.tolist()
    found = merit((*existing, *sorted(new)))
    assert len(set(new)) == K and allowed(new)
    assert (-design.value if criterion in ("variance", "fisher") else design.value) == pytest.approx(found, rel=1e-5)
    if search == "exact":
        best = max(merit(existing + other) for other in combinations(range(N), K) if allowed(list(other)))
        assert found == pytest.approx(best, rel=1e-5)
    return found


@pytest.mark.parametrize(("name", "criterion"), list(product(COVARIANCES, sp.criteria.NAMED)))
def test_every_combination(name, criterion):
    if criterion == "fisher" and any(member.kernel is None for _, member in fitted(name).members):
        with pytest.raises(sp.SensorPlaceError, match="kernel"):
            sp.place(fitted(name), K, criterion=criterion)
        return
    for constraint in CONSTRAINTS:
        found = {search: check(name, criterion, search, constraint) for search in sp.search.NAMED}
        assert found["lazy"] == pytest.approx(found["greedy"], rel=1e-6)
        assert all(
            merit >= found["greedy"] or merit == pytest.approx(found["greedy"], rel=1e-6) for merit in found.values()
        )


def test_fisher_scores_differ_as_finite_differences_say():
    model, first, second = fitted("matern32"), [0, 1, 2, 3], [2, 5, 6, 8]
    gap = sp.score(model, first, criterion="fisher") - sp.score(model, second, criterion="fisher")
    assert gap == pytest.approx(fisher(model, first) - fisher(model, second), abs=1e-4)
