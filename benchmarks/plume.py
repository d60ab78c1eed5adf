"""A synthetic plume of any size, for benchmarks that need more sites than the project's data has."""

import numpy as np

SIZE = np.array([200, 100, 50])


def scattered(sites: int, steps: int = 500) -> tuple[np.ndarray, np.ndarray]:
    """(n, 3) random points, and the plume there."""
    points = np.random.default_rng(1).random((sites, 3)) * SIZE
    return points, plume(points, steps)


def plume(points: np.ndarray, steps: int) -> np.ndarray:
    """(t, n) float32 values of a tracer that meanders and puffs as it drifts along x."""
    rng = np.random.default_rng(0)
    x, y, z = points.T.astype(np.float32)
    width, values = 2 + 0.06 * x, np.empty((steps, len(points)), np.float32)
    # Each signal is smoothed noise, read off by the time at which the air at x passed the source.
    signals = [np.convolve(rng.standard_normal(8 * steps + 600), np.hanning(41) / 4, "same") for _ in range(3)]
    sway, rise, strength = np.float32(signals)
    delay = (2 * x).astype(np.int32)
    for step in range(steps):
        then = 8 * step + 500 - delay
        offset = (y - 50 - width * sway[then]) ** 2 + (z - 10 - 0.5 * width * rise[then]) ** 2
        values[step] = np.exp(0.5 * strength[then] - np.minimum(offset / (2 * width**2), 30)) / width
    return values
