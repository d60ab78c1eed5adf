"""Sensors off the mesh against BoTorch, and a trained GP against its own matrix. All times are CPU, on one thread."""

import argparse
import time
import warnings
from collections.abc import Callable
from statistics import median
from typing import TypeVar

import torch
from botorch.acquisition import qNegIntegratedPosteriorVariance
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.kernels import MaternKernel
from torch import Tensor

import sensorplace as sp

T = TypeVar("T")

NOISE = 0.01
# BoTorch draws this many random designs for each one that it optimises.
SAMPLES_PER_RESTART = 16
OPTIONS = {"batch_limit": 5, "maxiter": 200}


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def trained_gp(seen: int) -> SingleTaskGP:
    """A Matérn 5/2 GP of the unit square, given a few readings."""
    x = torch.rand(seen, 2, dtype=torch.float64)
    gp = SingleTaskGP(x, torch.sin(5 * x).sum(1, keepdim=True), covar_module=MaternKernel(2.5), outcome_transform=None)
    gp.covar_module.lengthscale = 0.2
    gp.likelihood.noise = NOISE
    return gp.eval()


@torch.no_grad()
def variance_left(gp: SingleTaskGP, points: Tensor, sensors: Tensor) -> float:
    """The points' mean variance, by the textbook's formula and neither library's code."""
    read = torch.cat([gp.train_inputs[0], sensors])
    noisy = gp.covar_module(read).to_dense() + NOISE * torch.eye(len(read))
    across = gp.covar_module(read, points).to_dense()
    return 1 - float((across * torch.linalg.solve(noisy, across)).sum(0).mean())


def by_us(gp: SingleTaskGP, points: Tensor, k: int) -> Tensor:
    model = sp.Model(gp, points)
    return sp.refine(model, sp.place(model, k)).points


def by_botorch(gp: SingleTaskGP, points: Tensor, k: int, restarts: int = 1) -> Tensor:
    bounds = points.new_tensor([[0, 0], [1, 1]])
    acquisition = qNegIntegratedPosteriorVariance(gp, points)
    with warnings.catch_warnings(action="ignore"):
        return optimize_acqf(acquisition, bounds, k, restarts, SAMPLES_PER_RESTART * restarts, OPTIONS)[0].detach()


def against_botorch(n: int, k: int, seeds: int, restarts: int) -> None:
    print(f"{k} sensors among {n:,} random points, for a GP of 10 readings; BoTorch's restarts: {restarts}")
    print(f"{'seed':>4} {'variance':>9} {'BoTorch':>9} {'CPU s':>7} {'BoTorch':>8} {'ratio':>6}")
    for seed in range(seeds):
        torch.manual_seed(seed)
        problem = trained_gp(10), torch.rand(n, 2, dtype=torch.float64)
        ours, our_time = timed(lambda problem=problem: by_us(*problem, k))
        theirs, their_time = timed(lambda problem=problem: by_botorch(*problem, k, restarts))
        variances = f"{variance_left(*problem, ours):9.5f} {variance_left(*problem, theirs):9.5f}"
        print(f"{seed:4} {variances} {our_time:7.2f} {their_time:8.2f} {our_time / their_time:6.3f}")


@torch.no_grad()
def from_matrix(gp: SingleTaskGP, points: Tensor) -> sp.Model:
    return sp.Model(gp.posterior(points).distribution.covariance_matrix, points, noise=NOISE)


def seconds(make: Callable[..., sp.Model], gp: SingleTaskGP, points: Tensor, k: int, criterion: str) -> float:
    return timed(lambda: sp.place(make(gp, points), k, criterion=criterion))[1]


def against_the_matrix(sizes: list[int], k: int, repeats: int) -> None:
    print(f"\nMaking a model of a GP of 200 readings, and placing {k} sensors: Model(gp) and its posterior's matrix")
    print(f"{'points':>7} {'criterion':>9} {'GP s':>7} {'matrix s':>9} {'ratio':>6}")
    torch.manual_seed(0)
    gp = trained_gp(200)
    for n in sizes:
        points = torch.rand(n, 2, dtype=torch.float64)
        for criterion in "variance", "entropy", "mi":
            # The two take turns, so that a change in the machine's speed falls on both.
            turns = [
                [seconds(make, gp, points, k, criterion) for make in (sp.Model, from_matrix)] for _ in range(repeats)
            ]
            direct, formed = map(median, zip(*turns, strict=True))
            print(f"{n:7,} {criterion:>9} {direct:7.2f} {formed:9.2f} {direct / formed:6.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="how many problems to run against BoTorch")
    parser.add_argument("--restarts", type=int, default=4, help="how many starts BoTorch optimises")
    parser.add_argument("--sizes", type=int, nargs="*", default=[1000, 4000], help="points, against the matrix")
    parser.add_argument("--repeats", type=int, default=5, help="how many of those timings to take the median of")
    args = parser.parse_args()
    torch.set_num_threads(1)
    # Neither side is timed on its imports.
    for method in by_us, by_botorch:
        method(trained_gp(3), torch.rand(20, 2, dtype=torch.float64), 1)
    against_botorch(1000, 20, args.seeds, args.restarts)
    against_the_matrix(args.sizes, 20, args.repeats)


if __name__ == "__main__":
    main()
