"""The fit is the same whether the snapshots are held, read on request, or split between processes."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pytest
import torch

import sensorplace as sp
from sensorplace.core.support.shard import Shard
from sensorplace.fitting.task import Task


@dataclass(frozen=True)
class Threaded(Shard):
    """One of two threads that stand for processes."""

    board: dict
    barrier: threading.Barrier

    def join(self, part):
        self.board[self.start] = part.clone()
        self.barrier.wait()
        joined = torch.cat([self.board[start] for start in sorted(self.board)])
        self.barrier.wait()
        return joined

    def total(self, partial):
        return self.join(partial[None]).sum(0)

    def local(self, sites):
        return sites[self._holds(sites)] - self.start

    def spread(self, part, sites):
        rows = part.new_zeros(len(sites), *part.shape[1:])
        rows[self._holds(sites)] = part
        return self.total(rows)

    def _holds(self, sites):
        return (sites >= self.start) & (sites < self.stop)


class OnRequest:
    def __init__(self, values):
        self.shape, self.dtype, self._read = values.shape, values.dtype, values.__getitem__

    def __getitem__(self, index):
        return self._read(index).clone()


@pytest.fixture(scope="module")
def snapshots():
    rng = np.random.default_rng(0)
    points = rng.random((700, 2))
    values = rng.normal(size=(24, 40)) @ np.sin(points @ rng.normal(size=(2, 40)) * 4 + rng.random(40)).T
    return sp.Snapshots(values, sp.Sites(points, weights=rng.random(700)))


def streamed(snapshots):
    twin = copy.copy(snapshots)
    twin.table = OnRequest(snapshots.values)
    return twin


@pytest.mark.parametrize(("kernel", "gaps"), [("auto", False), ("sample", False), ("auto", True)])
def test_streaming_and_splitting_change_nothing(snapshots, kernel, gaps, monkeypatch):
    if gaps:
        values = np.where(np.random.default_rng(1).random((24, 700)) < 0.1, np.nan, snapshots.values)
        values[:, 7] = values[3:, 500] = np.nan
        snapshots = sp.Snapshots(values, snapshots.sites)
        monkeypatch.setattr("sensorplace.fitting.families.mix.fill._BLOCK", 16 * 24 * 100)
    # Before Python 3.12, threads take turns at a cached property, and so would never meet inside one.
    monkeypatch.setattr(Task.moments, "lock", nullcontext(), raising=False)
    sensors, board, barrier = torch.tensor([3, 400, 699]), {}, threading.Barrier(2, timeout=20)

    def rows(given):
        model = sp.fit(given, kernel=kernel)
        return torch.cat([model.covariance.rows(sensors), model.noise[None], model.covariance.diagonal()[None]]).numpy()

    def part(span):
        own = snapshots.select(span)
        own.sites.shard = Threaded(span.start, span.stop, 700, board, barrier)
        return rows(own)

    whole = rows(snapshots)
    if not gaps:
        assert rows(streamed(snapshots)) == pytest.approx(whole, rel=1e-9)
    with ThreadPoolExecutor(2) as pool:
        assert np.hstack(list(pool.map(part, [range(250), range(250, 700)]))) == pytest.approx(whole, abs=1e-3)


def test_streamed_gaps_count_as_the_mean_and_the_notes_say_so(snapshots):
    values = snapshots.values.clone()
    values[::5, ::3] = torch.nan
    model = sp.fit(streamed(sp.Snapshots(values, snapshots.sites)))
    assert not isinstance(model.covariance.table, torch.Tensor)
    assert any("count as their site's mean" in note for note in model.notes)
    assert model.covariance.to_dense().isfinite().all()
