"""Between the user's units and the model's, for snapshots, sensors and sums of errors."""

from dataclasses import replace

from torch import Tensor

from sensorplace.core.added import added_places, extended_snapshots
from sensorplace.core.snapshots import Snapshots
from sensorplace.errors import SensorPlaceError
from sensorplace.models.prior import Prior
from sensorplace.models.transforms import Transform


def as_seen_by(model: Prior, snapshots: Snapshots, what: str) -> Snapshots:
    """Checked snapshots in the model's space, with a column for each sensor that was moved off the sites."""
    if not isinstance(snapshots, Snapshots):
        raise SensorPlaceError(f"{what} must be Snapshots, not a {type(snapshots).__name__}.")
    places = added_places(snapshots.sites, model.sites, what)
    if places is not None:
        snapshots = extended_snapshots(snapshots, places)
    model.sites.require_same(snapshots.sites, what)
    return model.units.transformed(snapshots)


def error_weights(model: Prior) -> Tensor:
    """(n,) what each site's squared error counts for: its weight, and its field's weight over its variance."""
    sites = model.sites
    scales = model.units.standardisation
    if scales is None:
        return sites.weights
    factors = [scales.weights[name] / scales.deviations[name] ** 2 for name in sites.field_names]
    return sites.weights * sites.weights.new_tensor(factors)[sites.field_numbers]


def transform_at(model: Prior, sensors: Tensor) -> Transform | None:
    """The model's transform, for the sensors alone, wherever they are held."""
    transform = model.units.transform
    if transform is None:
        return None
    logged = model.sites.take(transform.logged.to(model.device), sensors)
    coefficients = model.sites.take(transform.coefficients.to(model.device).T, sensors).T
    return replace(transform, logged=logged, coefficients=coefficients)
