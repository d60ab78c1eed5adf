"""Close half of a network's stations, when one survey is all there is and the field is rougher in one place.

After Fuentes, Chaudhuri and Holland, on ozone values that are made up here.
"""

import warnings

import numpy as np
import torch

import sensorplace as sp

# The truth: a smooth field with a slope, and a city about which ozone changes within 30 km.
random, city = np.random.default_rng(0), [150, 150]
stations = random.random((80, 2)) * 500
truth = sp.kernels.MixtureKernel([city], bandwidths=[180], variances=[16, 200], lengthscales=[300, 30], nus=[1.5, 1.5])
covariance = truth(torch.tensor(stations)).numpy() + 0.1 * np.eye(80)
surveys = random.multivariate_normal(70 + stations[:, 0] / 50, covariance, 21, method="cholesky")
survey, later = sp.Snapshots(surveys[:1], stations), sp.Snapshots(surveys[1:], stations)

with warnings.catch_warnings():
    # Chains this short are quick but do not converge, as the notes say. For a real decision, keep the defaults.
    warnings.simplefilter("ignore", sp.SensorPlaceWarning)
    posterior = sp.fit(survey, kernel=sp.fitting.Mixture(draws=8, chains=2, steps=1200))
print(*posterior.notes, sep="\n")

smaller = sp.network.shrink(posterior, 40, compulsory=[0, 1], criterion="entropy")
print(smaller)

near = np.linalg.norm(stations - city, axis=1) < 180
print(f"Near the city, {near[smaller.kept].sum()} of the {near.sum()} stations stay.")
chance = np.mean([sp.evaluate(posterior, random.permutation(80)[:40], later).rmse for _ in range(5)])
print(f"Error in later surveys: {sp.evaluate(posterior, smaller.design, later).rmse:.2f} ppb; at random, {chance:.2f}.")
