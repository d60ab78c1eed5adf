"""What an engineer asks beyond the whole field: a few quantities, a failed sensor, a loose mounting, the worst run."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch

from sensorplace import criteria
from sensorplace.errors import SensorPlaceError, quiet
from sensorplace.estimation.estimator import Stream
from sensorplace.estimation.scoring import score
from sensorplace.estimation.timeline import Readings
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.extension import extended
from sensorplace.models.prior import Prior
from sensorplace.spelling import option
from sensorplace.studies.goals import criterion_for
from sensorplace.studies.setup.learning import learn
from sensorplace.studies.setup.options import Options
from sensorplace.studies.setup.subject import Subject
from sensorplace.studies.setup.values import is_given
from sensorplace.studies.tolerance import slip_noise, slipped, with_added_noise
from sensorplace.studies.trial import Trial

# Each mounting costs a pass over the held-out snapshots. The median of this many is within a few per cent.
_MOUNTINGS = 9
# Two snapshots give a run a mean and one direction, which is no covariance.
_FEWEST_IN_A_RUN = 3
# Pairs of options that cannot be met together, and why.
_CONFLICTS = {
    "target_error": (("goals", "survive", "tolerance", "worst_run"), "counts sensors for the whole field alone"),
    "refine": (("survive", "worst_run"), "needs gradients, which a worst case lacks"),
}


class Displaced(NamedTuple):
    """The estimator's held-out relative error with each sensor moved at random: the median, and the worst."""

    tolerance: float
    relative_error: float
    worst: float


def check(options: Options) -> None:
    """Refuse, before any work, the questions that cannot be asked together."""
    for name, (others, why) in _CONFLICTS.items():
        for other in others:
            if is_given(getattr(options, name)) and is_given(getattr(options, other)):
                raise SensorPlaceError(f"{option(name)} {why}, so it does not go with {option(other)}.")
    if options.goals is not None and getattr(options.criterion, "name", options.criterion) != "variance":
        raise SensorPlaceError(f"Goals are met by their variance, so leave out {option('criterion')}.")


def loosely_mounted(options: Options, subject: Subject) -> Subject:
    """The subject, with what a slip within the tolerance adds to each reading's noise."""
    if options.tolerance is None:
        return subject
    noise = slip_noise(subject.model if subject.train is None else subject.train, options.tolerance)
    return replace(subject, model=with_added_noise(subject.model, noise.to(subject.model.device)))


def posed(options: Options, subject: Subject, criterion: Any) -> tuple[Prior, Any]:
    """The model to place sensors on, and the criterion that asks the study's question of it."""
    model = _runs(options, subject) if options.worst_run else subject.model
    if subject.quantities is None:
        model = subject.model.units.standardised(model)
    else:
        # A goal is in the user's units, and is scaled by its own deviation.
        model = model.with_units(replace(subject.model.units, standardisation=None))
        criterion = criterion_for(model, subject.quantities.targets, train=subject.quantities.train, like=criterion)
    if options.worst_run:
        criterion = criteria.Worst(criterion)
    return model, surviving(options, criterion)


def surviving(options: Options, criterion: Any) -> Any:
    return criteria.Robust(criterion, failures=options.survive) if options.survive else criterion


def displaced(trial: Trial, tolerance: float, seed: int) -> Displaced:
    estimator = trial.estimator
    test = extended(trial.test, trial.design)
    device = estimator.model.device
    times = test.times.to(device)
    runs = torch.zeros_like(times).long() if test.runs is None else test.runs.to(device)
    slips = slipped(test.sites, estimator.sensors.to(test.times.device), tolerance, count=_MOUNTINGS, seed=seed)
    past = None if estimator.learned is None else estimator.learned.past
    errors = []
    for values in slips.readings(test).to(device):
        with quiet():
            estimated = Stream(estimator, past).advance(Readings(values, times, runs), torch.zeros_like(values).bool())
        errors.append(score(estimator.model, estimated, test).relative_error)
    errors.sort()
    return Displaced(tolerance, errors[len(errors) // 2], errors[-1])


def _runs(options: Options, subject: Subject) -> Prior:
    """An ensemble with a model of each training run."""
    train = subject.train
    if train is None:
        if isinstance(subject.model, Ensemble):
            return subject.model
        raise SensorPlaceError(f"{option('worst_run')} needs pooled runs to learn from, or an Ensemble.")
    if train.runs is None or train.run_count < 2:
        raise SensorPlaceError(
            f"{option('worst_run')} needs two or more pooled runs to learn from. "
            f"Give several inputs, and {option('holdout', 0)} if there are only two."
        )
    labels, counts = train.runs.unique(return_counts=True)
    if counts.min() < _FEWEST_IN_A_RUN:
        raise SensorPlaceError(
            f"{option('worst_run')} learns each run's own covariance, and run {int(labels[counts.argmin()])} has only "
            f"{int(counts.min())} snapshots. Steady runs are best pooled without it."
        )
    members: list[Any] = [learn(options, train.select_steps(train.runs == label)) for label in labels]
    if any(isinstance(member, Ensemble) for member in members):
        raise SensorPlaceError(f"{option('worst_run')} needs one model of each run, and this kernel gives many.")
    runs: Prior = Ensemble(members)
    if options.tolerance is not None:
        runs = with_added_noise(runs, slip_noise(train, options.tolerance).to(runs.device))
    return runs
