"""Your own GPyTorch kernel, first as it is, then with its parameters learned from snapshots."""

import gpytorch
import torch

import sensorplace as sp

torch.manual_seed(0)
points = torch.rand(400, 2, dtype=torch.float64)
kernel = gpytorch.kernels.MaternKernel(nu=2.5, ard_num_dims=2).double()
kernel.lengthscale = torch.tensor([0.6, 0.15])

model = sp.Model(kernel, points, noise=0.01)
print(sp.place(model, 10, criterion="mi").points)

# Draw 50 snapshots of that field, and learn its lengthscales back from a kernel that does not know them.
noisy = model.covariance.to_dense() + 0.01 * torch.eye(400)
snapshots = sp.Snapshots(torch.randn(50, 400, dtype=torch.float64) @ torch.linalg.cholesky(noisy).T, points)
learned = sp.fit(snapshots, kernel=gpytorch.kernels.MaternKernel(nu=2.5, ard_num_dims=2))
print("Lengthscales:", learned.kernel.base_kernel.lengthscale.detach().numpy().round(2))
