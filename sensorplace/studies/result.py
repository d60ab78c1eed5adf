"""All that one run of the main job found, as the summary and the report tell it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.models.evaluation import Evaluation, error_curve, evaluate
from sensorplace.models.prior import Prior
from sensorplace.models.transforms import Transform
from sensorplace.network import Shrinkage, TradeOff
from sensorplace.studies.comparison import Entry

# The least coverage that the 95% intervals may have on held-out snapshots without a note.
_HONEST = 0.9
_TOO_NARROW = (
    "The intervals are too narrow for the held-out snapshots, so the uncertainty shown is too low. "
    "A longer record, without its start-up, usually mends that."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A design, and the evidence for it. Each figure is worked out once, when it is first asked for.

    Attributes:
        test: the held-out snapshots, if there are any.
        why_untested: if there are none, the reason, as a sentence.
        transform: what the snapshots went through before the fit and the test, if anything.
        footing: what puts several fields on one footing, in the model and the test, before errors are measured.
        rivals: other layouts on the same test: "random" and "evenly spread", or all of a comparison's rows.
        density: (n,) where good designs put sensors, if the search visited many.
        tradeoff: cost against the criterion as the cost weight varies, if that was asked for.
        shrinkage: which stations close and what is lost, if a network was shrunk.
        settings: the options of the run, in words, by name.
        command: the command line that made it, quoted for a shell.
        notes: beyond the design's own.
    """

    model: Prior
    design: Design
    test: Snapshots | None = None
    why_untested: str = "No snapshots were held out."
    transform: Transform | None = None
    footing: Callable[[Any], Any] = field(default=lambda thing: thing)
    rivals: tuple[Entry, ...] = ()
    density: Tensor | None = None
    tradeoff: TradeOff | None = None
    shrinkage: Shrinkage | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    command: str = ""
    notes: tuple[str, ...] = ()

    @cached_property
    def evaluation(self) -> Evaluation | None:
        return None if self.test is None else evaluate(*self.trial)

    @cached_property
    def errors(self) -> Tensor | None:
        """(k,) the held-out relative error with the first 1 to k sensors."""
        return None if self.test is None else error_curve(*self.trial)

    @cached_property
    def deviation_before(self) -> Tensor:
        """(n,) the field's deviation with no sensor."""
        return self.model.prior_variance.clamp_min(0).sqrt()

    @cached_property
    def deviation_after(self) -> Tensor:
        """(n,) the field's deviation given the sensors; NaN if they do not determine the drift."""
        variance = self.model.variance_given(self.design.sensors)
        return torch.full_like(self.model.mean, torch.nan) if variance is None else variance.sqrt()

    @cached_property
    def trial(self) -> tuple[Prior, Design, Snapshots]:
        return self.footing(self.model), self.design, self.footing(self.test)

    @property
    def all_notes(self) -> tuple[str, ...]:
        narrow = self.evaluation is not None and self.evaluation.coverage < _HONEST
        return tuple(dict.fromkeys([*self.design.notes, *self.notes, *[_TOO_NARROW] * narrow]))
