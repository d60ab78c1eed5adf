"""Cost against information, as the worth of money varies."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.support.checks import ArrayLike, as_amount, as_finite
from sensorplace.core.support.progress import progress
from sensorplace.core.support.table import Table
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior, as_prior
from sensorplace.search.place import place
from sensorplace.search.rules.costs import Costs


@dataclass(frozen=True, eq=False, repr=False)
class TradeOff:
    """One design for each cost weight. It prints as a table.

    Attributes:
        weights: (w,) the cost weights, in the order given.
        costs: (w,) what each design's new gauges cost.
        values: (w,) each design's score, with cost left out.
        counts: (w,) how many new gauges each has.
        designs: the designs themselves.
    """

    weights: Tensor
    costs: Tensor
    values: Tensor
    counts: Tensor
    designs: tuple[Design, ...]

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        columns = {"cost weight": self.weights, "count": self.counts, "cost": self.costs}
        columns[self.designs[0].criterion] = self.values
        return Table({heading: [f"{cell:.6g}" for cell in column.tolist()] for heading, column in columns.items()})


def trade_off(
    model: Prior, weights: ArrayLike, *, costs: Costs | ArrayLike, k: int | None = None, **options: Any
) -> TradeOff:
    """Place once for each cost weight. Source: Zidek, Sun and Le (2000), table 2 and figure 5.

    Args:
        model: a `Model` or an `Ensemble`.
        weights: what one unit of cost is worth, in the criterion's units.
        costs: `Costs`, or one cost for each site.
        k: how many gauges. With none, each design stops when no further gauge pays.
        options: as for `place`.
    """
    model = as_prior(model)
    weights = as_finite(weights, "The cost weights", model.device).reshape(-1)
    if not len(weights) or "cost_weight" in options:
        raise SensorPlaceError("Give one or more cost weights as `weights`, and no `cost_weight`.")
    listed = [as_amount(weight, "A cost weight") for weight in weights.tolist()]
    if 0 in listed and k is None and options.get("budget") is None:
        raise SensorPlaceError("At a cost weight of 0 nothing would stop the search. Give k or a budget as well.")
    designs = [place(model, k, costs=costs, cost_weight=weight, **options) for weight in progress(listed, "Weights")]
    return TradeOff(
        weights=weights,
        costs=weights.new_tensor([design.cost for design in designs]),
        values=weights.new_tensor([design.value for design in designs]),
        counts=designs[0].indices.new_tensor([len(design) for design in designs]),
        designs=tuple(designs),
    )
