"""What must not matter: the order of the sites, the units, the origin of the map, and duplicate points."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from textbook import Gaussian, draws

import sensorplace as sp

quick = settings(max_examples=4, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
seeds, criteria = st.integers(0, 999), st.sampled_from(["variance", "entropy", "mi", "mi-local"])


def picks(values, points, weights, kernel, criterion):
    model = sp.fit(sp.Snapshots(values, sp.Sites(points, weights=weights)), kernel=kernel)
    # Under a stationary kernel every site would tie for the first pick.
    return sp.place(model, 4, criterion=criterion, search="greedy", existing=[points[:, 0].argmin()]).indices.tolist()


@pytest.mark.parametrize("kernel", ["auto", "sample", "scaled", "matern52"])
@quick
@given(seeds, criteria, st.integers(-12, 9), st.integers(-3, 3), st.floats(-1e3, 1e3))
def test_order_units_and_origin(kernel, seed, criterion, unit, length, level):
    truth, order = Gaussian.random(40, seed), np.random.default_rng(seed).permutation(40)
    values = draws(truth.noisy, 25, seed)
    changed = (
        10.0**unit * (values + level)[:, order],
        10.0**length * (truth.points[order] + 4e3),
        7 * truth.weights[order],
    )
    assert order[picks(*changed, kernel, criterion)].tolist() == picks(
        values, truth.points, truth.weights, kernel, criterion
    )


@quick
@given(seeds)
def test_a_site_split_into_two_halves_is_the_same_site(seed):
    truth, rows = Gaussian.random(20, seed), [*range(20), *range(8)]
    weights = (truth.weights * np.where(np.arange(20) < 8, 0.5, 1))[rows]
    doubled = Gaussian(truth.points[rows], truth.covariance[np.ix_(rows, rows)], truth.noise[rows], weights)
    once, twice = (sp.place(each.model(), 4, search="greedy", min_distance=1e-6) for each in (truth, doubled))
    assert (twice.indices % 20).tolist() == once.indices.tolist()
    assert twice.value == pytest.approx(once.value)


@pytest.mark.parametrize("kernel", ["auto", "sample", "scaled", "matern52"])
@quick
@given(seeds, criteria)
def test_duplicate_points_with_equal_values_can_be_learned_from(kernel, seed, criterion):
    truth, rows = Gaussian.random(20, seed), [*range(20), *range(8)]
    model = sp.fit(sp.Snapshots(draws(truth.noisy, 25, seed)[:, rows], truth.points[rows]), kernel=kernel)
    design = sp.place(model, 4, criterion=criterion, min_distance=1e-6)
    assert design.value == pytest.approx(
        Gaussian.of(model).score(criterion.removesuffix("-local"), design.indices.tolist()), rel=1e-4
    )
