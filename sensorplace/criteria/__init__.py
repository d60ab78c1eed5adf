"""Criteria: what makes a set of sensors good. Give one to `place` or `score`, by name or as an object."""

from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.criteria.detection import Detection
from sensorplace.criteria.entropy import Entropy
from sensorplace.criteria.fisher import Fisher
from sensorplace.criteria.mutual_information import MutualInformation
from sensorplace.criteria.names import NAMED as NAMED
from sensorplace.criteria.predictive import PredictiveEntropy
from sensorplace.criteria.robust import Robust
from sensorplace.criteria.utility import EntropyUtility
from sensorplace.criteria.variance import Variance
from sensorplace.criteria.worst import Worst

__all__ = [
    "Criterion",
    "Detection",
    "Entropy",
    "EntropyUtility",
    "Fisher",
    "MutualInformation",
    "PredictiveEntropy",
    "Robust",
    "Scope",
    "Tracker",
    "Variance",
    "Worst",
]
