"""Each covariance, with each criterion, search and constraint: the textbook's answer, or a refusal with the reason.

A new name in any of the tables is run here without being listed.
"""

import copy
import functools
import warnings
from itertools import combinations, product

import gpytorch
import numpy as np
import pytest
import torch
from linear_operator.operators import RootLinearOperator
from scipy.spatial.distance import pdist
from textbook import Gaussian, Leaks, after_losses, draws

import sensorplace as sp

N = 9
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
GOALS = np.random.default_rng(0).standard_normal((2, N))
LEAKS = Leaks.random(20, N)
# The criteria that have no name, since they take arguments.
QUESTIONS = {
    "goals": sp.criteria.Variance(goals=GOALS),
    "robust": sp.criteria.Robust(),
    "worst": sp.criteria.Worst(),
    "detection": sp.criteria.Detection(LEAKS.snapshots(SITES), LEAKS.alarm, weights=LEAKS.weights),
}


def constraints(k):
    """Each constraint's arguments for 3 or 6 sensors, and a plain check of a set of new ones."""
    distance, budget = {3: (0.3, 5), 6: (0.15, 11)}[k]
    return [
        ({}, lambda new: True),
        ({"candidates": range(2, N)}, lambda new: min(new) >= 2),
        ({"existing": [0]}, lambda new: 0 not in new),
        ({"min_distance": distance}, lambda new: pdist(TRUTH.points[new]).min() >= distance),
        ({"costs": PRICES, "budget": budget}, lambda new: PRICES[new].sum() <= budget),
        ({"quotas": [sp.Quota("west", WEST, least=1, most=1)]}, lambda new: WEST[new].sum() == 1),
    ]


@functools.cache
def fitted(name):
    with warnings.catch_warnings():
        # Chains this short have not converged, and say so.
        warnings.simplefilter("ignore", sp.SensorPlaceWarning)
        return few_parameters(fitted("mixture")) if name == "mixture, simplified" else COVARIANCES[name]()


def few_parameters(ensemble):
    """The same, with each kernel's lengthscales taken as known. Nine sites hardly fix all of a mixture's parameters."""
    models = []
    for member in ensemble.models:
        kernel = copy.deepcopy(member.kernel)
        for name, raw in kernel.named_parameters():
            raw.requires_grad_("variances" in name)
        models.append(sp.Model(kernel, SITES, noise=member.noise))
    return sp.Ensemble(models, ensemble.weights)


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
    members = [(weight, Gaussian.of(member)) for weight, member in model.members]
    if criterion in ("variance", "entropy", "mi", "mi-local"):
        merits = [(weight, truth.merit(criterion.removesuffix("-local"))) for weight, truth in members]
        return functools.cache(lambda sensors: sum(weight * merit(sensors) for weight, merit in merits))
    if criterion == "goals":
        return lambda sensors: -sum(weight * truth.goal_variance(GOALS, sensors) for weight, truth in members)
    if criterion == "robust":
        return after_losses(textbook(name, "variance"), 1)
    if criterion == "worst":
        return lambda sensors: -max(truth.score("variance", sensors) for _, truth in members)
    if criterion == "detection":
        return functools.cache(LEAKS.merit("time"))
    sign = -1 if criterion == "fisher" else 1
    return functools.cache(lambda sensors: sign * sp.score(model, sensors, criterion=QUICK.get(criterion, criterion)))


def check(name, criterion, search, k, options, allowed):
    chosen = (QUICK | QUESTIONS).get(criterion, criterion)
    with warnings.catch_warnings():
        # An entropy may be negative, which is said in the notes too.
        warnings.filterwarnings("ignore", "Entropy depends")
        design = sp.place(fitted(name), k, criterion=chosen, search=QUICK.get(search, search), **options)
    merit = textbook(name, criterion)
    existing = tuple(options.get("existing", ()))
    new = design.indices.tolist()
    found = merit((*existing, *sorted(new)))
    assert len(set(new)) == k and allowed(new)
    assert np.isfinite(found)
    assert (-design.value if design.measure.lower_is_better else design.value) == pytest.approx(found, rel=1e-5)
    if search == "exact":
        others = (other for other in combinations(range(N), k) if allowed(list(other)))
        assert found == pytest.approx(max(merit(existing + other) for other in others), rel=1e-5)
    return found


# A worst case or detection asks no more of a covariance than the variance does, so one of each structure will do.
CASES = [
    *product(COVARIANCES, sp.criteria.NAMED),
    *product(["auto", "low rank", "kernel and drift"], ["goals"]),
    ("kernel and drift", "robust"),
    ("mixture", "worst"),
    ("matrix", "detection"),
]


@pytest.mark.parametrize(("name", "criterion"), CASES)
def test_every_combination(name, criterion):
    k = 3
    if criterion == "fisher":
        if any(member.kernel is None for _, member in fitted(name).members):
            with pytest.raises(sp.SensorPlaceError, match="kernel"):
                sp.place(fitted(name), k, criterion=criterion)
            return
        if name == "mixture":
            name = "mixture, simplified"
        if not np.isfinite(textbook(name, criterion)((0, 1, 2))):
            # Three sensors cannot fix so many parameters, and infinite scores would all agree.
            k = 6
    for options, allowed in constraints(k):
        found = {search: check(name, criterion, search, k, options, allowed) for search in sp.search.NAMED}
        assert found["lazy"] == pytest.approx(found["greedy"], rel=1e-6)
        assert all(
            merit >= found["greedy"] or merit == pytest.approx(found["greedy"], rel=1e-6) for merit in found.values()
        )


def test_fisher_scores_differ_as_finite_differences_say():
    model, first, second = fitted("matern32"), [0, 1, 2, 3], [2, 5, 6, 8]
    gap = sp.score(model, first, criterion="fisher") - sp.score(model, second, criterion="fisher")
    assert gap == pytest.approx(fisher(model, first) - fisher(model, second), abs=1e-4)
