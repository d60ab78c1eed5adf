"""What `fit` was asked, and the two things that can answer: a family of covariances and a method to learn it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from torch import Tensor

from sensorplace.core.sampling import weighted_mean
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.moments import Moments, moments
from sensorplace.models.covariance.base import Covariance
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior
from sensorplace.notes import Note

if TYPE_CHECKING:
    from sensorplace.fitting.methods.base import Method

# A learned noise is at least this share of the field's mean variance: a sensor good to 1% of its deviation.
NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class Task:
    """The checked arguments of `fit`.

    Attributes:
        method: None for "auto".
        noise: (n,), if the user gave it.
        drift: (n, p), if the user gave it.
        notes: a list to which the fit adds each approximation that it makes.
    """

    snapshots: Snapshots
    method: "Method | None"
    noise: Tensor | None
    drift: Tensor | None
    seed: int
    notes: list[str] = field(default_factory=list)

    @property
    def sites(self) -> Sites:
        return self.snapshots.sites

    @cached_property
    def moments(self) -> Moments:
        """Each site's mean and variance over a series."""
        found = moments(self.snapshots, self.notes)
        if not weighted_mean(self.sites, found.variance) > 0:
            raise SensorPlaceError(
                f"The field {self.snapshots.name!r} never varies over the {len(self.snapshots)} snapshots, "
                "so a sensor would tell nothing. Check the field, the region and the range of times."
            )
        return found

    def approximates(self, text: str) -> None:
        """Tell the user of a short cut that the fit takes."""
        self.notes.append(Note(text, "approximation"))

    def require_series(self, kernel: str) -> None:
        if len(self.snapshots) < 2:
            raise SensorPlaceError(f"The kernel {kernel!r} needs a series. For one snapshot, use 'auto' or 'matern32'.")

    def require_own_method(self, kernel: str) -> None:
        if self.method is not None:
            raise SensorPlaceError(f"The kernel {kernel!r} has its own way to learn, so leave the method as 'auto'.")

    def model(self, covariance: Covariance, noise: Tensor, **given: Any) -> Model:
        """The finished model. The user's noise wins over the learned one; a series has each site's own mean."""
        given = {"drift": self.drift, **given}
        if "mean" not in given:
            given["mean"] = self.moments.mean
        given["details"] = {**given.get("details", {}), "noise_is_learned": self.noise is None}
        if self.noise is not None:
            noise = self.noise
        notes = dict.fromkeys([*self.snapshots.notes, *self.notes])
        return Model(covariance, self.sites, noise=noise, name=self.snapshots.name, notes=list(notes), **given)


class Family(ABC):
    """A kind of covariance with its options: what the `kernel` of `fit` names."""

    # Whether it works when each process holds a slice of the sites. `fit` checks this, and nothing else need.
    distributes = False

    def suited_to(self, task: Task) -> "Family":
        """The family that is to answer: this one, unless it only chooses among others."""
        return self

    @abstractmethod
    def fit(self, task: Task) -> Prior:
        """A prior for a new snapshot."""
