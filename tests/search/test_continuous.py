"""Criteria off the sites against the textbook's formulas, and refined designs against their rules."""

import gpytorch
import numpy as np
import pytest
import pyvista as pv
import torch
from scipy.spatial.distance import pdist
from textbook import matern

import sensorplace as sp

AXIS = np.linspace(0, 1, 11)
GRID = np.stack(np.meshgrid(AXIS, AXIS), -1).reshape(-1, 2)
RNG = np.random.default_rng(0)
SETS = torch.tensor(0.05 + 0.9 * RNG.random((2, 3, 2)))
GOALS = RNG.random((2, 121)) / 60
VALUES = RNG.standard_normal((50, 12)) @ np.sin(3 * GRID @ RNG.standard_normal((2, 12)) + 1).T
CRITERIA = {"variance": "variance", "goals": sp.criteria.Variance(goals=GOALS), "entropy": "entropy", "mi": "mi"}


def plain(points=GRID, length=0.3, **options):
    kernel = gpytorch.kernels.MaternKernel(nu=1.5).double()
    kernel.lengthscale = torch.tensor(length, dtype=torch.float64)
    return sp.Model(kernel, points, noise=0.01, **options)


def merit(name, places, existing=(), length=0.3, trend=0.0):
    """The criterion for sensors at existing sites and at other places, signed so that more is better."""
    points = np.r_[GRID, np.reshape(places, (-1, 2))]
    prior = matern(points, points, length) + trend * (1 + np.outer(points[:, 0], points[:, 0]))
    noisy = prior + 0.01 * np.eye(len(points))
    sensors = [*existing, *range(121, len(points))]
    among = noisy[np.ix_(sensors, sensors)]
    if name == "entropy":
        return np.linalg.slogdet(2 * np.pi * np.e * among)[1] / 2
    if name == "mi":
        rest = np.setdiff1d(range(121), existing)
        return (
            sum(sign * np.linalg.slogdet(m)[1] for sign, m in [(1, among), (1, noisy[rest][:, rest]), (-1, noisy)]) / 2
        )
    left = prior[:121, :121] - prior[:121, sensors] @ np.linalg.solve(among, prior[sensors, :121])
    return -np.diag(GOALS @ left @ GOALS.T if name == "goals" else left).mean()


@pytest.mark.parametrize("existing", [[], [5, 70]])
@pytest.mark.parametrize("name", CRITERIA)
def test_the_gain_and_both_its_gradients_are_the_textbooks(name, existing):
    def gain(places, length=0.3):
        return merit(name, places, existing, length) - merit(name, [], existing, length)

    module, sets = sp.objective(plain(), CRITERIA[name], existing=existing), SETS.clone().requires_grad_()
    assert module(sets).tolist() == pytest.approx([gain(places) for places in SETS.numpy()])
    module(sets)[0].backward()
    first, nudge = SETS[0].numpy(), 1e-5 * np.eye(6)[2].reshape(3, 2)
    assert sets.grad[0, 1, 0] == pytest.approx((gain(first + nudge) - gain(first - nudge)) / 2e-5, rel=1e-4)
    (raw,) = module.parameters()
    by_length = (gain(first, 0.30001) - gain(first, 0.29999)) / 2e-5
    assert (raw.grad / raw.sigmoid()).item() == pytest.approx(by_length, rel=1e-4)


def test_a_changed_parameter_changes_the_objective_and_not_the_model():
    model = plain()
    module = sp.objective(model, "mi").requires_grad_(False)
    before = module(SETS[0])
    module.gains[0].kernel.lengthscale = torch.tensor(0.5, dtype=torch.float64)
    assert module(SETS[0]) == pytest.approx(merit("mi", SETS[0].numpy(), length=0.5))
    assert sp.objective(model, "mi")(SETS[0]).item() == pytest.approx(before)


def test_an_unknown_drift_is_a_vague_prior():
    model, existing = plain(drift=np.c_[np.ones(121), GRID[:, 0]]), [5, 70]
    expected = merit("variance", SETS[0].numpy(), existing, trend=1e6) - merit("variance", [], existing, trend=1e6)
    assert sp.objective(model, existing=existing)(SETS[0]).item() == pytest.approx(expected, rel=1e-3)
    alone = 1 + merit("variance", SETS[0].numpy(), trend=1e6)
    assert sp.objective(model)(SETS[0]).item() == pytest.approx(alone, rel=1e-3)


def test_local_kernels_and_drawn_targets_are_near_and_say_so():
    for name, criterion in ("mi", "mi-local"), ("variance", sp.criteria.Variance(max_targets=100)):
        with pytest.warns(sp.SensorPlaceWarning, match="Off the sites"):
            rough = sp.objective(plain(), criterion)
        assert rough(SETS).tolist() == pytest.approx(sp.objective(plain(), name)(SETS).tolist(), rel=0.1)


