"""Plan a survey on a grid with covariates, from an earlier survey or from a covariance's parameters."""

from sensorplace.fitting.survey.learning import learn
from sensorplace.fitting.survey.parameters import from_parameters
from sensorplace.fitting.survey.priors import ensemble
from sensorplace.fitting.survey.selection import Selection, select_covariates
from sensorplace.studies.curves import SizeCurve, density, size_curve

__all__ = [
    "Selection",
    "SizeCurve",
    "density",
    "ensemble",
    "from_parameters",
    "learn",
    "select_covariates",
    "size_curve",
]
