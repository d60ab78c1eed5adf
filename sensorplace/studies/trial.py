"""A design put to the test on snapshots that its model has not seen."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.memory import joined
from sensorplace.errors import quiet
from sensorplace.estimation import Estimate, Estimator, Score, kriging_estimator
from sensorplace.estimation.scoring import weights_in_user_units
from sensorplace.models.evaluation import Evaluation, curve_and_losses, error_of_guess, evaluate
from sensorplace.models.prior import Prior
from sensorplace.models.reconstruction import restored
from sensorplace.notes import Note
from sensorplace.studies.losses import Loss, worst_of


@dataclass(frozen=True, eq=False)
class Trial:
    """Each figure is worked out once, when it is first asked for. Several fields are standardised for all of them.

    Attributes:
        test: the held-out snapshots, after the model's transform.
        fitted: the design's estimator, if one was learned.
        train: the snapshots that the model learned from, if they are at hand.
        recorded: (t,) the held-out values of each goal that is only recorded.
    """

    model: Prior
    design: Design
    test: Snapshots
    fitted: Estimator | None = None
    train: Snapshots | None = None
    recorded: Mapping[str, Tensor] = field(default_factory=dict)

    @cached_property
    def estimator(self) -> Estimator:
        """What the outputs lead with: the design's estimator, or else plain kriging."""
        return self.fitted or kriging_estimator(self.model, self.design)

    @cached_property
    def standardised(self) -> tuple[Prior, Snapshots]:
        """The model and the test, as errors are measured."""
        units = self.model.units
        return units.standardised(self.model), units.standardised(self.test)

    @cached_property
    def score(self) -> Score:
        """The estimator's scores."""
        score = self.estimator.evaluate(self.test)
        own = score.in_user_units
        if own is None or self.train is None:
            return score
        # After a logarithm the model's mean is a lognormal's, which can be a far worse guess than the record's own.
        plain = _error_of_plain_mean(self.model, self.train, self.test)
        if own.rmse <= own.relative_error * plain or not plain:
            return score
        return replace(score, in_user_units=replace(own, relative_error=own.rmse / plain))

    @cached_property
    def goal_scores(self) -> dict[str, Score]:
        """The estimator's scores for each goal, by name."""
        quantities = self.estimator.quantities
        with quiet():
            return {} if quantities is None else quantities.evaluate(self.test, recorded=self.recorded)

    @cached_property
    def goal_series(self) -> tuple[Estimate, Tensor] | None:
        """The (t, q) estimate of the goals, and their true values."""
        quantities = self.estimator.quantities
        with quiet():
            return None if quantities is None else quantities.held_out(self.test, recorded=self.recorded)

    @cached_property
    def run_errors(self) -> dict[int, float]:
        """The estimator's root mean square error in each held-out run, by its number, where runs are pooled."""
        if self.test.runs is None:
            return {}
        runs = self.test.runs.to(self.score.snapshot_rmse.device)
        squares = self.score.snapshot_rmse.square()
        return {run: float(squares[runs == run].nanmean().sqrt()) for run in runs.unique().tolist()}

    @cached_property
    def evaluation(self) -> Evaluation:
        """The scores of kriging each snapshot from its own readings."""
        model, test = self.standardised
        return evaluate(model, self.design, test)

    @property
    def error_curve(self) -> Tensor:
        """(k,) kriging's relative error with the first 1 to k new sensors."""
        return self._subsets[0]

    @property
    def losses(self) -> Tensor:
        """Kriging's relative error without each of `design.sensors`; NaN where the rest do not determine the drift."""
        return self._subsets[1]

    @property
    def worst_loss(self) -> Loss | None:
        """The sensor that matters most, if there is any."""
        return worst_of(self.design.sensors, self.losses, self.evaluation.relative_error, is_held_out=True)

    @cached_property
    def last_snapshot_error(self) -> float | None:
        """The relative error of taking the last training snapshot for all that follow, with no sensor at all."""
        if self.train is None:
            return None
        latest = torch.zeros_like(self.train.times, dtype=torch.bool)
        latest[self.train.order().argsort(stable=True)[-1]] = True
        last = self.model.units.standardised(self.train.select_steps(latest))
        model, test = self.standardised
        return error_of_guess(model, last.values[0].to(model.mean), test)

    @cached_property
    def notes(self) -> list[Note]:
        """What the figures should make a reader doubt."""
        notes = list(self.score.notes)
        for score in self.goal_scores.values():
            notes += score.notes
        error = self.score.relative_error
        frozen = self.last_snapshot_error
        if frozen is not None and frozen < min(error, 1):
            outcome = "ties" if round(frozen, 3) == round(error, 3) else "beats"
            text = (
                f"The last training snapshot, with no sensor at all, scores {frozen:.3f}, which {outcome} the sensors' "
                f"{error:.3f}. The field has settled, or drifts slowly, so this test says little of them."
            )
            notes.append(Note(text, "warning"))
        own_units = self.score.in_user_units
        # Chance alone seldom doubles an error that is summed over every site and snapshot.
        if own_units is not None and own_units.relative_error > 2 * error and own_units.relative_error > 0.2:
            text = (
                f"The sensors were chosen for the transformed values. In the field's own units their relative error "
                f"is {own_units.relative_error:.3f}. If that is what matters, do without the transform."
            )
            notes.append(Note(text, "warning"))
        return notes

    @cached_property
    def _subsets(self) -> tuple[Tensor, Tensor]:
        model, test = self.standardised
        return curve_and_losses(model, self.design, test)


def _error_of_plain_mean(model: Prior, train: Snapshots, test: Snapshots) -> float:
    """The root mean square error, in the user's units, of guessing each site's training mean. It costs two passes."""
    transform = model.units.transform
    weights = weights_in_user_units(model)

    def in_user_units(snapshots: Snapshots) -> Iterator[tuple[slice, Tensor]]:
        for span, values in snapshots.blocks():
            yield span, restored(transform, values.to(weights), snapshots.times.to(weights), span)

    means = joined((values.nanmean(0) for _, values in in_user_units(train)), len(train.sites))
    sums = weights.new_zeros(2)
    for span, truth in in_user_units(test):
        squares = (truth - means[span]).square()
        sums += torch.stack([squares.nansum(0), (~squares.isnan()).sum(0)]) @ weights[span]
    missed, weight = model.sites.total(sums)
    return math.sqrt(missed / weight)
