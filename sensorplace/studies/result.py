"""All that one study found."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from sensorplace.core.added import nearest_rows
from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.estimation import Estimator
from sensorplace.io import frames
from sensorplace.io.store.notes import without_folders_of
from sensorplace.models.evaluation import Evaluation
from sensorplace.models.extension import extended
from sensorplace.models.prior import Prior
from sensorplace.notes import Note
from sensorplace.studies.closures import ClosureErrors
from sensorplace.studies.comparison import Comparison, comparison_table
from sensorplace.studies.contest import Entry
from sensorplace.studies.detection import DetectionProof
from sensorplace.studies.losses import Loss, expected_worst_loss
from sensorplace.studies.questions import Displaced
from sensorplace.studies.setup.provenance import Provenance
from sensorplace.studies.shrinking import Shrinkage
from sensorplace.studies.trade_off import TradeOff
from sensorplace.studies.trial import Trial

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A design, and the evidence for it. It prints as the command's own account.

    Attributes:
        model: the `Model` or `Ensemble`, which owns its transform and its fields' standardisation.
        design: the sensors.
        estimator: what rebuilds the field from them. None for detectors, and if they leave a drift undetermined.
        tradeoff: the design for each cost weight, if there were several.
        shrinkage: which stations close and what is lost, if a network was shrunk.
        comparison: every layout's scores, if the study was a comparison.
    """

    model: Prior
    design: Design
    estimator: Estimator | None = None
    tradeoff: TradeOff | None = None
    shrinkage: Shrinkage | None = None
    comparison: Comparison | None = None

    # The test on held-out snapshots or, if there is none, the reason as a sentence.
    trial: Trial | None = None
    why_untested: str = "No snapshots were held out."
    # Other layouts in the same test: plain ones, or all the rows of a comparison.
    rivals: tuple[Entry, ...] = ()
    # The held-out errors at the closed stations and at the kept ones, if a network was shrunk.
    closure_errors: ClosureErrors | None = None
    # The held-out error with the sensors moved, if there was a tolerance.
    displaced: Displaced | None = None
    # The alarms of a study of detection: in held-out runs or, if there were none, in those that chose the design.
    detection: DetectionProof | None = None
    detection_is_held_out: bool = False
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
        if self.estimator is not None:
            found += self.estimator.notes
        if self.trial is not None:
            found += self.trial.notes
        notes: dict[str, Note] = {}
        for note in without_folders_of(self.provenance.inputs, found):
            if note not in notes or note.kind == "warning":
                notes[note] = note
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

    def to_pandas(self) -> "pd.DataFrame":
        """The new sensors, best first, with the columns of sensors.csv. For a comparison, its rows."""
        if self.comparison is not None:
            return self.comparison.to_pandas()
        return frames.to_pandas(self.design)

    def to_xarray(self) -> "xr.Dataset":
        """The arrays of field.vtu, and `sensor`: 1 at each new sensor and 2 at each existing one. Grids stay grids.

        A sensor between the sites is marked at the nearest.
        """
        sites = self.model.sites.joined()
        nearest = nearest_rows(sites, self.design.sites.joined())
        marks = torch.zeros_like(sites.weights)
        marks[nearest[self.design.indices]] = 1
        marks[nearest[self.design.existing]] = 2
        arrays = self.field_arrays() | {"sensor": marks}
        return frames.arrays_to_xarray(sites, arrays, name=self.model.name)

    def _repr_html_(self) -> str:
        if self.comparison is not None:
            return comparison_table(self.comparison.entries).html()
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>{self.to_pandas().to_html(index=False)}'

    def __repr__(self) -> str:
        from sensorplace.report.terminal import account

        return account(self)

    @property
    def test(self) -> Snapshots | None:
        return None if self.trial is None else self.trial.test

    @cached_property
    def worst_loss(self) -> Loss | None:
        """The sensor that matters most: in the held-out test or, if there was none, by the model."""
        if self.trial is not None:
            return self.trial.worst_loss
        return None if self.estimator is None else expected_worst_loss(self.estimator.network)

    def field_arrays(self) -> dict[str, Tensor]:
        """What is known at each site, of all the processes."""
        arrays = {"mean": self.model.mean}
        if self.detection is None:
            arrays["deviation_before"] = self.deviation_before
            arrays["deviation_after"] = self.deviation_after
        if self.density is not None:
            arrays["density"] = self.density[: len(self.model.sites)]
        return {name: self.model.sites.join(array) for name, array in arrays.items()}

    @cached_property
    def deviation_before(self) -> Tensor:
        """(n,) the field's deviation with no sensor."""
        return self.model.prior_variance.clamp_min(0).sqrt()

    @cached_property
    def deviation_after(self) -> Tensor:
        """(n,) the field's deviation given the sensors; NaN if they do not determine the drift."""
        variance = extended(self.model, self.design).variance_given(self.design.sensors)
        if variance is None:
            return torch.full_like(self.model.mean, torch.nan)
        return variance[: len(self.model.sites)].sqrt()
