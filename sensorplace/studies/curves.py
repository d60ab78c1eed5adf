"""How far a sampler may move, and how many samplers are enough."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.axes import varying_axes
from sensorplace.core.design import Design
from sensorplace.core.support.checks import ArrayLike, as_amount, as_count
from sensorplace.core.support.memory import spans
from sensorplace.core.support.progress import progress
from sensorplace.criteria.base import Criterion
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.names import as_measure
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior, as_prior
from sensorplace.search.base import Search
from sensorplace.search.place import place, score

# The curve of one design is scored at no more sizes than this.
_MOST_SIZES = 128


def density(design: Design, *, bandwidth: float | None = None) -> Tensor:
    """(n,) where good designs put sensors: `design.inclusion`, smoothed by a Gaussian. Costs O(n × sites used).

    It is in sensors for each unit of length, area or volume, so its integral is about their number.
    Source: Romary, Malherbe and de Fouquet (2014), section 4.2.

    Args:
        design: one found by the search "anneal" or "particles".
        bandwidth: the Gaussian's deviation. By default, an eighth of the median distance from a sensor to the
            next, and at least the sites' own spacing there.
    """
    if not isinstance(design, Design) or design.inclusion is None:
        raise SensorPlaceError("A density needs a design from a search that visits many: 'anneal' or 'particles'.")
    sites = design.sites
    used = design.inclusion.nonzero()[:, 0]
    width = _bandwidth(design) if bandwidth is None else as_amount(bandwidth, "bandwidth")
    if not width:
        raise SensorPlaceError("bandwidth must be a distance above 0.")
    found = torch.zeros_like(design.inclusion)
    fields = sites.field_numbers
    for span in spans(len(sites), len(used), used.device):
        bumps = (_apart(sites.points[span], sites.points[used]) / width).square_().mul_(-0.5).exp_()
        found[span] = bumps.mul_(fields[span, None] == fields[used]) @ design.inclusion[used]
    return found / (math.sqrt(2 * math.pi) * width) ** len(varying_axes(sites.points))


@dataclass(frozen=True, eq=False, repr=False)
class SizeCurve:
    """A criterion against the number of new sensors.

    Attributes:
        sizes: (m,) in increasing order.
        values: (m,) the score at each size; its mean, over repeated searches. Infinite while the drift is undetermined.
        lowest: (m,) the least of the repeats.
        highest: (m,) the greatest.
        criterion: the criterion's name.
        notes: the searches' own.
        measure: the criterion itself.
    """

    sizes: Tensor
    values: Tensor
    lowest: Tensor
    highest: Tensor
    criterion: str
    notes: tuple[str, ...]
    measure: Measure

    def __repr__(self) -> str:
        ends = (f"{self.values[end]:.4g} with {int(self.sizes[end])}" for end in (0, -1))
        return f"SizeCurve({self.criterion} from {' to '.join(ends)} sensors)"


def size_curve(
    model: Prior,
    sizes: Iterable[int] | Design,
    *,
    criterion: str | Criterion | None = None,
    search: str | Search = "auto",
    candidates: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    min_distance: float | None = None,
    repeats: int = 1,
    seed: int = 0,
) -> SizeCurve:
    """The score of the best design found at each size. Source: Romary, Malherbe and de Fouquet (2014), section 4.3.

    Args:
        model: a `Model` or an `Ensemble`.
        sizes: the numbers of sensors to place. Or a design, whose first 1, 2, ... sensors are scored with no search.
        criterion: by default the design's own, or else "variance".
        search: as in `place`, and so are `candidates`, `existing` and `min_distance`.
        repeats: how many searches to run at each size, with the seeds `seed`, `seed` + 1 and so on.
    """
    model = as_prior(model)
    rules: dict[str, Any] = {"candidates": candidates, "existing": existing, "min_distance": min_distance}
    if criterion is None and isinstance(sizes, Design):
        criterion = sizes.measure
    measure = as_measure(criterion or "variance")
    if isinstance(sizes, Design):
        if any(rule is not None for rule in rules.values()) or search != "auto" or repeats != 1:
            raise SensorPlaceError(
                "The curve of a design runs no search. For a search's options, give a list of sizes."
            )
        return _of_design(model, sizes, measure)
    counts = sorted({as_count(size, "A size") for size in sizes}) if isinstance(sizes, Iterable) else []
    if not counts:
        raise SensorPlaceError("sizes must be a list of numbers of sensors, such as range(25, 201, 25), or a design.")
    seeds = range(as_count(seed, "seed"), seed + as_count(repeats, "repeats", 1))
    designs = [
        place(model, k, criterion=measure, search=search, seed=each, **rules)
        for k in progress(counts, "Trying sizes")
        for each in seeds
    ]
    values = model.mean.new_tensor([design.value for design in designs]).view(len(counts), -1)
    notes = tuple(dict.fromkeys(note for design in designs for note in design.notes))
    sized = torch.tensor(counts, device=model.device)
    return SizeCurve(sized, values.mean(1), values.amin(1), values.amax(1), measure.name, notes, measure)


def _of_design(model: Prior, design: Design, criterion: Measure) -> SizeCurve:
    sensors = model.as_sensors(design)
    k = len(design)
    counts = sorted({min(k, 1), *range(k, 0, -max(math.ceil(k / _MOST_SIZES), 1))})
    scores = [score(model, sensors[: len(sensors) - k + count], criterion=criterion) for count in counts]
    values = model.mean.new_tensor(scores)
    return SizeCurve(sensors.new_tensor(counts), values, values, values, criterion.name, (), criterion)


def _bandwidth(design: Design) -> float:
    points = design.sites.points
    sensors = points[design.sensors]
    if not len(sensors):
        return 1.0
    widths = torch.stack([_to_next(sensors, sensors) / 8, _to_next(sensors, points)])
    return float(widths.nan_to_num(posinf=0).max()) or 1.0


def _to_next(points: Tensor, others: Tensor) -> Tensor:
    """The median distance from the points to their nearest other place; infinite if there is none."""
    blocks = (_apart(points, others[span]) for span in spans(len(others), len(points), points.device))
    return torch.stack([apart.masked_fill_(apart == 0, torch.inf).amin(1) for apart in blocks]).amin(0).median()


def _apart(a: Tensor, b: Tensor) -> Tensor:
    return torch.cdist(a, b, compute_mode="donot_use_mm_for_euclid_dist")
