"""Active learning with a BoTorch model: fit, measure where most variance would go, and fit again."""

import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

import sensorplace as sp


def truth(x):
    return torch.sin(6 * x[:, :1]) * torch.cos(3 * x[:, 1:])


def measure(x):
    return truth(x) + 0.02 * torch.randn(len(x), 1, dtype=x.dtype)


torch.manual_seed(0)
axis = torch.linspace(0, 1, 15, dtype=torch.float64)
grid = torch.cartesian_prod(axis, axis)
x = torch.rand(6, 2, dtype=torch.float64)
y = measure(x)

for _ in range(4):
    gp = SingleTaskGP(x, y)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
    model = sp.Model(gp, grid)
    error = (model.mean - truth(grid)[:, 0]).square().mean().sqrt()
    print(f"{len(x)} measurements: error {error:.3f}")

    # The grid says where the field matters. The next five measurements may lie anywhere within it.
    design = sp.refine(model, sp.place(model, 5))
    x = torch.cat([x, design.points])
    y = torch.cat([y, measure(design.points)])
