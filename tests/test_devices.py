"""Everything stays on the model's device. The CUDA tests run only where there is a GPU.

Other platforms are imitated: those tests show what is asked of a platform, and not that it answers as documented.
"""

import resource
import sys
from types import SimpleNamespace

import gpytorch
import numpy as np
import psutil
import pytest
import torch
from devices import two_devices
from textbook import Gaussian, draws

import sensorplace as sp
from sensorplace.core.support import memory, processes
from sensorplace.kernels import modules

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


@pytest.mark.filterwarnings("ignore:.*inducing points")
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


@pytest.mark.parametrize(
    ("cuda", "nccl", "backends"), [(True, True, "cpu:gloo,cuda:nccl"), (True, False, "gloo"), (False, True, "gloo")]
)
def test_gloo_is_named_for_the_cpu_whatever_the_accelerator(monkeypatch, cuda, nccl, backends):
    named = []
    monkeypatch.setenv("WORLD_SIZE", "2")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: nccl)
    monkeypatch.setattr(torch.distributed, "init_process_group", lambda backend, timeout: named.append(backend))
    monkeypatch.setattr(torch.distributed, "get_rank", lambda: 1)
    monkeypatch.setattr(torch.distributed, "get_world_size", lambda: 2)
    assert processes.own_shard(10).start == 5
    assert named == [backends]


def test_what_torch_has_cached_on_a_gpu_is_free(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (1e9, 16e9))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 14e9)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 3e9)
    with pytest.raises(sp.SensorPlaceError, match=r"12\.0 GB is free"):
        memory.require(13e9, torch.device("cuda"), "This", "")


@pytest.mark.parametrize(("platform", "size"), [("darwin", 5000), ("freebsd14", 5000 * 1024), ("win32", 7000)])
def test_the_peak_memory_is_in_bytes_on_every_system(monkeypatch, platform, size):
    with monkeypatch.context() as patch:
        patch.setattr(resource, "getrusage", lambda who: SimpleNamespace(ru_maxrss=5000))
        patch.setattr(psutil.Process, "memory_info", lambda process: SimpleNamespace(rss=10, peak_wset=7000))
        patch.setattr(sys, "platform", platform)
        found = memory.peak()
    assert found == size


class OnMPS(torch.Tensor):
    """Says that it is on Apple's GPU until it is moved to the CPU, and refuses float64 as that does."""

    device = torch.device("mps")

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        if function is torch.Tensor.double or (function is torch.Tensor.to and torch.float64 in args[1:]):
            raise TypeError("Cannot convert a MPS Tensor to float64 dtype")
        result = super().__torch_function__(function, types, args, kwargs)
        if function is torch.Tensor.to and args[1] == torch.device("cpu"):
            return result.as_subclass(torch.Tensor)
        return result


def test_tensors_on_mps_are_worked_on_by_the_cpu():
    values, points = torch.tensor(VALUES).float(), torch.tensor(TRUTH.points).float()
    expected = sp.place(sp.fit(sp.Snapshots(values, points), kernel="sample"), 3)
    with pytest.warns(sp.SensorPlaceWarning, match="MPS.*on the CPU"):
        snapshots = sp.Snapshots(values.as_subclass(OnMPS), points.as_subclass(OnMPS))
    with pytest.warns(sp.SensorPlaceWarning, match="MPS.*on the CPU"):
        model = sp.fit(snapshots, kernel="sample", device="mps")
    assert torch.equal(sp.place(model, 3).indices, expected.indices)


def test_a_kernel_on_mps_is_copied_to_the_cpu(monkeypatch):
    monkeypatch.setattr(modules, "_device_of", lambda module: torch.device("mps"))
    with pytest.warns(sp.SensorPlaceWarning, match="kernel or GP is on Apple's MPS"):
        model = sp.Model(gpytorch.kernels.RBFKernel(), TRUTH.points)
    assert model.device.type == "cpu"


@pytest.mark.parametrize("options", FITS[:2])
def test_refining_and_drawing_see_one_device(options):
    with two_devices():
        train = sp.Snapshots(VALUES, TRUTH.points)
        model = sp.fit(train, **options)
        design = sp.place(model, 2, candidates=[0, 1, 2], existing=[5], min_distance=0.01)
        refined = sp.refine(model, design, steps=3)
        drawn = model.posterior(refined, refined.readings(train)[0]).draw(2)
    assert refined.value < design.value
    assert drawn.device.type == "cpu"
