"""The default covariance: its formula, its kernel, what it learns, and awkward series."""

import gpytorch
import numpy as np
import pytest
import torch
from devices import two_devices
from scipy.spatial.distance import cdist

import sensorplace as sp
from sensorplace.fitting.families.mix.fill import fill_gaps
from sensorplace.fitting.families.mix.learning import FoldError, Numbers, learn
from sensorplace.fitting.families.sample import Sample
from sensorplace.fitting.history import History
from sensorplace.fitting.moments import moments
from sensorplace.kernels import MixKernel


def series(n=80, t=60, seed=0):
    """Points, their true covariance, and draws from it."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    distance, deviation = cdist(points, points) / 0.25, 1 + 2 * points[:, 0]
    truth = (1 + distance) * np.exp(-distance) * np.outer(deviation, deviation)
    return points, truth, 5 + rng.standard_normal((t, n)) @ np.linalg.cholesky(truth + 1e-9 * np.eye(n)).T


def holed(values, share=0.2):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


def two_fields(values, points, unit=1.0):
    sites = sp.Sites(np.vstack([points, points]), fields=["p"] * len(points) + ["u"] * len(points))
    return sp.Snapshots(np.hstack([values, unit * (values + np.roll(values, 7, 0))]), sites)


def dense(model):
    return model.covariance.to_dense().numpy()


@pytest.fixture(scope="module")
def gappy():
    points, _, values = series()
    return sp.fit(sp.Snapshots(holed(values), 50 * points + [530_000, 5_700_000]))


def test_the_kernel_is_its_formula():
    rng = np.random.default_rng(0)
    x, field = rng.random((5, 2))[[0, 1, 2, 3, 4, 0]], np.array([0, 0, 0, 1, 1, 1])
    u, g, h, modes = rng.random(6), rng.random(6), rng.normal(size=(6, 9)), np.linalg.qr(rng.normal(size=(9, 2)))[0]
    (a1, b1, a2, b2, c), lengths = weights, _ = rng.random(5), rng.random(3)
    t1, t2, t3 = (1 / (1 + (cdist(x, x) / length) ** 2) for length in lengths)
    lead, same = h @ modes @ modes.T @ h.T, field[:, None] == field
    expected = (
        lead * (a1 + b1 * t1) + (h @ h.T - lead) * (a2 + b2 * t2) + c * np.outer(u, u) * t3 * same + np.diag(g**2)
    )
    kernel = MixKernel(*map(torch.tensor, (modes, weights, lengths)), tells_fields=True, has_nugget=True)
    inputs = torch.tensor(np.column_stack([x, field, u, g, h]))
    with torch.no_grad():
        assert kernel(inputs).to_dense().numpy() == pytest.approx(expected, abs=1e-12)
        assert kernel(inputs, diag=True).numpy() == pytest.approx(expected.diagonal(), abs=1e-12)


def test_blocks_batches_and_float32_agree_with_the_matrix(gappy):
    covariance, matrix = gappy.covariance, dense(gappy)
    assert np.linalg.eigvalsh(matrix).min() > 0
    groups = torch.arange(60).view(3, 4, 5)
    expected = matrix[groups[..., :, None], groups[..., None, :]]
    assert covariance.among(groups).numpy() == pytest.approx(expected, rel=1e-11)
    with torch.no_grad():
        rough = covariance.roughly(covariance.features(slice(0, 30)), covariance.features(slice(None)))
    assert rough.numpy() == pytest.approx(matrix[:30], abs=1e-5 * matrix.max())


def test_the_models_kernel_is_its_covariance_and_trains_in_a_gp(gappy):
    class GP(gpytorch.models.ExactGP):
        def forward(self, x):
            return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))

    x, before = gappy.sites.points, dense(gappy)
    assert gappy.kernel(x).to_dense().detach().numpy() == pytest.approx(before, rel=1e-11)
    y = torch.tensor(series(seed=0, t=61)[2][-1]) - gappy.mean
    gp = GP(x, y, gpytorch.likelihoods.GaussianLikelihood().double())
    gp.kernel = gappy.covariance.as_kernel()
    likelihood, scores = gpytorch.mlls.ExactMarginalLogLikelihood(gp.likelihood, gp.train()), []
    for _ in range(5):
        scores.append(likelihood(gp(x), y))
        parameters = list(gp.kernel.parameters())
        for parameter, slope in zip(parameters, torch.autograd.grad(scores[-1], parameters), strict=True):
            parameter.data += slope
    assert scores[-1] > scores[0]
    assert gp.eval()(x[:3] + 0.5).variance.min() > 0
    assert (dense(gappy) == before).all()


def test_a_saved_model_is_the_same(gappy, tmp_path):
    sp.save(gappy, tmp_path / "model.h5")
    loaded = sp.load(tmp_path / "model.h5")
    assert dense(loaded) == pytest.approx(dense(gappy), rel=1e-12)
    assert loaded.details["mix_lengths"].tolist() == pytest.approx(loaded.kernel.base_kernel.lengths.tolist())


def test_it_comes_near_the_true_covariance_and_its_intervals_hold():
    points, truth, values = series(200, 330)
    train, test = sp.Snapshots(values[:30], points), sp.Snapshots(values[30:], points)
    models = sp.fit(train), sp.fit(train, kernel="sample"), sp.Model(truth, points, mean=values[:30].mean(0))
    ours, sample, best = (sp.evaluate(model, sp.place(model, 20, search="greedy"), test) for model in models)
    assert ours.rmse < min(0.85 * sample.rmse, 1.15 * best.rmse)
    assert 0.90 <= ours.coverage <= 0.99


@pytest.mark.parametrize("noise", [1e-2, 1e-3])
def test_a_field_of_nearly_low_rank_is_rebuilt_to_its_noise_with_honest_intervals(noise):
    rng = np.random.default_rng(0)
    points = rng.random((150, 2))
    values = rng.normal(size=(120, 4)) @ np.sin(points @ rng.normal(size=(2, 4)) * 5 + 1).T
    train, test = sp.Snapshots(values + noise * rng.normal(size=values.shape), points).split(0.3)
    model = sp.fit(train)
    result = sp.evaluate(model, sp.place(model, 20, search="greedy"), test)
    assert result.rmse < 1.3 * noise
    assert 0.90 <= result.coverage <= 0.99


def test_a_smooth_slow_plume_keeps_its_local_terms_and_honest_intervals():
    rng = np.random.default_rng(7)
    points = np.stack(np.meshgrid(np.linspace(0, 10, 30), np.linspace(-2, 2, 14)), -1).reshape(-1, 2)
    puffs, wind, values = np.zeros((0, 3)), 0.0, []
    for _ in range(250):
        wind = 0.8 * wind + 0.6 * rng.normal()
        puffs = np.vstack([puffs, [0, 0, 0.1]]) + np.array([0.09, 0.03 * wind, 0.003])
        values.append(np.exp(-cdist(points, puffs[:, :2], "sqeuclidean") / 2 / puffs[:, 2] ** 2) @ puffs[:, 2] ** -2)
    train, test = sp.Snapshots(np.array(values[-100:]), points).split(0.3)
    model = sp.fit(train)
    assert 0.90 <= sp.evaluate(model, sp.place(model, 10, search="greedy"), test).coverage <= 0.99


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_written_out_slope_is_that_of_the_folds_error(missing, monkeypatch):
    points, _, values = series(30, 70)
    caught = []
    monkeypatch.setattr(
        "sensorplace.fitting.families.mix.family.learn", lambda *given: caught.append(given) or learn(*given)
    )
    sp.fit(two_fields(holed(values, missing), points))
    folds, noise = caught[0]
    logs = torch.linspace(-1, 0.5, 8).double().requires_grad_()
    rows, errors = folds.across.mixed(*Numbers.from_logs(logs)) * folds.scale, []
    for count in 7, 15, 30:
        first = folds.sensors[:count]
        dual = torch.linalg.solve(rows[:, :count, first] + noise[first].diag(), folds.held[:, first])
        missed = ((folds.held - rows[:, :count].mT @ dual) ** 2 * folds.scored).sum(2)
        errors.append((missed * folds.panel.weights) @ folds.panel.fields)
    (torch.stack(errors) + noise.mean()).sqrt().log().mean().backward()
    with torch.no_grad():
        assert FoldError(folds, noise, torch.float64).slope(logs).numpy() == pytest.approx(logs.grad.numpy(), rel=1e-5)


def test_a_short_drifting_record_keeps_the_weight_of_its_leading_mode():
    rng = np.random.default_rng(0)
    points, times = rng.random((200, 2)), np.linspace(0, 1, 14)[:, None]
    shapes = rng.normal(size=(40, 200)) @ np.exp(-(cdist(points, points) ** 2) / 0.02)
    values = 9 * times * shapes[0] + np.exp(-50 * (times - np.linspace(-0.3, 1.3, 39)) ** 2) @ shapes[1:]
    model = sp.fit(sp.Snapshots(values, points), noise=1e-4 * values.var(0).mean())
    a1, b1, a2, b2, _ = model.details["mix_weights"]
    assert a1 + b1 > 0.3 * (a2 + b2)


def test_units_and_the_order_of_a_grids_sites_change_nothing():
    points = np.stack(np.meshgrid(np.arange(9.0), np.arange(9.0)), -1).reshape(-1, 2)
    values = holed(np.random.default_rng(0).normal(size=(40, 81)) @ np.exp(-cdist(points, points) / 2))
    order = np.random.default_rng(0).permutation(81)
    plain, moved = (
        sp.fit(sp.Snapshots(values, points)),
        sp.fit(sp.Snapshots(1e-9 * values[:, order], 7 * points[order])),
    )
    assert 1e18 * dense(moved) == pytest.approx(dense(plain)[np.ix_(order, order)], abs=1e-3 * dense(plain).max())


@pytest.mark.parametrize("kernel", ["auto", "sample"])
def test_no_fields_units_matter(kernel):
    points, _, values = series(40)
    plain, scaled = (sp.fit(two_fields(holed(values), points, unit), kernel=kernel) for unit in (1.0, 1e6))
    units = np.repeat([1.0, 1e6], 40)
    assert dense(scaled) / np.outer(units, units) == pytest.approx(dense(plain), abs=1e-3 * dense(plain).max())
    assert scaled.noise.numpy() / units**2 == pytest.approx(plain.noise.numpy(), rel=1e-3)


def test_the_kernel_of_several_fields_takes_the_fields_number():
    points, _, values = series(30)
    model = sp.fit(two_fields(values, 1000 * points))
    inputs = torch.tensor(np.column_stack([model.sites.points, np.repeat([0, 1], 30)]))
    assert model.kernel(inputs).to_dense().detach().numpy() == pytest.approx(dense(model), rel=1e-10)


def test_filled_gaps_are_close_to_the_truth():
    points, _, values = series(150, 100)
    given = holed(values)
    given[:, 0] = np.nan
    snapshots = sp.Snapshots(given, points)
    before = moments(snapshots, [])
    history = History(snapshots, before.mean, (before.variance * (before.counts - 1).clamp_min(1)) ** -0.5).held()
    after, lost = fill_gaps(snapshots, before, history)
    filled, gaps = (after.mean + history.T * (99 * after.variance).sqrt()).numpy(), np.isnan(given)
    assert filled[~gaps] == pytest.approx(values[~gaps])
    squares = (filled - values) ** 2
    assert squares[gaps].mean() < 0.05 * values.var(0).mean()
    assert squares[:, 0].mean() < 0.2 * values[:, 0].var()
    assert 0.5 < lost.mean() / squares.mean() < 2


def test_a_filled_station_is_no_copy_of_its_neighbours_whatever_the_noise():
    points, _, values = series()
    values[:, 0] = np.nan
    model = sp.fit(sp.Snapshots(values, points), noise=0.0)
    assert not model.noise.any()
    assert any("1 site had to borrow" in note for note in model.notes)
    left = model.predict(range(1, 80), np.zeros((1, 79))).variance[0]
    assert left > 0.01 * model.covariance.diagonal()[0]


def test_a_huge_noise_is_kept_and_does_not_shrink_the_field():
    points, _, values = series()
    usual, noisy = (sp.fit(sp.Snapshots(values, points), noise=noise) for noise in (None, 1e12))
    assert (noisy.noise == 1e12).all()
    assert noisy.covariance.diagonal().numpy() == pytest.approx(usual.covariance.diagonal().numpy(), rel=0.25)


AWKWARD = {
    "two snapshots": lambda x, v: sp.Snapshots(v[:2], x),
    "one varying site": lambda x, v: sp.Snapshots(v * (np.arange(30) == 4), x),
    "one site": lambda x, v: sp.Snapshots(v[:, :1], x[:1]),
    "one snapshot differs": lambda x, v: sp.Snapshots(v * (np.arange(20) == 19)[:, None], x),
    "duplicate points": lambda x, v: sp.Snapshots(holed(np.hstack([v, v])), np.vstack([x, x])),
    "all at one point": lambda x, v: sp.Snapshots(holed(v), 0 * x),
    "rank one": lambda x, v: sp.Snapshots(np.float32(v[:, :1] * x[:, 0]), x),
    "nearly all missing": lambda x, v: sp.Snapshots(holed(v, 0.9), x),
    "an empty snapshot": lambda x, v: sp.Snapshots(np.vstack([v, np.nan * v[:1]]), x),
    "two runs": lambda x, v: sp.Snapshots(v, x, runs=np.arange(20) // 17),
    "a constant field": lambda x, v: two_fields(v, x, 0.0),
}


@pytest.mark.parametrize("noise", [None, 0.0])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_series_give_a_sound_model(case, noise):
    points, _, values = series(30, 20)
    snapshots = AWKWARD[case](points, values)
    model = sp.fit(snapshots, noise=noise)
    matrix = dense(model)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12 * matrix.max()
    assert 0.02 < matrix.trace() / moments(snapshots, []).variance.sum() < 50
    design = sp.place(model, min(3, len(matrix)), search="greedy")
    assert matrix.diagonal()[design.indices[0]] > 0
    assert sp.evaluate(model, design, snapshots).relative_error < 1


def test_the_sample_covariance_is_shrunk_more_for_a_short_record():
    points, _, values = series(20, 50)
    sample = np.cov(values.T)
    for kernel, shrinkage in ("sample", 0.06), (Sample(shrinkage=0), 0):
        expected = (1 - shrinkage) * sample + shrinkage * np.diag(sample.diagonal())
        assert dense(sp.fit(sp.Snapshots(values, points), kernel=kernel)) == pytest.approx(expected)


def test_every_tensor_is_on_the_models_device():
    points, _, values = series(20, 12)
    snapshots = two_fields(holed(values), points)
    with two_devices():
        model = sp.fit(snapshots)
        assert model.kernel(model.covariance.points, diag=True).device.type == "cpu"


def test_of_two_like_stations_the_one_that_seldom_fails_is_chosen():
    rng = np.random.default_rng(0)
    points, values = rng.random((30, 2)), rng.standard_normal((80, 1)) + 0.3 * rng.standard_normal((80, 30))
    favourite = int(sp.place(sp.fit(sp.Snapshots(values, points)), 1).indices)
    values[::2, favourite] = values[:, favourite - 1] = np.nan
    model = sp.fit(sp.Snapshots(values, points))
    assert int(sp.place(model, 1).indices) != favourite
    assert model.noise[favourite - 1] == model.noise.min() < model.noise[favourite]
