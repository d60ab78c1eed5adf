"""Extend a network in which most stations measure only one of two pollutants, and gauges cost money.

After Zidek, Sun and Le (2000), on monthly readings that are made up here.
"""

import numpy as np
from scipy.spatial.distance import cdist

import sensorplace as sp

# The truth: lognormal fields with a season, which the wind makes more alike from west to east.
random, months = np.random.default_rng(0), np.arange(120)
stations = random.random((46, 2)) * [600, 400]
between_stations = np.exp(-cdist(stations / [400, 120], stations / [400, 120]))
covariance = np.kron(between_stations, [[0.3, 0.2], [0.2, 0.5]]) + 0.01 * np.eye(92)
season = np.outer(np.sin(2 * np.pi * months / 12), [0.6, 0.3] * 46)
truth = np.exp(random.multivariate_normal([3.5, 1.5] * 46, covariance, len(months), method="cholesky") + season)

# 15 stations are empty, 8 have both gauges, 14 have ozone's alone and 9 have sulphate's.
sites = sp.Sites(np.repeat(stations, 2, axis=0), fields=["O3", "SO4"] * 46)
gauged = np.array([[0, 0]] * 15 + [[1, 1]] * 8 + [[1, 0]] * 14 + [[0, 1]] * 9, dtype=bool).ravel()
readings = np.where(gauged & (random.random(truth.shape) > 0.03), truth, np.nan)
train, test = sp.Snapshots(readings, sites, times=months).split(0.2)

transform = sp.Transform.learn(train, log=True, period=12)
model = sp.fit(transform.apply(train), kernel=sp.fitting.Separable(nu=0.5))
omega = model.details["field_covariance"]
print(f"The two fields' correlation is {omega[0, 1] / omega.diagonal().prod().sqrt():.2f}; the truth is 0.52.")

choice = {"criterion": "entropy", "existing": gauged, "costs": sp.Costs(first=1333.33, further=291.67)}
print(sp.network.trade_off(model, [0, 0.0002, 0.0005, 0.001], k=12, **choice))

design = sp.place(model, 12, cost_weight=0.0005, **choice)
future = truth[len(train) :]
for label, sensors in ("now", np.flatnonzero(gauged)), ("with 12 more gauges", design.sensors.numpy()):
    prediction = model.predict(sensors, transform.apply_to_readings(sensors, future[:, sensors], test.times))
    mean, deviation = transform.undo(prediction, test.times)
    print(f"Ozone's error {label}: {np.sqrt(np.mean((mean.numpy() - future)[:, ::2] ** 2)):.1f} ppb")
