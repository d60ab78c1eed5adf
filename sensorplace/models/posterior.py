"""The field given one snapshot's readings, as a whole distribution: its covariance, and draws of it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch
from linear_operator import LinearOperator
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.support.checks import ArrayLike, add_up, as_count
from sensorplace.core.support.memory import require, spans
from sensorplace.errors import SensorPlaceError
from sensorplace.models.covariance.kriging import Kriging
from sensorplace.models.covariance.products import draws, entries, times
from sensorplace.models.extension import extended

if TYPE_CHECKING:
    from sensorplace.models.model import Model
    from sensorplace.models.prior import Prior


class Posterior:
    """The noise-free field at n sites, given readings. `model.posterior` makes one.

    For an `Ensemble` it is the mixture of its members' posteriors, with the weights as given.

    Attributes:
        mean, variance: (n,).
    """

    def __init__(self, model: "Prior", sensors: Tensor, readings: Tensor, n: int) -> None:
        model.sites.require_whole("A whole posterior")
        if len(readings) != 1:
            raise SensorPlaceError(f"A posterior is of one snapshot: give {len(sensors)} readings, not several rows.")
        working = ~readings[0].isnan()
        self._model = model
        self._sensors = sensors[working]
        self._readings = readings[:, working]
        mean, variance = model.checked_condition(self._sensors, self._readings).moments()
        self.mean = mean[0, :n]
        self.variance = variance[0, :n]

    def __repr__(self) -> str:
        return f"Posterior({len(self.mean):,} sites, given {len(self._sensors)} readings)"

    @cached_property
    def covariance(self) -> LinearOperator:
        """(n, n), as an operator that is never formed unless asked. It holds O(nk) numbers beside the model."""
        parts = [_Part(weight, member, self._sensors, self._readings, self.mean) for weight, member in self._members]
        return PosteriorOperator(self.variance, parts=_Opaque(parts))

    @torch.no_grad()
    def draw(self, count: int = 1, *, seed: int = 0) -> Tensor:
        """(count, n) fields that could have given the readings.

        Each is a draw f of the prior, corrected by kriging what the readings differ by from f's own noisy ones
        (Matheron's rule). A prior that is too large to draw exactly is approximated, with a warning.
        """
        model = self._model
        count = as_count(count, "count", 1)
        require(32 * count * len(model.sites), model.device, "The draws", "Take fewer at a time.")
        generator = torch.Generator(model.device).manual_seed(as_count(seed, "seed"))
        weights = self.mean.new_tensor([weight for weight, _ in self._members])
        chosen = torch.multinomial(weights, count, replacement=True, generator=generator)
        fields = self.mean.new_empty(count, len(self.mean))
        for number in chosen.unique().tolist():
            _, member = self._members[number]
            theirs = chosen == number
            prior = draws(member.covariance, int(theirs.sum()), generator)
            read = torch.normal(prior[:, self._sensors], member.stable_noise[self._sensors].sqrt(), generator=generator)
            corrected = prior + member.condition(self._sensors, self._readings - read).means()
            fields[theirs] = corrected[:, : len(self.mean)]
        return fields

    @property
    def _members(self) -> "list[tuple[float, Model]]":
        return self._model.members


@torch.no_grad()
def posterior_of(model: "Prior", indices: ArrayLike | Design, readings: ArrayLike) -> Posterior:
    """The work of `model.posterior`."""
    longer = extended(model, indices)
    sensors = longer.as_sensors(indices)
    return Posterior(longer, sensors, longer.as_readings(readings, sensors), len(model.sites))


class _Part:
    """One member's w (K − C̃ᵀ S̃⁻¹ C̃ + d dᵀ), as w (K + Aᵀ B), where d is its mean less the mixture's."""

    def __init__(self, weight: float, model: "Model", sensors: Tensor, readings: Tensor, mean: Tensor) -> None:
        self.weight = weight
        self.prior = model.covariance
        self.n = len(mean)
        cross = torch.cat([model.drift_basis.T, model.covariance.rows(sensors)])[:, : self.n]
        offset = model.condition(sensors, readings).means()[:, : self.n] - mean
        self.left = torch.cat([cross, offset])
        self.right = torch.cat([-Kriging(*model.sensor_system(sensors)).solve(cross), offset])

    def times(self, columns: Tensor) -> Tensor:
        # Any rows of sensors between the sites come last, and take no part.
        padded = torch.nn.functional.pad(columns, (0, 0, 0, self.prior.n - self.n))
        return self.weight * (times(self.prior, padded)[: self.n] + self.left.T @ (self.right @ columns))

    def entries(self, rows: Tensor, columns: Tensor) -> Tensor:
        found = entries(self.prior, rows, columns)
        for span in spans(len(rows), len(self.left), rows.device):
            found[span] += (self.left[:, rows[span]] * self.right[:, columns[span]]).sum(0)
        return self.weight * found

    def dense(self) -> Tensor:
        return self.weight * torch.addmm(self.prior.to_dense()[: self.n, : self.n], self.left.T, self.right)


class _Opaque:
    """A `LinearOperator` rebuilds itself from its arguments, and leaves alone only what it cannot look into."""

    def __init__(self, parts: list[_Part]) -> None:
        self.parts = parts


class PosteriorOperator(LinearOperator):
    """A posterior covariance. A product costs one pass over the prior's entries, or O(nr) for a low rank."""

    def __init__(self, variance: Tensor, *, parts: _Opaque) -> None:
        super().__init__(variance, parts=parts)
        self.variance = variance
        self.parts = parts.parts

    def to_dense(self) -> Tensor:
        return add_up(part.dense() for part in self.parts).to(self.variance)

    def _size(self) -> torch.Size:
        return torch.Size([len(self.variance)] * 2)

    def _transpose_nonbatch(self) -> "PosteriorOperator":
        return self

    def _diagonal(self) -> Tensor:
        return self.variance

    def _matmul(self, rhs: Tensor) -> Tensor:
        by_site = rhs.movedim(-2, 0) if rhs.ndim > 1 else rhs
        columns = by_site.reshape(len(by_site), -1).double()
        product = add_up(part.times(columns) for part in self.parts).to(rhs).reshape(by_site.shape)
        return product.movedim(0, -2) if rhs.ndim > 1 else product

    def _get_indices(self, row_index: Tensor, col_index: Tensor, *batch_indices: Any) -> Tensor:
        rows, columns = torch.broadcast_tensors(row_index, col_index)
        found = add_up(part.entries(rows.flatten(), columns.flatten()) for part in self.parts)
        return found.reshape(rows.shape).to(self.variance)

    def _getitem(self, row_index: Any, col_index: Any, *batch_indices: Any) -> LinearOperator:
        sites = torch.arange(len(self.variance), device=self.variance.device)
        rows = sites[row_index]
        columns = sites[col_index]
        require(48 * len(rows) * len(columns), sites.device, "That block of the covariance", "Take a smaller one.")
        return DenseLinearOperator(self._get_indices(rows[:, None], columns))
