"""What a field cannot go beyond: a concentration is never negative, and a fraction stays within 0 and 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import torch
from torch import Tensor

from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior
from sensorplace.models.reconstruction import restored
from sensorplace.notes import Note

Pair: TypeAlias = Sequence[float | None]
BoundsOption: TypeAlias = str | Pair | Mapping[str, Pair] | None

# A solver overshoots a bound by up to this share of the field's range, where a front is sharp.
_OVERSHOOT = 0.01
# An interval reaches past an inferred bound by this share of the range, so that it holds a solver's round-off.
_ROUND_OFF = 1e-6
# Fractions and percentages. A field must reach one of these at this share of its sites for it to count as a ceiling.
_CEILINGS = (1.0, 100.0)
_SATURATED = 0.02


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the greatest value of each of f fields, in the user's units.

    Attributes:
        lower, upper: (f,), infinite for an open side.
        slack: (f,) how far past them an interval may reach.
        inferred: whether they come from the training data. If so they give way to a reading that breaks them.
    """

    lower: Tensor
    upper: Tensor
    slack: Tensor
    inferred: bool

    def listed(self, model: Prior) -> dict[str, list[float | None]]:
        """Each bounded field's lower and upper bound, with None for an open side."""
        pairs = zip(field_names(model), self.lower.tolist(), self.upper.tolist(), strict=True)
        return {
            name: [bound if math.isfinite(bound) else None for bound in pair]
            for name, *pair in pairs
            if any(map(math.isfinite, pair))
        }

    def notes(self, model: Prior) -> list[Note]:
        """A sentence for each bounded field."""
        source = "as in the training data" if self.inferred else "as asked"
        return [
            Note(f"Estimates of {name} are kept {_in_words(*pair)}, {source}.")
            for name, pair in self.listed(model).items()
        ]

    def broken(self, readings: Tensor, fields: Tensor, noise: Tensor) -> Tensor:
        """(t, f) where a reading shows an inferred bound to be no law, as the first frost does after a summer.

        Args:
            readings: (t, k) in the user's units.
            fields: (k,) each sensor's field.
            noise: (k,) the deviation of a reading.
        """
        # The slack is a known share of the field's range.
        margin = 5 * noise + self.slack[fields] * (_OVERSHOOT / _ROUND_OFF)
        beyond = (readings < self.lower[fields] - margin) | (readings > self.upper[fields] + margin)
        counts = readings.new_zeros(len(readings), len(self.lower)).index_add_(1, fields, beyond.double())
        return (counts > 0) & self.inferred


def field_names(model: Prior) -> tuple[str, ...]:
    """The names of a model's fields, of which there is at least one."""
    return model.sites.field_names or (model.name,)


def given_bounds(model: Prior, bounds: BoundsOption) -> Bounds:
    """The user's bounds: None, one (lower, upper) for every field, or a pair for each of some fields by name."""
    names = field_names(model)
    pairs: Mapping[str, Any] = {}
    if isinstance(bounds, Mapping):
        pairs = bounds
    elif bounds is not None:
        pairs = dict.fromkeys(names, bounds)
    if unknown := [name for name in pairs if name not in names]:
        raise SensorPlaceError(f"bounds names the field {unknown[0]!r}, but the model has: {', '.join(names)}.")
    lower, upper = model.mean.new_tensor([_checked(pairs.get(name, (None, None))) for name in names]).T
    return Bounds(lower, upper, torch.zeros_like(lower), inferred=False)


def natural_bounds(model: Prior, snapshots: Snapshots) -> Bounds:
    """0 for a field that keeps one sign, and 1 or 100 for one that fills up to it. One pass over the snapshots."""
    sites = model.sites
    least, greatest = _extremes(model, snapshots)
    rows = []
    for number in range(len(field_names(model))):
        own = (sites.field_numbers == number) & (least <= greatest)
        low = float(sites.join(least.masked_fill(~own, torch.inf).amin(0, keepdim=True)).min())
        high = float(sites.join(greatest.masked_fill(~own, -torch.inf).amax(0, keepdim=True)).max())
        reach = high - low
        if not reach > 0:
            rows.append([-math.inf, math.inf, 0.0])
            continue
        lower = 0.0 if low >= -_OVERSHOOT * reach else -math.inf
        upper = 0.0 if high <= _OVERSHOOT * reach else math.inf
        for ceiling in _CEILINGS:
            full = own & ((greatest - ceiling).abs() <= 1e-3 * ceiling)
            saturated = sites.total(full.sum()) >= (_SATURATED * sites.total(own.sum())).clamp_min(2)
            if lower == 0 and high <= ceiling + _OVERSHOOT * reach and saturated:
                upper = ceiling
        rows.append([lower, upper, _ROUND_OFF * reach])
    lowers, uppers, slacks = model.mean.new_tensor(rows).T
    return Bounds(lowers, uppers, slacks, inferred=True)


def _extremes(model: Prior, snapshots: Snapshots) -> tuple[Tensor, Tensor]:
    """(n,) each site's least and greatest value in the user's units; ∞ and −∞ where it has none."""
    least = torch.empty_like(model.mean)
    greatest = torch.empty_like(model.mean)
    for span, block in snapshots.blocks():
        values = restored(model.units.transform, block, snapshots.times, span)
        low = values.amin(0)
        if low.isnan().any():
            least[span] = values.nan_to_num(torch.inf).amin(0)
            greatest[span] = values.nan_to_num(-torch.inf).amax(0)
        else:
            least[span] = low
            greatest[span] = values.amax(0)
    return least, greatest


def _checked(pair: Any) -> tuple[float, float]:
    is_pair = isinstance(pair, tuple | list) and len(pair) == 2
    if not is_pair or not all(side is None or isinstance(side, Real) for side in pair):
        raise SensorPlaceError(
            f"bounds must be 'auto', None, (lower, upper) with None for an open side, or a dict of such pairs "
            f"by field, not {pair!r}."
        )
    given_lower, given_upper = pair
    lower = -math.inf if given_lower is None else float(given_lower)
    upper = math.inf if given_upper is None else float(given_upper)
    if not lower < upper:
        raise SensorPlaceError(f"The lower bound must be less than the upper one, but bounds has {pair!r}.")
    return lower, upper


def _in_words(lower: float | None, upper: float | None) -> str:
    if upper is None:
        return f"at {lower:g} or more"
    if lower is None:
        return f"at {upper:g} or less"
    return f"between {lower:g} and {upper:g}"
