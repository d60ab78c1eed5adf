"""The best way that we know to rebuild the field from a design's sensors."""

from sensorplace.estimation.estimated import Estimated
from sensorplace.estimation.estimator import Estimator, Stream
from sensorplace.estimation.fit import fit_estimator, fold_errors, kriging_estimator
from sensorplace.estimation.quantities import Quantities, fit_quantities
from sensorplace.estimation.scoring import Score
from sensorplace.estimation.training import Training
from sensorplace.models.reconstruction import Estimate

__all__ = [
    "Estimate",
    "Estimated",
    "Estimator",
    "Quantities",
    "Score",
    "Stream",
    "Training",
    "fit_estimator",
    "fit_quantities",
    "fold_errors",
    "kriging_estimator",
]
