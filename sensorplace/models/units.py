"""What stands between the user's values and a model's."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import warn
from sensorplace.models.transforms import Transform

if TYPE_CHECKING:
    from sensorplace.models.standardise import Standardisation

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Units:
    """A model's transform, and the scales and weights of its fields. They are saved with it.

    `study` and the estimator apply both. `predict`, `place`, `score` and `evaluate` work on the model as it
    stands, so that a script may apply them by hand, and they warn where one goes unused.

    Attributes:
        transform: what the snapshots went through before the fit, or None. The model is of the result.
        standardisation: what makes several fields comparable when sensors are chosen and errors are summed,
            or None. The model itself keeps each field's own scale.
    """

    transform: Transform | None = None
    standardisation: "Standardisation | None" = None

    @classmethod
    def of(cls, snapshots: Snapshots) -> "Units":
        """The units of a model of these snapshots: their transform, if nothing else changed their values or rows."""
        match snapshots.changes:
            case (Transform() as transform,):
                return cls(transform=transform)
        return cls()

    def transformed(self, snapshots: Snapshots) -> Snapshots:
        """The snapshots as the model would see them. Those that have been through a transform are left as they are."""
        if self.transform is None or is_transformed(snapshots):
            return snapshots
        return self.transform.apply(snapshots)

    def standardised(self, thing: T) -> T:
        """A model, or transformed snapshots, with the fields scaled and weighted."""
        if self.standardisation is None:
            return thing
        return self.standardisation.apply(thing)  # type: ignore[type-var]

    def warn_of_transform(self, but: str) -> None:
        """Say that the transform, if there is one, goes unused. `but` says how."""
        if self.transform is not None:
            warn(
                f"This model was fitted after a transform ({self.transform.description}), but {but}. "
                "It is model.units.transform: apply it, or let study or an estimator do so."
            )

    def warn_of_standardisation(self) -> None:
        """Say that the standardisation, if there is one, goes unused."""
        if self.standardisation is not None:
            warn(
                "This model's fields were standardised when its sensors were chosen, but here each counts in its own "
                "units. Use study(model, k), or model.units.standardisation.apply(model)."
            )


def is_transformed(snapshots: Snapshots) -> bool:
    """Whether the snapshots came from `Transform.apply`."""
    return any(isinstance(change, Transform) for change in snapshots.changes)
