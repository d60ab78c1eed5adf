"""The sample covariance, shrunk."""

from dataclasses import dataclass

from sensorplace.core.fields import field_means
from sensorplace.core.support.checks import as_amount
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.fitting.history import History
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.model import Model


@dataclass(frozen=True, kw_only=True)
class Sample(Family):
    """(1 − α) S + α diag S, for the sample covariance S: low rank + diagonal, from two passes over the snapshots.

    The default noise is α / 3 of each field's mean variance. Nothing is calibrated on held-out snapshots.

    Args:
        shrinkage: α. By default 3 / t for t snapshots, kept between 0.03 and 0.1.
    """

    shrinkage: float | None = None

    distributes = True

    def __post_init__(self) -> None:
        if self.shrinkage is not None and as_amount(self.shrinkage, "shrinkage") > 1:
            raise SensorPlaceError(f"shrinkage must lie between 0 and 1, not {self.shrinkage}.")

    def fit(self, task: Task) -> Model:
        task.require_series("sample")
        task.require_own_method("sample")
        moments = task.moments
        if task.sites.total((moments.counts < 2).sum()):
            task.notes.append(warn("The kernel 'sample' relates a site with no readings to no other. 'auto' can."))
        shrinkage = min(max(3 / len(task.snapshots), 0.03), 0.1) if self.shrinkage is None else self.shrinkage
        factor = ((1 - shrinkage) / (moments.counts - 1).clamp_min(1)).sqrt()
        residual = moments.variance * moments.variance.new_tensor(shrinkage).where(moments.counts >= 2, 1)
        covariance = LowRank(History(task.snapshots, moments.mean, factor).held(), residual, shard=task.sites.shard)
        # With less noise, mutual information would follow the diagonal to the faintest sites.
        noise = max(shrinkage / 3, NOISE_FLOOR) * field_means(task.sites, moments.variance)
        return task.model(covariance, noise, details={"shrinkage": shrinkage})
