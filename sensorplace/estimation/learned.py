"""All that an estimator learns from the training snapshots, beyond the model."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.support.memory import spans
from sensorplace.estimation.correction import Correction
from sensorplace.estimation.faults import Screen
from sensorplace.estimation.intervals import Surprise, learn_surprise, learn_variances
from sensorplace.estimation.rehearsal import Rehearsal
from sensorplace.estimation.stand_ins import StandIns
from sensorplace.estimation.timeline import Readings

# Stand-ins are kept where the GPs cut kriging's error to this share. Elsewhere a dead sensor has little to undo.
_WORTH_STAND_INS = 0.85


@dataclass(frozen=True, eq=False, kw_only=True)
class Learned:
    """The field is kriging + the correction's weights · patterns, with a variance for each of its levels.

    Attributes:
        patterns: (r, n) sums of what kriging missed in the training snapshots, in float32.
        variances: (levels, n) of the error, at readings of a usual size.
        stand_ins: for a silent sensor's readings; None where the GPs add little to kriging.
        past: the last training readings, in the model's space, for a test that follows on in time.
        errors: each level's root mean square error on the folds, and its relative error.
    """

    correction: Correction
    patterns: Tensor
    variances: Tensor
    surprise: Surprise
    screen: Screen
    stand_ins: StandIns | None
    past: Readings
    errors: list[tuple[float, float]]


def learn(rehearsal: Rehearsal) -> Learned:
    """Carry what the rehearsal chose to every site, in one pass over the snapshots. Costs O(T(k + r)n)."""
    training = rehearsal.training
    network = rehearsal.network
    correction, courses = rehearsal.correction()
    weights, kriging_variance = network.kriging
    surprise = learn_surprise(rehearsal)
    shares = 1 / (len(courses) * surprise(rehearsal.readings))

    patterns = courses.new_empty(courses.shape[1], len(training.sites), dtype=torch.float32)
    missed = torch.empty_like(kriging_variance)
    for span in spans(len(training.sites), len(training.snapshots), courses.device):
        residual = training.anomalies(span)
        residual.addmm_(rehearsal.readings.to(residual), weights[:, span].to(residual), alpha=-1)
        squares = shares.to(residual) @ residual.square()
        if squares.isnan().any():
            # A gap counts as the variance that the model expects, and adds nothing to the patterns.
            unseen = residual.isnan().double().mean(0) * kriging_variance[span]
            squares = shares.to(residual) @ residual.nan_to_num_().square() + unseen
        missed[span] = squares
        patterns[:, span] = courses.T.to(residual) @ residual

    errors = [rehearsal.error(level) for level in range(len(rehearsal.misses))]
    kriging_error, _ = errors[0]
    best_error, _ = errors[-1]
    return Learned(
        correction=correction,
        patterns=patterns,
        variances=learn_variances(rehearsal, surprise, kriging_variance, missed),
        surprise=surprise,
        screen=Screen.learn(network, rehearsal.record.values - network.mean),
        stand_ins=StandIns(rehearsal.heard) if best_error < _WORTH_STAND_INS * kriging_error else None,
        past=rehearsal.record.last(correction.reach, training.pace),
        errors=errors,
    )
