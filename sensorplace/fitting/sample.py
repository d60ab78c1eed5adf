"""The sample covariance, shrunk."""

from dataclasses import dataclass

from sensorplace.arrays import as_amount
from sensorplace.covariance.low_rank import LowRank
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.moments import History
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.model import Model
from sensorplace.sampling import weighted_mean


@dataclass(frozen=True, kw_only=True)
class Sample(Family):
    """(1 − α) S + α diag S, for the sample covariance S: low rank + diagonal, from two passes over the snapshots.

    Args:
        shrinkage: α.
    """

    shrinkage: float = 0.01

    distributes = True

    def __post_init__(self) -> None:
        if as_amount(self.shrinkage, "shrinkage") > 1:
            raise SensorPlaceError(f"shrinkage must lie between 0 and 1, not {self.shrinkage}.")

    def fit(self, task: Task) -> Model:
        task.require_series("sample")
        task.require_own_method("sample")
        moments = task.moments
        factor = ((1 - self.shrinkage) / (moments.counts - 1).clamp_min(1)).sqrt()
        residual = moments.variance * moments.variance.new_tensor(self.shrinkage).where(moments.counts >= 2, 1)
        covariance = LowRank(History(task.snapshots, moments.mean, factor).held(), residual, shard=task.sites._shard)
        return task.model(covariance, NOISE_FLOOR * weighted_mean(task.sites, moments.variance))
