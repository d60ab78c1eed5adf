"""How well the readings would fix the covariance's own parameters."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.covariance.base import cholesky
from sensorplace.covariance.conditioning import Stack, without
from sensorplace.covariance.derivatives import Derivatives
from sensorplace.covariance.kernel import KernelCovariance
from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.errors import SensorPlaceError
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.memory import spans
from sensorplace.model import Model
from sensorplace.sampling import spread_out

_MOST_PARAMETERS = 64
# In units of what one typical site tells of each parameter: the least that counts, and the ridge until then.
_SINGULAR, _RIDGE = 1e-12, 1e-6


@dataclass(frozen=True)
class Fisher(Criterion):
    """−log det I, where I_ab = ½ tr(S⁻¹ ∂S/∂θ_a S⁻¹ ∂S/∂θ_b) for the sensors' noisy covariance S. Lower is better.

    θ is the kernel's trainable parameters and the noise level, as logarithms where they must be positive.
    A parameter that no design could tell from the others is held fixed, and the notes say so. The score
    is infinite while I is singular. A gain costs O(qk²) for q parameters, and all come in one batch.
    To weigh it against the kriging variance, use `Particles(reweight="fisher")`.
    Source: Romary, Malherbe and de Fouquet (2014), equations 7 and 11.
    """

    name = "fisher"
    lower_is_better = True

    def score(self, model: Model, sensors: Tensor) -> float:
        readings = _readings(model)
        if not len(sensors) or _is_singular(found := information(readings.among(sensors))):
            return math.inf
        return -float(_logdet(found) + 2 * readings.units.log().sum())

    def track(self, model: Model, scope: Scope) -> Tracker:
        readings = _readings(model)
        scope.notes.extend(readings.notes)
        return Information(readings, scope)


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
        self.model, self.kernel = model, Derivatives(_kernel_covariance(model, self.notes))
        names = [*self.kernel.names, "noise"]
        if len(names) > _MOST_PARAMETERS:
            raise SensorPlaceError(
                f"Fisher information takes at most {_MOST_PARAMETERS} parameters, and this model has {len(names)}. "
                "Hold some of the kernel's fixed, with requires_grad_(False)."
            )
        self.kept, self.units = torch.arange(len(names), device=model.device), model.mean.new_ones(len(names))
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
        stacked[0] += self.model._noise[sites]
        return self._chosen(torch.cat([stacked, self.model.noise[sites][None]]))

    def among(self, sites: Tensor) -> Tensor:
        """(1 + q, k, k) with the noise."""
        stacked = self.between(sites, sites)
        stacked.diagonal(dim1=1, dim2=2).copy_(self.diagonal(sites))
        return stacked

    def _chosen(self, stacked: Tensor) -> Tensor:
        return torch.cat([stacked[:1], stacked[1:][self.kept] / self.units.view(-1, *[1] * (stacked.ndim - 1))])


class Information(Tracker):
    """A reading adds the information of its law given the other readings.

    Let r be the weights that give its kriging residual, v that residual's variance, and g_a = (∂S/∂θ_a) r.
    Then v changes by v_a = rᵀg_a, and the reading adds g_aᵀ S⁻¹ g_b / v − v_a v_b / 2v², for the S that includes it.
    A swap adds one such term and takes away another.
    """

    def __init__(self, readings: Readings, scope: Scope) -> None:
        self.readings, self.pool, self.own = readings, scope.pool, readings.diagonal(scope.pool)
        self.effort = float(len(self.own) * max(scope.count, 1))
        self.sensors: list[int] = []
        self.rows = Stack(self.own.new_zeros(0, self.own.numel()))
        self._state: tuple[Tensor, Tensor, Tensor] | None = None

    def add(self, site: int) -> None:
        self.rows.push(self.readings.between(self.pool.new_tensor([site]), self.pool).flatten())
        self.sensors, self._state = [*self.sensors, site], None

    def remove(self, site: int) -> None:
        slot = self.sensors.index(site)
        self.rows.drop(slot)
        self.sensors, self._state = without(self.sensors, slot), None

    def gains(self, candidates: Tensor) -> Tensor:
        return self._changes(candidates, None)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        slots = (leaving[:, None] == self.pool.new_tensor(self.sensors)).long().argmax(1)
        return self._changes(entering, slots.expand(len(entering)))

    def _changes(self, entering: Tensor, slots: Tensor | None) -> Tensor:
        present, columns = self._present()[2], torch.searchsorted(self.pool, entering)
        changes = present.new_empty(len(entering))
        for span in spans(len(entering), 4 * len(self.own) * (len(self.sensors) + len(self.own)), entering.device):
            changes[span] = _logdet(present + self._added(columns[span], None if slots is None else slots[span]))
        return changes - _logdet(present)

    def _added(self, columns: Tensor, slots: Tensor | None) -> Tensor:
        """(c, q, q) what each site adds to the information, less what the sensor in its slot then contributes."""
        noisy, factor, _ = self._present()
        cross, own = self._cross(columns), self.own[:, columns]
        weights = torch.cholesky_solve(cross[0], factor)
        variance = (own[0] - (weights * cross[0]).sum(0)).maximum(1e-12 * own[0])
        residual = torch.cat([-weights, torch.ones_like(own[:1])])

        def share(r: Tensor, v: Tensor) -> Tensor:
            head = noisy[1:] @ r[:-1] + cross[1:] * r[-1]
            g = torch.cat([head, ((cross[1:] * r[:-1]).sum(1) + own[1:] * r[-1])[:, None]], 1)
            # S⁻¹ with the new site is S⁻¹ without it, plus its residual's outer product over its variance.
            new = (g * residual).sum(1) / variance.sqrt()
            white = torch.cat([torch.linalg.solve_triangular(factor, head, upper=False), new[:, None]], 1) / v.sqrt()
            slope = (g * r).sum(1) / v
            return torch.einsum("aic,bic->cab", white, white) - 0.5 * torch.einsum("ac,bc->cab", slope, slope)

        added = share(residual, variance)
        if slots is None:
            return added
        inverse = torch.cat([torch.cholesky_inverse(factor)[:, slots], torch.zeros_like(own[:1])])
        inverse += residual * residual.gather(0, slots[None]) / variance
        precision = inverse.gather(0, slots[None])[0]
        return added - share(inverse / precision, 1 / precision)

    def _cross(self, columns: Tensor) -> Tensor:
        return self.rows.matrix.view(len(self.sensors), *self.own.shape)[:, :, columns].transpose(0, 1)

    def _present(self) -> tuple[Tensor, Tensor, Tensor]:
        """The sensors' stacked covariance, its Cholesky factor, and their information, with a ridge if singular."""
        if self._state is None:
            columns = torch.searchsorted(self.pool, self.pool.new_tensor(self.sensors))
            noisy = self._cross(columns).contiguous()
            noisy.diagonal(dim1=1, dim2=2).copy_(self.own[:, columns])
            found = information(noisy)
            if _is_singular(found):
                found.diagonal().add_(_RIDGE * found.trace().clamp_min(1))
            self._state = noisy, cholesky(noisy[0]), found
        return self._state