@pytest.mark.parametrize("kernel", ["auto", "sample", "scaled"])
def test_on_a_learned_model_the_gain_at_the_sites_is_the_scores(kernel):
    options = {"method": sp.fitting.Exact(steps=3)} if kernel == "scaled" else {}
    model = sp.fit(sp.Snapshots(VALUES, GRID), kernel=kernel, **options)
    module = sp.objective(model, existing=[5])
    expected = sp.score(model, [5]) - sp.score(model, [5, 30, 77])
    assert module(torch.tensor(GRID[[30, 77]])).item() == pytest.approx(expected, rel=1e-5)
    assert torch.autograd.gradcheck(module, SETS[:1, :2].clone().requires_grad_(), atol=1e-5)


@pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning")
@pytest.mark.parametrize("outputs", [1, 2])
def test_a_trained_gp_has_gradients_and_botorch_optimises_it(outputs):
    botorch = pytest.importorskip("botorch")
    seen = SETS.flatten(0, 1)
    gp = botorch.models.SingleTaskGP(seen, torch.sin(5 * seen)[:, :outputs])
    module, points = sp.objective(sp.Model(gp, GRID[::3])), SETS[:, :2] ** 2
    assert torch.autograd.gradcheck(module, points.clone().requires_grad_(), atol=1e-6)
    raw = next(value for name, value in module.named_parameters() if "lengthscale" in name)
    (slope,) = torch.autograd.grad(module(points[0]), raw)
    gains = []
    for change in 1e-5, -2e-5:
        gp.train().covar_module.raw_lengthscale.data += change
        gains.append(sp.objective(sp.Model(gp, GRID[::3]))(points[0]).item())
    assert slope.sum().item() == pytest.approx((gains[0] - gains[1]) / 2e-5, rel=1e-3)

    bounds = torch.tensor([[0.0, 0], [1, 1]]).double()
    options = {"q": 2, "num_restarts": 1, "raw_samples": 8, "options": {"maxiter": 10, "seed": 0}}
    best, _ = botorch.optim.optimize_acqf(module.requires_grad_(False), bounds, sequential=outputs == 1, **options)
    assert module(best) > module(points).max()


@pytest.mark.parametrize("name", CRITERIA)
def test_a_refined_design_is_better_and_has_its_exact_figures(name):
    model = plain()
    design = sp.place(model, 4, criterion=CRITERIA[name], existing=[60], candidates=[36, 38, 58, 62])
    refined = sp.refine(model, design)
    sign = -1 if design.measure.lower_is_better else 1
    moved = refined.indices >= 121
    unmoved = [60, *refined.indices[~moved].tolist()]
    assert sign * refined.value == pytest.approx(merit(name, refined.points[moved].numpy(), unmoved))
    assert sign * refined.value >= sign * design.value
    assert moved.any()
    assert ((refined.points >= 0) & (refined.points <= 1)).all()
    before = sp.score(model.extended(refined.sites), [60], criterion=CRITERIA[name])
    assert refined.gains.sum() == pytest.approx(sign * (refined.value - before))


def test_single_candidates_are_left_behind_for_the_optimum():
    from scipy.optimize import minimize

    model = plain()
    design = sp.place(model, 5, candidates=(np.round(10 * GRID) % 5 == 0).all(1))
    refined = sp.refine(model, design)
    best = minimize(lambda x: -merit("variance", x), refined.points.numpy().ravel(), options={"maxiter": 5})
    assert refined.value <= best.fun + 1e-4 < design.value - 0.03
    assert any("no zone" in note for note in refined.notes)
    assert refined.bound is None
    assert sp.refine(model, refined).value <= refined.value


def test_the_rules_hold():
    model = plain(length=0.6)
    costs = np.where(GRID[:, 1] > 0.25, 5, 1)
    cases = [
        ({"candidates": GRID[:, 0] <= 0.3}, lambda x: x[:, 0].max() <= 0.3 + 1e-9),
        ({"candidates": np.abs(GRID - 0.5).max(1) > 0.35}, lambda x: np.abs(x - 0.5).max(1).min() > 0.35),
        ({"candidates": GRID[:, 1] == AXIS[2]}, lambda x: (x[:, 1] == AXIS[2]).all()),
        ({"min_distance": 0.58, "existing": [0]}, lambda x: pdist(np.r_[x, GRID[:1]]).min() >= 0.58),
        ({"quotas": [sp.Quota("edge", GRID[:, 0] < 0.15, least=2)]}, lambda x: (x[:, 0] < 0.11).sum() >= 2),
        ({"costs": costs, "budget": 3}, lambda x: x[:, 1].max() <= 0.2 + 1e-9),
    ]
    for rules, holds in cases:
        design = sp.place(model, 3, **rules)
        refined = sp.refine(model, design)
        assert refined.value < design.value, rules
        assert holds(refined.points.numpy()), rules


