"""How many sensors reach a target error, judged on the training snapshots alone."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import as_amount, as_count
from sensorplace.core.support.progress import progress
from sensorplace.errors import NoRoomError, SensorPlaceError, quiet
from sensorplace.estimation import Estimator, Training
from sensorplace.fitting import fit as default_fit
from sensorplace.models.evaluation import error_curve
from sensorplace.models.prior import Prior
from sensorplace.search.place import place as default_place

Fit: TypeAlias = Callable[[Snapshots], Prior]
Place: TypeAlias = Callable[[Prior, int], Design]
FitEstimator: TypeAlias = Callable[[Prior, Tensor, Any], Estimator]
# Beyond this many sensors, people think of a budget and not of a target.
MOST = 128
_FOLDS = 4
# The count is looked for up to this first, and then up to four times as many, and so on.
_FIRST_TRY = 32


def fewest_sensors(
    train: Snapshots,
    target_error: float,
    *,
    max_sensors: int = MOST,
    fit: Fit = default_fit,
    place: Place = default_place,
    estimator: FitEstimator | None = None,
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
        estimator: how to learn an estimator, such as `sp.fit_estimator`, whose error counts in place of kriging's.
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
        folds = [_Fold.of(train, held, k, fit, place) for held in progress(train.folds(_FOLDS), "Counting sensors")]
        curves = [fold.curve() for fold in folds]
        reached = min(map(len, curves))
        errors = _pooled([curve[:reached] for curve in curves])
        least = float(errors.min())
        enough = int((errors <= target_error).nonzero()[0]) + 1 if least <= target_error else None
        if estimator is not None:
            error_with = partial(_estimated_error, folds, estimator)
            if enough is None and (least := min(least, error_with(reached))) <= target_error:
                enough = reached
            if enough is not None:
                return 1 + bisect_left(range(1, enough), True, key=lambda count: error_with(count) <= target_error)
        if enough is not None:
            return enough
        if k == most or reached < k:
            raise SensorPlaceError(
                f"No design of up to {reached} sensors reaches an error of {target_error:g} on the training folds: "
                f"the least is {least:.3f}. Raise the target, or allow more sensors."
            )
        k = min(4 * k, most)


@dataclass(frozen=True, eq=False)
class _Fold:
    """A model and a design that never saw some of the snapshots."""

    model: Prior
    design: Design
    seen: Snapshots
    unseen: Snapshots

    @classmethod
    def of(cls, train: Snapshots, held: Tensor, k: int, fit: Fit, place: Place) -> "_Fold":
        seen = train.select_steps(~held)
        model = fit(seen)
        standardised = model.units.standardised(model)
        try:
            design = place(standardised, k)
        except NoRoomError as error:
            if not error.fitted:
                raise
            design = place(standardised, error.fitted)
        return cls(model, design, seen, train.select_steps(held))

    def curve(self) -> Tensor:
        units = self.model.units
        return error_curve(units.standardised(self.model), self.design, units.standardised(self.unseen))

    def estimated_error(self, estimator: FitEstimator, count: int) -> float:
        sensors = self.design.sensors[: len(self.design.existing) + count]
        if len(sensors) < self.model.drift_terms:
            return math.inf
        with quiet():
            return estimator(self.model, sensors, self._training).evaluate(self.unseen).relative_error

    @cached_property
    def _training(self) -> Training:
        return Training(self.model, self.seen)


def _estimated_error(folds: list[_Fold], estimator: FitEstimator, count: int) -> float:
    return math.sqrt(sum(fold.estimated_error(estimator, count) ** 2 for fold in folds) / len(folds))


def _pooled(curves: list[Tensor]) -> Tensor:
    return torch.stack(curves).square().mean(0).sqrt().nan_to_num(torch.inf)
