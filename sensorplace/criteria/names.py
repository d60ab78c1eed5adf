"""The criteria that go by a name."""

from collections.abc import Callable
from functools import partial

from sensorplace.core.support.registry import resolve
from sensorplace.criteria.base import Criterion
from sensorplace.criteria.entropy import Entropy
from sensorplace.criteria.fisher import Fisher
from sensorplace.criteria.measure import Measure, adapted
from sensorplace.criteria.mutual_information import MutualInformation
from sensorplace.criteria.predictive import PredictiveEntropy
from sensorplace.criteria.variance import Variance
from sensorplace.errors import SensorPlaceError

NAMED: dict[str, Callable[[], Criterion]] = {
    "variance": Variance,
    "mi": MutualInformation,
    "mi-local": partial(MutualInformation, local=True),
    "entropy": Entropy,
    "fisher": Fisher,
    "predictive-entropy": PredictiveEntropy,
}


def as_measure(choice: str | Criterion) -> Measure:
    """A name or anyone's criterion, with a label, a unit and all else that the package asks of one."""
    if isinstance(choice, str) and choice == "detection":
        raise SensorPlaceError(
            "Detection needs runs and an alarm level. Give criteria.Detection(snapshots, alarm), "
            "or call study(snapshots, k, criterion='detection', alarm=...)."
        )
    return adapted(resolve(choice, NAMED, Criterion, "criterion"))