def test_within_is_a_mask_or_a_function():
    model = plain()
    design = sp.place(model, 1, candidates=[0])
    assert sp.refine(model, design).points[0].tolist() == pytest.approx([0.5, 0.5], abs=0.01)
    assert sp.refine(model, design, within=GRID[:, 0] < 0.25).points[0].tolist() == pytest.approx([0.2, 0.5], abs=0.02)
    assert 0.3 < sp.refine(model, design, within=lambda x: x.norm(dim=1) < 0.33).points.norm() < 0.33
    with pytest.raises(sp.SensorPlaceError, match="one boolean for each point"):
        sp.refine(model, design, within=lambda x: x[:, 0])


@pytest.mark.parametrize("meshed", [False, True])
def test_a_sensor_stays_out_of_a_building(meshed, tmp_path):
    mesh = pv.ImageData(dimensions=(13, 13, 1), spacing=(1 / 12, 1 / 12, 1)).cast_to_unstructured_grid()
    mesh = mesh.extract_cells(np.abs(mesh.cell_centers().points[:, :2] - 0.5).max(1) > 1 / 6)
    mesh.save(tmp_path / "yard.vtu")
    sites = sp.read_sites(tmp_path / "yard.vtu") if meshed else sp.Sites(mesh.points)
    model = plain(sites, length=2.0)
    (point,) = sp.refine(model, sp.place(model, 1, candidates=[0])).points
    slack = 1e-5 if meshed else 0.6 / 12
    assert 1 / 6 - slack <= (point[:2] - 0.5).abs().max() < 0.22
    assert point[2] == 0


def test_a_refined_design_works_wherever_a_design_does(tmp_path):
    sites = sp.Sites(np.r_[GRID, GRID], fields=["a"] * 121 + ["b"] * 121)
    train, test = sp.Snapshots(np.c_[VALUES, VALUES**2 / 4], sites).split(0.2)
    model = sp.fit(train)
    refined = sp.refine(model, sp.place(model, 2, probes=True, candidates=[0, 121, 60, 181, 120, 241]))
    assert (refined.indices >= 242).all()
    assert len(refined.points.unique(dim=0)) == 2
    assert any("interpolated" in note for note in refined.notes)
    readings = refined.readings(test)
    prediction = model.predict(refined, readings)
    assert prediction.variance.mean() == pytest.approx(refined.value)
    assert sp.evaluate(model, refined, test).rmse == pytest.approx(
        (prediction.mean - test.values).square().mean() ** 0.5
    )
    posterior = model.posterior(refined, readings[0])
    torch.testing.assert_close(posterior.covariance @ torch.eye(242).double(), posterior.covariance.to_dense())
    torch.testing.assert_close(posterior.covariance.to_dense().diagonal(), prediction.variance)
    assert posterior.draw(3).shape == (3, 242)
    sp.write(refined, tmp_path / "sensors.vtp")
    assert pv.read(tmp_path / "sensors.vtp").points[:, :2] == pytest.approx(refined.points.numpy())
    assert refined._repr_html_().count("<tr>") == 5


@pytest.mark.filterwarnings("ignore::botorch.exceptions.BotorchWarning", "ignore:.*[Ss]parse", "ignore:TypedStorage")
def test_a_sensor_keeps_its_task():
    botorch = pytest.importorskip("botorch")
    seen = torch.cat([SETS.flatten(0, 1), torch.arange(6)[:, None] % 2], 1)
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        gp = botorch.models.MultiTaskGP(seen, torch.sin(5 * seen[:, :1]), task_feature=-1)
    model = sp.Model(gp, np.c_[np.r_[GRID, GRID], np.arange(242) // 121])
    design = sp.place(model, 2, candidates=[0, 241])
    refined = sp.refine(model, design, steps=10)
    assert refined.value < design.value
    assert sorted(refined.points[:, 2].tolist()) == [0, 1]


def test_what_cannot_be_refined_says_why():
    model = plain()
    with pytest.raises(sp.SensorPlaceError, match="fisher has no gradient"):
        sp.objective(model, "fisher")
    with pytest.raises(sp.SensorPlaceError, match="coordinates"):
        sp.refine(sp.Model(np.eye(4)), sp.place(sp.Model(np.eye(4)), 1))
    with pytest.raises(sp.SensorPlaceError, match="other sites"):
        sp.refine(plain(GRID + 1), sp.place(model, 1))
    with pytest.raises(sp.SensorPlaceError, match=r"\(\.\.\., k, 2\)"):
        sp.objective(model)(torch.zeros(3, 3))
