"""Plan a survey on a grid with covariates, from an earlier survey or from a covariance's parameters."""

from sensorplace.survey.learning import learn
from sensorplace.survey.outputs import SizeCurve, density, size_curve
from sensorplace.survey.parameters import from_parameters
from sensorplace.survey.priors import ensemble
from sensorplace.survey.selection import Selection, select_covariates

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
