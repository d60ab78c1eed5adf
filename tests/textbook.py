"""Slow, plain NumPy formulas, which every fast path is tested against."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

import sensorplace as sp


def matern(a, b, length, nu=1.5):
    r = np.sqrt(2 * nu) * cdist(a, b) / length
    return {0.5: 1, 1.5: 1 + r, 2.5: 1 + r + r**2 / 3}[nu] * np.exp(-r)


def draws(covariance, count, seed=0):
    """(count, n) draws of a zero-mean Gaussian."""
    values, vectors = np.linalg.eigh(covariance)
    return np.random.default_rng(seed).standard_normal((count, len(values))) @ (vectors * np.sqrt(values.clip(0))).T


@dataclass
class Gaussian:
    """A model as dense arrays. Each score is computed afresh from its definition."""

    points: np.ndarray
    covariance: np.ndarray
    noise: np.ndarray
    weights: np.ndarray
    drift: np.ndarray | None = None

    @classmethod
    def random(cls, n, seed=0, terms=0):
        """Uneven variances, noises and weights, so that no two sites tie."""
        rng = np.random.default_rng(seed)
        points, deviation = rng.random((n, 2)), rng.uniform(2, 5, n)
        drift = np.c_[np.ones(n), points, rng.random((n, terms))][:, :terms] if terms else None
        covariance = deviation[:, None] * matern(points, points, 0.35) * deviation
        return cls(points, covariance, rng.uniform(0.2, 1, n), rng.uniform(0.5, 2, n), drift)

    @classmethod
    def of(cls, model):
        drift = None if model.drift is None else model.drift.numpy()
        parts = model.sites.points, model.covariance.to_dense(), model.noise, model.sites.weights
        return cls(*(part.numpy() for part in parts), drift)

    @property
    def noisy(self):
        return self.covariance + np.diag(self.noise)

    def model(self, **options):
        sites = sp.Sites(self.points, weights=self.weights)
        return sp.Model(self.covariance, sites, **{"noise": self.noise, "drift": self.drift, **options})

    def kriging(self, sensors):
        """The (k, n) kriging weights and the (n,) variance, from the bordered system."""
        sensors = list(sensors)
        drift = np.zeros((len(self.noise), 0)) if self.drift is None else self.drift
        border, zeros = drift[sensors], np.zeros((drift.shape[1],) * 2)
        system = np.block([[self.noisy[np.ix_(sensors, sensors)], border], [border.T, zeros]])
        right = np.r_[self.covariance[sensors], drift.T]
        solved = np.linalg.solve(system, right)
        return solved[: len(sensors)], self.covariance.diagonal() - (solved * right).sum(0)

    def goal_variance(self, goals, sensors):
        """The mean variance of the goals' errors: each is a fixed sum of the field and the noise."""
        sensors = list(sensors)
        if self.drift is not None and len(sensors) < self.drift.shape[1]:
            return np.inf
        on_readings = goals @ self.kriging(sensors)[0].T
        on_field = goals - on_readings @ np.eye(len(self.noise))[sensors]
        return np.mean((on_field @ self.covariance * on_field).sum(1) + on_readings**2 @ self.noise[sensors])

    def entropy(self, sites):
        return 0.5 * np.linalg.slogdet(2 * np.pi * np.e * self.noisy[np.ix_(sites, sites)])[1]

    def score(self, criterion, sensors):
        sensors, everything = list(sensors), list(range(len(self.noise)))
        if criterion == "variance":
            if self.drift is not None and len(sensors) < self.drift.shape[1]:
                return np.inf
            return np.average(self.kriging(sensors)[1], weights=self.weights)
        if criterion == "entropy":
            return self.entropy(sensors)
        rest = [site for site in everything if site not in sensors]
        return self.entropy(sensors) + self.entropy(rest) - self.entropy(everything)

    def merit(self, criterion):
        """The score as a function of the sensors, signed so that more is better."""
        return lambda sensors: self.score(criterion, sensors) * (-1 if criterion == "variance" else 1)


@dataclass
class Leaks:
    """Clouds that spread from random places, in runs of uneven length, pace and weight."""

    points: np.ndarray
    times: list[np.ndarray]
    values: list[np.ndarray]
    weights: np.ndarray
    alarm = 0.5

    @classmethod
    def random(cls, runs, n, seed=0):
        rng = np.random.default_rng(seed)
        points = rng.random((n, 2))
        times = [rng.random() + rng.uniform(0.5, 1.5, rng.integers(5, 9)).cumsum() for _ in range(runs)]
        apart = cdist(rng.random((runs, 2)), points)
        values = [np.exp(-60 * far**2 / time[:, None]) for far, time in zip(apart, times, strict=True)]
        return cls(points, times, values, rng.uniform(0.5, 2, runs))

    def snapshots(self, sites=None):
        runs = np.repeat(np.arange(len(self.times)), [len(time) for time in self.times])
        sites = self.points if sites is None else sites
        return sp.Snapshots(np.concatenate(self.values), sites, times=np.concatenate(self.times), runs=runs)

    def merit(self, objective):
        def of_run(time, values):
            steps = np.flatnonzero((values >= self.alarm).any(1))
            if objective == "share":
                return len(steps) > 0
            return time[0] - time[steps[0] if len(steps) else -1]

        def merit(sensors):
            runs = zip(self.times, self.values, strict=True)
            return np.average([of_run(time, values[:, list(sensors)]) for time, values in runs], weights=self.weights)

        return merit


def after_losses(merit, failures):
    """The least merit that the loss of so many sensors can leave."""
    return lambda sensors: min(map(merit, combinations(sensors, max(len(sensors) - failures, 0))))


def check_tracker(criterion, model, merit, least=0):
    """Through some moves, a tracker's gains and swaps are differences of the merit, once there are `least` sensors."""
    n = len(model.sites)
    tracker = criterion.track(model, sp.criteria.Scope(torch.arange(n), 6))
    sensors = []
    for site in 3, 11, 7, 20, 11, 5, 3, 28:
        if site in sensors:
            tracker.remove(site)
            sensors.remove(site)
        else:
            tracker.add(site)
            sensors.append(site)
        free = torch.tensor([other for other in range(n) if other not in sensors])
        if len(sensors) < least:
            tracker.gains(free)
            continue
        now = merit(sensors)
        first = free[:3].tolist()
        leaving = [sensors[0], sensors[-1], sensors[0]]
        gains = [merit([*sensors, new]) - now for new in first]
        swaps = [merit([*(set(sensors) - {old}), new]) - now for old, new in zip(leaving, first, strict=True)]
        # A few sites and all of them are answered in different ways.
        assert tracker.gains(free[:3]).tolist() == pytest.approx(gains, rel=1e-6)
        assert tracker.swaps(torch.tensor(leaving), free[:3]).tolist() == pytest.approx(swaps, rel=1e-6)
        assert tracker.gains(free)[:3].tolist() == pytest.approx(gains, rel=1e-6)
        assert tracker.swaps(torch.tensor(leaving[:1]), free)[:3:2].tolist() == pytest.approx(swaps[::2], rel=1e-6)
        assert float(tracker.block_gains(free[None, :3])) == pytest.approx(merit([*sensors, *first]) - now, rel=1e-6)


def greedy(merit, candidates, k, existing=()):
    chosen = list(existing)
    for _ in range(k):
        chosen.append(max((site for site in candidates if site not in chosen), key=lambda site: merit([*chosen, site])))
    return chosen[len(existing) :]