def _readings(model: Model) -> Readings:
    model.sites._shard.require_whole("Fisher information")
    return model._once("fisher", lambda: Readings(model))


def _kernel_covariance(model: Model, notes: list[str]) -> KernelCovariance:
    covariance = model.covariance
    if not isinstance(covariance, KernelCovariance):
        origin = getattr(covariance, "origin", None)
        if origin is None and model.kernel is None:
            raise SensorPlaceError(
                "Fisher information is about a kernel's parameters, and this model's covariance has none. "
                "Build the Model from a GPyTorch kernel, or fit one, such as 'matern32'."
            )
        notes.append("Fisher information is that of the model's full kernel, not of its low-rank form.")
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
    spread, near = spread_out(sites.points, max(64 // max(len(sites._field_names), 1), 16)), []
    for point in sites.points[spread]:
        apart = torch.linalg.vector_norm(sites.points - point, dim=1)
        near.append(apart.masked_fill(apart == 0, torch.inf).argmin(0, keepdim=True))
    # Where most sites hardly vary, the few that do are the ones that tell.
    rows = torch.cat([spread, *near, model._variance.topk(min(16, len(sites))).indices])
    if sites.fields:
        rows = torch.isin(sites._stations, sites._stations[rows]).nonzero()[:, 0]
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


def _is_singular(information: Tensor) -> bool:
    values = torch.linalg.eigvalsh(information)
    return bool(values[0] <= _SINGULAR * values[-1].clamp_min(1e-6))


def _logdet(information: Tensor) -> Tensor:
    """log det of each matrix; where round-off makes one indefinite, a value below any other."""
    factor, failed = torch.linalg.cholesky_ex(information)
    return (2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)).masked_fill(failed > 0, -1e6)
