"""Survey design on a town of about 12,000 cells: the cost of a move, and the searches at equal time.

    python benchmarks/survey.py [TOWN.csv] [-k 105] [--seconds 30] [--extent 60]

The table has the columns x, y, population, urban, weight and nugget. Without one, a town is generated.
Times are given in units of one fresh NumPy solve of the design, measured in the same run.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import sensorplace as sp


def generated_town() -> pd.DataFrame:
    """38 km by 45.5 km, in cells of 250 m where it is built up and of 500 m elsewhere."""
    rng = np.random.default_rng(0)
    steps = np.mgrid[:153, :183].reshape(2, -1).T
    points, centres = 0.25 * steps, np.r_[[[19, 23]], rng.normal([19, 23], 8, (12, 2))]
    bumps = np.exp(-cdist(points, centres) / np.r_[5, rng.uniform(1, 2.5, 12)])
    population = np.log1p(bumps @ np.r_[20, rng.uniform(1, 5, 12)] * rng.lognormal(0, 0.3, len(points)))
    urban = np.tanh(bumps.sum(1) * rng.lognormal(0, 0.3, len(points)))
    built = (population > np.quantile(population, 0.72)) & (urban > np.quantile(urban, 0.72))
    town = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "population": population, "urban": urban})
    town["weight"], town["nugget"] = np.where(built, 10, 4), np.where(population > np.median(population), 1, 0.5)
    return town[built | ~(steps % 2).any(1)]


def fresh_solve(covariance: np.ndarray, drift: np.ndarray, town: pd.DataFrame, sensors: np.ndarray) -> float:
    """The mean universal kriging variance, from the bordered system."""
    noisy = covariance[np.ix_(sensors, sensors)] + np.diag(town["nugget"].to_numpy()[sensors])
    system = np.block([[noisy, drift[sensors]], [drift[sensors].T, np.zeros((drift.shape[1],) * 2)]])
    right = np.r_[covariance[sensors], drift.T]
    return np.average(covariance.diagonal() - (np.linalg.solve(system, right) * right).sum(0), weights=town["weight"])


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def main(path: str | None = None, k: int = 105, seconds: float | None = None, extent: float | None = None) -> None:
    town = generated_town() if path is None else pd.read_csv(path)
    points, drift = town[["x", "y"]].to_numpy(), np.c_[np.ones(len(town)), town[["population", "urban"]]]
    covariance = cdist(points, points)
    covariance *= -0.5 / (extent or np.linalg.norm(np.ptp(points, axis=0)))
    covariance += 0.5
    model = sp.Model(covariance, sp.Sites(points, weights=town["weight"]), noise=town["nugget"], drift=drift)

    runs = {name: timed(sp.place, model, k, search=name) for name in ("greedy", "auto", "anneal")}
    sensors = runs["auto"][0].indices.numpy()
    solve = np.median([timed(fresh_solve, covariance, drift, town, sensors)[1] for _ in range(21)])
    if runs["auto"][0].search != "exchange":
        runs["exchange"] = timed(sp.place, model, k, search="exchange")
    seconds = seconds or runs.get("exchange", runs["auto"])[1]
    for search in sp.search.Anneal, sp.search.Particles:
        runs[f"{search.name}, {seconds:.0f} s"] = timed(sp.place, model, k, search=search(seconds=seconds))

    print(f"{len(town):,} cells, {k} sensors. One fresh NumPy solve takes {1e3 * solve:.1f} ms.\n")
    print(f"{'search':<18}{'variance':>10}{'seconds':>9}{'solves':>8}{'moves':>9}")
    for name, (design, took) in runs.items():
        value = fresh_solve(covariance, drift, town, design.indices.numpy())
        label = f"auto ({design.search})" if name == "auto" else name
        print(f"{label:<18}{value:>10.6f}{took:>9.1f}{took / solve:>8,.0f}{design.details.get('moves', 0):>9,}")
    move = (runs["anneal"][1] - runs["greedy"][1]) / runs["anneal"][0].details["moves"]
    print(f"\nAn annealing move, accepted ones included, is {solve / move:.0f} times cheaper than a solve (aim: 30).")
    print(f"The default search takes as long as {runs['auto'][1] / solve:,.0f} solves (aim: 1,000).")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", nargs="?", help="a town's table")
    parser.add_argument("-k", type=int, default=105, help="the number of sensors")
    parser.add_argument("--seconds", type=float, help="the time for the random searches; by default what exchange took")
    parser.add_argument("--extent", type=float, help="R in the covariance ½ (1 − h / R); by default the diagonal")
    main(**vars(parser.parse_args()))
