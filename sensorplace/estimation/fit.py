"""Learn an estimator for a design."""

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_count
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError
from sensorplace.estimation.bounds import BoundsOption, given_bounds
from sensorplace.estimation.estimator import Estimator
from sensorplace.estimation.kriging import Network
from sensorplace.estimation.learned import Learned, learn
from sensorplace.estimation.rehearsal import Rehearsal
from sensorplace.estimation.training import FEWEST, Training
from sensorplace.models.extension import extended
from sensorplace.models.prior import Prior, as_prior
from sensorplace.notes import Note

# Two errors that are closer than this ratio may be printed alike.
_VISIBLE = 0.99


@torch.no_grad()
def fit_estimator(
    model: Prior,
    design: Design | ArrayLike,
    train: Snapshots | Training,
    *,
    history: int | str = "auto",
    bounds: BoundsOption = "auto",
    seed: int = 0,
) -> Estimator:
    """The best way that we know to rebuild the field from these sensors.

    It adds to kriging a blend of GPs over the readings and their past, as far as folds of the training snapshots
    show that to help, and sizes its intervals on the same folds. It costs O(tn), and needs no tuning.

    Args:
        model: a `Model` or an `Ensemble`.
        design: a `Design`, whose existing sensors count too, or the sensors' indices.
        train: the snapshots that the model was fitted to, before or after its transform.
        history: the most steps to look back. 0 uses no past readings.
        bounds: "auto" for those that the training data keep to; None; (lower, upper) in the user's units, with
            None for an open side; or a dict of such pairs by field.
        seed: for the sites at which choices are made, and for the sensors' noise on the folds.

    Example:
        >>> x = np.linspace(0, 1, 30)
        >>> wave = sp.Snapshots(np.sin(6 * x - 0.3 * np.arange(200)[:, None]), x[:, None])
        >>> train, test = wave.split(0.3)
        >>> model = sp.fit(train)
        >>> estimator = sp.fit_estimator(model, [10], train)  # one sensor, whose past tells the phase
        >>> estimator.evaluate(test).relative_error < 0.1 * sp.evaluate(model, [10], test).relative_error
        True
    """
    training = _as_training(extended(model, design), train, seed)
    longest = _longest_lag(history)
    network = _network(training.model, design)
    limits = training.bounds if isinstance(bounds, str) and bounds == "auto" else given_bounds(training.model, bounds)
    if training.can_teach and len(network.sensors):
        learned = learn(Rehearsal(training, network, longest))
        notes = _choices(learned, training)
    else:
        learned = None
        notes = [Note(f"The estimator is plain kriging: learning more takes sensors and {FEWEST} snapshots that vary.")]
    notes.extend(limits.notes(training.model))
    return Estimator(network=network, bounds=limits, learned=learned, pace=training.pace, notes=tuple(notes))


@torch.no_grad()
def kriging_estimator(model: Prior, design: Design | ArrayLike, *, bounds: BoundsOption = None) -> Estimator:
    """Plain kriging with the model's own variance, for which no snapshots are needed."""
    model = as_prior(extended(model, design))
    limits = given_bounds(model, bounds)
    return Estimator(network=_network(model, design), bounds=limits, notes=tuple(limits.notes(model)))


@torch.no_grad()
def fold_errors(training: Training, design: Design | ArrayLike, *, history: int | str = "auto") -> Tensor:
    """(folds,) the size of the errors that a design's estimator would make. The cost does not grow with the sites."""
    return Rehearsal(training, _network(training.model, design), _longest_lag(history)).fold_errors()


def _as_training(model: Prior, train: Snapshots | Training, seed: int) -> Training:
    if not isinstance(train, Training):
        return Training(model, train, seed=seed)
    if train.model is not model:
        return Training(model, train.snapshots, seed=train.seed)
    return train


def _network(model: Prior, design: Design | ArrayLike) -> Network:
    network = Network(model, model.as_sensors(design))
    if model.drift_terms:
        model.checked_condition(network.sensors, network.mean[None])
    return network


def _longest_lag(history: int | str) -> int | None:
    if not isinstance(history, str):
        return as_count(history, "history")
    if history != "auto":
        raise SensorPlaceError(f"history must be 'auto' or a number of steps, not {history!r}.")
    return None


def _choices(learned: Learned, training: Training) -> list[Note]:
    _, kriging = learned.errors[0]
    _, chosen = learned.errors[-1]
    reach = learned.correction.reach
    if not learned.correction.experts:
        return [Note("The estimator is plain kriging: nothing else did clearly better on folds of the training data.")]
    past = f" and their last {counted(reach, 'step')}" if reach else ""
    if chosen < _VISIBLE * kriging:
        outcome = f"took the relative error from {kriging:.3g} to {chosen:.3g}"
    else:
        outcome = "helped in the typical fold, though not in the hardest"
    added = f"The estimator adds GPs over the readings{past} to kriging."
    notes = [Note(f"{added} On folds of the training data, that {outcome}.")]
    if len(training.steps) < len(training.snapshots):
        used = f"{len(training.steps):,} evenly spread snapshots of the {len(training.snapshots):,}"
        notes.append(Note(f"The estimator's GPs learn from {used}.", "approximation"))
    return notes
