"""Your own trained GP: where would five more measurements leave the least uncertainty? BoTorch models work alike."""

import gpytorch
import torch

import sensorplace as sp


class GP(gpytorch.models.ExactGP):
    def __init__(self, x, y):
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(nu=2.5))

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))


# All the measurements so far lie in the left half of the square.
torch.manual_seed(0)
x = torch.rand(30, 2) * torch.tensor([0.5, 1.0])
y = torch.sin(6 * x[:, 0]) + torch.cos(5 * x[:, 1]) + 0.05 * torch.randn(30)

gp = GP(x, y)
likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(gp.likelihood, gp)
optimiser = torch.optim.Adam(gp.parameters(), lr=0.1)
for _ in range(50):
    optimiser.zero_grad()
    (-likelihood(gp(x), y)).backward()
    optimiser.step()

grid = torch.cartesian_prod(torch.linspace(0, 1, 25), torch.linspace(0, 1, 25))
print(sp.place(sp.Model(gp, grid), 5).points)
