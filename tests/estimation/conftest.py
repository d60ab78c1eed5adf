from types import SimpleNamespace

import numpy as np
import pytest

import sensorplace as sp
from sensorplace.estimation import fit_estimator


@pytest.fixture(scope="session")
def pulse():
    """A pulse that circles a ring of 60 sites. Kriging from two sensors knows little of it, and their past all."""
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    phases = 0.31 * np.arange(200)[:, None]
    values = 20 + np.exp(1.5 * np.cos(angles - phases))
    snapshots = sp.Snapshots(values, np.c_[np.cos(angles), np.sin(angles)], times=0.5 * np.arange(200))
    train, test = snapshots.split(0.3)
    model = sp.fit(train, noise=1e-4)
    sensors = [3, 11]
    return SimpleNamespace(
        snapshots=snapshots,
        train=train,
        test=test,
        model=model,
        sensors=sensors,
        readings=test.values[:, sensors],
        estimator=fit_estimator(model, sensors, train),
    )


@pytest.fixture(scope="session")
def gaussian():
    """Independent draws of a known Gaussian field, on which nothing can beat kriging."""
    rng = np.random.default_rng(0)
    points = rng.random((40, 2))
    covariance = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.6)
    values = rng.standard_normal((400, 40)) @ np.linalg.cholesky(covariance).T
    return SimpleNamespace(points=points, covariance=covariance, values=values, sensors=[0, 5, 10, 15, 20])
