"""Halve a network with the mixture covariance, and compare the stations that each method keeps with random ones.

python benchmarks/mixture.py                        # 513 generated stations, cut to 252
python benchmarks/mixture.py READINGS SITES -k 30   # a table of readings, and one of the stations' places
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

import sensorplace as sp
from sensorplace.models.prior import Prior

RANDOM_NETWORKS = 20


@contextmanager
def timed(label: str) -> Iterator[None]:
    wall, processor = time.perf_counter(), time.process_time()
    yield
    print(f"{label}: {time.perf_counter() - wall:.0f} s ({time.process_time() - processor:.0f} s of CPU)", flush=True)


def compare(model: Prior, k: int, criteria: list[str], network: np.ndarray, test: sp.Snapshots) -> None:
    """Print the held-out error over all stations, and over those that close, for each criterion and for chance."""

    def errors(kept: np.ndarray) -> tuple[float, float]:
        missed = (model.predict(kept, test.values[:, kept]).mean - test.values).square()
        return float(missed[:, network].nanmean().sqrt()), float(
            missed[:, np.setdiff1d(network, kept)].nanmean().sqrt()
        )

    for criterion in criteria:
        with timed(f"  keeping {k} of {len(network)} by {criterion}"):
            kept = sp.place(model, k, criterion=criterion, candidates=network).indices.numpy()
        print("    RMSE {:.3f} at all stations, {:.3f} at the closed ones".format(*errors(kept)))
    random = np.random.default_rng(0)
    chance = np.array([errors(random.choice(network, k, replace=False)) for _ in range(RANDOM_NETWORKS)])
    everywhere, closed = (f"{column.mean():.3f} ± {column.std(ddof=1):.3f}" for column in chance.T)
    print(f"  {RANDOM_NETWORKS} random networks\n    RMSE {everywhere} at all stations, {closed} at the closed ones")


def generated() -> tuple[sp.Snapshots, sp.Snapshots]:
    """One survey of 513 stations with two rough patches to learn from, and 50 more to test on."""
    random = np.random.default_rng(0)
    points = random.random((513, 2)) * [2000, 1500]
    truth = sp.kernels.MixtureKernel(
        [[500, 450], [1500, 1100]], [450, 350], [25, 100, 60], [600, 60, 120], [1.5, 1, 0.5]
    )
    noisy = truth(torch.tensor(points)).numpy() + np.eye(513)
    values = random.multivariate_normal(70 + points[:, 0] / 200, noisy, 51, method="cholesky")
    return sp.Snapshots(values[:1], points), sp.Snapshots(values[1:], points)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="the readings, and then the sites")
    parser.add_argument("-k", type=int, nargs="+", help="the stations to keep; by default 252 of every 513")
    parser.add_argument("--kernels", nargs="+", help="by default mixture, and for tables separable and auto too")
    parser.add_argument("--criteria", nargs="+", default=["entropy", "variance", "predictive-entropy"])
    options = parser.parse_args()
    if len(options.tables) not in (0, 2):
        parser.error("give a table of readings and a table of sites, or neither")
    train, test = sp.read(options.tables[0], sites=options.tables[1]).split(0.3) if options.tables else generated()
    network = np.flatnonzero(~train.values.isnan().all(0).numpy())
    for kernel in options.kernels or (["separable", "mixture", "auto"] if options.tables else ["mixture"]):
        with timed(f"Fitting {kernel} to {train}"):
            model = sp.fit(train, kernel=kernel)
        print("".join(f"  {note}\n" for note in model.notes), end="")
        criteria = [name for name in options.criteria if name != "predictive-entropy" or isinstance(model, sp.Ensemble)]
        for k in options.k or [round(len(network) * 252 / 513)]:
            compare(model, k, criteria, network, test)


if __name__ == "__main__":
    main()
