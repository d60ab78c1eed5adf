"""A Gaussian prior on the field at the sites."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, update_wrapper
from typing import Any, TypeVar

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.added import added_places, extended_sites
from sensorplace.core.covariates import first_dependent
from sensorplace.core.interpolation import Places, places_at
from sensorplace.core.sampling import weighted_mean
from sensorplace.core.sites import Sites, as_sites
from sensorplace.core.support.checks import ArrayLike, as_device, as_finite, per_site
from sensorplace.errors import SensorPlaceError
from sensorplace.models.covariance.adapt import as_covariance
from sensorplace.models.extension import carried_transform
from sensorplace.models.kriged import Kriged
from sensorplace.models.prior import Prior
from sensorplace.models.trained import (
    TrainedPosterior,
    has_noise_of,
    is_trained,
    mean_of,
    noise_of,
    posteriors_of,
    trained_behind,
)
from sensorplace.models.units import Units
from sensorplace.notes import Note

T = TypeVar("T")

INTERPOLATED = Note(
    "Between the sites, what the model knows of each site is interpolated. That smooths a field which varies from "
    "one site to the next, so a real sensor there may tell less than it seems to.",
    "approximation",
)


class Model(Prior):
    """The field is mean + drift · β + a zero-mean Gaussian, with β unknown. A reading adds noise to it.

    Args:
        covariance: an (n, n) matrix or `LinearOperator`, which is shared and not copied; a GPyTorch
            `Kernel`; or a trained GPyTorch or BoTorch GP, meaning its posterior. A GP with several outputs has a row
            for each site and output, site by site. A batch of GPs, or a fully Bayesian one, gives an `Ensemble`.
        sites: `Sites`, or (n, d) coordinates. A matrix can do without.
        noise: the variance of a reading, a number or (n,). By default a trained GP's own, or else 0.
        mean: a number or (n,). It is added to a trained GP's own.
        drift: (n, p) covariates with unknown coefficients. Ordinary kriging is a column of ones.
        name: what the field is called in outputs.
        notes: the approximations made in learning the model. Every design repeats them.
        details: figures and curves from the fit, by name.

    Attributes:
        covariance: the noise-free covariance, with `.diagonal()` and `.to_dense()`.
        noise, mean: (n,).
        sites, drift, name, notes, details: as given.

    Example:
        >>> model = sp.Model(np.array([[1.0, 0.5], [0.5, 1.0]]), noise=1.0)
        >>> model.predict([0], [[4.0]]).mean.round(decimals=3).tolist()
        [[2.0, 1.0]]
    """

    def __init__(
        self,
        covariance: Any,
        sites: Sites | ArrayLike | None = None,
        *,
        noise: ArrayLike | None = None,
        mean: ArrayLike = 0.0,
        drift: ArrayLike | None = None,
        name: str = "value",
        notes: Sequence[str] = (),
        details: Mapping[str, Any] | None = None,
    ) -> None:
        if is_trained(covariance):
            if type(self) is not Model:
                built = Model(
                    covariance, sites, noise=noise, mean=mean, drift=drift, name=name, notes=notes, details=details
                )
                if not isinstance(built, Model):
                    raise SensorPlaceError(f"The GP is a batch of models, which one {type(self).__name__} cannot hold.")
                vars(self).update(vars(built))
            return
        self.has_places = sites is not None
        if sites is not None:
            sites = as_sites(sites)
        self.covariance = as_covariance(covariance, sites)
        n = self.covariance.n
        device = self.covariance.device
        if sites is None:
            sites = Sites(torch.arange(n, device=device))
        self.sites = sites.to(device)
        if len(self.sites) != n:
            raise SensorPlaceError(f"The covariance is {n} × {n}, but there are {len(self.sites)} sites.")
        self.mean = per_site(mean, n, "mean", device, signed=True)
        self.noise = per_site(0.0 if noise is None else noise, n, "noise", device)
        self.drift = None if drift is None else as_drift(drift, self.sites)
        self.name = name
        self.notes = tuple(notes)
        self.details = dict(details or {})
        self._derived: dict[Hashable, Any] = {}

    def __new__(cls, *args: Any, **options: Any) -> Any:
        """Only a call of a trained GP shows whether it is one model or several, so it is built here."""
        gp = args[0] if args else options.pop("covariance", None)
        # A subclass has arguments of its own, and hands the GP to __init__ itself.
        if cls is not Model or not is_trained(gp):
            return super().__new__(cls)
        from sensorplace.models.ensemble import Ensemble

        sites = args[1] if len(args) > 1 else options.pop("sites", None)
        models = [cls._of_posterior(posterior, **options) for posterior in posteriors_of(gp, sites)]
        if len(models) == 1:
            return models[0]
        return Ensemble(models, details=models[0].details).with_units(models[0].units)

    @classmethod
    def _of_posterior(cls, posterior: TrainedPosterior, **options: Any) -> "Model":
        model = object.__new__(cls)
        Model.__init__(model, posterior.covariance, posterior.sites, **options)
        model.mean = model.mean + posterior.mean
        model.notes += posterior.notes
        model.units = Units(transform=posterior.transform)
        if options.get("noise") is None:
            model.noise = posterior.noise()
            model.notes += posterior.noise_notes
        return model

    def __repr__(self) -> str:
        drift = "" if self.drift is None else f", {self.drift.shape[1]} drift terms"
        return f"Model({self.name!r} at {self.sites}, {self.covariance}, noise {self.noise.mean():.3g}{drift})"

    @cached_property
    def kernel(self) -> Kernel | None:
        """The covariance as a GPyTorch kernel in the user's coordinates and units, where there is one.

        It is a copy: training it leaves this model as it is. After a sparse fit it is the whole learned kernel,
        of which `covariance` is the low-rank approximation.
        """
        return self.covariance.as_kernel() if self.covariance.on_coordinates else None

    def to(self, device: torch.device | str) -> "Model":
        """The same model on another device."""
        moved = self.covariance.to(as_device(device))
        moved.roundoff = self.covariance.roundoff
        moved.on_coordinates = self.covariance.on_coordinates
        return self.altered(covariance=moved)

    @torch.no_grad()
    def at(self, points: ArrayLike) -> "Model":
        """The same model at (m, d) other points. With several fields it has a row for each, point by point.

        A kernel or a trained GP is evaluated there. What is known only at the sites is interpolated: a learned
        covariance or a matrix, a mean or a noise for each site, and the drift. Beyond the sites, it levels off.
        """
        self.require_places("Moving a model to other points")
        places = places_at(self.sites, points)
        moved = self.altered(
            covariance=self.covariance.at(places),
            sites=places.as_sites(self.sites),
            noise=self.noise_at(places),
            mean=self.mean_at(places),
            drift=None if self.drift is None else places.interpolate(self.drift),
            notes=self.notes_between_sites,
        )
        return moved.with_units(self.units_where(places.interpolate))

    @torch.no_grad()
    def extended(self, sites: Sites) -> "Model":
        """The same model at sites that are its own and then some added ones, as a refined design's are."""
        places = added_places(self.sites, sites, "The design")
        if places is None:
            return self
        longer = self.altered(
            covariance=self.covariance.extended(places),
            sites=extended_sites(self.sites, places),
            noise=torch.cat([self.noise, self.noise_at(places)]),
            mean=torch.cat([self.mean, self.mean_at(places)]),
            drift=None if self.drift is None else places.append_to(self.drift),
        )
        longer.covariance.roundoff = self.covariance.roundoff
        return longer.with_units(self.units_where(places.append_to))

    def mean_at(self, places: Places) -> Tensor:
        """(m,) the mean there: a trained GP's own, and whatever else it holds interpolated."""
        gp = trained_behind(self.covariance)
        if gp is None:
            return places.interpolate(self.mean)
        rest = self.cached("mean beyond the GP's", lambda: self.mean - mean_of(gp))
        return mean_of(gp.continued(places)) + places.interpolate(rest)

    def noise_at(self, places: Places) -> Tensor:
        """(m,) the noise there: a trained GP's own if that is the model's, or else interpolated."""
        gp = trained_behind(self.covariance)
        if gp is None or not self.cached("noise varies as the GP's", lambda: has_noise_of(gp, self.sites, self.noise)):
            return places.interpolate(self.noise)
        return noise_of(gp.continued(places))

    def units_where(self, carry: Callable[[Tensor], Tensor]) -> Units:
        """The units at other sites, to which `carry` takes any (n, c) values."""
        if self.units.transform is None:
            return self.units
        return replace(self.units, transform=carried_transform(self.units.transform, carry))

    @property
    def notes_between_sites(self) -> tuple[str, ...]:
        """The notes, with one more if the covariance is known only at the sites."""
        kernel = self.covariance.continuation
        if kernel is not None and kernel.table is None:
            return self.notes
        return tuple(dict.fromkeys([*self.notes, INTERPOLATED]))

    def require_places(self, what: str) -> None:
        """Refuse work between the sites, unless they have coordinates and are all in this process."""
        self.sites.require_whole(what)
        if not self.has_places:
            raise SensorPlaceError(f"{what} needs the sites' coordinates. Pass them to the Model.")

    def altered(self, **changes: Any) -> "Model":
        """The same model, but for some of the constructor's arguments."""
        kept = {
            name: getattr(self, name)
            for name in ("covariance", "sites", "noise", "mean", "drift", "name", "notes", "details")
        }
        changed = Model(**kept | changes)
        changed.has_places = self.has_places
        changed.units = self.units
        return changed

    @property
    def members(self) -> list[tuple[float, "Model"]]:
        return [(1.0, self)]

    @property
    def prior_variance(self) -> Tensor:
        return self.covariance.diagonal()

    @cached_property
    def stable_noise(self) -> Tensor:
        """(n,) the noise, raised to the covariance's round-off where it is below that."""
        return torch.maximum(self.noise, self.noise_floor(self.prior_variance))

    def noise_floor(self, variance: Tensor) -> Tensor:
        """The round-off in variances of those sizes. A site that never varies has a little of the others'."""
        return self.covariance.roundoff * (variance + 1e-6 * self._typical_variance)

    @cached_property
    def _typical_variance(self) -> Tensor:
        return self.sites.total(self.prior_variance.sum()) / self.sites.count

    @cached_property
    def drift_basis(self) -> Tensor:
        """(n, p) the drift's span, with orthogonal columns of unit root mean square."""
        if self.drift is None:
            return self.mean.new_empty(len(self.mean), 0)
        return orthonormal(self.drift)

    @property
    def drift_ridge(self) -> Tensor:
        """The precision of the vague prior that ranks picks while the drift is undetermined."""
        return 1e-4 / weighted_mean(self.sites, self.prior_variance + self.stable_noise)

    def sensor_system(self, sensors: Tensor) -> tuple[Tensor, Tensor]:
        """The sensors' (k, k) noisy covariance and (k, p) drift."""
        take = self.sites.take
        noisy = self.covariance.among(sensors)
        noisy.diagonal().copy_(take(self.prior_variance, sensors) + take(self.stable_noise, sensors))
        return noisy, take(self.drift_basis, sensors)

    def condition(self, sensors: Tensor, readings: Tensor) -> Kriged:
        return Kriged(self, sensors, readings)

    def cached(self, key: Hashable, work: Callable[[], T]) -> T:
        """A costly result that depends on the model alone, such as its precision, worked out once."""
        if key not in self._derived:
            self._derived[key] = work()
        return self._derived[key]


# The class's signature, in help and in editors, stays that of __init__.
update_wrapper(Model.__new__, Model.__init__, assigned=())


def as_drift(drift: ArrayLike, sites: Sites) -> Tensor:
    """(n, p) covariates, checked to be independent."""
    sites.require_whole("A drift")
    columns = as_finite(drift, "drift", sites.points.device)
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or len(columns) != len(sites):
        raise SensorPlaceError(f"drift must have the shape ({len(sites)}, p), not {tuple(columns.shape)}.")
    if columns.shape[1] > len(sites):
        raise SensorPlaceError(f"The drift has {columns.shape[1]} terms, more than the {len(sites)} sites.")
    dependent = first_dependent(columns)
    if dependent is not None:
        raise SensorPlaceError(
            f"The drift's covariates are collinear: column {dependent} is zero, or a combination "
            "of those before it. Leave it out."
        )
    return columns


def orthonormal(drift: Tensor) -> Tensor:
    """A basis of the drift's span whose columns are orthogonal, with unit root mean square."""
    return torch.linalg.qr(drift).Q * len(drift) ** 0.5
