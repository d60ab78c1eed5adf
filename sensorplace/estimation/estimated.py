"""An estimator's answer to some readings, worked out for one span of sites at a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import torch
from torch import Tensor

from sensorplace.estimation.corrected import Corrected, Inferred
from sensorplace.models.conditional import Conditional
from sensorplace.models.reconstruction import Estimate, interval
from sensorplace.notes import Note

if TYPE_CHECKING:
    from sensorplace.estimation.estimator import Estimator


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """All that each of t steps takes from its readings and their past. After this, each stands alone.

    Attributes:
        readings: (t, k) in the model's space, without the suspects.
        suspect: (t, k) the readings that were left out as absurd.
        broken: (t, f) where a field's bounds do not hold.
        inferred: what goes beyond kriging; None if the estimator has learned nothing.
    """

    times: Tensor
    runs: Tensor
    readings: Tensor
    suspect: Tensor
    broken: Tensor
    inferred: Inferred | None

    def __getitem__(self, steps: slice | Tensor) -> "Steps":
        return Steps(
            times=self.times[steps],
            runs=self.runs[steps],
            readings=self.readings[steps],
            suspect=self.suspect[steps],
            broken=self.broken[steps],
            inferred=None if self.inferred is None else self.inferred[steps],
        )


class Estimated(Conditional):
    """`mean` and `variance` are in the model's space; `estimate` is in the user's units, with the interval.

    Attributes:
        times: (t,).
        suspect: (t, k) the readings that were left out as absurd.
        notes: what a user should know of these readings.
    """

    def __init__(self, estimator: "Estimator", steps: Steps, notes: tuple[Note, ...] = ()) -> None:
        self.estimator = estimator
        self.steps = steps
        self.notes = notes
        self.times = steps.times
        self.suspect = steps.suspect
        self.unbounded: Conditional
        if estimator.learned is None or steps.inferred is None:
            self.unbounded = estimator.model.condition(estimator.sensors, steps.readings)
        else:
            self.unbounded = Corrected(estimator.network, estimator.learned, steps.readings, steps.inferred)
        self.sites = estimator.model.sites
        self.determined = self.unbounded.determined
        self.width = self.unbounded.width

        self._transform = estimator.model.units.transform
        self._bounds = estimator.bounds
        self._is_bounded = bool(self._bounds.lower.isfinite().any() | self._bounds.upper.isfinite().any())
        self._broken = steps.broken if steps.broken.any() else None

    def at_steps(self, steps: slice | Tensor) -> "Estimated":
        """The same for some of the steps, each of which keeps its past."""
        return Estimated(self.estimator, self.steps[steps], self.notes)

    def values_at(self, steps: Tensor, rows: Tensor) -> Tensor:
        """(s, m) the estimate in the user's units, at some steps and some of this process's sites."""
        # Indexing takes a list of rows as it takes a span. But kriging remembers its last span, so ask each once.
        span = cast(slice, rows)
        part = self.at_steps(steps)
        if self._transform is None:
            return part.mean(span)
        variance = self.at_steps(steps).variance(span)
        mean = interval(self._transform, part.mean(span), variance, part.times, span, part.suspect).mean
        return part.bounded(mean, span)

    def mean(self, span: slice) -> Tensor:
        mean = self.unbounded.mean(span)
        # Bounds are in the user's units.
        return self.bounded(mean, span) if self._transform is None else mean

    def variance(self, span: slice) -> Tensor:
        return self.unbounded.variance(span)

    def estimate(self, span: slice) -> Estimate:
        """The (t, b) estimate at a span of sites."""
        # The interval is about the bounded mean. Else one far below a bound would be left with no width.
        mean = self.mean(span)
        variance = self.variance(span)
        if not self.determined.all():
            variance = variance.expand_as(mean).masked_fill(~self.determined[:, None], torch.nan)
        found = interval(self._transform, mean, variance, self.times, span, self.suspect)
        return Estimate(
            mean=found.mean if self._transform is None else self.bounded(found.mean, span),
            deviation=found.deviation,
            lower=self.bounded(found.lower, span, slack=True),
            upper=self.bounded(found.upper, span, slack=True),
            suspect=self.suspect,
            notes=self.notes,
        )

    def whole(self) -> Estimate:
        """The (t, n) estimate at every site, but for the rows of sensors that were moved off the sites."""
        if len(list(self.spans())) == 1:
            return self.estimate(slice(0, self.estimator.own_sites))
        parts = self.sites.weights.new_empty(4, len(self.times), len(self.sites))
        for span in self.spans():
            found = self.estimate(span)
            for part, values in zip(parts, (found.mean, found.deviation, found.lower, found.upper), strict=True):
                part[:, span] = values
        mean, deviation, lower, upper = parts[:, :, : self.estimator.own_sites]
        return Estimate(mean, deviation, lower, upper, self.suspect, self.notes)

    def bounded(self, values: Tensor, span: slice, *, slack: bool = False) -> Tensor:
        """(t, b) values in the user's units, held to the bounds. It may overwrite them."""
        if not self._is_bounded:
            return values
        fields = self.sites.field_numbers[span] if len(self._bounds.lower) > 1 else slice(None)
        lower = self._bounds.lower[fields]
        upper = self._bounds.upper[fields]
        if slack:
            lower = lower - self._bounds.slack[fields]
            upper = upper + self._bounds.slack[fields]
        if self._broken is None:
            return values.clamp_(lower, upper)
        return values.where(self._broken[:, fields], values.clamp(lower, upper))
