"""A design put to the test on snapshots that its model has not seen."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.models.evaluation import Evaluation, error_curve, evaluate
from sensorplace.models.prior import Prior
from sensorplace.notes import Note

# The least coverage that the 95% intervals may have without a note.
_HONEST = 0.9


@dataclass(frozen=True, eq=False)
class Trial:
    """Each figure is worked out once, when it is first asked for. Several fields are standardised for all of them.

    Attributes:
        test: the held-out snapshots, after the model's transform.
    """

    model: Prior
    design: Design
    test: Snapshots

    @cached_property
    def standardised(self) -> tuple[Prior, Snapshots]:
        """The model and the test, as errors are measured."""
        units = self.model.units
        return units.standardised(self.model), units.standardised(self.test)

    @cached_property
    def evaluation(self) -> Evaluation:
        """The scores of kriging each snapshot from its own readings."""
        model, test = self.standardised
        return evaluate(model, self.design, test)

    @cached_property
    def error_curve(self) -> Tensor:
        """(k,) kriging's relative error with the first 1 to k sensors."""
        model, test = self.standardised
        return error_curve(model, self.design, test)

    @cached_property
    def notes(self) -> list[Note]:
        """What the figures should make a reader doubt."""
        notes = []
        if self.evaluation.coverage < _HONEST:
            text = (
                "The intervals are too narrow for the held-out snapshots, so the uncertainty shown is too low. "
                "A longer record, without its start-up, usually mends that."
            )
            notes.append(Note(text, "warning"))
        return notes
