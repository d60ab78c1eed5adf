"""What the sparse methods share: a GP at inducing points, where those go, and what the bound can be trusted with.

A variational bound charges the variance that the inducing points leave out as if it were noise. Where that exceeds
the real noise, the bound is highest for too long a lengthscale and too much noise, and the sensors are placed badly.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.text import counted
from sensorplace.errors import warn
from sensorplace.fitting.methods.base import Learned, Method, Observations
from sensorplace.fitting.methods.exact import affordable_sites, maximise_likelihood
from sensorplace.fitting.methods.regression import Regression
from sensorplace.models.covariance.base import cholesky
from sensorplace.notes import Note

# The kernel starts from the exact likelihood at so many sites, which takes less than a few steps on the bound.
_PILOT_SITES = 600
_PILOT_STEPS = 50
# A step costs O(t) for each site and inducing point, and more snapshots than this add nothing to a few parameters.
_MOST_SNAPSHOTS = 1000
# For each inducing point, how many sites are drawn to choose it among; and, where the bound is loose, to move it by.
_CHOICES_EACH = 8
_MOVERS_EACH = 4
# The bound is tight if the inducing points leave out less than this, relative to the noise.
_TIGHT = 0.25
# So many sites, evenly spaced through the data, are enough to judge that by.
_JUDGES = 2000
# They are too few if they leave out more than this share of the variance. Plumes that place well leave up to 15%.
_TOO_FEW = 0.2
# The share of each variance that is added at the inducing points, which may come to coincide.
_JITTER = 1e-7


class SparseRegression(Regression):
    """A GP summarised at m inducing points, which are trained as offsets from the sites where they start."""

    def __init__(self, kernel: Kernel, data: Observations) -> None:
        super().__init__(kernel, data)
        self.anchors = data.points[:0]
        self.offsets = torch.nn.Parameter(torch.zeros_like(self.anchors))
        self.radius = (data.points - data.points.mean(0)).square().sum(1).mean().sqrt().clamp_min(1e-150)

    @property
    def inducing(self) -> Tensor:
        return self.anchors + self.radius * self.offsets

    def anchor_at(self, points: Tensor) -> None:
        self.anchors = points
        self.offsets = torch.nn.Parameter(torch.zeros_like(points))

    def root(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(m, b) Φ = L⁻¹ K_mx, so that K ≈ ΦᵀΦ, and (b,) the variance that this leaves out."""
        kernel = self.covar_module
        inducing = self.inducing
        among = kernel(inducing).to_dense()
        factor = cholesky(among + torch.diag(_JITTER * among.diagonal())) * self.variance.sqrt()
        root = torch.linalg.solve_triangular(factor, kernel(inducing, x).to_dense(), upper=False)
        return root, kernel(x, diag=True) / self.variance - root.square().sum(0)

    def looseness(self) -> Tensor:
        """The bound's trace term: the variance left out over the noise, as a mean in which quiet sites count too."""
        sample = self.data.select(
            torch.arange(0, len(self.data), math.ceil(len(self.data) / _JUDGES), device=self.anchors.device)
        )
        return (self.root(sample.points)[1] / self.noise(sample)).mean()

    def left_out(self, data: Observations) -> tuple[Tensor, Tensor]:
        """The variance that the inducing points leave out, as a mean by importance; and its share of the whole."""
        root, residual = self.root(data.points)
        shares = data.importance / data.importance.sum()
        mean = shares @ residual.clamp_min(0)
        return mean, mean / (mean + shares @ root.square().sum(0))


@dataclass(frozen=True, kw_only=True)
class Variational(Method):
    """A method that maximises a variational bound, and gives a covariance of low rank + diagonal."""

    inducing: int = 256

    @abstractmethod
    def maximise_bound(self, gp: SparseRegression, data: Observations, seed: int, notes: list[str]) -> None:
        """Train those of the GP's parameters that are not frozen, on a part of its scaled data."""

    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        if data.drift.shape[1]:
            text = "The sparse fit learned from the residuals of the drift's ordinary least-squares fit."
            notes.append(Note(text, "approximation"))
        gp = SparseRegression(kernel, data.thinned(_MOST_SNAPSHOTS, notes).detrended())
        pilot = gp.data.with_few_patterns([])
        pilot = pilot.drawn(affordable_sites(_PILOT_SITES, pilot.pattern_count), seed)
        maximise_likelihood(gp, pilot, _PILOT_STEPS)

        varying = gp.data.drawn(_CHOICES_EACH * self.inducing, seed)
        gp.anchor_at(varying.points[pivots(kernel, varying.points, varying.importance, self.inducing)])
        if gp.looseness() <= _TIGHT:
            self.maximise_bound(gp, gp.data, seed, notes)
        else:
            self._move_inducing_points(gp, varying.drawn(_MOVERS_EACH * self.inducing, seed + 1), seed)
            text = (
                "The inducing points leave out too much for the variational bound to judge the kernel, so it only "
                f"moved them. The kernel and the noise are those of the exact likelihood at {len(pilot):,} sites, "
                f"in {counted(len(pilot.values), 'snapshot')}."
            )
            notes.append(Note(text, "approximation"))

        text = f"The covariance is low rank + diagonal, from {len(gp.anchors)} learned inducing points."
        notes.append(Note(text, "approximation"))
        share = float(gp.left_out(varying)[1])
        if share > _TOO_FEW:
            text = (
                f"The {len(gp.anchors)} inducing points are too few for the kernel's lengthscale: they leave "
                f"{share:.0%} of the variance unrelated between sites. Give more, or use the method 'auto'."
            )
            notes.append(warn(text))
        notes += gp.remarks()
        return replace(gp.learned(gp.inducing.detach()), details={"variance_left_out": share})

    def _move_inducing_points(self, gp: SparseRegression, data: Observations, seed: int) -> None:
        """Maximise the bound over them alone, with each site weighted by its importance."""
        left_out, _ = gp.left_out(data)
        # Dividing a site's noise by its weight multiplies its terms of the bound.
        weights = data.importance / data.importance.mean()
        weighted = replace(data, noise=(gp.noise(data) + left_out) / weights, noise_known=True)
        frozen = [parameter for parameter in gp.parameters() if parameter.requires_grad and parameter is not gp.offsets]
        for parameter in frozen:
            parameter.requires_grad_(False)
        self.maximise_bound(gp, weighted, seed, [])
        for parameter in frozen:
            parameter.requires_grad_(True)


def pivots(kernel: Kernel, points: Tensor, importance: Tensor, count: int) -> Tensor:
    """The rows of up to `count` points, each where importance × the variance left by those before is greatest.

    This is a pivoted Cholesky factorisation, in O(n · count²). It stops early at the kernel's own rank.
    """
    prior = kernel(points, diag=True)
    left = prior.clone()
    root = points.new_zeros(min(count, len(points)), len(points))
    rows: list[Tensor] = []
    for rank in range(len(root)):
        is_new = left > 10 * _JITTER * prior
        if rows and not is_new.any():
            break
        row = (importance * left * is_new).argmax(0, keepdim=True)
        column = kernel(points[row], points).to_dense() - root[:rank, row].T @ root[:rank]
        root[rank] = column[0] / left[row].sqrt()
        left -= root[rank].square()
        rows.append(row)
    return torch.cat(rows)
