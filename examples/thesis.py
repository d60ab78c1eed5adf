"""Löwenstein's experiment: crop to the plume, learn a stationary GP, and run his three algorithms side by side."""

import time
from importlib.resources import files

import sensorplace as sp

train, test = sp.read(files("sensorplace") / "data/street.vtkhdf").split(0.3)
plume = sp.regions.holding_share(train, 0.8)
train, test = train.select(plume), test.select(plume)
fitted = sp.fit(train, kernel="matern32", method=sp.fitting.Exact(max_sites=400))
print(f"{len(train.sites):,} sites in the plume; lengthscale {fitted.kernel.base_kernel.lengthscale.item():.1f} m\n")

algorithms = {
    "1, greedy": {"criterion": "mi", "search": "greedy"},
    "2, lazy": {"criterion": "mi", "search": "lazy"},
    "3, local kernels": {"criterion": sp.criteria.MutualInformation(epsilon=0.1), "search": "greedy"},
}
print(f"{'Algorithm':18}{'MI (nats)':>10}{'Error':>8}{'Seconds':>9}")
for name, options in algorithms.items():
    # A new model each time, so that no algorithm inherits another's inverse.
    model = sp.Model(fitted.kernel, fitted.sites, noise=fitted.noise, mean=fitted.mean)
    start = time.perf_counter()
    design = sp.place(model, 10, **options)
    seconds, error = time.perf_counter() - start, sp.evaluate(model, design, test).relative_error
    print(f"{name:18}{sp.score(model, design, criterion='mi'):10.2f}{error:8.2f}{seconds:9.2f}")

default = sp.fit(train)
error = sp.evaluate(default, sp.place(default, 10), test).relative_error
print(f"\nA plume is far from stationary: the default covariance and criterion have an error of {error:.2f}.")
