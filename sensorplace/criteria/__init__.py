"""Criteria: what makes a set of sensors good. Give one to `place` or `score`, by name or as an object."""

from collections.abc import Callable
from functools import partial

from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.criteria.entropy import Entropy
from sensorplace.criteria.information import MutualInformation
from sensorplace.criteria.variance import Variance

__all__ = ["Criterion", "Entropy", "MutualInformation", "Scope", "Tracker", "Variance"]


def _late(module: str, name: str):  # type: ignore[no-untyped-def]
    from importlib import import_module

    return lambda: getattr(import_module(f"{__name__}.{module}"), name)()


_NAMED: dict[str, Callable[[], Criterion]] = {
    "variance": Variance,
    "mi": MutualInformation,
    "mi-local": partial(MutualInformation, local=True),
    "entropy": Entropy,
    "fisher": _late("fisher", "Fisher"),
    "predictive-entropy": _late("predictive", "PredictiveEntropy"),
}
