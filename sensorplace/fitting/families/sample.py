"""The sample covariance, shrunk."""

from dataclasses import dataclass

import torch

from sensorplace.core.fields import field_means
from sensorplace.core.support.checks import as_amount
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.fitting.history import History
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.model import Model

# The diagonal is worth this many snapshots. A long record of a flow still has structure that its snapshots missed,
# and a short one would lose its modes to more.
_SHRINKAGE_SNAPSHOTS = 3
_LEAST_SHRINKAGE = 0.03
_MOST_SHRINKAGE = 0.1
# The noise over the shrinkage. With less, mutual information would follow the diagonal to the faintest sites.
_NOISE_SHARE = 1 / 3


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
        shrinkage = self.shrinkage
        if shrinkage is None:
            shrinkage = min(max(_SHRINKAGE_SNAPSHOTS / len(task.snapshots), _LEAST_SHRINKAGE), _MOST_SHRINKAGE)

        factor = ((1 - shrinkage) / (moments.counts - 1).clamp_min(1)).sqrt()
        root = History(task.snapshots, moments.mean, factor).held()
        # A site with no history has all of its borrowed variance on the diagonal.
        residual = torch.where(moments.counts >= 2, shrinkage * moments.variance, moments.variance)
        covariance = LowRank(root, residual, shard=task.sites.shard)
        noise = max(_NOISE_SHARE * shrinkage, NOISE_FLOOR) * field_means(task.sites, moments.variance)
        return task.model(covariance, noise, details={"shrinkage": shrinkage})
