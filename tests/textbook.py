"""Slow, plain NumPy formulas, which every fast path is tested against."""

from dataclasses import dataclass

import numpy as np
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


def greedy(merit, candidates, k, existing=()):
    chosen = list(existing)
    for _ in range(k):
        chosen.append(max((site for site in candidates if site not in chosen), key=lambda site: merit([*chosen, site])))
    return chosen[len(existing) :]
