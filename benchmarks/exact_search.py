"""How few subsets exact search visits to prove the best 10 of 40 sites by entropy."""

import math
import time

import numpy as np
import torch
from gpytorch.kernels import MaternKernel

import sensorplace as sp

SITES, SENSORS = 40, 10
# Smoothness, lengthscale and noise. Equal variances are the hard case: no site is a favourite.
FIELDS = [(0.5, 0.3, 1e-2), (1.5, 0.1, 1e-2), (1.5, 0.3, 1e-2), (1.5, 1.0, 1e-4), (2.5, 0.5, 1e-6)]


def main() -> None:
    subsets = math.comb(SITES, SENSORS)
    print(f"The best {SENSORS} of {SITES} random sites by entropy: {subsets:,} subsets")
    print(f"{'ν':>4} {'length':>7} {'noise':>7} {'nodes':>7} {'share':>8} {'gap':>4} {'over greedy':>12} {'CPU s':>6}")
    for seed, (smoothness, length, noise) in enumerate(FIELDS):
        kernel = MaternKernel(nu=smoothness).double()
        kernel.lengthscale = torch.tensor(length, dtype=torch.float64)
        model = sp.Model(kernel, np.random.default_rng(seed).random((SITES, 2)), noise=noise)
        start = time.process_time()
        design = sp.place(model, SENSORS, criterion="entropy", search="exact")
        seconds, nodes = time.process_time() - start, design.details["nodes"]
        lead = design.value - sp.place(model, SENSORS, criterion="entropy", search="greedy").value
        print(
            f"{smoothness:4} {length:7} {noise:7.0e} {nodes:7,} {nodes / subsets:8.1e} "
            f"{design.details['gap']:4g} {lead:12.4f} {seconds:6.1f}"
        )


if __name__ == "__main__":
    main()
