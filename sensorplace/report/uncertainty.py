"""The page's two maps of the uncertainty: with no sensors, and with them."""

from typing import NamedTuple

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.studies.result import Result


class Uncertainty(NamedTuple):
    """Standard deviations at the n sites of all the processes.

    Attributes:
        is_rehearsed: whether `after` is the estimator's, sized by its errors on folds, and not the model's.
    """

    before: np.ndarray
    after: np.ndarray
    is_rehearsed: bool


def gather_uncertainty(result: Result, arrays: dict[str, np.ndarray]) -> Uncertainty | None:
    """That of the estimator, whose errors the page leads with; or else the model's, from the arrays of field.vtu."""
    if "deviation_after" not in arrays:
        return None
    estimator = result.estimator
    if estimator is None or estimator.learned is None:
        return Uncertainty(arrays["deviation_before"], arrays["deviation_after"], is_rehearsed=False)

    sites = result.model.sites
    prior = result.deviation_before
    # This factor widens kriging's intervals until they hold. It is no part of how much the field varies.
    if (calibration := result.model.details.get("calibration")) is not None:
        prior = prior / prior.new_tensor(to_numpy(calibration)).sqrt()[sites.field_numbers]
    posterior = estimator.learned.variances[-1, : len(sites)].sqrt()
    before, after, weights = (to_numpy(sites.join(array)) for array in (prior, posterior, sites.weights))
    # The estimator's intervals are widened too. Its errors on the folds say what share really remains.
    _, remains = estimator.learned.errors[-1]
    widened = np.sqrt((weights @ after**2) / (weights @ before**2))
    return Uncertainty(before, after * (remains / widened if widened > 0 else 1), is_rehearsed=True)
