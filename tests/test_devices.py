"""Everything stays on the model's device. The CUDA tests run only where there is a GPU."""

import numpy as np
import pytest
import torch
from devices import two_devices
from textbook import Gaussian, draws

import sensorplace as sp

TRUTH = Gaussian.random(300)
VALUES = draws(TRUTH.noisy, 24)
FITS = [
    {},
    {"kernel": "sample"},
    {"kernel": "scaled", "method": sp.fitting.Exact(max_sites=40, steps=2)},
    {"kernel": "rbf", "method": sp.fitting.Sparse(inducing=8, steps=2)},
    {"kernel": "matern32", "method": sp.fitting.SVGP(inducing=8, batch=50, steps=3), "drift": np.ones((300, 1))},
]
PLACINGS = [
    {"criterion": sp.criteria.Variance(max_targets=280, max_candidates=270), "search": "greedy"},
    {"criterion": "variance", "search": "exchange", "existing": [3], "min_distance": 0.1},
    {"criterion": "mi", "search": "lazy", "candidates": TRUTH.points[:, 0] > 0.5},
    {"criterion": sp.criteria.MutualInformation(epsilon=0.1, neighbours=5), "search": "greedy"},
    {"criterion": "entropy", "search": "greedy", "costs": sp.Costs(2, 1), "budget": 9},
]


def pipeline(options, device):
    values = VALUES.copy()
    values[20, :3] = values[4, 7] = np.nan
    train, test = sp.Snapshots(values, TRUTH.points).split(0.3)
    model = sp.fit(train, device=device, **options).to(device)
    designs = [sp.place(model, 3, **placing) for placing in PLACINGS]
    prediction, curve = model.predict(designs[0], values[:2, :3]), sp.error_curve(model, designs[1], test)
    assert {tensor.device.type for tensor in (designs[0].points, prediction.mean, curve)} == {device}
    return [design.indices.tolist() for design in designs], sp.evaluate(model, designs[1], test).relative_error


@pytest.mark.parametrize("options", FITS)
def test_no_operation_sees_two_devices(options):
    with two_devices():
        watched = pipeline(options, "cpu")
    assert watched == pipeline(options, "cpu")


def test_the_watch_catches_a_tensor_made_without_a_device():
    on_cpu = torch.ones(3)
    with two_devices(), pytest.raises(AssertionError, match="sees"):
        on_cpu + torch.ones(3)


@pytest.mark.parametrize("criterion", ["variance", "entropy", "mi"])
def test_the_host_waits_a_few_times_for_each_sensor_however_many_sites(criterion):
    def reads(n, k):
        model = Gaussian.random(n).model()
        with two_devices() as watch:
            sp.place(model, k, criterion=criterion, search="greedy")
        return watch.host_reads

    assert (reads(300, 14) - reads(300, 4)) / 10 <= 12
    assert reads(900, 4) <= reads(300, 4) + 4


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("options", FITS[:3])
def test_cuda_gives_what_the_cpu_gives(options):
    assert pipeline(options, "cuda")[1] == pytest.approx(pipeline(options, "cpu")[1], rel=0.02)
