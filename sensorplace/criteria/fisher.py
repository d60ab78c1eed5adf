"""How well the readings would fix the covariance's own parameters."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.criteria.base import Scope, Tracker
from sensorplace.criteria.fisher_parameters import Readings, information
from sensorplace.criteria.measure import Measure
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.covariance.conditioning import Stack, without
from sensorplace.models.model import Model

# Information is in units of what one typical site tells of each parameter. An eigenvalue below this share of the
# greatest is round-off, as when three sensors are asked for seven parameters.
_SINGULAR = 1e-12
# Until then this much is added to each, so that a site that tells of one more parameter ranks first.
_RIDGE = 1e-6


@dataclass(frozen=True)
class Fisher(Measure):
    """−log det I, where I_ab = ½ tr(S⁻¹ ∂S/∂θ_a S⁻¹ ∂S/∂θ_b) for the sensors' noisy covariance S. Lower is better.

    θ is the kernel's trainable parameters and the noise level, as logarithms where they must be positive.
    A parameter that no design could tell from the others is held fixed, and the notes say so. The score
    is infinite while I is singular. A gain costs O(qk²) for q parameters, and all come in one batch.
    To weigh it against the kriging variance, use `Particles(reweight="fisher")`.
    Source: Romary, Malherbe and de Fouquet (2014), equations 7 and 11.
    """

    name = "fisher"
    label = "−log det of the Fisher information"
    lower_is_better = True

    def score(self, model: Model, sensors: Tensor) -> float:
        readings = _readings(model)
        if not len(sensors):
            return math.inf
        found = information(readings.among(sensors))
        if _is_singular(found):
            return math.inf
        return -float(_logdet(found) + 2 * readings.units.log().sum())

    def track(self, model: Model, scope: Scope) -> Tracker:
        readings = _readings(model)
        scope.notes.extend(readings.notes)
        return Information(readings, scope)

    def serial_part(self, model: Model) -> str:
        return "Fisher information"


class Information(Tracker):
    """A reading adds the information of its law given the other readings.

    Let r be the weights that give its kriging residual, v that residual's variance, and g_a = (∂S/∂θ_a) r.
    Then v changes by v_a = rᵀg_a, and the reading adds g_aᵀ S⁻¹ g_b / v − v_a v_b / 2v², for the S that includes it.
    A swap adds one such term and takes away another.
    """

    def __init__(self, readings: Readings, scope: Scope) -> None:
        self.readings = readings
        self.pool = scope.pool
        self.own = readings.diagonal(scope.pool)
        self.effort = float(len(self.own) * max(scope.count, 1))
        self.sensors: list[int] = []
        self.rows = Stack(self.own.new_zeros(0, self.own.numel()))
        self._state: tuple[Tensor, Tensor, Tensor] | None = None

    def add(self, site: int) -> None:
        self.rows.push(self.readings.between(self.pool.new_tensor([site]), self.pool).flatten())
        self.sensors.append(site)
        self._state = None

    def remove(self, site: int) -> None:
        slot = self.sensors.index(site)
        self.rows.drop(slot)
        self.sensors = without(self.sensors, slot)
        self._state = None

    def gains(self, candidates: Tensor) -> Tensor:
        return self._changes(candidates, None)

    def swaps(self, leaving: Tensor, entering: Tensor) -> Tensor:
        slots = (leaving[:, None] == self.pool.new_tensor(self.sensors)).long().argmax(1)
        return self._changes(entering, slots.expand(len(entering)))

    def _changes(self, entering: Tensor, slots: Tensor | None) -> Tensor:
        _, _, present = self._present()
        columns = torch.searchsorted(self.pool, entering)
        changes = present.new_empty(len(entering))
        for span in spans(len(entering), 4 * len(self.own) * (len(self.sensors) + len(self.own)), entering.device):
            changes[span] = _logdet(present + self._added(columns[span], None if slots is None else slots[span]))
        return changes - _logdet(present)

    def _added(self, columns: Tensor, slots: Tensor | None) -> Tensor:
        """(c, q, q) what each site adds to the information, less what the sensor in its slot then contributes."""
        noisy, factor, _ = self._present()
        cross = self._cross(columns)
        own = self.own[:, columns]
        weights = torch.cholesky_solve(cross[0], factor)
        variance = (own[0] - (weights * cross[0]).sum(0)).maximum(1e-12 * own[0])
        residual = torch.cat([-weights, torch.ones_like(own[:1])])

        def share(r: Tensor, v: Tensor) -> Tensor:
            """The term of the reading whose residual has the weights r and the variance v."""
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
    return model.cached("fisher", lambda: Readings(model))


def _is_singular(information: Tensor) -> bool:
    values = torch.linalg.eigvalsh(information)
    return bool(values[0] <= _SINGULAR * values[-1].clamp_min(1e-6))


def _logdet(information: Tensor) -> Tensor:
    """log det of each matrix; where round-off makes one indefinite, a value below any other."""
    factor, failed = torch.linalg.cholesky_ex(information)
    return (2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)).masked_fill(failed > 0, -1e6)
