"""A user's own kernel, GP, criterion and search: the right answer, or a message that says what to change."""

import gpytorch
import pytest
import torch
from textbook import Gaussian, draws

import sensorplace as sp
from sensorplace.criteria import MutualInformation

TRUTH = Gaussian.random(12)


class Doing(sp.search.Search):
    def __init__(self, work):
        self.work = work

    def run(self, problem):
        self.work(problem)


class Unbatched(gpytorch.kernels.Kernel):
    def forward(self, x1, x2, **params):
        return 1 / (1 + (x1[:, None] - x2[None]).square().sum(-1))


class SinglePrecision(gpytorch.kernels.Kernel):
    def forward(self, x1, x2, **params):
        return x1 @ torch.eye(2) @ x2.T


@pytest.mark.parametrize(
    ("sites", "options", "words"),
    [
        ([1, 1, 2], {}, "twice"),
        ([1, 2, 3, 4], {}, "k is 3"),
        ([1, 2, 300], {}, "free candidates"),
        ([1, 2, 3], {"existing": [1]}, "free candidates"),
        ([1, 2, 3], {"candidates": range(2, 9)}, "free candidates"),
        ([1, 2, 3], {"min_distance": 5}, "break a minimum distance of 5"),
        ([1, 2, 3], {"costs": 1, "budget": 2}, "break a budget of 2"),
        ([1, 2, 3], {"quotas": [sp.Quota("first", torch.arange(12) < 4, most=2)]}, "break quotas"),
    ],
)
def test_a_search_cannot_record_what_the_constraints_forbid(sites, options, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.place(TRUTH.model(), 3, search=Doing(lambda problem: problem.record(sites)), **options)


def test_a_search_may_name_sites_by_tensors_but_not_twice():
    design = sp.place(TRUTH.model(), 3, search=Doing(lambda problem: problem.reset(problem.open()[:3])))
    assert design.value == pytest.approx(sp.score(TRUTH.model(), [0, 1, 2]))
    with pytest.raises(sp.SensorPlaceError, match="site 1 twice"):
        sp.place(TRUTH.model(), 2, search=Doing(lambda problem: [problem.add(1), problem.add(1)]))
    with pytest.raises(sp.SensorPlaceError, match="removed site 1"):
        sp.place(TRUTH.model(), 2, search=Doing(lambda problem: problem.remove(1)))


@pytest.mark.parametrize("answer", [None, torch.ones(2)])
def test_a_score_must_be_one_number(answer):
    class Mine(sp.criteria.Criterion):
        def score(self, model, sensors):
            return answer

    with pytest.raises(sp.SensorPlaceError, match=r"Mine\.score must return one number"):
        sp.place(TRUTH.model(), 2, criterion=Mine())


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (gpytorch.kernels.RBFKernel, "not the class RBFKernel"),
        (lambda x1, x2: x1 @ x2.T, "not a function"),
        (gpytorch.distributions.MultivariateNormal(torch.zeros(12), torch.eye(12)), "trained GP itself"),
        (SinglePrecision(), "register_buffer"),
    ],
)
def test_what_is_not_a_covariance_is_named(given, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        sp.Model(given, TRUTH.points)


@pytest.mark.parametrize("neighbours", [4, 11])
def test_a_kernel_need_not_take_batches(neighbours):
    """With 11 neighbours of 12 sites, the axes that it mixes up are of one length, so it does not even fail."""
    model, local = sp.Model(Unbatched(), TRUTH.points, noise=0.1), MutualInformation(local=True, neighbours=neighbours)
    dense = sp.Model(model.covariance.to_dense(), TRUTH.points, noise=0.1)
    assert sp.score(model, [0, 1], criterion=local) == pytest.approx(sp.score(dense, [0, 1], criterion=local))


def test_a_variogram_says_that_it_needs_batches():
    with pytest.raises(sp.SensorPlaceError, match="takes batches"):
        sp.fit(sp.Snapshots(draws(TRUTH.noisy, 4), TRUTH.points), kernel=Unbatched(), method="variogram")
