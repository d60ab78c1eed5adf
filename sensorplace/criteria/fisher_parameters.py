"""Which of a model's parameters its readings can tell of, and how their covariance changes with each."""

import torch
from torch import Tensor

from sensorplace.core.sampling import spread_out
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.covariance.derivatives import Derivatives
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.model import Model
from sensorplace.notes import Note

# Each parameter costs a pass of autograd and a copy of every row. More than this is a learned map, not a kernel's few.
_MOST_PARAMETERS = 64
# The design that shows which parameters can be seen has about so many spread rows, at no fewer stations than the next
# figure, and as many of the most varying rows.
_TYPICAL_ROWS = 64
_FEWEST_STATIONS = 16


def information(noisy: Tensor) -> Tensor:
    """(q, q) the Fisher information of readings whose covariance and its derivatives are stacked as (1 + q, k, k)."""
    solved = torch.cholesky_solve(noisy[1:], cholesky(noisy[0]))
    return 0.5 * torch.einsum("aij,bji->ab", solved, solved)


class Readings:
    """The noisy covariance and its derivatives, stacked as (1 + q, ...), for the parameters that can be told apart.

    Attributes:
        units: (q,) each derivative is divided by its unit, so that a typical site tells about 1 of each parameter.
    """

    def __init__(self, model: Model) -> None:
        self.notes: list[str] = []
        self.model = model
        self.kernel = Derivatives(_kernel_covariance(model, self.notes))
        names = [*self.kernel.names, "noise"]
        if len(names) > _MOST_PARAMETERS:
            raise SensorPlaceError(
                f"Fisher information takes at most {_MOST_PARAMETERS} parameters, and this model has {len(names)}. "
                "Hold some of the kernel's fixed, with requires_grad_(False)."
            )
        # All the parameters, in their own units, until it is known which can be told apart.
        self.kept = torch.arange(len(names), device=model.device)
        self.units = model.mean.new_ones(len(names))
        typical = _typical_sites(model)
        full = information(self.among(typical)) / len(typical)
        self.kept = _independent(full)
        self.units = full.diagonal()[self.kept].sqrt()
        if not len(self.kept):
            raise SensorPlaceError(
                "The kernel has no trainable parameter and the noise is 0: there is nothing to learn."
            )
        if fixed := [name for number, name in enumerate(names) if number not in self.kept]:
            self.notes.append(f"Fisher information takes as known what no design could tell apart: {', '.join(fixed)}.")

    def between(self, left: Tensor, right: Tensor) -> Tensor:
        """(1 + q, a, b) with no noise."""
        stacked = self.kernel.between(left, right)
        return self._chosen(torch.cat([stacked, torch.zeros_like(stacked[:1])]))

    def diagonal(self, sites: Tensor) -> Tensor:
        """(1 + q, b) with the noise."""
        stacked = self.kernel.diagonal(sites)
        stacked[0] += self.model.stable_noise[sites]
        return self._chosen(torch.cat([stacked, self.model.noise[sites][None]]))

    def among(self, sites: Tensor) -> Tensor:
        """(1 + q, k, k) with the noise."""
        stacked = self.between(sites, sites)
        stacked.diagonal(dim1=1, dim2=2).copy_(self.diagonal(sites))
        return stacked

    def _chosen(self, stacked: Tensor) -> Tensor:
        return torch.cat([stacked[:1], stacked[1:][self.kept] / self.units.view(-1, *[1] * (stacked.ndim - 1))])


def _kernel_covariance(model: Model, notes: list[str]) -> KernelCovariance:
    covariance = model.covariance
    if not isinstance(covariance, KernelCovariance):
        origin = getattr(covariance, "origin", None)
        if origin is None and model.kernel is None:
            raise SensorPlaceError(
                "Fisher information is about a kernel's parameters, and this model's covariance has none. "
                "Build the Model from a GPyTorch kernel, or fit one, such as 'matern32'."
            )
        text = "Fisher information is that of the model's full kernel, not of its low-rank form."
        notes.append(Note(text, "approximation"))
        covariance = origin or KernelCovariance(model.kernel, model.sites.points)
    if isinstance(covariance.kernel, PosteriorKernel):
        raise SensorPlaceError(
            "Fisher information needs a prior's kernel, not a trained GP's posterior. Build the Model from the GP's "
            "covar_module, on points and noise that have been through any transforms of the GP's, and give its "
            "training sites as existing sensors."
        )
    return covariance


def _typical_sites(model: Model) -> Tensor:
    """A design that shows every parameter that can be seen: spread stations, a near neighbour of each, all fields."""
    sites = model.sites
    fields = max(len(sites.field_names), 1)
    spread = spread_out(sites.points, max(_TYPICAL_ROWS // fields, _FEWEST_STATIONS))
    near = []
    for point in sites.points[spread]:
        apart = torch.linalg.vector_norm(sites.points - point, dim=1)
        near.append(apart.masked_fill(apart == 0, torch.inf).argmin(0, keepdim=True))
    # Where most sites hardly vary, the few that do are the ones that tell.
    rows = torch.cat([spread, *near, model.prior_variance.topk(min(_FEWEST_STATIONS, len(sites))).indices])
    if sites.fields:
        rows = torch.isin(sites.stations, sites.stations[rows]).nonzero()[:, 0]
    return rows.unique()


def _independent(information: Tensor) -> Tensor:
    """The parameters that have an effect, and not one that those before them could have too."""
    units = information.diagonal().clamp_min(1e-300).sqrt()
    kept: list[int] = []
    correlation = information / units / units[:, None]
    for number in (units > 1e-9).nonzero()[:, 0].tolist():
        rows = units.new_tensor([*kept, number]).long()
        if torch.linalg.eigvalsh(correlation[rows][:, rows])[0] > 1e-9:
            kept.append(number)
    return units.new_tensor(kept).long()
