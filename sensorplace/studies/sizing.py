"""How many sensors reach a target error, judged on the training snapshots alone."""

from collections.abc import Callable

import torch

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import as_amount, as_count
from sensorplace.core.support.progress import progress
from sensorplace.errors import NoRoomError, SensorPlaceError
from sensorplace.fitting import fit as default_fit
from sensorplace.models.evaluation import error_curve
from sensorplace.models.prior import Prior
from sensorplace.search.place import place as default_place

MOST = 128
_FOLDS = 4
# The count is looked for up to this first, and then up to four times as many, and so on.
_FIRST_TRY = 32


def fewest_sensors(
    train: Snapshots,
    target_error: float,
    *,
    max_sensors: int = MOST,
    fit: Callable[[Snapshots], Prior] = default_fit,
    place: Callable[[Prior, int], Design] = default_place,
) -> int:
    """The fewest sensors whose relative error, cross-validated over four blocks of time, meets the target.

    Each block, or each quarter of the runs, is rebuilt by a model and sensors that never saw it. Those
    have less to learn from than the final ones will, so the count errs on the safe side.

    Args:
        train: the snapshots that the final model will learn from. Keep held-out ones out of it.
        target_error: a relative error, where predicting the mean scores 1.
        max_sensors: give up beyond this many sensors.
        fit: how to learn a model, such as `functools.partial(sp.fit, kernel="sample")`.
        place: how to place k sensors on one, with any criterion and constraints.
    """
    if not 0 < as_amount(target_error, "target_error") < 1:
        raise SensorPlaceError(
            f"target_error is relative to the field's variation, so lies in (0, 1), not {target_error}."
        )
    if len(train) < 4:
        raise SensorPlaceError(f"A target error needs 4 or more training snapshots to check it on, not {len(train)}.")
    most = min(as_count(max_sensors, "max_sensors", 1), train.sites.count)
    k = min(_FIRST_TRY, most)
    while True:
        curves = [_fold_curve(train, held, k, fit, place) for held in progress(train.folds(_FOLDS), "Counting sensors")]
        reached = min(map(len, curves))
        errors = torch.stack([curve[:reached] for curve in curves]).square().mean(0).sqrt().nan_to_num(torch.inf)
        if (errors <= target_error).any():
            return int((errors <= target_error).nonzero()[0]) + 1
        if k == most or reached < k:
            raise SensorPlaceError(
                f"No design of up to {reached} sensors reaches an error of {target_error:g} on the training folds: "
                f"the least is {errors.min():.3f}. Raise the target, or allow more sensors."
            )
        k = min(4 * k, most)


def _fold_curve(
    train: Snapshots,
    held: torch.Tensor,
    k: int,
    fit: Callable[[Snapshots], Prior],
    place: Callable[[Prior, int], Design],
) -> torch.Tensor:
    model = fit(train.select_steps(~held))
    test = model.units.standardised(train.select_steps(held))
    model = model.units.standardised(model)
    try:
        design = place(model, k)
    except NoRoomError as error:
        if not error.fitted:
            raise
        design = place(model, error.fitted)
    return error_curve(model, design, test)
