"""All that one study found."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.models.evaluation import Evaluation
from sensorplace.models.prior import Prior
from sensorplace.notes import Note, as_note
from sensorplace.studies.comparison import Comparison, Entry
from sensorplace.studies.setup.provenance import Provenance
from sensorplace.studies.shrinking import Shrinkage
from sensorplace.studies.trade_off import TradeOff
from sensorplace.studies.trial import Trial

# What every design's folder holds, or may.
FILES = (
    *("sensors.vtp", "sensors.csv", "sensors.geojson", "probes"),
    *("field.vtu", "view.py", "report.html", "summary.json"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A design, and the evidence for it. It prints as the command's own account.

    Attributes:
        model: the `Model` or `Ensemble`, which owns its transform and its fields' standardisation.
        design: the sensors.
        tradeoff: the design for each cost weight, if there were several.
        shrinkage: which stations close and what is lost, if a network was shrunk.
        comparison: every layout's scores, if the study was a comparison.
    """

    model: Prior
    design: Design
    tradeoff: TradeOff | None = None
    shrinkage: Shrinkage | None = None
    comparison: Comparison | None = None

    # The test on held-out snapshots or, if there is none, the reason as a sentence.
    trial: Trial | None = None
    why_untested: str = "No snapshots were held out."
    # Other layouts in the same test: plain ones, or all the rows of a comparison.
    rivals: tuple[Entry, ...] = ()
    # (n,) where good designs put sensors, if the search visited many.
    density: Tensor | None = None
    # Notes beyond those of the design and the trial.
    remarks: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    # The files that the study wrote, if it was given an output.
    written: tuple[str, ...] = ()

    @property
    def evaluation(self) -> Evaluation | None:
        """Kriging's scores on the held-out snapshots, as `evaluate` gives them. None if there were none."""
        return None if self.trial is None else self.trial.evaluation

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every approximation and warning. Each is text, with a `kind`: routine, remark, approximation or warning."""
        found = [*self.design.notes, *self.remarks]
        if self.trial is not None:
            found += self.trial.notes
        notes: dict[str, Note] = {}
        for note in map(as_note, found):
            text = self.provenance.redacted(note)
            if text not in notes or note.kind == "warning":
                notes[text] = Note(text, note.kind)
        return tuple(notes.values())

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        from sensorplace.report.summary import summarise

        return summarise(self)

    def write(self, folder: str | os.PathLike[str]) -> list[str]:
        """Write the files that the command writes, all or none, and give their names."""
        from sensorplace.report.folder import write_folder

        return write_folder(self, folder)

    def __repr__(self) -> str:
        from sensorplace.report.terminal import account

        return account(self)

    @property
    def test(self) -> Snapshots | None:
        return None if self.trial is None else self.trial.test

    @cached_property
    def deviation_before(self) -> Tensor:
        """(n,) the field's deviation with no sensor."""
        return self.model.prior_variance.clamp_min(0).sqrt()

    @cached_property
    def deviation_after(self) -> Tensor:
        """(n,) the field's deviation given the sensors; NaN if they do not determine the drift."""
        variance = self.model.variance_given(self.design.sensors)
        return torch.full_like(self.model.mean, torch.nan) if variance is None else variance.sqrt()
